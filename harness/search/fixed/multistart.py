"""Descend from a greedy plan, and then from new starts until they stop giving better plans."""

import itertools
from collections.abc import Iterator

import numpy as np

from harness.model.arrays import Array
from harness.search import tuning
from harness.search.enumeration import all_plans
from harness.search.evolution import differential_evolution
from harness.search.fixed.counts import Incumbents, best_by_count, contenders
from harness.search.fixed.descent import Counts, Descent
from harness.search.neighbourhoods import genes_at


def multistart_search(descent: Descent) -> None:
    """Search, and leave the plans in the evaluator's archive."""
    space, evaluate = descent.space, descent.evaluate
    if space.may_omit:
        greedy, incumbents = [], best_by_count(descent)
    else:
        greedy = sorted(_greedy(descent), key=descent.standing)
        incumbents = {space.slots: descent.descend(greedy.pop(0))}
    if descent.neighbourhoods.wide and space.size() <= tuning.FEWEST_IN_RESTARTS * evaluate.effort:
        for rows in all_plans(space, tuning.FEWEST_IN_RESTARTS):
            evaluate(rows)
        return
    patience_s = tuning.PATIENCE_S * evaluate.effort
    idle, until_s = 0.0, evaluate.work_s + patience_s
    for counts, start in itertools.chain(((space.slots, row) for row in greedy), _restarts(descent, incumbents)):
        idle += 1 / len(contenders(descent, incumbents))
        if descent.improves(trial := descent.descend(start, until_s), incumbents[counts]):
            leader = descent.best(np.array(list(incumbents.values())))
            incumbents[counts] = descent.descend(trial)
            if descent.improves(incumbents[counts], leader):
                idle, until_s = 0.0, evaluate.work_s + patience_s
        if idle >= tuning.PATIENCE * evaluate.effort or evaluate.work_s >= until_s:
            break
    for row in incumbents.values() if descent.neighbourhoods.wide else ():
        while descent.improves(slid := descent.slid_together(row), row):
            row = descent.descend(slid)


def _restarts(descent: Descent, incumbents: Incumbents) -> Iterator[tuple[Counts, Array]]:
    """Yield plans to descend from, without end. Each is made from the incumbents as they then are."""
    while contending := contenders(descent, incumbents):
        for counts in contending:
            yield counts, _evolved(descent, counts)
            if sum(counts) > 1:
                yield counts, _perturbed(descent, incumbents[counts], counts)


def _greedy(descent: Descent) -> list[Array]:
    """Return plans built from nothing, with the kinds in each order."""
    return [descent.complete(descent.space.empty(), descent.space.slots, backwards) for backwards in (True, False)]


def _evolved(descent: Descent, counts: Counts) -> Array:
    """Return the best plan of a short run of differential evolution."""
    seed = int(descent.rng.integers(2**31))
    return descent.best(differential_evolution(descent.evaluate, descent.objective, counts, seed))


def _perturbed(descent: Descent, row: Array, counts: Counts) -> Array:
    """Return `row` with one measure thrown to a random site, and another placed anew to suit."""
    places = list(descent.space.places(row))
    thrown, lifted = (places[k] for k in descent.rng.choice(len(places), 2, replace=False))
    row = row.copy()
    genes_at(row, thrown)[0] = descent.rng.integers(thrown[0].sites)
    return descent.complete(descent.space.without(row, lifted), counts)
