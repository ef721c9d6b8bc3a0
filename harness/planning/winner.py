"""Pick the winner, and the plans shown beside it, from OpenDSS's figures."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import NotConverged
from harness.model.text import counted
from harness.planning.confirm import Confirmed
from harness.planning.problem import Problem
from harness.planning.run_search import Searched, objectives_of
from harness.search.fixed.finalists import reserves
from harness.search.fixed.pareto import front, knee
from harness.search.scoring import COST, VIOLATION, ranking
from harness.study.schema import goal, has_counts

log = logging.getLogger("harness")


@dataclass(frozen=True)
class Selection:
    winner: Confirmed
    runners_up: tuple[Confirmed, ...] = ()
    front: tuple[Confirmed, ...] = ()
    knee: int = 0
    already_met: bool = False
    worthwhile: Confirmed | None = None  # where nothing is needed: the plan that would pay for itself


def select(problem: Problem, searched: Searched, confirm: Callable[[Array], list[Confirmed]]) -> Selection:
    study, space, objectives = problem.study, problem.space, objectives_of(problem.study)
    tried = confirm(searched.finalists)
    if study.search.method != "paper" and not any(plan.score[VIOLATION] == 0 for plan in tried):
        tried += confirm(reserves(searched.evaluator)[1:])
    plans = _converged(problem, tried)
    scores = np.array([plan.score for plan in plans])
    if study.pareto:
        best = front(scores, objectives)
        bend = knee(scores[best][:, objectives])
        return Selection(plans[best[bend]], front=tuple(plans[k] for k in best), knee=bend)

    by_sites: dict[bytes, Confirmed] = {}
    for k in ranking(scores, objectives[0]):
        by_sites.setdefault(space.site_sets(plans[k].row[None]).tobytes(), plans[k])
    winner, *others = by_sites.values()
    if goal(study) == "cost" and not has_counts(study):
        (bare,) = confirm(space.empty()[None])
        if bare.score[VIOLATION] == 0:
            pays = winner.score[VIOLATION] == 0 and winner.score[COST] < bare.score[COST] - 1e-6
            return Selection(bare, already_met=True, worthwhile=winner if pays else None)
    return Selection(winner, tuple(others[: study.search.runners_up]))


def _converged(problem: Problem, tried: list[Confirmed]) -> list[Confirmed]:
    hunting = [plan.solved[-1] for plan in tried if plan.solved[-1].hunting]
    hunters = ", ".join(dict.fromkeys(name for solved in hunting for name in solved.hunters)) or "the controls"
    plans = [plan for plan in tried if plan.converged]
    if not plans:
        cause = f"there is hunting by {hunters}" if hunting else "the power flow diverges"
        raise NotConverged(
            f"{problem.feeder.script.path}: none of the best plans converges in OpenDSS: {cause}. "
            "Try smaller banks, fewer devices, or other sites."
        )
    if hunting:
        log.warning("Dropped %s for hunting by %s.", counted(len(hunting), "finalist"), hunters)
    if len(plans) + len(hunting) < len(tried):
        log.warning(
            "Dropped %s that OpenDSS cannot solve.", counted(len(tried) - len(plans) - len(hunting), "finalist")
        )
    return plans
