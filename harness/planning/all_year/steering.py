"""What the search is told of the year: its scenarios, and the cuts that each examination adds to them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from harness.measures.shared.upgrades import fed_bus
from harness.model.arrays import Array
from harness.model.feeder.network import Connections
from harness.model.plans.cost import annual_share
from harness.model.power_flow import metrics
from harness.model.power_flow.engine import (
    LOWER_BAND_LIMIT,
    UPPER_BAND_LIMIT,
    WORST_EXCESS,
    Engine,
    Level,
    LimitWeights,
)
from harness.model.power_flow.metrics import Band, Limits
from harness.model.time.year import SNAPSHOT, Extremes, Totals
from harness.planning.all_year.scenarios import Engines, ScenarioSet, extreme_levels, level_of, typical_levels
from harness.planning.all_year.watched import TIGHTER, Watched
from harness.planning.optimisation import scoring
from harness.planning.optimisation.scoring import Bounds, Hardship, YearScorer, switched_banks
from harness.planning.optimisation.thresholds import Counter
from harness.planning.verification.target import excess_pu, pinned
from harness.planning.verification.verifier import Run, Verification, Verifier
from harness.search.space import Space
from harness.study.schema import Study

_NEW_CONDITIONS = 3  # from one examination
_NEWS_PU = 1e-3  # where a plan was known to fail, a step must be this much worse than those seen to be worth adding
_NOT_WORSE_PU = 1e-3  # that a voltage out of reach may move further out
_TIGHTER_PU = 2e-4  # beyond what an examination found, so that the next plan clears it
_PINNED_ROOM = 0.7  # the share of the slack in the limits that a voltage gets where a stiff source holds it
# Plans that held at every condition, and then failed between them: on a whole feeder, and on a reduced one, where
# each round takes seconds.
_SURPRISES_BEFORE_TIGHTENING = (4, 1)
_LEAST_TROUBLED = 0.02  # of the load, where the buses outside the limits have little or none of their own
_FULL_SUN_HOURS = 650.0  # a year. The search takes PV to be curtailed for this long as it is at the least net load
_MISLEADING_PU = 2e-3  # a reduced feeder that is off by less, a third of a tap, would lead to the same plan again


@dataclass(frozen=True)
class Goal:
    """What a search is for, besides the examiner's target."""

    left_to_services: Array  # [point] its limits are for its own service's fix to meet, and do not steer the search
    service_prices: Connections | None = None  # the voltages of each service, and what its fix costs if one is outside
    by_customers: bool = False  # the target cannot be met, so the search goes by the customers' hardship

    def price_of_fixes(self, seen: Extremes, limits: Limits) -> float:
        """Estimate the capital that would mend the services which a plan leaves outside, if they are to be mended."""
        prices = self.service_prices
        return float(prices.count @ (prices.worst(excess_pu(seen, limits)) > 0)) if prices else 0.0


class _Failure(NamedTuple):
    """The worst step of one sort in a plan's examination."""

    excess: float
    run: Run
    level: Level
    side: int  # -1 for a voltage that is too low, 1 for one that is too high, and 0 for any other failure


def customer_figures(totals: Totals) -> tuple[float, float]:
    """The customer-hours outside the limits, and the same weighted by how far outside."""
    customer_hours = totals.customer_hours_outside or 0.0
    return customer_hours, customer_hours * (totals.customer_mean_excess_pu or 0.0)


