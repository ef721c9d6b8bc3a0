"""Seasonal ratings: which season each hour is in, and what that does to a branch's loading."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from harness.model.arrays import Array

_ROUNDING_H = 1e-6  # a step that ends on the hour is in that hour


@dataclass(frozen=True)
class Seasons:
    """The seasons that the model's signal selects in a year, in the order of OpenDSS's numbers for them."""

    numbers: tuple[int, ...]  # each one's place in a list of `ratings`
    by_hour: Array  # [whole hour] its season, as a place in `numbers`; the year then begins again
    # [season, branch] what turns a current over `norm_amps` into a loading. None where the load has no dates.
    factors: Array | None = None

    def at(self, hours: Array) -> Array:
        """[hour] The season of each."""
        return self.by_hour[np.floor(hours + _ROUNDING_H).astype(np.int64) % len(self.by_hour)]

    def ratings(self, listed: list[float], normal: float) -> tuple[float, ...]:
        """[season] An element has its normal rating in any season for which it lists none."""
        return tuple(listed[k] if 0 <= k < len(listed) and listed[k] > 0 else normal for k in self.numbers)

    def without(self, replaced: Iterable[int]) -> "Seasons":
        """With these branches replaced. A new conductor or transformer has one rating all year."""
        if self.factors is None:
            return self
        factors = self.factors.copy()
        factors[:, list(replaced)] = 1.0
        return replace(self, factors=factors)
