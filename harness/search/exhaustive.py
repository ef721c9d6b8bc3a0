"""Try every plan."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import StudyError
from harness.model.plans.edits import ABSENT
from harness.search import tuning
from harness.search.evaluator import Evaluator
from harness.search.fixed.pareto import front
from harness.search.scoring import ranking
from harness.search.space import Block, Space


def require_small(evaluate: Evaluator) -> None:
    count = evaluate.space.size()
    most = min(tuning.MAX_PLANS, int(tuning.MAX_EXHAUSTIVE_S / evaluate.seconds_per_plan))
    if count > most:
        raise StudyError(
            f"An exhaustive search would solve {count:,} plans; the limit for this feeder and engine is {most:,}. "
            "Use fewer devices, sites or sizes, or the default search."
        )


def exhaustive(evaluate: Evaluator, objectives: list[int]) -> None:
    """Solve every plan, and leave the best, or with several objectives the front, in the evaluator's archive."""
    size = int(np.clip(1.0 / evaluate.seconds_per_plan, *tuning.BLOCK_PLANS_RANGE))
    for rows in all_plans(evaluate.space, size):
        scores = evaluate.solve(rows)
        if len(objectives) > 1:
            kept = front(scores, objectives)
        else:
            kept = ranking(scores, objectives[0])[: tuning.KEPT_OF_BLOCK]
        evaluate.kept.make_room()
        evaluate.keep(rows[kept], scores[kept])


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
