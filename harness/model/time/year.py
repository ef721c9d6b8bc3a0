"""The year that a feeder is judged over: its steps, and the hours that each stands for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.power_flow.engine import Level
from harness.model.time.readings import TimeAxis

HOURS_PER_YEAR, HOURS_PER_LEAP_YEAR = 8760.0, 8784.0
_FLAGS = ("from_shape", "unshaped_only")  # the fields of `Steps` that are true or false
Source = Literal["shapes", "range", "profile", "levels", "metered"]


class Steps(NamedTuple):
    """Many levels, as an array for each field of `Level`; NaN stands for None."""

    load: Array
    reactive: Array
    generation: Array
    sun: Array
    source_pu: Array
    hour: Array
    from_shape: Array
    unshaped_only: Array
    grown: Array
    connected: Array

    @staticmethod
    def of(levels: Sequence[Level]) -> "Steps":
        return Steps(*(np.array([getattr(level, name) for level in levels], float) for name in Steps._fields))

    @staticmethod
    def made(count: int, **given: Any) -> "Steps":
        values = dict.fromkeys(Steps._fields, np.nan) | dict.fromkeys(_FLAGS, 0.0) | {"grown": 1.0}
        values |= {name: value for name, value in given.items() if value is not None}
        return Steps(**{name: np.broadcast_to(np.asarray(value, float), count) for name, value in values.items()})

    def take(self, steps: Any) -> "Steps":
        return Steps(*(values[steps] for values in self))


class Outlook(NamedTuple):
    """An outlook is one year of the planning horizon. `Level` explains `grown` and `connected`."""

    year: int = 0
    grown: float = 1.0
    connected: int | None = None


@dataclass(frozen=True)
class Demand:
    """How the year's load stands to the snapshot's. The kW are the loads' own, at nominal voltage."""

    snapshot_kw: float
    peak_kw: float
    peak_step: int
    snapshot_judged: bool  # it is a limit too, since it may be the design peak or the study says so
    unshaped_share: float = 0.0  # of the peak: the loads that have no shape, in a model that has some
    unshaped_ranged: bool = False  # those go through the assumed range; otherwise they are kept constant


@dataclass(frozen=True)
class Year:
    source: Source
    description: str  # completes "The year is ..."
    steps: Steps
    hours: Array  # [step] of the year that each stands for
    step_h: float | None = None  # how long each lasts, where the steps follow one another in time
    period: int | None = None  # steps after which it only repeats itself
    names: tuple[str, ...] = ()  # of the steps, where the study gives them
    demand: Demand = Demand(0.0, 0.0, 0, snapshot_judged=True)
    load_mult: float = 1.0  # the model's own, of which the assumed range is a share
    notes: tuple[str, ...] = ()  # warnings, for whoever runs it
    clock: TimeAxis | None = None  # the real time of each step, in a metered year
    outlook: Outlook | None = None  # in a plan in stages
    is_snapshot: bool = False

    def __len__(self) -> int:
        return len(self.hours)

    def with_outlook(self, outlook: Outlook) -> "Year":
        """Return the same steps, with the load and the connections of one year of the horizon."""
        ahead = Steps.made(len(self), grown=outlook.grown, connected=outlook.connected)
        return replace(self, steps=self.steps._replace(grown=ahead.grown, connected=ahead.connected), outlook=outlook)

    @cached_property
    def snapshot(self) -> "Year":
        """Return the snapshot as a year of one step, with the same outlook."""
        return SNAPSHOT.with_outlook(self.outlook) if self.outlook else SNAPSHOT

    @property
    def on_shapes(self) -> bool:
        """Tell whether each element follows a shape of its own."""
        return self.source in ("shapes", "metered")

    @property
    def repeats(self) -> float:
        """How many times the steps go into the year."""
        return float(self.hours.sum() / (self.step_h * len(self))) if self.step_h else 1.0

    @property
    def years(self) -> float:
        """What its totals are divided by for annual figures: 1, unless it is over a leap year, or metered and short."""
        hours = round(float(self.hours.sum()), 6)
        scaled = self.on_shapes and hours > HOURS_PER_LEAP_YEAR or self.source == "metered" and hours < HOURS_PER_YEAR
        return hours / HOURS_PER_YEAR if scaled else 1.0

    @property
    def distinct_steps(self) -> Array:
        """One for each condition that it holds, where nothing is carried from step to step."""
        if self.on_shapes:
            return np.arange(min(self.period or len(self), len(self)))
        conditions = np.nan_to_num(np.column_stack(self.steps), nan=-1.0)
        return np.sort(np.unique(conditions, axis=0, return_index=True)[1])

    def period_of(self, steps: Array) -> int | None:
        """Its period, if `steps` are all of its steps in order and it comes round at least twice."""
        repeating = self.period and 2 * self.period <= len(self) and np.array_equal(steps, np.arange(len(self)))
        return self.period if repeating else None

    def level(self, step: int, **more: Any) -> Level:
        values = {name: None if np.isnan(v) else float(v) for name, v in self.steps.take(step)._asdict().items()}
        given: dict[str, Any] = values | {name: bool(values[name]) for name in _FLAGS} | {"hours": 0.0} | more
        given["connected"] = self.outlook.connected if self.outlook else None
        return Level(self.when(step), **given)

    def began_h(self, steps: Array) -> Array:
        """The hour at which each of these steps begins. Each point of a range starts again at hour 0."""
        assert self.step_h
        if self.clock:  # from midnight on its first day, by the wall clock
            times = self.clock.times() - np.timedelta64(self.clock.step * self.clock.stamped_at_end)
            return (times[steps] - times[0].astype("datetime64[D]")) / np.timedelta64(1, "h") + 1e-9
        hours = self.steps.hour[steps] - self.step_h if self.demand.unshaped_ranged else steps * self.step_h
        return hours + 1e-9

    def dates(self, days: Array) -> Array:
        """Return the dates of these days of a metered year, which count from 0 as those of `began_h` do."""
        assert self.clock
        first = self.clock.start - self.clock.step * self.clock.stamped_at_end
        return np.datetime64(first, "D") + days.astype(int)

    def when(self, step: int) -> str:
        return f"{self._time(step)}, in year {self.outlook.year}" if self.outlook else self._time(step)

    def _time(self, step: int) -> str:
        if self.clock:
            return self.clock.when(step)
        if self.names:
            return self.names[step]
        if self.step_h:
            ranged = self.steps.unshaped_only[step]  # each point of the range then starts again on day 1
            minutes = round((self.steps.hour[step] if ranged else (step + 1) * self.step_h) * 60)
            time = f"day {minutes // 1440 + 1}, {minutes // 60 % 24:02d}:{minutes % 60:02d}"
            if not ranged:
                return time
            return f"{time}, loads with no shape at {100 * self.steps.load[step] / self.load_mult:.0f} %"
        sun = self.steps.sun[step]
        share = self.steps.load[step] / self.load_mult if self.load_mult else 0.0
        return f"{100 * share:.0f} % of peak load" + (f", {100 * sun:.0f} % sun" if np.isfinite(sun) else "")


SNAPSHOT = Year("levels", "the base case", Steps.made(1), np.zeros(1), names=(Level().name,), is_snapshot=True)
