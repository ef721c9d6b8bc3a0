"""Score plans over the conditions that stand for a year."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harness.model import metrics
from harness.model.arrays import Array
from harness.model.cost import annual_share
from harness.model.engine import Engine, States
from harness.model.metrics import Limits
from harness.search import tuning
from harness.search.scoring import (
    CAPITAL,
    COLUMNS,
    COST,
    EQUIPMENT,
    LOSSES,
    PF_SHORTFALL,
    VIOLATION,
    VOLTAGE_EXCESS,
    Scorer,
)


@dataclass(frozen=True)
class Bounds:
    """The building rules that take a power flow to judge."""

    leading_kvar: float  # the most at the source
    peak_kva: float
    branches: Array  # that are watched, in rising order
    loading: Array  # the most allowed on each of those


@dataclass(frozen=True, kw_only=True)
class YearScorer(Scorer):
    """`hours` are those whose losses each condition stands for. COST includes the margin and the tie-breaks."""

    bounds: Bounds
    weights: Array  # [point]
    usual_losses_kw: float
    payback_margin: float
    barred: Sequence[tuple[int, Array]] = ()  # a block, and the genes of a measure that was found to break a rule

    def solve(self, engines: Sequence[Engine], rows: Array) -> Array:
        batch = self.space.batch(rows, 0)
        sites, scores = batch.edits.ratio_site, np.zeros((len(rows), len(COLUMNS)))
        amps, broken, solved = np.zeros(sites.shape), self._faults(rows), np.zeros(len(rows), bool)
        with np.errstate(all="ignore"):  # unconverged plans hold anything
            for engine, limits, hours in zip(engines, self.limits, self.hours, strict=True):
                states = engine.solve(batch, loading=self.bounds.branches if len(self.bounds.branches) else False)
                ok = states.converged
                shortfall = metrics.power_factor_shortfall(states, limits)
                scores[:, VOLTAGE_EXCESS] += np.where(ok, self._outside(states, limits, sites), tuning.UNSOLVED)
                scores[:, PF_SHORTFALL] += np.where(ok & (shortfall > 0), tuning.OUTSIDE + np.sqrt(shortfall), 0.0)
                scores[:, LOSSES] += hours / sum(self.hours) * np.where(ok, states.losses_kw, self.usual_losses_kw)
                broken = np.maximum(broken, np.where(ok, self._beyond_bounds(states), 0.0))
                amps = np.fmax(amps, np.where(ok[:, None], metrics.larger_current(states), 0.0))
                solved |= ok
        broken += _breach((amps / self.limits[0].output_amps[sites] - 1).max(axis=1, initial=0.0))
        scores[:, CAPITAL] = capital = self.space.capital(rows, amps)
        if self.budget is not None:
            broken += _breach((capital - self.budget) / max(self.budget, 1))
        per_kw = sum(self.hours) * self.terms.energy_per_kwh
        fuss = self.space.total(lambda offer: offer.fuss, rows)
        scores[:, EQUIPMENT] = capital * annual_share(self.terms)
        scores[:, COST] = scores[:, EQUIPMENT] * (1 + self.payback_margin) + scores[:, LOSSES] * per_kw
        scores[:, COST] += fuss * (tuning.FUSS_PRICE + tuning.FUSS_SHARE * self.usual_losses_kw * per_kw)
        scores[:, VIOLATION] = scores[:, VOLTAGE_EXCESS] + scores[:, PF_SHORTFALL]
        scores[:, VIOLATION] += tuning.BROKEN_RULE * len(engines) * broken
        scores[~(solved & np.isfinite(scores).all(axis=1))] = np.inf
        return scores

    def _outside(self, states: States, limits: Limits, sites: Array) -> Array:
        excess, outputs = metrics.voltage_excess(states, limits), metrics.output_excess(states, limits, sites)
        worst = np.maximum(excess.max(axis=1), outputs.max(axis=1, initial=0.0))
        total = np.einsum("pk,k->p", excess, self.weights) + tuning.HARM * outputs.sum(axis=1)
        return tuning.OUTSIDE * (worst > 0) + np.sqrt(worst) + tuning.SPREAD * np.sqrt(total)

    def _beyond_bounds(self, states: States) -> Array:
        leading = (-states.source_kvar - self.bounds.leading_kvar) / self.bounds.peak_kva
        return _breach(leading) + _breach((states.loading - self.bounds.loading).max(axis=1, initial=0.0))

    def _faults(self, rows: Array) -> Array:
        faults = self.space.total(lambda offer: offer.faults, rows)
        for block, genes in self.barred:
            faults += (self.space.blocks[block].view(rows)[:, :, : len(genes)] == genes).all(axis=2).any(axis=1)
        return faults


def _breach(share: Array) -> Array:
    """One for breaking a rule at all, and more the further it is broken, which shows the search the way back."""
    return np.where(share > 0, 1 + share, 0.0)


def keeps_rules(scores: Array) -> Array:
    return np.isfinite(scores[:, VIOLATION]) & (
        scores[:, VIOLATION] <= scores[:, VOLTAGE_EXCESS] + scores[:, PF_SHORTFALL]
    )
