"""The diagnosis that the pages of `solve` and `optimize` share: the headline, and what is wrong today."""

from collections.abc import Mapping, Sequence
from functools import partial

from harness.model.outcome.diagnosis import Diagnosis
from harness.model.outcome.overloads import Overloads
from harness.model.outcome.result import Result
from harness.model.outcome.service_summary import service_counts
from harness.model.plans.plan import Plan
from harness.model.text import counted
from harness.model.time.year_run import Totals
from harness.report import equipment_words as equipment
from harness.report.blocks import Bullets, Map, Part, Table, under
from harness.report.diagnosis_words import (
    base_case_words,
    extreme_words,
    limits_words,
    outside_words,
    snapshot_name,
    when_outside,
)
from harness.report.maps.content import map_content
from harness.report.maps.phases import phases_of
from harness.report.overload_words import overload_sentence
from harness.report.plots import feeder_map
from harness.report.trade_words import time_words, voltage_words
from harness.report.year_words import excess_figure, hours_figure, period_and_basis, unshaped_words

_AREAS, _GENERATORS, _DEVICES = 6, 6, 40  # the most that are listed; the map has every one


def sides_of(result: Result) -> dict[str, Diagnosis]:
    return dict(zip(("Before", "After"), result.details.diagnoses, strict=True))


def headline_rows(sides: Sequence[Diagnosis], phases_after: Sequence[str] = ()) -> list[list[str]]:
    """`phases_after` are the true phases on the second of `sides`, where its plan moves a lateral."""
    phases = [phases_of(found.network, phases_after if k else ()).of_point for k, found in enumerate(sides)]
    rows = [*_customer_rows(sides), *_primary_and_service_rows(sides)]
    rows.append(["Buses outside at some time", *(f"{found.buses_outside.sum():,}" for found in sides)])
    for label, low in (("Lowest voltage", True), ("Highest voltage", False)):
        extremes = [found.extreme(low) for found in sides]
        cells = [
            f"{extreme_words(found, one, names[one.point])}\nbus '{one.bus}'; {time_words(one.when)}"
            for found, one, names in zip(sides, extremes, phases, strict=True)
        ]
        rows.append([label, *cells])
    if any(found.overloads.counted for found in sides):
        rows.append(["Lines and transformers over a stated rating", *(_overload_cell(f.overloads) for f in sides)])
    return rows


def _overload_cell(found: Overloads) -> str:
    over = found.counted
    return f"{len(over):,}, at up to {100 * found.loading[over[0]]:.0f} %" if over else "0"


def _customer_rows(sides: Sequence[Diagnosis]) -> list[list[str]]:
    """Customers and customer-hours outside, and then the hours."""
    label, affected = f"Customers outside the limits, of {sides[0].customers:,}", [f.customers_affected for f in sides]
    totals = [found.totals for found in sides if found.totals]
    if not sides[0].year:
        return [[label, *(f"{count:,}" for count in affected)]]
    span = period_and_basis(sides[0].year.run.year)
    rows = [
        [label, *(f"{own.customers_outside:,}" for own in totals)],
        [f"Customer-hours outside {span}", *(hours_figure(own.customer_hours_outside or 0.0) for own in totals)],
    ]
    if any(own.customers_outside for own in totals):
        rows.append(["How far outside a customer is", *map(_how_far, totals)])
    if affected != [own.customers_outside for own in totals]:
        rows.append(["Customers outside, counting the base case or load levels", *(f"{count:,}" for count in affected)])
    rows.append([f"Hours outside the limits {span}", *(hours_figure(own.hours_outside) for own in totals)])
    if any(own.hours_unsolved for own in totals):
        rows.append(["Hours with controls hunting, or no solution", *(hours_figure(t.hours_unsolved) for t in totals)])
    return rows


def _how_far(totals: Totals) -> str:
    mean, worst = excess_figure(totals.customer_mean_excess_pu), excess_figure(totals.customer_worst_excess_pu)
    return f"{mean} pu on average, {worst} pu at worst" if totals.customers_outside else ""


def _primary_and_service_rows(sides: Sequence[Diagnosis]) -> list[list[str]]:
    if not sides[0].all_services.each:
        return []

    def cell(transformers: int, customers: int) -> str:
        return f"{transformers:,}, with {counted(customers, 'customer')} outside" if transformers else "0"

    counts = [service_counts(found) for found in sides]
    buses = [own.primary_buses_outside for own in counts]
    rows = [["The primary itself", *(f"outside at {counted(n, 'bus')}" if n else "within its limits" for n in buses)]]
    if any(found.services for found in sides):
        rows += [
            [
                "Service transformers outside by their own drop",
                *(cell(c.own_drop, c.own_drop_customers) for c in counts),
            ],
            [
                "Service transformers outside because of the primary",
                *(cell(c.from_primary, c.from_primary_customers) for c in counts),
            ],
        ]
    return rows


