"""The master problem is what the search sees of the year: a set of scenarios, and the cuts added so far."""

from dataclasses import replace

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Connections
from harness.model.power_flow import metrics
from harness.model.power_flow.engine import UPPER_BAND_LIMIT, WORST_EXCESS, Level, LimitWeights
from harness.model.power_flow.metrics import Band
from harness.planning.optimisation import scoring
from harness.planning.optimisation.cuts import Cuts, Failure, failures
from harness.planning.optimisation.monitored import CLEARANCE, MonitoredBranches
from harness.planning.optimisation.scenarios import (
    ScenarioEngines,
    ScenarioSet,
    extreme_levels,
    level_of,
    peak_levels,
    typical_levels,
)
from harness.planning.optimisation.scoring import Barred, Bounds, Goal, Hardship, YearScorer, switched_banks
from harness.planning.optimisation.thresholds import Counter
from harness.planning.verification.building_rules import Breach, Standards, customer_figures
from harness.planning.verification.peak_losses import peak_losses_kw
from harness.planning.verification.target import excess_pu, pinned
from harness.planning.verification.verifier import Verification
from harness.search.space import Space

_NEW_SCENARIOS = 3  # from one verification; each makes every later plan slower to score
_NOT_WORSE_PU = 1e-3  # that a voltage out of reach may move further out, which is a sixth of a tap
_MISLEADING_PU = 2e-3  # a reduced feeder that is off by less, a third of a tap, would lead to the same plan again
_NEWS_PU = 1e-3  # where a plan was known to fail, a step must be this much worse than those seen to be worth adding
_PINNED_ROOM = 0.7  # the share of the slack in the limits that a voltage gets where a stiff source holds it
_FULL_SUN_HOURS = 650.0  # a year. The search takes PV to be curtailed for this long as it is at the least net load


