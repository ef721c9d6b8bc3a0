"""Turn one channel's cells into kW, kvar, kVA, amps or a signed power factor."""

import numpy as np
import pandas as pd

from harness.model.arrays import Array
from harness.model.errors import StudyError
from harness.model.time.readings import HOUR_S, NAMES, Quantity
from harness.study.meter.channels import Channel
from harness.study.meter.names import UNITS, Unit
from harness.study.meter.numbers import Cells, read_numbers
from harness.study.meter.options import MeterOptions
from harness.study.meter.quality import flagged, is_bad_word
from harness.study.meter.table import Table
from harness.study.meter.time_axis import Timing

_PLACEHOLDERS = (999, 9999, 99_999, 999_999, 999.9, 9999.9, 32_767, 32_768, 65_535)  # for "no reading", of either sign
_PLACEHOLDER_RATIO = 1.5  # to every other reading, beyond which such a number is no reading that happens to match
_REGISTER_SHARE = 0.98  # of a register's readings are no less than the last; of an interval's energy, about half
_LEADING = ("lead", "leading", "ld", "cap", "capacitive", "c")
_LAGGING = ("lag", "lagging", "lg", "ind", "inductive", "i", "l")


def channel_values(
    table: Table, channel: Channel, quantity: Quantity, timing: Timing, decimal: str, options: MeterOptions
) -> tuple[Array, list[str]]:
    """Return the channel's readings in order of time, with NaN for the bad ones; and notes."""
    cells = Cells(f"'{channel.label}'", table.columns[channel.column][timing.rows], timing.lines)
    values, beside = read_numbers(table.path, cells, decimal)
    notes = []
    garbled = [k for k in np.flatnonzero(np.isnan(values)) if any(map(str.isdigit, cells.text[k]))]
    if garbled:
        notes.append(
            f"Cells of {cells.label} that are not plain numbers count as missing, such as "
            f"'{cells.text[garbled[0]][:40]}' on line {cells.lines[garbled[0]]}."
        )
    values[np.isin(beside, [word for word in pd.unique(beside) if is_bad_word(word)])] = np.nan
    for column in channel.quality:
        bad, said = flagged(f"'{table.label(column)}'", table.columns[column][timing.rows], options.good_quality)
        values[bad], notes = np.nan, notes + said
    placeholder = np.isin(np.abs(values), _PLACEHOLDERS)
    placeholder &= np.abs(values) > _PLACEHOLDER_RATIO * np.nanmax(np.abs(values[~placeholder]), initial=0)
    if placeholder.any():
        notes.append(f"In {cells.label}, {values[placeholder][0]:g} is taken to mean that there is no reading.")
        values[placeholder] = np.nan
    if quantity == "pf":
        values, said = _power_factors(table, cells, values, beside, options)
        return values, notes + said

    unit, said = _unit(table, channel, quantity, beside, options)
    if quantity == "kvar":
        values = np.where(np.isin(beside, _LEADING), -np.abs(values), values)
    if unit.energy:
        values, note = _mean_power(table, cells, values, timing)
        said.append(f"{cells.label} is in {unit.name}, and {note}.")
    multiplier = options.multiplier if quantity in ("kw", "kvar") else abs(options.multiplier)
    return (values if quantity in ("kw", "kvar") else np.abs(values)) * unit.factor * multiplier, notes + said


def _unit(
    table: Table, channel: Channel, quantity: Quantity, beside: Array, options: MeterOptions
) -> tuple[Unit, list[str]]:
    """Return the unit from the key, or else from the cells or the name."""
    key, fitting = f"metered.{quantity}_unit", {name: u for name, u in UNITS.items() if u.quantity == quantity}
    choices = ", ".join(unit.name for unit in fitting.values())
    if asked := getattr(options, f"{quantity}_unit"):
        if asked.lower() not in fitting:
            raise StudyError(f"{table.path}: {key} is '{asked}', and must be one of {choices}.")
        return fitting[asked.lower()], []
    units = {fitting[word] for word in pd.unique(beside) if word in fitting}
    units |= {channel.meaning.unit} if channel.meaning.unit else set()
    if len(units) > 1 or any(unit.quantity != quantity for unit in units):
        said = " and ".join(sorted(unit.name for unit in units))
        raise StudyError(
            f"{table.path}: '{channel.label}' is in {said}, and is to be the {NAMES[quantity]}. Check "
            f"metered.{quantity}, or set {key}."
        )
    if units:
        return units.pop(), []
    if getattr(options, quantity) is None:
        raise StudyError(f"{table.path}: '{channel.label}' has no unit. Set {key} to one of {choices}.")
    unit = UNITS["a" if quantity == "amps" else quantity]
    return unit, [f"'{channel.label}' has no unit, and is taken to be in {unit.name}; {key} says otherwise."]


def _mean_power(table: Table, cells: Cells, energy: Array, timing: Timing) -> tuple[Array, str]:
    """Return the mean power of each interval, from its energy or from a register that counts up; and which it was."""
    rises = np.diff(energy[np.isfinite(energy)])
    if len(rises) > 10 and np.mean(rises >= 0) >= _REGISTER_SHARE and np.mean(rises > 0) > 0.25:
        rise, hours = np.diff(energy, prepend=np.nan), np.diff(timing.elapsed, prepend=np.nan) / HOUR_S
        power = np.divide(rise, hours, out=np.full(len(rise), np.nan), where=(rise >= 0) & (hours > 0))
        return power, "is taken as a register: each reading less the last gives the power up to its time"
    if not timing.regular:
        raise StudyError(
            f"{table.path}: {cells.label} is the energy of each interval, but the timestamps are unevenly spaced, so "
            "the intervals' lengths are unknown. Export the power, or the energy at one step."
        )
    return energy * HOUR_S / timing.step, f"is taken as the energy of each {timing.step / 60:g} minutes"


def _power_factors(
    table: Table, cells: Cells, values: Array, beside: Array, options: MeterOptions
) -> tuple[Array, list[str]]:
    """Return power factors from 0 to 1, negative where they lead."""
    notes, sizes = [], np.abs(values)
    if np.mean(sizes > 1.5) > np.mean((sizes > 0) & (sizes <= 1.5)):
        sizes = sizes / 100
        notes.append(f"{cells.label} is taken to be in per cent.")
    sizes[sizes > 1.005] = np.nan  # rounding may pass unity by a little; anything more is no power factor
    negative = values < 0
    if options.negative_pf is None and negative.any():
        if negative.sum() > (values > 0).sum():  # as they would be from a meter that gives lagging ones that sign
            row = negative.argmax()
            raise StudyError(
                f"{table.path}, line {cells.lines[row]}: most power factors are negative, as '{cells.text[row]}' is, "
                'and meters differ on what that means. Set metered.negative_pf to "leading" or "lagging".'
            )
        notes.append("A negative power factor is taken to lead; metered.negative_pf says otherwise.")
    leading = negative != (options.negative_pf == "lagging")
    leading = (leading | np.isin(beside, _LEADING)) & ~np.isin(beside, _LAGGING)
    return np.where(leading, -1, 1) * np.minimum(sizes, 1), notes
