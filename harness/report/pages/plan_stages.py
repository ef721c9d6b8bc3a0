"""A plan in stages, on the page and in the terminal: what comes in which year, why, and for how much."""

from functools import partial

from harness.model.outcome.ahead import Stage, StageItem, Timeline, YearAhead, YearState
from harness.model.outcome.result import Result
from harness.model.plans.plan import plan_of
from harness.model.text import counted
from harness.report.blocks import Part, Plot, Table, under
from harness.report.maps.phases import BASE_VOLTS
from harness.report.plots.stages import time_line
from harness.report.words import finding_sentence, money, plan_outline
from harness.report.year_words import hours_figure

_AGAIN = ("reset", "undone")  # the reasons of a job on a device that an earlier stage has set
_MOST_LISTED = 8  # items of one stage; its work_order.csv has them all


def when_words(year: int) -> str:
    return f"by year {year}" if year else "now"


def stages_verdict(result: Result, brief: bool) -> list[str]:
    """These sentences come first, and what follows is about the last year. A `brief` one follows the summary."""
    if not (timeline := result.details.timeline):
        return []
    first, last, growth = timeline.first_failing, timeline.years[-1].year, result.study["growth"]
    growing = f" as its load grows by {100 * growth['rate']:g} % a year" if growth and growth["rate"] else ""
    if first is None:
        said = [f"With nothing done, the feeder meets the limits up to year {last}{growing}."]
    elif first.year:
        said = [f"With nothing done, the feeder first fails in year {first.year}{growing}."]
    else:
        said = ["The feeder already fails in year 0."]
    if spending := [f"{stage.capital:,.0f} {when_words(stage.year)}" for stage in timeline.stages if stage.items]:
        said.append(
            f"The plan has {counted(len(spending), 'stage')}, in {result.cost.currency}: {', '.join(spending)}."
        )
    failing = [one.year for one in timeline.years if not one.after.feasible]
    if failing and len(failing) < len(timeline.years):
        shortfall = f"The plan does not meet every limit in year {', '.join(map(str, failing))}."
        return [shortfall] if brief else [*said, shortfall]
    if spending and not failing:
        said.append(f"It meets the limits in every year up to year {last}.")
    return [] if brief else said


def stages(result: Result) -> list[Part]:
    if not (timeline := result.details.timeline):
        return []
    labels = {stage.year: f"{stage.capital:,.0f}" for stage in timeline.stages if stage.items}
    caption = "The lowest voltage of each year, with no margin, and the capital that is spent in it."
    return [
        Plot("stages", caption, partial(time_line, timeline, labels, money(result.cost))),
        _items(result, timeline),
        _present_value(result, timeline),
        "Work is to be in service at the start of its year. Each stage has a folder, such as "
        f"{timeline.stages[0].folder}/, with the work order of that year and a plan.dss of all that is built by then. "
        "Nothing is taken out again, and each regulator is sized for the most that it will carry.",
        *under("Year by year", [_years(timeline, money(result.cost))]),
    ]


def brief_stages(result: Result) -> list[Part]:
    if not (timeline := result.details.timeline):
        return []
    rows = [[str(stage.year), _outline(stage), f"{stage.capital:,.0f}"] for stage in timeline.stages]
    return [Table(["Year", "Work", "Capital"], rows, left=(0, 1)), _present_value(result, timeline)]


def _outline(stage: Stage) -> str:
    new = plan_of(item.measure for item in stage.items if item.reason not in _AGAIN)
    resets = sum(item.reason in _AGAIN for item in stage.items)
    parts = [plan_outline(new, 0)] if new.measures else []
    if resets:
        parts.append(f"{counted(resets, 'further change')} to an earlier stage's settings")
    return ", ".join([*parts, *(f"'{name}' connects" for name in stage.connections)]) or "none"


def _items(result: Result, timeline: Timeline) -> Table:
    rows = []
    for stage in timeline.stages:
        rows += [[str(stage.year), f"'{name}' connects.", "", ""] for name in stage.connections]
        rows += [
            [str(stage.year), _what(item), why_words(item, result.cost.currency), f"{item.price:,.0f}"]
            for item in stage.items[:_MOST_LISTED]
        ]
        if rest := stage.items[_MOST_LISTED:]:
            more = f"{len(rest):,} more: {plan_outline(plan_of(item.measure for item in rest), 0)}."
            rows.append([str(stage.year), more, "", f"{sum(item.price for item in rest):,.0f}"])
    rows.append(["", "In all", "", f"{timeline.capital:,.0f}"])
    return Table(["Year", "Work", "Why then", f"Price ({money(result.cost)})"], rows, (0, 1, 2), marked=len(rows) - 1)


def _what(item: StageItem) -> str:
    if item.reason == "undone":
        return f"Go back to today's settings, from: {item.measure.summary()}."
    if item.reason == "reset":
        return f"Change the settings of an earlier stage, to: {item.measure.summary()}."
    return str(item.measure.sentence())


def why_words(item: StageItem, currency: str) -> str:
    if item.reason == "pays":
        return f"It pays from this year, when it saves {item.saving:,.0f} {currency} of losses."
    if item.reason == "progress":
        return "No plan meets every limit. From this year, what it does for the customers is worth its cost."
    if item.reason in _AGAIN:
        return "This year's load or its new devices call for other settings, or those save more than the change costs."
    if item.breaks:
        return f"It is needed. {finding_sentence(item.breaks, ' without it ({})')}"
    return f"It is needed for the {f'building rule on {item.rule}' if item.rule else 'limits'}."


def _present_value(result: Result, timeline: Timeline) -> str:
    staged, at_once, terms = timeline.staged, timeline.at_once, result.study["cost"]
    at_once_fails = "" if timeline.at_once_feasible else " Built at once, it would not meet the limits in every year."
    return (
        f"At {terms['discount_rate']:.1%}, the spending has a present value of {staged.capital:,.0f} "
        f"{result.cost.currency}, against {at_once.capital:,.0f} for building the last stage at once. With upkeep and "
        f"losses, to {terms['lifetime_years']} years past the horizon, it is {staged.total:,.0f} against "
        f"{at_once.total:,.0f}.{at_once_fails}"
    )


def _years(timeline: Timeline, unit: str) -> Table:
    def state(one: YearState) -> str:
        voltages = f"{one.v_min:.3f} to {one.v_max:.3f} pu"
        voltages += f" ({BASE_VOLTS * one.v_min:.1f} to {BASE_VOLTS * one.v_max:.1f} V)"
        if one.customers_outside:
            hours = hours_figure(one.customer_hours_outside)
            return f"{counted(one.customers_outside, 'customer')} outside, for {hours} customer-hours; {voltages}"
        return f"{'meets the limits' if one.feasible else 'fails, with no customer outside'}; {voltages}"

    def row(one: YearAhead) -> list[str]:
        load = (str(one.year), f"{100 * one.load_factor:.1f} %", f"{one.peak_kw:,.0f}")
        return [*load, state(one.before), state(one.after), f"{one.capital:,.0f}" if one.capital else ""]

    header = ["Year", "Load", "Peak (kW)", "With nothing done", "With the plan", f"Spending ({unit})"]
    return Table(header, list(map(row, timeline.years)), left=(3, 4))
