"""How a feeder fares, as it is or with a plan: where it is outside its limits, and whom that affects."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.feeder.services import ServiceProblem, Services, find_services
from harness.model.outcome.overloads import AT_ITS_PEAK, Overloads
from harness.model.power_flow.engine import Level
from harness.model.power_flow.metrics import VOLTAGE_SLACK_PU, YEAR_SLACK_PU, Limits
from harness.model.power_flow.unbalance import voltage_unbalance
from harness.model.time.year import Demand
from harness.model.time.year_run import ConfirmedYear, Moment, Totals


class Extreme(NamedTuple):
    """The voltage that is nearest to one of the limits, or farthest past it."""

    margin_pu: float  # negative if it is past
    v_pu: float
    bus: str
    when: str
    point: int


@dataclass(frozen=True)
class Reach:
    """By point: the voltages at one moment, or their range over a time."""

    lowest_pu: Array
    highest_pu: Array
    under: Array  # its limit
    over: Array

    @property
    def outside(self) -> Array:
        return self.under | self.over


class Area(NamedTuple):
    """Neighbouring buses that are all past the same limit."""

    under: bool
    first_bus: int  # the nearest to the source
    buses: int
    customers: int
    worst_bus: int
    worst_point: int
    worst_pu: float
    hours: float  # of those that were run, at the most


@dataclass(frozen=True)
class Diagnosis:
    network: Network
    limits: Limits
    snapshots: tuple[Moment, ...]  # the feeder as modelled, or a fixed study's levels
    year: ConfirmedYear | None
    loading: Array  # [branch] its peak, over its normal rating
    most_loading: float  # beyond which it is overloaded
    services: tuple[ServiceProblem, ...] = ()  # the worst first
    snapshots_always_judged: bool = False  # they are a fixed study's levels, which count whatever the year's load is
    crs: str | None = None  # the system of the buses' coordinates, if the study names one
    currency: str = ""  # of the services' fixes, where there is no plan whose cost has it
    subject: tuple[str, ...] = ()  # sentences on the model, and on a plan of the user's that is applied to it

    @property
    def demand(self) -> Demand | None:
        return self.year.run.year.demand if self.year else None

    @property
    def snapshots_judged(self) -> bool:
        """Whether the snapshots are limits too. If not, they are only shown."""
        if self.snapshots_always_judged or self.demand is None or self.in_the_year is None:
            return True
        return self.demand.snapshot_judged

    @property
    def _judged_snapshots(self) -> tuple[Moment, ...]:
        return self.snapshots if self.snapshots_judged else ()

    @cached_property
    def totals(self) -> Totals | None:
        return self.year.run.totals() if self.year else None

    @cached_property
    def all_services(self) -> Services:
        """Every service of the feeder, with a problem or without."""
        return find_services(self.network)

    @cached_property
    def buses_outside(self) -> Array:
        """[bus] it is outside its limits at some time that is judged."""
        return self.buses_at(self.ever.outside)

    @property
    def primary_buses_outside(self) -> int:
        return int((self.buses_outside & (self.all_services.of_bus < 0)).sum())

    def at(self, moment: Moment) -> Reach:
        of_a_snapshot = any(moment is snapshot for snapshot in self.snapshots)
        return self._reach(moment.v_pu, moment.v_pu, VOLTAGE_SLACK_PU if of_a_snapshot else YEAR_SLACK_PU)

    def _reach(self, lowest: Array, highest: Array, slack_pu: float) -> Reach:
        return Reach(lowest, highest, lowest < self.limits.low_pu - slack_pu, highest > self.limits.high_pu + slack_pu)

    @cached_property
    def in_the_year(self) -> Reach | None:
        if not self.year or not self.year.run.worst:  # or no step of it could be solved
            return None
        return self._reach(self.year.run.extremes.point_min, self.year.run.extremes.point_max, YEAR_SLACK_PU)

    @cached_property
    def ever(self) -> Reach:
        """Over the year and every snapshot that is judged."""
        parts = [*map(self.at, self._judged_snapshots), *filter(None, [self.in_the_year])]
        return Reach(
            lowest_pu=np.min([part.lowest_pu for part in parts], axis=0),
            highest_pu=np.max([part.highest_pu for part in parts], axis=0),
            under=np.any([part.under for part in parts], axis=0),
            over=np.any([part.over for part in parts], axis=0),
        )

    def extreme(self, low: bool) -> Extreme:
        """Over the year and every snapshot that is judged."""
        times = [(self.at(moment), moment.when) for moment in self._judged_snapshots]
        if self.in_the_year and self.year and (worst := self.year.run.worst):
            run, when = self.year.run, (worst.low if low else worst.high).when
            hunting = when in map(run.year.when, run.steps[run.by_step.hunting].tolist())
            times.append((self.in_the_year, f"{when}, with the controls hunting" if hunting else when))
        found = []
        for reach, when in times:
            v_pu = reach.lowest_pu if low else reach.highest_pu
            margins = v_pu - self.limits.low_pu if low else self.limits.high_pu - v_pu
            point = int(margins.argmin())
            bus = self.network.buses[self.network.points.bus[point]]
            found.append(Extreme(float(margins[point]), float(v_pu[point]), bus.name, when, point))
        return min(found, key=lambda extreme: extreme.margin_pu)

    def buses_at(self, points: Array) -> Array:
        """[bus] it has one of these points."""
        return np.bincount(self.network.points.bus[points], minlength=len(self.network.buses)) > 0

    def customers_at(self, points: Array) -> Array:
        """[bus] the customers who are connected to the phases of these points."""
        phases: dict[int, set[int]] = {}
        for point in np.flatnonzero(points).tolist():
            phases.setdefault(int(self.network.points.bus[point]), set()).update(
                map(int, self.network.points.phase[point])
            )
        counts = np.zeros(len(self.network.buses), int)
        for load in self.network.customers:
            if not phases.get(load.bus, set()).isdisjoint(load.nodes):
                counts[load.bus] += load.count
        return counts

    @property
    def customers(self) -> int:
        return sum(load.count for load in self.network.customers)

    @cached_property
    def customers_affected(self) -> int:
        return int(self.customers_at(self.ever.outside).sum())

    @property
    def overloads(self) -> Overloads:
        when = AT_ITS_PEAK
        if not self.year and len(self.snapshots) == 1:
            when = "in the base case" if (name := self.snapshots[0].when) == Level().name else f"at {name}"
        return Overloads(self.network, self.loading, self.most_loading, when)

    def areas(self) -> list[Area]:
        """Those with the most customers first."""
        found = [*self._areas(under=True), *self._areas(under=False)]
        return sorted(found, key=lambda area: (-area.customers, -abs(area.worst_pu - 1)))

    def _areas(self, under: bool) -> list[Area]:
        tree, bus_of = self.network.tree, self.network.points.bus
        outside, v_pu = (self.ever.under, self.ever.lowest_pu) if under else (self.ever.over, self.ever.highest_pu)
        marked, customers = self.buses_at(outside), self.customers_at(outside)
        hours = np.zeros(len(marked))
        if self.year and (totals := self.totals):  # a bus's own hours count both limits
            hours = np.minimum(self.year.run.extremes.bus_hours, totals.hours_under if under else totals.hours_over)
        first = np.arange(len(marked))
        for bus in tree.order[marked[tree.order]].tolist():
            if tree.parent[bus] >= 0 and marked[tree.parent[bus]]:
                first[bus] = first[tree.parent[bus]]
        members: dict[int, list[int]] = {}
        for point in np.flatnonzero(outside).tolist():
            members.setdefault(int(first[bus_of[point]]), []).append(point)
        areas = []
        for top, points in members.items():
            buses, worst = np.unique(bus_of[points]), (min if under else max)(points, key=v_pu.__getitem__)
            count, most_hours = int(customers[buses].sum()), float(hours[buses].max())
            areas.append(Area(under, top, len(buses), count, int(bus_of[worst]), worst, float(v_pu[worst]), most_hours))
        return areas


def worst_unbalance(network: Network, moment: Moment) -> tuple[float, str] | None:
    """The largest negative-sequence voltage over the positive, and its bus; None if no bus has three phases."""
    bus_of = network.points.bus
    points = np.flatnonzero(np.bincount(bus_of)[bus_of] == 3).reshape(-1, 3)
    if not len(points):
        return None
    shares = voltage_unbalance(moment.phasors_pu[points])
    return float(shares.max()), network.buses[bus_of[points[shares.argmax(), 0]]].name
