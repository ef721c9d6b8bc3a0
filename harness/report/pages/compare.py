"""The report of `compare`."""

from functools import partial
from pathlib import PureWindowsPath

import pandas as pd

from harness.model.outcome.comparison import Comparison, Side
from harness.report.blocks import Document, Plot, Section, Table, frame_table
from harness.report.plots import comparison as charts
from harness.report.words import METRICS, identity_words

_INPUTS = {
    "feeder.sha256": "The feeder's files",
    "engine": "The engine",
    "plan": "The plan",
    "interrupted": "Interrupted",
}
_TABLES = {
    "cost": "Prices",
    "levels": "Load levels",
    "year": "The year",
    "rules": "Building rules",
    "phases": "Phase moves",
    "switches": "Switching",
}
_FIGURES = {"violation": "How far the limits are missed", "objective": "The objective"}


def document(outcome: Comparison) -> Document:
    case = [] if len(outcome.cases) == 1 else [("case", "Case", "")]
    cases = [
        *case,
        ("verdict", "Verdict", ""),
        ("reason", "Why", ""),
        ("max_voltage_change_pu", "Largest voltage change (pu)", ".1e"),
    ]
    sides = (outcome.details.baseline, outcome.details.new)
    names = [[label, *values] for label, *values in zip(("Result", "Feeder", "Version"), *sides, strict=True)]
    sections = [Section("", [Table(["", "Baseline", "New"], names, left=(0, 1, 2)), frame_table(outcome.cases, cases)])]
    if len(outcome.changes):
        columns = [*case, ("what", "What", ""), ("baseline", "Baseline", ""), ("new", "New", "")]
        sections.append(Section("What changed", [frame_table(_changes(outcome.changes), columns)]))
    metrics = outcome.metrics.assign(metric=outcome.metrics["metric"].map(_figure))
    moved = metrics[metrics["change"] != "same"]
    columns = [
        *case,
        ("metric", "Figure", ""),
        ("baseline", "Baseline", ",.7g"),
        ("new", "New", ",.7g"),
        ("change", "Change", ""),
    ]
    if len(moved):
        sections.append(Section("Figures that moved", [frame_table(moved, columns)]))
    if not case and len(moved) < len(metrics):
        sections.append(
            Section("Figures that agree", [frame_table(metrics.drop(moved.index), columns[:-1])], brief=False)
        )
    if len(outcome.buses):
        plot = Plot("overlay", "Voltages with each result's plan.", partial(charts.overlay, outcome))
        sections.append(Section("Bus voltages", [plot], brief=False))
    return Document(
        f"{_name(sides[1])} against {_name(sides[0])}", _verdict(outcome), outcome.verdict != "regression", sections
    )


def _name(side: Side) -> str:
    path = PureWindowsPath(side.folder)
    return (path.parent if path.name == "result.json" else path).name or side.folder


def _verdict(outcome: Comparison) -> str:
    old, new = _name(outcome.details.baseline), _name(outcome.details.new)
    if old == new:
        old, new = outcome.details.baseline.folder, outcome.details.new.folder
    text = {
        "same": f"The same: {new} agrees with the baseline, {old}, within the tolerances.",
        "equivalent": f"Equivalent: {new} has another plan than the baseline, {old}, and it is as good.",
        "better": f"Better: {new} improves on the baseline, {old}.",
        "regression": f"Regression: {new} is worse than the baseline, {old}.",
    }[outcome.verdict]
    if unlike := " and ".join(outcome.details.unlike):
        text += (
            f" But the two studies differ in their {unlike}, so that may come from the question, and not from the plan."
        )
    return text


def _changes(changes: pd.DataFrame) -> pd.DataFrame:
    def value(what: str, text: str) -> str:
        if what == "feeder.sha256":
            return f"SHA-256 {text[:12]}"
        if what == "plan":
            return identity_words(text)
        return text.replace("; ", "\n") or "not set"

    sides = {side: list(map(value, changes["what"], changes[side])) for side in ("baseline", "new")}
    return changes.assign(what=changes["what"].map(_input), **sides)


def _input(key: str) -> str:
    group, _, rest = key.partition(".")
    if group == "versions":
        return f"The version of {rest}"
    if group != "study":
        return _INPUTS[key]
    table, _, name = rest.partition(".")
    return ": ".join(filter(None, (_TABLES.get(table, table.replace("_", " ").capitalize()), name)))


def _figure(key: str) -> str:
    when, _, name = key.rpartition(".")
    return _FIGURES.get(key) or next(f"{label}, {when}" for metric, label, _ in METRICS if metric == name)
