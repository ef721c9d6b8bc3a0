"""Many descents side by side, by random moves. This is for a score with many local optima.

Where a feeder has many controls, a small change to a plan can leave dozens of controls in other positions, and a
single descent soon sticks. Here each plan of a population takes the best of a few random neighbours, if that is
better, and the worse plans are dropped as the work is used up.
"""

import numpy as np

from harness.model.arrays import Array
from harness.search import tuning
from harness.search.evaluator import Evaluator
from harness.search.neighbourhoods import random_neighbours
from harness.search.scoring import VIOLATION


def merits(scores: Array, objective: int, price: float) -> Array:
    """Return [plan] the objective with a penalty on the violation. Less is better."""
    return scores[:, objective] + price * np.sqrt(scores[:, VIOLATION])


def descend_together(
    evaluate: Evaluator, objective: int, rows: Array, plans: int, prices: tuple[float, float], rng: np.random.Generator
) -> None:
    """Solve `plans` more plans, while the price of a violation rises from the first of `prices` to the last."""
    began, idle = evaluate.evaluations, 0
    while (done := (evaluate.evaluations - began) / plans) < 1 and idle < tuning.MOST_IDLE_ROUNDS:
        size, price = (first * (last / first) ** done for first, last in (tuning.DESCENTS, prices))
        rows = np.unique(rows, axis=0)
        rows = rows[np.argsort(merits(evaluate(rows), objective, price), kind="stable")[: int(size)]]
        parents, before = np.arange(tuning.DESCENTS[0]) % len(rows), evaluate.evaluations
        trials = np.vstack([rows, random_neighbours(evaluate.space, rows[parents], rng)])
        order = np.argsort(merits(evaluate(trials), objective, price), kind="stable")
        families = np.concatenate([np.arange(len(rows)), parents])
        rows = trials[order[np.unique(families[order], return_index=True)[1]]]  # the best of each family
        idle = idle + 1 if evaluate.evaluations == before else 0
