"""Existing PV systems and storage can get a fixed power factor, or a standard volt-var curve."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from harness.measures.inverters.commands import sensor_of, trips_the_other_limit, write_settings
from harness.measures.shared.options import OptionCandidates
from harness.measures.shared.site_rules import look_up, matching_elements
from harness.measures.shared.wording import on_phases, with_phase_tag
from harness.model.arrays import Array
from harness.model.errors import StudyError
from harness.model.feeder.der import Priority, VarControl, VarMode
from harness.model.feeder.equipment import Generation
from harness.model.feeder.inverter import Curve
from harness.model.feeder.network import Network
from harness.model.plans.commands import Commands
from harness.model.plans.context import Context
from harness.model.plans.edits import Edit, Edits, EditSites, InverterSite
from harness.model.plans.measure import Mark, Measure, Outage, Site, Terminal, Turn, Work
from harness.model.text import counted

log = logging.getLogger("harness")
MOST = 20  # sites in one plan, which bounds the search's work; small units are grouped to fit
# The defaults of IEEE 1547-2018 for categories A and B, as EPRI's OpenDER has them, in shares of the kVA. The outer
# points keep them level, as OpenDSS would carry the slopes on.
CURVES: dict[str, Curve] = {
    "ieee1547-a": ((0.5, 0.9, 1.0, 1.1, 1.5), (0.25, 0.25, 0.0, -0.25, -0.25)),
    "ieee1547-b": ((0.5, 0.92, 0.98, 1.02, 1.08, 1.5), (0.44, 0.44, 0.0, 0.0, -0.44, -0.44)),
}
_NAMED = 3  # units in a sentence, which keeps it short; the work order lists them all
_OUTAGE = Outage("the settings are entered at each inverter, and at most its own generation stops meanwhile")


@dataclass(frozen=True)
class InverterSetting(Measure):
    kind: ClassVar[str] = "inverters"
    noun: ClassVar[str] = "inverter setting change"
    turn: ClassVar[Turn] = Turn.SETTINGS

    units: tuple[str, ...]  # by full name
    group: str = ""  # its name, if the units are one
    power_factor: float | None = None  # negative where they absorb kvar
    curve: str | None = None
    phases: str | None = field(default=None, kw_only=True, compare=False)  # as `Phasing` names them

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
        named = ", ".join(self.units[:_NAMED]) + (", ..." if len(self.units) > _NAMED else "")
        group = f"the {counted(len(self.units), 'inverter')} of the group '{self.group}' ({named})"
        return f"Set {group if self.group else self.units[0]}{on_phases(self.phases)} to {self._what()}."

    def summary(self) -> str:
        return with_phase_tag(self.identity(), self.phases)

    def identity(self) -> str:
        setting = f"volt-var {self.curve}" if self.power_factor is None else f"pf {self.power_factor:g}"
        return f"{self.group or self.units[0]}: {setting}"

    def _members(self, network: Network) -> list[Generation]:
        return [unit for unit in network.equipment.generation if unit.name in self.units]

    def terminals(self, network: Network) -> tuple[Terminal, ...]:
        return tuple(Terminal(unit.bus, unit.nodes, unit.bus) for unit in self._members(network))

    def work(self, network: Network) -> Work:
        units = sorted(self._members(network), key=lambda unit: -unit.kva)
        sensor = "Each inverter measures the voltage at its own terminals, and needs no other PT or CT."
        if monitored := sorted({bus for unit in units if unit.control for bus, _, _ in unit.control.monitored}):
            sensor = f"Keep the sensors that the inverters have; the model has some read bus {', '.join(monitored)}."
        return Work(
            "Change inverter settings",
            ", ".join(self.units),
            f"{sum(unit.kva for unit in units):,.6g} kVA",
            f"Set to {self._what()}.",
            sites=tuple(Site(unit.bus, f"{unit.name} is at" if len(units) > 1 else "") for unit in units),
            equipment=self.units,
            sensor=sensor if self.curve else "",
            outage=_OUTAGE,
        )

    def mark(self, network: Network) -> Mark:
        largest = _largest(self._members(network))
        return Mark("P", "p", self.summary(), (largest.bus,))


class InverterCandidates(OptionCandidates):
    """A site is one unit or a group of them. Its options are the curves, and then the power factors."""

    limits_only = True

    def __init__(self, context: Context) -> None:
        self._network, costs = context.network, context.study.cost
        self._by_name = {unit.name: unit for unit in context.network.equipment.generation}
        groups = find_groups(context.network, context.study) if InverterSetting.kind in context.kinds else []
        self._sites = sites = [options for name, units in groups if (options := _options(context, name, units))]
        super().__init__(
            slots=MOST,
            buses=[_largest([self._by_name[name] for name in options[0].units]).bus for options in sites],
            prices=[[setting_price(costs, len(option.units)) for option in options] for options in sites],
            complexity=[list(map(_complexity, options)) for options in sites],
        )
        inverters = tuple(InverterSite(options[0].units, tuple(map(_var_control, options))) for options in sites)
        self.edit_sites = EditSites(inverters=inverters, needs=frozenset({Edit.VAR_CONTROL}))
        self.priced_items = ("visit.inverter", "inverter")
        self.illustrative = costs.illustrative(self.priced_items)

    def lasting(self, site: int, settings: tuple[int, ...]) -> tuple[str, ...]:
        return ()

    def edits(self, sites: Array, settings: Array, level: int) -> Edits:
        return Edits.of(len(sites), inverter_site=sites, var_control=settings[..., 0])

    def measures(self, slot: int, site: int, settings: Array, level: int | None) -> list[InverterSetting]:
        return [self._sites[site][settings[0]]]

    def write(self, measures: Sequence[InverterSetting], out: Commands, first_ratio: int) -> None:
        settings = [
            (look_up(self._by_name, name, "inverter"), CURVES[new.curve] if new.curve else new.power_factor or 1.0)
            for new in measures
            for name in new.units
        ]
        write_settings(self._network, settings, out)


def setting_price(costs: Any, units: int) -> float:
    return float(costs.visit + costs.inverter * units)


def _largest(units: Sequence[Generation]) -> Generation:
    return max(units, key=lambda unit: unit.kva)


def _complexity(option: InverterSetting) -> float:
    """A curve is the plainest, as it acts only when needed. A power factor counts 1, and 1 more for each 0.05 off 1."""
    return 0.0 if option.power_factor is None else 1 + 20 * (1 - abs(option.power_factor))


def _var_control(option: InverterSetting) -> VarControl:
    if option.power_factor is None:
        return VarControl(VarMode.VOLT_VAR, curve=CURVES[str(option.curve)])
    return VarControl(VarMode.POWER_FACTOR, option.power_factor, priority=Priority.POWER_FACTOR)


def _options(context: Context, group: str, units: Sequence[Generation]) -> list[InverterSetting]:
    """Return the curves and power factors that these units may get, less a power factor that they all have already."""
    rules, names = context.study.inverters, tuple(unit.name for unit in units)
    curves = rules.curves
    if curves and (blind := [unit.name for unit in units if sensor_of(context.network, unit) is None]):
        log.warning("No volt-var curve is offered for %s, as an InvControl would misread its voltage.", blind[0])
        curves = ()
    present = {None if unit.control and unit.control.volt_var[0] else unit.power_factor for unit in units}
    power_factors = [value for value in rules.power_factors if {value} != present]
    # A PV system's unused limit can be raised, but storage uses both.
    storage = [unit for unit in units if unit.name.startswith("storage.")]
    barred = {value: unit.name for value in power_factors for unit in storage if trips_the_other_limit(unit, value)}
    if barred:
        log.warning(
            "%s is offered no power factor but 1: with unequal kvarmax and kvarmaxabs, OpenDSS would change its kW.",
            min(barred.values()),
        )
    fixed = [InverterSetting(names, group, power_factor=value) for value in power_factors if value not in barred]
    return [*(InverterSetting(names, group, curve=curve) for curve in curves), *fixed]


def _settable(network: Network, study: Any) -> list[Generation]:
    rules = study.inverters
    units = [u for u in network.equipment.generation if not u.name.startswith("generator") and u.kva > 0]
    chosen = named_units(rules.include, units, "inverters.include") if rules.include else {unit.name for unit in units}
    chosen -= named_units(rules.exclude, units, "inverters.exclude")
    settable = []
    for unit in (unit for unit in units if unit.name in chosen and network.buses[unit.bus].live):
        if unit.control and (unit.control.beyond_us or not network.controls_on):
            why = unit.control.beyond_us or "is off"
            log.warning("The inverters of %s are left as they are: it %s.", unit.control.name, why)
        else:
            settable.append(unit)
    if not units:
        log.warning("The measure inverters is allowed, but the feeder has no PV system or storage unit.")
    return settable


def named_units(patterns: Sequence[str], units: Sequence[Generation], key: str) -> set[str]:
    """Return the full names of the units that the patterns name, with their class or without."""
    return matching_elements(patterns, (unit.name for unit in units), "inverter", key)


def find_groups(network: Network, study: Any) -> list[tuple[str, list[Generation]]]:
    """Return the study's groups, each large unit alone and unnamed, and the small ones together."""
    rules, units = study.inverters, _settable(network, study)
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
