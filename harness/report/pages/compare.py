"""The report of `compare`."""

from functools import partial

from harness.model.result import Comparison
from harness.report.blocks import Document, Plot, Section, frame_table
from harness.report.plots import comparison as charts


def document(outcome: Comparison) -> Document:
    verdict = {
        "same": "The same: nothing has changed beyond the tolerances.",
        "equivalent": "Equivalent: a different plan, equally good.",
        "better": "Better than the baseline.",
        "regression": "Regression: the new result is worse than the baseline.",
    }[outcome.verdict]
    single = len(outcome.cases) == 1
    case = [] if single else [("case", "Case", "")]
    cases = [
        *case,
        ("verdict", "Verdict", ""),
        ("reason", "Why", ""),
        ("max_voltage_change_pu", "Largest voltage change (pu)", ".1e"),
    ]
    sections = [Section("", [frame_table(outcome.cases, cases)])]
    if len(outcome.changes):
        columns = [*case, ("what", "What", ""), ("baseline", "Baseline", ""), ("new", "New", "")]
        sections.append(Section("Changed inputs and plans", [frame_table(outcome.changes, columns)]))
    metrics = outcome.metrics if single else outcome.metrics[outcome.metrics["change"] != "same"]
    if len(metrics):
        columns = [
            *case,
            ("metric", "Metric", ""),
            ("baseline", "Baseline", ".7g"),
            ("new", "New", ".7g"),
            ("change", "Change", ""),
        ]
        sections.append(Section("Metrics", [frame_table(metrics, columns)]))
    if len(outcome.buses):
        plot = Plot("overlay", "Voltages with each result's plan.", partial(charts.overlay, outcome))
        sections.append(Section("Bus voltages", [plot], brief=False))
    return Document("Comparison", verdict, outcome.verdict != "regression", sections)
