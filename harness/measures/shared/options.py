"""A change to existing equipment is searched as a short list of options at each site."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from harness.measures.shared.tables import padded
from harness.model.arrays import Array
from harness.model.plans.candidates import BuildingRules, Candidates, Genes, NativeEdits


class OptionCandidates(Candidates, NativeEdits, BuildingRules):
    """A site is existing equipment, and its first setting is the number of an option.

    `prices` and `complexity` have a row for each site, with an entry for each option. The first option is the cheapest.
    """

    def __init__(self, slots: int, buses: Sequence[int], prices: Sequence[Any], complexity: Sequence[Any] = ()) -> None:
        self._prices = padded(prices)
        self._complexity = padded(complexity) if complexity else np.zeros_like(self._prices)
        tops = np.array([len(row) - 1 for row in prices], np.int64).reshape(-1, 1)
        starts = tuple((option,) for option in range(self._prices.shape[1]))
        slots = min(slots, len(buses))
        self.genes = Genes(slots, tuple(buses), low=0, high=len(starts) - 1, tops=tops, starts=starts, movable=False)

    def capital(self, sites: Array, settings: Array, amps: Array) -> Array:
        return self._prices[sites, settings[..., 0]]

    def least_capital(self) -> float:
        return float(self._prices[:-1, 0].min())

    def complexity(self, sites: Array, settings: Array) -> Array:
        return self._complexity[sites, settings[..., 0]].sum(axis=1)
