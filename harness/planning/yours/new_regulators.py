"""Recognise new regulators: new transformers that join two buses of one voltage level, and what wires them in."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from harness.measures.regulators.regulator import Regulator, RegulatorCandidates
from harness.model.feeder.changes import OPEN, TERMINALS, Terminal
from harness.model.feeder.equipment import COGENERATION
from harness.model.feeder.network import SQRT3, Branch, Network
from harness.model.plans.edits import PT_VOLTS, TAP_STEP
from harness.model.text import counted
from harness.planning.yours.differences import Differences, bus_names

_SAME_LEVEL = 0.11  # a regulator's range is 10 %, which some models put in the kV of its windings
_MOST_PERCENT_X = 1.0  # a regulator has a few hundredths; with more and no control, it is an isolating transformer
_ROUNDED_RATING = 0.005  # 1,143 kVA at 7.62 kV is the nameplate of a 150 A unit
_SENSOR_KEYS = {"element": "terminal", "monitoredobj": "monitoredterm", "switchedobj": "switchedterm"}


@dataclass(frozen=True)
class RegulatorSite:
    line: str  # that it regulates, without its class; empty if the script moves none to it
    bus: str  # of the feeder as it is, at which it stands
    units: tuple[str, ...]  # the transformers, by full name
    wiring: tuple[str, ...]  # its jumpers
    phases: int  # each is priced as one unit
    amps: float  # the rating that the script states

    @property
    def place(self) -> str:
        return f"on line {self.line}" if self.line else f"at bus {self.bus}"


def find_regulators(found: Differences) -> list[RegulatorSite]:
    """Claim their transformers, controls and jumpers. Units between the same two buses are one site."""
    after, by_buses = found.after, defaultdict[frozenset[str], list[Branch]](list)
    controlled = {control.device for control in after.controls if control.winding}
    for change in found.added("transformer"):
        unit = after.branches[after.branch_index[change.name]]
        in_series = len(unit.buses) == len(set(unit.buses)) == 2
        regulates = unit.name in controlled or change.after["xhl"] <= _MOST_PERCENT_X
        if in_series and regulates and math.isclose(*unit.winding_kv, rel_tol=_SAME_LEVEL):
            by_buses[bus_names(after, unit)].append(unit)
    # Units that take the place of an existing transformer are a replacement, and no new site.
    existing = {bus_names(found.before, branch) for branch in found.before.branches if branch.kind == "transformer"}
    return [_site(found, buses, units) for buses, units in by_buses.items() if buses not in existing]


def _site(found: Differences, buses: frozenset[str], units: Sequence[Branch]) -> RegulatorSite:
    before, after = found.before, found.after
    new_buses = buses.difference(before.bus_index)
    others = (after.branches[after.branch_index[change.name]] for change in found.added("line", "reactor"))
    jumpers = [
        branch
        for branch in others
        if len(ends := bus_names(after, branch)) == 2 and (ends == buses or branch.switch and ends & new_buses)
    ]
    for branch in (*units, *jumpers):
        found.claim(branch.full_name)
    for control in after.controls:
        if control.winding and any(control.device == unit.name for unit in units):
            found.claim(control.name)
    _claim_moved_sensors(found, {jumper.full_name for jumper in jumpers})

    origins = _origins(before, after, [*units, *jumpers])
    moved = [name for name, terminals in found.terminals.items() if any(bus in origins for bus, _ in terminals)]
    for name in moved:
        found.terminals[name] = tuple(_traced(terminal, origins) for terminal in found.terminals[name])
    # A regulator may also take the place of a switch or a jumper.
    bypassed = [b.full_name for b in before.branches if b.kind == "line" and b.switch and bus_names(before, b) == buses]
    for name in bypassed:
        found.claim(name, ("enabled", OPEN))
        found.replaced.add(name)
    lines = [name for name in (*moved, *bypassed) if name.startswith("line.")]
    supply = after.buses[min(units[0].buses, key=after.tree.depth.item)].name
    return RegulatorSite(
        line=lines[0].removeprefix("line.") if lines else "",
        bus=origins[supply][0] if supply in origins else supply,
        units=tuple(unit.full_name for unit in units),
        wiring=tuple(jumper.full_name for jumper in jumpers),
        phases=sum(unit.phases for unit in units),
        amps=max(_rating_amps(found, unit) for unit in units),
    )


def _rating_amps(found: Differences, unit: Branch) -> float:
    """The kVA of a regulator's transformer is taken to be what passes through it."""
    properties = found.changes[unit.full_name].after
    return float(properties["kva"][0] / properties["kv"][0] / (SQRT3 if unit.phases > 1 else 1.0))


