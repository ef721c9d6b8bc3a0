"""Turn whichever quantities a meter gives into kW and kvar."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import StudyError
from harness.model.time.readings import NAMES, Quantity, Readings, phase_angle

# Voltage and unbalance explain a tenth or so between power and current; a wrong ratio, unit or kV explains far more.
_DISAGREEMENT = 0.2
_DISAGREEING_SHARE = 0.05  # of the steps; fewer are stray readings, which cleaning deals with
_LOWEST_PF = 0.7  # that a loaded feeder is likely to have, where the file does not say
_SHARING: tuple[Quantity, ...] = ("amps", "kva", "kw")  # the kW come last, as PV can bring their sum to zero


@dataclass(frozen=True)
class MeteredPower:
    """The power through a meter at each step. It is NaN wherever a reading that it needs is NaN."""

    kw: Array  # [step]
    kvar: Array  # [step], positive where it lags
    kw_by_phase: Array | None  # [step, 3], if the file tells the phases apart
    kvar_by_phase: Array | None
    kw_metered: bool  # the kW rest on no assumed voltage or power factor
    kvar_metered: bool
    notes: tuple[str, ...]  # what was assumed
    warnings: tuple[str, ...]


def metered_power(readings: Readings, kv: float, power_factor: float) -> MeteredPower:
    """Return the kW and kvar of the readings.

    Args:
        readings: The readings, which should be cleaned first.
        kv: The line-to-line voltage at the meter, which turns amps into kVA.
        power_factor: A first guess, if the readings give none; it is negative where it leads.
    """
    series = readings.series
    if not (kv > 0 and 0 < abs(power_factor) <= 1):
        raise StudyError(f"{readings.source}: {kv:g} kV and a power factor of {power_factor:g} cannot be a meter's.")
    if not series.keys() & {"kw", "kva", "amps"}:
        raise StudyError(f"{readings.source}: the readings have no kW, kVA or amps.")
    phased = [quantity for quantity in _SHARING if quantity in series and series[quantity].ndim == 2]
    shares = _shares(series[phased[0]]) if phased else np.full((1, 3), 1 / 3)
    by_phase = {quantity: _by_phase(quantity, values, shares) for quantity, values in series.items()}
    from_amps = by_phase["amps"] * kv / np.sqrt(3) if "amps" in series else None
    kw, kvar, notes = _resolve(by_phase, by_phase.get("kva", from_amps), power_factor)

    totals = [NAMES[quantity] for quantity in ("kw", "kvar") if quantity in series and series[quantity].ndim == 1]
    if phased and totals:
        notes.append(f"The total {' and '.join(totals)} are shared among the phases as the {NAMES[phased[0]]} are.")
    has_angle = bool(series.keys() & {"kvar", "pf"})
    kw_metered = "kw" in series or ("kva" in series and has_angle)
    return MeteredPower(
        kw=kw.sum(axis=1),
        kvar=kvar.sum(axis=1),
        kw_by_phase=kw if phased else None,
        kvar_by_phase=kvar if phased or ("kvar" in series and series["kvar"].ndim == 2) else None,
        kw_metered=kw_metered,
        kvar_metered="kvar" in series or (kw_metered and bool(series.keys() & {"pf", "kva"})),
        notes=tuple(notes),
        warnings=_disagreements(readings, kw, kvar if has_angle else None, from_amps, kv),
    )


def _shares(values: Array) -> Array:
    """Return each phase's share of the whole; they are equal where nothing flows."""
    sizes = np.abs(values)
    total = sizes.sum(axis=1, keepdims=True)
    return np.divide(sizes, total, out=np.full(sizes.shape, 1 / 3), where=total > 0)


def _by_phase(quantity: Quantity, values: Array, shares: Array) -> Array:
    if values.ndim == 2:
        return values
    return values[:, None] * (np.ones((1, 3)) if quantity in ("pf", "amps") else shares)


def _resolve(series: Mapping[Quantity, Array], kva: Array | None, assumed_pf: float) -> tuple[Array, Array, list[str]]:
    """Solve the power triangle from the best two of its parts. Return the kW, the kvar and what was assumed."""
    kw, kvar = series.get("kw"), series.get("kvar")
    if kw is not None and kvar is not None:
        return kw, kvar, []
    if kw is not None and "kva" in series and "pf" not in series:
        return kw, _other_side(series["kva"], kw), ["The kvar come from the kW and kVA, and are taken to lag."]
    angle = phase_angle(series.get("pf", np.array(assumed_pf)))
    if kw is not None:
        # Amps are no help here: at a power factor of 0.98, a voltage 2 % off nominal would take away all the kvar.
        return kw, np.abs(kw) * np.tan(angle), []
    assert kva is not None
    forward = ["The file gives no kW, so the power is taken never to flow back through the meter."]
    if kvar is not None:
        return _other_side(kva, kvar), kvar, forward
    return kva * np.cos(angle), kva * np.sin(angle), forward


def _other_side(kva: Array, side: Array) -> Array:
    return np.sqrt(np.maximum(kva**2 - side**2, 0))


def _disagreements(
    readings: Readings, kw: Array, kvar: Array | None, from_amps: Array | None, kv: float
) -> tuple[str, ...]:
    """Warn where the power and the amps, or the kW and the kVA, cannot both be right."""
    series, warnings = readings.series, []
    power = np.abs(kw if kvar is None else np.hypot(kw, kvar)).sum(axis=1)
    checks = []
    if "kw" in series and "kva" in series:
        checks.append(("kVA", series["kva"].reshape(len(kw), -1).sum(axis=1), "the columns and their units"))
    if from_amps is not None and series.keys() & {"kw", "kva"}:
        checks.append((f"amps at {kv:g} kV", from_amps.sum(axis=1), "the units, the CT ratio and the meter's place"))
    for name, kva, advice in checks:
        known = np.isfinite(power + kva)
        if not known.any():
            continue
        # At light load, rounding and kvar swamp the comparison.
        steps = np.flatnonzero(known & (power > 0) & (power >= np.median(power[known])))
        ratio = kva[steps] / power[steps]
        highest = (1 + _DISAGREEMENT) / (_LOWEST_PF if kvar is None else 1)
        apart = (ratio < 1 - _DISAGREEMENT) | (ratio > highest)
        if apart.sum() > _DISAGREEING_SHARE * len(steps):
            warnings.append(
                f"{readings.source}: the {name} come to {np.median(ratio[apart]):.3g} times the metered power, first "
                f"at {readings.place(steps[apart][0])}. The power is used; check {advice}."
            )
    return tuple(warnings)
