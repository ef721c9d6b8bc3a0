"""One operating condition as a planning study's search sees it, on the whole feeder or on a reduced one."""

from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.power_flow.engine import Engine
from harness.model.power_flow.metrics import Band


class Folding(NamedTuple):
    """How the feeder's judged voltages follow those of an engine: each is one of the engine's, plus an offset."""

    point: Array  # [judged point] the engine's
    offset_pu: Array  # [judged point]
    points: int  # that the engine has

    @staticmethod
    def none(points: int) -> "Folding":
        """For an engine that solves the whole feeder."""
        return Folding(np.arange(points), np.zeros(points), points)

    def unfolded(self, v_pu: Array) -> Array:
        """[..., judged point] from the engine's voltages."""
        return v_pu[..., self.point] + self.offset_pu

    def band(self, band: Band) -> Band:
        """What the engine's voltages must keep to, for every judged voltage to keep to `band`."""
        low_pu, high_pu = np.full(self.points, -np.inf), np.full(self.points, np.inf)
        np.maximum.at(low_pu, self.point, band.low_pu - self.offset_pu)
        np.minimum.at(high_pu, self.point, band.high_pu - self.offset_pu)
        return Band(low_pu, high_pu)

    def summed(self, weights: Array) -> Array:
        return np.bincount(self.point, weights, self.points)


class Scenario(NamedTuple):
    engine: Engine
    folding: Folding
    anchor_pu: Array  # [judged point] the voltages with the plan for which the folding is exact
