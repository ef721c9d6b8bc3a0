"""A fixed power factor, or a standard volt-var curve, for existing PV systems and storage."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from harness.measures.inverters.commands import sensor_of, trips_the_other_limit, write_settings
from harness.measures.shared.setting_changes import require_known
from harness.measures.shared.site_rules import matching
from harness.model.arrays import Array
from harness.model.errors import StudyError
from harness.model.feeder.der import Priority, VarControl, VarMode
from harness.model.feeder.equipment import Generation
from harness.model.feeder.inverter import Curve
from harness.model.feeder.network import Network
from harness.model.plans.candidates import BuildingRules, Candidates, Genes, NativeEdits
from harness.model.plans.commands import Commands
from harness.model.plans.context import Context
from harness.model.plans.cost import any_default
from harness.model.plans.edits import Edit, Edits, EditSites, InverterSite
from harness.model.plans.measure import Mark, Measure, Work
from harness.model.text import counted

log = logging.getLogger("harness")
MOST = 20  # sites in one plan
# The defaults of IEEE 1547-2018 for categories A and B, as EPRI's OpenDER has them, in shares of the kVA. The outer
# points keep them level, as OpenDSS would carry the slopes on.
CURVES: dict[str, Curve] = {
    "ieee1547-a": ((0.5, 0.9, 1.0, 1.1, 1.5), (0.25, 0.25, 0.0, -0.25, -0.25)),
    "ieee1547-b": ((0.5, 0.92, 0.98, 1.02, 1.08, 1.5), (0.44, 0.44, 0.0, 0.0, -0.44, -0.44)),
}
_NAMED = 3  # units, in a sentence


@dataclass(frozen=True)
class InverterSetting(Measure):
    kind: ClassVar[str] = "inverters"
    noun: ClassVar[str] = "inverter setting"

    units: tuple[str, ...]  # by full name
    group: str = ""  # its name, if the units are one
    power_factor: float | None = None  # negative where they absorb kvar
    curve: str | None = None

    def _who(self) -> str:
        return (
            f"the {counted(len(self.units), 'inverter')} of the group '{self.group}'" if self.group else self.units[0]
        )

    def _what(self) -> str:
        if self.power_factor is None:
            return f"the volt-var curve of IEEE 1547 category {str(self.curve)[-1].upper()}"
        exporting, charging = ("absorbing", "giving") if self.power_factor < 0 else ("giving", "absorbing")
        side = f", {exporting} kvar"
        if any(name.startswith("storage.") for name in self.units):  # the kvar turn round with the kW
            side = f", {charging} kvar while charging and {exporting} them while exporting"
        side = "" if abs(self.power_factor) == 1 else side
        return f"a power factor of {abs(self.power_factor):g}{side}"

    def sentence(self) -> str:
        more = ", ..." if len(self.units) > _NAMED else ""
        named = f" ({', '.join(self.units[:_NAMED])}{more})" if self.group else ""
        return f"Set {self._who()}{named} to {self._what()}."

    def summary(self) -> str:
        setting = f"volt-var {self.curve}" if self.power_factor is None else f"pf {self.power_factor:g}"
        return f"{self.group or self.units[0]}: {setting}"

    def work(self, network: Network) -> Work:
        kva = sum(unit.kva for unit in network.equipment.generation if unit.name in self.units)
        return Work("Change inverter settings", ", ".join(self.units), f"{kva:,.6g} kVA", f"Set to {self._what()}.")

    def mark(self, network: Network) -> Mark:
        largest = max((u for u in network.equipment.generation if u.name in self.units), key=lambda unit: unit.kva)
        return Mark("P", "p", self.summary(), (largest.bus,))


class InverterCandidates(Candidates, NativeEdits, BuildingRules):
    """The setting is the number of a choice, among those that the site has: the curves, then the power factors."""

    limits_only = True

    def __init__(self, context: Context) -> None:
        network, costs = context.network, context.study.cost
        self._network = network
        self._by_name = {unit.name: unit for unit in network.equipment.generation}
        groups = _find_groups(context) if InverterSetting.kind in context.kinds else []
        self._sites = [(name, units, choices) for name, units in groups if (choices := _choices(context, units))]
        self.illustrative = any_default(costs, ["visit", "inverter"])
        self._prices = np.array([*(costs.visit + costs.inverter * len(units) for _, units, _ in self._sites), 0.0])
        most = max((len(choices) for *_, choices in self._sites), default=1)
        self._fuss = np.zeros((len(self._sites) + 1, most))  # an ABSENT site reads the last row
        for k, (*_, choices) in enumerate(self._sites):
            self._fuss[k, : len(choices)] = [0.0 if isinstance(c, str) else 1 + 20 * (1 - abs(c)) for c in choices]
        self.genes = Genes(
            slots=min(len(self._sites), MOST),
            buses=tuple(_largest(units).bus for _, units, _ in self._sites),
            low=0,
            high=most - 1,
            tops=np.array([len(choices) - 1 for *_, choices in self._sites], np.int64).reshape(-1, 1),
            starts=tuple((k,) for k in range(most)),
            movable=False,
        )
        sites = (
            InverterSite(tuple(unit.name for unit in units), tuple(map(_var_control, choices)))
            for _, units, choices in self._sites
        )
        self.edit_sites = EditSites(inverters=tuple(sites), needs=frozenset({Edit.VAR_CONTROL}))

    def edits(self, sites: Array, settings: Array, level: int) -> Edits:
        return Edits.of(len(sites), inverter_site=sites, var_control=settings[..., 0])

    def measures(self, slot: int, site: int, settings: Array, level: int | None) -> list[InverterSetting]:
        group, units, choices = self._sites[site]
        names, choice = tuple(unit.name for unit in units), choices[settings[0]]
        if isinstance(choice, str):
            return [InverterSetting(names, group, curve=choice)]
        return [InverterSetting(names, group, power_factor=choice)]

    def capital(self, sites: Array, settings: Array, amps: Array) -> Array:
        return self._prices[sites]

    def least_capital(self) -> float:
        return float(self._prices[:-1].min())

    def complexity(self, sites: Array, settings: Array) -> Array:
        """A curve acts only when it is needed, so it is the plainer; then the power factor nearest to 1."""
        return self._fuss[sites, settings[..., 0]].sum(axis=1)

    def checked(self, measures: Sequence[InverterSetting]) -> Sequence[InverterSetting]:
        require_known([name for measure in measures for name in measure.units], self._by_name, "inverter")
        return measures

    def write(self, measures: Sequence[InverterSetting], out: Commands, first_ratio: int) -> None:
        settings = [
            (self._by_name[name], CURVES[measure.curve] if measure.curve else measure.power_factor or 1.0)
            for measure in measures
            for name in measure.units
        ]
        write_settings(self._network, settings, out)


def _largest(units: Sequence[Generation]) -> Generation:
    return max(units, key=lambda unit: unit.kva)


def _var_control(choice: str | float) -> VarControl:
    if isinstance(choice, str):
        return VarControl(VarMode.VOLT_VAR, curve=CURVES[choice])
    return VarControl(VarMode.POWER_FACTOR, choice, priority=Priority.POWER_FACTOR)


def _choices(context: Context, units: Sequence[Generation]) -> list[str | float]:
    """Leaves out a power factor that they all have already."""
    rules = context.study.inverters
    curves = rules.curves
    if curves and (blind := [unit.name for unit in units if sensor_of(context.network, unit) is None]):
        log.warning("No volt-var curve is offered for %s, as an InvControl would misread its voltage.", blind[0])
        curves = ()
    present = {None if unit.control and unit.control.volt_var[0] else unit.power_factor for unit in units}
    offered = [value for value in rules.power_factors if {value} != present]
    # A PV system's unused limit can be raised, but storage uses both.
    storage = [unit for unit in units if unit.name.startswith("storage.")]
    barred = {value: unit.name for value in offered for unit in storage if trips_the_other_limit(unit, value)}
    if barred:
        log.warning(
            "%s is offered no power factor but 1: with unequal kvarmax and kvarmaxabs, OpenDSS would change its kW.",
            min(barred.values()),
        )
    return [*curves, *(value for value in offered if value not in barred)]


def _settable(context: Context) -> list[Generation]:
    network, rules = context.network, context.study.inverters
    units = [u for u in network.equipment.generation if not u.name.startswith("generator") and u.kva > 0]
    chosen = named_units(rules.include, units, "inverters.include") if rules.include else {unit.name for unit in units}
    chosen -= named_units(rules.exclude, units, "inverters.exclude")
    found = []
    for unit in (unit for unit in units if unit.name in chosen and network.buses[unit.bus].live):
        if unit.control and (unit.control.beyond_us or not network.controls_on):
            log.warning(
                "The inverters of %s are left as they are: it %s.",
                unit.control.name,
                unit.control.beyond_us or "is off",
            )
        else:
            found.append(unit)
    if not units:
        log.warning("The measure inverters is allowed, but the feeder has no PV system or storage unit.")
    return found


def named_units(patterns: Sequence[str], units: Sequence[Generation], key: str) -> set[str]:
    """The full names of those that the patterns name, with their class or without."""
    spellings: dict[str, set[str]] = {}
    for unit in units:
        for spelling in (unit.name, unit.name.partition(".")[2]):
            spellings.setdefault(spelling, set()).add(unit.name)
    found = (text for pattern in patterns for text in matching(pattern, list(spellings), "inverter", key))
    return {name for text in found for name in spellings[text]}


def _find_groups(context: Context) -> list[tuple[str, list[Generation]]]:
    """The study's groups; each large unit alone, with no name; and the small ones together."""
    network, rules, units = context.network, context.study.inverters, _settable(context)
    groups, taken = [], set[str]()
    for group in rules.groups:
        names = named_units(group.units, network.equipment.generation, "inverters.groups")
        if twice := names & taken:
            raise StudyError(f"inverters.groups: {min(twice)} is in two groups.")
        groups.append((group.name, [unit for unit in units if unit.name in names]))
        taken |= names
    rest = [unit for unit in units if unit.name not in taken]
    groups += [("", [unit]) for unit in rest if unit.kva >= rules.alone_from_kva]
    small = [unit for unit in rest if unit.kva < rules.alone_from_kva]
    for name, blind in (("small units", False), ("other small units", True)):
        members = [unit for unit in small if (sensor_of(network, unit) is None) == blind]
        groups.append((name if len(members) > 1 else "", members))
    return sorted((group for group in groups if group[1]), key=lambda group: network.tree.rank[_largest(group[1]).bus])
