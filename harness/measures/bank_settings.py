"""An existing capacitor bank can get a new control, be left always on, or be taken out of service."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from harness.measures.shared import local_controls as controls
from harness.measures.shared.bank_sensors import control_sensors
from harness.measures.shared.local_controls import LocalControl
from harness.measures.shared.options import OptionCandidates
from harness.measures.shared.site_rules import locked, look_up
from harness.measures.shared.tables import by_site, padded, side_by_side, unit_numbers
from harness.measures.shared.wording import on_phases, with_phase_tag
from harness.model.arrays import Array
from harness.model.feeder.equipment import Bank
from harness.model.feeder.network import SQRT3, Network
from harness.model.plans.candidates import Controls
from harness.model.plans.commands import Alteration, Commands, quoted
from harness.model.plans.context import Context
from harness.model.plans.edits import ALWAYS_OFF, MODE, Edit, Edits, EditSites, ShuntSite
from harness.model.plans.measure import Mark, Measure, Outage, Site, Terminal, Turn, Work
from harness.model.power_flow.engine import Solved

MOST = 12  # sites in one plan, which bounds the search's work; few feeders have more banks
_OUT_OF_SERVICE = 0  # the settings after it are the numbers of `local_controls`, plus one
_OUTAGE = Outage("only the capacitor bank is isolated, at its own switch or cutouts")


@dataclass(frozen=True)
class BankSetting(Measure):
    kind: ClassVar[str] = "bank_settings"
    noun: ClassVar[str] = "capacitor setting change"
    turn: ClassVar[Turn] = Turn.SETTINGS

    bus: str
    capacitors: tuple[str, ...]  # without their class
    before: str  # in words
    in_service: bool
    controls: tuple[LocalControl, ...] = ()  # one for each capacitor, or none
    step_pu: float | None = None
    phases: str | None = field(default=None, kw_only=True, compare=False)  # as `Phasing` names them

    def _after(self) -> str:
        after = "always on" if self.in_service else "out of service"
        if self.controls:
            after = f"{self.controls[0].mode} control: " + "; ".join(dict.fromkeys(c.words() for c in self.controls))
        return f"{after}." if self.step_pu is None else f"{after}. Its voltage step is {100 * self.step_pu:.1f} %."

    def _names(self) -> str:
        return ", ".join(f"capacitor.{name}" for name in self.capacitors)

    def sentence(self) -> str:
        return f"Change {self._names()}{on_phases(self.phases)} from {self.before} to {self._after()}"

    def summary(self) -> str:
        return with_phase_tag(self.identity(), self.phases)

    def identity(self) -> str:
        after = self.controls[0].summary() if self.controls else "always on" if self.in_service else "out of service"
        return f"capacitor.{self.capacitors[0]}: {after}"

    def _banks(self, network: Network) -> list[Bank]:
        by_name = {bank.name: bank for bank in network.equipment.banks}
        return [look_up(by_name, name, "capacitor") for name in self.capacitors]

    def terminals(self, network: Network) -> tuple[Terminal, ...]:
        branches = [network.branches[bank.branch] for bank in self._banks(network)]
        return tuple(Terminal(branch.buses[0], branch.nodes[0], branch.buses[0]) for branch in branches)

    def work(self, network: Network) -> Work:
        banks = self._banks(network)
        sensors = [
            control_sensors(network, control, self.bus, _place(network, bank).unit_v, bank.delta)
            for bank, control in zip(banks, self.controls, strict=False)
        ]
        return Work(
            "Change a capacitor bank's settings",
            f"{self._names()}, at bus {self.bus}",
            f"{sum(bank.kvar for bank in banks):,g} kvar{on_phases(self.phases)}",
            f"Set to {self._after()} Today: {self.before}.",
            sites=(Site(network.bus_index[self.bus]),),
            equipment=tuple(f"capacitor.{name}" for name in self.capacitors),
            sensor=" ".join(dict.fromkeys(sensors)),
            outage=_OUTAGE,
        )

    def mark(self, network: Network) -> Mark:
        return Mark("B", "P", f"new settings, capacitor.{self.capacitors[0]}", (network.bus_index[self.bus],))


class BankSettingCandidates(OptionCandidates, Controls):
    """A site is the capacitors at one bus. Its options are to be out of service, and then each local control."""

    def __init__(self, context: Context) -> None:
        self._network = network = context.network
        self._by_name = {bank.name: bank for bank in network.equipment.banks}
        self._sites = sites = _find_sites(context) if BankSetting.kind in context.kinds else []
        self._members, self._units = unit_numbers(sites), [unit for site in sites for unit in site]
        self._places = tuple(_place(network, unit) for unit in self._units)
        self._controls = controls.LocalControls(context, self._places)
        self._kvar = by_site([_kvar_at_bus(network, unit) for unit in self._units])
        self._step_pu = self._kvar * self._controls.step_per_kvar
        # The sites run outwards from the source, and the farthest acts first.
        self._delay_s = by_site(context.study.rules.least_delay_s + controls.DELAY_GAP_S * np.arange(len(sites))[::-1])

        hunting = tuple(k for k in range(len(sites)) if context.statistics.hunts and self._may_hunt(k))
        # These rows say, by option, whether the site has a control, and whether it must buy a switch for that.
        switched = [np.arange(2 + self._last_control(context, k, k in hunting)) > 1 for k in range(len(sites))]
        new_switch = [row & (not _has_switch(site)) for row, site in zip(switched, sites, strict=True)]
        costs, buses = context.study.cost, [network.branches[site[0].branch].buses[0] for site in sites]
        super().__init__(MOST, buses, [setting_price(costs, row) for row in new_switch], switched)
        self._new_switch = new_switch
        # A bank that is switched today makes its voltage step already.
        self._new_step_pu = padded(new_switch) * self._step_pu[self._members].max(axis=1, keepdims=True)
        starts = ((_OUT_OF_SERVICE,), *((1 + control,) for control in controls.USUAL_CONTROLS))
        self.genes = replace(self.genes, starts=starts, forced=hunting[:MOST])
        self.edit_sites = EditSites(banks=self._places, needs=frozenset({Edit.CONTROL_SETTING}))
        self.priced_items = ("bank_visit",) if _has_switch(self._units) else ("bank_visit", "switching")
        self.illustrative = costs.illustrative(self.priced_items)

    def _units_at(self, site: int) -> Array:
        return self._members[site, : len(self._sites[site])]

    def _last_control(self, context: Context, site: int, hunts: bool) -> int:
        """Return the highest number of a local control that all the units of a site may have."""
        units, study = self._units_at(site), context.study
        may_get_switch = study.capacitors.switched and self._step_pu[units].max() <= study.rules.bank_step
        if not (may_get_switch or _has_switch(self._sites[site])):
            return controls.FIXED
        # Under kvar control, a step that hunts would take it to its voltage override, and it would hunt as before.
        by_kvar = not hunts and self._controls.has_signal(units, self._kvar[units]).all()
        last = min(map(self._controls.last_choice, units))
        return last if by_kvar else min(last, controls.FIRST_BY_KVAR - 1)

    def _may_hunt(self, site: int) -> bool:
        """Tell whether a site is switched by voltage, with a dead band that its voltage step can cross."""
        for unit in self._units_at(site):
            if (settings := dict(self._units[unit].settings)) and settings["type"].lower().startswith("v"):
                band_v = (float(settings["offsetting"]) - float(settings["onsetting"])) * float(settings["ptratio"])
                if band_v < self._step_pu[unit] * self._places[unit].unit_v:
                    return True
        return False

    def rule_violations(self, sites: Array, settings: Array) -> Array:
        """Count the banks that may hunt and keep their settings, since the scenarios do not show hunting."""
        return len(self.genes.forced) - np.isin(sites, self.genes.forced).sum(axis=1)

    def _values(self, sites: Array, settings: Array) -> Array:
        """Return [..., member, 6] the controls as `Edits` has them."""
        units = self._members[sites]
        choice = np.broadcast_to(settings - 1, units.shape)
        values = self._controls.values(units, choice, self._kvar[units], self._delay_s[sites][..., None] * (units >= 0))
        values[..., MODE] = np.where(choice < 0, ALWAYS_OFF, values[..., MODE])
        return values

    def edits(self, sites: Array, settings: Array, level: int) -> Edits:
        units, values = side_by_side(self._members[sites]), side_by_side(self._values(sites, settings))
        return Edits.of(len(sites), bank_site=units, bank_control=values)

    def measures(self, slot: int, site: int, settings: Array, level: int | None) -> list[BankSetting]:
        units, values = self._sites[site], self._values(np.array(site), settings)
        setting = BankSetting(
            bus=self._network.buses[self.genes.buses[site]].name,
            capacitors=tuple(unit.name for unit in units),
            before=" or ".join(dict.fromkeys(unit.setting_in_words() for unit in units)),
            in_service=bool(settings[0] != _OUT_OF_SERVICE),
            controls=tuple(filter(None, map(self._controls.control, self._units_at(site), values))),
        )
        return [setting]

    def lasting(self, site: int, settings: tuple[int, ...]) -> tuple[str, ...]:
        return ("switch",) if self._new_switch[site][settings[0]] else ()

    def steps_pu(self, sites: Array, settings: Array) -> Array:
        return self._new_step_pu[sites, settings[..., 0]]

    def as_solved(
        self, measures: Sequence[BankSetting], levels: Sequence[Solved], first_ratio: int, steps_pu: Mapping[str, float]
    ) -> list[BankSetting]:
        return [replace(measure, step_pu=steps_pu.get(measure.bus)) for measure in measures]

    def write(self, measures: Sequence[BankSetting], out: Commands, first_ratio: int) -> None:
        for measure in measures:
            for k, name in enumerate(measure.capacitors):
                bank = look_up(self._by_name, name, "capacitor")
                self._write_bank(bank, measure.in_service, measure.controls[k : k + 1], out)
            if measure.controls:
                out.banks[measure.bus] = measure.capacitors

    def _write_bank(self, bank: Bank, in_service: bool, given: Sequence[LocalControl], out: Commands) -> None:
        """The order matters. A CapControl takes its bank's state when edited, and restores it when disabled."""
        capacitor, steps = quoted(f"capacitor.{bank.name}"), len(bank.states)
        control = bank.control or f"capcontrol.{self._network.new_prefix}bank{bank.branch}"
        if given:
            properties = given[0].properties(bank.name, _place(self._network, bank))
            commands = [_states(capacitor, (0,) * steps), f"edit {quoted(control)} {properties}"]
            commands.append(f"open {capacitor} term=1")
            if not bank.control:
                out.elements.append((control, f"capacitor={quoted(bank.name)} element={capacitor}"))
                out.controlled = True
        else:
            commands = [f"edit {quoted(control)} enabled=no"] if bank.control else []
            commands += [_states(capacitor, (int(in_service),) * steps), f"close {capacitor} term=1"]
        undo = [_states(capacitor, bank.states)]
        if bank.control:
            present = " ".join(f"{key}={quoted(value)}" for key, value in bank.settings)
            undo.append(f"edit {quoted(control)} enabled=yes {present}")
        undo.append(f"{'close' if bank.closed else 'open'} {capacitor} term=1")
        by_power_factor = dict(bank.settings).get("type", "").lower().startswith("p")  # its settings do not read back
        reason = "New settings of existing capacitor banks"
        out.alterations.append(Alteration(tuple(commands), None if by_power_factor else tuple(undo), reason))
        out.reset_banks.append(bank.name)


