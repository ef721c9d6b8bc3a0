"""The work order of a result, as work_order.csv and the page have it, with what the plan costs and saves."""

import pandas as pd

from harness.model.feeder.equipment import BIDIRECTIONAL, COGENERATION, LOCKED_FORWARD, TO_NEUTRAL
from harness.model.outcome.ahead import Stage
from harness.model.outcome.result import Result, ReverseFlow, WorkItem
from harness.model.plans.plan import plan_of
from harness.report.blocks import Part, Table, under
from harness.report.map_symbols import tags
from harness.report.pages.plan_cards import job_cards, job_list, service_cards
from harness.report.pages.plan_stages import why_words
from harness.report.pages.plan_switching import sequences, without_steps
from harness.report.without_words import not_tried_words, without_words
from harness.report.words import ILLUSTRATIVE, REWIRING, money
from harness.report.work_rows import CREW_COLUMNS, WHAT_COLUMNS, work_rows

_WORTH_COLUMNS = ("without_it", "hours_outside_without", "customer_hours_outside_without")
# Scripts may read the first twelve by their places, so a new column goes at the end.
_COLUMNS = [*WHAT_COLUMNS, "currency", "illustrative_price", *_WORTH_COLUMNS, *CREW_COLUMNS]
_AGAIN = {"reset": "Change the settings that an earlier stage gave it", "undone": "Go back to today's settings"}
_UNDONE = "Undo this change of an earlier stage: "
_IN_REVERSE = {
    LOCKED_FORWARD: "The model has it keep regulating its load side: check that its control is set to do so.",
    COGENERATION: "It is then in cogeneration mode, and regulates its load side to its reverse settings.",
    BIDIRECTIONAL: "It then turns to regulate its source side, which generation cannot move, and so may run to its "
    "last tap. Cogeneration mode suits this flow.",
    TO_NEUTRAL: "It then goes to neutral, and regulates nothing.",
}


def work_order(result: Result) -> pd.DataFrame:
    """Return the table that work_order.csv has, in the order of work."""
    details, network = result.details, result.details.network
    if details.timeline:
        tables = [stage_work_order(result, stage) for stage in details.timeline.stages]
        table = pd.concat([own for own in tables if len(own)] or tables, ignore_index=True)
        return table.assign(order=range(1, len(table) + 1))
    fixed = {measure.identity(): problem for problem in details.services if problem.in_plan for measure in problem.fix}
    worth, flows = [], []
    for measure, item in zip(result.plan.measures, details.work, strict=True):
        if without := item.without:
            hours = (own and round(own, 2) for own in (without.hours_outside, without.customer_hours_outside))
            worth.append((without_words(result, without, measure.work(network)), *hours))
        else:
            worth.append((not_tried_words(result, fixed.get(measure.identity())), None, None))
        controls = set(getattr(measure, "controls", ()))
        reverse_kw = {flow.kw for flow in details.reverse_flows if controls & {*flow.controls}}
        flows.append("".join(f" It carries up to {kw:,.0f} kW in reverse." for kw in sorted(reverse_kw)))
    table = work_rows(network, result.plan, details.work, crs=details.diagnoses[0].crs)
    table = table.join(pd.DataFrame(worth, columns=list(_WORTH_COLUMNS)))
    table = table.assign(
        settings=[settings + flows[k] for k, settings in zip(table.index, table["settings"], strict=True)],
        currency=result.cost.currency,
        illustrative_price=result.cost.illustrative,
    )
    return table[_COLUMNS].reset_index(drop=True)


def stage_work_order(result: Result, stage: Stage) -> pd.DataFrame:
    """Return the work of one stage alone, with a further column for its year. Its items are named as on the map."""
    network, plan = result.details.network, plan_of(item.measure for item in stage.items)
    items = [next(item for item in stage.items if item.measure is measure) for measure in plan.measures]
    prices = [WorkItem(item.price, None) for item in items]
    table = work_rows(network, plan, prices, stage.plan, result.details.diagnoses[0].crs)
    places = ((measure.kind, measure.work(network).place) for measure in result.plan.measures)
    on_map = dict(zip(places, tags(network, result.plan), strict=True))
    table = table.assign(
        item=[on_map.get(place, "") for place in zip(table["kind"], table["place"], strict=True)],
        action=[_AGAIN.get(items[k].reason, action) for k, action in table["action"].items()],
        settings=[_UNDONE * (items[k].reason == "undone") + settings for k, settings in table["settings"].items()],
        without_it=[why_words(items[k], result.cost.currency) for k in table.index],
        currency=result.cost.currency,
        illustrative_price=result.cost.illustrative,
    )
    return table.reindex(columns=_COLUMNS).assign(year=stage.year).reset_index(drop=True)


def work(result: Result) -> list[Part]:
    table, unit = work_order(result), money(result.cost)
    if table.empty:
        return ["Nothing is to be built or changed.", *map(_reverse_flow, result.details.reverse_flows)]
    if steps := sequences(result):
        table.loc[table["kind"] == "switches", "settings"] = table["settings"].map(without_steps)
    if result.details.timeline:
        jobs = [part for year, own in table.groupby("year") for part in under(f"Year {year}", _jobs(own, unit))]
    else:
        jobs = _jobs(table, unit)
    return [
        *jobs,
        *under("The switching sequence", steps),
        "Phases A, B and C are the model's nodes 1, 2 and 3, once any phase move is made; in a single-phase service "
        "they are those of the primary that feeds it. Coordinates are the model's own, and distances are "
        "along the lines. No outage counts on supply through a tie or from a generator.",
        "Each measure that was tried was left out alone, with the rest as planned, on the "
        f"{result.details.verified_by} engine. work_order.csv has every item, and changes.dss has the same measures as "
        "OpenDSS commands.",
        *map(_reverse_flow, result.details.reverse_flows),
        *under("What it costs and saves" + ", if built at once" * bool(result.details.timeline), _cost(result)),
    ]


def _jobs(table: pd.DataFrame, unit: str) -> list[Part]:
    return [
        job_list(table, table["price"].sum(), unit),
        *_order_of_work(table),
        *job_cards(table, unit),
        *under("The fixes to services", service_cards(table, unit)),
    ]


def _order_of_work(table: pd.DataFrame) -> list[Part]:
    """Give the reasons for the order that apply to this plan."""
    if len(table) == 1:
        return []
    rewiring, in_service = table["kind"].isin(REWIRING), table["service"] != ""
    said = ["Work in the order given."]
    if rewiring.any() and not rewiring.all():
        said.append(
            "Do any switching and phase moves first, since the other items are sized and set for the new flows."
        )
    if (~rewiring & ~in_service).sum() > 1:
        said.append(
            "On the primary, equipment goes in before any tap or setting is changed, since the settings assume the "
            "whole plan. Each is done from the source outwards."
        )
    if in_service.any() and not in_service.all():
        said.append("The services come last, since their fixes assume the primary's new voltage.")
    if table["service"][in_service].duplicated().any():
        said.append("The items of one service follow each other, and can share one outage.")
    return [" ".join([*said, "Only the finished plan has been checked, and not the states on the way to it."])]


def _reverse_flow(flow: ReverseFlow) -> str:
    return (
        f"The regulator at bus '{flow.bus}' ({', '.join(flow.controls)}) carries up to {flow.kw:,.0f} kW in reverse. "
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
