"""Score plans over all load levels."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Points
from harness.model.plans.cost import Terms, annual_share, price_of_losses
from harness.model.power_flow import metrics
from harness.model.power_flow.engine import DEVIATION_SUM, EXCESS_SUM, Engine, LimitWeights, States
from harness.model.power_flow.metrics import Limits
from harness.search.space import Space
from harness.search.tuning import BUDGET_WEIGHT, PF_WEIGHT, UNBALANCE_WEIGHT

# The columns of a score. Every one is infinite for a plan that does not converge.
COLUMNS = ("violation", "deviation", "losses", "cost", "equipment", "capital", "voltage_excess", "pf_shortfall")
VIOLATION, DEVIATION, LOSSES, COST, EQUIPMENT, CAPITAL, VOLTAGE_EXCESS, PF_SHORTFALL = range(len(COLUMNS))


@dataclass(frozen=True)
class Scorer:
    space: Space
    points: Points
    limits: Sequence[Limits]  # by level
    hours: Sequence[float]
    terms: Terms
    budget: float | None = None
    tolerated_pu: float = 0.0  # of the voltage excess, which is then no violation
    peak_level: int = 0  # whose losses have the demand price
    discrete_taps: ClassVar[bool] = True  # ratio controls move in steps at most levels, which takes further rounds

    @cached_property
    def limit_weights(self) -> list[LimitWeights]:
        return [metrics.limit_weights_of(self.points, limits) for limits in self.limits]

    def solve(self, engines: Sequence[Engine], rows: Array, give_up: float = np.inf) -> Array:
        """A scorer may guess the score of a plan whose violation passes `give_up`. This one never does."""
        loading = self.limits[0].loading is not None
        batches = [self.space.batch(rows, level) for level in range(len(engines))]
        levels = zip(engines, batches, self.limit_weights, strict=True)
        states = (engine.solve(batch, loading=loading, weights=weights) for engine, batch, weights in levels)
        scores = self.score(rows, batches[0].edits.ratio_site, states)
        scores[self.space.candidate_set.conflicts.count(batches[0].edits) > 0] = np.inf
        return scores

    def score(self, rows: Array, ratio_sites: Array, by_level: Iterable[States]) -> Array:
        scores = np.zeros((len(rows), len(COLUMNS)))
        amps = np.zeros(ratio_sites.shape)
        converged, losses_kw = np.ones(len(rows), bool), []
        with np.errstate(all="ignore"):  # the figures of unconverged plans are arbitrary
            for states, limits, weights, hours in zip(
                by_level, self.limits, self.limit_weights, self.hours, strict=True
            ):
                share, sums = hours / sum(self.hours), metrics.voltage_sums(states, weights)
                scores[:, DEVIATION] += share * sums[:, DEVIATION_SUM]
                scores[:, LOSSES] += share * states.losses_kw
                scores[:, VOLTAGE_EXCESS] += sums[:, EXCESS_SUM]
                scores[:, VOLTAGE_EXCESS] += metrics.output_excess(states, limits, ratio_sites).sum(axis=1)
                scores[:, PF_SHORTFALL] += metrics.power_factor_shortfall(states, limits)
                scores[:, VIOLATION] += metrics.overload(states, limits)
                scores[:, VIOLATION] += UNBALANCE_WEIGHT * metrics.unbalance_excess(states.unbalance, limits)
                losses_kw.append(states.losses_kw.copy())
                amps = np.fmax(amps, states.amps)
                converged &= states.converged
            scores[:, CAPITAL] = capital = self.space.capital(rows, amps)
            scores[:, EQUIPMENT] = capital * annual_share(self.terms)
            losses = price_of_losses(self.terms, scores[:, LOSSES] * sum(self.hours), losses_kw[self.peak_level])
            scores[:, COST] = scores[:, EQUIPMENT] + losses
            scores[:, VIOLATION] += np.maximum(scores[:, VOLTAGE_EXCESS] - self.tolerated_pu, 0.0)
            scores[:, VIOLATION] += PF_WEIGHT * scores[:, PF_SHORTFALL]
            scores[:, VIOLATION] += np.maximum(amps / self.limits[0].output_amps[ratio_sites] - 1, 0).sum(axis=1)
            if self.budget is not None:
                scores[:, VIOLATION] += BUDGET_WEIGHT * np.maximum(capital - self.budget, 0) / max(self.budget, 1)
        scores[~(converged & np.isfinite(scores).all(axis=1))] = np.inf
        return scores


def ranking(scores: Array, objective: int) -> Array:
    """Return the plans' indices, best first: the feasible ones by their objective, then the rest by violation."""
    return np.lexsort((scores[:, objective], scores[:, VIOLATION]))


def standing(score: Array, objective: int) -> tuple[float, float]:
    return float(score[VIOLATION]), float(score[objective])


def keeps_rules(scores: Array) -> Array:
    """Return [plan] whether it keeps the building rules: all its violation is of the voltage or the power factor."""
    return np.isfinite(scores[:, VIOLATION]) & (
        scores[:, VIOLATION] <= scores[:, VOLTAGE_EXCESS] + scores[:, PF_SHORTFALL]
    )
