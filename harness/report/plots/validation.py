"""The plots of `validate`."""

from typing import TYPE_CHECKING

import numpy as np

from harness.model.outcome.validation import Validation
from harness.report.paths import without_folders
from harness.report.plots.canvas import (
    BLUE,
    GREEN,
    MOST_PANELS,
    VERMILION,
    canvas,
    legend_below,
    literal,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def errors(outcome: Validation) -> "Figure":
    checks = outcome.table.sort_values("max_voltage_error_pu", ascending=False, na_position="first")[:MOST_PANELS]
    figure, axes = canvas(len(checks), 2, 0.6 + 2.4 * len(checks))
    for k, check in enumerate(checks.itertuples()):
        rows = outcome.buses[(outcome.buses["feeder"] == check.feeder) & (outcome.buses["engine"] == check.engine)]
        panels = (("error_pu", "Magnitude error (pu)", BLUE), ("angle_error_deg", "Angle error (degrees)", GREEN))
        for ax, (column, label, colour) in zip(axes[2 * k : 2 * k + 2], panels, strict=True):
            ax.plot(
                np.arange(len(rows)) + 1,
                np.maximum(rows[column].abs().fillna(1.0), 1e-16),
                ".",
                color=colour,
                markersize=3,
            )
            ax.set(yscale="log", ylabel=label, xlabel="Voltage (row of buses.csv)")
            ax.set_title(literal(f"{without_folders(str(check.feeder))}: {check.engine}"), fontsize=9)
        axes[2 * k].axhline(
            max(check.tolerance_pu, 1e-16), color=VERMILION, linestyle="--", linewidth=1, label="Tolerance"
        )
    legend_below(figure, axes[0])
    return figure
