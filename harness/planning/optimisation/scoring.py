"""Score plans over the scenarios that stand for a year."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Connections
from harness.model.plans.cost import annual_share
from harness.model.plans.edits import BY_KVAR, BY_VOLTAGE, MODE, Edits
from harness.model.power_flow import metrics
from harness.model.power_flow.engine import EXCESS_SUM, WORST_EXCESS, Engine, LimitWeights, States
from harness.model.power_flow.metrics import Limits
from harness.model.time.year_run import Extremes
from harness.planning.optimisation.thresholds import Counter
from harness.planning.verification.target import excess_pu
from harness.search.scoring import (
    CAPITAL,
    COLUMNS,
    COST,
    DEVIATION,
    EQUIPMENT,
    LOSSES,
    PF_SHORTFALL,
    VIOLATION,
    VOLTAGE_EXCESS,
    Scorer,
)
from harness.search.space import Space

HARDSHIP = DEVIATION  # a planning study has no use for the deviation, and keeps this in its column; see `Hardship`

# A planning study's score. At each scenario, a plan outside the limits scores
#     OUTSIDE + sqrt(the worst excess) + SPREAD * sqrt(the sum of the excesses),  in pu.
# That is concave, so fixing one scenario whole counts for more than easing two.
OUTSIDE = 0.05
SPREAD = 0.1
PU_PER_OVERLOAD = 0.1  # where loading is a limit, overloads score in the same way: 30 % as 0.03 pu
HARM = 3.0  # times the excess of a voltage that is within its limits today
UNSOLVED = 1.0  # for a scenario at which the controls hunt or the power flow diverges: worse than any voltage
BROKEN_RULE = 0.5  # at each scenario, so that no gain in voltage outweighs it
# Each measure and refinement costs this share of the losses' cost, and this much money a year, so that of two plans
# that differ by less than the scenarios can tell, the plainer wins. The price does that where the losses are slight.
COMPLEXITY_SHARE, COMPLEXITY_PRICE = 2e-3, 10.0
SLIGHT_VIOLATION = 0.1  # at each scenario. A fix of less than this is worth only that share of a whole one
# Where progress is measured in customers: what today's hardship counts as at each scenario, which is about what a
# voltage 3 % outside does; and the share that voltages then keep, so that a bus with no customer is not forgotten.
HARDSHIP_VIOLATION, VOLTAGE_BESIDE_HARDSHIP = 0.25, 0.05

_LEAST_LOAD = 0.3  # of the peak: generation can bring the net load to nothing


@dataclass(frozen=True)
class Goal:
    """A goal says what a search is for, besides the verifier's target."""

    left_to_services: Array  # [point] its limits are for its own service's fix to meet, and do not steer the search
    service_prices: Connections | None = None  # the voltages of each service, and what its fix costs if one is outside
    by_customers: bool = False  # the target cannot be met, so the search goes by the customers' hardship

    def price_of_fixes(self, seen: Extremes, limits: Limits) -> float:
        """Estimate the capital that would fix the services which a plan leaves outside, if they are to be fixed."""
        prices = self.service_prices
        return float(prices.count @ (prices.worst(excess_pu(seen, limits)) > 0)) if prices else 0.0


@dataclass(frozen=True)
class Barred:
    """No plan may have any of these, and it takes no power flow to tell."""

    step_pu: float  # the most that the estimate of a bank's voltage step may be
    switched_banks: int = np.iinfo(np.int32).max  # the most that a plan may give a control
    measures: tuple[tuple[int, Array], ...] = ()  # a block, and the genes of a measure that broke a rule
    rows: tuple[Array, ...] = ()
    hunting_banks: tuple[tuple[int, float], ...] = ()  # a site, and the kvar from which no new bank there is switched

    def violations(self, space: Space, rows: Array, edits: Edits) -> Array:
        """Return [row] how many of these, and of its measures' own rules, each plan breaks."""
        count = space.rule_violations(rows) + np.maximum(switched_banks(edits) - self.switched_banks, 0)
        count += space.candidate_set.conflicts.count(edits)
        for block in space.blocks:
            count += (block.rules.steps_pu(*block.split(rows)) > self.step_pu).sum(axis=1)
        for number, genes in self.measures:
            count += (space.blocks[number].view(rows) == genes).all(axis=2).any(axis=1)
        for site, kvar in self.hunting_banks:
            as_large = (edits.shunt_site == site) & (edits.kvar >= kvar)
            count += (as_large & is_switched(edits.shunt_site, edits.shunt_control)).any(axis=1)
        return sum(((rows == row).all(axis=1) for row in self.rows), count)


