"""Where plans are slow to solve, screen most of them on the engine's reduced equivalent."""

from contextlib import suppress

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.edits import ABSENT
from harness.search import tuning
from harness.search.evaluator import Evaluator, Stop
from harness.search.fixed.descent import Descent
from harness.search.fixed.population import descend_together, merits
from harness.search.neighbourhoods import random_measures
from harness.search.scoring import ranking
from harness.search.space import Space


def screener_of(evaluate: Evaluator) -> Evaluator | None:
    """Return an evaluator on the engines' reduced equivalents, or None if one has none or too few sites are left."""
    equivalents = [equivalent for engine in evaluate.engines if (equivalent := engine.equivalent())]
    space = evaluate.space.thinned(equivalents[0].buses) if len(equivalents) == len(evaluate.engines) else None
    return evaluate.screener([equivalent.engine for equivalent in equivalents], space) if space else None


def screened_search(descent: Descent, screen: Evaluator) -> None:
    """Search on `screen`, and descend on the whole feeder, with every site open, from the best of its plans."""
    evaluate, objective, space = descent.evaluate, descent.objective, descent.space
    wanted = max(tuning.SCREENED_PER_PAIR * sum(space.slots) ** 2, tuning.FEWEST_SCREENED)
    plans = max(int(min(wanted, tuning.SCREENING_S / screen.seconds_per_plan) * evaluate.effort), 1)
    rows = _random_plans(screen.space, tuning.DESCENTS[0], descent.rng)
    scale = _interquartile_range(screen(rows)[:, objective]) or 1.0
    first_price, price = (scale * share for share in tuning.PENALTY)
    with suppress(Stop):  # the whole feeder still gets to solve the best so far
        descend_together(screen, objective, rows, plans, (first_price, price), descent.rng)
    rows = shortlist(screen, objective, price, tuning.SHORTLISTED)
    row = descent.best(np.vstack([rows, space.empty()]) if space.may_omit else rows)
    if space.may_omit:
        row = descent.best(np.vstack([row, space.removals(row)]))
    descent.descend(row, evaluate.work_s + tuning.POLISHING_S * evaluate.effort)


def _random_plans(space: Space, count: int, rng: np.random.Generator) -> Array:
    rows = np.zeros((count, space.length), np.int64)
    for block in space.blocks:
        genes = random_measures(block, count * block.slots, rng)
        if space.may_omit:
            genes[rng.random(len(genes)) < 0.5, 0] = ABSENT
        block.view(rows)[:] = genes.reshape(count, block.slots, -1)
    return space.canonical(rows)


def _interquartile_range(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(np.ptp(np.percentile(finite, (25, 75)))) if len(finite) else 0.0


def shortlist(screen: Evaluator, objective: int, price: float, count: int) -> Array:
    """Return the best plans, the best feasible ones, and the best on other sites, since the screening may be wrong."""
    rows, scores = screen.archive()
    chosen = []
    for order in (np.argsort(merits(scores, objective, price), kind="stable"), ranking(scores, objective)):
        best = order[: tuning.SCANNED_FOR_RUNNERS_UP]
        chosen += [best[: count // 4], best[screen.space.first_on_each_set_of_sites(rows[best])[: count // 4]]]
    return rows[list(dict.fromkeys(np.concatenate(chosen).tolist()))]
