"""Estimate a layout by a ladder power flow of the switchable paths alone, with the three phases taken as one.

Whatever hangs from a bus of those paths draws the power that it does today. That is exact for a balanced feeder with
constant-power loads, and elsewhere it only ranks the layouts: the engines then solve the best of them in full.
Powers are in kVA, voltages in pu, and currents in kVA at 1 pu. See docs/search.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.feeder.switch_graph import Edge, Radial, SwitchGraph
from harness.model.power_flow.engine import Flows
from harness.model.power_flow.metrics import Band, allowed_loading

FIGURES = LOSSES, DEVIATION, OUTSIDE, OVERLOAD = range(4)  # of an estimate. The last two are sums of what is too much
_MOST_SWEEPS, _SETTLED_PU = 15, 1e-5  # a layout that takes more sweeps drops too much voltage to be of use


class Swept(NamedTuple):
    """Each array is [level, place in the tree]."""

    tree: Radial
    volts: Array
    currents: Array  # in the edge that feeds each place


class Exchanges(NamedTuple):
    closed: Array  # [exchange] an edge
    opened: Array
    figures: Array  # [exchange, FIGURES]


@dataclass(frozen=True)
class Ladder:
    """Arrays by edge have an extra last entry, for the edge -1 of node 0."""

    graph: SwitchGraph
    impedance: Array  # [edge]
    regulated: Array  # [edge]
    operable: Array  # [edge]
    ends: Array  # [edge, 2]
    rise: Array  # [level, edge] a fixed tap's; or the voltage beyond it, if it is regulated
    most_current: Array  # [level, edge]
    drawn: Array  # [level, node]
    low: Array  # [level, node] what a node's voltage must keep to, for the voltages that hang from it
    high: Array
    best: Array  # [level, node] its voltage at which those deviate least
    buses: Array  # [node] how many hang from it

    def sweep(self, tree: Radial, start: Array | None = None) -> Swept | None:
        """Solve by backward and forward sweeps, from the voltages `start` by node. Return None if it diverges."""
        along, drawn = _Paths(tree, self.regulated[tree.edge]), self.drawn[:, tree.node].conj()
        impedance, rise = self.impedance[tree.edge], self.rise[:, tree.edge]
        no_load = rise[:, along.head] + along.since_head(rise)
        volts = no_load + 0j if start is None else start[:, tree.node]
        for _ in range(_MOST_SWEEPS):
            currents = along.below(drawn / volts.conj())
            before, volts = volts, no_load - along.since_head(impedance * currents)
            if np.abs(volts - before).max() < _SETTLED_PU:
                return Swept(tree, volts, currents)
        return None

    def figures(self, swept: Swept) -> Array:
        losses = (self.impedance[swept.tree.edge].real * np.abs(swept.currents) ** 2).sum()
        v_pu, currents = np.abs(swept.volts)[:, None], np.abs(swept.currents)[:, None]
        return np.array([losses, *self._of_voltages(swept.tree, v_pu)[0], self._overload(swept.tree.edge, currents)[0]])

    def _of_voltages(self, tree: Radial, v_pu: Array) -> Array:
        """Return [layout, DEVIATION or OUTSIDE] from [level, layout, place] voltages."""
        low, high, best = (table[:, None, tree.node] for table in (self.low, self.high, self.best))
        parts = (v_pu - best) ** 2, np.maximum(np.maximum(low - v_pu, v_pu - high), 0.0)
        return np.column_stack([part.sum(axis=0) @ self.buses[tree.node] for part in parts])

    def _overload(self, edges: Array, currents: Array) -> Array:
        """Return [layout] from [level, layout, edge] currents."""
        return np.maximum(
            currents / self.most_current[:, edges].reshape(len(currents), -1, edges.shape[-1]) - 1, 0.0
        ).sum(axis=(0, 2))

    def exchanges(self, swept: Swept, ties: Array, by_voltage: bool) -> Exchanges:
        """List each closing of one of `ties` with the opening of a switch in its loop, and estimate what it leaves.

        The current J of the opened edge then goes round the loop the other way. With E the sum of r times the current
        from the source, and R the loop's resistance, the losses change by  2 Re(conj(J) (E_feeding - E_fed)) + R |J|^2
        (Civanlar and others, 1988). Only `by_voltage` are the voltages estimated too.
        """
        tree, graph = swept.tree, self.graph
        along, impedance = _Paths(tree, self.regulated[tree.edge]), self.impedance[tree.edge]
        ends, places = tree.place[self.ends[ties]], np.arange(len(tree.node))  # [tie, side]
        above = (places <= ends[..., None]) & (ends[..., None] < tree.end)
        own = above & ~above[:, ::-1]  # [tie, side, place] on the path to that end alone
        # The edges from the fed end up to the opened one are then fed from their other ends.
        one_way = along.summed(1.0 * ~graph.may_feed[tree.edge, 1 - tree.side])
        possible = own & (one_way == one_way[ends][..., None]) & graph.may_feed[ties][..., None]
        tie, side, top = np.nonzero(possible & self.operable[tree.edge] & swept.currents.any(axis=0))
        fed, feeding, current = ends[tie, side], ends[tie, 1 - side], swept.currents[:, top]
        loop = (own.any(axis=1) @ impedance + self.impedance[ties])[tie]
        drops = along.summed(impedance.real * swept.currents)
        change = 2 * (current.conj() * (drops[:, feeding] - drops[:, fed])).real + loop.real * np.abs(current) ** 2
        figures = np.tile(self.figures(swept), (len(tie), 1))
        figures[:, LOSSES] += change.sum(axis=0)
        relieved = 1.0 * own[tie, side] - own[tie, 1 - side]  # [exchange, place]
        if np.isfinite(self.most_current).any():
            in_tree = np.abs(swept.currents[:, None] - relieved * current[..., None])
            figures[:, OVERLOAD] = self._overload(tree.edge, in_tree)
            figures[:, OVERLOAD] += self._overload(ties[tie, None], np.abs(current)[..., None])
        if by_voltage:
            volts = swept.volts[:, None] + along.since_head(relieved * impedance) * current[..., None]
            each = np.arange(len(tie))
            step = volts[:, each, feeding] - self.impedance[ties[tie]] * current - volts[:, each, fed]
            moved = (top[:, None] <= places) & (places < tree.end[top, None]) & (along.head <= top[:, None])
            figures[:, [DEVIATION, OUTSIDE]] = self._of_voltages(tree, np.abs(volts + moved * step[..., None]))
        return Exchanges(ties[tie], tree.edge[top], figures)


class _Paths:
    """This sums over the paths and the subtrees of a tree. Each takes and returns [..., place]."""

    def __init__(self, tree: Radial, regulated: Array) -> None:
        self._end, places = tree.end, np.arange(len(tree.end))
        self._by_end = np.argsort(tree.end, kind="stable")
        self._ended = np.searchsorted(tree.end[self._by_end], places, side="right")
        heads = np.flatnonzero(regulated)  # node 0 is among them
        # [place] the nearest place at or above it whose voltage is held
        self.head = (heads[:, None] * ((heads[:, None] <= places) & (places < tree.end[heads, None]))).max(axis=0)

    def below(self, values: Array) -> Array:
        so_far = _running(values)
        return so_far[..., self._end] - so_far[..., :-1]

    def summed(self, values: Array) -> Array:
        """Sum from node 0. The places on the way are those that come earlier, less those whose subtrees have ended."""
        return np.cumsum(values, axis=-1) - _running(values[..., self._by_end])[..., self._ended]

    def since_head(self, values: Array) -> Array:
        summed = self.summed(values)
        return summed - summed[..., self.head]


def _running(values: Array) -> Array:
    so_far = np.zeros((*values.shape[:-1], values.shape[-1] + 1), values.dtype)
    np.cumsum(values, axis=-1, out=so_far[..., 1:])
    return so_far


def ladder_of(network: Network, graph: SwitchGraph, flows: Sequence[Flows], band: Band) -> Ladder | None:
    """`flows` are by level. The ladder's limits leave each voltage and each stated rating the room that it has today.

    Return None if the sweeps do not settle on the feeder as it is.
    """
    edges, nodes, points = graph.edges, len(graph.buses), network.points
    v_pu, node = np.array([one.states.v_pu[0] for one in flows]), graph.node_of[points.bus]
    own_pu = _mean_by(points.bus, v_pu, points.weight, len(network.buses))[:, graph.buses]
    own_pu[:, 0] = 1.0
    drawn = np.array([one.drawn_kva[graph.buses] for one in flows])
    is_source = [0, *(edge.ends[1] for edge in edges if not edge.branches)]
    drawn[:, is_source] = 0
    ends = np.array([*(edge.ends for edge in edges), (0, 0)])
    regulated = np.array([*(edge.regulated for edge in edges), True])
    unlimited = np.full((len(flows), nodes), np.inf)
    ladder = Ladder(
        graph=graph,
        impedance=np.array([*(_impedance(network, edge) for edge in edges), 0j]),
        regulated=regulated,
        operable=np.array([*(edge.operable for edge in edges), False]),
        ends=ends,
        rise=own_pu[:, ends[:, 1]] * regulated,
        most_current=np.full((len(flows), len(ends)), np.inf),
        drawn=drawn,
        low=-unlimited,
        high=unlimited,
        best=own_pu,
        buses=np.bincount(node, points.weight, nodes) * (np.arange(nodes) > 0),
    )
    today = graph.radial(graph.today)
    assert today
    amps = _Paths(today, regulated[today.edge]).below((drawn / own_pu)[:, today.node].conj())[:, today.place]
    for k, edge in enumerate(edges):
        if not edge.regulated and any(network.branches[branch].winding_kv for branch in edge.branches):
            supply, fed = edge.ends
            ladder.rise[:, k] = own_pu[:, fed] - own_pu[:, supply] + (ladder.impedance[k] * amps[:, fed]).real
    if not (swept := ladder.sweep(today)):
        return None
    swept_pu, room_down, room_up = np.abs(swept.volts[:, today.place]), unlimited.copy(), unlimited.copy()
    for level, one in enumerate(flows):
        np.minimum.at(room_down[level], node, v_pu[level] - band.low_pu)
        np.minimum.at(room_up[level], node, band.high_pu - v_pu[level])
        ladder.most_current[level, today.edge] = np.abs(swept.currents[level])
        ladder.most_current[level, list(graph.today)] = 0.0
        ladder.most_current[level] += [*(_spare_kva(network, edge, one.states.loading[0]) for edge in edges), np.inf]
    best = swept_pu + 1 - _mean_by(node, v_pu, points.weight, nodes)
    return replace(ladder, low=swept_pu - room_down, high=swept_pu + room_up, best=best)


def _mean_by(group: Array, v_pu: Array, weight: Array, count: int) -> Array:
    """Return [level, group] from [level, point]. A group with no point gets 1."""
    total = np.bincount(group, weight, count)
    return 1 + np.array([np.bincount(group, weight * (level - 1), count) for level in v_pu]) / np.maximum(total, 1e-9)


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
