"""The plots of `paper`."""

from typing import TYPE_CHECKING

import numpy as np

from harness.model.outcome.reproduction import Reproduction
from harness.report.plots.canvas import (
    BLUE,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    canvas,
    legend_below,
)
from harness.report.plots.profiles import trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _title(name: str) -> str:
    return "Joint search" if name == "joint" else name.replace("scenario", "Scenario ")


def scenario_profiles(outcome: Reproduction) -> "Figure":
    figure, axes = canvas(2, 3, 6.0, sharex=True, sharey=True)
    for ax, (name, result) in zip(axes, outcome.scenarios.items(), strict=True):
        points = np.flatnonzero(result.buses["phase"] == "1")
        kv = result.buses["nominal_kv"].iloc[0]
        for when, colour, label in (("before", GREY, "Base case"), ("after", BLUE, "With the plan")):
            volts = result.buses[f"{when}_pu"].to_numpy()[points] * kv
            trace(
                ax,
                result.details.network,
                points,
                volts,
                color=colour,
                marker=".",
                markersize=3,
                linewidth=1,
                label=label,
            )
        for limit in (0.94, 1.06):
            ax.axhline(limit * kv, color=VERMILION, linestyle="--", linewidth=1, label="±6 %" if limit < 1 else None)
        ax.set(title=_title(name), xlabel="Distance (km)", ylabel="Voltage (kV)")
        ax.label_outer()
    figure.suptitle("La Guayaquil (reconstructed)")
    legend_below(figure, axes[0])
    return figure


def scenario_bars(outcome: Reproduction) -> "Figure":
    figure, axes = canvas(2, 2, 6.0)
    table, scenarios = outcome.table, list(outcome.table["scenario"].drop_duplicates())
    sources = (
        ("Paper", ["paper"], GREY),
        ("Ours (reconstructed feeder)", ["gauss-seidel", "zbus"], BLUE),
        ("OpenDSS", ["opendss"], ORANGE),
    )
    panels = (
        ("cut_percent", "Cut in deviation (%)"),
        ("below_5_percent", "Buses under 0.95 pu (count)"),
        ("lowest_kv", "Lowest voltage (kV)"),
        ("power_factor", "Power factor (P/S)"),
    )
    for ax, (column, label) in zip(axes, panels, strict=True):
        for k, (name, keys, colour) in enumerate(sources):
            values = table[table["source"].isin(keys)].set_index("scenario")[column].reindex(scenarios)
            ax.bar(np.arange(len(scenarios)) + 0.27 * (k - 1), values, 0.27, color=colour, label=name)
        ax.set_xticks(range(len(scenarios)), ["base", "1", "2", "3", "4", "5", "joint"])
        ax.set(xlabel="Scenario", ylabel=label)
    legend_below(figure, axes[0])
    return figure


def scenario_convergence(outcome: Reproduction) -> "Figure":
    figure, (ax,) = canvas(1, 1, 3.8)
    runs = [(name, result) for name, result in outcome.scenarios.items() if name != "joint"]
    styles = zip((BLUE, SKY, ORANGE, VERMILION, PURPLE), ("-", "--", "-", "--", "-."), strict=True)
    for (name, result), (colour, dashes) in zip(runs, styles, strict=True):
        values = [value for _, _, value in result.details.history]
        ax.plot(np.arange(len(values)) + 1, values, dashes, color=colour, label=_title(name))
    ax.set(xlabel="Generation (count)", ylabel="Deviation with penalties (pu²)", yscale="log")
    legend_below(figure, ax)
    return figure
