"""Find the first size at which a unit fails, at one site.

Each search is a generator that yields trials and is sent their readings. It reads as if it were alone, while
`side_by_side` solves the trials of many sites together.
"""

import math
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias, TypeVar

import numpy as np

from harness.model.outcome.hosting import Binding
from harness.planning.hosting.judge import Judge, Reading, Trial
from harness.planning.hosting.screening import Scenario

T = TypeVar("T")
Search: TypeAlias = Generator[list[Trial], list[Reading], T]

TOLERANCE = 0.002  # of the size: the bracket is this narrow, and as much again is left for the engines' own error
_LEAST_KW = 0.1  # less than this is no capacity
_FIRST_KW = 100.0  # where nothing better is known; any size will do
_LONGEST_STRIDE = 4.0  # times the last size that passed, so that few trials are too large to have a solution
_HUMP_WORTH_A_TRIAL = 0.7  # of the headroom, by a parabola, which is only roughly the hump's shape
_VALUES_SIDE_BY_SIDE = 500_000  # constraints times searches, each of which holds some tens of readings


@dataclass
class Sizing:
    """This is what is known so far of one site's capacity. It only ever falls."""

    site: int
    kw: float
    binding: Binding = field(default_factory=lambda: Binding("max_kw"))
    scenario: Scenario | None = None  # in which it binds
    usage: dict[Scenario, float] = field(default_factory=dict)  # the most of any headroom, in each that was tried
    switches_a_bank: bool = False
    every_step: bool = False
    confirmed: bool = False

    def nearest_to_binding(self, count: int) -> list[Scenario]:
        steps = (scenario for scenario in self.usage if scenario.step is not None)
        ranked = sorted(steps, key=lambda scenario: (scenario != self.scenario, -self.usage[scenario]))
        return ranked[:count]


def rounded_down(kw: float) -> float:
    """Keep four figures, and no more than two decimals."""
    if kw < _LEAST_KW:
        return 0.0
    decimals = min(3 - math.floor(math.log10(kw)), 2)
    return round(math.floor(kw * 10**decimals) / 10**decimals, 2)


