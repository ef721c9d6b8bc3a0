"""A meter's readings on a regular time axis."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

import numpy as np

from harness.model.arrays import Array

Quantity = Literal["kw", "kvar", "kva", "pf", "amps"]
QUANTITIES: tuple[Quantity, ...] = ("kw", "kvar", "kva", "pf", "amps")
MAGNITUDES: tuple[Quantity, ...] = ("kw", "kva", "amps")  # each gives the size of the load; the first is the best
NAMES: Mapping[Quantity, str] = {"kw": "kW", "kvar": "kvar", "kva": "kVA", "pf": "power factor", "amps": "amps"}
PHASES = "ABC"
HOUR_S, DAY_S = 3600, 86_400


@dataclass(frozen=True)
class ClockChange:
    """The wall clock was moved just before `step`: by 3,600 seconds in spring, and by -3,600 in autumn."""

    step: int
    seconds: int


@dataclass(frozen=True)
class TimeAxis:
    """Steps that are evenly spaced in elapsed time, whatever the wall clock does."""

    start: datetime  # the first timestamp, by the file's wall clock
    step: timedelta
    count: int
    clock_changes: tuple[ClockChange, ...] = ()
    stamped_at_end: bool = False  # a timestamp closes its interval, as "hour ending" does

    @property
    def step_hours(self) -> float:
        return self.step / timedelta(hours=1)

    @property
    def began(self) -> datetime:
        """Return when its first step began, by standard time if the clock is later put back to that."""
        in_summer = bool(self.clock_changes) and self.clock_changes[0].seconds < 0
        ahead = timedelta(seconds=-self.clock_changes[0].seconds if in_summer else 0)
        return self.start - self.step * self.stamped_at_end - ahead

    @property
    def first_step(self) -> int:
        """Return how many such steps of its calendar year went before its own first one."""
        return round((self.began - datetime(self.began.year, 1, 1)) / self.step)

    def ends_h(self) -> Array:
        """Return the hour of the calendar year at which each step ends, which is where OpenDSS reads a shape for it."""
        return self.step.total_seconds() * (self.first_step + np.arange(1, self.count + 1)) / HOUR_S

    def when(self, step: int) -> str:
        return f"{self.time(step):%Y-%m-%d %H:%M}"

    @property
    def span(self) -> str:
        return f"{self.when(0)} to {self.when(self.count - 1)}"

    def steps_in(self, hours: float) -> int:
        """Return the number of steps in so many hours, and at least one."""
        return max(round(hours / self.step_hours), 1)

    def times(self) -> Array:
        """Return the wall-clock time of every step, as the file would give it, in datetime64 seconds."""
        seconds = np.arange(self.count) * round(self.step.total_seconds())
        for change in self.clock_changes:
            seconds[change.step :] += change.seconds
        return np.datetime64(self.start, "s") + seconds.astype("timedelta64[s]")

    def time(self, step: int) -> datetime:
        """Return the wall-clock time of one step."""
        moved = sum(change.seconds for change in self.clock_changes if change.step <= step)
        return self.start + int(step) * self.step + timedelta(seconds=moved)


@dataclass(frozen=True)
class Readings:
    """What one meter read.

    Each series is [step] for the whole circuit or [step, 3] by phase, in kW, kvar, kVA or A, with NaN where a reading
    is missing or flagged bad. Amps that are not by phase are the current in each phase. A leading power factor is
    negative, and so are leading kvar.
    """

    source: str  # the file, for messages
    axis: TimeAxis
    series: Mapping[Quantity, Array]
    lines: Array  # [step] the file's line, or 0 where it has none for the step
    notes: tuple[str, ...] = ()  # whatever was assumed in reading the file, as sentences

    def place(self, step: int) -> str:
        """Name a step for a message, as in '2025-07-24 17:00 (line 4914)'."""
        line = f" (line {self.lines[step]})" if self.lines[step] else ""
        return self.axis.when(step) + line


def phase_angle(power_factor: Array) -> Array:
    """Return the angle by which the current lags. It can be averaged across unity, as a power factor cannot."""
    return np.copysign(np.arccos(np.minimum(np.abs(power_factor), 1)), power_factor)


def power_factor_at(angle: Array) -> Array:
    """Return the power factor of a phase angle, negative where it leads."""
    return np.where(angle < 0, -1, 1) * np.cos(angle)
