"""The plots of one optimisation."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from harness.model.arrays import Array
from harness.model.network import Network
from harness.model.result import Result
from harness.report.plots.canvas import BLUE, GREEN, GREY, ORANGE, VERMILION, canvas, legend_below, literal
from harness.report.words import money

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PHASE_STYLES = (("1", BLUE, "o"), ("2", ORANGE, "s"), ("3", GREEN, "^"))


def trace(ax: Any, network: Network, points: Array, v_pu: Array, **style: Any) -> None:
    """Join each of `points` to the point of its parent bus."""
    bus, distance = network.points.bus[points], network.distances()[0]
    at = np.full(len(network.buses) + 1, np.nan)
    at[bus] = v_pu
    parent, gap = network.tree.parent[bus], np.full(len(bus), np.nan)
    ax.plot(np.ravel([distance[parent], distance[bus], gap], "F"), np.ravel([at[parent], v_pu, gap], "F"), **style)


def _supplying_phases(network: Network) -> Array:
    """[point] its phase; both legs of a split-phase service count as the phase that feeds them."""
    tree, feeding = network.tree, np.zeros(len(network.buses) + 1, int)
    for bus in tree.order[tree.parent[tree.order] >= 0].tolist():
        branch, parent = network.branches[tree.via[bus]], tree.parent[bus]
        centre_tapped = branch.phases == 1 and len(branch.winding_kv) == 3
        feeding[bus] = branch.nodes[branch.buses.index(parent)][0] if centre_tapped else feeding[parent]
    own = np.array([int(phase[0]) for phase in network.points.phase])
    return np.where(feeding[network.points.bus] > 0, feeding[network.points.bus], own).astype(str)


def profile(result: Result, level: int) -> "Figure":
    figure, axes = canvas(1, 2, 4.2, sharey=True)
    buses, network, prefix = result.buses, result.details.network, f"level{level + 1}_" if level else ""
    small, unit = len(buses) < 600, network.distances()[1]
    phases = _supplying_phases(network)
    for ax, when in zip(axes, ("before", "after"), strict=True):
        v_pu = buses[f"{prefix}{when}_pu"].to_numpy()
        for k, (phase, colour, marker) in enumerate(_PHASE_STYLES):
            points = np.flatnonzero(phases == phase)
            size = 6.5 - 1.8 * k if small else 1.2  # so that equal phases stay visible on top of each other
            trace(ax, network, points, v_pu[points], color=colour, linewidth=0.9 if small else 0.4)
            ax.plot(
                buses["distance"].iloc[points],
                v_pu[points],
                marker,
                color=colour,
                markersize=size,
                label=f"Phase {phase}",
            )
        limits = np.unique(buses[["lower_limit_pu", "upper_limit_pu"]].dropna().to_numpy())
        for k, limit in enumerate(limits[np.abs(limits - 1) <= 0.2]):
            ax.axhline(limit, color=VERMILION, linestyle="--", linewidth=1, label=None if k else "Limits")
        levels = result.details.levels
        name = f", {literal(levels[level].level.name)}" if len(levels) > 1 else ""
        ax.set(title=when.capitalize() + name, xlabel=f"Distance from the source ({unit})")
    axes[0].set_ylabel("Voltage (pu)")
    legend_below(figure, axes[0], markerscale=1 if small else 5)
    return figure


def _label(result: Result, objective: str, cost: str = "Annual cost") -> str:
    unit = literal(money(result.cost))
    return {"deviation": "Voltage deviation (pu²)", "losses": "Losses (kW)", "cost": f"{cost} ({unit})"}[objective]


def convergence(result: Result) -> "Figure":
    history = np.array([*result.details.history, (result.evaluations, *result.details.history[-1][1:])])
    history = history[np.isfinite(history).all(axis=1) & (history[:, 2] < 1e29)]
    outside = bool(history[:, 1].any())
    figure, axes = canvas(1, 1 + outside, 3.0)
    goal = result.study["pareto"]["objectives"][0] if result.details.choices.front else result.details.objective.name
    penalties = " with penalties" if result.study["search"]["method"] == "paper" else ""
    for ax, column, label in zip(
        axes, (2, 1), (_label(result, goal) + penalties, "Outside the limits (pu, summed)"), strict=False
    ):
        ax.step(history[:, 0], history[:, column], where="post", color=BLUE if column == 2 else VERMILION, marker=".")
        ax.set(xlabel="Plans solved (count)", ylabel=label, xscale="log")
    return figure


def pareto(result: Result) -> "Figure":
    table = result.pareto.rename(columns={"annual_equipment": "cost", "losses_kw": "losses"})
    pairs = list(itertools.combinations(result.study["pareto"]["objectives"], 2))
    figure, axes = canvas(1, len(pairs), 4.0)
    for ax, (x, y) in zip(axes, pairs, strict=True):
        if len(pairs) == 1:
            ax.step(table[x], table[y], where="post", color=GREY, linewidth=0.8)
        ax.plot(table[x], table[y], "o", color=BLUE, label="Plans on the front")
        ax.plot(
            *table.loc[table["knee"], [x, y]].to_numpy().T, "*", color=ORANGE, markersize=18, mec="black", label="Knee"
        )
        ax.set(xlabel=_label(result, x, "Equipment a year"), ylabel=_label(result, y, "Equipment a year"))
    legend_below(figure, axes[0])
    return figure
