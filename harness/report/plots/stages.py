"""The time line of a plan in stages."""

from typing import TYPE_CHECKING

from harness.model.outcome.ahead import Timeline
from harness.report.plots.canvas import BLUE, GREY, VERMILION, canvas, legend_below, literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def time_line(timeline: Timeline, labels: dict[int, str], money: str) -> "Figure":
    """Draw each year's spending, named by its `labels`, under the voltages that come of it."""
    figure, (volts, spending) = canvas(2, 1, 5.2, sharex=True)
    years = [one.year for one in timeline.years]
    for side, label, colour in (("before", "With nothing done", GREY), ("after", "With the plan", BLUE)):
        states = [getattr(one, side) for one in timeline.years]
        volts.plot(years, [state.v_min for state in states], "o-", color=colour, markersize=4, label=label)
        failing = [(year, state.v_min) for year, state in zip(years, states, strict=True) if not state.feasible]
        if failing:
            is_named = any(line.get_marker() == "x" for line in volts.lines)
            named = None if is_named else "Some limit is not met"
            volts.plot(*zip(*failing, strict=True), "x", color=VERMILION, markersize=9, label=named)
    volts.set(ylabel="Lowest voltage (pu)")
    bars = spending.bar(years, [one.capital for one in timeline.years], color=BLUE, width=0.6)
    spending.bar_label(bars, [literal(labels.get(year, "")) for year in years], fontsize=8, padding=2)
    spending.set(xlabel="Year, from the model's load in year 0", ylabel=f"Spending\n({literal(money)})")
    spending.set_xticks(years[:: 1 + len(years) // 26])
    spending.set_ylim(0, 1.4 * max(1.0, *(one.capital for one in timeline.years)))
    spending.yaxis.set_major_formatter("{x:,.0f}")
    legend_below(figure, volts)
    return figure
