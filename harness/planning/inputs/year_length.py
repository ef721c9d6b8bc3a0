"""Decide how long a run through the model's shapes is, and in what steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from harness.model.time.shapes import MOST_STEPS, ShapeUse, common_period
from harness.model.time.year import HOURS_PER_LEAP_YEAR, HOURS_PER_YEAR
from harness.study.load_tables import YearSettings

# Each of these goes evenly into a day.
_ROUND_STEPS_H = (
    *(seconds / 3600 for seconds in (1, 2, 5, 10, 15, 30)),
    *(minutes / 60 for minutes in (1, 2, 5, 10, 15, 20, 30)),
    *(1.0, 2.0, 3.0, 4.0, 6.0, 12.0, 24.0),
)


@dataclass(frozen=True)
class RunLength:
    step_h: float
    count: int
    hours: float  # that the steps stand for, all together
    period: int | None = None  # in steps, if the run holds a whole one
    notes: tuple[str, ...] = ()  # warnings of where it is not the plain year at the shapes' own step

    @property
    def sampled(self) -> bool:
        """Tell whether the steps stand for more or fewer hours than they last."""
        return not math.isclose(self.hours, self.count * self.step_h, rel_tol=1e-3)


def run_length(uses: Sequence[ShapeUse], settings: YearSettings, passes: int = 1) -> RunLength:
    """Return the steps of one pass through the shapes, such that `passes` of them are within the cap on steps."""
    length = _capped(uses, settings, passes)
    notes, period = length.notes, common_period(uses, length.step_h)
    if length.hours > HOURS_PER_LEAP_YEAR and not settings.hours:
        notes += (
            f"{max(uses, key=lambda use: use.period_h).name} is longer than a year, so {length.hours:,.0f} hours are "
            f"run. Hours, energy and operations are totals over those {length.hours / HOURS_PER_YEAR:.3g} years, and "
            "annual costs are their mean.",
        )
    return replace(length, period=period if period and period <= length.count else None, notes=notes)


def _capped(uses: Sequence[ShapeUse], settings: YearSettings, passes: int) -> RunLength:
    finest, longest = min(uses, key=lambda use: use.step_h), max(uses, key=lambda use: use.period_h)
    step_h, most = settings.step_hours or min(1.0, finest.step_h), MOST_STEPS // passes
    hours = settings.hours or max(HOURS_PER_YEAR, longest.period_h)

    def whole(step_h: float, *notes: str) -> RunLength:
        count = max(round(hours / step_h), 1)
        return RunLength(step_h, count, count * step_h if settings.hours else hours, notes=notes)

    needed = whole(step_h).count
    if needed <= most:
        return whole(step_h)
    cause = "year.step_hours" if settings.step_hours else finest.name if finest.step_h < 1 else longest.name
    problem = (
        f"With {cause}, {hours:,.0f} hours in steps of {duration(step_h)} take {needed * passes:,} steps"
        f"{f' at {passes} points of the assumed range' if passes > 1 else ''}, and the cap is {MOST_STEPS:,}."
    )
    periods = math.floor(round(most * step_h / longest.period_h, 9))
    if periods and not (settings.step_hours and settings.hours):
        length_h = periods * longest.period_h
        note = f"{problem} The first {length_h:,.6g} hours, which are whole periods of the shapes, stand for the rest."
        return RunLength(step_h, round(length_h / step_h), hours, notes=(note,))
    if settings.step_hours:
        return whole(step_h, f"{problem} All are run, as the study asks for that step.")
    # A step of over an hour would miss the daily peak of a finer shape.
    allowed = [step for step in _ROUND_STEPS_H if step_h <= step <= max(1.0, finest.step_h)]
    if step_h := next((step for step in allowed if whole(step).count <= most), 0.0):
        advice = ", and may miss shorter events. Set year.step_hours for finer ones" if step_h > finest.step_h else ""
        return whole(step_h, f"{problem} Steps of {duration(step_h)} are used{advice}.")
    step_h = allowed[-1]
    length_h = math.floor(most * step_h / HOURS_PER_YEAR) * HOURS_PER_YEAR
    note = (
        f"{problem} Steps of {duration(step_h)} are used, and hours {length_h:,.0f} to {hours:,.0f} of {longest.name} "
        "are cut. Set year.step_hours to run them all."
    )
    return RunLength(step_h, round(length_h / step_h), length_h, notes=(note,))


def duration(hours: float) -> str:
    return f"{hours:.4g} h" if hours >= 1 else f"{hours * 60:.4g} min" if hours * 60 >= 1 else f"{hours * 3600:.4g} s"