def assumptions(found: Diagnosis) -> list[str]:
    year = f"The year is {found.year.run.year.description}." if found.year else "The year was not run."
    return [
        year,
        *filter(None, [base_case_words(found), unshaped_words(found.demand)]),
        limits_words(found),
        _loading_words(found),
        "Each load counts as one customer, unless the model gives it a number (numcust).",
        "This is steady state: protection, harmonics and switching transients are not checked.",
    ]


def _loading_words(found: Diagnosis) -> str:
    loads = ["in the year"] if found.year else []
    if found.snapshots_judged:
        loads.append("at the levels studied" if len(found.snapshots) > 1 else "in the base case")
    return (
        f"An element's loading is its peak {' and '.join(loads)}, over its normal rating. It counts as overloaded "
        f"above {100 * found.most_loading:.3g} % of a rating that the model states."
    )


def what_is_wrong(
    sides: Mapping[str, Diagnosis], plan: Plan, besides: Sequence[str] = (), phases_after: Sequence[str] = ()
) -> list[Part]:
    """Of the first of `sides`; the map shows them all. `besides` are faults that its voltages do not show."""
    found = next(iter(sides.values()))
    said = when_outside(found.year.run) if found.year else []
    if found.year and not said:
        said.append("No hour of the year is outside the voltage limits.")
    if found.snapshots_judged:
        said += [
            f"{snapshot_name(found, moment)}: {outside_words(found, found.at(moment))}." for moment in found.snapshots
        ]
    said += filter(None, [overload_sentence(found.overloads)])
    caption = "Each bus at its worst, on any phase and at any time that is judged."
    shown = (sides, plan, phases_after)
    return [
        Bullets([*said, *besides]),
        *_areas(found),
        Map("map", caption, partial(feeder_map.draw, *shown), partial(map_content, *shown)),
        *under("Existing equipment", _equipment(found)),
    ]


def _areas(found: Diagnosis) -> list[Part]:
    areas, buses = found.areas(), found.network.buses
    phases = phases_of(found.network).of_point
    rows = [
        [
            f"{'at and downstream of ' if area.buses > 1 else ''}bus '{buses[area.first_bus].name}'",
            "too low" if area.under else "too high",
            f"{area.buses:,}",
            f"{area.customers:,}",
            f"{voltage_words(area.worst_pu)} on {phases[area.worst_point]} at bus '{buses[area.worst_bus].name}'",
            *([hours_figure(area.hours) if area.hours else "not in the year"] if found.year else []),
        ]
        for area in areas[:_AREAS]
    ]
    header = [
        "Where",
        "Voltage",
        "Buses",
        "Customers",
        "At its worst",
        *(["Hours outside, at the most"] if found.year else []),
    ]
    parts: list[Part] = [Table(header, rows, left=(0, 1, 4))] if rows else []
    if rest := areas[_AREAS:]:
        customers = counted(sum(area.customers for area in rest), "customer")
        parts.append(f"The map shows {counted(len(rest), 'further place')}, with {customers}.")
    return parts


def _equipment(found: Diagnosis) -> list[Part]:
    network, run = found.network, found.year.run if found.year else None
    own, buses = network.equipment, network.buses
    rows = [
        [c.name, buses[c.bus].name, equipment.regulator_setting(c), equipment.regulator_doing(network, c, run)]
        for c in own.regulators[:_DEVICES]
    ]
    rows += [
        [
            f"capacitor.{bank.name}",
            buses[network.branches[bank.branch].buses[0]].name,
            f"{bank.kvar:,g} kvar, {bank.setting_in_words()}",
            equipment.bank_doing(bank, run),
        ]
        for bank in own.banks[:_DEVICES]
    ]
    units = sorted(own.generation, key=lambda unit: -unit.kva)
    rows += [
        [
            u.name,
            buses[u.bus].name,
            f"{u.kva:,.6g} kVA, {equipment.generation_setting(u)}",
            equipment.generation_doing(u.kw, u.kvar),
        ]
        for u in units[:_GENERATORS]
    ]
    if rest := units[_GENERATORS:]:
        doing = equipment.generation_doing(sum(unit.kw for unit in rest), sum(unit.kvar for unit in rest))
        rows.append(
            [counted(len(rest), "smaller unit"), "", f"{sum(unit.kva for unit in rest):,.6g} kVA in all", doing]
        )
    if not rows:
        return ["It has no automatic regulator, no capacitor bank and no generation."]
    table = Table(["Device", "At bus", "Size and settings", "What it does"], rows, left=(0, 1, 2, 3))
    unlisted = len(own.regulators[_DEVICES:]) + len(own.banks[_DEVICES:])
    return [table, f"The map shows {counted(unlisted, 'further device')}."] if unlisted else [table]
