"""Compare two stored results, case by case."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from harness.model.errors import ResultError
from harness.model.measure import Kind
from harness.model.plan import plan_identity
from harness.model.result import Comparison
from harness.results.csv_files import read_csv
from harness.results.grading import REGRESSION, VERDICTS, Tolerances, judge, metric_rows
from harness.results.reading import read_optimize_record, read_record, stored_plan
from harness.results.schema import BatchRecord, OptimizeRecord, PaperRecord

_METRIC_COLUMNS = ["case", "metric", "baseline", "new", "change"]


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
    cases, changes, metrics, buses = [], [], [], []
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
        cases.append((name, *judge(old.record, now.record, old.plan == now.plan, rows, moved, tolerances), moved))
        changes += [(name, *change) for change in _changes(old, now)]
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
    )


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
        yield prefix, str(value)


def _changes(old: _Case, now: _Case) -> list[tuple[str, str, str]]:
    def inputs(case: _Case) -> dict[str, str]:
        record = case.record
        facts = {
            "feeder.sha256": record.feeder.sha256,
            "engine": record.engine,
            "plan": case.plan,
            "interrupted": str(record.interrupted),
        }
        return facts | dict(_flat(record.study, "study")) | dict(_flat(record.versions, "versions"))

    a, b = inputs(old), inputs(now)
    return [(key, a.get(key, "")[:300], b.get(key, "")[:300]) for key in {**a, **b} if a.get(key) != b.get(key)]
