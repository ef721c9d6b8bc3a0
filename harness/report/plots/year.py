"""The plots of a year. Each takes runs by the titles of their panels."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from harness.model.arrays import Array
from harness.model.power_flow.metrics import Limits
from harness.model.time.year import Year
from harness.model.time.year_run import YearRun
from harness.report.plots.canvas import BLUE, ORANGE, canvas, date_axis, draw_limits, legend_below

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ENVELOPE = "The lowest and the highest voltage on the feeder, with the limits dashed."
YEAR_MAP = "When the feeder is outside its limits, and by how much. Grey is within them."
_BY_DAY_FROM_H = 24 * 14  # a longer run is drawn by each day's extremes, as single hours would blur


def envelope(runs: Mapping[str, YearRun], limits: Limits) -> "Figure":
    figure, axes = canvas(1, len(runs), 3.2, sharey=True)
    for ax, (title, run) in zip(axes, runs.items(), strict=True):
        x, label, lowest, highest = _along(run)
        style = "." if _by_load(run.year) else "-"
        ax.plot(x, highest, style, color=ORANGE, label="Highest voltage")
        ax.plot(x, lowest, style, color=BLUE, label="Lowest voltage")
        draw_limits(ax, limits)
        ax.set(title=title, xlabel=label)
        if run.year.clock:
            date_axis(ax)
    axes[0].set_ylabel("Voltage (pu)")
    legend_below(figure, axes[0])
    return figure


def _by_load(year: Year) -> bool:
    """Whether it goes through a range of load, and not only through time."""
    return year.step_h is None or year.demand.unshaped_ranged


def _along(run: YearRun) -> tuple[Array, str, Array, Array]:
    year, at = run.year, run.by_step
    if _by_load(year):
        return year.steps.load[run.steps], "Load multiplier", at.v_min, at.v_max
    assert year.step_h
    shown = min(year.period or len(run.steps), len(run.steps))
    if year.clock and shown * year.step_h < _BY_DAY_FROM_H:
        return year.clock.times()[run.steps], "", at.v_min, at.v_max
    if shown * year.step_h < _BY_DAY_FROM_H:  # its last period, by when the controls have forgotten the start
        return np.arange(1, shown + 1) * year.step_h, "Time (h)", at.v_min[-shown:], at.v_max[-shown:]
    days, firsts = np.unique(year.began_h(run.steps) // 24, return_index=True)
    x, label = (year.dates(days), "") if year.clock else (days + 1, "Time (day)")
    return x, label, np.fmin.reduceat(at.v_min, firsts), np.fmax.reduceat(at.v_max, firsts)


def year_map(runs: Mapping[str, YearRun]) -> "Figure":
    from matplotlib import colormaps  # slow to load, and many runs draw nothing

    figure, axes = canvas(1, len(runs), 3.0, sharey=True)
    worst = max(1e-3, *(max(run.by_step.under_pu.max(), run.by_step.over_pu.max()) for run in runs.values()))
    colours = colormaps["autumn_r"].with_extremes(under="#e4e4e4", bad="white")
    for ax, (title, run) in zip(axes, runs.items(), strict=True):
        x, y, labels = _places(run)
        xs, columns = np.unique(x, return_inverse=True)
        ys, rows = np.unique(y, return_inverse=True)
        grid = np.full((len(ys), len(xs)), np.nan)
        np.fmax.at(grid, (rows, columns), np.maximum(run.by_step.under_pu, run.by_step.over_pu))
        mesh = ax.pcolormesh(_edges(xs), _edges(ys), grid, cmap=colours, vmin=1e-9, vmax=worst)
        ax.set(title=title, xlabel=labels[0], ylabel=labels[1] if ax is axes[0] else "")
        ax.grid(visible=False)
        if run.year.clock:
            date_axis(ax)
        if len(ys) == 1:
            ax.set(yticks=[], ylabel="")
    figure.colorbar(mesh, ax=axes, label="Outside the limits (pu)")
    return figure


def _places(run: YearRun) -> tuple[Array, Array, tuple[str, str]]:
    year = run.year
    if year.step_h is None:
        at = year.steps.take(run.steps)
        return at.load, 100 * np.nan_to_num(at.sun), ("Load multiplier", "Sun (%)")
    hours = year.began_h(run.steps)
    if year.clock:  # matplotlib counts dates in days from 1970, as numpy does
        return year.dates(hours // 24).astype(int) + 0.5, np.floor(hours % 24) + 0.5, ("", "Time of day (h)")
    return hours // 24 + 1, np.floor(hours % 24) + 1, ("Time (day)", "Time of day (h)")


def _edges(centres: Array) -> Array:
    half = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.5])
    return np.array([centres[0] - half[0], *(centres[:-1] + half[: len(centres) - 1]), centres[-1] + half[-1]])
