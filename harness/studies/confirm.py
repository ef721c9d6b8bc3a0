"""Give OpenDSS the last word: turn a row of the search into a plan, and solve that plan afresh."""

from dataclasses import dataclass, replace

import numpy as np

from harness.model.arrays import Array
from harness.model.cost import Cost, appraise
from harness.model.engine import States
from harness.model.metrics import Metrics, summarise
from harness.model.plan import Capacitor, Plan
from harness.model.result import Alternative
from harness.opendss.simulator import Solved
from harness.search.scoring import CAPITAL, DEVIATION, LOSSES, VIOLATION, Scorer
from harness.studies.prices import illustrative
from harness.studies.setup import Setup
from harness.studies.switching import with_controls


@dataclass(frozen=True)
class Confirmed:
    row: Array
    plan: Plan
    solved: tuple[Solved, ...]  # by level, up to the first that does not converge
    score: Array

    @property
    def converged(self) -> bool:
        return bool(np.isfinite(self.score[VIOLATION]))


class Judge:
    def __init__(self, setup: Setup, scorer: Scorer) -> None:
        self.setup, self.scorer = setup, scorer

    def confirm(self, row: Array, amps: Array) -> Confirmed:
        """`amps` are the regulators' currents as the search saw them."""
        setup = self.setup
        plan = self._rated(with_controls(setup.feeder, self._plan(row), setup.levels), amps)
        solved = self._solve(plan)
        if solved[-1].status == "converged":
            rated = self._rated(plan, np.max([level.states.amps[0] for level in solved], axis=0))
            if rated != plan:  # the figures must come from the very commands that are written
                plan, solved = rated, self._solve(rated)
        return self._scored(row, plan, solved)

    def _plan(self, row: Array) -> Plan:
        space = self.setup.space
        batches = [space.batch(row[None], level) for level in range(len(self.setup.levels))]
        banks = []
        for slot, site in enumerate(batches[0].capacitor_site[0].tolist()):
            kvar = tuple(float(batch.kvar[0, slot]) for batch in batches)
            if site >= 0:
                banks.append(
                    Capacitor(space.sites.capacitors[site].name, max(kvar), kvar if len(set(kvar)) > 1 else None)
                )
        return Plan(batches[0].plan(0, space.sites).regulators, tuple(banks))

    def _rated(self, plan: Plan, amps: Array) -> Plan:
        prices = self.scorer.prices
        ratings = zip(plan.regulators, prices.regulator_amps[prices.rating(amps)].tolist(), strict=False)
        return replace(plan, regulators=tuple(replace(device, rating_amps=rating) for device, rating in ratings))

    def _solve(self, plan: Plan) -> tuple[Solved, ...]:
        solved: list[Solved] = []
        for level in self.setup.levels:
            if not solved or solved[-1].status == "converged":
                solved.append(self.setup.feeder.verify(plan, level))
        return tuple(solved)

    def _scored(self, row: Array, plan: Plan, solved: tuple[Solved, ...]) -> Confirmed:
        """With the taps and steps that the controls really reach."""
        states = [level.states for level in solved]
        score = self.scorer.score(row[None], states + states[-1:] * (len(self.setup.levels) - len(states)))[0]
        if not np.isfinite(score[VIOLATION]):
            return Confirmed(row, plan, solved, score)
        regulators = [
            replace(device, tap=taps[0], taps=device.taps and tuple(taps[: len(device.taps)]))
            for device, taps in zip(plan.regulators, states[0].taps[0].tolist(), strict=True)
        ]
        banks = [
            replace(bank, kvar_by_level=tuple(level.kvar[k] for level in solved)) if bank.stages else bank
            for k, bank in enumerate(plan.capacitors)
        ]
        return Confirmed(row, Plan(tuple(regulators), tuple(banks)), solved, score)

    def lines(self, confirmed: Confirmed) -> Array:
        """[1, regulator] the sites of the plan's regulators."""
        return self.setup.space.regulators.view(confirmed.row[None])[:, : len(confirmed.plan.regulators), 0]

    def metrics(self, states: States, level: int, lines: Array | None = None) -> Metrics:
        return summarise(states, self.setup.feeder.network.points, self.setup.limits[level], lines)

    def after(self, confirmed: Confirmed) -> list[Metrics]:
        return [self.metrics(level.states, k, self.lines(confirmed)) for k, level in enumerate(confirmed.solved)]

    def feasible(self, confirmed: Confirmed) -> bool:
        """Against every limit, even those that no plan can reach."""
        return bool(confirmed.score[VIOLATION] == 0) and not any(m.violations for m in self.after(confirmed))

    def cost(self, confirmed: Confirmed) -> Cost:
        setup, options = self.setup, self.setup.space.options
        before = sum(
            float(base.losses_kw[0]) * level.hours for base, level in zip(setup.before, setup.levels, strict=True)
        )
        after = float(confirmed.score[LOSSES]) * sum(level.hours for level in setup.levels)
        invented = illustrative(setup.study.cost, options.regulators > 0, options.capacitors > 0, options.switched)
        capital = float(confirmed.score[CAPITAL])
        return appraise(self.scorer.prices, capital, before, after, setup.study.cost.currency, invented)

    def alternative(self, confirmed: Confirmed) -> Alternative:
        return Alternative(
            plan=confirmed.plan,
            after=self.after(confirmed)[0],
            feasible=self.feasible(confirmed),
            deviation=float(confirmed.score[DEVIATION]),
            losses_kw=float(confirmed.score[LOSSES]),
            cost=self.cost(confirmed),
            plan_dss=self.setup.feeder.plan_script(confirmed.plan),
        )
