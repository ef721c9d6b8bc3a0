"""The feeder as a tree hanging from its sources, with the branches that close loops marked."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from harness.model.arrays import Array


@dataclass(frozen=True)
class Tree:
    order: Array  # connected buses, depth first: a subtree is a contiguous run
    rank: Array  # [bus] position in `order`; -1 if no source reaches the bus
    size: Array  # [bus] buses in the subtree
    parent: Array  # [bus] -1 at a source
    via: Array  # [bus] the branch from the parent
    depth: Array  # [bus]
    looped: Array  # [bus] the branch from the parent lies inside a loop

    def below(self, buses: Array, top: int) -> Array:
        """Which of `buses` are `top` or lie downstream of it."""
        offset = self.rank[buses] - self.rank[top]
        return (offset >= 0) & (offset < self.size[top])

    def spans(self, a: int, b: int) -> int:
        """The branches on the path between two buses."""
        count = 0
        while a != b:
            a, b = (a, b) if b < 0 or a >= 0 and self.depth[a] >= self.depth[b] else (b, a)
            a, count = int(self.parent[a]), count + 1
        return count

    def downstream(self, top: int) -> Array:
        """Return `top` and the buses that lie downstream of it."""
        return self.order[self.rank[top] : self.rank[top] + self.size[top]]

    def between(self, pairs: Iterable[tuple[int, int]]) -> Array:
        """Mark each bus whose branch from its parent lies on the path between the two buses of some pair."""
        marked, depth, parent = np.zeros(len(self.rank), bool), self.depth.tolist(), self.parent.tolist()
        for a, b in pairs:
            while a != b:
                a, b = (a, b) if b < 0 or a >= 0 and depth[a] >= depth[b] else (b, a)
                marked[a], a = True, parent[a]
        return marked

    def summed_below(self, values: Array) -> Array:
        """For each bus, the sum of `values` over it and the buses downstream of it."""
        so_far, first = np.concatenate([[0], np.cumsum(values[self.order])]), np.maximum(self.rank, 0)
        return (self.rank >= 0) * (so_far[np.minimum(first + self.size, len(self.order))] - so_far[first])

    def any_below(self, marked: Array) -> Array:
        """For each bus, whether it or one downstream of it is `marked`."""
        return self.summed_below(marked) > 0

    def nearest_upstream(self, marked: Array) -> Array:
        """For each bus, itself if it is marked, or else the first marked bus on its way to the source.

        A bus that has none gets the first marked bus of all.
        """
        nearest, parent = np.where(marked, np.arange(len(marked)), np.argmax(marked)).tolist(), self.parent.tolist()
        for bus in self.order[~marked[self.order] & (self.parent[self.order] >= 0)].tolist():
            nearest[bus] = nearest[parent[bus]]
        return np.array(nearest)

    def accumulate(self, values: Array) -> Array:
        """For each bus, the sum of `values` along its path from the source."""
        total, parent = values.tolist(), self.parent.tolist()
        for bus in self.order.tolist():
            if parent[bus] >= 0:
                total[bus] += total[parent[bus]]
        return np.array(total)


def grow_tree(count: int, sources: Sequence[int], edges: Sequence[tuple[int, int, int]]) -> Tree:
    """Span `count` buses over (bus, bus, branch) edges. A path between two sources counts as a loop."""
    from scipy.sparse import coo_array  # here, as most of the processes that run OpenDSS need no scipy
    from scipy.sparse.csgraph import breadth_first_order

    root = count
    links = [*edges, *((root, bus, -1) for bus in set(sources))]
    ends = np.array([link[:2] for link in links])
    graph = coo_array((np.ones(len(links)), (ends[:, 0], ends[:, 1])), shape=(count + 1, count + 1)).tocsr()
    reached, predecessor = breadth_first_order(graph, root, directed=False)
    parent = np.maximum(predecessor, -1).astype(np.int64)
    depth, size = np.zeros(count + 1, np.int64), np.ones(count + 1, np.int64)
    for bus in reached[1:]:
        depth[bus] = depth[parent[bus]] + 1
    for bus in reached[:0:-1]:
        size[parent[bus]] += size[bus]

    # Short laterals come before the trunk carries on, so neighbours in the order are near on the feeder.
    rank, free = np.full(count + 1, -1), np.zeros(count + 1, np.int64)
    for bus in sorted(reached[1:], key=lambda b: (depth[b], size[b])):
        rank[bus] = free[parent[bus]]
        free[parent[bus]] += size[bus]
        free[bus] = rank[bus] + 1

    via, looped = np.full(count + 1, -1), np.zeros(count + 1, bool)
    for a, b, branch in edges:
        if a == b or rank[a] < 0:
            continue
        low = a if parent[a] == b else b if parent[b] == a else -1
        if low >= 0 and via[low] < 0:
            via[low] = branch
            continue
        while a != b:
            a, b = (a, b) if depth[a] >= depth[b] else (b, a)
            looped[a] = True
            a = parent[a]
    parent[parent == root] = -1
    order = reached[1:][np.argsort(rank[reached[1:]])].astype(np.int64)
    return Tree(order, *(column[:count] for column in (rank, size, parent, via, depth, looped)))
