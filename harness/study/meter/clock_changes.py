"""Tell the changes of the clock from gaps and duplicates, in timestamps that carry no offset."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.time.readings import DAY_S, HOUR_S

_SPRING_MONTHS = (3, 4, 9, 10)  # in either hemisphere
_AUTUMN_MONTHS = (2, 3, 4, 10, 11)
_SAME_SEASON_S = 120 * DAY_S  # a clock does not move the same way twice within this


class Change(NamedTuple):
    """The wall-clock hour that begins at `wall` is skipped (3,600 seconds) or comes twice (-3,600)."""

    wall: int
    seconds: int


def as_datetime(seconds: float) -> datetime:
    """Return the time that is so many seconds after the start of 1970."""
    return datetime(1970, 1, 1) + timedelta(seconds=int(seconds))


def find_changes(wall: Array, step: int) -> list[Change]:
    """Return the changes in one series' timestamps, which are in the order in which they were read."""
    if step > HOUR_S:
        return []
    changes = []
    again = np.sort(wall[_read_before(wall)])
    for hour in np.split(again, np.flatnonzero(np.diff(again) > HOUR_S) + 1) if len(again) else ():
        if HOUR_S / 2 <= hour[-1] - hour[0] + step < 1.5 * HOUR_S and _is_night_of_change(hour[0], _AUTUMN_MONTHS):
            changes.append(Change(int(hour[0]), -HOUR_S))
    times = np.unique(wall)
    skips = times[:-1][np.abs(np.diff(times) - step - HOUR_S) <= step / 2] + step
    skips = [int(skip) for skip in skips if _is_night_of_change(skip, _SPRING_MONTHS)]
    # Of two hours that are missing in one spring, the change is the one nearer to 02:00, when most clocks move.
    for skip in sorted(skips, key=lambda skip: abs((skip + DAY_S // 2) % DAY_S - DAY_S // 2 - 2 * HOUR_S)):
        if all(abs(skip - change.wall) > _SAME_SEASON_S for change in changes):
            changes.append(Change(skip, HOUR_S))
    return sorted(changes)


def clock_offsets(wall: Array, changes: list[Change]) -> Array:
    """Return the seconds by which the changes have moved the clock at each timestamp."""
    offsets, again = np.zeros_like(wall), _read_before(wall)
    for change in changes:
        if change.seconds > 0:
            offsets += HOUR_S * (wall >= change.wall + HOUR_S // 2)
        else:
            offsets -= HOUR_S * ((wall >= change.wall + HOUR_S) | (again & (wall >= change.wall)))
    return offsets


def _read_before(wall: Array) -> Array:
    """Mark the timestamps that the clock had already reached."""
    return np.concatenate([[False], wall[1:] <= np.maximum.accumulate(wall)[:-1]])


def _is_night_of_change(wall: int, months: tuple[int, ...]) -> bool:
    """Clocks change between 23:00 on a Saturday and 04:00 on the Sunday."""
    later = as_datetime(wall + HOUR_S)
    return later.month in months and later.weekday() == 6 and later.hour <= 5
