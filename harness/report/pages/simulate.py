"""The report of `simulate`."""

from functools import partial

import pandas as pd

from harness.model.outcome.overloads import Overloads
from harness.model.outcome.simulation import Simulation, simulation_fields
from harness.report.blocks import Document, Part, Plot, Section, Table, frame_table, warning_parts
from harness.report.check_words import whose_figures
from harness.report.overload_words import overload_sentence
from harness.report.pages.metered import metered_section
from harness.report.plots import year as charts
from harness.report.service_words import no_customer_words
from harness.report.trade_words import voltage_words
from harness.report.year_words import outside_sentences, total_rows, unshaped_words, unsolved_words

_STEPS = [
    ("when", "When", ""),
    ("v_min", "Lowest", ""),
    ("lowest_bus", "at bus", ""),
    ("v_max", "Highest", ""),
    ("highest_bus", "at bus", ""),
    ("buses_outside", "Buses outside", ",d"),
]
_BUSES = [
    ("bus", "Bus", ""),
    ("v_min", "Lowest", ""),
    ("v_max", "Highest", ""),
    ("bus_hours_outside", "Hours outside", ",.5g"),
]
_DEVICES = [
    ("device", "Device", ""),
    ("moves", "Operations", ",d"),
    ("most_in_a_day", "Most in a day", ",d"),
    ("lowest", "Lowest position", ".5g"),
    ("highest", "Highest position", ".5g"),
]


def document(outcome: Simulation) -> Document:
    totals, fields, confirmed = outcome.totals, simulation_fields(outcome), outcome.details.confirmed
    summary: list[Part] = [f"The year is {outcome.year}.", Table(["", "Value"], total_rows(totals))]
    if totals.peak_loading:
        summary.append(_most_loaded(outcome.details.overloads))
    runs = {"": confirmed.run}
    plots = [
        Plot("envelope", charts.ENVELOPE, partial(charts.envelope, runs, outcome.details.limits)),
        Plot("year_map", charts.YEAR_MAP, partial(charts.year_map, runs)),
    ]
    sections = [
        Section("", warning_parts(outcome.warnings, outcome.details.network.checks), brief=False),
        Section("", [*summary, whose_figures(confirmed)]),
        Section("The worst hours", _table(fields["worst_steps"], _STEPS)),
        Section("The worst buses", _table(fields["worst_buses"], _BUSES)),
        Section("Tap changers and capacitor banks", _table(fields["devices"], _DEVICES)),
        Section("Through the year", plots, brief=False),
        metered_section(outcome.details.network.allocation),
    ]
    good = not (totals.hours_outside or totals.hours_unsolved)
    title = f"The year of {outcome.details.network.name}"
    return Document(title, _verdict(outcome), good, [section for section in sections if section.parts])


def _verdict(outcome: Simulation) -> str:
    totals, run = outcome.totals, outcome.details.confirmed.run
    within = f"Within the voltage limits in every hour{' that could be solved' if totals.hours_unsolved else ''}."
    sentences = [
        outside_sentences(totals, run.year) if totals.hours_outside else within,
        unsolved_words(totals) if totals.hours_unsolved else "",
        no_customer_words(outcome.details.network, run.extremes.bus_hours > 0),
        overload_sentence(outcome.details.overloads),
        unshaped_words(run.year.demand),
    ]
    return " ".join(filter(None, sentences))


def _most_loaded(found: Overloads) -> str:
    """Of those with a stated rating, if any has one."""
    branches = found.network.branches
    k = max(range(len(branches)), key=lambda k: (branches[k].rated and branches[k].stated_rating, found.loading[k]))
    rating = "its normal rating" if branches[k].stated_rating else "a rating that is only OpenDSS's default"
    return f"The most loaded element is {branches[k].full_name}, at up to {100 * found.loading[k]:.0f} % of {rating}."


def _table(rows: list[dict[str, object]], columns: list[tuple[str, str, str]]) -> list[Part]:
    table = pd.DataFrame(rows)
    for name in {"v_min", "v_max"} & set(table):
        table[name] = table[name].map(voltage_words, na_action="ignore")
    return [frame_table(table, columns)] if rows else []
