"""Confirm a fixed study's finalists in OpenDSS, and choose among them by its figures."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import NotConverged
from harness.model.outcome.result import Choices, Finding, Objective, Without
from harness.model.plans.cost import appraise
from harness.model.power_flow.engine import States
from harness.model.text import counted
from harness.planning.confirmation.confirmed import (
    Built,
    Confirmed,
    Selection,
    Trial,
    alternative,
    build,
    metrics_by_level,
    with_controls,
    with_positions,
)
from harness.planning.engines.engines import Engines
from harness.planning.job import Job
from harness.planning.optimisation.at_levels import Shortlist, objectives_of
from harness.planning.problem import Problem
from harness.planning.verification.findings import Located, at_level, findings
from harness.search.evaluator import Evaluator
from harness.search.fixed.finalists import reserves
from harness.search.fixed.pareto import front, knee
from harness.search.scoring import CAPITAL, COST, DEVIATION, LOSSES, VIOLATION, VOLTAGE_EXCESS, ranking
from harness.study.schema import goal, has_counts

log = logging.getLogger("harness")


class _Scored(NamedTuple):
    built: Built
    score: Array  # from OpenDSS's states


@dataclass(frozen=True)
class _Judge:
    """This scores OpenDSS's solutions as the search scored its own."""

    problem: Problem
    searched: Evaluator

    def scored(self, row: Array) -> _Scored:
        problem, candidate_set = self.problem, self.problem.space.candidate_set
        amps, plan = np.zeros(candidate_set.ratios), with_controls(problem, row)
        for level, engine in enumerate(self.searched.engines if amps.size else ()):
            amps = np.fmax(amps, engine.solve(problem.space.batch(row[None], level)).amps[0])
        built = build(problem, row, plan, amps)
        if built.converged:
            amps = np.max([states.amps[0] for states in built.states], axis=0)
            if candidate_set.rated(plan, amps) != built.on_primary:  # the figures must be of what is written
                built = build(problem, row, plan, amps)
        score = self._score(row, built.states + built.states[-1:] * (len(problem.levels) - len(built.solved)))
        return _Scored(with_positions(problem, built) if built.converged else built, score)

    def confirmed(self, scored: _Scored) -> Confirmed:
        """A plan is feasible here only if it meets every limit, even those that no plan can reach."""
        (built, score), problem, terms = scored, self.problem, self.problem.study.cost
        hours = [level.hours for level in problem.levels]
        kwh_before = sum(float(base.losses_kw[0]) * span for base, span in zip(problem.before, hours, strict=True))
        invented = problem.space.candidate_set.illustrative(terms)
        kwh_after = float(score[LOSSES]) * sum(hours)
        peak_kw = (self._peak_kw(problem.before), self._peak_kw(built.states))
        cost = appraise(terms, float(score[CAPITAL]), kwh_before, kwh_after, invented, peak_kw=peak_kw)
        feasible = bool(score[VIOLATION] == 0) and not any(m.violations for m in metrics_by_level(problem, built))
        unmet = self._findings(built.row, built.states, cost.capital)
        return Confirmed(built, alternative(problem, built, feasible, float(score[LOSSES]), cost), unmet)

    def trial(self, winner: _Scored, engines: Engines) -> Trial:
        problem = self.problem

        def without(row: Array) -> tuple[Sequence[Finding], Without]:
            loading, levels = problem.limits[0].loading is not None, enumerate(problem.levels)
            states = [
                engines.at(level).solve(problem.space.batch(row[None], k), loading=loading) for k, level in levels
            ]
            if not np.isfinite((score := self._score(row, states))[VIOLATION]):
                return self._findings(row, states), Without(None, None, None)
            more_kwh = float(score[LOSSES] - winner.score[LOSSES]) * sum(level.hours for level in problem.levels)
            more_kw = self._peak_kw(states) - self._peak_kw(winner.built.states)
            return self._findings(row, states), Without(None, None, more_kwh, float(score[DEVIATION]), None, more_kw)

        return without

    def _peak_kw(self, by_level: Sequence[States]) -> float:
        """Return the losses at the heaviest level."""
        return float(by_level[self.searched.scorer.peak_level].losses_kw[0])

    def _score(self, row: Array, by_level: Sequence[States]) -> Array:
        ratio_sites = self.problem.space.batch(row[None], 0).edits.ratio_site
        return self.searched.scorer.score(row[None], ratio_sites, by_level)[0]

    def _findings(self, row: Array, by_level: Sequence[States], capital: float = 0.0) -> tuple[Finding, ...]:
        problem, budget = self.problem, self.problem.study.limits.budget
        plan, targets = problem.space.batch(row[None], 0), self.searched.scorer.limits
        located = [
            one
            for states, level, limits, target in zip(by_level, problem.levels, problem.limits, targets, strict=True)
            for one in at_level(problem.network, plan, states, level.name, limits, target)
        ]
        if budget is not None and capital > budget:
            located.append(Located(Finding("budget", "the plan", "", capital, budget)))
        return findings(located)


