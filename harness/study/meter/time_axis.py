"""Put timestamped readings on a regular time axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from harness.model.arrays import Array
from harness.model.errors import StudyError
from harness.model.text import counted
from harness.model.time.like_days import runs
from harness.model.time.readings import DAY_S, HOUR_S, ClockChange, TimeAxis
from harness.study.meter.clock_changes import as_datetime, clock_offsets, find_changes
from harness.study.meter.dates import Stamps
from harness.study.meter.options import MeterOptions

MAX_STEPS = 2_000_000  # nearly four years of one-minute readings
_ROUND_STEPS_S = np.array([1, 2, 5, 10, 15, 30, *(60 * m for m in (1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 240, 1440))])
_JITTER = 0.25  # of a step, by which a scan may be early or late
_ON_GRID_SHARE = 0.9  # of the timestamps must be so near a step; of random ones, half are
_COARSER_RUN = 24  # so many equal and longer intervals in a row are another step, and not as many gaps
_LONGEST_HOLD_S = 2 * HOUR_S  # a historian that stores only changes stores one this often, unless it has lost the link
_AGREEMENT = 0.05  # two readings for one time that are this close are one reading, rounded or sampled twice
_CLASHING_SHARE = 0.05  # of the steps; with more, the rows hold several meters or lack part of their time


@dataclass(frozen=True)
class Timing:
    """When the readings of one series were taken."""

    rows: Array  # of the table, in order of time
    elapsed: Array  # [reading] seconds on a clock that never changes
    offsets: Array  # [reading] seconds by which the wall clock is ahead of that one
    lines: Array  # [reading]
    step: int  # seconds
    regular: bool


@dataclass(frozen=True)
class Grid:
    """The time axis, and the elapsed seconds of its first step."""

    axis: TimeAxis
    origin: int
    step: int

    def nearest(self, timing: Timing) -> Array:
        """Return the step of each reading. Finer readings go to the interval that holds them."""
        if timing.regular and timing.step < self.step:
            since = timing.elapsed - self.origin
            return -(-since // self.step) if self.axis.stamped_at_end else since // self.step
        return (timing.elapsed - self.origin + self.step // 2) // self.step


def timings(
    path: Path, stamps: Stamps, lines: Array, row_sets: Sequence[Array], options: MeterOptions
) -> tuple[list[Timing], list[str]]:
    """Return the timing of each set of rows, with the same changes of the clock in all; and notes on those."""
    ordered = [_in_order(stamps, rows) for rows in row_sets]
    spacings = [_spacing(path, stamps.wall[rows], lines[rows]) for rows in ordered]
    changes, notes = [], []
    if stamps.offsets is None and options.clock_changes:
        changes = max((find_changes(wall, step) for wall, step, _ in spacings), key=len)
    for change in changes:
        what = "is skipped" if change.seconds > 0 else "comes twice"
        notes.append(
            f"The hour from {as_datetime(change.wall):%Y-%m-%d %H:%M} {what}, which is taken as a change of the clock."
        )
    result = []
    for rows, (wall, step, regular) in zip(ordered, spacings, strict=True):
        told = stamps.offsets is not None and step <= HOUR_S  # longer steps keep to the wall clock
        offsets = stamps.offsets[rows] if stamps.offsets is not None and told else clock_offsets(wall, changes)
        order = np.argsort(wall - offsets, kind="stable")
        result.append(Timing(rows[order], (wall - offsets)[order], offsets[order], lines[rows][order], step, regular))
    return result, notes


def grid_for(path: Path, series: Sequence[Timing], at_end: bool, step_minutes: float | None) -> Grid:
    """Return an axis that covers all the series, at the step of the first unless another is asked for."""
    lead = series[0]
    step = round(60 * step_minutes) if step_minutes else lead.step
    first, last = min(timing.elapsed[0] for timing in series), max(timing.elapsed[-1] for timing in series)
    phase = (lead.elapsed[0] if lead.regular and step == lead.step else -lead.offsets[0]) % step
    reach = Grid(TimeAxis(as_datetime(0), timedelta(seconds=step), 0, (), at_end), int(phase), step)
    steps = np.concatenate([reach.nearest(timing)[[0, -1]] for timing in series])
    origin, count = int(phase + steps.min() * step), int(np.ptp(steps)) + 1
    gaps = np.diff(lead.elapsed)
    if gaps.max() > 366 * DAY_S:
        k = gaps.argmax()
        raise StudyError(
            f"{path}, line {lead.lines[k + 1]}: the time is {gaps[k] // DAY_S:,} days after that on line "
            f"{lead.lines[k]}, with no reading between. Check both dates."
        )
    if count > MAX_STEPS:
        raise StudyError(
            f"{path}: {(last - first) / DAY_S:,.0f} days in steps of {step} s are past the limit of {MAX_STEPS:,} "
            "steps. Set a longer metered.step_minutes."
        )
    moved = np.flatnonzero(np.diff(lead.offsets)) + 1
    changes = tuple(
        ClockChange(int((lead.elapsed[k] - origin + step // 2) // step), int(lead.offsets[k] - lead.offsets[k - 1]))
        for k in moved
    )
    axis = TimeAxis(as_datetime(origin + lead.offsets[0]), timedelta(seconds=step), count, changes, at_end)
    return Grid(axis, origin, step)


def lines_on(grid: Grid, series: Sequence[Timing]) -> Array:
    """Return the line of each step's first reading, from the first series that has one."""
    lines = np.zeros(grid.axis.count, int)
    for timing in reversed(series):
        lines[grid.nearest(timing)[::-1]] = timing.lines[::-1]
    return lines


