"""Give OpenDSS the last word: turn a row of the search into a plan, and solve that plan afresh."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.model.outcome.result import Alternative
from harness.model.plans.cost import Cost, appraise
from harness.model.plans.measure import Sensor
from harness.model.plans.plan import Plan, plan_of
from harness.model.power_flow.engine import Solved, States
from harness.model.power_flow.metrics import Metrics, summarise
from harness.planning.problem import Problem
from harness.search.scoring import CAPITAL, DEVIATION, LOSSES, VIOLATION, Scorer


@dataclass(frozen=True)
class Confirmed:
    row: Array
    ratio_sites: Array  # [1, ratio]
    plan: Plan
    solved: tuple[Solved, ...]  # by level, up to the first that does not converge
    score: Array

    @property
    def converged(self) -> bool:
        return bool(np.isfinite(self.score[VIOLATION]))


class Judge:
    def __init__(self, problem: Problem, scorer: Scorer) -> None:
        self.problem, self.scorer = problem, scorer
        self._space, self._candidate_set = problem.space, problem.space.candidate_set

    def confirm(self, row: Array, amps: Array) -> Confirmed:
        """`amps` are the currents of its ratio edits, as the search saw them."""
        plan = self._candidate_set.with_controls(self._space.plan(row), partial(self._sense, row))
        plan = self._candidate_set.rated(plan, amps)
        solved = self._solve(plan)
        if solved[-1].converged:
            rated = self._candidate_set.rated(plan, np.max([level.states.amps[0] for level in solved], axis=0))
            if rated != plan:  # the figures must come from the very commands that are written
                plan, solved = rated, self._solve(rated)
        ratio_sites = self._space.batch(row[None], 0).edits.ratio_site
        states = [level.states for level in solved]
        unsolved_levels = len(self.problem.levels) - len(states)
        score = self.scorer.score(row[None], ratio_sites, states + states[-1:] * unsolved_levels)[0]
        if np.isfinite(score[VIOLATION]):
            plan = self._candidate_set.as_solved(plan, solved)
        return Confirmed(row, ratio_sites, plan, solved, score)

    def _sense(
        self, row: Array, kind: str, variants: Sequence[Sequence[Any]], sensors: Sequence[Sensor], level: int
    ) -> Array:
        rest = [measure for measure in self._space.plan(row, level).measures if measure.kind != kind]
        plans = [self._candidate_set.commands(plan_of([*rest, *variant])) for variant in variants]
        return self.problem.feeder.opendss.sense(plans, sensors, self.problem.levels[level])

    def _solve(self, plan: Plan) -> tuple[Solved, ...]:
        commands, solved = self._candidate_set.commands(plan), []
        for level in self.problem.levels:
            solved.append(self.problem.feeder.opendss.verify(commands, level, self._candidate_set.ratios))
            if not solved[-1].converged:
                break
        return tuple(solved)

    def metrics(self, states: States, level: int, ratio_sites: Array | None = None) -> Metrics:
        return summarise(states, self.problem.feeder.network.points, self.problem.limits[level], ratio_sites)

    def after(self, confirmed: Confirmed) -> list[Metrics]:
        return [self.metrics(level.states, k, confirmed.ratio_sites) for k, level in enumerate(confirmed.solved)]

    def feasible(self, confirmed: Confirmed) -> bool:
        """Against every limit, even those that no plan can reach."""
        return bool(confirmed.score[VIOLATION] == 0) and not any(m.violations for m in self.after(confirmed))

    def cost(self, confirmed: Confirmed) -> Cost:
        levels, terms = self.problem.levels, self.problem.study.cost
        bases = zip(self.problem.before, levels, strict=True)
        kwh_before = sum(float(base.losses_kw[0]) * level.hours for base, level in bases)
        kwh_after = float(confirmed.score[LOSSES]) * sum(level.hours for level in levels)
        invented = self._candidate_set.illustrative(terms)
        return appraise(terms, float(confirmed.score[CAPITAL]), kwh_before, kwh_after, invented)

    def alternative(self, confirmed: Confirmed) -> Alternative:
        commands = self._candidate_set.commands(confirmed.plan)
        return Alternative(
            plan=confirmed.plan,
            after=self.after(confirmed)[0],
            feasible=self.feasible(confirmed),
            deviation=float(confirmed.score[DEVIATION]),
            losses_kw=float(confirmed.score[LOSSES]),
            cost=self.cost(confirmed),
            plan_dss=self.problem.feeder.plan_script(commands),
            changes_dss=self.problem.feeder.changes_script(commands),
        )
