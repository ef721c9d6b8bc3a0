"""Find the readings that a failed meter or link leaves: dropouts, frozen values and wild values."""

import numpy as np

from harness.model.arrays import Array
from harness.model.time.like_days import Calendar, daily_peaks, runs, usual_peak, usual_top, usual_value

NEAR_ZERO = 0.03  # of the usual daily peak: a dead transducer reads its offset, which is a per cent or two of its range
_LONGEST_SHUTDOWN_HOURS = 96.0  # a plant may stand idle for a long weekend; a feeder at zero for longer is out
_LONGEST_BALANCE_HOURS = 3.0  # the sun and the load do not keep level with each other for longer
_FEWEST_FROZEN = 3  # equal readings; two in a row come by chance in any file
_FROZEN_BY_CHANCE = 1e-4  # the accepted chance that a file of good readings has a run that passes for frozen
_HIGH_DAY = 0.9  # the quantile of the daily peaks that stands for the heavy season, and that bad days do not reach


def dropouts(values: Array, calendar: Calendar, band: float) -> Array:
    """Mark the runs within `band` of zero that the load cannot account for.

    PV takes the load through zero by degrees, and at hours when other days come close. A plant that shuts down does so
    on like days too.
    """
    near, marked = np.abs(values) <= band, np.zeros(len(values), bool)
    if not near.any():
        return marked
    sizes = np.abs(values)
    habitual = usual_value(sizes, calendar) <= band
    usual_low = -usual_top(np.where(near, np.nan, -values * np.sign(np.nanmedian(values) or 1)), calendar)
    clear_of_zero = (usual_low > 2 * NEAR_ZERO * usual_peak(values, calendar)) & ~habitual
    beside = np.pad(sizes, 1, constant_values=np.nan)
    for first, stop in runs(near):
        run = slice(first, stop)
        lowest = usual_low[run].min()
        by_degrees = np.isfinite(lowest) and max(beside[first], beside[stop + 1]) < lowest / 2
        by_degrees |= stop - first == 1 and values[first] != 0 and min(beside[first], beside[stop + 1]) < lowest / 2
        too_long = (stop - first) * calendar.axis.step_hours > _LONGEST_SHUTDOWN_HOURS
        marked[run] = too_long or (clear_of_zero[run].any() and habitual[run].mean() < 0.5 and not by_degrees)
    return marked


def dead_meter(series: list[Array], bands: list[float], calendar: Calendar) -> Array:
    """Mark where several quantities all read exactly zero, or stay near it, as they do not when PV meets the load."""
    dead = np.all([values == 0 for values in series], axis=0)
    for first, stop in runs(np.all([np.abs(v) <= band for v, band in zip(series, bands, strict=True)], axis=0)):
        dead[first:stop] |= stop - first > calendar.axis.steps_in(_LONGEST_BALANCE_HOURS)
    return dead & (usual_value(dead.astype(float), calendar) < 0.5) if dead.any() else dead


def frozen(values: Array, calendar: Calendar) -> Array:
    """Mark the repeats of a reading that go on for too long to be rounding or a steady load.

    The run must be unlikely, given how often a reading repeats at those hours, and twice as long as is usual at that
    time of day. Its first reading is taken to be good.
    """
    repeat = np.diff(values, prepend=np.nan) == 0
    marked, lengths, ordinary = np.zeros(len(values), bool), np.ones(len(values)), np.isfinite(values)
    spans = runs(repeat)
    for first, stop in spans:
        lengths[first] = stop - first + 1
        ordinary[first:stop] = stop - first < calendar.axis.steps_in(24)
    usual_length = usual_top(lengths, calendar)
    repeats, totals = (np.bincount(calendar.hour[ordinary & mask], minlength=24) for mask in (repeat, True))
    log_chance = np.log((repeats + 1) / (totals + 2))[calendar.hour]
    for first, stop in spans:
        if lengths[first] >= _FEWEST_FROZEN and lengths[first] > 2 * usual_length[first]:
            marked[first:stop] = log_chance[first:stop].sum() < np.log(_FROZEN_BY_CHANCE / len(values))
    return marked


def wild(values: Array, calendar: Calendar, least_limit: float = 0.0) -> Array:
    """Mark the runs that leap beyond twice a heavy day's peak and beyond `least_limit`, in either direction."""
    heavy = np.quantile(daily_peaks(values, calendar), _HIGH_DAY, method="lower")
    limit, marked = max(2 * heavy, least_limit), np.zeros(len(values), bool)
    sizes = np.pad(np.abs(values), 1, constant_values=np.nan)
    for first, stop in runs(np.abs(values) > limit):
        # Weather may double the load, but it takes hours to do so. Beside a gap, only the size is left to go by.
        leaps = np.array([sizes[first + 1] - sizes[first], sizes[stop] - sizes[stop + 1]])
        marked[first:stop] = (leaps[np.isfinite(leaps)] > limit / 2).all()
    return marked
