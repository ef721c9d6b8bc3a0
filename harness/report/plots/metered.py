"""A meter's readings, before and after cleaning."""

from typing import TYPE_CHECKING

import numpy as np

from harness.model.time.allocation import MeterFit
from harness.report.plots.canvas import BLUE, VERMILION, canvas, date_axis, legend_below

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def readings(fit: MeterFit) -> "Figure":
    figure, axes = canvas(1 + fit.has_kvar, 1, 2.2 * (1 + fit.has_kvar), sharex=True)
    times = fit.cleaning.raw.axis.times()
    for ax, part, unit in zip(axes, (np.real, np.imag), ("kW", "kvar"), strict=False):
        raw, cleaned = part(fit.raw_kva), part(fit.cleaned_kva)
        changed = ~np.isclose(raw, cleaned)
        ax.plot(times, cleaned, color=BLUE, linewidth=0.4, label="As used")
        ax.plot(times[changed], raw[changed], "x", color=VERMILION, markersize=5, label="As read, and bad")
        ax.plot(times[changed], cleaned[changed], ".", color="black", markersize=3, label="Bridged")
        ax.set_ylabel(unit)
    date_axis(axes[-1])
    legend_below(figure, axes[0])
    return figure
