"""The feeder from above, coloured by voltage."""

from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np

from harness.model.arrays import Array
from harness.model.network import Network
from harness.model.result import Result
from harness.report.plots.canvas import canvas, literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def positions(network: Network) -> tuple[Array, bool]:
    """[bus, 2], and whether they are the model's coordinates. A bus without any sits at its parent."""
    tree = network.tree
    xy = np.array([bus.xy or (np.nan, np.nan) for bus in network.buses], float)
    known = np.isfinite(xy[:, 0])
    if (~xy[known].any(axis=1)).sum() > 1:  # exports write 0, 0 for unknown
        xy[~xy.any(axis=1)] = np.nan
    medium = [k for k in tree.order if network.buses[k].kv_ln > 0.6] or tree.order
    if np.isfinite(xy[medium, 0]).mean() < 0.5:
        return _tree_layout(network), False
    for bus in tree.order:
        if np.isnan(xy[bus, 0]) and tree.parent[bus] >= 0:
            xy[bus] = xy[tree.parent[bus]]
    for bus in tree.order[::-1]:
        if tree.parent[bus] >= 0 and np.isnan(xy[tree.parent[bus], 0]):
            xy[tree.parent[bus]] = xy[bus]
    return xy, True


def _tree_layout(network: Network) -> Array:
    """Depth to the right; each leaf has a row, and a bus lies in the row of its largest branch."""
    tree, xy = network.tree, np.full((len(network.buses), 2), np.nan)
    row = np.cumsum(tree.size[tree.order] == 1)
    xy[tree.order] = np.column_stack([tree.depth[tree.order], -row[tree.rank[tree.order] + tree.size[tree.order] - 1]])
    return xy


def draw(result: Result) -> "Figure":
    network, buses = result.details.network, result.buses
    xy, real = positions(network)
    width, height = np.maximum(np.nanmax(xy, axis=0) - np.nanmin(xy, axis=0), 1e-12)
    stacked = real and width > 2 * height
    figure, axes = canvas(
        1 + stacked,
        2 - stacked,
        6.0 if stacked else float(np.clip(4.2 * height / width + 1.5, 4.2, 7)) if real else 5.0,
    )
    ends = np.array([(b.buses[0], b.buses[-1]) for b in network.branches if all(b.conducts)], int).reshape(-1, 2)
    wires = np.concatenate([xy[ends], np.full((len(ends), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    reach = max(float(np.abs(buses[["before_pu", "after_pu"]] - 1).to_numpy().max()), 0.05)
    for ax, when in zip(axes, ("before", "after"), strict=True):
        v_pu = buses[f"{when}_pu"].to_numpy()
        order = np.argsort(np.abs(v_pu - 1), kind="stable")  # the worst phase is drawn last, on top
        ax.plot(*wires.T, color="#888888", linewidth=0.7, zorder=1)
        small = len(network.buses) < 300
        dots = ax.scatter(
            *xy[network.points.bus[order]].T,
            c=v_pu[order],
            cmap="RdYlBu",
            vmin=1 - reach,
            vmax=1 + reach,
            s=30 if small else 6,
            edgecolors="#555555",
            linewidths=0.3 * small,
            zorder=2,
        )
        source = ax.plot(*xy[network.tree.order[0]], "s", color="black", markersize=7, label="Source", zorder=3)
        ax.set(
            title=when.capitalize() + ("" if real else " (tree layout, not to scale)"),
            aspect="equal" if real else "auto",
        )
        ax.margins(0.08)
        ax.set_axis_off()
    handles = source + _mark_devices(axes[1], result, xy)
    figure.colorbar(dots, ax=axes, label="Voltage (pu)", shrink=0.75)
    figure.legend(
        handles=handles,
        loc="outside lower center",
        ncols=3 if len(handles) < 10 else 4,
        frameon=False,
        fontsize=9,
        labelspacing=1.1,
    )
    return figure


def _mark_devices(ax: Any, result: Result, xy: Array) -> list[Any]:
    """Numbered marks, named in the legend, since names on the map would overlap."""
    marks = []
    numbers: Counter[str] = Counter()
    for measure in result.plan.measures:
        mark = measure.mark(result.details.network)
        numbers[mark.letter] += 1
        marks.append(
            (f"{mark.letter}{numbers[mark.letter]}", mark.shape, mark.label, xy[list(mark.buses)].mean(axis=0))
        )
    handles, span = [], float(np.nanmax(np.nanmax(xy, axis=0) - np.nanmin(xy, axis=0)))
    for k, (tag, marker, label, at) in enumerate(marks):
        handles += ax.plot(
            *at, marker, mfc="none", mec="black", mew=1.6, markersize=10, label=literal(f"{tag}: {label}"), zorder=4
        )
        crowd = sum(np.hypot(*(other[3] - at)) < 0.12 * span for other in marks[:k])
        angle, radius = np.radians(60 + 180 * (crowd % 2) + 55 * (crowd // 2)), 24 + 12 * (crowd // 6)
        ax.annotate(
            tag,
            at,
            xytext=(radius * np.cos(angle), radius * np.sin(angle)),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=9,
            fontweight="bold",
            bbox={"boxstyle": "round,pad=0.15", "fc": "white", "ec": "#999999"},
            arrowprops={"arrowstyle": "-", "shrinkB": 6, "linewidth": 0.8},
            zorder=5,
        )
    return handles