class MasterProblem:
    def __init__(self, space: Space, engines: ScenarioEngines, standards: Standards, goal: Goal) -> None:
        self._space, self._standards, self._goal = space, standards, goal
        study, verifier, bare = standards.study, standards.verifier, standards.bare
        self._verifier, self._network = verifier, verifier.runner.feeder.network
        self._cuts = Cuts(Barred(step_pu=study.rules.bank_step))
        self._harm = scoring.HARM
        self._target = self._no_worse(verifier.target, ~goal.left_to_services)
        room = pinned(bare.extremes) * metrics.YEAR_SLACK_PU * _PINNED_ROOM
        if any(unit.control for unit in self._network.equipment.generation):
            room -= ~pinned(bare.extremes) * np.isfinite(verifier.target.low_pu) * metrics.INVERTER_ERROR_PU
        self._target = Band(self._target.low_pu - room, self._target.high_pu + room)

        self.scenarios = ScenarioSet(engines, space)
        for level, hours in typical_levels(bare.runs[0], self._network.large, goal.by_customers):
            self.scenarios.add(level, hours)
        self._sunniest, *heaviest = extreme_levels(bare, verifier.growth)
        self._peaks = peak_levels(bare.runs[0]) if study.cost.demand_per_kw else []
        for level in (*heaviest, self._sunniest, *self._peaks):
            self.scenarios.add(level)
        self._monitored = MonitoredBranches(standards, space, list(self.scenarios.hours))
        self.scenarios.monitor(self._monitored.bounds()[0])
        base = (scenario.engine.solve(space.batch(space.empty()[None], 0)) for scenario in self.scenarios)
        self._served_kw = [float(at.source_kw[0] - at.losses_kw[0]) if at.converged[0] else -np.inf for at in base]

    def scorer(self) -> YearScorer:
        standards, totals, years = self._standards, self._standards.bare.totals, self._verifier.year.years
        study, levels, goal, limits = standards.study, list(self.scenarios.hours), self._goal, self._verifier.limits
        today = Hardship(*(figure / years for figure in customer_figures(totals))) if goal.by_customers else None
        return YearScorer(
            space=self._space,
            points=self._network.points,
            limits=[replace(limits, unbalance=limits.unbalance - self._cuts.unbalance)] * len(levels),
            hours=[hours / years for hours in self.scenarios.hours.values()],
            terms=study.cost,
            budget=study.limits.budget,
            bounds=Bounds(
                standards.leading_kvar - self._cuts.leading_kvar, standards.peak_kva, *self._monitored.bounds()
            ),
            barred=self._cuts.barred,
            weights=[self._weights(level) for level in levels],
            served_kw=self._served_kw,
            usual_losses_kw=totals.losses_kwh / totals.hours,
            peaks=[levels.index(level) for level in self._peaks],
            usual_peak_losses_kw=peak_losses_kw(standards.bare.year),
            sunniest=levels.index(self._sunniest),
            curtailment_price=_FULL_SUN_HOURS * study.cost.curtailment_per_kwh,
            payback_margin=study.rules.payback_margin,
            hardship=today,
            customers=self._counters(self._network.connections) if today else (),
            service_prices=self._counters(goal.service_prices) if goal.service_prices else (),
        )

    def learn(self, verification: Verification, row: Array, promised: bool) -> bool:
        """Take in what the search did not see of this plan, and tell whether there was anything.

        A plan is `promised` if it was feasible in every scenario.
        """
        misled = self.scenarios.move_anchor(row, self._verifier.target) > _MISLEADING_PU and not verification.feasible
        overloads = self._monitored.learn(verification.extremes.branch_loading, promised)
        self.scenarios.monitor(self._monitored.bounds()[0])
        return any(
            [misled, overloads, self._learn_kvar(verification), self._learn_failures(verification, row, promised)]
        )

    def add_worst_step(self, verification: Verification) -> None:
        """Take in the one step that tells most against a plan which was verified beside the best one."""
        if level := self.worst_step(verification):
            self.scenarios.add(level)

    def worst_step(self, verification: Verification) -> Level | None:
        """Return None for a plan that is feasible, and keeps the rule on leading kvar."""
        if failed := failures(verification):
            return failed[0].level
        return _most_leading(verification) if verification.leading_kvar > self._standards.leading_kvar else None

    def bar(self, row: Array, breach: Breach) -> None:
        """Keep the search from a plan that breaks a building rule, and from whatever in it is to blame."""
        self._cuts = self._cuts.on_plan(row)
        if breach.bank_bus:
            bus, most_step_pu = self._network.bus_index[breach.bank_bus], self._standards.study.rules.bank_step
            self._cuts = self._cuts.on_bank(self._space, row, bus, breach, most_step_pu)
        if breach.hunts:
            self._cuts = self._cuts.on_hunting(self._space.batch(row[None], 0).edits)
        if breach.by_switching:
            self._cuts = self._cuts.on_layout(self._space, row)
        if breach.harms:
            self._harm *= scoring.HARM
            self._target = self._no_worse(self._target, self._goal.left_to_services)

    def halve_switched_banks(self, row: Array) -> bool:
        """Allow half as many as this plan has, if it has any. With fewer, the scenarios are nearer to the truth."""
        in_plan = int(switched_banks(self._space.batch(row[None], 0).edits)[0])
        if switched := min(in_plan, self._cuts.barred.switched_banks):
            self._cuts = self._cuts.on_switched_banks(switched // 2)
        return bool(switched)

    def _learn_kvar(self, verification: Verification) -> bool:
        beyond = verification.leading_kvar - self._standards.leading_kvar
        if beyond > 0 and not self.scenarios.add(_most_leading(verification)):
            stricter = self._cuts.leading_kvar + beyond + CLEARANCE * self._standards.peak_kva
            self._cuts = replace(self._cuts, leading_kvar=stricter)
        return beyond > 0

    def _learn_failures(self, verification: Verification, row: Array, promised: bool) -> bool:
        failed, added = [] if self._goal.by_customers else failures(verification), 0
        if not promised:
            failed = self._unforeseen(failed, row)
        for failure in failed:
            added += added < _NEW_SCENARIOS and self.scenarios.add(failure.level)
        if not (promised and failed):
            return added > 0
        if not (any(self._excess_seen_pu(row).values()) if failed[0].side else added):
            # No scenario shows the failure, so it comes of the controls' steps or of their history.
            for failure in failed:
                self._cut(failure, row)
            if excess := max(float(run.unbalance_excess.max()) for run in verification.runs):
                self._cuts = replace(self._cuts, unbalance=self._cuts.unbalance + excess)
            self._cuts = self._cuts.on_plan(row)
        return True

    def _cut(self, failure: Failure, row: Array) -> None:
        self.scenarios.add(failure.level if failure.side else replace(failure.level, band_limit=0))
        if failure.side:
            engine, folding, _ = self.scenarios.at(failure.level)
            if (states := engine.solve(self._space.batch(row[None], 0))).converged[0]:
                self._cuts = self._cuts.on_voltages(failure, folding.unfolded(states.v_pu[0]))

    def _excess_seen_pu(self, row: Array) -> dict[int, float]:
        """Return, by dead-band limit, the most by which the scenarios find this plan outside."""
        batch, seen = self._space.batch(row[None], 0), dict.fromkeys((-1, 0, 1), 0.0)
        for level in self.scenarios.hours:
            weights = self._weights(level)
            if (states := self.scenarios.at(level).engine.solve(batch, weights=weights)).converged[0]:
                worst_pu = float(metrics.voltage_sums(states, weights)[0, WORST_EXCESS])
                seen[level.band_limit] = max(seen[level.band_limit], worst_pu)
        return seen

    def _unforeseen(self, failed: list[Failure], row: Array) -> list[Failure]:
        seen = self._excess_seen_pu(row)
        return [f for f in failed if f.excess > seen[f.level.band_limit] + _NEWS_PU or not seen[f.level.band_limit]]

    def _no_worse(self, band: Band, points: Array) -> Band:
        """Those of `points` that `band` leaves free may go no further outside their limits than they are today."""
        limits, today, free = self._verifier.limits, self._standards.bare.extremes, points & ~np.isfinite(band.low_pu)
        return Band(
            np.where(free, np.minimum(limits.low_pu, today.point_min - _NOT_WORSE_PU), band.low_pu),
            np.where(free, np.maximum(limits.high_pu, today.point_max + _NOT_WORSE_PU), band.high_pu),
        )

    def _weights(self, level: Level) -> LimitWeights:
        """A voltage that is within its limits today weighs more, since to put it outside is to do harm."""
        folding, slack_pu = self.scenarios.at(level).folding, metrics.VOLTAGE_SLACK_PU
        low_pu, high_pu = folding.band(self._cuts.band_at(level, self._target))
        outside_today = excess_pu(self._standards.bare.extremes, self._verifier.limits) > 0
        weights = folding.summed(np.where(outside_today, 1.0, self._harm))
        return LimitWeights(low_pu - slack_pu, high_pu + slack_pu, 0 * weights, weights)

    def _counters(self, groups: Connections) -> list[Counter]:
        band = Band(self._verifier.limits.low_pu, self._verifier.limits.high_pu)
        return [Counter.of(groups, band, scenario) for scenario in self.scenarios]


def _most_leading(verification: Verification) -> Level:
    runs = (run for run in verification.runs if not run.spec.walk)
    run = min(runs, key=lambda run: run.year.by_step.source_kvar.min())
    return level_of(run, int(np.argmin(run.year.by_step.source_kvar)), run.spec.band_limit or UPPER_BAND_LIMIT)
