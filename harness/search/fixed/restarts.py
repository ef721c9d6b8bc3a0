"""What the thorough and the frugal search share: new places to descend from, and when to stop trying them."""

from collections.abc import Callable

import numpy as np

from harness.model.arrays import Array
from harness.search import moves, tuning
from harness.search.evolution import differential_evolution
from harness.search.fixed.counts import Found
from harness.search.fixed.descent import Counts, Descent


def evolved(descent: Descent, counts: Counts, run: tuple[int, int], rng: np.random.Generator) -> Array:
    """The best plan of a short run of differential evolution."""
    seed = int(rng.integers(2**31))
    return descent.best(differential_evolution(descent.evaluate, descent.objective, counts, *run, seed))


def kicked(descent: Descent, best: Array, counts: Counts, rng: np.random.Generator) -> list[Array]:
    """`best` with one measure thrown to a random site and another placed anew to suit; nothing if it has only one."""
    present = moves.filled(descent.space, best)
    if len(present) < 2:
        return []
    thrown, lifted = (present[k] for k in rng.choice(len(present), 2, replace=False))
    row = best.copy()
    row[thrown.column] = rng.integers(thrown.block.sites)
    return [descent.complete(moves.without(row, lifted), counts)]


def until_stale(descent: Descent, found: Found, restart: Callable[[], None], patience: int) -> None:
    """Call `restart`, which improves `found`, until the best plan has not changed for long enough."""
    evaluate = descent.evaluate
    stale, stale_since_s = 0, evaluate.work_s
    while stale < patience * evaluate.effort and evaluate.work_s - stale_since_s < tuning.PATIENCE_S * evaluate.effort:
        leader = min(map(descent.standing, found.values()))
        restart()
        stale += 1
        if min(map(descent.standing, found.values())) < leader:
            stale, stale_since_s = 0, evaluate.work_s
