"""The options of a study, side by side, with doing nothing among them."""

from collections.abc import Callable
from functools import partial

import numpy as np

from harness.model.outcome.result import Alternative, Result, Yours, option_folder
from harness.model.time.year_run import Totals
from harness.report.blocks import Bullets, Part, Plot, Table
from harness.report.pages.plan_yours import outline
from harness.report.plots import plan as charts
from harness.report.trade_words import option_words
from harness.report.words import REWIRING, money, number, plan_outline, plan_sentences
from harness.report.year_words import excess_figure, hours_figure, hours_text

_OTHER_LIMITS = {"overload": "no: overloads", "power_factor": "no: power factor", "unbalance": "no: unbalance"}
_SETTINGS_ONLY = "settings only"  # the name of an option
_AVERAGE, _LOSSES = "Average (pu)", "Losses (MWh)"
_FRONT_ON_SCREEN = 7
_MOST_NAMED = 5  # measures in one cell; more are only counted


def options(result: Result) -> list[Part]:
    choices = result.details.choices
    if choices.options:
        folder = option_folder(choices.options[-1].name)
        note = (
            f"{_units(result)} The cost a year is the equipment's and the losses'. Each option has its own plan.dss, "
            f"as in {folder}/."
        )
        if choices.runners_up:
            note += " The runners-up are the next best plans, in runners_up/."
        return [_planning_table(result, brief=False), note, *worthwhile(result)]
    note = f"Money is in {money(result.cost)}. OpenDSS has solved each."
    if choices.front or choices.runners_up:
        note += f" Each has its own plan.dss, under {'pareto' if choices.front else 'runners_up'}/."
    if len(result.details.levels) > 1:
        note += " Deviation and losses are averages over the levels, weighted by hours."
    parts: list[Part] = [_fixed_table(result, brief=False), note, *worthwhile(result)]
    if choices.front:
        parts.append(Plot("pareto", "The Pareto front. The plan is its knee.", partial(charts.pareto, result)))
    return parts


def brief_options(result: Result) -> list[Part]:
    table = (_planning_table if result.details.choices.options else _fixed_table)(result, brief=True)
    return [table, _units(result)]


def _units(result: Result) -> str:
    text, check = f"Money is in {money(result.cost)}.", result.details.year
    if check and result.details.choices.options:
        text += (
            f" Totals are over {hours_text(check.after.run.year.hours.sum())}; pu say how far a customer is outside."
        )
    unbought = [option.plan for option in result.details.choices.options if option.name == _SETTINGS_ONLY]
    if any(measure.kind in REWIRING for plan in unbought for measure in plan.measures):
        text += f" '{_SETTINGS_ONLY.capitalize()}' means that nothing is bought, so it may move phases and open points."
    return text


def _planning_table(result: Result, brief: bool) -> Table:
    choices = result.details.choices
    same: dict[bytes, list[Alternative]] = {}
    for option in choices.options:
        same.setdefault(option.plan_dss, []).append(option)
    # An empty plan mitigates nothing, so it goes by its first name alone.
    named = {
        ", ".join(option_words(option.name) for option in (alike if alike[0].plan.measures else alike[:1])): alike[0]
        for alike in same.values()
    }
    chosen = list(same).index(choices.chosen.plan_dss)
    if not brief:
        named |= {f"runner-up {k}": other for k, other in enumerate(choices.runners_up, 1)}
    base_case_counts = result.details.diagnoses[0].snapshots_judged
    columns, yours = _year_columns(brief), result.details.yours
    rows = [
        [
            name + (" (the plan)" if k == chosen else ""),
            *(
                _cells_of_yours(yours, brief, base_case_counts)
                if yours and option is yours.option
                else (_measures(option, brief), _holds(option, base_case_counts))
            ),
            *(figure(option.year) if option.year else "" for figure in columns.values()),
            f"{option.cost.capital:,.0f}",
            f"{option.cost.annual_cost:,.0f}",
        ]
        for k, (name, option) in enumerate(named.items())
    ]
    header = ["Option", "Measures", "Limits met", *columns, "Capital", "Cost a year"]
    if brief:  # narrow headings leave the room to the names
        header = ["\n".join(heading.replace("-", "- ").rsplit(" ", 1)) for heading in header]
    return Table(header, rows, left=(0, 1, 2), marked=chosen)


