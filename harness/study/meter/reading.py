"""Read a meter file from its text to its `Readings`."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import StudyError
from harness.model.time.readings import MAGNITUDES, Quantity, Readings, phase_angle, power_factor_at
from harness.study.meter.channels import Channel, Choice, choose, list_channels
from harness.study.meter.day_rows import unfolded
from harness.study.meter.numbers import Cells, decimal_marks
from harness.study.meter.options import MeterOptions
from harness.study.meter.table import Table, read_table
from harness.study.meter.time_axis import grid_for, lines_on, placed, timings
from harness.study.meter.time_columns import row_stamps, time_columns
from harness.study.meter.values import channel_values

_REVERSED_SHARE = 0.75  # of the kW; PV alone cannot send power back for so much of the time


def read_meter(path: Path, text: str, options: MeterOptions | None = None) -> Readings:
    """Return one meter's readings. Raises StudyError where the file is faulty or could be read in two ways.

    Args:
        path: The file, which is only named in messages.
        text: The file's decoded text.
        options: Whatever the file itself does not settle.
    """
    options = options or MeterOptions()
    _check(path, options)
    table = unfolded(read_table(path, text))
    time = time_columns(table, options)
    stamps = row_stamps(table, time, options)
    choice, choice_notes = choose(table, list_channels(table, time, options), options)
    if "kvar" in choice:  # the power factor then adds nothing, and its sign could only raise doubts
        choice.pop("pf", None)
    # The best measure of the load comes first, and sets the step.
    order = sorted(choice, key=lambda quantity: quantity not in MAGNITUDES)
    chosen = [(quantity, channel) for quantity in order for entry in choice[quantity] for channel in entry]
    channels = [channel for _, channel in chosen]
    timed, clock_notes = timings(path, stamps, table.lines, [channel.rows for channel in channels], options)
    grid = grid_for(path, timed, stamps.at_end, options.step_minutes)
    decimals, decimal_notes = _decimals(table, channels, options)
    notes = [*table.notes, *stamps.notes, *clock_notes, *choice_notes, *decimal_notes]

    on_axis = {}
    for (quantity, channel), timing, decimal in zip(chosen, timed, decimals, strict=True):
        values, value_notes = channel_values(table, channel, quantity, timing, decimal, options)
        values, place_notes = placed(path, grid, timing, phase_angle(values) if quantity == "pf" else values)
        on_axis[channel] = power_factor_at(values) if quantity == "pf" else values
        notes += value_notes + place_notes
    series, series_notes = _series(choice, on_axis)
    readings = Readings(str(path), grid.axis, series, lines_on(grid, timed), tuple(dict.fromkeys(notes + series_notes)))
    return _trimmed(readings)


def _check(path: Path, options: MeterOptions) -> None:
    if options.step_minutes is not None and not 1 / 60 <= options.step_minutes <= 1440:
        raise StudyError(f"{path}: metered.step_minutes must be from a second to a day, not {options.step_minutes:g}.")
    if not options.multiplier or not np.isfinite(options.multiplier):
        raise StudyError(f"{path}: metered.multiplier must be a number other than zero.")


def _decimals(table: Table, channels: list[Channel], options: MeterOptions) -> tuple[list[str], list[str]]:
    if options.decimal:
        return [options.decimal] * len(channels), []
    columns = [Cells(f"'{c.label}'", table.columns[c.column][c.rows], table.lines[c.rows]) for c in channels]
    return decimal_marks(table.path, columns, table.delimiter)


def _series(choice: Choice, on_axis: dict[Channel, Array]) -> tuple[dict[Quantity, Array], list[str]]:
    """Join the channels into a series for each quantity."""
    series, notes = {}, []
    for quantity, entries in choice.items():
        columns = []
        for channel, *received in entries:
            columns.append(on_axis[channel] - sum(np.abs(on_axis[other]) for other in received))
            notes += [f"'{other.label}' is taken away from '{channel.label}'." for other in received]
        series[quantity] = columns[0] if len(columns) == 1 else np.column_stack(columns)
    if "kw" in series and (series["kw"] < 0).sum() > _REVERSED_SHARE * np.isfinite(series["kw"]).sum():
        notes.append(
            "The kW are mostly negative, and are taken as power that flows back. If the meter counts load as "
            "negative, set metered.multiplier = -1."
        )
    return series, notes


def _trimmed(readings: Readings) -> Readings:
    """Leave out a day or more without readings at either end, as an export that reaches beyond its data has."""
    axis = readings.axis
    present = np.any([np.isfinite(v).reshape(axis.count, -1).any(axis=1) for v in readings.series.values()], axis=0)
    steps, day = np.flatnonzero(present), axis.steps_in(24)
    if not len(steps):
        raise StudyError(f"{readings.source}: every reading is flagged as bad. Check metered.good_quality.")
    first = int(steps[0]) if steps[0] >= day else 0
    stop = int(steps[-1]) + 1 if axis.count - steps[-1] > day else axis.count
    if stop - first == axis.count:
        return readings
    changes = tuple(replace(c, step=c.step - first) for c in axis.clock_changes if first < c.step < stop)
    note = f"Only the rows from {readings.place(first)} to {readings.place(stop - 1)} have readings, and are used."
    return Readings(
        readings.source,
        replace(axis, start=axis.time(first), count=stop - first, clock_changes=changes),
        {quantity: values[first:stop] for quantity, values in readings.series.items()},
        readings.lines[first:stop],
        (*readings.notes, note),
    )
