"""Other settings for an existing capacitor bank: a new control, always on, or out of service."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from harness.measures.shared import local_controls as controls
from harness.measures.shared.local_controls import LocalControl
from harness.measures.shared.setting_changes import SettingCandidates, require_known, side_by_side
from harness.measures.shared.site_rules import locked
from harness.model.arrays import Array
from harness.model.feeder.equipment import Bank
from harness.model.feeder.network import SQRT3, Network
from harness.model.plans.candidates import Controls, Genes
from harness.model.plans.commands import Alteration, Commands, quoted
from harness.model.plans.context import Context
from harness.model.plans.cost import any_default
from harness.model.plans.edits import ALWAYS_OFF, MODE, Edit, Edits, EditSites, ShuntSite
from harness.model.plans.measure import Mark, Measure, Work
from harness.model.power_flow.engine import Solved

MOST = 12  # sites in one plan
_OUT_OF_SERVICE = 0  # the settings after it are the numbers of `local_controls`, plus one


@dataclass(frozen=True)
class BankSetting(Measure):
    kind: ClassVar[str] = "bank_settings"
    noun: ClassVar[str] = "bank setting"

    bus: str
    capacitors: tuple[str, ...]  # without their class
    before: str  # in words
    in_service: bool
    controls: tuple[LocalControl, ...] = ()  # one for each capacitor, or none
    step_pu: float | None = None

    def _after(self) -> str:
        after = "always on" if self.in_service else "out of service"
        if self.controls:
            after = f"{self.controls[0].mode} control: " + "; ".join(dict.fromkeys(c.words() for c in self.controls))
        return f"{after}." if self.step_pu is None else f"{after}. Its voltage step is {100 * self.step_pu:.1f} %."

    def _names(self) -> str:
        return ", ".join(f"capacitor.{name}" for name in self.capacitors)

    def sentence(self) -> str:
        return f"Change {self._names()} from {self.before} to {self._after()}"

    def summary(self) -> str:
        after = self.controls[0].context() if self.controls else "always on" if self.in_service else "out of service"
        return f"capacitor.{self.capacitors[0]}: {after}"

    def work(self, network: Network) -> Work:
        kvar = sum(bank.kvar for bank in network.equipment.banks if bank.name in self.capacitors)
        settings = f"Set to {self._after()} Today: {self.before}."
        return Work("Change a bank's settings", f"{self._names()}, at bus {self.bus}", f"{kvar:,g} kvar", settings)

    def mark(self, network: Network) -> Mark:
        return Mark("B", "P", f"new settings, capacitor.{self.capacitors[0]}", (network.bus_index[self.bus],))


class BankSettingCandidates(SettingCandidates, Controls):
    def __init__(self, context: Context) -> None:
        network = context.network
        self._by_name = {bank.name: bank for bank in network.equipment.banks}
        self._sites = _find_sites(context) if BankSetting.kind in context.kinds else []
        super().__init__(context, self._sites)
        units = [unit for site in self._sites for unit in site]
        self._places = tuple(_place(network, unit) for unit in units)
        rise = controls.rise_per_kvar(context) if units else np.zeros(0)
        # Each table has an extra last entry, which is what an ABSENT unit reads.
        self._kvar = np.array([*(_kvar_at_bus(network, unit) for unit in units), 0.0])
        self._step_pu = self._kvar * [*(controls.step_per_kvar(rise, place) for place in self._places), 0.0]
        self._limits_v = np.array(
            [*(controls.override_volts(context, place.bus) for place in self._places), (0.0, 0.0)]
        )
        self._delay_s = np.zeros(len(units) + 1)
        self._has_switch = np.array([*(all(unit.control for unit in site) for site in self._sites), True])

        rules, tops = context.study.rules, np.ones((len(self._sites), 1), np.int64)
        for k, site in enumerate(self._sites):
            members = self._members[k, : len(site)]
            self._delay_s[members] = rules.least_delay_s + controls.DELAY_GAP_S * (len(self._sites) - 1 - k)
            places = [self._places[member] for member in members]
            sensed = np.array([controls.sensed_kva(context, place) for place in places])
            small_step = self._step_pu[members].max() <= rules.bank_step
            switchable = self._has_switch[k] or small_step and context.study.capacitors.switched
            if switchable and not any(place.delta and len(place.pairs) < 3 for place in places):
                has_signal = (
                    all(p.feeding for p in places) and (sensed >= rules.sensor_share * self._kvar[members]).all()
                )
                tops[k] = 1 + (controls.LAST_CONTROL if has_signal else controls.FIRST_BY_KVAR - 1)
        hunting = tuple(k for k in range(len(self._sites)) if context.statistics.hunts and self._may_hunt(k))
        # Under kvar control, such a step would take it to its voltage override, and it would hunt as before.
        tops[list(hunting)] = np.minimum(tops[list(hunting)], controls.FIRST_BY_KVAR)
        self.genes = Genes(
            slots=min(len(self._sites), MOST),
            buses=tuple(network.branches[site[0].branch].buses[0] for site in self._sites),
            low=0,
            high=int(tops.max(initial=1)),
            tops=tops,
            starts=((_OUT_OF_SERVICE,), *((1 + control,) for control in controls.USUAL_CONTROLS)),
            movable=False,
            forced=hunting[:MOST],
        )
        self.edit_sites = EditSites(banks=self._places, needs=frozenset({Edit.CONTROL_SETTING}))
        self.illustrative |= not self._has_switch.all() and any_default(self._costs, ["switching"])

    def _may_hunt(self, site: int) -> bool:
        """Whether it is switched by voltage, with a dead band that its own step can cross."""
        for unit, member in zip(self._sites[site], self._members[site], strict=False):
            if (settings := dict(unit.settings)) and settings["type"].lower().startswith("v"):
                band_v = (float(settings["offsetting"]) - float(settings["onsetting"])) * float(settings["ptratio"])
                if band_v < self._step_pu[member] * self._places[member].unit_v:
                    return True
        return False

    def rule_violations(self, sites: Array, settings: Array) -> Array:
        """Where the controls hunt, a bank that may do so gets new settings. The scenarios do not show hunting."""
        return len(self.genes.forced) - np.isin(sites, self.genes.forced).sum(axis=1)

    def _values(self, sites: Array, settings: Array) -> Array:
        """[..., member, 6]"""
        units = self._members[sites]
        choice = np.broadcast_to(settings - 1, units.shape)
        tables = (self._kvar, self._step_pu, self._limits_v, self._delay_s)
        values = controls.control_values(choice, *(table[units] for table in tables))
        values[..., MODE] = np.where(choice < 0, ALWAYS_OFF, values[..., MODE])
        return values

    def edits(self, sites: Array, settings: Array, level: int) -> Edits:
        units, values = side_by_side(self._members[sites]), side_by_side(self._values(sites, settings))
        return Edits.of(len(sites), bank_site=units, bank_control=values)

    def measures(self, slot: int, site: int, settings: Array, level: int | None) -> list[BankSetting]:
        units, values = self._sites[site], self._values(np.array(site), settings)
        places = [self._places[member] for member in self._members[site, : len(units)]]
        found = (controls.local_control(row, place, self._network) for row, place in zip(values, places, strict=False))
        setting = BankSetting(
            bus=places[0].name,
            capacitors=tuple(unit.name for unit in units),
            before=" or ".join(dict.fromkeys(unit.setting_in_words() for unit in units)),
            in_service=bool(settings[0] != _OUT_OF_SERVICE),
            controls=tuple(control for control in found if control),
        )
        return [setting]

    def capital(self, sites: Array, settings: Array, amps: Array) -> Array:
        return super().capital(sites, settings, amps) + self._costs.switching * self._needs_switch(sites, settings)

    def _needs_switch(self, sites: Array, settings: Array) -> Array:
        """A fixed bank that gets a control. One that is switched today makes its voltage step already."""
        return ~self._has_switch[sites] & (settings[..., 0] > 1 + controls.FIXED)

    def steps_pu(self, sites: Array, settings: Array) -> Array:
        return self._step_pu[self._members[sites]].max(axis=-1) * self._needs_switch(sites, settings)

    def complexity(self, sites: Array, settings: Array) -> Array:
        return (settings[..., 0] > 1 + controls.FIXED).sum(axis=1)

    def as_solved(
        self, measures: Sequence[BankSetting], levels: Sequence[Solved], first_ratio: int, steps_pu: Mapping[str, float]
    ) -> list[BankSetting]:
        return [replace(measure, step_pu=steps_pu.get(measure.bus)) for measure in measures]

    def checked(self, measures: Sequence[BankSetting]) -> Sequence[BankSetting]:
        require_known([name for measure in measures for name in measure.capacitors], self._by_name, "capacitor")
        return measures

    def write(self, measures: Sequence[BankSetting], out: Commands, first_ratio: int) -> None:
        for measure in measures:
            for k, name in enumerate(measure.capacitors):
                self._write_bank(self._by_name[name], measure.in_service, measure.controls[k : k + 1], out)
            if measure.controls:
                out.banks[measure.bus] = measure.capacitors

    def _write_bank(self, bank: Bank, in_service: bool, given: Sequence[LocalControl], out: Commands) -> None:
        """A CapControl takes its bank's state as it is edited, and puts that back as it is disabled."""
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
    """At the bus's nominal voltage, which need not be the bank's own."""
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
