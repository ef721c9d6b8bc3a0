"""Count the customers who lose supply while some lines or transformers are out of service."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from harness.model.feeder.landmarks import switch_name
from harness.model.feeder.links import find_links
from harness.model.feeder.network import Network


class Interruption(NamedTuple):
    """No tie is closed, and no generator is brought in, to supply any of these customers."""

    customers: int
    other_path: bool  # a closed loop or a parallel branch keeps up the supply beyond some of the branches
    switch: str = ""  # the nearest one upstream, by full name; empty if there is none
    beyond_switch: int = 0  # the customers who are interrupted if the work is isolated there


class Interruptions:
    """This finds the `Interruption` of any number of jobs on one feeder."""

    def __init__(self, network: Network) -> None:
        self._network, self._links = network, find_links(network)
        self._meshed = network.tree.between(self._links.loops)
        self._closing = {frozenset(ends) for ends in self._links.loops}
        buses = np.array([load.bus for load in network.customers], int)
        by_bus = np.bincount(buses, [load.count for load in network.customers], len(network.buses))
        self._beyond = network.tree.summed_below(by_bus)

    def of(self, names: Collection[str]) -> Interruption:
        """`names` are the full names of the branches that are out of service together."""
        network, tree = self._network, self._network.tree
        out = {network.branch_index[name] for name in names}
        fed = {k: max(network.branches[k].buses, key=tree.depth.item) for k in out}
        cut = {k: bus for k, bus in fed.items() if not self._has_other_path(k, bus, out)}
        tops: list[int] = []
        for bus in sorted(cut.values(), key=tree.rank.item):
            if not tops or not tree.below(np.array(bus), tops[-1]):
                tops.append(bus)
        count, other_path = round(float(self._beyond[tops].sum())), len(cut) < len(fed)
        return Interruption(count, other_path, *(self._isolation(tops[0]) if len(tops) == 1 else ("", 0)))

    def _has_other_path(self, branch: int, fed: int, out: Collection[int]) -> bool:
        branches = self._network.branches
        if self._meshed[fed] or frozenset(branches[branch].buses) in self._closing:
            return True
        beside = [branches[k] for k in self._links.feeding[fed] if k not in out]
        brought = {node for other in beside for node in other.nodes[other.buses.index(fed)]}
        return bool(beside) and brought.issuperset(self._network.buses[fed].live)

    def _isolation(self, bus: int) -> tuple[str, int]:
        """Return the first switch between a bus and its source, and the customers beyond it. A loop ends the search."""
        network, tree = self._network, self._network.tree
        while tree.parent[bus] >= 0 and not self._meshed[bus]:
            switches = [switch_name(network, network.branches[k]) for k in self._links.feeding[bus]]
            if switches and all(switches):  # a jumper beside one unit of a regulator isolates nothing
                return ", ".join(switch[1] for switch in switches if switch), round(float(self._beyond[bus]))
            bus = int(tree.parent[bus])
        return "", 0
