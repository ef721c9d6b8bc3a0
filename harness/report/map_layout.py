"""Where each bus is drawn."""

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Branch, Network
from harness.report.maps.one_line import one_line_diagram


def own_coordinates(network: Network) -> Array:
    """Return [bus, 2] the coordinates that the model gives, with NaN where it gives none."""
    xy = np.array([bus.xy or (np.nan, np.nan) for bus in network.buses], float)
    at_origin = ~xy.any(axis=1)
    if at_origin.sum() > 1:  # exports write 0, 0 for unknown
        xy[at_origin] = np.nan
    return xy


def positions(network: Network) -> tuple[Array, bool]:
    """Return [bus, 2], and whether they are the model's coordinates. A bus without any sits at its parent.

    If most of the primary has none, they are the columns and rows of a one-line diagram.
    """
    tree, xy = network.tree, own_coordinates(network)
    medium = [k for k in tree.order.tolist() if network.buses[k].kv_ln > 0.6] or tree.order
    if np.isfinite(xy[medium, 0]).mean() < 0.5:
        return _with_the_dead(one_line_diagram(tree), tree.order[0]), False
    parents, placed = tree.parent.tolist(), (~np.isnan(xy[:, 0])).tolist()
    drawn_at = list(range(len(xy)))  # [bus] the bus whose coordinates it takes
    children = tree.order[tree.parent[tree.order] >= 0].tolist()
    for bus in children:
        if not placed[bus]:
            drawn_at[bus] = drawn_at[parents[bus]]
    for bus in reversed(children):
        if not placed[drawn_at[parents[bus]]]:
            drawn_at[parents[bus]] = drawn_at[bus]
    return _with_the_dead(xy[drawn_at], tree.order[0]), True


def _with_the_dead(xy: Array, source: int) -> Array:
    """A bus that no source reaches, and that has no place of its own, is put at the source."""
    return np.where(np.isnan(xy), np.nan_to_num(xy[source]), xy)


def open_points(network: Network) -> list[Branch]:
    """List the open lines that have a supply on both sides. A bus that has none may have no place of its own."""
    lines = (branch for branch in network.branches if branch.kind == "line" and not all(branch.conducts))
    return [line for line in lines if (network.tree.rank[list(line.buses)] >= 0).all()]


def wires(network: Network) -> Array:
    """[wire, 2] the buses at its ends."""
    closed = [branch.buses for branch in network.branches if all(branch.conducts)]
    first, last = (np.array([buses[end] for buses in closed], int) for end in (0, -1))
    count = len(network.buses)
    return np.column_stack(np.divmod(np.unique((first * count + last)[first != last]), count))
