"""Turn a meter's cleaned readings into what the power flow must give there, at each step of the year."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import StudyError
from harness.model.feeder.network import SQRT3
from harness.model.time.allocation import KVA, VOLTS
from harness.model.time.cleaning import Cleaning
from harness.model.time.metered_power import MeteredPower, metered_power
from harness.model.time.readings import Readings, TimeAxis

_LIVE_SHARE = 0.3  # of the nominal voltage; a phase with less is not there


@dataclass(frozen=True)
class Target:
    cleaning: Cleaning
    power: MeteredPower  # on the meter's own time axis
    raw_kva: Array  # likewise, in total and before cleaning
    kva: Array  # [step of the year, phase] kW + j kvar; a total is shared equally
    by_phase: bool
    nominal_volts: float  # to ground, where the readings are amps with no power beside them; otherwise 0

    @property
    def has_angle(self) -> bool:
        """Tell whether the readings fix the kvar too. If not, the loads keep the model's power factors."""
        return bool(self.power.kvar_metered or "pf" in self.cleaning.cleaned.series)

    @property
    def matched(self) -> str:
        size = "amps" if self.nominal_volts else "kW" if self.power.kw_metered else "kVA"
        return size + (" and power factor" if size != "kW" else " and kvar") * self.has_angle

    @property
    def notes(self) -> tuple[str, ...]:
        """Return what was assumed."""
        own = ("The file gives no kvar or power factor, so the loads keep their own power factors.",)
        return self.power.notes + (() if self.has_angle else own)

    def wanted(self, gauged: Array) -> Array:
        """Return [step, phase] the power that the readings stand for, given what a gauge reads of the solution."""
        kva, solved = self.kva, gauged[:, KVA]
        if self.nominal_volts:
            pu = np.abs(gauged[:, VOLTS]) / self.nominal_volts
            kva = kva * np.where(pu > _LIVE_SHARE, pu, 0.0)
        if not self.by_phase:
            kva, solved = (np.repeat(part.mean(axis=1, keepdims=True), 3, axis=1) for part in (kva, solved))
        if self.has_angle:
            return kva
        if self.power.kw_metered:
            return kva.real + 1j * solved.imag
        # Only the size is known. It takes the solution's own angle, but never flows back.
        return np.abs(kva) * np.exp(1j * np.arctan2(solved.imag, np.abs(solved.real)))


def tells_phases_or_only_amps(readings: Readings) -> bool:
    """Such readings mean nothing at the far side of a substation transformer."""
    return not readings.series.keys() & {"kw", "kva"} or any(values.ndim == 2 for values in readings.series.values())


def target_of(cleaning: Cleaning, axis: TimeAxis, kv: float, power_factor: float) -> Target:
    """`kv` turns amps into kVA, and `power_factor` is that of the loads that the meter feeds."""
    readings, series = cleaning.cleaned, cleaning.cleaned.series
    power = metered_power(readings, kv, power_factor)
    kva = np.repeat((power.kw + 1j * power.kvar)[:, None] / 3, 3, axis=1)
    if power.kw_by_phase is not None and power.kvar_by_phase is not None:
        kva = power.kw_by_phase + 1j * power.kvar_by_phase
    used = {quantity: cleaning.raw.series[quantity] for quantity in series}
    raw = metered_power(Readings(readings.source, readings.axis, used, readings.lines), kv, power_factor)
    raw_kva = raw.kw.astype(complex)
    raw_kva.imag = raw.kvar  # a sum would let missing kvar spoil the kW
    nominal_volts = 0.0 if series.keys() & {"kw", "kva"} else 1e3 * kv / SQRT3
    return Target(cleaning, power, raw_kva, _on_axis(readings, kva, axis), power.kw_by_phase is not None, nominal_volts)


def _on_axis(readings: Readings, values: Array, axis: TimeAxis) -> Array:
    """Return the mean of the [step, phase] values over each step of another axis, which they must cover."""
    own = readings.axis
    if own == axis:
        return values
    theirs, ours = (_edges_h(one, axis.began) for one in (axis, own))
    slack_h = max(axis.step_hours, own.step_hours, 1.0)  # a change of the clock may not show in a short file
    if ours[0] > theirs[0] + slack_h or ours[-1] < theirs[-1] - slack_h:
        raise StudyError(
            f"{readings.source}: its readings run from {own.span}, and do not cover those of the first meter, which "
            f"run from {axis.span}. Cut that file to the same period."
        )
    ours, values = np.concatenate([[ours[0] - slack_h], ours, [ours[-1] + slack_h]]), values[[0, *range(own.count), -1]]
    running = np.vstack([np.zeros((1, 3)), np.cumsum(values * np.diff(ours)[:, None], axis=0)])
    return np.column_stack([np.diff(np.interp(theirs, ours, one)) for one in running.T]) / axis.step_hours


def _edges_h(axis: TimeAxis, origin: datetime) -> Array:
    return (axis.began - origin).total_seconds() / 3600 + axis.step_hours * np.arange(axis.count + 1)
