"""The work order: each measure with its place, size, settings and price, and what breaks without it."""

from dataclasses import replace

import pandas as pd

from harness.model.feeder.equipment import BIDIRECTIONAL, COGENERATION, LOCKED_FORWARD, TO_NEUTRAL
from harness.model.feeder.services import ServiceProblem
from harness.model.outcome.result import Result, ReverseFlow, Without
from harness.model.plans.measure import Work
from harness.model.text import counted
from harness.report.blocks import Part, Table, under
from harness.report.map_symbols import tags
from harness.report.pages.plan_switching import sequences, without_steps
from harness.report.words import ILLUSTRATIVE, REWIRING, finding_sentence, money, when_format, work_rank
from harness.report.year_words import hours_figure, period

_COLUMNS = [
    "item",
    "kind",
    "action",
    "place",
    "size",
    "settings",
    "price",
    "currency",
    "illustrative_price",
    "without_it",
    "hours_outside_without",
    "customer_hours_outside_without",
]
_IN_REVERSE = {
    LOCKED_FORWARD: "The model has it keep regulating its load side: check that its control is set to do so.",
    COGENERATION: "It is then in cogeneration mode, and regulates its load side to its reverse settings.",
    BIDIRECTIONAL: "It then turns to regulate its source side, which generation cannot move, and so may run to its "
    "last tap. Cogeneration mode suits this flow.",
    TO_NEUTRAL: "It then goes to neutral, and regulates nothing.",
}
_MOST_OF_A_KIND = 25  # on the page; the file has every one


def work_order(result: Result) -> pd.DataFrame:
    """As work_order.csv has it."""
    details, rows = result.details, []
    network = details.network
    fixed = {measure.identity(): problem for problem in details.services if problem.in_plan for measure in problem.fix}
    for measure, tag, item in zip(result.plan.measures, tags(network, result.plan), details.work, strict=True):
        work, without = measure.work(network), item.without
        controls = set(getattr(measure, "controls", ()))
        flows = {
            f" It carries up to {flow.kw:,.0f} kW in reverse."
            for flow in details.reverse_flows
            if controls & {*flow.controls}
        }
        what = (tag, measure.kind, work.action, work.place, work.size, work.settings + "".join(flows))
        price = (round(item.price, 2), result.cost.currency, result.cost.illustrative)
        said = _without(result, without, work) if without else _not_tried(result, fixed.get(measure.identity()))
        hours = (without.hours_outside, without.customer_hours_outside) if without else (None, None)
        rows.append((*what, *price, said, *(own and round(own, 2) for own in hours)))
    table = pd.DataFrame(rows, columns=_COLUMNS)
    return table.sort_values("kind", key=lambda kinds: kinds.map(work_rank), kind="stable", ignore_index=True)


def _period(result: Result) -> str:
    """A fixed study's losses are those of its levels, whose hours are a year's."""
    check = result.details.year
    return period(check.after.run.year) if check and result.details.choices.options else "a year"


def _losses_period(result: Result) -> str:
    """Over shapes that are longer than a year, the losses are those of the mean year."""
    check = result.details.year
    return "a year" if check and check.after.run.year.years > 1 else _period(result)


def _not_tried(result: Result, problem: ServiceProblem | None) -> str:
    """`problem` is the one that the measure helps to fix, if it is in a service."""
    if problem is None:
        return f"Not tried, as the study {'was interrupted' if result.interrupted else 'ran out of time'}."
    if not problem.customers_outside:
        return f"With no fix, this service carries {100 * problem.peak_loading:.0f} % of its rating."
    return (
        f"With no fix, this service has {counted(problem.customers_outside, 'customer')} outside, for "
        f"{hours_figure(problem.customer_hours_outside)} customer-hours {_period(result)}."
    )


def _time_outside(result: Result, without: Without) -> list[str]:
    """The customer-hours and then the hours outside without a measure, where they differ from the plan's."""
    planned, said = result.details.diagnoses[1].totals, []
    if planned is None:
        return []
    for label, figure, with_it in (
        ("Customer-hours", without.customer_hours_outside, planned.customer_hours_outside or 0.0),
        ("Hours", without.hours_outside, planned.hours_outside),
    ):
        if figure is not None and hours_figure(figure) != hours_figure(with_it):
            said.append(
                f"{label} outside the limits are {hours_figure(figure)} {_period(result)}, against "
                f"{hours_figure(with_it)} with it."
            )
    return said


