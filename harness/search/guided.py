"""Where OpenDSS must search: zbus searches the nearest model that it can solve, and OpenDSS starts from its best."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from harness.model.arrays import Array
from harness.search import tuning
from harness.search.evaluator import Evaluator, Stop
from harness.search.fixed.descent import Descent
from harness.search.fixed.screened import shortlist


def affordable(evaluate: Evaluator) -> int:
    """Return how many of a guide's plans to solve."""
    return int(np.clip(tuning.GUIDED_S / evaluate.seconds_per_plan, *tuning.GUIDED_RANGE) * max(evaluate.effort, 1))


def guided_search(
    evaluate: Evaluator,
    guide: Evaluator,
    objectives: list[int],
    search: Callable[[Evaluator], None],
    front: Callable[[Evaluator, int], Array],
) -> None:
    """`search` is the study's method. `front` gives that many plans along an evaluator's Pareto front."""
    with suppress(Stop):
        search(guide)
    if len(objectives) > 1:
        rows = front(guide, affordable(evaluate))
    else:
        price = tuning.NEARLY_FEASIBLE * abs(guide.best[1]) if np.isfinite(guide.best[1]) else 1.0
        rows = shortlist(guide, objectives[0], price, affordable(evaluate))
    evaluate(np.vstack([rows, evaluate.space.empty()]))
    if evaluate.seconds_per_plan < tuning.SLOW_PLAN_S:
        search(evaluate)
    elif len(objectives) == 1:
        descent = Descent(evaluate, objectives[0], seed=0)
        descent.polish(descent.best(evaluate.archive()[0]))
