"""Choose how many measures of each kind a plan should have."""

import heapq

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.cost import annual_share
from harness.search import tuning
from harness.search.fixed.descent import Counts, Descent
from harness.search.scoring import COST, EQUIPMENT, VIOLATION

Incumbents = dict[Counts, Array]  # the best plan so far with each number of measures


def best_by_count(descent: Descent) -> Incumbents:
    """Return the best plan for each number of measures worth trying, cheapest numbers first."""
    space = descent.space
    nothing = (0,) * len(space.blocks)
    incumbents = {nothing: space.empty()}
    descent.standing(space.empty())
    waiting, seen = [(0.0, nothing)], {nothing}
    while waiting:
        counts = heapq.heappop(waiting)[1]
        parents = [incumbents[fewer] for fewer in _one_apart(counts, -1) if fewer in incumbents]
        if parents:
            if not _could_win(descent, incumbents, counts):
                continue
            grown = np.array([descent.complete(parent, counts) for parent in parents])
            incumbents[counts] = descent.descend(descent.best(grown))
            if not descent.standing(incumbents[counts]) < min(map(descent.standing, parents)):
                continue
        for more in _one_apart(counts, +1):
            if more not in seen and all(n <= most for n, most in zip(more, space.slots, strict=True)):
                seen.add(more)
                heapq.heappush(waiting, (float(descent.space.least_capital(more)), more))
    return incumbents


def contenders(descent: Descent, incumbents: Incumbents) -> list[Counts]:
    """Return the leading counts, and cheaper ones that a better placement could bring within the limits."""
    ranked = sorted(filter(any, incumbents), key=lambda counts: descent.standing(incumbents[counts]))
    least_capital = descent.space.least_capital
    cheaper = [counts for counts in ranked if least_capital(counts) < least_capital(ranked[0])]
    near_misses = [counts for counts in cheaper if descent.standing(incumbents[counts])[0] > 0]
    return list(dict.fromkeys([*ranked[: tuning.CONTENDERS], *near_misses[: tuning.CONTENDERS]]))


def _one_apart(counts: Counts, change: int) -> list[Counts]:
    return [(*counts[:k], count + change, *counts[k + 1 :]) for k, count in enumerate(counts)]


def _could_win(descent: Descent, incumbents: Incumbents, counts: Counts) -> bool:
    """Return False if the measures alone cost more than a feasible plan, even were they to cut the losses further."""
    scorer, capital = descent.evaluate.scorer, float(descent.space.least_capital(counts))
    if scorer.budget is not None and capital > scorer.budget * (1 + tuning.NOISE):
        return False
    scores = descent.evaluate(np.array(list(incumbents.values())))
    scores = scores[np.isfinite(scores[:, VIOLATION])]
    within = scores[scores[:, VIOLATION] == 0]
    if descent.objective != COST or not len(within):
        return True
    least_losses = (scores[:, COST] - scores[:, EQUIPMENT]).min() * (1 - tuning.FURTHER_LOSS_CUT)
    return bool(capital * annual_share(scorer.terms) + least_losses < within[:, COST].min())
