"""OpenDSS's LoadShapes, read at any hour as OpenDSS reads them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from harness.model.arrays import Array

# For a shape given at irregular hours, between which OpenDSS interpolates. The usual metering interval.
IRREGULAR_STEP_H = 0.25
MOST_STEPS = 40_000  # in one run: a leap year of quarter hours fits, and its table of steps is a few megabytes
_SAME_HOUR = 1e-5  # OpenDSS takes a point this close as it is
_FINEST_FRACTION = 10**7  # of an hour: 1/60 is then exact, and a typed 0.0166667 is not taken for it


@dataclass(frozen=True)
class Shape:
    name: str
    p: Array
    q: Array | None  # None if it has no multipliers of its own for kvar
    interval_h: float  # 0 if it has `hours`
    hours: Array | None = None
    actual: bool = False  # its values are kW and kvar
    edge: bool = False  # each value holds until the next point, with no rounding or interpolation

    @cached_property
    def flat(self) -> bool:
        level = (values is None or len(values) == 0 or values.min() == values.max() for values in (self.p, self.q))
        return all(level) and not self.starts_late

    @property
    def starts_late(self) -> bool:
        """Whether it has no point at hour 0. OpenDSS then reads the memory before its first, and finds about zero."""
        return self.hours is not None and len(self.p) > 1 and self.hours[0] > _SAME_HOUR

    @property
    def period_h(self) -> float:
        """After which it repeats."""
        return len(self.p) * self.interval_h if self.hours is None else float(self.hours[-1])

    @property
    def step_h(self) -> float:
        """A step that misses none of its detail."""
        if self.hours is None:
            return self.interval_h
        gaps = np.diff(self.hours)
        return float(gaps[gaps > 0].min(initial=IRREGULAR_STEP_H))

    def at(self, hours: Array, reactive: bool = False) -> Array:
        """Its values at these hours: those for kvar if `reactive`, which it must then have."""
        values = self.q if reactive else self.p
        assert values is not None
        if len(values) <= 1:
            return np.full(len(hours), values[0] if len(values) else 1.0)
        if self.hours is None:  # point 1 is at the end of the first interval
            point = np.floor(hours / self.interval_h) if self.edge else np.rint(hours / self.interval_h)
            return values[(point.astype(np.int64) - 1) % len(values)]
        last = self.hours[-1]
        hours = np.where(hours > last, hours - np.trunc(hours / last) * last, hours) if last > 0 else hours
        points = self.hours
        if self.starts_late:
            points, values = np.append(0.0, points), np.append(0.0, values)
        if self.edge:
            return values[np.maximum(np.searchsorted(points, hours + _SAME_HOUR) - 1, 0)]
        return np.interp(hours, points, values)


@dataclass(frozen=True)
class ShapeUse:
    """A shape that is not flat, and what follows it."""

    kind: str  # OpenDSS's class
    followers: int
    name: str  # of the shape, with its class
    step_h: float
    period_h: float
    odd_points: bool  # it has an odd number of points, of which the nearest is read
    repeats: bool  # what it drives is the same in every one of its periods
    first_hour: float = 0.0  # of its points, where OpenDSS has nothing to read before that

    @staticmethod
    def of(kind: str, followers: int, name: str, shape: Shape) -> "ShapeUse":
        odd_points = shape.hours is None and not shape.edge and len(shape.p) % 2 == 1
        # With irregular hours, the first period ends on the last point, and every later one on the value at hour 0.
        ends = np.array([1.0, 2.0]) * shape.period_h
        at_ends = [shape.at(ends, reactive) for reactive in ((False,) if shape.q is None else (False, True))]
        repeats = all(first == second for first, second in at_ends)
        first_hour = float(shape.hours[0]) if shape.hours is not None and shape.starts_late else 0.0
        return ShapeUse(kind, followers, name, shape.step_h, shape.period_h, odd_points, repeats, first_hour)


def common_period(uses: Sequence[ShapeUse], step_h: float) -> int | None:
    """The steps after which every shape, and the clock that switches banks and storage, is read as before."""
    if not all(use.repeats for use in uses):
        return None
    step = _fraction(step_h)
    cycles = [Fraction(24)]
    for use in uses:
        # A step that ends midway between two points takes the even one, which in the next period is the other one.
        ties = use.odd_points and (step / _fraction(use.step_h)).denominator % 2 == 0
        cycles.append(_fraction(use.period_h) * (2 if ties else 1))
    return math.lcm(*((cycle / step).numerator for cycle in cycles))


def _fraction(hours: float) -> Fraction:
    return Fraction(hours).limit_denominator(_FINEST_FRACTION)


def step_ends_h(shapes: Sequence[Shape], step_h: float | None = None) -> Array:
    """The hour at the end of each step of a run that covers the longest shape, in steps that suit the finest."""
    step_h = step_h or min(shape.step_h for shape in shapes)
    return step_h * np.arange(1, max(round(max(shape.period_h for shape in shapes) / step_h), 1) + 1)
