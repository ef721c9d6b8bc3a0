"""Compare two stored results, case by case."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from harness.model.errors import ResultError
from harness.model.outcome.comparison import Comparison, ComparisonDetails, Side
from harness.model.outcome.yours import YOURS
from harness.model.plans.candidates import Kind
from harness.model.plans.plan import plan_identity
from harness.model.text import counted
from harness.results.csv_files import read_csv
from harness.results.grading import BETTER, REGRESSION, VERDICTS, Tolerances, judge, metric_rows
from harness.results.reading import read_optimize_record, read_record, stored_plan
from harness.results.schema import BatchRecord, OptimizeRecord, PaperRecord
from harness.study.schema import FORMAT_VERSION, Study, as_record, names_measures

_METRIC_COLUMNS = ["case", "metric", "baseline", "new", "change"]
_LONGEST = 300  # characters of a value; a profile has thousands of numbers
_THE_QUESTION = {
    "prices": ("study.cost.", "study.conductors.catalogue", "study.transformers.catalogue"),
    "load levels": ("study.levels", "study.profile.", "study.metered"),
    "year or margin": ("study.year.",),
    "growth or connections": ("study.growth.", "study.connections"),
    "measures": ("study.measures", "study.phases.", "study.switches."),
    "kind of study": ("study.as_modelled",),
    "limits": ("study.limits.",),
}


@dataclass(frozen=True)
class _Case:
    record: OptimizeRecord
    plan: str
    folder: Path


def _cases(path: Path, kinds: Mapping[str, Kind]) -> tuple[str, dict[str, _Case | None]]:
    """The command that wrote the result, and its cases; None for a feeder of a batch that failed."""

    def case(record: OptimizeRecord, folder: Path) -> _Case:
        return _Case(record, plan_identity(stored_plan(record, kinds, folder)), folder)

    record, folder = read_record(path), path.parent if path.is_file() else path
    if isinstance(record, OptimizeRecord):
        return record.kind, {"result": case(record, folder)}
    if not isinstance(record, PaperRecord | BatchRecord):
        raise ResultError(
            f"{path}: results of {record.kind} cannot be compared; those of optimize, paper and batch can."
        )
    cases: dict[str, _Case | None] = {}
    for listed in record.cases:
        inner = folder / listed.folder
        cases[listed.name] = case(read_optimize_record(inner), inner) if listed.status == "done" else None
    return record.kind, cases


def compare_results(baseline: Path, new: Path, tolerances: Tolerances, kinds: Mapping[str, Kind]) -> Comparison:
    old_kind, olds = _cases(baseline, kinds)
    new_kind, news = _cases(new, kinds)
    if old_kind != new_kind:
        raise ResultError(f"{baseline} is a result of {old_kind}, and {new} of {new_kind}: they cannot be compared.")
    if not set(olds) & set(news):
        raise ResultError(f"{baseline} and {new} have no feeder in common.")
    cases, changes, metrics, buses, unlike = [], [], [], [], []
    for name in {**olds, **news}:
        old, now = olds.get(name), news.get(name)
        if not (old and now):
            verdict = REGRESSION if old else "better" if now and name in olds else "same"
            reason = "it failed, or is missing, in the new run" if old else "the baseline has no result for it"
            cases.append((name, verdict, reason, math.nan))
            continue
        voltages = _voltages(old, now)
        moved = float((voltages["new_pu"] - voltages["baseline_pu"]).abs().max())
        rows = metric_rows(old.record, now.record, tolerances)
        verdict, reason = judge(old.record, now.record, old.plan == now.plan, rows, moved, tolerances)
        changed = _changes(old, now)
        if verdict in (REGRESSION, BETTER) and (causes := _unlike([what for what, *_ in changed], old.record)):
            reason += f", but the two differ in their {' and '.join(causes)}"
            unlike += causes
        cases.append((name, verdict, reason, moved))
        changes += [(name, *change) for change in changed]
        metrics += [(name, *row) for row in rows]
        buses.append(voltages.assign(case=name))
    return Comparison(
        max((case[1] for case in cases), key=VERDICTS.index),
        pd.DataFrame(cases, columns=["case", "verdict", "reason", "max_voltage_change_pu"]),
        pd.DataFrame(changes, columns=["case", "what", "baseline", "new"]),
        pd.DataFrame(metrics, columns=_METRIC_COLUMNS),
        pd.concat(buses, ignore_index=True)
        if buses
        else pd.DataFrame(columns=["case", "distance", "baseline_pu", "new_pu"]),
        details=ComparisonDetails(_side(baseline, olds), _side(new, news), tuple(dict.fromkeys(unlike))),
    )


def _side(path: Path, cases: dict[str, _Case | None]) -> Side:
    records = [case.record for case in cases.values() if case]
    feeders = list(dict.fromkeys(record.feeder.path for record in records))
    versions = dict.fromkeys(record.versions.get("opendss-harness", "unknown") for record in records)
    return Side(str(path), feeders[0] if len(feeders) == 1 else counted(len(feeders), "feeder"), ", ".join(versions))


def _unlike(changed: list[str], record: OptimizeRecord) -> list[str]:
    """What the two studies differ in, that changes the question itself."""
    priced = record.objective.name in ("cost", "pareto") or record.study.get("limits", {}).get("budget") is not None
    return [
        words
        for words, prefixes in _THE_QUESTION.items()
        if any(key.startswith(prefixes) for key in changed) and (priced or words != "prices")
    ]


def _voltages(old: _Case, now: _Case) -> pd.DataFrame:
    """Also refuses results that answer different questions."""
    goals = [_goal(case.record) for case in (old, now)]
    if goals[0] != goals[1]:
        raise ResultError(f"{old.folder} minimised {goals[0]}, and {now.folder} {goals[1]}: they cannot be compared.")
    tables = []
    for case, column in ((old, "baseline_pu"), (now, "new_pu")):
        table = read_csv(case.folder / "buses.csv", ("bus", "phase"), ("distance", "after_pu"))
        tables.append(table.rename(columns={"after_pu": column})[["bus", "phase", "distance", column]])
    both = tables[0].drop(columns="distance").merge(tables[1], on=["bus", "phase"])
    circuits = [case.record.feeder.circuit for case in (old, now)]
    shared = len(both) / max(map(len, tables))
    if shared < 0.5 or circuits[0] != circuits[1] and shared < 1:
        raise ResultError(
            f"{old.folder} and {now.folder} are for different feeders ({circuits[0]} and {circuits[1]}): "
            f"they share {shared:.0%} of their buses."
        )
    return both


def _goal(record: OptimizeRecord) -> str:
    pareto = record.study.get("pareto")
    if record.options:
        return "cost in a planning study"
    return " and ".join(sorted(pareto["objectives"])) if pareto else record.objective.name


def _flat(value: Any, prefix: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flat(item, f"{prefix}.{key}")
    elif value is not None:
        yield prefix, _in_words(value)


def _in_words(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_in_words(item)}" for key, item in value.items() if item is not None)
    if isinstance(value, list):
        return ("; " if any(isinstance(item, dict) for item in value) else ", ").join(map(_in_words, value)) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _whole_study(record: OptimizeRecord) -> dict[str, Any]:
    """Fill in the defaults of the keys that its release or its format lacked, so that those do not seem to change."""
    study = Study.model_validate(record.study)
    measures = study.measures if names_measures(study) else ("regulators", "capacitors")
    whole = as_record(study.model_copy(update={"format_version": FORMAT_VERSION}))
    own = {key: as_record(study)[key] for key in ("format_version", "objective")}
    return whole | own | {"measures": sorted(measures)}  # their order means nothing


def _changes(old: _Case, now: _Case) -> list[tuple[str, str, str]]:
    def inputs(case: _Case) -> dict[str, str]:
        record = case.record
        facts = {
            "feeder.sha256": record.feeder.sha256,
            "engine": record.engine,
            "plan": case.plan,
            "interrupted": _in_words(record.interrupted),
        }
        if record.yours:
            option = next(option for option in record.options if option.name == YOURS)
            facts["yours.sha256"], facts["yours.feasible"] = record.yours.sha256, _in_words(option.feasible)
            facts["yours.capital"] = _in_words(option.cost.capital)
        return facts | dict(_flat(_whole_study(record), "study")) | dict(_flat(record.versions, "versions"))

    a, b = inputs(old), inputs(now)
    return [(key, _cut(a.get(key, "")), _cut(b.get(key, ""))) for key in {**a, **b} if a.get(key) != b.get(key)]


def _cut(text: str) -> str:
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 3]}..."
