"""Make the ladder of a feeder's switchable paths, from OpenDSS's solutions of the feeder as it is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import PHASES, Network
from harness.model.feeder.switch_graph import Edge, Radial, SwitchGraph
from harness.model.power_flow.engine import Flows
from harness.model.power_flow.metrics import Band, allowed_loading
from harness.search.layouts.ladder import Ladder, Paths

_GROUPS = 300  # of judged voltages, besides one for each node; on a large feeder each is then a fraction of a per cent


def ladder_of(network: Network, graph: SwitchGraph, flows: Sequence[Flows], band: Band) -> Ladder | None:
    """`flows` are by level. The ladder's limits leave each voltage and each stated rating the room that it has today.

    Return None if the sweeps do not settle on the feeder as it is.
    """
    today, v_pu = graph.radial(graph.today), np.array([one.states.v_pu[0] for one in flows])
    assert today
    ladder = _without_limits(network, graph, today, v_pu, np.array([one.drawn_kva[graph.buses] for one in flows]))
    if not (swept := ladder.sweep(today)):
        return None
    most_current = np.array(
        [[*(_spare_kva(network, edge, one.states.loading[0]) for edge in graph.edges), np.inf] for one in flows]
    )
    most_current[:, today.edge] += np.abs(swept.currents)
    weight, node = network.points.weight, graph.node_of[network.points.bus]
    room_down, room_up = v_pu - band.low_pu, band.high_pu - v_pu
    order = np.lexsort((room_down[0], node))
    order = order[node[order] > 0]
    within_node = np.arange(len(order)) - np.searchsorted(node[order], node[order])
    firsts = np.flatnonzero(within_node % max(len(order) // _GROUPS, len(PHASES)) == 0)
    group_node, buses = node[order[firsts]], np.add.reduceat(weight[order], firsts)
    swept_pu = np.abs(swept.volts[:, today.place[group_node]])
    return replace(
        ladder,
        most_current=most_current,
        group_node=group_node,
        group_buses=buses,
        low=swept_pu - np.minimum.reduceat(room_down[:, order], firsts, axis=1),
        high=swept_pu + np.minimum.reduceat(room_up[:, order], firsts, axis=1),
        best=swept_pu - np.add.reduceat(((v_pu - 1) * weight)[:, order], firsts, axis=1) / np.maximum(buses, 1e-9),
    )


def _without_limits(network: Network, graph: SwitchGraph, today: Radial, v_pu: Array, drawn: Array) -> Ladder:
    """`v_pu` are [level, point], and `drawn` [level, node]. Each tap is set to give the voltage that it does today."""
    edges, points, none = graph.edges, network.points, np.zeros(0)
    own_pu = np.array([np.bincount(points.bus, points.weight * level, len(network.buses)) for level in v_pu])
    own_pu = np.where(own_pu > 0, own_pu, 1.0)[:, graph.buses]
    drawn[:, [0, *(edge.ends[1] for edge in edges if not edge.branches)]] = (
        0  # a source's own bus gives, and draws nothing
    )
    ends = np.array([*(edge.ends for edge in edges), (0, 0)])
    regulated = np.array([*(edge.regulated for edge in edges), True])
    impedance, rise = np.array([*(_impedance(network, edge) for edge in edges), 0j]), own_pu[:, ends[:, 1]] * regulated
    currents = Paths(today, regulated[today.edge]).below((drawn / own_pu)[:, today.node].conj())[:, today.place]
    for k, edge in enumerate(edges):
        if not edge.regulated and any(network.branches[branch].winding_kv for branch in edge.branches):
            supply, fed = edge.ends
            rise[:, k] = own_pu[:, fed] - own_pu[:, supply] + (impedance[k] * currents[:, fed]).real
    operable = np.array([*(edge.operable for edge in edges), False])
    return Ladder(graph, impedance, regulated, operable, ends, rise, drawn, none, none, none, none, none, none)


def _impedance(network: Network, edge: Edge) -> complex:
    """Return it in pu on 1 kVA. On one phase, the whole of the power meets that phase's own impedance."""
    catalogue, admittance, closed = network.equipment.catalogue, 0j, {tie.branch: tie.y for tie in network.ties}
    for k in edge.branches:
        branch = network.branches[k]
        if unit := catalogue.transformers.get(k):
            per_kva = complex(sum(unit.percent_r[:2]), unit.percent_x[0]) / 100 / unit.kvas[0]
        else:
            if k in closed:
                matrix = np.linalg.inv(-closed[k][: branch.phases, branch.phases :])
                ohms = matrix[0, 0] - (matrix[0, 1] if branch.phases > 1 else 0)
            else:
                ohms = complex(span.ohms if (span := catalogue.spans.get(k)) else 0.0, branch.reactance_ohm[0])
            per_kva = ohms / min(branch.phases, 3) / (1e3 * network.buses[branch.buses[0]].kv_ln ** 2)
        if not per_kva:
            return 0j
        admittance += 1 / per_kva
    return 1 / admittance if admittance else 0j


def _spare_kva(network: Network, edge: Edge, loading: Array) -> float:
    """Return how much more the edge may carry before it newly passes a stated rating, or goes further past one."""
    spare = 0.0
    for k in edge.branches:
        branch = network.branches[k]
        if not (branch.rated and branch.stated_rating):
            return np.inf
        rating_kva = branch.norm_amps * network.buses[branch.buses[0]].kv_ln * min(branch.phases, 3)
        spare += float(allowed_loading(loading[k]) - loading[k]) * rating_kva
    return spare or np.inf
