"""The default search where plans are dear and cannot be screened: its few restarts are chosen, not drawn."""

import numpy as np

from harness.model.arrays import Array
from harness.search import moves, tuning
from harness.search.fixed.counts import best_by_count, leading_counts
from harness.search.fixed.descent import Counts, Descent
from harness.search.fixed.restarts import evolved, kicked, until_stale


def frugal_search(descent: Descent, rng: np.random.Generator) -> None:
    space = descent.space
    if space.may_omit:
        found = best_by_count(descent)
    else:
        found = {space.slots: descent.descend(descent.greedy_plans(space.slots)[0])}
    for counts in leading_counts(descent, found)[:1]:
        found[counts] = _displace(descent, found[counts], counts)

    def restart() -> None:
        for counts in leading_counts(descent, found)[:1]:
            starts = [evolved(descent, counts, tuning.DE_SHORT, rng)]
            if descent.evaluate.effort > 1:
                starts += kicked(descent, found[counts], counts, rng)
            # A whole descent is spent only on a start that small moves already make the leader.
            start = descent.polish(descent.best(np.array(starts)))
            if descent.standing(start) < descent.standing(found[counts]):
                found[counts] = descent.descend(start)

    until_stale(descent, found, restart, tuning.FRUGAL_PATIENCE)


def _displace(descent: Descent, best: Array, counts: Counts) -> Array:
    """Each measure in turn is forced to its best distant site, and the next one is placed anew to suit."""
    evaluate, total = descent.evaluate, sum(counts)
    failures = turn = 0
    while total > 1 and failures < total and evaluate.work_s < tuning.DISPLACING_S * evaluate.effort:
        present = moves.filled(descent.space, best)
        forced, following = present[turn % total], present[(turn + 1) % total]
        taken = [best[slot.column] for slot in present if slot.block is forced.block]
        distant = np.setdiff1d(np.arange(forced.block.sites), [*forced.block.near[best[forced.column]], *taken])
        turn += 1
        failures += 1
        if len(distant):
            row = best.copy()
            row[forced.genes] = descent.elsewhere(best, forced, distant)
            trial = descent.polish(descent.complete(moves.without(row, following), counts))
            if descent.gains(trial, best):
                best = descent.descend(trial)
                failures = 0
    return best
