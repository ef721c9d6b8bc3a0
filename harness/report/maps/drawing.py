"""Where the buses and lines are drawn, on a map or in a one-line diagram."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.feeder.services import Services
from harness.model.feeder.tree import Tree
from harness.model.feeder.voltage_levels import MEDIUM_KV, bus_kv
from harness.report.map_layout import positions, wires
from harness.report.maps.coordinates import coordinates_of

LINE_WIDTHS = {"Three-phase primary": 3.2, "One- or two-phase primary": 1.6, "Secondary": 0.8}  # in pixels
LEGIBLE_PX = 12  # secondaries are drawn once a typical one reaches this far from its transformer, about a mark's width
MOST_NAMED = 300  # buses in view; any more leave no room for a dot and a name at each
SKETCH_NOTE = "Secondaries with no coordinates are sketched round their transformers."
_SKETCH_SHARE = 0.45  # of the way to the next transformer; under a half, so that two sketches do not meet


@dataclass(frozen=True)
class Drawing:
    tree: Tree  # of the feeder as it is
    xy: Array  # [bus, 2] from 0, 0 at the bottom left
    drawn: Array  # [bus] false if it has neither a supply nor coordinates
    secondary: Array  # [bus] it is on a service or a secondary network
    pole: Array  # [bus] on a service, the primary bus of its service transformer; else -1
    sketched: Array  # [bus] it is on a secondary that has no coordinates
    diagram: bool  # it is a one-line diagram, whose columns and rows may be stretched apart
    unit_m: float | None  # the length of one unit of `xy`, where that is known
    note: str  # what a reader must know of the places

    @property
    def secondary_reach(self) -> float:
        """Return how far a typical secondary bus is drawn from its transformer, or 0 if there is none."""
        buses = np.flatnonzero(self.pole >= 0)
        away = np.hypot(*(self.xy[buses] - self.xy[self.pole[buses]]).T)
        return float(np.median(away[away > 0])) if away.any() else 0.0

    def shows_secondaries(self, pixels_a_unit: float) -> bool:
        return self.secondary_reach * pixels_a_unit >= LEGIBLE_PX

    def ordered(self, pairs: Array | Sequence[Sequence[int]]) -> Array:
        """Return [wire, 2] those of these pairs of buses that can be drawn, with the upstream one first."""
        ends = np.array(pairs, int).reshape(-1, 2)
        ends = ends[self.drawn[ends].all(axis=1)]
        return np.take_along_axis(ends, np.argsort(self.tree.depth[ends], axis=1, kind="stable"), axis=1)

    def closed(self, network: Network) -> Array:
        """Return [wire, 2] the ends of the branches that are closed in `network`."""
        return self.ordered(wires(network))

    def routes(self, ends: Array) -> Array:
        """Return [wire, 3, 2] where each starts, bends and ends. Only in a diagram does it truly bend."""
        start, end = self.xy[ends[:, 0]], self.xy[ends[:, 1]]
        bend = (start + end) / 2
        if self.diagram:
            radial = self.tree.parent[ends[:, 1]] == ends[:, 0]
            between = np.floor(bend) + 0.5  # a tie bends between the rows and columns, where there is no bus or line
            bend = np.where(radial[:, None], np.column_stack([start[:, 0], end[:, 1]]), between)
        return np.stack([start, bend, end], axis=1)

    def place(self, buses: Sequence[int]) -> Array:
        """Return the place of something that is at one bus, or on the branch between several."""
        shown = [bus for bus in dict.fromkeys(buses) if self.drawn[bus]] or list(buses)
        if self.diagram and len(shown) == 2:
            ends = self.ordered([shown])
            _, bend, end = self.routes(ends)[0]
            return (bend + end) / 2 if self.tree.parent[ends[0, 1]] == ends[0, 0] else bend
        on_primary = [bus for bus in shown if self.pole[bus] < 0]  # a service transformer is at its pole
        return self.xy[on_primary or shown].mean(axis=0)


def secondary_buses(network: Network) -> Array:
    """Mark the buses at a low voltage that are supplied from a higher one. A low-voltage model is all primary."""
    low_voltage = bus_kv(network) < MEDIUM_KV[0]
    return low_voltage & (network.tree.accumulate((~low_voltage).astype(int)) > 0)


def drawing_of(network: Network, services: Services, crs: str | None) -> Drawing:
    """`crs` is the system of the model's coordinates, if the study names it."""
    tree = network.tree
    pole = np.array([*(service.primary_bus for service in services.each), -1])[services.of_bus]
    secondary = secondary_buses(network)
    (xy, real), where = positions(network), coordinates_of(network, crs)
    if not real:
        how_many = "few" if where.own.any() else "no"
        note = f"This is a one-line diagram, not to scale, as the model has {how_many} coordinates."
        return Drawing(
            tree, xy - xy.min(axis=0), tree.rank >= 0, secondary, pole, np.zeros(len(xy), bool), True, None, note
        )
    xy, drawn = where.plane.copy(), np.isfinite(where.xy[:, 0])
    xy[~drawn] = xy[tree.order[0]]
    sketched = (pole >= 0) & ~tree.any_below((xy != xy[tree.parent]).any(axis=1))
    if sketched.any():
        xy[sketched] += _fans(tree, xy, sketched)[sketched]
    return Drawing(tree, xy - xy.min(axis=0), drawn, secondary, pole, sketched, False, where.unit_m, where.words)


def _fans(tree: Tree, xy: Array, sketched: Array) -> Array:
    """Return [bus, 2] offsets that spread each sketched secondary over a disc, with an equal angle for each end."""
    hub, buses = tree.nearest_upstream(~sketched), tree.order[sketched[tree.order]]
    buses = buses[np.argsort(hub[buses], kind="stable")]
    hubs, first, fan = np.unique(hub[buses], return_index=True, return_inverse=True)
    is_end, depth = tree.size[buses] == 1, tree.depth[buses] - tree.depth[hub[buses]]
    ends_before = np.cumsum(is_end) - is_end
    middle = ends_before - ends_before[first][fan] + tree.summed_below(tree.size == 1)[buses] / 2
    angle = 2 * np.pi * middle / np.bincount(fan, is_end)[fan] + np.pi / 4  # a lone service then avoids a street grid
    radius = _room_around(tree, xy, hubs)[fan] * depth / np.maximum.reduceat(depth, first)[fan]
    offsets = np.zeros_like(xy)
    offsets[buses] = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    return offsets


def _room_around(tree: Tree, xy: Array, hubs: Array) -> Array:
    """Return [hub] the radius of its sketch: short of its neighbour's, and from a quarter of a typical span to one."""
    from scipy.spatial import KDTree  # slow to load, and most small models have no secondaries

    fed = np.flatnonzero(tree.parent >= 0)
    spans = np.hypot(*(xy[fed] - xy[tree.parent[fed]]).T)
    span = np.median(spans[spans > 0]) if spans.any() else 1.0
    to_next = KDTree(xy[hubs]).query(xy[hubs], k=2)[0][:, 1]
    return np.clip(_SKETCH_SHARE * to_next, span / 4, span)
