"""Find where on the feeder each meter is, and which of its phases each load is on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harness.measures.shared.site_rules import matching_elements
from harness.model.arrays import Array
from harness.model.errors import StudyError
from harness.model.feeder.links import Links
from harness.model.feeder.network import PHASES, SQRT3, Network
from harness.model.feeder.voltage_levels import primary_heads
from harness.model.time.allocation import Gauge


@dataclass(frozen=True)
class Place:
    words: str  # completes "The meter is at ..."
    gauge: Gauge | None  # None for a meter on one load, whose readings that load simply takes
    top: int  # the first bus that it feeds; -1 at the source, which feeds them all
    kv: float  # line to line
    sign: float = 1.0  # that turns what the gauge reads into the power that flows downstream
    load: int = -1  # among the network's customers, if it meters that one alone

    def feeds(self, network: Network, buses: Array) -> Array:
        if self.gauge is None:
            return np.zeros(len(buses), bool)
        return network.tree.rank[buses] >= 0 if self.top < 0 else network.tree.below(buses, self.top)


def at_the_source(network: Network) -> Place:
    bus = int(network.tree.order[0])
    return Place("the source", Gauge(bus), -1, network.buses[bus].kv_ln * SQRT3)


def at_the_substation(network: Network, links: Links) -> Place | None:
    """Return the secondary of the transformer through which every load is supplied, if there is one."""
    tree = network.tree
    loads = np.array([load.bus for load in network.customers if tree.rank[load.bus] >= 0], int)
    feeding_all = [bus for bus in primary_heads(network) if tree.below(loads, bus).all()]
    return _feeding(network, links, feeding_all[0], tree.via[feeding_all[0]]) if feeding_all else None


def at_element(network: Network, links: Links, pattern: str, key: str) -> Place:
    loads = {load.name: k for k, load in enumerate(network.customers)}
    if pattern.strip().lower() in ("vsource.source", "source") and "line.source" not in network.branch_index:
        return at_the_source(network)
    series = [branch.full_name for branch in network.branches if len(set(branch.buses)) > 1]
    name, *others = sorted(matching_elements([pattern], [*series, *loads], "line, transformer or load", key))
    if others:
        raise StudyError(f"{key}: '{pattern}' could be {name} or {others[0]}. Give one of them, with its class.")
    if name in loads:
        return Place(name, None, -1, network.buses[network.customers[loads[name]].bus].kv_ln * SQRT3, load=loads[name])
    number = network.branch_index[name]
    top = next((bus for bus in network.branches[number].buses if number in links.feeding.get(bus, ())), None)
    if top is None or network.tree.between(links.loops)[top]:
        raise StudyError(
            f"{key}: {name} is open, dead or within a loop, so its readings are not those of any one set of loads."
        )
    return _feeding(network, links, top, number)


def _feeding(network: Network, links: Links, top: int, number: int) -> Place:
    """A meter reads all the branches between two buses: a line where it starts, and a transformer at its secondary."""
    branch, together = network.branches[number], tuple(links.feeding[top])
    bus, sign, words = int(network.tree.parent[top]), 1.0, branch.full_name
    if branch.winding_kv:
        bus, sign, words = top, -1.0, f"the secondary of {words}"
    return Place(words, Gauge(bus, together), top, network.buses[bus].kv_ln * SQRT3, sign)


def phases_at_meter(network: Network, links: Links, place: Place, loads: Sequence[int]) -> list[frozenset[int]]:
    """Return the meter's phases from which each of these loads takes its current.

    Behind a three-phase transformer with a delta winding, a load is taken to be on all three.
    """
    tree, own = network.tree, {phase: frozenset([phase]) for phase in PHASES}
    assert place.gauge
    by_bus = dict.fromkeys([place.gauge.bus, *tree.order[tree.parent[tree.order] < 0].tolist()], own)
    for bus in (tree.order if place.top < 0 else tree.downstream(place.top)).tolist():
        if bus in by_bus:
            continue
        by_bus[bus], above = {}, by_bus[int(tree.parent[bus])]
        for branch in (network.branches[k] for k in links.feeding.get(bus, ())):
            entering = [above.get(node, frozenset()) for node in branch.nodes[branch.buses.index(tree.parent[bus])]]
            mixes = bool(branch.winding_kv) and (branch.phases == 1 or any(branch.winding_delta))
            for nodes in (nodes for end, nodes in zip(branch.buses, branch.nodes, strict=True) if end == bus):
                for node, phases in zip(nodes, entering, strict=True):
                    if node in PHASES:
                        by_bus[bus].setdefault(node, frozenset().union(*entering) if mixes else phases)
    customers = (network.customers[k] for k in loads)
    found = (frozenset().union(*(by_bus[load.bus].get(node, ()) for node in load.nodes)) for load in customers)
    return [phases or frozenset(PHASES) for phases in found]