def _claim_moved_sensors(found: Differences, jumpers: Collection[str]) -> None:
    """What watched the end of the regulated line may now watch a jumper at the same place."""
    for change in found.changes.values():
        for element, terminal in _SENSOR_KEYS.items():
            if change.before and change.after.get(element) in jumpers:
                found.claim(change.name, (element, terminal))


def _origins(before: Network, after: Network, wiring: Sequence[Branch]) -> dict[str, tuple[str, dict[int, int]]]:
    """Return, for each new bus of a site, the existing bus that it is wired to, and where each node leads there."""
    origins: dict[str, tuple[str, dict[int, int]]] = {}
    for _ in wiring:  # each pass reaches one branch further from the existing bus
        for branch in wiring:
            ends = [(after.buses[bus].name, nodes) for bus, nodes in zip(branch.buses, branch.nodes, strict=True)]
            for (bus, nodes), other in (ends, ends[::-1]):
                origin, there = _traced(other, origins)
                if bus not in before.bus_index and origin in before.bus_index:
                    known = origins.setdefault(bus, (origin, {}))[1]
                    known.update({a: b for a, b in zip(nodes, there, strict=True) if a not in known})
    return origins


def _traced(terminal: Terminal, origins: dict[str, tuple[str, dict[int, int]]]) -> Terminal:
    bus, leads_to = origins.get(terminal[0], (terminal[0], {}))
    return bus, tuple(leads_to.get(node, node) for node in terminal[1])


def price_regulator(found: Differences, site: RegulatorSite, candidates: RegulatorCandidates, amps: float) -> None:
    """It is priced as the smallest size in the study's list that has a rating of `amps`."""
    largest_amps, amps = max(size.amps for size in found.study.cost.regulators), amps / (1 + _ROUNDED_RATING)
    if amps > largest_amps:
        what = f"a new regulator {site.place}, above the largest size in cost.regulators ({largest_amps:g} A)"
        return found.leave_unpriced(", ".join(site.units), what)
    rating_amps, price = candidates.size_and_price(amps, site.phases)
    measure = _measure(found, site, rating_amps)
    summary = measure.summary() if site.line else f"bus {site.bus}"
    what = f"{summary}, {counted(site.phases, 'unit')} of {rating_amps:g} A"
    found.price(Regulator, what, price, candidates.illustrative, measure if site.line else None)


def _measure(found: Differences, site: RegulatorSite, rating_amps: float) -> Regulator:
    """The settings are those of the first unit that has a control."""
    after = found.after
    for control in after.equipment.regulators:
        if after.branches[control.branch].full_name in site.units:
            volt = PT_VOLTS / control.nominal_v
            return Regulator(
                line=site.line,
                tap=round(control.tap),
                target_v=round(control.target_v * volt, 1),
                band_v=round(control.band_v * volt, 2),
                delay_s=control.delay_s,
                rating_amps=rating_amps,
                ldc_r_v=control.ldc_r or None,
                ct_amps=control.ct_amps if control.ldc_r else None,
                cogeneration=control.reverse.mode == COGENERATION or None,
            )
    taps = []
    for change in map(found.changes.__getitem__, site.units):
        depths = [after.tree.depth[after.bus_index[bus]] for bus, _ in change.after[TERMINALS]]
        supply, output = change.after["tap"] if depths[0] <= depths[1] else change.after["tap"][::-1]
        taps.append(round((output / supply - 1) / TAP_STEP))
    return Regulator(site.line, taps[0], tuple(taps) if len(set(taps)) > 1 else None, rating_amps=rating_amps)
