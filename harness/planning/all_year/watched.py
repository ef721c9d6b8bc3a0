"""The few branches whose loading the search sees, and how much it may be at the search's conditions."""

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.edits import EditSites
from harness.model.power_flow import metrics
from harness.study.schema import Study

TIGHTER = 0.005  # beyond what an examination found, so that the next plan clears it
_WATCHED, _WATCHED_FROM = 40, 0.5  # branches, and their loading
_OF_EACH_SITE = 3  # its most loaded branches stand for the rest


class Watched:
    """`rule` is what no plan may pass, and `limits` what a plan that holds keeps to. Each is by branch."""

    def __init__(self, study: Study, before: Array, limits: Array | None, sites: EditSites) -> None:
        self.rule = np.maximum(before, 1.0) + study.rules.serious_overload
        if study.limits.no_new_overload:
            self.rule = metrics.allowed_loading(before)
        self._limits = np.full(len(before), np.inf) if limits is None else limits + metrics.LOADING_SLACK
        self._by_rule, self._by_limit = self.rule.copy(), self._limits.copy()
        self._before, self._seen = before, np.zeros(len(before), bool)
        for most in (self.rule, *([] if limits is None else [self._limits])):
            self._seen[np.argsort(-before / most, kind="stable")[:_WATCHED]] = True
        self._seen &= before > _WATCHED_FROM * np.minimum(self._limits, 1.0)
        for site in sites.series:
            overloaded = [k for k in site.branches if before[k] > self._limits[k]]
            self._seen[sorted(overloaded, key=lambda k: -before[k])[:_OF_EACH_SITE]] = True

    @property
    def enforced(self) -> bool:
        return bool(np.isfinite(self._limits).any())

    def calibrate(self, at_conditions: Array) -> None:
        """A branch may peak at an hour that the search does not see. Its limit there is lower in proportion."""
        self._by_limit *= np.clip(at_conditions / np.maximum(self._before, 1e-9), 1e-3, 1.0)

    def bounds(self) -> tuple[Array, Array, Array]:
        """The branches, in rising order; and for each, the rule and the limit."""
        branches = np.flatnonzero(self._seen)
        return branches, self._by_rule[branches], self._by_limit[branches]

    def learn(self, loading: Array, expected_to_hold: bool) -> bool:
        """From a plan's examination. Returns whether there was anything to learn."""
        broken, overloaded = loading > self.rule, loading > self._limits
        again = self._seen & broken
        self._by_rule[again] -= loading[again] - self.rule[again] + TIGHTER
        again = self._seen & overloaded & expected_to_hold
        self._by_limit[again] *= self._limits[again] / loading[again] - TIGHTER
        # Where hundreds of overloads are left, the search already knows enough of them.
        fresh = np.flatnonzero(~self._seen & (broken | overloaded))
        self._seen[fresh[np.argsort(-loading[fresh], kind="stable")[:_WATCHED]]] = True
        return bool(broken.any() or again.any() or len(fresh))
