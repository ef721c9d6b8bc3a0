"""List the services that are outside their limits or overloaded, each with its fix."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from harness.measures.service_fixes import SERVICE_KINDS, Fix, Seen, ServiceFixes
from harness.model.arrays import Array
from harness.model.measure import Brief
from harness.model.metrics import Limits
from harness.model.network import Network
from harness.model.services import ServiceProblem, Services, find_services
from harness.model.year import Extremes, YearRun
from harness.planning.limits import bus_bands
from harness.study.schema import Study


@dataclass(frozen=True)
class Remedy:
    fix: Fix
    cured: bool
    checked: bool  # by a power flow of the whole feeder
    in_plan: bool = False
    lacking: str = ""


class ServiceList:
    def __init__(self, network: Network, study: Study, limits: Limits) -> None:
        self._network, self._study, self._limits = network, study, limits
        self.services: Services = find_services(network)
        self.fixes = ServiceFixes(Brief("", network, study, True, *bus_bands(network, study.limits)), self.services)

    def _summed(self, of_item: Array, values: Array) -> Array:
        """[service] `of_item` is each item's service, or -1."""
        return np.bincount(of_item + 1, values, len(self.services.each) + 1)[1:]

    def excess(self, seen: Seen, loading_counts: bool) -> Array:
        """[service] The sum of how far its buses are outside, in pu, and of its overloads if those count."""
        buses = self._summed(self.services.of_bus, np.maximum(seen.under_pu, 0.0) + np.maximum(seen.over_pu, 0.0))
        return buses + self._summed(self.services.of_branch, seen.overload) * loading_counts

    def estimated(self, extremes: Extremes) -> dict[int, Remedy]:
        """A first choice of fix for each, from these voltages alone."""
        seen = self.fixes.seen(extremes, self._limits, ())
        numbers = np.flatnonzero(self.excess(seen, loading_counts=True)).tolist()
        return {k: Remedy(self.fixes.cheapest(k, SERVICE_KINDS, seen, Fix(), True), False, False) for k in numbers}

    def problems(self, year: YearRun, extremes: Extremes, remedies: Mapping[int, Remedy]) -> tuple[ServiceProblem, ...]:
        """The worst come first. `extremes` are over all that is judged, of which `year` is a part."""
        network, services, seen = self._network, self.services, self.fixes.seen(extremes, self._limits, ())
        of_load, count = services.of_bus[[load.bus for load in network.customers]], network.connections.count
        customers, outside, customer_hours = (
            self._summed(of_load, count * weight) for weight in (1, extremes.load_hours > 0, year.extremes.load_hours)
        )
        overloaded, peak_loading = self._summed(services.of_branch, seen.overload) > 0, np.zeros(len(customers) + 1)
        stated = [branch.rated and branch.stated_rating for branch in network.branches]
        np.maximum.at(peak_loading, services.of_branch, extremes.branch_loading * stated)
        found = []
        for k in np.flatnonzero(self.excess(seen, loading_counts=True)).tolist():
            service, buses, remedy = services.each[k], self.fixes.buses(k), remedies.get(k, Remedy(Fix(), False, False))
            lowest_pu = float(seen.lowest_pu[buses].min())
            drop_pu = float(seen.supply_pu[0][k]) - lowest_pu
            too_weak = drop_pu > self._study.rules.service_drop and seen.under_pu[buses].max() > 0
            rises = seen.over_pu[buses].max() > 0 >= seen.over_pu[service.primary_bus]
            found.append(
                ServiceProblem(
                    transformer=", ".join(network.branches[branch].full_name for branch in service.transformers),
                    bus=network.buses[service.primary_bus].name,
                    kva=sum(network.equipment.catalogue.transformers[b].kvas[0] for b in service.transformers),
                    customers=round(customers[k]),
                    customers_outside=round(outside[k]),
                    customer_hours_outside=float(customer_hours[k]),
                    lowest_pu=lowest_pu,
                    highest_pu=float(seen.highest_pu[buses].max()),
                    drop_pu=drop_pu,
                    peak_loading=float(peak_loading[k]),
                    cause="service" if too_weak or rises or overloaded[k] else "primary",
                    fix=tuple(self.fixes.measures(k, remedy.fix)),
                    price=self.fixes.price(remedy.fix),
                    cured=remedy.cured,
                    checked=remedy.checked,
                    in_plan=remedy.in_plan,
                    lacking=remedy.lacking,
                )
            )
        return tuple(sorted(found, key=lambda problem: (-problem.customer_hours_outside, problem.lowest_pu)))
