"""What all plots share."""

from typing import TYPE_CHECKING, Any

import numpy as np

from harness.model.power_flow.metrics import Limits

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct with any common colour blindness.
BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE, GREY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#56b4e9",
    "#cc79a7",
    "#777777",
)
_MOST_INTERVALS = 6  # between the ticks of an axis, which is enough to read it by
MOST_PANELS = 12  # rows in one figure; a taller one no longer fits a page


def canvas(rows: int, columns: int, height: float, **shared: Any) -> tuple["Figure", list[Any]]:
    """A figure that pyplot does not know of, so that no window opens and no backend is chosen."""
    from matplotlib.figure import Figure  # slow to load, and many runs draw nothing

    figure = Figure(figsize=(9.5, height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for ax in axes:
        ax.grid(color="#e4e4e4", linewidth=0.6)
        ax.set_axisbelow(True)
        ax.locator_params(nbins=_MOST_INTERVALS)
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def literal(text: str) -> str:
    """Keep a name from being typeset as mathematics, or from hiding as a label that starts with _."""
    text = text if len(text) <= 60 else "..." + text[-57:]
    text = f" {text}" if text.startswith("_") else text
    return text.replace("$", r"\$")


def date_axis(ax: Any) -> None:
    from matplotlib import dates  # slow to load, and many runs draw nothing

    ax.xaxis.set_major_locator(ticks := dates.AutoDateLocator(maxticks=9))
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks))


def legend_below(figure: "Figure", ax: Any, columns: int = 6, **options: Any) -> None:
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=columns, frameon=False, **options)


def draw_limits(ax: Any, limits: Limits) -> None:
    """Leaves out those so wide that they would flatten the plot."""
    values = np.unique([limits.low_pu, limits.high_pu])
    for k, limit in enumerate(values[np.abs(values - 1) <= 0.2]):
        ax.axhline(limit, color=VERMILION, linestyle="--", linewidth=1, label=None if k else "Limits")
