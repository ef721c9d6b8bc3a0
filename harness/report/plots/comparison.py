"""The plots of `compare`."""

from typing import TYPE_CHECKING

from harness.model.outcome.comparison import Comparison
from harness.report.plots.canvas import (
    BLUE,
    GREEN,
    MOST_PANELS,
    ORANGE,
    canvas,
    legend_below,
    literal,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def overlay(outcome: Comparison) -> "Figure":
    moved = outcome.cases.dropna().sort_values("max_voltage_change_pu", ascending=False, kind="stable")
    names = list(moved["case"])[:MOST_PANELS]
    figure, axes = canvas(len(names), 2, 0.8 + 2.8 * len(names))
    for k, name in enumerate(names):
        rows, (both, change) = outcome.buses[outcome.buses["case"] == name], axes[2 * k : 2 * k + 2]
        both.plot(rows["distance"], rows["baseline_pu"], "o", color=ORANGE, markersize=5, label="Baseline")
        both.plot(rows["distance"], rows["new_pu"], ".", color=BLUE, markersize=4, label="New")
        change.plot(rows["distance"], rows["new_pu"] - rows["baseline_pu"], ".", color=GREEN)
        title = literal(name) if len(outcome.cases) > 1 else ""
        for ax, label in ((both, "Voltage (pu)"), (change, "New less baseline (pu)")):
            ax.set(title=title, xlabel="Distance from the source (km or model units)", ylabel=label)
    legend_below(figure, axes[0])
    return figure