class Steering:
    def __init__(
        self, verifier: Verifier, space: Space, engines: Engines, study: Study, bare: Verification, goal: Goal
    ) -> None:
        self._verifier, self._space, self._study, self._bare, self._goal = verifier, space, study, bare, goal
        self._network = verifier.years.feeder.network
        self._guides: dict[Level, Engine | None] = {}
        self._barred: list[tuple[int, Array]] = []
        self._barred_rows: list[Array] = []
        self._cuts: dict[Level, Band] = {}  # further limits, each for one scenario
        self._step_pu = [np.full(block.sites + 1, study.rules.bank_step) for block in space.blocks]
        self._switched_banks, self._large_steps, self._bad_switching = np.iinfo(np.int32).max, 0, 0
        self._leading_room, self._harm, self._surprises = 0.0, scoring.HARM, 0
        self._outside_today = excess_pu(bare.extremes, verifier.limits) > 0
        self.hardship = Hardship(*customer_figures(bare.totals)) if goal.by_customers else None

        self.scenarios = ScenarioSet(engines, space)
        for level, hours in typical_levels(bare.runs[0], self._network.large, goal.by_customers):
            self.scenarios.add(level, hours)
        sunniest, *heaviest = extreme_levels(bare, verifier.growth)
        for level in (*heaviest, sunniest):
            self.scenarios.add(level)
        self._sunniest = list(self.scenarios.hours).index(sunniest)

        found, rules, at = bare.extremes, study.rules, bare.runs[0].year.by_step
        self.peak_kva = max(float(np.hypot(at.source_kw, at.source_kvar).max()), 1e-3)
        # A feeder that already exports more kvar than the rule allows may go on doing so.
        self.leading_kvar = max(rules.leading_kvar_share * self.peak_kva, bare.leading_kvar + 0.01 * self.peak_kva)
        self.watched = Watched(study, found.branch_loading, verifier.limits.loading, space.candidate_set.edit_sites)
        self.scenarios.watch(self.watched.bounds()[0])
        nothing = space.batch(space.empty()[None], 0)
        as_it_is = [engine.solve(nothing) for engine in self.engines()]
        self._served_kw = [
            float(states.source_kw[0] - states.losses_kw[0]) if states.converged[0] else -np.inf for states in as_it_is
        ]
        if self.watched.enforced:
            whole = [verifier.years.engine_at(level).solve(nothing, loading=True) for level in self.scenarios.hours]
            self.watched.calibrate(np.max([np.where(own.converged[0], own.loading[0], 0.0) for own in whole], axis=0))

        self._band = self._no_worse(verifier.target, ~goal.left_to_services)
        room = pinned(found) * metrics.YEAR_SLACK_PU * _PINNED_ROOM
        if any(unit.control for unit in self._network.equipment.generation):
            room -= ~pinned(found) * np.isfinite(verifier.target.low_pu) * metrics.INVERTER_ERROR_PU
        self._band = self._untightened = Band(self._band.low_pu - room, self._band.high_pu + room)

    def _no_worse(self, band: Band, points: Array) -> Band:
        """Those of `points` that `band` leaves free may go no further outside their limits than they are today."""
        limits, today, free = self._verifier.limits, self._bare.extremes, points & ~np.isfinite(band.low_pu)
        return Band(
            np.where(free, np.minimum(limits.low_pu, today.point_min - _NOT_WORSE_PU), band.low_pu),
            np.where(free, np.maximum(limits.high_pu, today.point_max + _NOT_WORSE_PU), band.high_pu),
        )

    def engines(self) -> list[Engine]:
        return [scenario.engine for scenario in self.scenarios]

    def guides(self) -> list[Engine]:
        """Quicker engines for the same conditions, that are only nearly right; or none."""
        levels = self.scenarios.hours
        for level in levels.keys() - self._guides.keys():
            self._guides[level] = self._verifier.years.guide_at(level)
        guides = [guide for level in levels if (guide := self._guides[level])]
        return guides if len(guides) == len(levels) else []

    def _band_at(self, level: Level) -> Band:
        cut = self._cuts.get(level, self._band)
        return Band(np.maximum(self._band.low_pu, cut.low_pu), np.minimum(self._band.high_pu, cut.high_pu))

    def _gauge(self, level: Level) -> LimitWeights:
        scenario = self.scenarios.at(level)
        low_pu, high_pu = scenario.folding.band(self._band_at(level))
        weights = scenario.folding.summed(np.where(self._outside_today, 1.0, self._harm))
        return LimitWeights(low_pu - metrics.VOLTAGE_SLACK_PU, high_pu + metrics.VOLTAGE_SLACK_PU, 0 * weights, weights)

    def _counters(self, groups: Connections) -> list[Counter]:
        band = Band(self._verifier.limits.low_pu, self._verifier.limits.high_pu)
        return [Counter.of(groups, band, scenario) for scenario in self.scenarios]

    def scorer(self) -> YearScorer:
        study, totals, hours = self._study, self._bare.totals, list(self.scenarios.hours.values())
        years = self._verifier.year.years
        return YearScorer(
            space=self._space,
            points=self._network.points,
            limits=[self._verifier.limits] * len(hours),
            hours=[own / years for own in hours],
            terms=study.cost,
            budget=study.limits.budget,
            bounds=Bounds(
                self.leading_kvar + self._leading_room,
                self.peak_kva,
                [most.copy() for most in self._step_pu],
                self._switched_banks,
                *self.watched.bounds(),
            ),
            folded_gauges=[self._gauge(level) for level in self.scenarios.hours],
            served_kw=self._served_kw,
            usual_losses_kw=totals.losses_kwh / totals.hours,
            sunniest=self._sunniest,
            curtailment_price=_FULL_SUN_HOURS * study.cost.curtailment_per_kwh,
            payback_margin=study.rules.payback_margin,
            barred=tuple(self._barred),
            barred_rows=tuple(self._barred_rows),
            hardship=self.hardship and Hardship(*(today / years for today in customer_figures(totals))),
            customers=self._counters(self._network.connections) if self.hardship else (),
            service_prices=self._counters(self._goal.service_prices) if self._goal.service_prices else (),
        )

    def worth(self, band: Band | Limits) -> float:
        """What it would be worth, a year, to meet `band`: `rules.worth_of_a_cure` for each kW that is outside it."""
        cost, network, verifier = self._study.cost, self._network, self._verifier
        outside = excess_pu(self._bare.extremes, band)
        affected, troubled = network.connections.worst(outside) > 0, bool(outside.any())
        if (limits := verifier.limits.loading) is not None:
            overloaded = np.zeros(len(network.buses))
            overloaded[
                [fed_bus(network, int(k)) for k in np.flatnonzero(self._bare.extremes.branch_loading > limits)]
            ] = 1
            affected |= network.tree.accumulate(overloaded)[[load.bus for load in network.customers]] > 0
            troubled |= bool(overloaded.any())
        loads_kw = np.abs([load.peak_kw for load in network.customers])
        all_kw = max(loads_kw.sum(), self.peak_kva)
        kw = max(loads_kw[affected].sum() if troubled else all_kw, _LEAST_TROUBLED * all_kw)
        # Their share of the cost of the losses is added, so that a saving in those does not outweigh a cure.
        losses = self._bare.totals.losses_kwh / verifier.year.years * cost.energy_per_kwh
        return float(self._study.rules.worth_of_a_cure * kw * annual_share(cost) + losses * kw / all_kw)

    def price(self, violation: float) -> float:
        """Of one unit of violation, a year, on a feeder that has this much with no plan."""
        worth = self.worth(self._verifier.limits if self.hardship else self._verifier.target)
        return worth / max(violation, scoring.SLIGHT_VIOLATION * len(self.scenarios.hours))

    def learn(self, verification: Verification, row: Array, expected_to_hold: bool) -> bool:
        """Take in what the search did not see of this plan. Returns whether there was anything."""
        error_pu = self.scenarios.move_anchor(row, self._verifier.target)
        learnt = self.watched.learn(verification.extremes.branch_loading, expected_to_hold)
        learnt |= error_pu > _MISLEADING_PU and not verification.holds
        self.scenarios.watch(self.watched.bounds()[0])
        if (beyond := verification.leading_kvar - self.leading_kvar) > 0:
            if not self.scenarios.add(_most_leading(verification)):
                self._leading_room -= beyond + TIGHTER * self.peak_kva
            learnt = True
        failures = [] if self.hardship else self._failures(verification)
        if not expected_to_hold:
            failures = self._unforeseen(failures, row)
        added = 0
        for failure in failures:
            if added < _NEW_CONDITIONS:
                added += self.scenarios.add(failure.level)
        if expected_to_hold and failures:
            self._surprises += 1
            explained = any(self._seen_excess_pu(row).values()) if failures[0].side else added
            if not explained:  # the edges miss it, so it comes of the controls' steps or of their history
                for failure in failures:
                    self._cut(failure, row)
                self._barred_rows.append(row)
            if self._surprises > _SURPRISES_BEFORE_TIGHTENING[self.scenarios.reduced]:
                self._tighten(verification)
            return True
        return learnt or added > 0

    def add_worst_step(self, verification: Verification) -> None:
        """Take in the one step that tells most against a plan which was examined beside the best one."""
        if failures := self._failures(verification):
            self.scenarios.add(failures[0].level)
        elif verification.leading_kvar > self.leading_kvar:
            self.scenarios.add(_most_leading(verification))

    def _cut(self, failure: _Failure, row: Array) -> None:
        """Ask each voltage that failed to move, at that step's scenario, by as much as it failed by."""
        level, seen, target = failure.level, failure.run.year.extremes, self._verifier.target
        self.scenarios.add(level if failure.side else replace(level, band_limit=0))
        if not failure.side:
            return
        scenario = self.scenarios.at(level)
        if not (states := scenario.engine.solve(self._space.batch(row[None], 0))).converged[0]:
            return
        v_pu, (low_pu, high_pu) = scenario.folding.unfolded(states.v_pu[0]), self._band_at(level)
        excess = target.low_pu - seen.point_min if failure.side < 0 else seen.point_max - target.high_pu
        wanted_pu = np.where(excess > metrics.YEAR_SLACK_PU, v_pu - failure.side * (excess + _TIGHTER_PU), np.nan)
        self._cuts[level] = (
            Band(np.fmax(low_pu, wanted_pu), high_pu) if failure.side < 0 else Band(low_pu, np.fmin(high_pu, wanted_pu))
        )

    def halve_switched_banks(self, row: Array) -> bool:
        """Allow half as many as this plan has, if it has any. With fewer, the scenarios are nearer to the truth."""
        if not (switched := min(int(switched_banks(self._space.batch(row[None], 0).edits)[0]), self._switched_banks)):
            return False
        self._switched_banks = switched // 2
        self._leading_room, self._surprises = 0.0, 0
        self._band = self._untightened
        self._cuts.clear()
        return True

    def bar_bank(self, row: Array, bus: int, step_pu: float | None) -> None:
        """The bank at `bus` switches badly, or else makes this step. After a second such fault, all banks are
        doubted.
        """
        self._large_steps += step_pu is not None
        self._bad_switching += step_pu is None
        if step_pu is None and self._bad_switching > 1:
            switched = int(switched_banks(self._space.batch(row[None], 0).edits)[0])
            self._switched_banks = max(min(self._switched_banks, switched - 1), 0)
        for k, block in enumerate(self._space.blocks):
            sites = block.native.edit_sites
            for genes in block.view(row[None])[0] if sites.shunts or sites.banks else ():
                if genes[0] >= 0 and block.buses[genes[0]] == bus:
                    self._barred.append((k, genes.copy()))
                    if step_pu is not None:
                        estimate = float(block.rules.steps_pu(genes[None, :1], genes[None, None, 1:])[0, 0])
                        doubted = slice(None) if self._large_steps > 1 else genes[:1]
                        most_pu = self._study.rules.bank_step * estimate / step_pu
                        self._step_pu[k][doubted] = np.minimum(self._step_pu[k][doubted], most_pu)

    def bar(self, row: Array, harmful: bool) -> None:
        self._barred_rows.append(row)
        if harmful:
            self._harm *= scoring.HARM
            self._band = self._no_worse(self._band, self._goal.left_to_services)
            self._untightened = self._no_worse(self._untightened, self._goal.left_to_services)

    def _failures(self, verification: Verification) -> list[_Failure]:
        """The worst step of each sort, the worst first. A failure between the edges is put down to the nearer."""
        worst: dict[tuple[int, bool], _Failure] = {}
        for run in verification.runs:
            at = run.year.by_step
            sorts = (
                (at.under_target_pu * at.solved, LOWER_BAND_LIMIT, -1),
                (at.over_target_pu * at.solved, UPPER_BAND_LIMIT, 1),
                (run.pf_shortfall * (at.source_kvar >= 0), LOWER_BAND_LIMIT, 0),
                (run.pf_shortfall * (at.source_kvar < 0), UPPER_BAND_LIMIT, 0),
                (_NEWS_PU * ~at.solved, 0, 0),
            )
            for sort, (excess, band_limit, side) in enumerate(sorts):
                key = (sort, run.spec.year is SNAPSHOT)
                if excess.max() > (worst[key].excess if key in worst else 0.0):
                    level = level_of(run, int(np.argmax(excess)), run.spec.band_limit or band_limit)
                    worst[key] = _Failure(float(excess.max()), run, level, side)
        return sorted(worst.values(), key=lambda failure: -failure.excess)

    def _seen_excess_pu(self, row: Array) -> dict[int, float]:
        """By edge: the most by which the scenarios find this plan outside."""
        batch, seen = self._space.batch(row[None], 0), {LOWER_BAND_LIMIT: 0.0, UPPER_BAND_LIMIT: 0.0, 0: 0.0}
        for level in self.scenarios.hours:
            weights = self._gauge(level)
            if (states := self.scenarios.at(level).engine.solve(batch, weights=weights)).converged[0]:
                seen[level.band_limit] = max(
                    seen[level.band_limit], float(metrics.voltage_sums(states, weights)[0, WORST_EXCESS])
                )
        return seen

    def _unforeseen(self, failures: list[_Failure], row: Array) -> list[_Failure]:
        seen = self._seen_excess_pu(row)
        return [f for f in failures if f.excess > seen[f.level.band_limit] + _NEWS_PU or not seen[f.level.band_limit]]

    def _tighten(self, verification: Verification) -> None:
        """Keep the voltages that failed further from their limits. Where controls hunt, no margin would help."""
        if not (settled := [run.year.extremes for run in verification.runs if run.year.by_step.solved.all()]):
            return
        found, target = Extremes.join(settled), self._verifier.target
        excess = excess_pu(found, target)
        shift, too_low = np.where(excess > 0, excess + _TIGHTER_PU, 0.0), found.point_min < target.low_pu
        self._band = Band(self._band.low_pu + shift * too_low, self._band.high_pu - shift * ~too_low)


def _most_leading(verification: Verification) -> Level:
    run = min(
        (run for run in verification.runs if not run.spec.walk), key=lambda run: run.year.by_step.source_kvar.min()
    )
    return level_of(run, int(np.argmin(run.year.by_step.source_kvar)), run.spec.band_limit or UPPER_BAND_LIMIT)
