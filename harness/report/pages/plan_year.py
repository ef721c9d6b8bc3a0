"""The parts of a plan's report that are about the year: the options, and the year before and after."""

from functools import partial

from harness.model.engine import Sequencing
from harness.model.plan import plan_summary
from harness.model.result import Alternative, Result, option_folder
from harness.report.blocks import Part, Plot, Table
from harness.report.plots import year as charts
from harness.report.words import money
from harness.report.year_words import hours_figure, total_rows, whose_figures


def options(result: Result) -> list[Part]:
    choices = result.details.choices
    if not choices.options:
        return []
    same: dict[bytes, list[Alternative]] = {}
    for option in choices.options:
        same.setdefault(option.plan_dss, []).append(option)
    rows = [
        [
            ", ".join(option.name for option in alike) + (" (the plan)" if plan == choices.chosen.plan_dss else ""),
            plan_summary(alike[0].plan),
            _holds(alike[0]),
            hours_figure(alike[0].year.hours_outside) if alike[0].year else "",
            f"{alike[0].cost.capital:,.0f}",
            f"{alike[0].cost.annual_cost:,.0f}",
        ]
        for plan, alike in same.items()
    ]
    header = ["Option", "Measures", "Holds", "Hours outside", "Capital", "Cost a year"]
    folder = option_folder(choices.options[-1].name)
    note = f"Money is in {money(result.cost)}; the cost a year includes losses. Each has a plan.dss, as in {folder}/."
    return [Table(header, rows, left=(0, 1, 2)), note]


def _holds(option: Alternative) -> str:
    if option.feasible or not option.year or option.year.hours_outside or option.year.hours_unsolved:
        return "yes" if option.feasible else "no"
    return "not in the snapshot" if option.after.violations else "not with the margin"


def through_the_year(result: Result) -> list[Part]:
    check = result.details.year
    if check is None or result.details.operations and check.after.run.year.source == "profile":
        return []
    runs = {"Before": check.before.run, "After": check.after.run}
    parts: list[Part] = [
        f"The year is {check.after.run.year.description}.",
        Table(["", *runs], total_rows(*(run.totals() for run in runs.values()))),
        whose_figures(check.after),
    ]
    if check.margin is None:
        return parts
    parts.append(
        f"A plan holds only if it also does so in the snapshot, with {100 * check.margin:.3g} % more load, and with "
        "every control at either edge of its dead band."
    )
    if check.sequencing:
        parts.append(_order(check.sequencing))
    return [
        *parts,
        Plot("envelope", charts.ENVELOPE, partial(charts.envelope, runs, result.buses)),
        Plot("year_map", charts.YEAR_MAP, partial(charts.year_map, runs)),
    ]


def _order(sequencing: Sequencing) -> str:
    rest = "never all rest" if sequencing.rest_s is None else f"rest within {sequencing.rest_s:g} s"
    overshoot = "no overshoot of the limits"
    if sequencing.overshoot_s:
        overshoot = f"an overshoot of {sequencing.overshoot_pu:.3f} pu for {sequencing.overshoot_s:g} s"
    return (
        "Banks act from the far end inwards, and then new regulators from the source outwards. In OpenDSS's time "
        f"mode, after a jump of the load across its range, the controls {rest}, with {overshoot}."
    )