@dataclass(frozen=True)
class Bounds:
    """These bounds stand, in the scenarios, for the building rules that take a power flow to judge."""

    leading_kvar: float  # the most at the source
    peak_kva: float
    branches: Array  # that are monitored, in rising order
    loading: Array  # the most that the rules allow on each of those
    loading_limit: Array  # and the most with which a plan is feasible


@dataclass(frozen=True)
class Hardship:
    """Hardship is what customers go through, as a share of today's: half for the hours, half for how far outside."""

    customer_hours: float  # today
    customer_pu_hours: float

    def of(self, customer_hours: Any, customer_pu_hours: Any) -> Any:
        return (customer_hours / self.customer_hours + customer_pu_hours / self.customer_pu_hours) / 2


@dataclass(frozen=True, kw_only=True)
class YearScorer(Scorer):
    """`hours` are those whose losses each scenario stands for.

    COST includes the payback margin and the tie-breaks, and leaves out the upgrades that are forced.
    """

    discrete_taps: ClassVar[bool] = False

    bounds: Bounds
    barred: Barred
    weights: Sequence[LimitWeights]  # by scenario, on the voltages that its engine gives
    served_kw: Sequence[float]  # at each scenario, with no plan
    usual_losses_kw: float
    sunniest: int  # the scenario
    curtailment_price: float  # a year, for each kW that is curtailed there
    payback_margin: float
    peaks: Sequence[int] = ()  # the scenarios whose mean losses have the demand price
    usual_peak_losses_kw: float = 0.0
    # Where no plan meets the limits, progress is measured in customers, which these count at each scenario.
    hardship: Hardship | None = None
    customers: Sequence[Counter] = ()
    # Where services may be fixed, these sum the prices of the fixes that a plan leaves to be made.
    service_prices: Sequence[Counter] = ()

    @property
    def hardship_weight(self) -> float:
        """Return the violation that today's hardship counts as."""
        return HARDSHIP_VIOLATION * len(self.hours) if self.hardship else 0.0

    def solve(self, engines: Sequence[Engine], rows: Array, give_up: float = np.inf) -> Array:
        """A plan whose violation passes `give_up` is solved no further, and is taken to go on as badly."""
        batch = self.space.batch(rows, 0)
        sites, scores = batch.edits.ratio_site, np.zeros((len(rows), len(COLUMNS)))
        amps, broken, solved = (
            np.zeros(sites.shape),
            self.barred.violations(self.space, rows, batch.edits),
            np.zeros(len(rows), bool),
        )
        scores[:, LOSSES] = self.usual_losses_kw
        losses_kw, alive = np.zeros(len(rows)), np.arange(len(rows))
        peak_kw = np.full(len(rows), self.usual_peak_losses_kw)
        monitored = self.bounds.branches if len(self.bounds.branches) else False
        every_voltage, fixes = bool(self.hardship or self.service_prices), None
        # The scenarios that stand for no hours are those that bind, so they come first.
        for done, k in enumerate(np.argsort(np.array(self.hours) > 0, kind="stable").tolist(), 1):
            weights, limits = None if every_voltage else self.weights[k], self.limits[k]
            plans = batch if len(alive) == len(rows) else batch[alive]
            states = engines[k].solve(plans, loading=monitored, weights=weights)
            ok = states.converged
            with np.errstate(all="ignore"):  # unconverged plans hold anything
                shortfall = metrics.power_factor_shortfall(states, limits)
                outside = self._outside(states, k, sites[alive])
                if self.hardship and self.hours[k]:
                    share = self.hardship.of(*self.customers[k].totals(states.v_pu)) * self.hours[k]
                    scores[alive, HARDSHIP] += np.where(ok, share, 0.0)
                    outside += self.hardship_weight * share
                if self.service_prices:
                    prices = self.service_prices[k].by_point(np.where(ok[:, None], states.v_pu, np.nan))
                    fixes = np.zeros((len(rows), *prices.shape[1:])) if fixes is None else fixes
                    fixes[alive] = np.maximum(fixes[alive], prices)
                scores[alive, VOLTAGE_EXCESS] += np.where(ok, outside, UNSOLVED)
                scores[alive, PF_SHORTFALL] += np.where(ok & (shortfall > 0), OUTSIDE + np.sqrt(shortfall), 0.0)
                if k == self.sunniest:
                    scores[alive, COST] = np.where(ok, states.curtailed_kw, 0.0) * self.curtailment_price
                if self.hours[k]:
                    at_kw = np.where(ok, self._at_full_load(states, self.served_kw[k]), self.usual_losses_kw)
                    losses_kw[alive] += self.hours[k] / sum(self.hours) * at_kw
                if k in self.peaks:
                    change_kw = self._at_full_load(states, self.served_kw[k]) - self.usual_peak_losses_kw
                    peak_kw[alive] += np.where(ok, change_kw, 0.0) / len(self.peaks)
                broken[alive] = np.maximum(broken[alive], np.where(ok, self._beyond_bounds(states), 0.0))
                amps[alive] = np.fmax(amps[alive], np.where(ok[:, None], metrics.larger_current(states), 0.0))
            solved[alive] |= ok
            so_far = scores[alive, VOLTAGE_EXCESS] + scores[alive, PF_SHORTFALL]
            lost = so_far + BROKEN_RULE * len(engines) * broken[alive] > give_up
            scores[alive[lost], VOLTAGE_EXCESS] *= len(engines) / done
            if not len(alive := alive[~lost]):
                break
        scores[alive, LOSSES] = losses_kw[alive]
        broken += _breach((amps / self.limits[0].output_amps[sites] - 1).max(axis=1, initial=0.0))
        scores[:, CAPITAL] = capital = self.space.capital(rows, amps)
        if self.budget is not None:
            broken += _breach((capital - self.budget) / max(self.budget, 1))
        per_kw = sum(self.hours) * self.terms.energy_per_kwh
        complexity = self.space.complexity(rows) + self.space.counts(rows).sum(axis=1)
        capital = capital - self.space.settled_capital(rows)
        capital += 0.0 if fixes is None else fixes.sum(axis=(1, 2))
        scores[:, EQUIPMENT] = capital * annual_share(self.terms)
        scores[:, COST] += scores[:, EQUIPMENT] * (1 + self.payback_margin) + scores[:, LOSSES] * per_kw
        scores[:, COST] += complexity * (COMPLEXITY_PRICE + COMPLEXITY_SHARE * self.usual_losses_kw * per_kw)
        peak_kw += complexity * COMPLEXITY_SHARE * self.usual_peak_losses_kw
        scores[:, COST] += peak_kw * self.terms.demand_per_kw
        scores[:, VIOLATION] = scores[:, VOLTAGE_EXCESS] + scores[:, PF_SHORTFALL]
        scores[:, VIOLATION] += BROKEN_RULE * len(engines) * broken
        scores[~(solved & np.isfinite(scores).all(axis=1))] = np.inf
        return scores

    def _at_full_load(self, states: States, served_kw: float) -> Array:
        """Some loads draw less at a lower voltage. That is no saving, so the losses, as load squared, are put back."""
        unserved_kw = np.maximum(served_kw - (states.source_kw - states.losses_kw), 0.0)
        return states.losses_kw * (1 + unserved_kw / max(abs(served_kw), _LEAST_LOAD * self.bounds.peak_kva)) ** 2

    def _outside(self, states: States, scenario: int, sites: Array) -> Array:
        sums = metrics.voltage_sums(states, self.weights[scenario])
        outputs = metrics.output_excess(states, self.limits[scenario], sites)
        worst = np.maximum(sums[:, WORST_EXCESS], outputs.max(axis=1, initial=0.0))
        total = sums[:, EXCESS_SUM] + HARM * outputs.sum(axis=1)
        overloads = PU_PER_OVERLOAD * np.maximum(states.loading / self.bounds.loading_limit - 1, 0.0)
        voltages = _concave(worst, total) * (VOLTAGE_BESIDE_HARDSHIP if self.hardship else 1.0)
        unbalance = metrics.unbalance_excess(states.unbalance, self.limits[scenario])
        return (
            voltages
            + _concave(unbalance, unbalance)
            + _concave(overloads.max(axis=1, initial=0.0), overloads.sum(axis=1))
        )

    def _beyond_bounds(self, states: States) -> Array:
        leading = (-states.source_kvar - self.bounds.leading_kvar) / self.bounds.peak_kva
        return _breach(leading) + _breach((states.loading - self.bounds.loading).max(axis=1, initial=0.0))


def switched_banks(edits: Edits) -> Array:
    """Return [plan] how many banks it gives a control."""
    parts = ((edits.shunt_site, edits.shunt_control), (edits.bank_site, edits.bank_control))
    return np.hstack([is_switched(*part) for part in parts]).sum(axis=1)


def is_switched(sites: Array, controls: Array) -> Array:
    """Mark [plan, slot] the banks that have a control."""
    return (sites >= 0) & np.isin(controls[..., MODE], (BY_VOLTAGE, BY_KVAR))


def _concave(worst: Array, total: Array) -> Array:
    return OUTSIDE * (worst > 0) + np.sqrt(worst) + SPREAD * np.sqrt(total)


def _breach(share: Array) -> Array:
    """Return one for breaking a rule and more the further it is broken, which shows the search the way back."""
    return np.where(share > 0, 1 + share, 0.0)
