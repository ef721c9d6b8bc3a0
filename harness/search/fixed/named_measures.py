"""Search a fixed study's list of measures, of which a plan may have any number.

Moves between phases have a search of their own, which takes turns with the descent of the other measures.
"""

import numpy as np

from harness.model.arrays import Array
from harness.search import tuning
from harness.search.fixed.descent import Descent
from harness.search.fixed.reassignment import Reassignment
from harness.search.neighbourhoods import random_neighbours


def named_measures_search(descent: Descent) -> None:
    """Search, and leave the plans in the evaluator's archive."""
    space, evaluate = descent.space, descent.evaluate
    assignments = [Reassignment(descent, block) for block in space.blocks if block.candidates.genes.assignment]
    others = descent.confined_to([block for block in space.blocks if not block.candidates.genes.assignment])
    until_s = evaluate.work_s + tuning.REASSIGNMENT_S * evaluate.effort

    def improved(row: Array, restarts: bool) -> Array:
        while True:
            better = _grown(others, row)
            for assignment in assignments:
                better = assignment.iterated(better, until_s) if restarts else assignment.descend(better, until_s)
            if not descent.improves(better, row) or not (assignments and others.space.searched):
                return descent.best(np.array([row, better]))
            row = better

    best, idle = improved(descent.best(np.array([space.empty(), space.least()])), restarts=True), 0
    patience_s = evaluate.work_s + tuning.PATIENCE_S * evaluate.effort
    while others.space.searched and idle < tuning.PATIENCE * evaluate.effort and evaluate.work_s < patience_s:
        trial = improved(random_neighbours(others.space, best[None], descent.rng)[0], restarts=False)
        best, idle = (trial, 0) if descent.improves(trial, best) else (best, idle + 1)


def _grown(descent: Descent, row: Array) -> Array:
    """Add, move and take out measures until none of that helps."""
    space = descent.space
    while space.searched:
        row = descent.descend(row)
        added = [descent.relocated(row, place) for place in space.vacancies(row)]
        if not descent.improves(better := descent.best(np.vstack([row, *added, space.removals(row)])), row):
            break
        row = better
    return row
