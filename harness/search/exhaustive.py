"""Try every plan."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import StudyError
from harness.search.evaluator import Evaluator
from harness.search.pareto import front
from harness.search.scoring import ranking
from harness.search.space import ABSENT, Kind

MAX_PLANS = 50_000_000
MAX_WORK_S = 1200.0
_BLOCK = 50_000
_KEPT = 200  # of each block, as runners-up


def require_small(evaluate: Evaluator) -> None:
    count, most = evaluate.space.size(), min(MAX_PLANS, int(MAX_WORK_S / evaluate.seconds_per_plan))
    if count > most:
        raise StudyError(
            f"An exhaustive search would solve {count:,} plans; the limit for this feeder and engine is {most:,}. "
            "Use fewer devices, sites or sizes, or the default search."
        )


def exhaustive(evaluate: Evaluator, objectives: list[int]) -> None:
    """Leaves the best plans, or with several objectives the front, in the evaluator's archive."""
    space = evaluate.space
    size = int(np.clip(1.0 / evaluate.seconds_per_plan, 16, _BLOCK))
    for counts in itertools.product(
        *(range(0 if space.options.may_omit else k.slots, k.slots + 1) for k in space.kinds)
    ):
        for rows in _blocks(space.kinds, counts, space.length, size):
            rows = rows[(space.canonical(rows) == rows).all(axis=1)]  # taps of units that a site lacks
            if len(rows):
                scores = evaluate.solve(rows)
                kept = front(scores, objectives) if len(objectives) > 1 else ranking(scores, objectives[0])[:_KEPT]
                evaluate.keep(rows[kept], scores[kept])


def _settings(kind: Kind) -> Array:
    values = range(kind.high, kind.low - 1, -1)
    if kind.shunt:
        return np.array(list(itertools.combinations_with_replacement(values, kind.width))[:-1])
    return np.array(list(itertools.product(values, repeat=kind.width)))


def _blocks(kinds: tuple[Kind, Kind], counts: tuple[int, ...], length: int, size: int) -> Iterator[Array]:
    """Count through the plans with one digit for each kind's set of sites and one for each device's settings."""
    digits: list[tuple[Array, list[int]]] = []
    for kind, count in zip(kinds, counts, strict=True):
        columns = [kind.column(slot) for slot in range(kind.slots)]
        sites = np.full((math.comb(kind.sites, count), kind.slots), ABSENT)
        chosen = itertools.chain.from_iterable(itertools.combinations(range(kind.sites), count))
        sites[:, :count] = np.fromiter(chosen, np.int64).reshape(len(sites), count)
        digits.append((sites, columns))
        digits += [(_settings(kind), list(range(c + 1, c + 1 + kind.width))) for c in columns[:count]]
    shape = [len(table) for table, _ in digits]
    for first in range(0, math.prod(shape), size):
        numbers = np.arange(first, min(first + size, math.prod(shape)))
        rows = np.zeros((len(numbers), length), np.int64)
        for (table, columns), digit in zip(digits, np.unravel_index(numbers, shape), strict=True):
            rows[:, columns] = table[digit]
        yield rows
