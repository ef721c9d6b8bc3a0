"""The report of `solve`: the diagnosis, with no plan."""

import numpy as np

from harness.model.outcome.diagnosis import Diagnosis
from harness.model.outcome.solution import Solution
from harness.model.plans.plan import Plan
from harness.model.power_flow.engine import Level
from harness.model.text import counted
from harness.report.blocks import Bullets, Document, Part, Section, Table, under, warning_parts
from harness.report.check_words import whose_figures
from harness.report.diagnosis_words import base_case_words, snapshot_name, worst_time
from harness.report.maps.phases import phases_of
from harness.report.overload_words import overload_sentence
from harness.report.pages import evidence, today
from harness.report.pages.metered import metered_section
from harness.report.pages.services import brief_services, services
from harness.report.service_words import no_customer_words, two_problems
from harness.report.trade_words import time_words, voltage_words
from harness.report.words import feeder_name, metric_rows, rating_words
from harness.report.year_words import outside_sentences, throughout, unshaped_words, unsolved_words

_WORST_BUSES, _MOST_LOADED = 5, 8


def document(outcome: Solution) -> Document:
    found, sides = outcome.details, {"Today": outcome.details}
    metrics = Table(
        [snapshot_name(found, found.snapshots[0]), "Value"], metric_rows([outcome.metrics], [outcome.source_kvar])
    )
    summary: list[Part] = [
        *found.subject,
        *warning_parts(outcome.warnings, found.network.checks),
        Table(["", "Today"], today.headline_rows([found]), left=(0, 1)),
        *under("What was assumed", [Bullets(today.assumptions(found))]),
    ]
    proof = [
        *under("The base case", [metrics, *evidence.not_judged(found)]),
        *under("The year", [*evidence.the_year(sides), whose_figures(found.year)] if found.year else []),
        *under("Voltage profiles", evidence.profiles(sides)),
        *under("Loading", _loading(found)),
        *under("Unbalance", evidence.unbalance(sides)),
        *under("Device operations", evidence.operations(sides)),
    ]
    sections = [
        Section("", summary),
        Section("What is wrong today", today.what_is_wrong(sides, Plan())),
        Section("Services", services(found.services, found.currency, "those of the feeder as it is")),
        metered_section(found.network.allocation),
        Section("The evidence", proof),
    ]
    good = not (found.ever.outside.any() or found.totals and found.totals.hours_unsolved)
    screen = [
        Section("", [metrics, *evidence.not_judged(found), *_worst_buses(found)]),
        Section("Services", brief_services(found.services, found.currency)),
    ]
    return Document(
        f"Diagnosis of {feeder_name(found.network, outcome.feeder)}", _verdict(outcome), good, sections, screen
    )


def _verdict(outcome: Solution) -> str:
    found = outcome.details
    when = found.snapshots[0].when
    at = " in the base case" if when == Level().name else f" at {time_words(when)}"
    text = f"Solved with {outcome.engine}{at}: {counted(outcome.metrics.violations, 'bus')} outside the voltage limits."
    whose = [two_problems(found), no_customer_words(found.network, found.buses_outside)]
    if not found.year or not (totals := found.totals):
        # No customers are counted here, since the snapshot may be a load that never happens.
        return " ".join(filter(None, [text, *whose]))
    if totals.hours_outside:
        year = outside_sentences(totals, found.year.run.year)
    else:
        but = ", but not in the base case" if outcome.metrics.violations and found.snapshots_judged else ""
        year = f"The feeder is within its voltage limits {throughout(found.year.run.year)}{but}."
    sentences = [
        year,
        unsolved_words(totals) if totals.hours_unsolved else "",
        *whose,
        worst_time(found),
        overload_sentence(found.overloads),
        text if found.snapshots_judged else base_case_words(found),
        unshaped_words(found.demand),
    ]
    return " ".join(filter(None, sentences))


def _worst_buses(found: Diagnosis) -> list[Part]:
    """Each at its worst, at any time that is judged."""
    ever, limits, network = found.ever, found.limits, found.network
    under, over = limits.low_pu - ever.lowest_pu, ever.highest_pu - limits.high_pu
    v_pu, points = np.where(under > over, ever.lowest_pu, ever.highest_pu), np.flatnonzero(ever.outside)
    worst: dict[str, int] = {}
    for point in points[np.argsort(-np.maximum(under, over)[points], kind="stable")].tolist():
        worst.setdefault(network.buses[network.points.bus[point]].name, point)
    phases = phases_of(network).of_point if worst else []
    lines = [f"bus '{bus}': {voltage_words(v_pu[p])} on {phases[p]}" for bus, p in list(worst.items())[:_WORST_BUSES]]
    return ["The worst buses:", Bullets(lines)] if lines else []


def _loading(found: Diagnosis) -> list[Part]:
    branches = found.network.branches
    rows = [
        [
            branches[k].full_name,
            rating_words(branches[k].norm_amps, branches[k].stated_rating),
            f"{100 * found.loading[k]:.0f}",
        ]
        for k in [k for k in np.argsort(-found.loading, kind="stable").tolist() if branches[k].rated][:_MOST_LOADED]
    ]
    return [Table(["The most loaded", "Rating (A)", "Peak (%)"], rows)] if rows else []
