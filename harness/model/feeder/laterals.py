"""Find the laterals, service transformers and loads that could be moved to other phases where they tap off."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.links import Links
from harness.model.feeder.network import PHASES, SQRT3, Bus, Network
from harness.model.feeder.voltage_levels import MEDIUM_KV

PHASE_LETTERS = dict(zip(PHASES, "ABC", strict=True))
_SAME_LOAD = 0.01  # single-phase loads this nearly equal, on all three phases of a bus, stand for one customer


@dataclass(frozen=True)
class Lateral:
    """This is something on one or two phases that hangs from a bus with more, and from nothing else."""

    elements: tuple[str, ...]  # that are connected to that bus, by full name
    terminals: tuple[int, ...]  # by element: the one at that bus, from 0
    nodes: tuple[tuple[int, ...], ...]  # by element: those of that terminal
    bus: int
    first_bus: int  # beyond those elements; -1 for a load
    shifts: tuple[int, ...]  # that take it to phases which are there; see `shifted`
    customers: int
    load_kw: float  # the sum of its loads' own peaks
    generation_kva: float

    @property
    def phases(self) -> tuple[int, ...]:
        return _phases_among(self.nodes)


def shifted(nodes: Sequence[int], shift: int) -> tuple[int, ...]:
    """Move each phase on by `shift` places in the order 1, 2, 3, 1. That keeps the rotation of any two of them."""
    return tuple((node - 1 + shift) % 3 + 1 if node in PHASES else node for node in nodes)


def phase_words(phases: Sequence[int]) -> str:
    """Return, for example, 'phase A' or 'phases C and A'."""
    return f"phase{'s' * (len(phases) > 1)} {' and '.join(PHASE_LETTERS[phase] for phase in phases)}"


def find_laterals(network: Network, links: Links) -> list[Lateral]:
    """List them from the source outwards."""
    laterals = [*_behind_branches(network, links), *_single_loads(network)]
    return sorted(laterals, key=lambda lateral: network.tree.rank[lateral.bus])


def buses_named_by_phase(network: Network, lateral: Lateral, links: Links) -> list[int]:
    """Return the lateral's buses whose nodes are numbered after its phases, as a split-phase service's are not."""
    if lateral.first_bus < 0:
        return []

    def keeps_numbers(k: int) -> bool:
        nodes = network.branches[k].nodes
        return len(nodes) == 2 and set(_phases_among(nodes[:1])) == set(_phases_among(nodes[1:]))

    named = {lateral.bus: None}
    for bus in network.tree.downstream(lateral.first_bus).tolist():
        if network.tree.parent[bus] in named and all(map(keeps_numbers, links.feeding[bus])):
            named[bus] = None
    return list(named)[1:]


def _phases_among(terminals: Sequence[Sequence[int]]) -> tuple[int, ...]:
    return tuple(dict.fromkeys(node for nodes in terminals for node in nodes if node in PHASES))


def _is_polyphase(bus: Bus) -> bool:
    """Two live nodes at a low voltage are the legs of a split-phase service, and no phases."""
    fewest = 2 if bus.kv_ln * SQRT3 >= MEDIUM_KV[0] else 3
    return len(bus.live) >= fewest and not bus.high_leg and bus.neutral not in PHASES


def _shifts(bus: Bus, terminals: Sequence[Sequence[int]]) -> tuple[int, ...]:
    phases, live = _phases_among(terminals), set(bus.live)
    if not 0 < len(phases) < 3 or not live.issuperset(phases):
        return ()
    return tuple(shift for shift in (1, 2) if live.issuperset(shifted(phases, shift)))


def _behind_branches(network: Network, links: Links) -> Iterator[Lateral]:
    """One that a loop or a tie joins to the rest of the feeder stays, as that would then join two different phases."""
    tree, loads, units, count = network.tree, network.customers, network.equipment.generation, len(network.buses)
    stays = tree.between([*links.loops, *links.open_points, *_remote_sensors(network)])
    stays |= tree.any_below(_monitored_by_inverters(network))
    load_buses = np.array([load.bus for load in loads], int)
    customers = tree.summed_below(np.bincount(load_buses, [load.count for load in loads], count))
    load_kw = tree.summed_below(np.bincount(load_buses, [abs(load.peak_kw) for load in loads], count))
    unit_buses = np.array([unit.bus for unit in units], int)
    generation_kva = tree.summed_below(np.bincount(unit_buses, [unit.kva for unit in units], count))
    polyphase = [_is_polyphase(bus) for bus in network.buses]
    for first_bus, numbers in links.feeding.items():
        bus = int(tree.parent[first_bus])
        if not polyphase[bus] or stays[first_bus] or max(load_kw[first_bus], generation_kva[first_bus]) < 1e-6:
            continue
        heads = [network.branches[k] for k in numbers]
        terminals = tuple(head.buses.index(bus) for head in heads)
        nodes = tuple(head.nodes[terminal] for head, terminal in zip(heads, terminals, strict=True))
        plain = all(head.intact and head.buses.count(bus) == 1 and len(set(head.buses)) == 2 for head in heads)
        if plain and (shifts := _shifts(network.buses[bus], nodes)):
            names = tuple(head.full_name for head in heads)
            sizes = round(customers[first_bus]), float(load_kw[first_bus]), float(generation_kva[first_bus])
            yield Lateral(names, terminals, nodes, bus, first_bus, shifts, *sizes)


def _remote_sensors(network: Network) -> Iterator[tuple[int, int]]:
    """Yield the bus of each switched capacitor bank, and that of the line which its control watches.

    A lateral that had only one of the two would leave the sensor and the bank on different phases.
    """
    tree = network.tree
    for bank in network.equipment.banks:
        watched = network.branch_index.get(dict(bank.settings).get("element", "").lower())
        if watched is not None:
            ends = network.branches[bank.branch].buses[0], max(network.branches[watched].buses, key=tree.depth.item)
            if min(tree.rank[list(ends)]) >= 0:
                yield ends


def _monitored_by_inverters(network: Network) -> Array:
    """An InvControl takes a monitored node's number for its place on the bus, so such a bus cannot be renumbered."""
    names = {bus for unit in network.equipment.generation if unit.control for bus, _, _ in unit.control.monitored}
    return np.array([bus.name.lower() in names for bus in network.buses])


def _single_loads(network: Network) -> Iterator[Lateral]:
    """A load stays if it is a part of a three-phase customer, or if generation on its phase may be its own."""
    by_bus = defaultdict(list)
    for load in network.customers:
        if load.peak_kw and _is_polyphase(bus := network.buses[load.bus]) and (shifts := _shifts(bus, [load.nodes])):
            by_bus[load.bus].append((load, frozenset(_phases_among([load.nodes])), shifts))
    generating = {(unit.bus, frozenset(_phases_among([unit.nodes]))) for unit in network.equipment.generation}
    for at, loads in by_bus.items():
        for load, phases, shifts in loads:
            alike = {other for one, other, _ in loads if math.isclose(one.peak_kw, load.peak_kw, rel_tol=_SAME_LOAD)}
            three_phase = all(frozenset(shifted(tuple(phases), shift)) in alike for shift in (1, 2))
            if not three_phase and (at, phases) not in generating:
                yield Lateral((load.name,), (0,), (load.nodes,), at, -1, shifts, load.count, abs(load.peak_kw), 0.0)


def phase_letters(nodes: Iterable[int | str]) -> str:
    """Turn the numbers of nodes, as in (1, 2) or "12", into the letters of their phases."""
    return "".join(PHASE_LETTERS.get(int(node), str(node)) for node in nodes)