def setting_price(costs: Any, new_switch: Array | bool) -> Any:
    return costs.price_of("bank_visit") + costs.switching * new_switch


def _has_switch(units: Sequence[Bank]) -> bool:
    return all(unit.control for unit in units)


def _states(capacitor: str, states: Sequence[int]) -> str:
    return f"edit {capacitor} states=[{' '.join(map(str, states))}]"


def _place(network: Network, bank: Bank) -> ShuntSite:
    branch = network.branches[bank.branch]
    bus, nodes = network.buses[branch.buses[0]], branch.nodes[0]
    if bank.delta:
        pairs = tuple(zip(nodes[: branch.phases], (*nodes[1:], nodes[0]), strict=False))
    else:
        nodes, pairs = nodes[: branch.phases], tuple((node, 0) for node in nodes[: branch.phases])
    unit_v = bus.kv_ln * 1e3 * (SQRT3 if bank.delta else 1.0)
    feeding = controls.feeding_line(network, branch.buses[0], branch.phases)
    present = dict(bank.settings)
    watched = network.branch_index.get(present.get("element", "").lower())
    if watched is not None and present["type"].lower() == "kvar":  # its own sensor, which is known to be there
        line = network.branches[watched]
        if line.kind == "line" and line.phases == branch.phases:
            feeding = watched, int(present["terminal"]) - 1
    return ShuntSite(bus.name, branch.buses[0], nodes, pairs, unit_v, feeding, bank.branch)


def _kvar_at_bus(network: Network, bank: Bank) -> float:
    """Return a bank's kvar at the bus's nominal voltage, which need not be its rated voltage."""
    branch = network.branches[bank.branch]
    kv = network.buses[branch.buses[0]].kv_ln * (SQRT3 if bank.delta or branch.phases > 1 else 1.0)
    return bank.kvar * (kv / bank.kv) ** 2


def _find_sites(context: Context) -> list[list[Bank]]:
    network, barred = context.network, locked(context.network, context.study)
    by_bus: dict[int, list[Bank]] = {}
    for bank in network.equipment.banks:
        branch = network.branches[bank.branch]
        bus = network.buses[branch.buses[0]]
        frozen = bool(bank.control) and not network.controls_on
        live = all(node in bus.live for node in branch.nodes[0][: branch.phases + (bank.delta and branch.phases < 3)])
        if branch.full_name not in barred and live and not frozen:
            by_bus.setdefault(branch.buses[0], []).append(bank)
    return [by_bus[bus] for bus in sorted(by_bus, key=lambda bus: network.tree.rank[bus])]
