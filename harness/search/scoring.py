"""Score plans over all load levels."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from harness.model import metrics
from harness.model.arrays import Array
from harness.model.cost import Prices
from harness.model.engine import Engine, States
from harness.model.metrics import Limits
from harness.model.network import Points
from harness.search.space import Space

# The columns of a score. Every one is infinite for a plan that does not converge.
COLUMNS = ("violation", "deviation", "losses", "cost", "equipment", "capital", "voltage_excess", "pf_shortfall")
VIOLATION, DEVIATION, LOSSES, COST, EQUIPMENT, CAPITAL, VOLTAGE_EXCESS, PF_SHORTFALL = range(len(COLUMNS))
_PF_WEIGHT = 10.0  # one source against the many buses that a voltage problem touches
_BUDGET_WEIGHT = 1e6  # a plan that can be paid for comes before one that cannot


@dataclass(frozen=True)
class Scorer:
    space: Space
    points: Points
    limits: Sequence[Limits]  # by level
    hours: Sequence[float]
    prices: Prices
    budget: float | None = None

    def solve(self, engines: Sequence[Engine], rows: Array) -> Array:
        loading = self.limits[0].loading is not None
        states = (engine.solve(self.space.batch(rows, k), loading=loading) for k, engine in enumerate(engines))
        return self.score(rows, states)

    def score(self, rows: Array, by_level: Iterable[States]) -> Array:
        scores, lines = np.zeros((len(rows), len(COLUMNS))), self.space.regulators.view(rows)[:, :, 0]
        amps, converged = np.zeros(lines.shape), np.ones(len(rows), bool)
        with np.errstate(all="ignore"):  # unconverged plans hold anything
            for states, limits, hours in zip(by_level, self.limits, self.hours, strict=True):
                share = hours / sum(self.hours)
                scores[:, DEVIATION] += share * metrics.deviation(states, self.points)
                scores[:, LOSSES] += share * states.losses_kw
                scores[:, VOLTAGE_EXCESS] += metrics.voltage_excess(states, limits).sum(axis=1)
                used = states.amps.shape[1]  # a verified plan has no columns for absent regulators
                scores[:, VOLTAGE_EXCESS] += metrics.output_excess(states, limits, lines[:, :used]).sum(axis=1)
                scores[:, PF_SHORTFALL] += metrics.power_factor_shortfall(states, limits)
                scores[:, VIOLATION] += metrics.overload(states, limits)
                amps[:, :used] = np.fmax(amps[:, :used], states.amps)
                converged &= states.converged
            scores[:, CAPITAL] = capital = self.capital(rows, amps)
            scores[:, EQUIPMENT] = capital * self.prices.annual_share
            scores[:, COST] = scores[:, EQUIPMENT] + scores[:, LOSSES] * sum(self.hours) * self.prices.energy_per_kwh
            scores[:, VIOLATION] += scores[:, VOLTAGE_EXCESS] + _PF_WEIGHT * scores[:, PF_SHORTFALL]
            scores[:, VIOLATION] += np.maximum(amps / self.prices.regulator_amps[-1] - 1, 0).sum(axis=1)
            if self.budget is not None:
                scores[:, VIOLATION] += _BUDGET_WEIGHT * np.maximum(capital - self.budget, 0) / max(self.budget, 1)
        scores[~(converged & np.isfinite(scores).all(axis=1))] = np.inf
        return scores

    def capital(self, rows: Array, amps: Array) -> Array:
        units = self.space.units[self.space.regulators.view(rows)[:, :, 0]]
        regulators = self.prices.regulator_capital(amps, units).sum(axis=1)
        return regulators + self.prices.capacitor_capital(*self.space.banks(rows)).sum(axis=1)


def ranking(scores: Array, objective: int) -> Array:
    """Best first: within limits by objective, then by least violation."""
    return np.lexsort((scores[:, objective], scores[:, VIOLATION]))


def standing(score: Array, objective: int) -> tuple[float, float]:
    return float(score[VIOLATION]), float(score[objective])
