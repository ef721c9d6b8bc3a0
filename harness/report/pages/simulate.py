"""The report of `simulate`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from harness.model.outcome.overloads import Overloads
from harness.model.outcome.simulation import Simulation, simulation_fields
from harness.model.time.year_run import YearRun
from harness.report.blocks import Document, Part, Plot, Section, Table, warning_parts
from harness.report.check_words import whose_figures
from harness.report.equipment_words import position_words
from harness.report.maps.phases import phases_of
from harness.report.overload_words import overload_sentence
from harness.report.pages.metered import metered_section
from harness.report.plots import year as charts
from harness.report.service_words import no_customer_words
from harness.report.trade_words import voltage_words
from harness.report.words import feeder_name, number
from harness.report.year_words import outside_sentences, total_rows, unshaped_words, unsolved_words


def document(outcome: Simulation) -> Document:
    totals, fields, confirmed = outcome.totals, simulation_fields(outcome), outcome.details.confirmed
    summary: list[Part] = [
        *outcome.details.subject,
        f"The year is {outcome.year}.",
        Table(["", "Value"], total_rows(totals)),
    ]
    if totals.peak_loading:
        summary.append(_most_loaded(outcome.details.overloads))
    runs, phases = {"": confirmed.run}, phases_of(outcome.details.network).of_point
    plots = [
        Plot("envelope", charts.ENVELOPE, partial(charts.envelope, runs, outcome.details.limits)),
        Plot("year_map", charts.YEAR_MAP, partial(charts.year_map, runs)),
    ]
    sections = [
        Section("", warning_parts(outcome.warnings, outcome.details.network.checks), brief=False),
        Section("", [*summary, whose_figures(confirmed)]),
        Section("The worst hours", _worst_hours(outcome, fields["worst_steps"], phases)),
        Section("The worst buses", _worst_buses(outcome, fields["worst_buses"], phases)),
        Section("Tap changers and capacitor banks", _devices(confirmed.run, fields["devices"])),
        Section("Through the year", plots, brief=False),
        metered_section(outcome.details.network.allocation),
    ]
    good = not (totals.hours_outside or totals.hours_unsolved)
    title = f"The year of {feeder_name(outcome.details.network, outcome.feeder)}"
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


def _worst_hours(outcome: Simulation, worst: Sequence[dict[str, Any]], phases: Sequence[str]) -> list[Part]:
    """`phases` are by point."""
    run, rows = outcome.details.confirmed.run, []
    for row in worst:
        k = run.steps.tolist().index(row["step"] - 1)
        lowest, highest = phases[run.by_step.lowest_point[k]], phases[run.by_step.highest_point[k]]
        rows.append(
            [
                row["when"],
                f"{voltage_words(row['v_min'])} at bus '{row['lowest_bus']}', {lowest}",
                f"{voltage_words(row['v_max'])} at bus '{row['highest_bus']}', {highest}",
                f"{row['buses_outside']:,}",
            ]
        )
    return [Table(["When", "Lowest", "Highest", "Buses outside"], rows, left=(0, 1, 2))] if rows else []


def _worst_buses(outcome: Simulation, worst: Sequence[dict[str, Any]], phases: Sequence[str]) -> list[Part]:
    """Each is given on the phase that goes furthest outside the limits."""
    phase_of = dict(zip(zip(outcome.buses["bus"], outcome.buses["phase"], strict=True), phases, strict=True))
    rows = [
        [
            row["bus"],
            phase_of[row["bus"], row["phase"]],
            *(voltage_words(row[name]) for name in ("v_min", "v_max")),
            f"{row['bus_hours_outside']:,.5g}",
        ]
        for row in worst
    ]
    return [Table(["Bus", "On", "Lowest", "Highest", "Hours outside"], rows, left=(0, 1, 2, 3))] if rows else []


def _devices(run: YearRun, figures: Sequence[dict[str, Any]]) -> list[Part]:
    rows = [
        [
            row["device"],
            *(number(row[name], ",d") for name in ("moves", "most_in_a_day")),
            *(position_words(device, row[end]) for end in ("lowest", "highest")),
        ]
        for device, row in zip(run.devices, figures, strict=True)
    ]
    return [Table(["Device", "Operations", "Most in a day", "Lowest", "Highest"], rows, left=(0, 3, 4))] if rows else []
