"""Warn of what was done to the readings, and of an allocation that is unlikely to be right."""

from collections.abc import Iterator

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.text import counted
from harness.model.time.cleaning import Cleaning
from harness.model.time.readings import TimeAxis
from harness.model.time.year import HOURS_PER_YEAR
from harness.planning.allocation.zones import Zone

_REPAIRS_NAMED = 12  # more would bury the other warnings; the page lists them all
_FEW_STEPS = 0.01  # of all; so many may be lost in a meter's rounding, or fall where a bank is about to switch
_FAR = 0.02  # of the meter's peak, which is more than a meter is likely to be out by
# Transformers carry from a tenth to twice their connected kVA at the peak. Beyond that, a unit or a ratio is wrong.
_LEAST_SCALE, _MOST_SCALE = 0.1, 2.0
_MOST_LAGGING, _MOST_LEADING = 0.7, 0.98  # power factors that a feeder's customers are likely to have at its peak
_NEARLY_A_YEAR = 0.9


def repairs_made(cleaning: Cleaning) -> Iterator[str]:
    if repairs := cleaning.repairs:
        listed = "; ".join(f"a {repair.kind} {repair.when}" for repair in repairs[:_REPAIRS_NAMED])
        more = f"; and {len(repairs) - _REPAIRS_NAMED:,} more, which the page lists" * (len(repairs) > _REPAIRS_NAMED)
        count = len({step for repair in repairs for step in repair.steps})
        bad = f"{counted(count, 'bad reading')} of {cleaning.raw.axis.count:,}"
        yield f"{cleaning.raw.source}: {bad} had to be bridged: {listed}{more}."
    yield from cleaning.warnings


def doubts_of_the_year(network: Network, axis: TimeAxis) -> Iterator[str]:
    if axis.count * axis.step_hours < _NEARLY_A_YEAR * HOURS_PER_YEAR:
        yield (
            f"The readings run only from {axis.span}, and may miss the year's heaviest and lightest loads. Hours are "
            "counted over that period, and the cost of losses is scaled from it to a year."
        )
    solar = any(unit.name.startswith("pvsystem.") for unit in network.equipment.generation)
    if solar and not any(use.kind == "pvsystem" for use in network.shape_uses):
        yield (
            "No PV system has a shape, so PV gives its full output at night too, and the allocated load is too high by "
            "that much. Give the PV a shape of the metered year."
        )


def doubts_of_a_zone(zone: Zone, loads: Array, wanted: Array, solved: Array, axis: TimeAxis) -> Iterator[str]:
    """`loads` are [step, group], and the other two [step, phase] at the meter."""
    whose, total = f"The loads behind {zone.place.words}", loads.sum(axis=1)
    peak, model_kw = total[total.real.argmax()], zone.model_kva.real.sum(axis=1).max()
    gaps = np.nan_to_num(np.abs(wanted - solved).sum(axis=1), nan=np.inf) / np.abs(wanted.sum(axis=1)).max()
    if (far := gaps > _FAR).mean() > _FEW_STEPS or far[wanted.real.sum(axis=1).argmax()]:
        worst = "has no solution" if np.isinf(gaps.max()) else f"is {100 * gaps.max():.0f} % of that peak away"
        yield (
            f"At {zone.place.words}, the power flow misses the readings by over {100 * _FAR:g} % of their peak in "
            f"{far.sum():,} of {axis.count:,} steps. At {axis.when(int(gaps.argmax()))} it {worst}."
        )
    if zone.place.gauge is None:
        return
    if not _LEAST_SCALE <= peak.real / model_kw <= _MOST_SCALE:
        yield (
            f"{whose} come to {peak.real:,.0f} kW at their peak, which is {peak.real / model_kw:.2g} times what the "
            "model gives them. Check the readings' units and multiplier, and the meter's place."
        )
    if (negative := (loads.real < -_FEW_STEPS * np.abs(loads.real).max(axis=0)).any(axis=1)).mean() > _FEW_STEPS:
        yield (
            f"{whose} have to give power in {negative.sum():,} steps, first at {axis.when(int(negative.argmax()))}. "
            "The model may lack some generation, or a known load or a further meter may be too high."
        )
    power_factor = peak.real / (abs(peak) or 1.0)
    if zone.target.has_angle and power_factor < (_MOST_LAGGING if peak.imag > 0 else _MOST_LEADING):
        side, cause = ("lagging", "has one in service that is out") if peak.imag > 0 else ("leading", "lacks one")
        yield (
            f"{whose} come to a power factor of {power_factor:.2f} {side} at their peak. Check the sign of the kvar, "
            f"and the capacitor banks: it may be that the model {cause}."
        )
