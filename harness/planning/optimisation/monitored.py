"""The search sees the loading of only a few branches. Choose them, and the most that each may carry."""

from collections.abc import Sequence

import numpy as np

from harness.model.arrays import Array
from harness.model.power_flow import metrics
from harness.model.power_flow.engine import Level
from harness.planning.verification.building_rules import Standards
from harness.search.space import Space

CLEARANCE = 0.005  # of a rating, beyond what a verification found, so that the next plan clears it
_MONITORED = 40  # branches; the most loaded stand for the rest, and verification adds any that they miss
_MONITORED_FROM = 0.5  # of its limit; no plan worth having doubles a branch's current
_OF_EACH_SITE = 3  # its most loaded branches stand for the rest


class MonitoredBranches:
    """No plan may pass the building rule on overloads, and a feasible plan keeps to the limits. Each is by branch."""

    def __init__(self, standards: Standards, space: Space, levels: Sequence[Level]) -> None:
        before, limits = standards.bare.extremes.branch_loading, standards.verifier.limits.loading
        self._rule = standards.loading
        self._limits = np.full(len(before), np.inf) if limits is None else limits + metrics.LOADING_SLACK
        self._by_rule, self._by_limit = self._rule.copy(), self._limits.copy()
        self._seen = np.zeros(len(before), bool)
        for most in (self._rule, *([] if limits is None else [self._limits])):
            self._seen[np.argsort(-before / most, kind="stable")[:_MONITORED]] = True
        self._seen &= before > _MONITORED_FROM * np.minimum(self._limits, 1.0)
        for site in space.candidate_set.edit_sites.series:
            overloaded = [k for k in site.branches if before[k] > self._limits[k]]
            self._seen[sorted(overloaded, key=lambda k: -before[k])[:_OF_EACH_SITE]] = True
        if np.isfinite(self._limits).any():
            # A branch may peak at an hour that the search does not see. Its limit there is lower in proportion.
            engines, empty = standards.verifier.runner.engines, space.batch(space.empty()[None], 0)
            base = [engines.at(level).solve(empty, loading=True) for level in levels]
            in_scenarios = np.max([np.where(states.converged[0], states.loading[0], 0.0) for states in base], axis=0)
            self._by_limit *= np.clip(in_scenarios / np.maximum(before, 1e-9), 1e-3, 1.0)

    def bounds(self) -> tuple[Array, Array, Array]:
        """Return the branches in rising order, and for each the rule and the limit."""
        branches = np.flatnonzero(self._seen)
        return branches, self._by_rule[branches], self._by_limit[branches]

    def learn(self, loading: Array, promised: bool) -> bool:
        """Take in the loading that a plan's verification found, and tell whether there was anything to learn."""
        broken, overloaded = loading > self._rule, loading > self._limits
        again = self._seen & broken
        self._by_rule[again] -= loading[again] - self._rule[again] + CLEARANCE
        again = self._seen & overloaded & promised
        self._by_limit[again] *= self._limits[again] / loading[again] - CLEARANCE
        # Where hundreds of overloads are left, the search already knows enough of them.
        fresh = np.flatnonzero(~self._seen & (broken | overloaded))
        self._seen[fresh[np.argsort(-loading[fresh], kind="stable")[:_MONITORED]]] = True
        return bool(broken.any() or again.any() or len(fresh))
