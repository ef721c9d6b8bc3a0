"""Lay out a one-line diagram, for a model that has no coordinates."""

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.tree import Tree


def one_line_diagram(tree: Tree) -> Array:
    """Return [bus, 2] its column and its row, with NaN for a bus that no source reaches.

    The longest path runs straight from left to right. Each lateral leaves it at a right angle, and takes the nearest
    row that is free. They are placed from the far end back to the source, so that no two lines cross.
    """
    children = _children(tree)
    xy, top = np.full((len(tree.parent), 2), np.nan), 0
    for source in tree.order[tree.parent[tree.order] < 0].tolist():
        rows = _rows(tree, children, source)
        buses = list(rows)
        xy[buses] = np.column_stack([tree.depth[buses], np.array([*rows.values()]) - max(rows.values()) + top])
        top = int(xy[buses, 1].min()) - 1
    return xy


def _children(tree: Tree) -> list[list[int]]:
    """List the buses that each bus feeds. The one with the longest path behind it comes last."""
    parent, height = tree.parent.tolist(), [0] * len(tree.parent)
    children: list[list[int]] = [[] for _ in parent]
    for bus in tree.order[::-1].tolist():
        children[bus].sort(key=height.__getitem__)
        if parent[bus] >= 0:
            children[parent[bus]].append(bus)
            height[parent[bus]] = max(height[parent[bus]], height[bus] + 1)
    return children


def _rows(tree: Tree, children: list[list[int]], source: int) -> dict[int, int]:
    """Give a row to each bus that `source` feeds. The trunk is in row 0."""
    taken = {side: np.zeros(tree.depth.max() + 1, int) for side in (-1, 1)}  # [column] rows used below and above
    rows: dict[int, int] = {}
    waiting = [(source, 0)]  # the first bus of each path, and its side of the trunk if that is settled
    while waiting:
        first, side = waiting.pop()
        path = [first]
        while children[path[-1]]:
            path.append(children[path[-1]][-1])
        row = 0
        if first != source:
            columns = slice(tree.depth[first] - 1, tree.depth[path[-1]] + 1)
            side = side or (1 if taken[1][columns].max() < taken[-1][columns].max() else -1)
            taken[side][columns] = row = int(taken[side][columns].max()) + 1
        rows |= dict.fromkeys(path, side * row)
        waiting += [(lateral, side) for bus in path for lateral in reversed(children[bus][:-1])]
    return rows
