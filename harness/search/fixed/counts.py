"""Choose how many measures of each kind a plan should have."""

import heapq

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.cost import annual_share
from harness.search import tuning
from harness.search.fixed.descent import Counts, Descent
from harness.search.scoring import COST, EQUIPMENT, VIOLATION

Found = dict[Counts, Array]  # the best plan so far with each number of measures


def best_by_count(descent: Descent) -> Found:
    """The best plan for each number of measures worth trying, cheapest numbers first."""
    space = descent.space
    nothing = (0,) * len(space.blocks)
    found = {nothing: space.empty()}
    descent.standing(space.empty())
    waiting, seen = [(0.0, nothing)], {nothing}
    while waiting:
        counts = heapq.heappop(waiting)[1]
        parents = [found[fewer] for fewer in _one_apart(counts, -1) if fewer in found]
        if parents:
            if not _could_win(descent, found, counts):
                continue
            grown = np.array([descent.complete(parent, counts) for parent in parents])
            found[counts] = descent.descend(descent.best(grown))
            if not descent.standing(found[counts]) < min(map(descent.standing, parents)):
                continue
        for more in _one_apart(counts, +1):
            if more not in seen and all(n <= most for n, most in zip(more, space.slots, strict=True)):
                seen.add(more)
                heapq.heappush(waiting, (least_capital(descent, more), more))
    return found


def leading_counts(descent: Descent, found: Found) -> list[Counts]:
    """Best first, leaving out the empty plan."""
    return sorted((counts for counts in found if any(counts)), key=lambda counts: descent.standing(found[counts]))


def least_capital(descent: Descent, counts: Counts) -> float:
    """Of that many measures of the cheapest sort."""
    return sum(
        count * block.candidates.least_capital() for count, block in zip(counts, descent.space.blocks, strict=True)
    )


def _one_apart(counts: Counts, change: int) -> list[Counts]:
    return [(*counts[:k], count + change, *counts[k + 1 :]) for k, count in enumerate(counts)]


def _could_win(descent: Descent, found: Found, counts: Counts) -> bool:
    """False once the measures alone cost more than a plan within limits, even if they cut the losses further."""
    scorer, capital = descent.evaluate.scorer, least_capital(descent, counts)
    if scorer.budget is not None and capital > scorer.budget * (1 + tuning.NOISE):
        return False
    scores = descent.evaluate(np.array(list(found.values())))
    scores = scores[np.isfinite(scores[:, VIOLATION])]
    within = scores[scores[:, VIOLATION] == 0]
    if descent.objective != COST or not len(within):
        return True
    least_losses = (scores[:, COST] - scores[:, EQUIPMENT]).min() * (1 - tuning.FURTHER_LOSS_CUT)
    return bool(capital * annual_share(scorer.terms) + least_losses < within[:, COST].min())
