"""Trade-offs between objectives: NSGA-II, then the neighbours of the front until it stops growing."""

import math

import numpy as np
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

from harness.model.arrays import Array
from harness.search import moves, tuning
from harness.search.evaluator import Evaluator
from harness.search.evolution import nsga2
from harness.search.fixed.default import default_search
from harness.search.fixed.descent import Descent
from harness.search.scoring import COST, EQUIPMENT, VIOLATION


def front(scores: Array, objectives: list[int]) -> Array:
    """The undominated plans among those with the least violation, sorted by the first objective."""
    least = np.flatnonzero(scores[:, VIOLATION] == scores[:, VIOLATION].min())
    if not np.isfinite(scores[least[0], VIOLATION]):
        return least[:1]
    values, first = np.unique(scores[least][:, objectives], axis=0, return_index=True)
    return least[first[np.sort(NonDominatedSorting().do(values, only_non_dominated_front=True))]]


def _scaled(values: Array) -> Array:
    return (values - values.min(axis=0)) / np.maximum(np.ptp(values, axis=0), 1e-300)


def knee(values: Array) -> int:
    """The point nearest the ideal, with each objective scaled to its range along the front."""
    return int(np.argmin((_scaled(values) ** 2).sum(axis=1)))


def thin(values: Array, most: int) -> Array:
    """At most `most` points: the knee, the best of each objective, then those farthest from any chosen."""
    scaled = _scaled(values)
    chosen = list(dict.fromkeys([knee(values), *np.argmin(values, axis=0).tolist()]))[:most]
    gap = np.min([np.linalg.norm(scaled - scaled[k], axis=1) for k in chosen], axis=0)
    while len(chosen) < min(most, len(values)):
        chosen.append(int(np.argmax(gap)))
        gap = np.minimum(gap, np.linalg.norm(scaled - scaled[chosen[-1]], axis=1))
    return np.sort(chosen)


def pareto(evaluate: Evaluator, objectives: list[int], seed: int) -> None:
    """What it finds is left in the evaluator's archive."""
    for objective in objectives:  # the ends of the front; losses break ties in the price of equipment
        default_search(evaluate, COST if objective == EQUIPMENT else objective, seed)
    descent = Descent(evaluate, objectives[0])
    rows, scores = evaluate.archive()
    best = front(scores, objectives)
    start = rows[best[thin(scores[best][:, objectives], tuning.NSGA_STARTS)]]
    nsga2(evaluate, objectives, start, tuning.NSGA_POPULATION, descent.reach.nsga_generations, seed)

    explored: set[bytes] = set()
    rows, scores = rows[:0], scores[:0]
    seen = 0
    deadline = evaluate.work_s + tuning.FRONT_WORK_S
    while evaluate.work_s < deadline:
        new_rows, new_scores = evaluate.archive(seen)
        rows, scores = np.vstack([rows, new_rows]), np.vstack([scores, new_scores])
        seen = evaluate.kept.added
        best = front(scores, objectives)
        rows, scores = rows[best], scores[best]
        waiting = np.flatnonzero([row.tobytes() not in explored for row in rows])
        if not len(waiting):
            return
        for row in rows[waiting[thin(scores[waiting][:, objectives], descent.reach.front_plans_at_once)]]:
            explored.add(row.tobytes())
            evaluate(evaluate.space.canonical(_neighbours(descent, row)))


def _neighbours(descent: Descent, row: Array) -> Array:
    """The small moves, and each measure taken out, moved anywhere, or added."""
    space, present = descent.space, moves.filled(descent.space, row)
    found = [descent.neighbours(row), *(moves.without(row, slot)[None] for slot in present)]
    vacant = [slot for block in space.blocks if (slot := moves.vacancy(block, row))]
    for slot in [*present, *vacant]:
        count = slot.block.sites
        choices = moves.settings(slot.block, max(descent.breadth // count, tuning.FEWEST_FRONT_SETTINGS), None)
        sites = np.arange(0, count, math.ceil(count * len(choices) / descent.breadth))
        found.append(moves.placements(row, slot, sites, choices).reshape(-1, len(row)))
    return np.vstack(found)
