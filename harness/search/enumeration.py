"""List every plan of a space."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.edits import ABSENT
from harness.search.space import Block, Space


def all_plans(space: Space, size: int) -> Iterator[Array]:
    """Yield every plan, in batches of at most `size`."""
    for counts in itertools.product(*(range(0 if space.may_omit else most, most + 1) for most in space.slots)):
        for rows in _every_plan(space, counts, size):
            rows = rows[(space.canonical(rows) == rows).all(axis=1)]  # settings that a site lacks
            if len(rows):
                yield rows


def _settings(block: Block) -> Array:
    values = range(block.high, block.low - 1, -1)
    if block.schedule:
        return np.array(list(itertools.combinations_with_replacement(values, block.width))[:-1])
    return np.array(list(itertools.product(*(range(top, block.low - 1, -1) for top in block.tops[-1].tolist()))))


def _every_plan(space: Space, counts: tuple[int, ...], size: int) -> Iterator[Array]:
    """Count through the plans with one digit for each kind's set of sites and one for each measure's settings."""
    digits: list[tuple[Array, list[int]]] = []
    for block, count in zip(space.blocks, counts, strict=True):
        columns = [block.column(slot) for slot in range(block.slots)]
        sites = np.full((math.comb(block.sites, count), block.slots), ABSENT)
        chosen = itertools.chain.from_iterable(itertools.combinations(range(block.sites), count))
        sites[:, :count] = np.fromiter(chosen, np.int64).reshape(len(sites), count)
        digits.append((sites, columns))
        digits += [(_settings(block), list(range(c + 1, c + 1 + block.width))) for c in columns[:count]]
    shape = [len(table) for table, _ in digits]
    for first in range(0, math.prod(shape), size):
        numbers = np.arange(first, min(first + size, math.prod(shape)))
        rows = np.zeros((len(numbers), space.length), np.int64)
        for (table, columns), digit in zip(digits, np.unravel_index(numbers, shape), strict=True):
            rows[:, columns] = table[digit]
        yield rows
