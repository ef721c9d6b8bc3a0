"""Search a fixed study's few load levels by the method that it asks for. They need no verification."""

import logging
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from harness.model.arrays import Array
from harness.model.power_flow.metrics import VOLTAGE_SLACK_PU
from harness.planning.engines.engines import Engines
from harness.planning.job import Effort
from harness.planning.problem import Problem
from harness.planning.verification.peak_losses import peak_level
from harness.planning.verification.target import out_of_reach_at_level, without
from harness.search.evaluator import Evaluator, Stop
from harness.search.exhaustive import exhaustive, require_small
from harness.search.fixed import paper
from harness.search.fixed.default import default_search
from harness.search.fixed.finalists import finalists
from harness.search.fixed.pareto import front, pareto, thin
from harness.search.guided import guided_search
from harness.search.scoring import COLUMNS, COST, EQUIPMENT, VOLTAGE_EXCESS, Scorer
from harness.study.schema import REWIRING_MEASURES, Study, goal

log = logging.getLogger("harness")
_FIRST_SEARCH_TIME = 0.5  # of the time that is left, where a second search may follow
_GLANCE = 0.25  # of a search's effort, which tells whether any plan meets the limits
_FRONT_IF_CUT_SHORT = 5  # plans; OpenDSS confirms each, after the time is up


@dataclass(frozen=True)
class Shortlist:
    evaluator: Evaluator
    finalists: Array
    complete: bool  # the search was not stopped


def objectives_of(study: Study) -> list[int]:
    """Return the score's columns. On a Pareto front, cost is the equipment's alone, as losses have their own axis."""
    if study.pareto:
        return [EQUIPMENT if name == "cost" else COLUMNS.index(name) for name in study.pareto.objectives]
    return [COLUMNS.index(goal(study))]


def search_at_levels(problem: Problem, engines: Engines, effort: Effort) -> Shortlist:
    """Moving load often cannot meet the voltage limits. The objective then decides, and not the least violation."""
    study, scorer = problem.study, _scorer(problem, engines)
    rewires = study.as_modelled and any(kind in REWIRING_MEASURES for kind in problem.space.candidate_set.in_use)
    if not rewires or goal(study) not in ("deviation", "losses"):
        return _search(problem, engines, effort, scorer)
    by_level = [engines.at(level) for level in problem.levels]
    today_pu = float(scorer.solve(by_level, problem.space.empty()[None])[0, VOLTAGE_EXCESS])
    if not 0 < today_pu < np.inf:
        return _search(problem, engines, effort, scorer)
    with effort.limited_to(_FIRST_SEARCH_TIME):
        by_objective = _search(problem, engines, effort, replace(scorer, tolerated_pu=today_pu + VOLTAGE_SLACK_PU))
    history = effort.history.copy()
    if not by_objective.evaluator(by_objective.finalists[:1])[0, VOLTAGE_EXCESS]:
        return by_objective
    if _search(problem, engines, effort, scorer, _GLANCE).evaluator.best[0] == 0:
        effort.history.clear()
        return _search(problem, engines, effort, scorer)
    effort.history[:] = history
    log.warning(
        "No plan of these measures was found to meet the limits. So the plan has the least %s of those that leave the "
        "voltages no further outside, in all, than they are today.",
        goal(study),
    )
    return by_objective


def _search(problem: Problem, engines: Engines, effort: Effort, scorer: Scorer, share: float = 1.0) -> Shortlist:
    study, space, objectives = problem.study, problem.space, objectives_of(problem.study)
    objective = COST if objectives[0] == EQUIPMENT else objectives[0]
    by_level = [engines.at(level) for level in problem.levels]
    evaluate = effort.evaluator(scorer, by_level, objective, share * study.search.effort, effort.spent)
    method, complete, papers_best = study.search.method, True, None
    papers_history: list[tuple[int, float]] = []

    def by_default(evaluate: Evaluator) -> None:
        if study.pareto:
            pareto(evaluate, objectives, study.seed)
        else:
            default_search(evaluate, objectives[0], study.seed)

    effort.job.progress.stage(f"Searching with {engines.name}", space.size() if method == "exhaustive" else None)
    with effort.searching(evaluate):
        try:
            if not space.length:
                evaluate(space.empty()[None])
            elif method == "exhaustive":
                require_small(evaluate)
                exhaustive(evaluate, objectives)
            elif method == "paper":
                settings = paper.Settings(**study.search.paper.model_dump())
                papers_best = paper.paper_search(evaluate, settings, study.seed, papers_history)
            elif engines.guide:
                guide = evaluate.screener([engines.guide.at(level) for level in problem.levels])
                guided_search(evaluate, guide, objectives, by_default, partial(_along_front, objectives))
            else:
                by_default(evaluate)
        except Stop:
            complete = False
    if not evaluate.history:
        evaluate.keep(nothing := space.empty()[None], scorer.solve(by_level, nothing))
        log.warning("The search did not get to place all the devices asked for, so the plan has fewer.")
    if papers_best is not None:
        effort.record(*((count, 0.0, value) for count, value in papers_history))
        return Shortlist(evaluate, papers_best[None], complete)
    effort.record(*evaluate.history)
    if not study.pareto:
        return Shortlist(evaluate, finalists(evaluate, study.search.runners_up if complete else 0), complete)
    most = study.pareto.max_points if complete else min(study.pareto.max_points, _FRONT_IF_CUT_SHORT)
    if (count := len(front(evaluate.archive()[1], objectives))) > most:
        log.warning("The front has %d plans; %d spread along it are kept (see pareto.max_points).", count, most)
    return Shortlist(evaluate, _along_front(objectives, evaluate, most), complete)


def _scorer(problem: Problem, engines: Engines) -> Scorer:
    """The voltages that no plan can reach do not steer the search."""
    network, space, study, targets = problem.network, problem.space, problem.study, []
    for k, (level, base, limits) in enumerate(zip(problem.levels, problem.before, problem.limits, strict=True)):
        target = without(limits, out_of_reach_at_level(network, space, k, engines.at(level), base, limits))
        targets.append(replace(limits, low_pu=target.low_pu, high_pu=target.high_pu))
    hours = [level.hours for level in problem.levels]
    return Scorer(
        space, network.points, targets, hours, study.cost, study.limits.budget, peak_level=peak_level(problem.before)
    )


def _along_front(objectives: list[int], evaluate: Evaluator, most: int) -> Array:
    """Return at most that many plans, spread along the Pareto front."""
    rows, scores = evaluate.archive()
    best = front(scores, objectives)
    return rows[best[thin(scores[best][:, objectives], most)] if len(best) > most else best]
