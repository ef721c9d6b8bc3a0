"""Restate a feeder as a plan's phase moves and switching leave it. Its buses, branches and points keep their places."""

from dataclasses import replace

import numpy as np

from harness.model.feeder.laterals import shifted
from harness.model.feeder.network import Connections, Customer, Network, supply_edges
from harness.model.feeder.tree import grow_tree
from harness.model.plans.commands import Commands


def rewired(network: Network, plan: Commands) -> Network:
    """The nodes of a moved lateral keep their numbers, as they do in plan.dss; `phases_with` has their true phases."""
    if not (plan.moved or plan.switched):
        return network
    branches, tree = list(network.branches), network.tree
    for (name, terminal), nodes in plan.moved.items():
        if (k := network.branch_index.get(name)) is not None:
            branches[k] = replace(
                branches[k], nodes=(*branches[k].nodes[:terminal], nodes, *branches[k].nodes[terminal + 1 :])
            )
    for name, closed in plan.switched.items():
        k = network.branch_index[name]
        branches[k] = replace(branches[k], conducts=(closed, closed), intact=closed)
    if plan.switched:
        sources = np.flatnonzero((tree.parent < 0) & (tree.rank >= 0)).tolist()
        tree = grow_tree(len(network.buses), sources, list(supply_edges(branches)))
    return replace(network, branches=tuple(branches), tree=tree, customers=_customers(network, plan))


def connections_with(network: Network, plan: Commands) -> Connections:
    """A load that is moved by itself is then judged by the voltage of its new phase."""
    if not any(name.startswith("load.") for name, _ in plan.moved):
        return network.connections
    return replace(network, customers=_customers(network, plan)).connections


def phases_with(network: Network, plan: Commands) -> tuple[str, ...]:
    """Return [point] the labels of `Points.phase`, as changes.dss leaves them."""
    shifts = {network.bus_index[name]: shift for name, shift in plan.shifted.items() if name in network.bus_index}
    return tuple(
        "".join(map(str, shifted([int(digit) for digit in label], shifts[bus]))) if bus in shifts else label
        for bus, label in zip(network.points.bus.tolist(), network.points.phase, strict=True)
    )


def _customers(network: Network, plan: Commands) -> tuple[Customer, ...]:
    return tuple(
        replace(load, nodes=nodes) if (nodes := plan.moved.get((load.name, 0))) else load for load in network.customers
    )
