"""List the services that are outside their limits or overloaded, each with its fix."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from harness.measures import KINDS
from harness.measures.service_fixes import SERVICE_KINDS, Fix, Seen, ServiceFixes
from harness.measures.taps import TapSetting
from harness.model.arrays import Array
from harness.model.feeder.services import ServiceProblem, Services, find_services, own_drops_pu
from harness.model.plans.phasing import Phasing
from harness.model.plans.plan import Plan
from harness.model.time.year_run import Extremes, YearRun
from harness.planning.engines.year_runner import YearRunner
from harness.planning.services.drops import simultaneous_drops_pu
from harness.study.schema import Study


def kinds_allowed(study: Study) -> list[str]:
    """Return the kinds of measure that a plan may use on services."""
    allowed = [kind for kind in SERVICE_KINDS if KINDS[kind].study_name in study.measures]
    return [kind for kind in allowed if kind != TapSetting.kind or study.rules.service_taps]


@dataclass(frozen=True)
class Remedy:
    fix: Fix
    cured: bool
    checked: bool  # by a power flow of the whole feeder
    in_plan: bool = False
    lacking: str = ""
    voltage_cured: bool = False  # its customers are within their limits, even if an overload is left


class ServiceList:
    def __init__(self, runner: YearRunner, study: Study, today: YearRun) -> None:
        """`today` is the year of the feeder as it is."""
        network = runner.feeder.network
        self._network, self._study, self._limits = network, study, today.limits
        self.services: Services = find_services(network)
        self._drops_today_pu = simultaneous_drops_pu(runner, self.services, today, study.rules.service_drop)
        self.fixes = ServiceFixes(network, study, self.services)

    def _drops_pu(self, extremes: Extremes) -> Array:
        """A plan for the primary hardly changes the drops, so today's stand where `extremes` show less."""
        return np.maximum(self._drops_today_pu, own_drops_pu(self._network, self.services, extremes))

    def weak(self, extremes: Extremes) -> Array:
        """Mark the services that drop more by themselves than the study allows a sound one."""
        return self._drops_pu(extremes) > self._study.rules.service_drop

    def _summed(self, of_item: Array, values: Array) -> Array:
        """Sum the values by service. `of_item` is each item's service, or -1."""
        return np.bincount(of_item + 1, values, len(self.services.each) + 1)[1:]

    def outside_pu(self, seen: Seen) -> Array:
        """Return [service] the sum of how far its buses are outside."""
        return self._summed(self.services.of_bus, np.maximum(seen.under_pu, 0.0) + np.maximum(seen.over_pu, 0.0))

    def overload(self, seen: Seen) -> Array:
        """Return [service] the sum of its branches' loading beyond the limit."""
        return self._summed(self.services.of_branch, seen.overload)

    def excess(self, seen: Seen, loading_counts: bool) -> Array:
        """Return [service] a figure that is above 0 where a voltage is outside, or an overload counts."""
        return self.outside_pu(seen) + self.overload(seen) * loading_counts

    def estimated(self, extremes: Extremes) -> dict[int, Remedy]:
        """Return a first choice of fix for each service, from these voltages alone."""
        seen = self.fixes.seen(extremes, self._limits, ())
        remedies = {}
        for k in np.flatnonzero(self.excess(seen, loading_counts=True)).tolist():
            fix, voltage_cured, loading_cured = self.fixes.estimated(k, seen)
            remedies[k] = Remedy(fix, voltage_cured and loading_cured, checked=False, voltage_cured=voltage_cured)
        return remedies

    def customer_hours(self, year: YearRun) -> Array:
        """Return [service] the customer-hours outside the limits."""
        of_load = self.services.of_bus[[load.bus for load in self._network.customers]]
        return self._summed(of_load, self._network.connections.count * year.extremes.load_hours)

    def problems(
        self, year: YearRun, extremes: Extremes, remedies: Mapping[int, Remedy], plan: Plan | None = None
    ) -> tuple[ServiceProblem, ...]:
        """List them with the worst first. `extremes` are over all that is judged, of which `year` is a part.

        The fixes name the phases that they are on once the phase moves of `plan` are made.
        """
        phasing = Phasing(self._network, plan or Plan())
        network, services, seen = self._network, self.services, self.fixes.seen(extremes, self._limits, ())
        of_load, count = services.of_bus[[load.bus for load in network.customers]], network.connections.count
        customers, outside = (self._summed(of_load, count * weight) for weight in (1, extremes.load_hours > 0))
        customer_hours = self.customer_hours(year)
        overloaded, peak_loading = self.overload(seen) > 0, np.zeros(len(customers) + 1)
        stated = [branch.rated and branch.stated_rating for branch in network.branches]
        np.maximum.at(peak_loading, services.of_branch, extremes.branch_loading * stated)
        problems, drops_pu, weak = [], self._drops_pu(extremes), self.weak(extremes)
        for k in np.flatnonzero(self.excess(seen, loading_counts=True)).tolist():
            service, buses, remedy = services.each[k], self.fixes.buses(k), remedies.get(k, Remedy(Fix(), False, False))
            lowest_pu = float(seen.lowest_pu[buses].min())
            too_weak = weak[k] and seen.under_pu[buses].max() > 0
            rises = seen.over_pu[buses].max() > 0 >= seen.over_pu[service.primary_bus]
            problems.append(
                ServiceProblem(
                    transformer=", ".join(network.branches[branch].full_name for branch in service.transformers),
                    bus=network.buses[service.primary_bus].name,
                    kva=sum(network.equipment.catalogue.transformers[b].kvas[0] for b in service.transformers),
                    customers=round(customers[k]),
                    customers_outside=round(outside[k]),
                    customer_hours_outside=float(customer_hours[k]),
                    lowest_pu=lowest_pu,
                    highest_pu=float(seen.highest_pu[buses].max()),
                    drop_pu=float(drops_pu[k]),
                    peak_loading=float(peak_loading[k]),
                    cause="service" if too_weak or rises or overloaded[k] else "primary",
                    fix=tuple(map(phasing.named, self.fixes.measures(k, remedy.fix))),
                    price=self.fixes.price(remedy.fix),
                    cured=remedy.cured,
                    checked=remedy.checked,
                    in_plan=remedy.in_plan,
                    lacking=remedy.lacking,
                    voltage_cured=remedy.voltage_cured,
                    illustrative=self.fixes.illustrative(remedy.fix),
                )
            )
        return tuple(sorted(problems, key=lambda problem: (-problem.customer_hours_outside, problem.lowest_pu)))
