"""Every limit on a new unit, as one vector of values that must each stay at or below a bound.

The vector holds each voltage negated, each voltage, the loading of each stated rating, the worst unbalance, and the
voltage step on a trip.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harness.measures.shared.upgrades import stated_limits
from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.outcome.hosting import Binding, LimitName
from harness.model.plans.edits import EditSites
from harness.model.power_flow.metrics import LOADING_SLACK, MATERIAL_LOADING, YEAR_SLACK_PU
from harness.model.power_flow.unbalance import UNBALANCE_SLACK
from harness.model.power_flow.unit_states import UnitStates
from harness.model.time.year_run import YearRun
from harness.planning.hosting.sites import phase_letters
from harness.planning.inputs.limits import bus_bands, resolve_limits
from harness.study.hosting_table import HostingSettings
from harness.study.schema import Study

NO_LIMIT = 1e6  # stands for an infinite bound, with which differences would be NaN
# A value within this many slacks of its limit today, such as a source that is set at 1.05 pu, may use the slack.
# The rest are held to the limit itself, so that a check with no slack agrees.
_AT_THE_LIMIT = 20


@dataclass(frozen=True, eq=False)
class Constraints:
    network: Network  # with no new unit
    study: Study

    @cached_property
    def branches(self) -> Array:
        """List the branches whose rating the model states."""
        return np.flatnonzero(np.isfinite(stated_limits(self.network, self.study)))

    @cached_property
    def parts(self) -> dict[LimitName, slice]:
        points = len(self.network.points.bus)
        names: tuple[LimitName, ...] = ("v_min", "v_max", "rating", "unbalance", "voltage_step")
        ends = np.cumsum([0, points, points, len(self.branches), 1, 1]).tolist()
        return {name: slice(ends[k], ends[k + 1]) for k, name in enumerate(names)}

    def __len__(self) -> int:
        return self.parts["voltage_step"].stop

    def _vector(self, *by_part: Array | float, rows: tuple[int, ...] = ()) -> Array:
        vector = np.empty((*rows, len(self)))
        for part, values in zip(self.parts.values(), by_part, strict=True):
            vector[..., part] = values
        return vector

    @cached_property
    def _asked(self) -> HostingSettings:
        return self.study.hosting or HostingSettings()

    @cached_property
    def limits(self) -> Array:
        limits = resolve_limits(self.network, EditSites(), self.study.limits)
        most_loading, most_step = self.study.limits.max_loading, self._asked.max_voltage_step or np.inf
        return np.minimum(
            self._vector(-limits.low_pu, limits.high_pu, most_loading, limits.unbalance, most_step), NO_LIMIT
        )

    @cached_property
    def _customers_band(self) -> tuple[Array, Array]:
        return bus_bands(self.network, self.study.limits)

    def limits_with_unit_at(self, bus: int) -> Array:
        """The unit makes its bus a customer's, which may have had a wider band."""
        if self.study.limits.at == "all":
            return self.limits
        limits, own, (low_pu, high_pu) = self.limits.copy(), self.network.points.bus == bus, self._customers_band
        limits[self.parts["v_min"]][own] = min(-low_pu[bus], NO_LIMIT)
        limits[self.parts["v_max"]][own] = min(high_pu[bus], NO_LIMIT)
        return limits

    @cached_property
    def _slack(self) -> Array:
        return self._vector(YEAR_SLACK_PU, YEAR_SLACK_PU, LOADING_SLACK / _AT_THE_LIMIT, UNBALANCE_SLACK, 0.0)

    @cached_property
    def _material(self) -> Array:
        material_pu = self._asked.material_pu
        return self._vector(material_pu, material_pu, MATERIAL_LOADING, material_pu, 0.0)

    def of_states(self, states: UnitStates, trips: bool) -> Array:
        """Return [trial, constraint] the values."""
        rows = (len(states.solved),)
        if trips:
            return self._vector(*[-NO_LIMIT] * 4, states.v_pu.max(axis=1, keepdims=True), rows=rows)
        return self._vector(-states.v_pu, states.v_pu, states.loading, states.unbalance[:, None], 0.0, rows=rows)

    def of_run(self, run: YearRun) -> Array:
        """Return [constraint] the worst values of a run."""
        seen, at = run.extremes, run.by_step
        unbalance = at.unbalance[at.solved].max(initial=0.0)
        values = self._vector(-seen.point_min, seen.point_max, seen.branch_loading[self.branches], unbalance, 0.0)
        return np.maximum(values, -NO_LIMIT)

    def outside(self, values: Array) -> Array:
        return values > self.limits + self._slack

    def eased(self, worst_today: Array) -> Array:
        """Mark what may become a little worse than it is today: a rating that is passed, or all of a limit that is.

        Where some voltages are below their limit, others are just above it, and any load at all would take one past.
        """
        eased = self.outside(worst_today)
        for name in ("v_min", "v_max"):
            eased[self.parts[name]] = eased[self.parts[name]].any()
        return eased

    def bounds(self, limits: Array, today: Array, eased: Array) -> Array:
        """Return the most that each value may be, given what it is `today` with no new unit."""
        bounds = limits + self._slack * (today > limits - _AT_THE_LIMIT * self._slack)
        worsened = np.maximum(bounds, today + self._material)
        return np.where(eased | (today > limits + self._slack), worsened, bounds)

    def headroom(self, values: Array) -> Array:
        """Return about how far each value may rise, to rank steps by. It is never less than a material worsening.

        A voltage that is further outside is moved a little more by the same unit, which breaks the ties.
        """
        room = self.limits - values
        return np.maximum(room, self._material + self._slack) + self._material * np.clip(room, -0.5, 0.01)

    def name_of(self, constraint: int) -> LimitName:
        return next(name for name, part in self.parts.items() if constraint < part.stop)

    def place_of_point(self, point: int) -> tuple[str, str]:
        """Return the bus of a judged voltage, and its phase."""
        points = self.network.points
        return self.network.buses[points.bus[point]].name, phase_letters(points.phase[point])

    def binding(self, constraint: int, value: float, limit: float, bound: float, place: int, when: str) -> Binding:
        """`place` is the bus of the worst unbalance, or the point of the largest voltage step."""
        name = self.name_of(constraint)
        number, sign = constraint - self.parts[name].start, -1.0 if name == "v_min" else 1.0
        if name == "rating":
            where, phase = self.network.branches[self.branches[number]].full_name, ""
        elif name == "unbalance":
            where, phase = self.network.buses[place].name, ""
        else:
            where, phase = self.place_of_point(place if name == "voltage_step" else number)
        eased = bool(bound > limit + 2 * self._slack[constraint])
        return Binding(name, where, phase, when, round(sign * value, 6), sign * limit, eased)
