"""Reconductoring puts a larger conductor on a run of spans."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, ClassVar

from harness.measures.conductors.line_types import (
    Conductor,
    available_conductors,
    length_km,
    span_item,
    stands_for_a_jumper,
)
from harness.measures.shared.site_rules import look_up
from harness.measures.shared.upgrades import Catalogue, Larger, Option, UpgradeCandidates, fed_bus, write_upgrade
from harness.measures.shared.wording import on_phases, with_phase_tag
from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.feeder.voltage_levels import bus_kv
from harness.model.plans.commands import ANY, Commands, Values
from harness.model.plans.context import Context
from harness.model.plans.measure import Mark, Measure, Outage, Site, Terminal, Turn, Work, branch_terminal
from harness.model.text import counted

log = logging.getLogger("harness")
_LESS_RESISTANCE = 0.9  # of the present one, at the most; else it is the same conductor on other poles
# For an undervoltage, a run ends once it drops this much or its current falls to this share, so a plan can buy a part.
_RUN_DROP_PU, _RUN_SHARE = 0.01, 0.7


@dataclass(frozen=True)
class Reconductoring(Measure):
    kind: ClassVar[str] = "conductors"
    noun: ClassVar[str] = "larger conductor"
    turn: ClassVar[Turn] = Turn.UPGRADES

    lines: tuple[str, ...]  # without their class, from the source outwards
    from_bus: str
    to_bus: str  # at the far end of the last
    length_km: float
    before: tuple[str, ...]  # the types that they have
    conductor: str
    rating_amps: float  # 0 if it is not stated
    price: float
    properties: tuple[str, ...]  # by line
    phases: str | None = field(default=None, kw_only=True, compare=False)  # as `Phasing` names them

    def _what(self) -> str:
        spans = f"{counted(len(self.lines), 'span')} from " if len(self.lines) > 1 else ""
        return f"{spans}line {self.lines[0]}"

    def _length(self) -> str:
        return f"{self.length_km:.3g} km" if self.length_km >= 0.1 else f"{self.length_km * 1e3:.3g} m"

    def _new(self) -> str:
        rating = f" ({self.rating_amps:,.0f} A)" if self.rating_amps else ""
        old = f", in place of {' and '.join(self.before)}" if self.before else ""
        return f"{self.conductor}{rating}{old}"

    def sentence(self) -> str:
        return (
            f"Reconductor {self._what()} ({self._length()}, bus '{self.from_bus}' to bus '{self.to_bus}')"
            f"{on_phases(self.phases)} with {self._new()}."
        )

    def summary(self) -> str:
        return with_phase_tag(self.identity(), self.phases)

    def identity(self) -> str:
        return f"{self._what()}: {self.conductor}"

    def terminals(self, network: Network) -> tuple[Terminal, ...]:
        return tuple(branch_terminal(network, f"line.{name}") for name in self.lines)

    def work(self, network: Network) -> Work:
        place = f"{self._what()}, bus {self.from_bus} to bus {self.to_bus}"
        lines = tuple(f"line.{name}" for name in self.lines)
        return Work(
            "Reconductor",
            place,
            f"{self._length()} of {self._new()}",
            f"The spans are {', '.join(lines)}." if len(lines) > 1 else "",
            replaces=lines,
            price=self.price,
            sites=(Site(network.bus_index[self.from_bus], "From"), Site(network.bus_index[self.to_bus], "To")),
            outage=Outage("the line is opened where the work starts, and is de-energised from there on", lines),
        )

    def mark(self, network: Network) -> Mark:
        middle = network.branches[network.branch_index[f"line.{self.lines[len(self.lines) // 2]}"]]
        return Mark("L", "X", self.summary(), middle.buses)


class ConductorCatalogue(Catalogue):
    table = Reconductoring.kind

    def __init__(self, network: Network, study: Any) -> None:
        super().__init__(network, study)
        self._spans, self._kv = network.equipment.catalogue.spans, bus_kv(network)
        self._fitting = cache(lambda *sort: [new for new in self._conductors if new.fits(*sort)])

    @cached_property
    def priced_items(self) -> tuple[str, ...]:
        items = {span_item(self._kv[self._network.branches[k].buses[0]]) for k in self._spans}
        if not self.rules.catalogue:
            items |= {"conductor_per_km", "conductor_per_amp_km"}
            if any(span.cable or span.type and span.type.cable for span in self._spans.values()):
                items.add("cable_factor")
        return tuple(sorted(items))

    @cached_property
    def _conductors(self) -> list[Conductor]:
        return available_conductors(self._network, self._study)

    @cached_property
    def _jumpers(self) -> set[int]:
        types = stands_for_a_jumper(self._network)
        return {k for k, span in self._spans.items() if self._network.branches[k].switch or span.type in types}

    def eligible(self) -> Sequence[int]:
        """Return the real spans, in the tree's order. A line with neither a type nor a unit has no length to go by."""
        spans, usable = self._spans, self._not_excluded(self._spans, "line")
        return self._outwards([k for k in usable if k not in self._jumpers and (spans[k].type or spans[k].unit)])

    def _outwards(self, branches: Sequence[int]) -> list[int]:
        return sorted(branches, key=lambda k: self._network.tree.rank[fed_bus(self._network, k)])

    def ohms(self, branch: int) -> float:
        return self._spans[branch].ohms

    def _larger(self, branch: int) -> dict[str, Larger]:
        line, span, sizes = self._network.branches[branch], self._spans[branch], {}
        kv = float(self._kv[line.buses[0]])
        for new in self._fitting(line.phases, span.cable, kv, bool(span.unit)):
            ohms = new.ohms * new.length_of(line, span)
            carries_more = line.stated_rating and new.amps > line.norm_amps and ohms < span.ohms
            drops_less = ohms < _LESS_RESISTANCE * span.ohms and (new.amps >= line.norm_amps or not line.stated_rating)
            if carries_more or drops_less:
                price = new.price(line, span, kv, self._study.cost)
                properties = self._all_year(new.edit(line, span))
                reactance = new.reactance and new.reactance * new.length_of(line, span)
                sizes[new.name] = Larger(new.name, new.amps, ohms, price, properties, reactance)
        return sizes

    def type_words(self, branch: int) -> str:
        line, cable = self._network.branches[branch], self._spans[branch].cable
        kind = "conductor" if cable is None else "cable" if cable else "overhead conductor"
        return f"{line.phases}-phase {kind} for {self._kv[line.buses[0]]:.3g} kV"

    def wanted(self, branch: int, amps: float) -> str:
        return f"{self.type_words(branch)} that is rated {math.ceil(amps):,} A or more"

    def _upstream(self, branch: int) -> int:
        """Return the branch that feeds this one, looking past switches and jumpers."""
        tree, line = self._network.tree, self._network.branches[branch]
        feeding = int(tree.via[min(line.buses, key=lambda bus: tree.depth[bus])])
        return self._upstream(feeding) if feeding in self._jumpers else feeding

    def runs(self, branches: Sequence[int], drops_pu: Array | None = None) -> list[list[int]]:
        run_of: dict[int, list[int]] = {}
        runs: list[list[int]] = []
        for k in self._outwards(branches):
            run = run_of.get(self._upstream(k))
            if not run or not self._joins(run, k, drops_pu):
                runs.append(run := [])
            run.append(k)
            run_of[k] = run
        return runs

    def _joins(self, run: Sequence[int], branch: int, drops_pu: Array | None) -> bool:
        lines, first = self._network.branches, run[0]
        if lines[branch].phases != lines[first].phases or self._spans[branch].cable != self._spans[first].cable:
            return False
        if drops_pu is None:
            return True
        amps, first_amps = (drops_pu[k] / self.ohms(k) for k in (branch, first))
        alike = self._spans[branch].type == self._spans[first].type and amps >= _RUN_SHARE * first_amps
        return bool(alike and drops_pu[list(run)].sum() < _RUN_DROP_PU)

    def measures_of(self, option: Option) -> list[Reconductoring]:
        names = dict.fromkeys(new.name for new in option.values())
        runs = [run for name in names for run in self.runs([k for k, new in option.items() if new.name == name])]
        return [self._measure(run, option) for run in runs]

    def _measure(self, run: Sequence[int], option: Option) -> Reconductoring:
        network, new = self._network, option[run[0]]
        near_bus = min(network.branches[run[0]].buses, key=lambda bus: network.tree.depth[bus])
        return Reconductoring(
            lines=tuple(network.branches[k].name for k in run),
            from_bus=network.buses[near_bus].name,
            to_bus=network.buses[fed_bus(network, run[-1])].name,
            length_km=round(sum(length_km(network.branches[k], self._spans[k]) for k in run), 6),
            before=tuple(dict.fromkeys(old.name for k in run if (old := self._spans[k].type))),
            conductor=new.name,
            rating_amps=new.amps,
            price=round(sum(option[k].price for k in run), 6),
            properties=tuple(option[k].properties for k in run),
        )