def _year_columns(brief: bool) -> dict[str, Callable[[Totals], str]]:
    """By their headings. A screen has no room for the average, nor for the losses."""
    columns: dict[str, Callable[[Totals], str]] = {
        "Customers outside": lambda year: number(year.customers_outside, ","),
        "Customer-hours": lambda year: hours_figure(year.customer_hours_outside or 0.0),
        _AVERAGE: lambda year: excess_figure(year.customer_mean_excess_pu),
        "Worst (pu)": lambda year: excess_figure(year.customer_worst_excess_pu),
        "Hours outside": lambda year: hours_figure(year.hours_outside),
        _LOSSES: lambda year: f"{year.losses_kwh / 1e3:,.1f}",
    }
    return {heading: own for heading, own in columns.items() if not brief or heading not in (_AVERAGE, _LOSSES)}


def _measures(option: Alternative, brief: bool) -> str:
    named = plan_outline(option.plan, _MOST_NAMED)
    return plan_outline(option.plan, 0) if brief or len(named.splitlines()) > _MOST_NAMED else named


def _cells_of_yours(yours: Yours, brief: bool, base_case_counts: bool) -> tuple[str, str]:
    """Return its measures, and whether it meets the limits."""
    holds = "no: cuts off load" if yours.cut_off else _holds(yours.option, base_case_counts)
    if yours.option.feasible and any(item.changes_the_question for item in yours.unpriced):
        holds = "yes, of an altered model"
    elif yours.option.feasible and yours.broken_rules:
        holds = "yes, but breaks a rule"
    return outline(yours, 0 if brief else _MOST_NAMED), holds


def _holds(option: Alternative, base_case_counts: bool) -> str:
    if option.feasible:
        return "yes"
    if option.only_services_fail:
        return "only on the primary"
    if not option.year or option.year.hours_outside or option.year.hours_unsolved:
        return "no"
    if option.after.violations and base_case_counts:
        return "not in the base case"
    return _OTHER_LIMITS.get(option.worst.limit if option.worst else "", "not with the margin")


def means_today(result: Result) -> tuple[float, float]:
    """Return the deviation and the losses with no plan, over a fixed study's levels and weighted by their hours."""
    levels = result.details.levels
    hours = [row.level.hours for row in levels]
    deviation, losses_kw = (
        float(np.average([getattr(row.before, name) for row in levels], weights=hours))
        for name in ("deviation", "losses_kw")
    )
    return deviation, losses_kw


def _fixed_table(result: Result, brief: bool) -> Table:
    choices, (deviation, losses_kw) = result.details.choices, means_today(result)
    nothing = [
        "do nothing",
        "none",
        "no" if result.details.findings_before else "yes",
        f"{deviation:.5g}",
        f"{losses_kw:,.2f}",
        "0",
        f"{result.cost.annual_losses_before:,.0f}",
    ]
    named = {"the plan": choices.chosen}
    if not brief:
        named |= {f"runner-up {k}": other for k, other in enumerate(choices.runners_up, 1)}
    if choices.front:
        count = min(len(choices.front), _FRONT_ON_SCREEN) if brief else len(choices.front)
        shown = sorted({choices.knee, *np.linspace(0, len(choices.front) - 1, count).round().astype(int).tolist()})
        named = {"the plan" if k == choices.knee else f"point {k + 1}": choices.front[k] for k in shown}
    rows = [
        [
            name,
            _measures(other, brief),
            "yes" if other.feasible else "no",
            f"{other.deviation:.5g}",
            f"{other.losses_kw:,.2f}",
            f"{other.cost.capital:,.0f}",
            f"{other.cost.annual_cost:,.0f}",
        ]
        for name, other in named.items()
    ]
    header = ["Option", "Measures", "Within limits", "Deviation (pu²)", "Losses (kW)", "Capital", "Cost a year"]
    return Table(header, [nothing, *rows], left=(0, 1, 2), marked=1 + list(named).index("the plan"))


def worthwhile(result: Result) -> list[Part]:
    """For a feeder that needs nothing."""
    details = result.details
    at_prices = " at illustrative prices" if result.cost.illustrative else ""
    if not (other := details.choices.worthwhile):
        return (
            [f"No loss reduction was found that would pay for itself{at_prices}."]
            if details.choices.already_met
            else []
        )
    hours = sum(row.level.hours for row in details.levels)
    before_kw = sum(row.before.losses_kw * row.level.hours for row in details.levels) / hours
    if details.choices.options and details.year:
        before_kw = details.year.before.run.totals().losses_kwh / hours
    return [
        f"This would still pay for itself in {other.cost.payback_years or 0:.1f} years{at_prices}, by cutting "
        f"losses from {before_kw:,.1f} to {other.losses_kw:,.1f} kW (worthwhile/plan.dss):",
        Bullets(plan_sentences(other.plan)),
    ]
