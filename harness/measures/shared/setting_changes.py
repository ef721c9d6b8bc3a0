"""What the measures that only change a setting have in common: each is priced as one visit to a site."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import StudyError, suggestion
from harness.model.plans.candidates import BuildingRules, Candidates, NativeEdits
from harness.model.plans.context import Context
from harness.model.plans.cost import any_default
from harness.model.plans.edits import ABSENT


class SettingCandidates(Candidates, NativeEdits, BuildingRules):
    """A site is a few units that stand together, such as three single-phase ones."""

    def __init__(self, context: Context, sites: Sequence[Sequence[Any]]) -> None:
        self._network, self._costs = context.network, context.study.cost
        self.illustrative = any_default(self._costs, ["visit"])
        # [site, member] its number among the units of all sites. The extra last row is what an ABSENT site reads.
        self._members = np.full((len(sites) + 1, max(map(len, sites), default=1)), ABSENT)
        first = 0
        for k, units in enumerate(sites):
            self._members[k, : len(units)] = np.arange(first, first + len(units))
            first += len(units)

    def capital(self, sites: Array, settings: Array, amps: Array) -> Array:
        return np.where(sites >= 0, self._costs.visit, 0.0)

    def least_capital(self) -> float:
        return float(self._costs.visit)


def side_by_side(values: Array) -> Array:
    """[plan, slot, member, ...] as [plan, edit, ...]"""
    return values.reshape(len(values), values.shape[1] * values.shape[2], *values.shape[3:])


def require_known(names: Sequence[str], known: Mapping[str, Any], noun: str) -> None:
    for name in names:
        if name not in known:
            raise StudyError(f"The feeder has no {noun} '{name}' to set.{suggestion(name, known)}")


def listed(values: Sequence[Any], spec: str = "g") -> str:
    """One value, or one for each unit if they differ."""
    texts = [format(value, spec) for value in values]
    return "/".join(texts[:1] if len(set(texts)) == 1 else texts)
