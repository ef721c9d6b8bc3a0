"""This measure moves a lateral, a service transformer or a load to other phases of the bus where it taps off."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from harness.measures.shared.options import OptionCandidates
from harness.measures.shared.site_rules import look_up, matching_elements
from harness.measures.shared.tables import padded
from harness.model.arrays import Array
from harness.model.errors import StudyError
from harness.model.feeder.laterals import Lateral, buses_named_by_phase, find_laterals, phase_words, shifted
from harness.model.feeder.links import Links, find_links
from harness.model.feeder.network import Network
from harness.model.feeder.services import Services, find_services
from harness.model.plans.commands import Alteration, Commands, quoted, terminal
from harness.model.plans.context import Context
from harness.model.plans.edits import Edit, Edits, EditSites, PhaseSite
from harness.model.plans.measure import Mark, Measure, Outage, Site, Terminal, Turn, Work
from harness.model.text import counted

MOST = 3  # in a planning study that gives no count; each move is an outage, and a change to the records and the maps
_MOST_SITES = 40  # that a planning study tries; a few moves of the rest shift too little load to matter
_LEAST_GAP_PU = 1e-3  # so that size alone ranks the sites where regulators have made the phases equal


@dataclass(frozen=True)
class PhaseMove(Measure):
    kind: ClassVar[str] = "phases"
    noun: ClassVar[str] = "phase move"
    turn: ClassVar[Turn] = Turn.PHASE_MOVES

    what: str  # lateral, service transformer or load
    elements: tuple[str, ...]  # that are reconnected, by full name
    bus: str
    before: tuple[int, ...]  # phases, from 1
    after: tuple[int, ...]  # in the same order
    customers: int
    load_kw: float  # the sum of its loads' own peaks

    def _subject(self) -> str:
        names = ", ".join(self.elements)
        return f"the lateral that starts with {names}" if self.what == "lateral" else names

    def _change(self) -> str:
        return f"from {phase_words(self.before)} to {phase_words(self.after)}"

    def _size(self) -> str:
        return f"{counted(self.customers, 'customer')}, {self.load_kw:,.0f} kW"

    def sentence(self) -> str:
        return f"At bus '{self.bus}', move {self._subject()} {self._change()} ({self._size()}). This needs an outage."

    def summary(self) -> str:
        return f"{self.elements[0]}: {self._change().removeprefix('from ')}"

    def terminals(self, network: Network) -> tuple[Terminal, ...]:
        bus = network.bus_index[self.bus]
        return (Terminal(bus, self.before, bus),)

    def phase_shift(self) -> int:
        return (self.after[0] - self.before[0]) % 3

    def work(self, network: Network) -> Work:
        wires = "; ".join(
            f"{phase_words([a])} to {phase_words([b])}" for a, b in zip(self.before, self.after, strict=True)
        )
        notes = [f"Reconnect {wires}."]
        if len(self.before) > 1:
            notes.append("That keeps the rotation.")
        if self.what == "lateral":
            notes.append(
                "Everything on it changes phase with it: update the records, and the labels at any open point."
            )
        assumption = f"the {self.what} is de-energised where it taps off, and the line that feeds it stays live"
        return Work(
            f"Move a {self.what} {self._change()}",
            f"{', '.join(self.elements)}, at bus {self.bus}",
            self._size(),
            " ".join(notes),
            sites=(Site(network.bus_index[self.bus]),),
            equipment=self.elements,
            outage=Outage(assumption, customers=self.customers),
        )

    def mark(self, network: Network) -> Mark:
        bus, head = network.bus_index[self.bus], network.branch_index.get(self.elements[0])
        beyond = [] if head is None else [other for other in network.branches[head].buses if other != bus][:1]
        moved = network.tree.downstream(beyond[0]).tolist() if beyond else []
        return Mark("P", "h", f"{self.elements[0]} to {phase_words(self.after)}", (bus,), tuple(moved))


class PhaseCandidates(OptionCandidates):
    """A site is a `Lateral`, and its options are its shifts."""

    def __init__(self, context: Context) -> None:
        self._network, study = context.network, context.study
        self._sites = self._chosen(context) if PhaseMove.kind in context.kinds else []
        most = len(self._sites) if context.as_modelled else MOST
        super().__init__(
            slots=most if study.phases.count is None else study.phases.count,
            buses=[site.bus if site.first_bus < 0 else site.first_bus for site in self._sites],
            prices=[[study.cost.phase_move] * len(site.shifts) for site in self._sites],
        )
        self.genes = replace(self.genes, assignment=True)
        self._shifts = padded([site.shifts for site in self._sites], 0)
        sites = tuple(_edit_site(self._network, site) for site in self._sites)
        self.edit_sites = EditSites(phases=sites, needs=frozenset({Edit.PHASE_MOVE}))
        self.priced_items = ("phase_move",)
        self.illustrative = study.cost.illustrative(self.priced_items)

    @cached_property
    def _links(self) -> Links:
        return find_links(self._network)

    @cached_property
    def _services(self) -> Services:
        return find_services(self._network)

    @cached_property
    def _by_element(self) -> dict[str, Lateral]:
        return {name: lateral for lateral in find_laterals(self._network, self._links) for name in lateral.elements}

    def _chosen(self, context: Context) -> list[Lateral]:
        """Loads within a service hardly move the primary's phases, and are tried only if the study names them."""
        network, rules, laterals = self._network, context.study.phases, dict.fromkeys(self._by_element.values())
        barred = named_elements(network, rules.exclude, "phases.exclude")
        for pattern in rules.include:
            if named_elements(network, [pattern], "phases.include").isdisjoint(self._by_element):
                raise StudyError(
                    f"phases.include: '{pattern}' cannot be moved. Name a load, or the first line or transformer of a "
                    "lateral, on one or two phases of a bus that has another. It must carry some load, have no tie "
                    "or loop to the rest of the feeder, and be no part of a three-phase customer."
                )
        wanted = named_elements(network, rules.include, "phases.include")
        sites = [
            site
            for site in laterals
            if barred.isdisjoint(site.elements)
            and (not wanted.isdisjoint(site.elements) if rules.include else self._services.of_bus[site.bus] < 0)
        ]
        if context.as_modelled or len(sites) <= _MOST_SITES:
            return sites
        likeliest = np.argsort([-_promise(context, site) for site in sites], kind="stable")[:_MOST_SITES]
        return [sites[k] for k in np.sort(likeliest)]

    def edits(self, sites: Array, settings: Array, level: int) -> Edits:
        return Edits.of(len(sites), phase_site=sites, phase_shift=self._shifts[sites, settings[..., 0]])

    def measures(self, slot: int, site: int, settings: Array, level: int | None) -> list[PhaseMove]:
        lateral = self._sites[site]
        what = "load" if lateral.first_bus < 0 else "lateral"
        if what == "lateral" and self._services.of_bus[lateral.first_bus] != self._services.of_bus[lateral.bus]:
            what = "service transformer"
        after, bus = shifted(lateral.phases, lateral.shifts[settings[0]]), self._network.buses[lateral.bus].name
        return [
            PhaseMove(what, lateral.elements, bus, lateral.phases, after, lateral.customers, round(lateral.load_kw, 1))
        ]

    def write(self, measures: Sequence[PhaseMove], out: Commands, first_ratio: int) -> None:
        network = self._network
        for move in measures:
            lateral = look_up(self._by_element, move.elements[0], "movable line, transformer or load")
            shift = next((one for one in lateral.shifts if shifted(lateral.phases, one) == tuple(move.after)), 0)
            if not shift:
                raise StudyError(f"{move.elements[0]} cannot be moved to {move.after} at bus '{move.bus}'.")
            for name, end, nodes in zip(lateral.elements, lateral.terminals, lateral.nodes, strict=True):
                wound = name.startswith(("transformer.", "autotrans."))
                edit = f"edit {quoted(name)} {f'wdg={end + 1} bus' if wound else f'bus{end + 1}'}="
                out.moved[name, end] = shifted(nodes, shift)
                now, before = (
                    edit + terminal(network.buses[lateral.bus].name, own) for own in (out.moved[name, end], nodes)
                )
                out.alterations.append(Alteration((now,), (before,), "Moves to another phase"))
            for bus in buses_named_by_phase(network, lateral, self._links):
                name = network.buses[bus].name
                out.shifted[name] = (out.shifted.get(name, 0) + shift) % 3