def side_by_side(judge: Judge, searches: Iterable[Search[None]]) -> None:
    """Run the searches to their ends. Each is taken from `searches` only when there is room for it."""
    waiting: Iterator[Search[None]] = iter(searches)
    most = min(max(_VALUES_SIDE_BY_SIDE // len(judge.constraints), 8), 32)
    asked: dict[Search[None], list[Trial]] = {}
    while True:
        while len(asked) < most and (search := next(waiting, None)):
            if (trials := next(search, None)) is not None:
                asked[search] = trials
        if not asked:
            return
        readings = iter(judge([trial for trials in asked.values() for trial in trials]))
        for search, trials in list(asked.items()):
            try:
                asked[search] = search.send([next(readings) for _ in trials])
            except StopIteration:
                del asked[search]


def size_from_scratch(judge: Judge, sizing: Sizing, like: Sizing | None) -> Search[None]:
    """`like` is a site nearby, whose size and scenario are the first guess. `sizing` starts at the ceiling."""
    scenarios = judge.first_tried
    kw = min(like.kw if like and like.kw else _FIRST_KW, sizing.kw)
    if like and like.scenario:
        scenarios = [like.scenario, *scenarios]
    tried = scenarios[:1] if like else scenarios
    readings = yield [Trial(sizing.site, kw, scenario) for scenario in tried]
    yield from _lower_to_first_failure(judge, sizing, max(readings, key=_most_usage))
    yield from meet(judge, sizing, scenarios)
    question = judge.trials.host.question
    if judge.has_controls:
        extremes = [scenario for scenario in judge.first_tried if scenario.case in judge.screens]
    else:  # only PV then gives a voltage a hump, which is highest with no margin
        extremes = [one for one in judge.first_tried if question.kind == "pv" and one.case.growth == question.growth]
    yield from _check_smaller_sizes(judge, sizing, [*sizing.nearest_to_binding(1), *extremes])


def meet(judge: Judge, sizing: Sizing, scenarios: Sequence[Scenario], in_opendss: bool = False) -> Search[None]:
    """Lower the size until it passes in these scenarios, and in those where what comes near to binding is critical."""
    waiting, seen = list(dict.fromkeys(scenarios)), {*scenarios, *sizing.usage}
    while waiting and sizing.kw:
        readings = yield [Trial(sizing.site, sizing.kw, scenario, in_opendss) for scenario in waiting]
        failed = [reading for reading in readings if not reading.passes]
        # A step that passes is taken to pass at a smaller size. Where a tap stops in a whole run is luck.
        again = readings if any(reading.trial.scenario.step is None for reading in failed) else failed
        waiting = [reading.trial.scenario for reading in again]
        for reading in (reading for reading in readings if reading.solved):
            sizing.usage[reading.trial.scenario] = float(reading.usage.max())
            sizing.switches_a_bank |= reading.switched
            if not in_opendss:
                waiting += [new for new in judge.worth_trying(reading) if new not in seen]
                seen.update(waiting)
        if failed:
            worst, kw = max(failed, key=_most_usage), sizing.kw
            yield from _lower_to_first_failure(judge, sizing, worst)
            if sizing.kw == kw:  # only zbus failed to solve it
                waiting.remove(worst.trial.scenario)


def _most_usage(reading: Reading) -> float:
    return float(reading.usage.max()) if reading.solved else math.inf


def _lower_to_first_failure(judge: Judge, sizing: Sizing, start: Reading) -> Search[None]:
    """Find where the scenario of `start` first fails, if that is at or below the size so far."""
    trial = start.trial
    (low,) = yield [trial._replace(kw=0.0)]
    before, low, high = (low, start, None) if start.passes else (low, low, start)
    rounds = 0
    while (kw := _next_size(before, low, high, sizing.kw, rounds)) is not None:
        (reading,) = yield [trial._replace(kw=kw)]
        before, low, high = (low, reading, high) if reading.passes else (before, low, reading)
        rounds += 1
    if high is None:
        return
    zbus_alone = judge.trials.native and not trial.in_opendss and trial.scenario.step is not None
    if zbus_alone and not high.solved:  # OpenDSS may solve what zbus cannot
        (again,) = yield [high.trial._replace(kw=sizing.kw, in_opendss=True)]
        yield from _lower_to_first_failure(judge, sizing, again)
        return
    sizing.kw, sizing.scenario = rounded_down(low.trial.kw * (1 - TOLERANCE)), trial.scenario
    sizing.binding = judge.binding(low, high)


def _next_size(before: Reading, low: Reading, high: Reading | None, ceiling_kw: float, rounds: int) -> float | None:
    """Return the size to try between the largest that has passed and the least that has failed, or None at the end.

    Each constraint is taken to be linear in the size, and the first to reach its bound sets the guess.
    """
    low_kw, high_kw = low.trial.kw, high.trial.kw if high else ceiling_kw
    if high and (high_kw <= low_kw * (1 + TOLERANCE) or high_kw < _LEAST_KW) or low_kw >= high_kw:
        return None
    if high and (not high.solved or rounds > 4 and rounds % 2):  # halving makes sure of an end where a value jumps
        return (low_kw + high_kw) / 2
    other = high or before
    slope = ((other.values - other.bounds) - (low.values - low.bounds)) / (other.trial.kw - low_kw)
    rising = slope > 0
    guess = low_kw + float(((low.bounds - low.values)[rising] / slope[rising]).min(initial=np.inf))
    # The trial goes just past the guess, on the side where the bracket is still wide.
    if high is None:
        return min(guess * (1 + TOLERANCE / 3), low_kw * _LONGEST_STRIDE, ceiling_kw)
    nudge = TOLERANCE / 3 if guess - low_kw < high_kw - guess else -TOLERANCE / 3
    return min(max(guess * (1 + nudge), low_kw * (1 + TOLERANCE / 3), _LEAST_KW / 2), high_kw * (1 - TOLERANCE / 3))


def _check_smaller_sizes(judge: Judge, sizing: Sizing, scenarios: Sequence[Scenario]) -> Search[None]:
    """A smaller unit may fail where this one passes: at the top of a voltage's hump, or just before a bank switches."""
    scenarios = list(dict.fromkeys(scenarios))
    while sizing.kw:
        sizes = (0.0, sizing.kw / 2, sizing.kw)
        readings = yield [Trial(sizing.site, kw, scenario) for scenario in scenarios for kw in sizes]
        for first in range(0, len(readings), len(sizes)):
            if failed := (yield from _failure_between(*readings[first : first + len(sizes)])):
                break
        else:
            return
        kw = sizing.kw
        yield from _lower_to_first_failure(judge, sizing, failed)
        if sizing.kw == kw:  # only zbus failed to solve it
            scenarios.remove(failed.trial.scenario)


def _failure_between(none: Reading, half: Reading, whole: Reading) -> Search[Reading | None]:
    if failed := next((reading for reading in (half, whole) if not reading.passes), None):
        return failed
    if not none.banks == half.banks == whole.banks:
        return (yield from _failure_at_a_switching(none, half)) or (yield from _failure_at_a_switching(half, whole))
    # The parabola a + b x + c x**2 through the three sizes, x = 0, 1/2 and 1, has its top at -b / 2c.
    c = 2 * (none.values + whole.values) - 4 * half.values
    b = whole.values - none.values - c
    humps = np.flatnonzero((b > 0) & (b < -2 * c))
    tops = -b[humps] / (2 * c[humps])
    usage = b[humps] * tops / 2 / np.maximum((whole.bounds - none.values)[humps], 1e-9)
    if usage.max(initial=0.0) < _HUMP_WORTH_A_TRIAL:
        return None
    (top,) = yield [whole.trial._replace(kw=whole.trial.kw * float(tops[usage.argmax()]))]
    return None if top.passes else top


def _failure_at_a_switching(low: Reading, high: Reading) -> Search[Reading | None]:
    """Close in on each size at which a bank switches, between two that pass."""
    if low.banks == high.banks or high.trial.kw <= max(low.trial.kw * (1 + TOLERANCE), _LEAST_KW):
        return None
    (middle,) = yield [low.trial._replace(kw=(low.trial.kw + high.trial.kw) / 2)]
    if not middle.passes:
        return middle
    return (yield from _failure_at_a_switching(low, middle)) or (yield from _failure_at_a_switching(middle, high))
