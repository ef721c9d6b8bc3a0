"""The neighbours of a plan. Rows come back in any form; `Space.canonical` tidies them."""

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.edits import ABSENT
from harness.search.space import Block, Space
from harness.search.tuning import Reach


class Slot(NamedTuple):
    """One measure's place in a row."""

    block: Block
    column: int  # of its site

    @property
    def genes(self) -> slice:
        return slice(self.column, self.column + 1 + self.block.width)

    @property
    def settings(self) -> slice:
        return slice(self.column + 1, self.column + 1 + self.block.width)


def filled(space: Space, row: Array) -> list[Slot]:
    slots = (Slot(block, block.column(k)) for block in space.blocks for k in range(block.slots))
    return [slot for slot in slots if row[slot.column] != ABSENT]


def vacancy(block: Block, row: Array) -> Slot | None:
    last = Slot(block, block.column(block.slots - 1))
    return last if row[last.column] == ABSENT else None


@cache
def turn_patterns(width: int) -> Array:
    """Unit changes of a measure's settings: all of them together, then each alone and each tail."""
    return np.unique(np.vstack([np.eye(width), np.triu(np.ones((width, width)))]), axis=0)[::-1].astype(np.int64)


def _turns(length: int, slot: Slot) -> Array:
    patterns = turn_patterns(slot.block.width)
    turns = np.zeros((len(patterns), length), np.int64)
    turns[:, slot.settings] = patterns
    return turns


def retunings(space: Space, row: Array, reach: Reach) -> Array:
    """Changes to add to `row`, or to any row with the same slots filled."""
    turns = [_turns(space.length, slot) for slot in filled(space, row)]
    changes = [turn * step for turn in turns for step in reach.steps]
    for first, second in itertools.combinations(turns, 2):
        changes += [(first[0] * a + second[0] * b)[None] for a, b in reach.pair_steps]
    return np.vstack([np.zeros((0, space.length), np.int64), *changes])


def settings(block: Block, most: int, present: Array | None) -> Array:
    """[choice, width] all of a measure's plain settings, or `most` of them spread evenly; and the present one."""
    values = np.arange(block.least, block.high + 1)
    if len(values) > most:
        # The values are cut into `most` equal parts. Each gives its middle or, of a schedule, its largest.
        along = np.arange(most) + (1.0 if block.schedule else 0.5)
        values = values[(along * len(values) / most - 0.01).astype(int)]
    choices = np.repeat(values[:, None], block.width, axis=1)
    if block.schedule and block.width > 1:  # and the same units in service at the heaviest level only
        choices = np.vstack([choices, choices * (np.arange(block.width) == 0)])
    return choices if present is None else np.unique(np.vstack([present, choices]), axis=0)


def placements(row: Array, slot: Slot, sites: Array, choices: Array) -> Array:
    """[site, choice] `row` with the slot's measure at each site, with each choice of settings."""
    rows = np.tile(row, (len(sites), len(choices), 1))
    rows[:, :, slot.column] = sites[:, None]
    rows[:, :, slot.settings] = choices
    return rows


def slides(space: Space, row: Array, reach: Reach) -> Array:
    """One measure to a nearby site, perhaps with a step up or down; and two at once."""
    present, moved = filled(space, row), [row[None]]
    for slot in present:
        choices = row[slot.settings] + np.array(reach.slide_steps)[:, None]
        nearby = slot.block.near[row[slot.column], : reach.slide_sites]
        moved.append(placements(row, slot, nearby, choices).reshape(-1, len(row)))
    count = reach.pair_slide_sites
    for first, second in itertools.combinations(present, 2):
        pairs = np.tile(row, (count, count, 1))
        pairs[:, :, first.column] = first.block.near[row[first.column], :count, None]
        pairs[:, :, second.column] = second.block.near[row[second.column], :count]
        moved.append(pairs.reshape(-1, len(row)))
    return np.vstack(moved)


def without(row: Array, slot: Slot) -> Array:
    fewer = row.copy()
    fewer[slot.column] = ABSENT
    return fewer
