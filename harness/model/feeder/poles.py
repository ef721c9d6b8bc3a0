"""Tell the buses at which a pole could stand from those that a model has inside its devices.

A model needs a bus on each side of every switch, jumper, regulator and transformer, so one pole may be many buses.
They are told apart by what joins them, and never by their names.
"""

import math
from dataclasses import dataclass

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Branch, Network

# A line shorter than this is a lead, a riser or a jumper. Poles stand some tens of metres apart, and the two poles of
# a regulator's platform a few metres.
_SHORTEST_SPAN_KM = 0.01
_SWITCH_LENGTH = 0.001  # OpenDSS gives a switch this length with no unit, and models copy that for their connectors
_MOST_LEAD_OHM = 0.02  # ten metres at 2 ohms a km; a line with more reactance has only a token length
_SAME_VOLTAGE = 0.1  # a regulator's whole range; a transformer with a larger ratio joins two voltage levels


@dataclass(frozen=True)
class Poles:
    """A pole here is any one structure: a pole, a platform, a pad or a substation."""

    of_bus: Array  # [bus] the first bus of its pole, coming from the source
    outside_devices: Array  # [bus] a crew could connect something new there


def is_span(branch: Branch) -> bool:
    """Tell whether a branch is a line that is long enough to run from one pole to another."""
    if branch.kind != "line" or branch.switch:
        return False
    short = branch.length <= _SWITCH_LENGTH if branch.length_km is None else branch.length_km < _SHORTEST_SPAN_KM
    return not short or abs(branch.reactance_ohm[1]) > _MOST_LEAD_OHM


def find_poles(network: Network) -> Poles:
    """Group the buses into poles, and find those that are not inside a device.

    Those are the bus at which the line arrives at a pole, unless it arrives at a switch or a regulator, and any bus
    that has a load or joins two spans. A regulator's output and the buses of the source's own structure never are.
    """
    tree, count = network.tree, len(network.buses)
    of_bus = _first_buses(network)
    ends = [bus for branch in network.branches if is_span(branch) for bus in branch.buses]
    junction = np.bincount(np.array(ends, int), minlength=count) > 1
    loaded = np.isin(np.arange(count), [load.bus for load in network.customers])

    outputs = [max(unit.buses, key=tree.depth.item) for unit in network.branches if _is_regulator(network, unit)]
    arrival = (of_bus == np.arange(count)) & ~np.isin(of_bus, of_bus[outputs])
    arrival[[bus for branch in network.branches if branch.switch and branch.enabled for bus in branch.buses]] = False
    outside = (arrival | junction | loaded) & (tree.parent[of_bus] >= 0)
    outside[outputs] = False
    return Poles(of_bus, outside)


def _first_buses(network: Network) -> Array:
    """Short lines add up, so that a route which is drawn a metre at a time still has a pole every so often."""
    tree = network.tree
    first, km_from_first = list(range(len(network.buses))), [0.0] * len(network.buses)
    for bus in tree.order[tree.parent[tree.order] >= 0].tolist():
        branch, parent = network.branches[tree.via[bus]], int(tree.parent[bus])
        lead_km = 0.0 if branch.switch else branch.length_km or 0.0
        km = km_from_first[parent] + lead_km
        if not is_span(branch) and km < _SHORTEST_SPAN_KM:
            first[bus], km_from_first[bus] = first[parent], km
    return np.array(first)


def _is_regulator(network: Network, branch: Branch) -> bool:
    """A regulator or a booster is a transformer within one voltage level, whether or not a control moves its tap."""
    first, last = (network.buses[branch.buses[end]].kv_ln for end in (0, -1))
    return bool(branch.winding_kv) and math.isclose(first, last, rel_tol=_SAME_VOLTAGE)