def select_finalist(problem: Problem, engines: Engines, shortlist: Shortlist, job: Job) -> Selection:
    study, space, searched = problem.study, problem.space, shortlist.evaluator
    judge, objectives = _Judge(problem, searched), objectives_of(study)
    spread = job.pool.map if problem.network.large else map  # another OpenDSS takes a second to start
    tried = list(spread(judge.scored, shortlist.finalists))
    if study.search.method != "paper" and not any(plan.score[VIOLATION] == 0 for plan in tried):
        tried += spread(judge.scored, reserves(searched)[1:])
    plans, bare = _converged(problem, tried), judge.scored(space.empty())
    scores = np.array([plan.score for plan in plans])

    by_sites: dict[bytes, _Scored] = {}
    for k in ranking(scores, objectives[0]):
        by_sites.setdefault(space.site_sets(plans[k].built.row[None]).tobytes(), plans[k])
    winner, *runners_up = list(by_sites.values())[: 1 + study.search.runners_up]
    on_front: list[_Scored] = []
    bend, worthwhile = 0, None
    if already_met := goal(study) == "cost" and not has_counts(study) and bool(bare.score[VIOLATION] == 0):
        pays = winner.score[VIOLATION] == 0 and winner.score[COST] < bare.score[COST] - 1e-6
        winner, runners_up, worthwhile = bare, [], judge.confirmed(winner).alternative if pays else None
    elif study.pareto:
        best = front(scores, objectives)
        on_front, bend = [plans[k] for k in best], knee(scores[best][:, objectives])
        winner, runners_up = on_front[bend], []

    confirmed, violation = judge.confirmed(winner), float(winner.score[VIOLATION])
    tolerated = min(float(winner.score[VOLTAGE_EXCESS]), searched.scorer.tolerated_pu)
    beside = (tuple(judge.confirmed(plan).alternative for plan in some) for some in (runners_up, on_front))
    # Stages that do not follow the schedule that was searched for are no fault of the engine's.
    names = [level.name for level in problem.levels]
    departs = problem.space.candidate_set.departures(problem.space.plan(winner.built.row), confirmed.built.plan, names)
    comparable = study.search.method == "default" and not engines.frozen and not departs
    return Selection(
        winner=confirmed,
        bare=judge.confirmed(bare),
        choices=Choices(confirmed.alternative, next(beside), next(beside), bend, already_met, worthwhile),
        objective=Objective(goal(study), float(winner.score[searched.objective]), violation + tolerated),
        searched_by=engines,
        misled=violation > 0 == searched.best[0] and comparable,
        trial=partial(judge.trial, winner),
        proven_optimal=not already_met and _proven(problem, shortlist, winner),
    )


def _converged(problem: Problem, tried: list[_Scored]) -> list[_Scored]:
    hunting = [plan.built.solved[-1] for plan in tried if plan.built.solved[-1].hunting]
    hunters = ", ".join(dict.fromkeys(name for solved in hunting for name in solved.hunters)) or "the controls"
    plans = [plan for plan in tried if np.isfinite(plan.score[VIOLATION])]
    if not plans:
        cause = f"there is hunting by {hunters}" if hunting else "the power flow diverges"
        raise NotConverged(
            f"{problem.feeder.script.path}: none of the best plans converges in OpenDSS: {cause}. "
            "Try smaller capacitor banks, fewer devices, or other sites."
        )
    if hunting:
        log.warning("Dropped %s for hunting by %s.", counted(len(hunting), "finalist"), hunters)
    if unsolved := len(tried) - len(plans) - len(hunting):
        log.warning("Dropped %s that OpenDSS cannot solve.", counted(unsolved, "finalist"))
    return plans


def _proven(problem: Problem, shortlist: Shortlist, winner: _Scored) -> bool:
    """Tell whether every plan was solved, and OpenDSS bears out the best one's figures."""
    search, searched = problem.study.search, shortlist.evaluator
    if search.method != "exhaustive" or not shortlist.complete or search.freeze_controls:
        return False
    confirmed = winner.score[[VIOLATION, searched.objective]]
    return bool(problem.study.pareto) or bool(np.allclose(confirmed, searched.best, rtol=1e-4, atol=1e-7))
