"""Try every plan."""

import numpy as np

from harness.model.errors import StudyError
from harness.search import tuning
from harness.search.enumeration import all_plans
from harness.search.evaluator import Evaluator
from harness.search.fixed.pareto import front
from harness.search.scoring import ranking


def require_small(evaluate: Evaluator) -> None:
    count = evaluate.space.size()
    most = min(tuning.MAX_PLANS, int(tuning.MAX_EXHAUSTIVE_S / evaluate.seconds_per_plan))
    if count > most:
        raise StudyError(
            f"An exhaustive search would solve {count:,} plans; the limit for this feeder and engine is {most:,}. "
            "Use fewer devices, sites or sizes, or the default search."
        )


def exhaustive(evaluate: Evaluator, objectives: list[int]) -> None:
    """Solve every plan, and leave the best, or with several objectives the front, in the evaluator's archive."""
    size = int(np.clip(1.0 / evaluate.seconds_per_plan, *tuning.BLOCK_PLANS_RANGE))
    for rows in all_plans(evaluate.space, size):
        scores = evaluate.solve(rows)
        if len(objectives) > 1:
            kept = front(scores, objectives)
        else:
            kept = ranking(scores, objectives[0])[: tuning.KEPT_OF_BLOCK]
        evaluate.kept.make_room()
        evaluate.keep(rows[kept], scores[kept])
