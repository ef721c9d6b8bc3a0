"""The report of `validate`."""

from functools import partial
from typing import Any

from harness.model.outcome.validation import Validation
from harness.model.text import counted
from harness.report.blocks import Bullets, Code, Document, Part, Plot, Section, Table, warning_parts
from harness.report.plots import validation as charts
from harness.report.words import number


def _check(row: dict[Any, Any]) -> list[Part]:
    both = (
        ("losses_kw", "Losses (kW)", ",.4f"),
        ("source_kw", "Source P (kW)", ",.4f"),
        ("source_kvar", "Source Q (kvar)", ",.4f"),
        ("iterations", "Iterations", ",d"),
        ("seconds", "Time (s)", ".2g"),
    )
    errors = [
        [label, number(row[f"max_{name}"], ".1e"), number(row[f"rms_{name}"], ".1e")]
        for name, label in (("magnitude_error_pu", "Magnitude (pu)"), ("angle_error_deg", "Angle (degrees)"))
    ]
    notes = [
        f"Largest voltage error, over the feeder itself and {row['random_plans_compared']} of "
        f"{row['random_plans']} random "
        f"plans: {row['max_voltage_error_pu']:.1e} pu, against a tolerance of {row['tolerance_pu']:g}.",
        f"Worst buses: {', '.join(row['worst_buses'])}.",
    ]
    if not row["converged"]:
        notes = [f"{row['engine']} does not converge on this feeder."]
    if not row["controls_agree"]:
        notes.append("With the controls acting, the feeder itself does not settle where it does in OpenDSS.")
    if row["other_control_positions"]:
        notes.append(f"In {counted(row['other_control_positions'], 'case')} the controls settle in other positions.")
    if left := row["random_plans"] - row["random_plans_compared"]:
        notes.append(
            f"Not compared: {counted(left, 'plan')} that did not converge, "
            f"{row['solved_by_one_side_only']} on one side only."
        )
    if row["second_solutions"]:
        notes.append(
            f"In {counted(row['second_solutions'], 'case')} a load sits on a discontinuity in its model, and "
            "OpenDSS itself has two "
            f"solutions up to {row['second_solution_gap_pu']:.1e} pu apart. The error is to the one that it keeps when "
            "started from ours."
        )
    solved = [[label, format(row[name], spec), format(row[f"opendss_{name}"], spec)] for name, label, spec in both]
    return [Bullets(notes), Table(["Error", "Largest", "RMS"], errors), Table(["", row["engine"], "OpenDSS"], solved)]


def document(outcome: Validation) -> Document:
    rows = outcome.table.to_dict("records")
    failed = [f"{row['engine']} on {row['feeder']}" for row in rows if not row["passed"]]
    verdict = (
        f"Validation failed: OpenDSS disagrees with {', '.join(failed)}."
        if failed
        else "The engines agree with OpenDSS."
    )
    sections = [
        Section(f"{r['feeder']}, {r['engine']}: {'passed' if r['passed'] else 'FAILED'}", _check(r)) for r in rows
    ]
    plot = Plot(
        "errors",
        f"Each voltage's error on the feeder itself, with the controls {rows[0]['controls']}.",
        partial(charts.errors, outcome),
    )
    sections += [
        Section("Errors by bus", [plot], brief=False),
        Section("How to rerun it", ["Give the full path to any file:", Code(outcome.command)], brief=False),
    ]
    if outcome.warnings:
        sections.insert(0, Section("", warning_parts(outcome.warnings), brief=False))
    return Document("Validation against OpenDSS", verdict, outcome.passed, sections)
