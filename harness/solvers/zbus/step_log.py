"""Keep what the kernels leave after each step of a year, so that numpy can work on many steps at once.

On a small feeder, a few dozen operations on arrays of eight lanes would take longer than solving the step.
"""

from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.power_flow.engine import States
from harness.solvers.zbus.tables import Work
from harness.solvers.zbus.tally import Tally


class Logged(NamedTuple):
    states: States  # with a step in place of each plan
    figures: Array  # [step, one of `STEP_ROWS`]
    taps: Array  # [step, ratio, unit]
    bank_steps: Array  # [step, bank] in service


class StepLog:
    """It has room for `turns` calls of the kernels, which write into `work`, `states` and `tally`."""

    def __init__(self, turns: int, work: Work, states: States, tally: Tally) -> None:
        banks = work.bank_states
        sources = (tally.step[:, 0].T, work.ratios["tap"], banks["steps"], banks["closed"], *states)  # by lane
        self._kept = [np.zeros((turns, *source.shape), source.dtype) for source in sources]
        self._copies = [(kept, source) for kept, source in zip(self._kept, sources, strict=True) if source.size]

    def note(self, turn: int) -> None:
        for kept, source in self._copies:
            kept[turn] = source

    def of_steps(self, wanted: Array) -> Logged:
        """`wanted` is by turn and lane."""
        figures, taps, steps, closed, *states = (kept[wanted] for kept in self._kept)
        return Logged(States(*states), figures, taps, steps * closed)