class ConductorCandidates(UpgradeCandidates):
    def __init__(self, context: Context) -> None:
        super().__init__(context, ConductorCatalogue(context.network, context.study))
        self._spans = context.network.equipment.catalogue.spans
        if unknown := [k for site in self.edit_sites.series for k in site.branches if not self._spans[k].unit]:
            name = context.network.branches[unknown[0]].full_name
            log.warning(
                "The model gives no unit for the length of %s, so a larger conductor is priced as if it were km.", name
            )

    def merged(self, measures: Sequence[Reconductoring]) -> Sequence[Reconductoring]:
        """Join the runs that the search chose apart, if they meet and get the same conductor."""
        chosen = {self._network.branch_index[f"line.{line}"]: m.conductor for m in measures for line in m.lines}
        return self.catalogue.measures_of({k: self.catalogue.larger(k)[name] for k, name in chosen.items()})

    def write(self, measures: Sequence[Reconductoring], out: Commands, first_ratio: int) -> None:
        for measure in measures:
            for line, properties in zip(measure.lines, measure.properties, strict=True):
                name, key = f"line.{line}", properties.partition("=")[0]
                branch = look_up(self._network.branch_index, name, "line")
                promised: Values = {key: measure.conductor} if key in ("linecode", "geometry") else {}
                if new := self.catalogue.larger(branch).get(measure.conductor):  # a user's plan has no catalogue
                    promised |= {"ohms": new.ohms, "reactance": ANY if new.reactance is None else new.reactance}
                if not measure.rating_amps:
                    promised["normamps"] = ANY
                if key == "linecode" and not self._spans[branch].type:
                    out.first[:] = ["_solvedirect"]  # it moves no control
                write_upgrade(out, name, properties, measure.rating_amps, promised, "Larger conductors")
