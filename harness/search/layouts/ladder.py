"""Estimate a layout by a ladder power flow of the switchable paths alone, with the three phases taken as one.

Whatever hangs from a bus of those paths draws the power that it does today. That is exact for a balanced feeder with
constant-power loads, and elsewhere it only ranks the layouts: the engines then solve the best of them in full.
Powers are in kVA, voltages in pu, and currents in kVA at 1 pu. See docs/search.md.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.switch_graph import Radial, SwitchGraph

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
    drawn: Array  # [level, node]
    most_current: Array  # [level, edge]
    # The judged voltages, in groups that hang from one node and have about as much room to their lower limits.
    group_node: Array  # [group]
    group_buses: Array  # [group] how many it stands for
    low: Array  # [level, group] what the node's voltage must keep to, for all of the group to keep to the limits
    high: Array
    best: Array  # [level, group] the node's voltage at which the group deviates least

    def sweep(self, tree: Radial, start: Array | None = None) -> Swept | None:
        """Solve by backward and forward sweeps, from the voltages `start` by node. Return None if it diverges."""
        along, drawn = Paths(tree, self.regulated[tree.edge]), self.drawn[:, tree.node].conj()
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
        v_pu, (low, high, best) = (
            v_pu[..., tree.place[self.group_node]],
            np.array([self.low, self.high, self.best])[:, :, None],
        )
        parts = (v_pu - best) ** 2, np.maximum(np.maximum(low - v_pu, v_pu - high), 0.0)
        return np.column_stack([part.sum(axis=0) @ self.group_buses for part in parts])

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
        along, impedance = Paths(tree, self.regulated[tree.edge]), self.impedance[tree.edge]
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


class Paths:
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
