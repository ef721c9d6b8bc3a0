"""An existing regulator or tap changer can get another set point, band, compensation and reverse mode."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import ClassVar

import numpy as np

from harness.measures.shared.options import OptionCandidates
from harness.measures.shared.site_rules import locked, look_up
from harness.measures.shared.tables import by_site, listed, side_by_side, unit_numbers
from harness.measures.shared.wording import on_phases, pt_words, unit_order, with_phase_tag
from harness.model.arrays import Array
from harness.model.feeder.equipment import COGENERATION, LOCKED_FORWARD, RegulatorControl
from harness.model.feeder.network import Network
from harness.model.plans import edits
from harness.model.plans.commands import Alteration, Commands, quoted
from harness.model.plans.context import Context
from harness.model.plans.edits import PT_VOLTS, Edit, Edits, EditSites
from harness.model.plans.measure import Mark, Measure, Outage, Site, Terminal, Turn, Work, branch_terminal

MOST = 12  # sites in one plan, which bounds the search's work; few feeders have more regulators
_SHIFT_V, _MOST_SHIFTS = 0.5, 16  # of the set point, each way; 8 V makes up for any compensation that is taken out
_NARROW_BAND_V = 1.5  # two taps: any narrower, and it would hunt
# These reach as far as the set point can shift. NaN leaves the setting as it is.
_RISES_V = np.array([np.nan, 0.0, 1.0, 2.0, 3.0, 4.0, 6.0, 8.0])  # of the output, from no load to the year's peak
_DROPS_V = np.array([np.nan, 0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 8.0])  # of the set point in reverse
_REFINEMENT_V = 2.0  # a set point that moves by this much, or differs so from the next phase, is one refinement
_BAND, _RISE, _DROP = 3, 4, 5  # the settings after those of the three units
_OUTAGE = Outage("the settings are entered at the control, with the regulator in service")

Values = tuple[float, float, float, float]  # vreg, band, R and X


@dataclass(frozen=True)
class RegulatorSetting(Measure):
    kind: ClassVar[str] = "regulator_settings"
    noun: ClassVar[str] = "regulator setting change"
    turn: ClassVar[Turn] = Turn.SETTINGS

    controls: tuple[str, ...]  # by full name
    before: tuple[Values, ...]
    after: tuple[Values, ...]
    # Where it is put in cogeneration mode, with its forward band and compensation in reverse too:
    modes_before: tuple[str, ...] = ()
    reverse_before: tuple[Values, ...] = ()  # the forward ones, for a control that is locked forward
    reverse_after: tuple[Values, ...] = ()
    phases: str | None = field(default=None, kw_only=True, compare=False)  # as `Phasing` names them

    def _changes(self) -> list[tuple[str, str, str]]:
        """Return each setting that changes: its name, what it was, and what it becomes with its unit."""

        def of(side: str, before: tuple[Values, ...], after: tuple[Values, ...]) -> list[tuple[str, str, str]]:
            named = zip(("set point", "band", "R", "X"), np.array(before).T, np.array(after).T, strict=False)
            return [(side + name, listed(old), f"{listed(new)} V") for name, old, new in named if (old != new).any()]

        changes = of("", self.before, self.after)
        if set(self.modes_before) - {COGENERATION}:
            changes.append(("reverse mode", listed(self.modes_before, ""), COGENERATION))
        return changes + of("reverse ", self.reverse_before, self.reverse_after)

    def _by_unit(self) -> list[tuple[object, ...]]:
        """Return all that is said of each unit, by which to tell whether the units differ."""
        return list(zip_longest(self.before, self.after, self.reverse_before, self.modes_before))

    def sentence(self) -> str:
        changes = ", ".join(f"{name} from {old} to {new}" for name, old, new in self._changes())
        order = unit_order(self.phases, self._by_unit())
        return f"Change the settings of {', '.join(self.controls)}{on_phases(self.phases)}: {changes}{order}."

    def summary(self) -> str:
        return with_phase_tag(self.identity(), self.phases)

    def identity(self) -> str:
        more = f" and {len(self.controls) - 1} more" if len(self.controls) > 1 else ""
        return f"{self.controls[0]}{more}: " + ", ".join(f"{name} {new}" for name, _, new in self._changes())

    def _units(self, network: Network) -> list[RegulatorControl]:
        by_name = {unit.name: unit for unit in network.equipment.regulators}
        return [look_up(by_name, name, "regulator control") for name in self.controls]

    def terminals(self, network: Network) -> tuple[Terminal, ...]:
        return tuple(branch_terminal(network, network.branches[unit.branch].full_name) for unit in self._units(network))

    def work(self, network: Network) -> Work:
        bus, units = self.mark(network).buses[0], self._units(network)
        settings = ", ".join(f"{name} {new} (today {old})" for name, old, new in self._changes())
        single_phase = all(network.branches[unit.branch].phases == 1 for unit in units)
        order = unit_order(self.phases, self._by_unit()) if single_phase else ""
        if not order and len(set(self._by_unit())) > 1:
            order = f"; where several values are given, they are for {', '.join(self.controls)} in that order"
        alike = " Its other settings in reverse are the same as forward." if self.reverse_after else ""
        return Work(
            "Change a regulator's settings",
            f"{', '.join(self.controls)}, at bus {network.buses[bus].name}",
            settings=f"{settings[:1].upper()}{settings[1:]}{order}.{alike}",
            sites=(Site(bus),),
            equipment=tuple(network.branches[unit.branch].full_name for unit in units),
            sensor=" ".join(dict.fromkeys(_sensor(network, unit) for unit in units)),
            outage=_OUTAGE,
        )

    def mark(self, network: Network) -> Mark:
        bus = next(control.bus for control in network.controls if control.name == self.controls[0])
        return Mark("S", "s", f"new settings, {self.controls[0]}", (bus,))


class RegulatorSettingCandidates(OptionCandidates):
    """The settings are a shift of each unit's set point, whether the band is narrowed, and the compensation.

    Where power flows back through some regulator, a last one puts it in cogeneration mode, with a lower set point.
    """

    limits_only = True

    def __init__(self, context: Context) -> None:
        self._network = context.network
        self._by_name = {control.name: control for control in context.network.equipment.regulators}
        self._sites = _find_sites(context) if RegulatorSetting.kind in context.kinds else []
        self._members, units = unit_numbers(self._sites), [unit for site in self._sites for unit in site]
        self.priced_items = ("visit",)
        self.illustrative = context.study.cost.illustrative(self.priced_items)
        prices = [[context.study.cost.visit] * (2 * _MOST_SHIFTS + 1)] * len(self._sites)
        super().__init__(MOST, [site[0].bus for site in self._sites], prices)
        # An ABSENT unit reads the last row.
        self._present = np.array(
            [*((*forward_settings(u), 0.0, 1e3 * u.reverse.threshold_kw, u.reverse.delay_s) for u in units), (0.0,) * 7]
        )
        self._volt = by_site([_volt(unit) for unit in units])

        reversing = [_reverses(context, site) for site in self._sites]
        tops = np.zeros((len(self._sites), _DROP + any(reversing)), np.int64)
        self._r_per_rise = np.zeros(len(units) + 1)
        for k, site in enumerate(self._sites):
            peak = max(context.statistics.peak_amps[unit.branch] * unit.amps_per_amp for unit in site)
            tops[k, : len(site)] = [_highest_shift(context, unit) for unit in site]
            tops[k, _BAND] = any(unit.band_v > _NARROW_BAND_V * _volt(unit) for unit in site)
            tops[k, _RISE] = any(unit.ldc_r or unit.ldc_x for unit in site)
            tops[k, _DROP:] = (len(_DROPS_V) - 1) * reversing[k]
            if peak > 0 and context.study.rules.line_drop_compensation and all(unit.compensates for unit in site):
                tops[k, _RISE] = len(_RISES_V) - 1
                self._r_per_rise[self._members[k, : len(site)]] = [unit.ct_amps / peak for unit in site]
        shifts = [(shift, band, 0) for shift in (-6, -3, -1, 0, 1, 3, 6) for band in (0, 1)]
        shifts += [(shift, 1, rise) for shift in (-8, -4, 0, 4, 8) for rise in (1, 4)]
        starts: list[tuple[int, ...]] = [(*(_MOST_SHIFTS + shift,) * 3, band, rise) for shift, band, rise in shifts]
        if any(reversing):
            drops = [(*(_MOST_SHIFTS,) * 3, 0, 0, drop) for drop in range(1, len(_DROPS_V), 2)]
            starts = [*((*start, 0) for start in starts), *drops]
        self.genes = replace(self.genes, width=tops.shape[1], tops=tops, starts=tuple(starts), together=(0, 1, 2))
        names = tuple(unit.name for unit in units)
        self.edit_sites = EditSites(tap_controls=names, needs=frozenset({Edit.CONTROL_SETTING}))

    def _values(self, sites: Array, settings: Array) -> Array:
        """Return [..., member, 7] the settings as `Edits` has them."""
        units = self._members[sites]
        values, volt = self._present[units], self._volt[units]
        values[..., edits.TARGET_V] += (settings[..., : units.shape[-1]] - _MOST_SHIFTS) * _SHIFT_V * volt
        narrow = np.minimum(values[..., edits.BAND_V], _NARROW_BAND_V * volt)
        values[..., edits.BAND_V] = np.where(settings[..., _BAND, None], narrow, values[..., edits.BAND_V])
        replaced = settings[..., _RISE, None] > 0
        r = np.round(_RISES_V[settings[..., _RISE, None]] * volt * self._r_per_rise[units], 1)
        values[..., edits.LDC_R] = np.where(replaced, r, values[..., edits.LDC_R])
        values[..., edits.LDC_X] = np.where(replaced, 0.0, values[..., edits.LDC_X])
        if settings.shape[-1] > _DROP:
            reverse_v = values[..., edits.TARGET_V] - _DROPS_V[settings[..., _DROP, None]] * volt
            values[..., edits.REVERSE_V] = np.nan_to_num(reverse_v)
        return values.round(6)

    def lasting(self, site: int, settings: tuple[int, ...]) -> tuple[str, ...]:
        return ()

    def edits(self, sites: Array, settings: Array, level: int) -> Edits:
        units, values = side_by_side(self._members[sites]), side_by_side(self._values(sites, settings))
        return Edits.of(len(sites), tap_control=units, tap_settings=values)

    def measures(self, slot: int, site: int, settings: Array, level: int | None) -> list[RegulatorSetting]:
        units = self._sites[site]
        values = self._values(np.array(site), settings)[: len(units)].tolist()
        after = tuple((v, b, r, x) for v, b, r, x, *_ in values)
        measure = RegulatorSetting(tuple(unit.name for unit in units), tuple(map(forward_settings, units)), after)
        if not values[0][edits.REVERSE_V]:
            return [measure]
        measure = replace(
            measure,
            modes_before=tuple(unit.reverse.mode for unit in units),
            reverse_before=tuple(
                forward_settings(u) if u.reverse.mode == LOCKED_FORWARD else u.reverse.values for u in units
            ),
            reverse_after=tuple((reverse_v, b, r, x) for _, b, r, x, reverse_v, *_ in values),
        )
        return [measure]

    def complexity(self, sites: Array, settings: Array) -> Array:
        present = self._members[sites] >= 0
        shifts = settings[..., : present.shape[-1]]
        apart_v = (np.abs(shifts - shifts[..., :1]) * present).max(axis=2) * _SHIFT_V
        unequal = (apart_v > 0) + apart_v / _REFINEMENT_V
        far = (np.abs(shifts - _MOST_SHIFTS) * present).max(axis=2) * _SHIFT_V / _REFINEMENT_V
        drop = settings[..., _DROP:].sum(axis=2)
        in_reverse = (drop > 0) + np.nan_to_num(_DROPS_V[drop]) / _REFINEMENT_V
        return (far + unequal + settings[..., _BAND] + np.minimum(settings[..., _RISE], 2) + in_reverse).sum(axis=1)

    def write(self, measures: Sequence[RegulatorSetting], out: Commands, first_ratio: int) -> None:
        for measure in measures:
            for name, before, after in zip(measure.controls, measure.before, measure.after, strict=True):
                look_up(self._by_name, name, "regulator control")
                if before != after:
                    reason = "New settings of existing regulators"
                    out.alterations.append(Alteration((_edit(name, after),), (_edit(name, before),), reason))
            for name, values in zip(measure.controls, measure.reverse_after, strict=False):
                self._write_reverse(self._by_name[name], values, out)

    def _write_reverse(self, unit: RegulatorControl, values: Values, out: Commands) -> None:
        """Put a control in cogeneration mode. No edit makes it forget which way it faces, so this has no undo."""
        name, reason = quoted(unit.name), "Cogeneration mode, and its settings for reverse flow"
        settings = "cogen=yes revneutral=no revvreg={:.9g} revband={:.9g} revr={:.9g} revx={:.9g}".format(*values)
        commands = [f"edit {name} {settings} rev_z={unit.reverse.forward_z:.9g}"]
        if unit.reverse.faces_source:
            name_alone = unit.name.partition(".")[2]
            twin = quoted(f"regcontrol.{self._network.new_prefix}{name_alone}")
            limit = f"vlimit={unit.reverse.limit_v:.9g}"  # the one property that `like` leaves out
            commands += [f"new {twin} like={quoted(name_alone)} {limit}", f"edit {name} enabled=no"]
            reason += ". A control that a solve may have turned to face the source stays so, and a copy takes its place"
        out.alterations.append(Alteration(tuple(commands), None, reason))
        out.cogeneration.append(unit.name)


def forward_settings(unit: RegulatorControl) -> Values:
    return unit.target_v, unit.band_v, unit.ldc_r, unit.ldc_x


def _sensor(network: Network, unit: RegulatorControl) -> str:
    """The settings are in the volts of the unit's own PT and for its own CT, so a crew must find these ratios there."""
    place = f"reading bus {unit.remote_bus}" if unit.remote_bus else f"at bus {network.buses[unit.bus].name}"
    pt = pt_words(unit.nominal_v * unit.pt_ratio, unit.nominal_v)
    return f"Its existing PT, {place}. The settings assume {pt} and CT primary {unit.ct_amps:g} A."


