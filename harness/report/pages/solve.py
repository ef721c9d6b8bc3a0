"""The report of `solve`: the diagnosis, with no plan."""

import numpy as np

from harness.model.diagnosis import Diagnosis
from harness.model.engine import Level
from harness.model.plan import Plan
from harness.model.result import Solution
from harness.model.text import counted
from harness.report.blocks import Bullets, Document, Part, Section, Table, under, warning_parts
from harness.report.diagnosis_words import snapshot_name, worst_time
from harness.report.pages import evidence, today
from harness.report.words import metric_rows, rating_words
from harness.report.year_words import hours_text, unsolved_words, whose_figures

_WORST_BUSES, _MOST_LOADED = 5, 8


def document(outcome: Solution) -> Document:
    found, sides = outcome.details, {"Today": outcome.details}
    metrics = Table([snapshot_name(found.snapshots[0]), "Value"], metric_rows([outcome.metrics], [outcome.source_kvar]))
    summary: list[Part] = [
        Table(["", "Today"], today.headline_rows([found]), left=(0, 1)),
        *warning_parts(outcome.warnings),
        *under("What was assumed", [Bullets(today.assumptions(found))]),
    ]
    proof = [
        *under("The snapshot", [metrics]),
        *under("The year", [*evidence.the_year(sides), whose_figures(found.year)] if found.year else []),
        *under("Voltage profiles", evidence.profiles(sides)),
        *under("Loading", _loading(found)),
        *under("Unbalance", evidence.unbalance(sides)),
        *under("Device operations", evidence.operations(sides)),
    ]
    sections = [
        Section("", summary),
        Section("What is wrong today", today.what_is_wrong(sides, Plan())),
        Section("The evidence", proof),
    ]
    totals = found.year.run.totals() if found.year else None
    good = not (found.ever.outside.any() or totals and totals.hours_unsolved)
    screen = [Section("", [metrics, *_worst_buses(outcome)])]
    return Document(
        f"Diagnosis of {today.feeder_name(found, outcome.feeder)}", _verdict(outcome), good, sections, screen
    )


def _verdict(outcome: Solution) -> str:
    found = outcome.details
    at = "" if found.snapshots[0].when == Level().name else f" at {found.snapshots[0].when}"
    text = f"Solved with {outcome.engine}{at}: {counted(outcome.metrics.violations, 'bus')} outside the voltage limits."
    if not found.year:
        return text
    totals, span = (
        found.year.run.totals(),
        "over an assumed range of load" if found.year.run.year.source == "range" else "all year",
    )
    if totals.hours_outside:
        assumed = ", over an assumed range of load" if found.year.run.year.source == "range" else ""
        year = (
            f"The feeder is outside its voltage limits for {hours_text(totals.hours_outside)} a "
            f"year{assumed}, which affects {counted(found.customers_affected, 'customer')}."
        )
    else:
        year = (
            "The feeder is within its voltage limits "
            f"{span}{', but not in the snapshot' if outcome.metrics.violations else ''}."
        )
    if totals.hours_unsolved:
        year += f" {unsolved_words(totals)}"
    return f"{year} {worst_time(found)} {text}"


def _worst_buses(outcome: Solution) -> list[Part]:
    outside = outcome.buses[outcome.buses["outside_limits_pu"] > 0]
    worst = outside.sort_values("outside_limits_pu", ascending=False, kind="stable").drop_duplicates("bus")
    lines = [f"bus {row.bus}: {row.v_pu:.4f} pu" for row in worst[:_WORST_BUSES].itertuples()]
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
