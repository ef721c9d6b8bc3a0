"""The sum of the loads' own kW, at nominal voltage, from which the year's peak is found with no power flow."""

from dataclasses import dataclass

import numpy as np

from harness.model.arrays import Array
from harness.model.time.shapes import MOST_STEPS, Shape, step_ends_h

# Flat shapes apply only at some hour. At midnight, a bank's clock stands as it does in a snapshot.
ANY_HOUR = 24.0
NEAR_THE_PEAK = 0.15  # a snapshot within this share of the year's peak may be the design peak, with its allowance


@dataclass(frozen=True)
class OwnLoad:
    # The loads as rated, by their status.
    variable_kw: float
    exempt_kw: float
    fixed_kw: float
    # The same loads in a run through the shapes, at the model's own load multiplier.
    curves: tuple[Shape, ...]  # in kW; each is the sum of those whose shapes have their points at the same hours
    unshaped_kw: float  # of those with no shape or a flat one, that the assumed range can scale
    constant_kw: float  # of the rest of them, which are fixed or exempt
    resized: bool  # some flat shape gives its load another size than the snapshot does

    def snapshot_kw(self, load_mult: float) -> float:
        return self.variable_kw * load_mult + self.exempt_kw + self.fixed_kw

    def kw_at(self, hours: Array) -> Array:
        kw = np.full(len(hours), self.unshaped_kw + self.constant_kw)
        for curve in self.curves:
            kw += curve.at(hours)
        return kw

    def overstates(self, load_mult: float) -> bool:
        """Whether the snapshot has far more load than the shapes ever give."""
        return self.snapshot_kw(load_mult) > (1 + NEAR_THE_PEAK) * abs(self.kw_at(np.array([self.peak_hour()]))[0])

    def peak_hour(self) -> float:
        if not self.curves:
            return ANY_HOUR
        finest_h, longest_h = min(c.step_h for c in self.curves), max(c.period_h for c in self.curves)
        hours = step_ends_h(self.curves, max(finest_h, longest_h / MOST_STEPS))
        return float(hours[self.kw_at(hours).argmax()])


@dataclass(frozen=True)
class OwnGrowth:
    """This is what the model itself says of its load's growth."""

    year: int  # that it sets; 0 if it sets none
    factor: float  # on every load that has no growth shape, in that year
    shaped: tuple[str, ...]  # the loads that have a growth shape