def _reverses(context: Context, site: Sequence[RegulatorControl]) -> bool:
    """Tell whether enough power flows back in the base case's year for one of the site's controls to notice."""
    kw = context.statistics.reverse_kw.get(context.network.branches[site[0].branch].name, 0.0)
    return all(unit.reverse.possible for unit in site) and kw > min(unit.reverse.threshold_kw for unit in site)


def _edit(name: str, values: Values) -> str:
    return "edit {} vreg={:.9g} band={:.9g} r={:.9g} x={:.9g}".format(quoted(name), *values)


def _volt(unit: RegulatorControl) -> float:
    """Return one volt on a 120 V base in the volts of the unit's PT. The usual PTs of 110 to 130 V count as 120."""
    return 1.0 if abs(unit.nominal_v / PT_VOLTS - 1) < 0.15 else float(f"{unit.nominal_v / PT_VOLTS:.2g}")


def _highest_shift(context: Context, unit: RegulatorControl) -> int:
    """Return the highest shift of the set point at which the narrow band stays under the upper limit."""
    room_v = (context.high_pu[unit.bus] * unit.nominal_v - unit.target_v) / _volt(unit) - _NARROW_BAND_V / 2
    return _MOST_SHIFTS + int(np.clip(room_v / _SHIFT_V, 0, _MOST_SHIFTS))


def _find_sites(context: Context) -> list[list[RegulatorControl]]:
    network, barred = context.network, locked(context.network, context.study)
    by_bus: dict[int, list[RegulatorControl]] = {}
    for unit in sorted(network.equipment.regulators, key=lambda unit: network.tree.rank[unit.bus]):
        free = network.branches[unit.branch].full_name not in barred
        if free and network.controls_on and network.tree.rank[unit.bus] >= 0:
            by_bus.setdefault(unit.bus, []).append(unit)
    return [units[k : k + 3] for units in by_bus.values() for k in range(0, len(units), 3)]
