"""Choose the buses whose hosting capacity is found, and the phases that the unit takes at each."""

from typing import NamedTuple

from harness.model.errors import StudyError
from harness.model.feeder.network import Network
from harness.model.feeder.voltage_levels import at_kv, medium_kvs, primary_kv
from harness.planning.inputs.new_units import find_bus, unit_nodes
from harness.study.hosting_table import HostingSettings


class Site(NamedTuple):
    bus: int
    nodes: tuple[int, ...]


def phase_letters(nodes: str) -> str:
    """Turn the numbers of nodes, as in "12", into the letters of their phases."""
    return nodes.translate(str.maketrans("123", "ABC"))


def hosting_sites(network: Network, asked: HostingSettings) -> list[Site]:
    """Return the buses that are named, or else each bus of the primary that has the phases, from the source out."""
    if asked.buses:
        return list(dict.fromkeys(_named(network, name, asked.phases) for name in asked.buses))
    primary, sites = at_kv(network, medium_kvs(network) or [primary_kv(network)]), []
    for number in network.tree.order.tolist():
        bus = network.buses[number]
        nodes = bus.live if isinstance(asked.phases, int) else tuple("abc".index(one) + 1 for one in asked.phases)
        fits = len(nodes) == asked.phases if isinstance(asked.phases, int) else set(nodes) <= set(bus.live)
        if primary[number] and fits and (len(nodes) > 1 or bus.grounded or bus.neutral):
            sites.append(Site(number, nodes))
    if not sites:
        raise StudyError(
            f"No bus of the primary can take a unit with phases = {asked.phases!r}. Give other --phases, by their "
            "letters, or name a --bus."
        )
    return sites


def _named(network: Network, name: str, phases: int | str) -> Site:
    bus, nodes = find_bus(network, name, "--bus")
    return Site(bus, unit_nodes(network, bus, "".join("abc"[node - 1] for node in nodes) or phases, "--bus"))
