"""A new shunt capacitor bank is fixed, or switched in stages."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from harness.measures.capacitors.stages import Stage, design_stages
from harness.measures.shared.bank_sensors import control_sensors, line_sensor
from harness.measures.shared.local_controls import LocalControl, feeding_line
from harness.measures.shared.site_rules import allowed_buses, chosen_sites, fewest_phases, slot_count
from harness.measures.shared.tables import by_site
from harness.measures.shared.wording import on_phases, with_phase_tag
from harness.model.arrays import Array
from harness.model.errors import StudyError, suggestion
from harness.model.feeder.network import SQRT3, Network
from harness.model.plans.candidates import Candidates, Controls, Genes, NativeEdits, Sense
from harness.model.plans.commands import Alteration, Commands, quoted, terminal
from harness.model.plans.context import Context
from harness.model.plans.edits import Edit, Edits, EditSites, ShuntSite
from harness.model.plans.measure import Mark, Measure, Outage, Sensor, Site, Terminal, Work
from harness.model.power_flow.engine import Solved
from harness.model.text import counted

MOST = 4  # in a study that gives no counts; a further site seldom repays its installation
_NO_KVAR = 1e-9  # what round-off leaves of a bank whose kvar are all in stages
_OUTAGE = Outage("the capacitor bank is connected live, through its own fused cutouts")


@dataclass(frozen=True)
class Capacitor(Measure):
    """Install a capacitor bank.

    Args:
        bus: The bus's name.
        kvar: In all, at the bus's nominal voltage.
        kvar_by_level: In service at each load level, where the bank is switched.
        stages: Its switched parts, each with the settings of its control.
        control: Switches it as a whole, from a sensor at its own bus.
        step_pu: The most that switching it moves any voltage, where that has been measured.
        phases: Its phases once any phase move has been made, such as "AC". A study fills this in.
    """

    kind: ClassVar[str] = "capacitors"
    noun: ClassVar[str] = "new capacitor bank"

    bus: str
    kvar: float
    kvar_by_level: tuple[float, ...] | None = None
    stages: tuple[Stage, ...] = ()
    control: LocalControl | None = field(default=None, kw_only=True)
    step_pu: float | None = field(default=None, kw_only=True)
    phases: str | None = field(default=None, kw_only=True, compare=False)

    def _switching(self) -> str:
        return "switched" if self.stages or self.control else "fixed"

    def sentence(self) -> str:
        bank = f"{self._switching()} {self.kvar:,g} kvar capacitor bank"
        return " ".join([f"Install a {bank} at bus '{self.bus}'{on_phases(self.phases)}.", *self._settings()])

    def _settings(self) -> list[str]:
        sentences = []
        if self.stages and _fixed_kvar(self) > _NO_KVAR:
            sentences.append(f"Of this, {_fixed_kvar(self):,g} kvar is always on.")
        for stage in self.stages:
            unit = "kvar" if stage.mode == "kvar" else "A"
            sentences.append(
                f"A stage of {stage.kvar:,g} kvar goes on above {stage.on:,.1f} {unit} in {stage.element}, and off "
                f"below {stage.off:,.1f} {unit}, after {stage.delay_s:.3g} s."
            )
        if self.control:
            sentences.append(f"It goes {self.control.words()}.")
        if any(stage.off < 0 for stage in self.stages):
            sentences.append("Negative kvar flow towards the source.")
        if self.step_pu is not None:
            sentences.append(f"Its voltage step is {100 * self.step_pu:.1f} %.")
        return sentences

    def summary(self) -> str:
        text = f"bus {self.bus}: {self.kvar:g} kvar"
        return with_phase_tag(f"{text} switched" if self.stages or self.control else text, self.phases)

    def identity(self) -> str:
        text = f"bus {self.bus} {list(self.kvar_by_level) if self.kvar_by_level else float(self.kvar)} kvar"
        return f"{text} at {self.control.summary()}" if self.control else text

    def terminals(self, network: Network) -> tuple[Terminal, ...]:
        bus = network.bus_index[self.bus]
        return (Terminal(bus, network.buses[bus].live, bus),)

    def work(self, network: Network) -> Work:
        index = network.bus_index[self.bus]
        bus = network.buses[index]
        units, unit_v, delta = len(bus.judged), bus.judged[0][2], not (bus.grounded or bus.neutral)
        size = (
            f"{self.kvar:,g} kvar{on_phases(self.phases)}: {counted(units, 'unit')} of {self.kvar / units:,.4g} kvar "
            f"at {unit_v / 1e3:.3g} kV, {'phase to phase' if delta else 'phase to neutral'}"
        )
        settings = [*([] if self.stages or self.control else ["Always on."]), *self._settings()]
        sensors = [line_sensor(network, stage.mode, stage.element, stage.terminal) for stage in self.stages]
        if self.control:
            sensors.append(control_sensors(network, self.control, self.bus, unit_v, delta))
        return Work(
            f"Install a {self._switching()} capacitor bank",
            f"bus {self.bus}",
            size,
            " ".join(settings),
            sites=(Site(index),),
            sensor=" ".join(dict.fromkeys(sensors)),
            outage=_OUTAGE,
        )

    def mark(self, network: Network) -> Mark:
        return Mark("C", "o", f"{self.kvar:g} kvar, bus {self.bus}", (network.bus_index[self.bus],))


def _fixed_kvar(bank: Capacitor) -> float:
    return bank.kvar - sum(stage.kvar for stage in bank.stages)


class CapacitorCandidates(Candidates, NativeEdits, Controls):
    """The settings are the number of banks in service at each level, heaviest first; just one if none is switched."""

    def __init__(self, context: Context, sites: Sequence[ShuntSite] | None = None) -> None:
        study, rules, self._network = context.study, context.study.capacitors, context.network
        sites = find_sites(context) if sites is None else sites
        rule = "a three-phase, energised bus on the primary level, beyond the substation"
        slots = slot_count(context, rules.count, MOST, len(sites), "capacitor", rule)
        self._sites = tuple(sites) if slots else ()
        self._by_bus = {site.name: site for site in self._sites}
        # This is the kvar of one bank, by site. A lateral's bank has a third of the kvar for each unit.
        self._kvar = by_site([len(site.pairs) / 3 * rules.bank_kvar for site in self._sites])
        self._sizes_kvar, self._prices = np.array(sorted((c.kvar, c.price) for c in study.cost.capacitors)).T
        self._costs = study.cost

        levels = len(context.schedule_entries)
        switched = rules.switched and any(context.schedule_entries)
        self._setting_at_level = list(context.schedule_entries) if switched else [0] * levels
        buses = tuple(site.bus for site in self._sites)
        self.genes = Genes(slots, buses, low=0, high=rules.max_banks, width=levels if switched else 1, schedule=True)
        self.edit_sites = EditSites(shunts=self._sites, needs=frozenset({Edit.SHUNT}))
        self._name_prices(self._kvar.max() * rules.max_banks, switched)

    def _name_prices(self, most_kvar: float, switched: bool) -> None:
        larger = ("capacitors.larger",) if most_kvar > self._sizes_kvar[-1] else ()
        self.priced_items = ("capacitors", *larger, "capacitor_installation", *(("switching",) if switched else ()))
        self.illustrative = self._costs.illustrative(self.priced_items)

    def edits(self, sites: Array, settings: Array, level: int) -> Edits:
        kvar = settings[:, :, self._setting_at_level[level]] * self._kvar[sites]
        return Edits.of(len(sites), shunt_site=sites, kvar=kvar)

    def measures(self, slot: int, site: int, settings: Array, level: int | None) -> list[Capacitor]:
        bus, by_level = self._sites[site].name, (settings[self._setting_at_level] * self._kvar[site]).tolist()
        if level is not None:
            return [Capacitor(bus, by_level[level])] if by_level[level] > 0 else []
        return [Capacitor(bus, max(by_level), tuple(by_level) if len(set(by_level)) > 1 else None)]

    def _price(self, kvar: Array) -> Array:
        """Between catalogue sizes the price is interpolated; above the largest it is proportional."""
        price = np.interp(kvar, self._sizes_kvar, self._prices) * np.maximum(kvar / self._sizes_kvar[-1], 1.0)
        return price + self._costs.capacitor_installation

    def price(self, kvar: Array | float, switches: Array | int) -> Any:
        """Return the installed cost of a bank that has so many switched parts."""
        return self._price(np.asarray(kvar)) + self._costs.switching * switches

    def capital(self, sites: Array, settings: Array, amps: Array) -> Array:
        kvar = settings[:, :, 0] * self._kvar[sites]
        stages = (np.diff(settings, axis=2) != 0).sum(axis=2)
        return np.where(kvar > 0, self.price(kvar, stages), 0.0)

    def least_capital(self) -> float:
        return float(self._price(self._kvar[:-1].min()))

    def with_controls(self, measures: Sequence[Capacitor], sense: Sense) -> list[Capacitor]:
        def sense_kvar(variants: Array, sensors: Sequence[Sensor], level: int) -> Array:
            fixed_banks = [
                [Capacitor(bank.bus, kvar) for bank, kvar in zip(measures, variant, strict=True) if kvar > 0]
                for variant in variants.tolist()
            ]
            return sense(fixed_banks, sensors, level)

        schedules = [bank.kvar_by_level or (bank.kvar,) * len(self._setting_at_level) for bank in measures]
        buses = [self._by_bus[bank.bus].bus for bank in measures]
        by_bank = design_stages(self._network, buses, np.array(schedules), sense_kvar)
        return [replace(bank, stages=stages) for bank, stages in zip(measures, by_bank, strict=True)]

    def _name(self, slot: int, bank: Capacitor) -> str:
        """Banks that are connected differently have different names, since trials edit one into the next."""
        site = self._by_bus[bank.bus]
        pairs, name = site.pairs, f"{self._network.new_prefix}cap{slot + 1}"
        if len(pairs) != 3:
            name += f"_{len(pairs)}ph"
        if site.delta:
            return f"{name}_delta"
        return f"{name}_neutral" if pairs[0][1] else name

    def as_solved(
        self, measures: Sequence[Capacitor], levels: Sequence[Solved], first_ratio: int, steps_pu: Mapping[str, float]
    ) -> list[Capacitor]:
        def in_service(slot: int, bank: Capacitor, level: Solved) -> float:
            name = self._name(slot, bank)
            off = [stage for k, stage in enumerate(bank.stages, 1) if not level.bank_steps[f"{name}_stage{k}"]]
            return bank.kvar - sum(stage.kvar for stage in off)

        return [
            replace(bank, kvar_by_level=tuple(in_service(slot, bank, level) for level in levels))
            if bank.stages
            else replace(bank, step_pu=steps_pu.get(bank.bus))
            for slot, bank in enumerate(measures)
        ]

    def by_level(self, measures: Sequence[Capacitor], levels: Sequence[Solved], first_ratio: int) -> list[list[str]]:
        return [[f"kvar at bus {c.bus}", *(f"{v:,g}" for v in c.kvar_by_level)] for c in measures if c.kvar_by_level]

    def departures(
        self, wanted: Sequence[Capacitor], reached: Sequence[Capacitor], level_names: Sequence[str]
    ) -> list[str]:
        return [
            f"At level '{level}' the control at bus '{bank.bus}' leaves {kvar:g} kvar in service, not the "
            f"{planned_kvar:g} searched for. The figures are for what it really does."
            for planned, bank in zip(wanted, reached, strict=True)
            if planned.kvar_by_level and bank.kvar_by_level
            for level, planned_kvar, kvar in zip(level_names, planned.kvar_by_level, bank.kvar_by_level, strict=True)
            if not math.isclose(planned_kvar, kvar, abs_tol=1e-6)
        ]

    def checked(self, measures: Sequence[Capacitor]) -> list[Capacitor]:
        banks = [replace(bank, bus=str(bank.bus).lower()) for bank in measures]
        for bank in banks:
            if not 0 < bank.kvar < math.inf:
                raise StudyError(f"The capacitor at bus '{bank.bus}' needs more than 0 kvar, not {bank.kvar}.")
            if bank.control and bank.stages:
                raise StudyError(f"The capacitor at bus '{bank.bus}' can have stages or a control, but not both.")
            if bank.bus not in self._by_bus:
                raise StudyError(f"Bus '{bank.bus}' cannot take a capacitor.{suggestion(bank.bus, self._by_bus)}")
        return banks

    def write(self, measures: Sequence[Capacitor], out: Commands, first_ratio: int) -> None:
        for slot, bank in enumerate(measures):
            site, name = self._by_bus[bank.bus], self._name(slot, bank)
            phases, conn = len(site.pairs), "delta" if site.delta else "wye"
            kv = site.unit_v / 1e3 * (SQRT3 if conn == "wye" and phases > 1 else 1.0)
            connection = f"phases={phases} conn={conn} bus1={terminal(site.name, site.nodes)} kv={kv:.12g}"
            if not site.delta and (neutral := site.pairs[0][1]):
                connection += f" bus2={terminal(site.name, (neutral,) * phases)}"
            if bank.control:
                name = f"{name}_switched"
                control = f"capacitor={name} {bank.control.properties(name, site)}"
                out.elements.append((f"capacitor.{name}", f"{connection} kvar={bank.kvar:.12g} states=[0]"))
                out.elements.append((f"capcontrol.{name}", control))
                # With its switch closed and no step in service, OpenDSS would carry out an outdated action.
                opening = (f"open capacitor.{name} term=1",)
                out.alterations.append(Alteration(opening, (), "New switched banks start off"))
                out.switched_shunts[slot], out.controlled = name, True
            elif _fixed_kvar(bank) > _NO_KVAR:
                out.elements.append((f"capacitor.{name}", f"{connection} kvar={_fixed_kvar(bank):.12g}"))
            if not bank.stages:
                out.banks[bank.bus] = (name,)
            for k, stage in enumerate(bank.stages, 1):
                unit = f"{name}_stage{k}"
                size = f"kvar={stage.kvar:.12g} states=[{int(stage.starts_on)}]"
                control = (
                    f"capacitor={unit} element={quoted(stage.element)} terminal={stage.terminal} type={stage.mode}"
                    f" ctratio=1 ctphase=avg onsetting={stage.on:.9g} offsetting={stage.off:.9g}"
                    f" delay={stage.delay_s:.9g} delayoff={stage.delay_s:.9g}"
                )
                out.elements += [(f"capacitor.{unit}", f"{connection} {size}"), (f"capcontrol.{unit}", control)]
                out.controlled = True


def find_sites(context: Context) -> list[ShuntSite]:
    """Return the buses that can take a capacitor bank, in the tree's order."""
    network, tree = context.network, context.network.tree
    allowed, sites = allowed_buses(context, "capacitors"), []
    # The substation ends where the first line of an allowed voltage level begins.
    fed_by_line = np.array([b.kind == "line" and not b.switch for b in network.branches] + [False])[tree.via]
    beyond_substation = tree.accumulate((fed_by_line & allowed).astype(int)) > 0
    for i in tree.order[(allowed & beyond_substation)[tree.order]].tolist():
        bus = network.buses[i]
        if bus.high_leg or len(bus.live) < fewest_phases(context, "capacitors", i):
            continue
        # Its units go where the customers are: to neutral or to ground, or else between phases.
        pairs = [(a, b) for a, b, _ in bus.judged]
        feeding = feeding_line(network, i, len(pairs))
        sites.append(ShuntSite(bus.name, i, bus.live, tuple(pairs), bus.judged[0][2], feeding))
    return chosen_sites(sites, network.bus_index, context.study, "capacitors", "bus", "in the substation")
