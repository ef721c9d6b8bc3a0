"""Sort a feeder's branches into those that feed each bus from its parent, and those that join other buses."""

from collections import defaultdict
from typing import NamedTuple

from harness.model.feeder.network import Network


class Links(NamedTuple):
    feeding: dict[int, list[int]]  # by bus: the closed branches from its parent, such as three single-phase regulators
    loops: list[tuple[int, int]]  # the buses of each other closed branch, which makes a loop
    open_points: list[tuple[int, int]]  # the buses of each open branch that has a source on both sides


def find_links(network: Network) -> Links:
    parent, rank = network.tree.parent.tolist(), network.tree.rank.tolist()
    links = Links(defaultdict(list), [], [])
    for k, branch in enumerate(network.branches):
        a, *others = dict.fromkeys(branch.buses)
        for b in others:
            fed = a if parent[a] == b else b if parent[b] == a else -1
            if rank[a] < 0 or rank[b] < 0:
                continue
            if not all(branch.conducts):
                links.open_points.append((a, b))
            elif fed >= 0:
                links.feeding[fed].append(k)
            else:
                links.loops.append((a, b))
    return links
