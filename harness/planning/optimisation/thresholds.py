"""Count what is outside its limits, such as customers, from the few voltages that an engine gives."""

from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Connections
from harness.model.power_flow.metrics import YEAR_SLACK_PU, Band
from harness.model.power_flow.scenario import Scenario

_SPACING = 16.0  # between the points on one axis, in pu; no voltage of a converged plan comes near half of it


class Thresholds:
    """Things that each have a weight, and that are outside while one of the engine's voltages is under a threshold.

    Those that are outside while it is over one are given with both negated.
    """

    def __init__(self, point: Array, threshold_pu: Array, weight: Array, points: int) -> None:
        order = np.lexsort((threshold_pu, point))
        point, threshold_pu, weight = point[order], threshold_pu[order], weight[order]
        self._keys = point * _SPACING + threshold_pu
        self._ends = np.searchsorted(point, np.arange(points), side="right")
        self._weights, self._moments = (np.append(0.0, np.cumsum(w)) for w in (weight, weight * threshold_pu))
        self._highest_pu = np.full(points, -np.inf)
        np.maximum.at(self._highest_pu, point, threshold_pu)

    def outside(self, v_pu: Array) -> tuple[Array, Array, Array, Array]:
        """Return, wherever something is outside, the plan, the point, the weight, and the weight times the excess."""
        plan, point = np.nonzero(v_pu < self._highest_pu)
        v = np.maximum(v_pu[plan, point], -_SPACING / 2)
        first, end = np.searchsorted(self._keys, point * _SPACING + v, side="right"), self._ends[point]
        weight = self._weights[end] - self._weights[first]
        return plan, point, weight, self._moments[end] - self._moments[first] - weight * v


class Counter(NamedTuple):
    """Groups of judged voltages, such as a customer's, that are outside while any one of theirs is."""

    under: Thresholds
    over: Thresholds

    @staticmethod
    def of(groups: Connections, band: Band, scenario: Scenario) -> "Counter":
        """Each group goes by whichever of its voltages is nearest to the limit at the scenario's anchor."""
        folding, sides = scenario.folding, []
        for sign, limit_pu in ((1, band.low_pu - YEAR_SLACK_PU), (-1, band.high_pu + YEAR_SLACK_PU)):
            room_pu = sign * (scenario.anchor_pu - limit_pu)[groups.point]
            order = np.lexsort((room_pu, groups.load))
            nearest = order[np.unique(groups.load[order], return_index=True)[1]]
            nearest = nearest[np.isfinite(room_pu[nearest])]
            points, weight = groups.point[nearest], groups.count[groups.load[nearest]]
            threshold_pu = sign * (limit_pu - folding.offset_pu)[points]
            sides.append(Thresholds(folding.point[points], threshold_pu, weight, folding.points))
        return Counter(*sides)

    def totals(self, v_pu: Array) -> tuple[Array, Array]:
        """Return [plan] the weight that is outside, and the sum of each weight times how far it is outside."""
        sides = [self.under.outside(v_pu), self.over.outside(-v_pu)]
        plan, _, weight, weighted_pu = map(np.concatenate, zip(*sides, strict=True))
        return np.bincount(plan, weight, len(v_pu)), np.bincount(plan, weighted_pu, len(v_pu))

    def by_point(self, v_pu: Array) -> Array:
        """Return [plan, under or over, point] the weight that is outside."""
        weights = np.zeros((len(v_pu), 2, v_pu.shape[1]))
        for side, (plan, point, weight, _) in enumerate((self.under.outside(v_pu), self.over.outside(-v_pu))):
            weights[plan, side, point] = weight
        return weights