def _without(result: Result, without: Without, work: Work) -> str:
    if without.breaks and work.replaces == (without.breaks.where,):
        without = replace(without, breaks=replace(without.breaks, where="it"))
    said = _time_outside(result, without)
    if without.breaks:
        said.append(finding_sentence(without.breaks, when_format(result)))
    elif not said:
        said.append("No limit is missed for want of it.")
    if without.deviation is not None and result.details.objective.name == "deviation":
        said.append(
            f"The deviation is {without.deviation:.4g}, against {result.details.choices.chosen.deviation:.4g} with it."
        )
    elif not without.breaks and without.more_losses_kwh is not None:
        said.append(_more_losses(result, without.more_losses_kwh, without.more_peak_losses_kw))
    return " ".join(said)


def _more_losses(result: Result, more_kwh: float, more_peak_kw: float) -> str:
    terms, currency = result.study["cost"], result.cost.currency
    change = f"{'rise' if more_kwh >= 0 else 'fall'} by {abs(more_kwh):,.0f} kWh {_losses_period(result)}"
    said = f"Losses {change}, worth {abs(more_kwh) * terms['energy_per_kwh']:,.0f} {currency}."
    if not terms["demand_per_kw"]:
        return said
    change = f"{'rise' if more_peak_kw >= 0 else 'fall'} by {abs(more_peak_kw):,.1f} kW"
    return (
        f"{said} At the peak they {change}, worth {abs(more_peak_kw) * terms['demand_per_kw']:,.0f} {currency} a year."
    )


def work(result: Result) -> list[Part]:
    table = work_order(result)
    if table.empty:
        return ["Nothing is to be built or changed.", *map(_reverse_flow, result.details.reverse_flows)]
    if steps := sequences(result):
        table.loc[table["kind"] == "switches", "settings"] = table["settings"].map(without_steps)
    listed = table.groupby("kind").cumcount() < _MOST_OF_A_KIND
    rows = [
        [
            row.item,
            f"{row.action}\n{row.place}",
            "\n".join(filter(None, (row.size, row.settings))),
            f"{row.price:,.0f}",
            row.without_it,
        ]
        for row in table[listed].itertuples()
    ]
    if not listed.all():
        rows.append(
            ["", f"{(~listed).sum():,} more, in work_order.csv", "", f"{table['price'][~listed].sum():,.0f}", ""]
        )
    rows.append(["", "In all", "", f"{result.cost.capital:,.0f}", ""])
    header = ["Item", "What and where", "Size and settings", f"Price ({money(result.cost)})", "Without it"]
    note = (
        "Each measure that was tried was left out alone, with the rest as planned, on the "
        f"{result.details.verified_by} engine. work_order.csv has this table, and changes.dss has the same measures as "
        "OpenDSS commands."
    )
    rewiring = table["kind"].isin(REWIRING)
    if rewiring.any() and not rewiring.all():
        note += " Do any switching and phase moves first, since the other items are sized and set for the new flows."
    if len(table) > 1 and not rewiring.all():
        note += " The settings assume the whole plan, so put any new equipment in service before you change them."
    return [
        Table(header, rows, left=(0, 1, 2, 4), marked=len(rows) - 1),
        note,
        *under("The switching sequence", steps),
        *map(_reverse_flow, result.details.reverse_flows),
        *under("What it costs and saves", _cost(result)),
    ]


def _reverse_flow(flow: ReverseFlow) -> str:
    return (
        f"The regulator at bus {flow.bus} ({', '.join(flow.controls)}) carries up to {flow.kw:,.0f} kW in reverse. "
        f"{_IN_REVERSE[flow.mode]}"
    )


def _cost(result: Result) -> list[Part]:
    cost, settings = result.cost, result.study["cost"]
    curtailment = (
        ("PV curtailed before, a year", cost.annual_curtailment_before),
        ("PV curtailed after, a year", cost.annual_curtailment_after),
    )
    amounts = (
        ("Capital", cost.capital),
        ("Equipment and upkeep, a year", cost.annual_equipment),
        ("Losses before, a year", cost.annual_losses_before),
        *([("Of that, their demand at the peak", cost.annual_demand_before)] if settings["demand_per_kw"] else ()),
        ("Losses after, a year", cost.annual_losses_after),
        *([("Of that, their demand at the peak", cost.annual_demand_after)] if settings["demand_per_kw"] else ()),
        *(curtailment if cost.annual_curtailment_before or cost.annual_curtailment_after else ()),
        ("Annual cost with the plan", cost.annual_cost),
        (
            f"Net present value ({settings['lifetime_years']} years at {settings['discount_rate']:.1%})",
            cost.net_present_value,
        ),
    )
    payback = f"{cost.payback_years:,.1f} years" if cost.payback_years is not None else "never"
    rows = [*([label, f"{amount:,.0f}"] for label, amount in amounts), ["Payback from losses alone", payback]]
    table = Table(["", money(cost)], rows)
    return [table, ILLUSTRATIVE] if cost.illustrative else [table]
