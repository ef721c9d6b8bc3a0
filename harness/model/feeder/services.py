"""A feeder's services: each service transformer, with the secondary and the service drops that it feeds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.feeder.voltage_levels import MEDIUM_KV, bus_kv
from harness.model.time.year_run import Extremes


@dataclass(frozen=True)
class Service:
    transformers: tuple[int, ...]  # branches; there are several where single-phase units make up a bank
    primary_bus: int
    first_bus: int  # of the secondary, whose buses are this one and all that are downstream of it


@dataclass(frozen=True)
class Services:
    """Whatever is in no service is the primary."""

    each: tuple[Service, ...]
    of_bus: Array  # [bus] the number of its service, or -1 on the primary
    of_branch: Array  # [branch] likewise; a service transformer belongs to its service

    def branch_names(self, network: Network) -> set[str]:
        """The full names of the transformers and lines of every service."""
        return {network.branches[k].full_name for k in np.flatnonzero(self.of_branch >= 0).tolist()}


@dataclass(frozen=True)
class ServiceProblem:
    """A service whose customers are outside their limits, or that is overloaded, and what would fix it."""

    transformer: str  # the full names, joined by commas
    bus: str  # on the primary
    kva: float
    customers: int
    customers_outside: int
    customer_hours_outside: float
    lowest_pu: float
    highest_pu: float
    drop_pu: float  # from the primary to the worst customer, at its worst
    peak_loading: float  # of its most loaded transformer or line that has a stated rating
    cause: str  # "service" if its own drop or loading is at fault, or "primary" if its supply is
    fix: tuple[Any, ...]  # measures; empty if nothing on offer helps
    price: float
    cured: bool  # with the fix, it is within its limits of voltage and loading
    checked: bool  # that was found by a power flow of the whole feeder, and is no estimate
    in_plan: bool  # the study allows the fix, and the plan has it
    lacking: str  # what the catalogue would need for a cure; empty if it is cured
    voltage_cured: bool = False  # with the fix, its customers are within their limits, even if an overload is left
    illustrative: bool = False  # its price rests on one that is invented or filled in


def find_services(network: Network) -> Services:
    """A secondary that several places feed, or that is most of the model, is a network and counts as primary."""
    tree, low_voltage = network.tree, bus_kv(network) < MEDIUM_KV[0]
    parent = tree.parent
    heads = tree.order[low_voltage[tree.order] & (parent[tree.order] >= 0) & ~low_voltage[parent[tree.order]]]
    owner = np.full(len(network.buses), -1)
    for head in heads[2 * tree.size[heads] <= len(tree.order)].tolist():
        if owner[head] < 0:
            owner[tree.order[tree.rank[head] : tree.rank[head] + tree.size[head]]] = head

    feeding: dict[int, list[int]] = {}
    shared: set[int] = set()
    owners = owner.tolist()
    for k, branch in enumerate(network.branches):
        ends = {bus for bus, closed in zip(branch.buses, branch.conducts, strict=True) if closed}
        inside = {owners[bus] for bus in ends} - {-1}
        if not inside or all(owners[bus] in inside for bus in ends) and len(inside) == 1:
            continue
        head = min(inside)
        if branch.kind == "transformer" and ends == {head, parent[head]}:
            feeding.setdefault(head, []).append(k)
        else:
            shared |= inside

    alone = [head for head in heads.tolist() if head in feeding and head not in shared]
    each = tuple(Service(tuple(feeding[head]), int(parent[head]), head) for head in alone)
    number = np.full(len(network.buses) + 1, -1)  # the extra last entry is what a bus of the primary reads
    number[[service.first_bus for service in each]] = np.arange(len(each))
    of_bus = number[owner]
    of_branch = np.array([max(of_bus[bus] for bus in branch.buses) for branch in network.branches], int)
    return Services(each, of_bus, of_branch)


def supply_pu(network: Network, services: Services, seen: Extremes) -> tuple[Array, Array]:
    """[service] The lowest and the highest voltage that its transformers are given."""
    points, lowest, highest = network.points, [], []
    first_point = np.searchsorted(points.bus, np.arange(len(network.buses) + 1)).tolist()
    for service in services.each:
        units = [network.branches[k] for k in service.transformers]
        nodes = {node for unit in units for node in unit.nodes[unit.buses.index(service.primary_bus)]}
        at_bus = range(first_point[service.primary_bus], first_point[service.primary_bus + 1])
        own = [point for point in at_bus if int(points.phase[point][0]) in nodes]
        # A winding between two phases sees about their mean.
        count = 2 if any(unit.winding_delta[unit.buses.index(service.primary_bus)] for unit in units) else 1
        lows, highs = sorted(seen.point_min[own].tolist())[:count], sorted(seen.point_max[own].tolist())[-count:]
        lowest.append(sum(lows) / len(lows) if own else 0.0)
        highest.append(sum(highs) / len(highs) if own else 0.0)
    return np.array(lowest), np.array(highest)


def lowest_by_service(network: Network, services: Services, v_pu: Array) -> Array:
    """[service] The lowest of these values, which are by point."""
    found = np.full(len(services.each) + 1, np.inf)  # the primary's go to the last entry
    np.minimum.at(found, services.of_bus[network.points.bus], v_pu)
    return found[:-1]


def own_drops_pu(network: Network, services: Services, seen: Extremes) -> Array:
    """[service] By how much its lowest voltage is under the lowest that it is supplied with."""
    return supply_pu(network, services, seen)[0] - lowest_by_service(network, services, seen.point_min)
