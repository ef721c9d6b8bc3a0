"""The part of a feeder that switching can rearrange: its ties, and the paths from their ends back to the sources.

A radial layout is the set of edges that are open. The rest then make a tree, which hangs from node 0.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.equipment import BIDIRECTIONAL, TO_NEUTRAL
from harness.model.feeder.links import find_links
from harness.model.feeder.network import Network

OpenEdges = frozenset[int]


class Edge(NamedTuple):
    """An edge is all the branches between two buses, which are switched together. It has none above a source."""

    ends: tuple[int, int]  # nodes; today the first feeds the second, unless it is a tie
    branches: tuple[int, ...]
    may_feed: tuple[bool, bool]  # the end of that number may be supplied through it
    operable: bool
    regulated: bool  # a source or a regulator holds the voltage beyond it


class Radial(NamedTuple):
    """This is a layout as a tree. Each array is by place in its depth-first order, so a subtree is a contiguous run."""

    node: Array
    edge: Array  # that feeds it; -1 for node 0
    side: Array  # which end of that edge it is
    end: Array  # the place after its subtree
    place: Array  # [node]


@dataclass(frozen=True)
class SwitchGraph:
    buses: Array  # [node]; node 0 stands above every source, and has -1
    edges: tuple[Edge, ...]  # edge k feeds node k + 1 today, and the ties come last
    node_of: Array  # [bus] the node that it hangs from; 0 if its source has no tie

    @property
    def today(self) -> OpenEdges:
        return frozenset(range(len(self.buses) - 1, len(self.edges)))

    @cached_property
    def _neighbours(self) -> list[list[tuple[int, int, int]]]:
        neighbours: list[list[tuple[int, int, int]]] = [[] for _ in self.buses]
        for k, edge in enumerate(self.edges):
            for side in (0, 1):
                neighbours[edge.ends[1 - side]].append((edge.ends[side], k, side))
        return neighbours

    @cached_property
    def may_feed(self) -> Array:
        """Return [edge, side] what each edge has. An extra last row is for the edge -1 of node 0."""
        return np.array([*(edge.may_feed for edge in self.edges), (True, True)])

    def radial(self, opened: OpenEdges) -> Radial | None:
        """Return None if the layout leaves a loop, or supplies some bus by a way that it may not have."""
        count, neighbours = len(self.buses), self._neighbours
        rows: list[tuple[int, int, int, int]] = []
        waiting = [(0, -1, 0, 0)]
        while waiting and len(rows) <= count:
            rows.append(row := waiting.pop())
            place = len(rows) - 1
            for node, edge, side in neighbours[row[0]]:
                if edge != row[1] and edge not in opened:
                    waiting.append((node, edge, side, place))
        if len(rows) != count:
            return None
        ends = list(range(1, count + 1))
        for place in range(count - 1, 0, -1):
            parent = rows[place][3]
            ends[parent] = max(ends[parent], ends[place])
        nodes, edges, sides, _ = np.array(rows).T
        return (
            Radial(nodes, edges, sides, np.array(ends), np.argsort(nodes))
            if self.may_feed[edges, sides].all()
            else None
        )

    def branches_of(self, edges: Collection[int]) -> tuple[int, ...]:
        return tuple(branch for edge in sorted(edges) for branch in self.edges[edge].branches)


def switch_graph(network: Network, ties: Collection[int], switches: Collection[int]) -> SwitchGraph:
    """`ties` are the branches that may be closed, and `switches` those that may be opened."""
    tree, links = network.tree, find_links(network)
    by_ends = defaultdict(list)
    for k in sorted(ties):
        by_ends[min(network.branches[k].buses), max(network.branches[k].buses)].append(k)
    kept = tree.any_below(np.isin(np.arange(len(network.buses)), list(by_ends)))
    buses = tree.order[kept[tree.order]]
    node = np.zeros(len(network.buses) + 1, int)  # the extra last entry is what a source's parent reads
    node[buses] = np.arange(1, len(buses) + 1)
    meshed = tree.between(links.loops)  # a loop that the model has closed is left as it is
    regulators = network.equipment.regulators
    regulated = {unit.branch for unit in regulators} if network.controls_on else set()
    one_way = {k for k, branch in enumerate(network.branches) if branch.winding_kv} - {
        unit.branch for unit in regulators
    }
    one_way |= {
        unit.branch
        for unit in regulators
        if not (unit.reverse.possible and unit.reverse.mode in (BIDIRECTIONAL, TO_NEUTRAL))
    }
    edges = []
    for bus in buses.tolist():
        parent, branches = int(tree.parent[bus]), tuple(links.feeding.get(bus, ()))
        free = bool(branches) and not meshed[bus] and all(network.branches[k].intact for k in branches)
        reversible = free and one_way.isdisjoint(branches) and _reaches_every_node(network, branches, parent)
        operable = free and all(k in switches for k in branches)
        holds_voltage = parent < 0 or not regulated.isdisjoint(branches)
        edges.append(Edge((int(node[parent]), int(node[bus])), branches, (reversible, True), operable, holds_voltage))
    for (a, b), group in by_ends.items():
        may_feed = _reaches_every_node(network, group, a), _reaches_every_node(network, group, b)
        edges.append(Edge((int(node[a]), int(node[b])), tuple(group), may_feed, operable=True, regulated=False))
    hangs_from = tree.nearest_upstream(kept | (tree.parent < 0))
    return SwitchGraph(np.append(-1, buses), tuple(edges), node[hangs_from])


def _reaches_every_node(network: Network, branches: Sequence[int], bus: int) -> bool:
    """Tell whether these branches bring the bus each of its phases, and its neutral if it has one."""
    brought = {0}
    for branch in (network.branches[k] for k in branches):
        brought.update(branch.nodes[branch.buses.index(bus)])
    return brought.issuperset((*network.buses[bus].live, network.buses[bus].neutral))
