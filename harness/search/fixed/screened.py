"""The default search where plans are dear and the engine has a reduced equivalent, which solves most of them."""

from contextlib import suppress

import numpy as np

from harness.model.arrays import Array
from harness.search import tuning
from harness.search.evaluator import Evaluator, Stop
from harness.search.evolution import evolve_from
from harness.search.fixed.descent import Descent
from harness.search.fixed.population import descend_together, merits, random_plans
from harness.search.scoring import ranking


def screener_of(evaluate: Evaluator) -> Evaluator | None:
    found = [equivalent for engine in evaluate.engines if (equivalent := engine.equivalent())]
    space = evaluate.space.thinned(found[0].buses) if len(found) == len(evaluate.engines) else None
    return evaluate.screener([equivalent.engine for equivalent in found], space) if space else None


def screened_search(descent: Descent, screen: Evaluator, rng: np.random.Generator) -> None:
    evaluate, objective, space = descent.evaluate, descent.objective, screen.space
    wanted = max(tuning.SCREENED_PER_PAIR * sum(space.slots) ** 2, tuning.FEWEST_SCREENED)
    affordable = min(wanted, tuning.SCREENING_S / screen.seconds_per_plan)
    plans, (size, generations) = int(affordable * evaluate.effort), tuning.SCREENING_DE
    rows = random_plans(space, 2 * size, rng)
    scale = _spread(screen(rows)[:, objective])
    first_price, price = (scale * share for share in tuning.PENALTY)
    with suppress(Stop):  # the full feeder still gets to solve the best so far
        start = rows[np.argsort(merits(screen(rows), objective, first_price), kind="stable")[:size]]
        evolve_from(screen, objective, start, generations, int(rng.integers(2**31)))
        descend_together(screen, objective, screen.archive()[0], plans, tuning.DESCENTS, (first_price, price), rng)
    rows = shortlist(screen, objective, price, tuning.SHORTLISTED)
    evaluate(rows := np.vstack([rows, space.empty()]) if space.may_omit else rows)
    plans = max(int(plans * tuning.FINISHING_SHARE), 1)
    descend_together(evaluate, objective, rows, plans, tuning.FINISHING_DESCENTS, (price, 4 * price), rng)
    spared_s = max(tuning.SCREENING_S * evaluate.effort - screen.work_s, 0.0)
    _finish(descent, tuning.POLISHING_S * evaluate.effort + tuning.SPARED_SHARE * spared_s)


def _spread(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(np.ptp(np.percentile(finite, (25, 75)))) or 1.0 if len(finite) else 1.0


def shortlist(screen: Evaluator, objective: int, price: float, count: int) -> Array:
    """The best plans, the best within the limits, and the best on other sites, since the screening may be wrong."""
    rows, scores = screen.archive()
    chosen = []
    for order in (np.argsort(merits(scores, objective, price), kind="stable"), ranking(scores, objective)):
        best = order[: tuning.SCANNED_FOR_RUNNERS_UP]
        chosen += [best[: count // 4], best[screen.space.first_on_each_set_of_sites(rows[best])[: count // 4]]]
    return rows[list(dict.fromkeys(np.concatenate(chosen).tolist()))]


def _finish(descent: Descent, work_s: float) -> None:
    """With every site open: small moves, and each measure's best place anywhere, as far as the work allows."""
    evaluate, space = descent.evaluate, descent.space
    row = descent.best(evaluate.archive()[0])
    descent.descend(
        descent.best(np.vstack([row, space.removals(row)])) if space.may_omit else row, evaluate.work_s + work_s
    )
