"""Pareto local search: find each end of the front, then try the neighbours of the front until it stops growing."""

import numpy as np
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

from harness.model.arrays import Array
from harness.search import tuning
from harness.search.evaluator import Evaluator
from harness.search.fixed.default import default_search
from harness.search.fixed.descent import Descent
from harness.search.neighbourhoods import Neighbourhoods, placements
from harness.search.scoring import COST, EQUIPMENT, VIOLATION
from harness.search.space import Space


def front(scores: Array, objectives: list[int]) -> Array:
    """Return the undominated plans among those with the least violation, sorted by the first objective."""
    least = np.flatnonzero(scores[:, VIOLATION] == scores[:, VIOLATION].min())
    if not np.isfinite(scores[least[0], VIOLATION]):
        return least[:1]
    values, first = np.unique(scores[least][:, objectives], axis=0, return_index=True)
    return least[first[np.sort(NonDominatedSorting().do(values, only_non_dominated_front=True))]]


def _scaled(values: Array) -> Array:
    return (values - values.min(axis=0)) / np.maximum(np.ptp(values, axis=0), 1e-300)


def knee(values: Array) -> int:
    """Return the point nearest the ideal, with each objective scaled to its range along the front."""
    return int(np.argmin((_scaled(values) ** 2).sum(axis=1)))


def thin(values: Array, most: int) -> Array:
    """Return at most `most` points: the knee, the best of each objective, then those farthest from any chosen."""
    scaled = _scaled(values)
    chosen = list(dict.fromkeys([knee(values), *np.argmin(values, axis=0).tolist()]))[:most]
    gap = np.min([np.linalg.norm(scaled - scaled[k], axis=1) for k in chosen], axis=0)
    while len(chosen) < min(most, len(values)):
        chosen.append(int(np.argmax(gap)))
        gap = np.minimum(gap, np.linalg.norm(scaled - scaled[chosen[-1]], axis=1))
    return np.sort(chosen)


def pareto(evaluate: Evaluator, objectives: list[int], seed: int) -> None:
    """Search, and leave the plans in the evaluator's archive."""
    for objective in objectives:  # the ends of the front; losses break ties in the price of equipment
        default_search(evaluate, COST if objective == EQUIPMENT else objective, seed)
    neighbourhoods = Descent(evaluate, objectives[0], seed).neighbourhoods
    explored: set[bytes] = set()
    (rows, scores), seen = evaluate.archive(), evaluate.kept.added
    deadline = evaluate.work_s + tuning.FRONT_WORK_S
    while evaluate.work_s < deadline:
        best = front(scores, objectives)
        rows, scores = rows[best], scores[best]
        waiting = np.flatnonzero([row.tobytes() not in explored for row in rows])
        if not len(waiting):
            return
        for row in rows[waiting[thin(scores[waiting][:, objectives], tuning.FRONT_PLANS_AT_ONCE)]]:
            explored.add(row.tobytes())
            evaluate(_neighbours(neighbourhoods, evaluate.space, row))
        (new_rows, new_scores), seen = evaluate.archive(seen), evaluate.kept.added
        rows, scores = np.vstack([rows, new_rows]), np.vstack([scores, new_scores])


def _neighbours(neighbourhoods: Neighbourhoods, space: Space, row: Array) -> Array:
    """Return the plans that are a small move away, or have one measure taken out, moved anywhere, or added."""
    parts = [neighbourhoods.of_each_measure(row), neighbourhoods.in_pairs(row), space.removals(row)]
    for place in [*space.places(row), *space.vacancies(row)]:
        _, probes, settings = neighbourhoods.relocation_grid(row, place)
        parts.append(placements(row, place, probes, settings))
    return space.canonical(np.vstack(parts))