def placed(path: Path, grid: Grid, timing: Timing, values: Array) -> tuple[Array, list[str]]:
    """Return one series on the axis, and notes. `values` go with `timing.rows`."""
    values, notes = _without_clashes(path, timing, values)
    steps = grid.nearest(timing)
    series = pd.Series(values).groupby(steps).mean().reindex(range(grid.axis.count)).to_numpy(copy=True)
    if timing.regular and timing.step == grid.step:
        return series, notes
    # A step between two readings that are close enough is no gap: the file just does not store that time.
    hold = timing.step if timing.regular else max(_LONGEST_HOLD_S, 2 * timing.step)
    empty = np.setdiff1d(np.arange(steps[0], steps[-1]), steps)
    times = grid.origin + empty * grid.step
    after = np.searchsorted(timing.elapsed, times).clip(1, len(values) - 1)
    close = timing.elapsed[after] - timing.elapsed[after - 1] <= hold
    series[empty[close]] = np.interp(times[close], timing.elapsed, values)
    came = f"come every {timing.step / 60:g} minutes" if timing.regular else "are unevenly spaced"
    return series, [*notes, f"Readings that {came} are averaged or interpolated to {grid.step / 60:g}-minute steps."]


def _in_order(stamps: Stamps, rows: Array) -> Array:
    """Return the rows oldest first. Those of a repeated hour stay in the order in which they were read."""
    if np.sign(np.diff(stamps.wall[rows])).sum() < 0:
        rows = rows[::-1]
    wall = stamps.wall[rows]
    shuffled = (np.maximum.accumulate(wall) - wall > HOUR_S).any()
    return rows[np.argsort(wall, kind="stable")] if shuffled else rows


def _spacing(path: Path, wall: Array, lines: Array) -> tuple[Array, int, bool]:
    """Return the timestamps without their jitter, their step, and whether they keep to it."""
    gaps = np.diff(np.unique(wall))
    if not len(gaps):
        raise StudyError(f"{path}, line {lines[0]}: there are readings for only one time. Check metered.time.")
    median = np.quantile(gaps, 0.5, method="lower")
    step = int(_ROUND_STEPS_S[np.abs(np.log(_ROUND_STEPS_S / median)).argmin()])
    if abs(step - median) > 0.05 * step and np.mean(gaps % median == 0) >= _ON_GRID_SHARE:  # an odd step, kept exactly
        step = int(median)
    # The scans may keep to some minutes past the hour; the mean is taken round the circle of one step.
    phase = np.angle(np.exp(2j * np.pi * (wall % step) / step).mean()) / (2 * np.pi) * step
    if np.mean(wall % step == round(phase) % step) < _ON_GRID_SHARE or abs(phase) <= 1:
        phase = 0 if abs(phase) < _JITTER * step / 2 else phase
    snapped = (wall - round(phase) + step // 2) // step * step + round(phase)
    gaps = np.diff(np.unique(snapped))
    coarser = runs((gaps[1:] == gaps[:-1]) & (gaps[1:] > step) & (gaps[1:] <= _LONGEST_HOLD_S))
    on_grid = np.mean(np.abs(wall - snapped) <= _JITTER * step) >= _ON_GRID_SHARE
    regular = bool(on_grid) and all(stop - first < _COARSER_RUN for first, stop in coarser)
    return snapped if regular else wall, step, regular


def _without_clashes(path: Path, timing: Timing, values: Array) -> tuple[Array, list[str]]:
    """Blank the readings that differ although they are for the same time."""
    repeated = np.flatnonzero(np.diff(timing.elapsed) == 0) + 1
    if not len(repeated):
        return values, []
    by_time = pd.Series(values).groupby(timing.elapsed)
    spread = (by_time.transform("max") - by_time.transform("min")).to_numpy()
    differ = repeated[spread[repeated] > 0]
    if len(differ) > max(_CLASHING_SHARE * len(values), 2):
        k = differ[0]
        raise StudyError(
            f"{path}, line {timing.lines[k]}: {as_datetime(timing.elapsed[k] + timing.offsets[k]):%Y-%m-%d %H:%M} is "
            f"also on line {timing.lines[k - 1]}, and {len(differ):,} rows repeat a time with other readings. If "
            "the file holds several meters, name the column that tells them apart in metered.tag; if the time of day "
            "has its own column, name it in metered.time."
        )
    note = (
        f"{counted(len(repeated), 'row')} with an earlier row's time, first on line {timing.lines[repeated[0]]}: "
        "readings that agree count once, and those that do not count as missing."
    )
    return np.where(spread > _AGREEMENT * np.abs(by_time.transform("mean").to_numpy()), np.nan, values), [note]
