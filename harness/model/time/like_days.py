"""What a series reads at the same time on other days, and the bridging of bad readings from that."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harness.model.arrays import Array
from harness.model.time.readings import DAY_S, HOUR_S, TimeAxis

INTERPOLATED_HOURS = 2.0  # a straight line across more would cut off the day's peak or fill its trough
_NEARBY_DAYS = 28  # either side: the season is much the same, and a weekly event comes eight times
_HABIT_DAYS = 5  # what happens on so many of the nearby days is the feeder's habit, and not a fault
_HABIT_SHARE = 0.03  # of all days; so is what happens this often, such as cloud in a dry climate
_BRIDGING_DAYS = 4  # their median passes over one holiday or storm, and stays near in season
_FARTHEST_WEEKS = 10  # twice the longest stretch that is bridged


@dataclass(frozen=True)
class Calendar:
    """The steps laid out by day and by wall-clock time, which is the time that customers keep."""

    axis: TimeAxis
    day: Array  # [step], from 0
    slot: Array  # [step] its place within the day
    hour: Array  # [step], 0 to 23
    step_at: Array  # [day, slot], or -1 where there is none

    @staticmethod
    def of(axis: TimeAxis) -> "Calendar":
        day, second = np.divmod(axis.times().astype(np.int64), DAY_S)
        day -= day.min()
        slot = second // round(axis.step.total_seconds())
        step_at = np.full((day.max() + 1, slot.max() + 1), -1)
        step_at[day, slot] = np.arange(axis.count)
        return Calendar(axis, day, slot, second // HOUR_S, step_at)

    @property
    def days(self) -> int:
        return len(self.step_at)


def runs(mask: Array) -> list[tuple[int, int]]:
    """Return the first step of each run of true values, and the step after its last."""
    bounds = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(bounds[::2], bounds[1::2], strict=True))


def daily_peaks(values: Array, calendar: Calendar) -> Array:
    """Return the largest magnitude of each day that has a reading other than zero."""
    peaks = np.zeros(calendar.days)
    np.maximum.at(peaks, calendar.day, np.nan_to_num(np.abs(values)))
    return peaks[peaks > 0] if peaks.any() else peaks


def usual_peak(values: Array, calendar: Calendar) -> float:
    """Return the median of the daily peaks, which is the measure of every size in cleaning."""
    return float(np.median(daily_peaks(values, calendar)))


def usual_top(values: Array, calendar: Calendar, within_hours: int = 1) -> Array:
    """Return, for each step, the highest value that the series often reaches at about that time of day."""
    hourly = np.full((calendar.days, 24), -np.inf)
    np.maximum.at(hourly, (calendar.day, calendar.hour), np.where(np.isnan(values), -np.inf, values))
    hourly = np.max([np.roll(hourly, shift, axis=1) for shift in range(-within_hours, within_hours + 1)], axis=0)
    # A short file has too few days for five to agree, but one day alone is never a habit.
    rank = min(_HABIT_DAYS, max(calendar.days // 4, 2), calendar.days)
    padded = np.pad(hourly, ((_NEARBY_DAYS, _NEARBY_DAYS), (0, 0)), constant_values=-np.inf)
    nearby = np.sort(sliding_window_view(padded, 2 * _NEARBY_DAYS + 1, axis=0), axis=2)[:, :, -rank]
    overall = np.sort(hourly, axis=0)[-max(2 * rank, round(_HABIT_SHARE * calendar.days)) :][0]
    return np.maximum(nearby, overall)[calendar.day, calendar.hour]


def usual_value(values: Array, calendar: Calendar) -> Array:
    """Return the median of each step and of the same time on the like days around it."""
    # The same weekday is the best guide, where the file has enough weeks.
    apart = 7 if calendar.days >= _NEARBY_DAYS else 1
    return _median(_on_days(values, calendar, np.arange(len(values)), apart * np.arange(-4, 5)))


def on_like_days(values: Array, calendar: Calendar, steps: Array) -> Array:
    """Return the median of the nearest like days that have a reading at the time of each of `steps`.

    Like days are the same weekday, or any day where the file has no other such weekday. The result is NaN where no
    other day has a reading at that time.
    """
    nearest_first = np.arange(1, _FARTHEST_WEEKS + 1).repeat(2) * np.tile([-1, 1], _FARTHEST_WEEKS)
    medians = np.full(len(steps), np.nan)
    for apart in (7, 1):
        wanted = np.isnan(medians)
        samples = _on_days(values, calendar, steps[wanted], apart * nearest_first)
        samples[np.isfinite(samples).cumsum(axis=1) > _BRIDGING_DAYS] = np.nan
        medians[wanted] = _median(samples)
    return medians


def bridged(values: Array, calendar: Calendar) -> Array:
    """Fill each NaN: by a straight line across a short run, and from like days across a long one."""
    missing, axis = np.isnan(values), calendar.axis
    good = np.flatnonzero(~missing)
    filled = np.interp(np.arange(len(values)), good, values[good])
    for first, stop in runs(missing):
        if (stop - first) * axis.step_hours <= INTERPOLATED_HOURS:
            continue
        # The like days are moved to meet the readings on either side, which carries the weather into the gap.
        # A longer gap looks at more of them, up to a day's, so that one odd reading does not move a week.
        reach = min(max((stop - first) // 4, 1), axis.steps_in(24))
        steps = np.arange(max(first - reach, 0), min(stop + reach, len(values)))
        shape = on_like_days(values, calendar, steps)
        offsets = values[steps] - shape
        sides = [side[np.isfinite(side)] for side in (offsets[steps < first], offsets[steps >= stop])]
        ends = [np.median(side) for side in sides if len(side)] or [0.0]
        estimate = shape[(steps >= first) & (steps < stop)] + np.linspace(ends[0], ends[-1], stop - first + 2)[1:-1]
        filled[first:stop] = np.where(np.isnan(estimate), filled[first:stop], estimate)
    return np.clip(filled, values[good].min(), values[good].max())  # an estimate must not become the year's peak


def _on_days(values: Array, calendar: Calendar, steps: Array, days_later: Array) -> Array:
    """Return [step, day] the reading at the same time so many days later, or NaN."""
    margin = np.abs(days_later).max()
    table = np.where(calendar.step_at >= 0, values[calendar.step_at], np.nan)
    table = np.pad(table, ((margin, margin), (0, 0)), constant_values=np.nan)
    return table[calendar.day[steps, None] + days_later + margin, calendar.slot[steps, None]]


def _median(samples: Array) -> Array:
    """Return the median of each row without its NaNs. This is many times as fast as numpy's, and never warns."""
    ordered, count = np.sort(samples, axis=1), np.isfinite(samples).sum(axis=1)
    rows = np.arange(len(samples))
    return (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
