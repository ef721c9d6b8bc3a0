"""Whose problem a voltage is, in a planner's words: the primary's, a service's, or no customer's."""

from collections.abc import Sequence

from harness.model.arrays import Array
from harness.model.feeder.customer_buses import customer_buses
from harness.model.feeder.network import Network
from harness.model.outcome.diagnosis import Diagnosis
from harness.model.outcome.result import Finding
from harness.model.outcome.service_summary import service_counts
from harness.model.text import counted
from harness.report.words import bus_place

VOLTAGE_LIMITS = ("v_min", "v_max")
WIDER_BAND = 'In a study, limits.at = "customers" widens the band of such buses by limits.wider_by.'


def _places(network: Network, buses: Array) -> set[str]:
    """These buses, as the `where` of a finding names them."""
    return {bus_place(bus.name) for bus, chosen in zip(network.buses, buses.tolist(), strict=True) if chosen}


def only_without_customers(network: Network, outside: Array, findings: Sequence[Finding] = ()) -> bool:
    """Whether some voltage is outside its limits, among these buses or findings, and none that supplies a customer."""
    places = {finding.where for finding in findings if finding.limit in VOLTAGE_LIMITS} | _places(network, outside)
    return bool(places) and places.isdisjoint(_places(network, customer_buses(network)))


def no_customer_words(network: Network, outside: Array) -> str:
    only = only_without_customers(network, outside)
    return f"Only buses with no customer are outside. {WIDER_BAND}" if only else ""


def apart_from_services(found: Diagnosis, findings: Sequence[Finding]) -> tuple[list[Finding], list[Finding]]:
    """The findings that are not in a service, and those that are."""
    network, services = found.network, found.all_services
    inside = _places(network, services.of_bus >= 0) | services.branch_names(network)
    return [f for f in findings if f.where not in inside], [f for f in findings if f.where in inside]


def two_problems(found: Diagnosis, opening: str = "The") -> str:
    """Whether the primary is outside, and which services are. It is empty for a feeder that has no such problem."""
    if not found.services and not (found.all_services.each and found.buses_outside.any()):
        return ""
    counts = service_counts(found)
    buses = counts.primary_buses_outside
    state = f"outside its limits at {counted(buses, 'bus')}" if buses else "within its limits"
    groups = (
        (counts.own_drop, counts.own_drop_customers, "the services' own voltage drop"),
        (counts.from_primary, counts.from_primary_customers, "the primary's voltage"),
    )
    causes = [
        f"{cause} puts {counted(customers, 'customer')} outside, at {counted(number, 'service transformer')}"
        for number, customers, cause in groups
        if number
    ]
    text = "; ".join([f"{opening} primary itself is {state}", *causes]) + "."
    if counts.overloaded_only:
        text += f" There is an overload, with no customer outside, in {counted(counts.overloaded_only, 'service')}."
    return text
