"""The plots of one optimisation."""

import itertools
from typing import TYPE_CHECKING

import numpy as np

from harness.model.outcome.result import Result
from harness.report.plots.canvas import BLUE, GREY, ORANGE, VERMILION, canvas, legend_below, literal
from harness.report.words import money

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _label(result: Result, objective: str, cost: str = "Annual cost") -> str:
    unit = literal(money(result.cost))
    return {"deviation": "Voltage deviation (pu²)", "losses": "Losses (kW)", "cost": f"{cost} ({unit})"}[objective]


def convergence(result: Result) -> "Figure":
    history = np.array([*result.details.history, (result.evaluations, *result.details.history[-1][1:])])
    history = history[np.isfinite(history).all(axis=1) & (history[:, 2] < 1e29)]
    outside = bool(history[:, 1].any())
    figure, axes = canvas(1, 1 + outside, 3.0)
    goal = result.study["pareto"]["objectives"][0] if result.details.choices.front else result.details.objective.name
    scale = "log" if len(history) and history[-1, 0] > 10 * history[0, 0] else "linear"
    penalties = " with penalties" if result.study["search"]["method"] == "paper" else ""
    for ax, column, label in zip(
        axes, (2, 1), (_label(result, goal) + penalties, "Outside the limits (pu, summed)"), strict=False
    ):
        ax.step(history[:, 0], history[:, column], where="post", color=BLUE if column == 2 else VERMILION, marker=".")
        ax.set(xlabel="Plans solved (count)", ylabel=label, xscale=scale)
        if scale == "linear":
            ax.set_xlim(0, 1.05 * max(result.evaluations, 10))  # so that the ticks are whole numbers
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
