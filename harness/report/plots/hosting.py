"""The map of hosting capacity."""

from typing import TYPE_CHECKING

import numpy as np

from harness.model.outcome.hosting import Hosting
from harness.report.map_layout import positions, wires
from harness.report.plots.canvas import GREY, canvas, legend_below, literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LABELS = 12  # more names than this would hide the map
_WIDEST_RANGE = 1000.0  # of the colours: the largest capacity over the least
_LABEL_BOX = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}


def hosting_map(outcome: Hosting) -> "Figure":
    """Its colours are those of viridis, which rise in lightness, and so can be read with any colour blindness."""
    from matplotlib import collections, colors, ticker  # slow to load, and many runs draw nothing

    network, capacities = outcome.details.network, outcome.capacities
    xy, to_scale = positions(network)
    figure, (ax,) = canvas(1, 1, 6.5)
    ax.add_collection(collections.LineCollection(list(xy[wires(network)]), colors="#c4c4c4", linewidths=0.8))
    buses, kw = np.array([network.bus_index[one.bus] for one in capacities]), np.array([one.kw for one in capacities])
    # Buses at which nothing binds would stretch the scale, so they take its top colour.
    bound = kw[[one.binding.limit != "max_kw" for one in capacities]]
    most = max(float((bound if bound.any() else kw).max()), 1.0)
    least = min(max(float(kw.min()), most / _WIDEST_RANGE), most / 2)
    scale = colors.LogNorm(least, most, clip=True)
    by_size = np.argsort(-kw, kind="stable")  # so that the least are drawn on top
    size = 70 if len(buses) <= _MOST_LABELS else 40 if len(buses) < 300 else 12
    dots = ax.scatter(*xy[buses[by_size]].T, size, np.maximum(kw[by_size], least), cmap="viridis", norm=scale, zorder=3)
    ax.scatter(
        *xy[network.tree.order[0]], 170, marker="s", facecolors="none", edgecolors=GREY, label="Source", zorder=4
    )
    for k in by_size if len(buses) <= _MOST_LABELS else by_size[-1:]:
        label = literal(f"{capacities[k].bus}: {kw[k]:,g} kW")
        ax.annotate(label, xy[buses[k]], (7, 7), textcoords="offset points", fontsize=9, zorder=5, bbox=_LABEL_BOX)
    ends = {(False, False): "neither", (True, False): "min", (False, True): "max", (True, True): "both"}
    bar = figure.colorbar(dots, ax=ax, shrink=0.8, extend=ends[kw.min() < least, kw.max() > most])
    bar.set_label(f"{'PV' if outcome.kind == 'pv' else 'Load'} that the bus can take (kW)")
    bar.set_ticks(ticker.LogLocator(subs=(1, 2, 5) if most > 20 * least else (1, 1.5, 2, 3, 4, 5, 7)))
    bar.formatter = ticker.StrMethodFormatter("{x:,g}")
    bar.minorticks_off()
    ax.set_aspect("equal" if to_scale else "auto", adjustable="datalim")
    ax.set_axis_off()
    legend_below(figure, ax, title=None if to_scale else "A schematic: the model has too few coordinates.")
    return figure
