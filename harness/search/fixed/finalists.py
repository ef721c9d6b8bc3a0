"""Choose which plans OpenDSS should re-solve."""

import numpy as np

from harness.model.arrays import Array
from harness.search import tuning
from harness.search.evaluator import Evaluator
from harness.search.scoring import VIOLATION, ranking


def finalists(evaluate: Evaluator, runners_up: int) -> Array:
    """Return the best plans, the best that avoids each of the leader's sites, and the best on other sets of sites."""
    rows, scores = _ranked(evaluate)
    sites = evaluate.space.site_sets(rows)
    distinct = evaluate.space.first_on_each_set_of_sites(rows[: tuning.SCANNED_FOR_RUNNERS_UP]).tolist()
    avoiding = [np.flatnonzero((sites != site).all(axis=1))[:1] for site in sites[0] if site >= 0]
    others = dict.fromkeys([*sorted(int(k) for first in avoiding for k in first), *distinct[1:]])
    return rows[sorted({*range(min(1 + tuning.TWINS, len(rows))), *list(others)[:runners_up]})]


def reserves(evaluate: Evaluator) -> Array:
    """Return feasible plans from ever further down the ranking, for when OpenDSS rejects the finalists."""
    rows, scores = _ranked(evaluate)
    within = int(np.count_nonzero(scores[:, VIOLATION] == 0))
    return rows[np.unique(np.geomspace(1, within, tuning.RESERVES).astype(int) - 1)] if within else rows[:0]


def _ranked(evaluate: Evaluator) -> tuple[Array, Array]:
    rows, scores = evaluate.archive()
    order = ranking(scores, evaluate.objective)
    order = order[: max(np.isfinite(scores[:, VIOLATION]).sum(), 1)]
    return rows[order], scores[order]
