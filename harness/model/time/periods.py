"""Run a year that repeats itself, solving only as many of its periods as differ."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.time.year_run import ByStep, Extremes

# Of a tap's ratio, or of a battery's capacity: one that drifts by this much a day is 0.04 % out after a year.
SAME_STATE = 1e-6


class Block(NamedTuple):
    """Consecutive steps, solved. The two states hold all that one step hands on to the next, as numbers."""

    by_step: ByStep
    extremes: Extremes
    entered: Array
    left: Array


def run_periods(
    count: int, period: int, solve: Callable[[Array], Block], most_tried: int | None = None
) -> tuple[ByStep, Extremes]:
    """Give the figures of `count` steps. `solve` runs the steps that it is given, from where its last call ended.

    Once a period ends in a state that an earlier one began in, the periods between are a cycle, which is copied as
    often as it fits. The steps that are left over are solved, as is all the rest if `most_tried` periods show no cycle.
    """
    blocks: list[Block] = []
    done = 0
    while done + period <= count and len(blocks) != most_tried:
        blocks.append(solve(np.arange(done, done + period)))
        done += period
        left = blocks[-1].left
        if same := [k for k, block in enumerate(blocks) if (np.abs(block.entered - left) <= SAME_STATE).all()]:
            cycle = blocks[same[-1] :]
            if copies := (count - done) // (period * len(cycle)):
                blocks.append(_copied(cycle, copies))
                done += copies * period * len(cycle)
            break
    if done < count:
        blocks.append(solve(np.arange(done, count)))
    return ByStep.join([block.by_step for block in blocks]), Extremes.join([block.extremes for block in blocks])


def _copied(cycle: list[Block], copies: int) -> Block:
    once = Extremes.join([block.extremes for block in cycle])
    by_step = ByStep.join([block.by_step for block in cycle] * copies)
    return Block(by_step, once.repeated(copies), cycle[0].entered, cycle[-1].left)