def named_elements(network: Network, patterns: Sequence[str], key: str) -> set[str]:
    """Return the full names of the branches and loads that the patterns of a study's `key` stand for."""
    if not patterns:
        return set()
    names = [*network.branch_index, *(load.name for load in network.customers)]
    return matching_elements(patterns, names, "line, transformer or load", key)


def _promise(context: Context, lateral: Lateral) -> float:
    """To the first order, a move gains its size times the gap between the voltages of the two phases at its bus."""
    points, seen = context.network.points, context.statistics
    at_bus = np.arange(*np.searchsorted(points.bus, [lateral.bus, lateral.bus + 1]))

    def mean_pu(by_point: Array, shift: int) -> float:
        phases = set(map(str, shifted(lateral.phases, shift)))
        within = [point for point in at_bus if phases.issuperset(points.phase[point])]
        return float(by_point[within or at_bus].mean())

    rise_pu = max(mean_pu(seen.lowest_pu, shift) for shift in lateral.shifts) - mean_pu(seen.lowest_pu, 0)
    fall_pu = mean_pu(seen.highest_pu, 0) - min(mean_pu(seen.highest_pu, shift) for shift in lateral.shifts)
    return lateral.load_kw * max(rise_pu, _LEAST_GAP_PU) + lateral.generation_kva * max(fall_pu, _LEAST_GAP_PU)


def _edit_site(network: Network, lateral: Lateral) -> PhaseSite:
    tree, is_load = network.tree, lateral.first_bus < 0
    first = 0 if is_load else int(tree.rank[lateral.first_bus])
    return PhaseSite(
        bus=lateral.bus,
        nodes=tuple(dict.fromkeys(node for nodes in lateral.nodes for node in nodes if node)),
        branches=() if is_load else tuple(network.branch_index[name] for name in lateral.elements),
        load=lateral.elements[0] if is_load else "",
        downstream=range(first, first if is_load else first + int(tree.size[lateral.first_bus])),
        rank=int(tree.rank[lateral.bus]),
    )
