"""Compare two stored results."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from harness.model.errors import ResultError, StudyError
from harness.model.result import Comparison
from harness.report.spreadsheet import csv_bytes, read_csv
from harness.studies.output import check_folder, write_folder
from harness.studies.record import outcome_files, read_record
from harness.studies.study_file import PathLike
from harness.studies.verdict import REGRESSION, VERDICTS, Tolerances, judge, metric_rows, plan_text

_METRIC_COLUMNS = ["case", "metric", "baseline", "new", "change"]


@dataclass(frozen=True)
class _Case:
    record: dict[str, Any]
    folder: Path


def compare(
    baseline: PathLike,
    new: PathLike,
    *,
    rel_tolerance: float = 1e-4,
    voltage_tolerance: float = 1e-5,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> Comparison:
    """Compare two result folders of `optimize`, `paper` or `batch`."""
    if not (0 <= rel_tolerance < math.inf and 0 <= voltage_tolerance < math.inf):
        raise StudyError("The tolerances must be numbers of 0 or more.")
    if out is not None:
        check_folder(Path(out), overwrite)
    try:
        outcome = _compare(Path(baseline), Path(new), Tolerances(rel_tolerance, voltage_tolerance))
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise ResultError(f"{baseline} or {new}: the result is damaged ({type(error).__name__}: {error}).") from None
    if out is None:
        return outcome
    files = outcome_files("compare", outcome, as_record(outcome), buses=csv_bytes(outcome.buses))
    write_folder(Path(out), files, overwrite)
    return replace(outcome, out=Path(out))


def as_record(outcome: Comparison) -> dict[str, Any]:
    tables = {name: getattr(outcome, name).to_dict("records") for name in ("cases", "changes", "metrics")}
    return {"verdict": outcome.verdict, "regression": outcome.verdict == REGRESSION, **tables}


def _cases(path: Path) -> tuple[str, dict[str, _Case | None]]:
    """None for a feeder of a batch that failed."""
    record, folder = read_record(path), path.parent if path.is_file() else path
    if record["kind"] == "optimize":
        return "optimize", {"result": _Case(record, folder)}
    if record["kind"] not in ("paper", "batch"):
        raise ResultError(
            f"{path}: results of {record['kind']} cannot be compared; those of optimize, paper and batch can."
        )
    done = {case["name"]: folder / case["folder"] for case in record["cases"] if case["status"] == "done"}
    names = [case["name"] for case in record["cases"]]
    return record["kind"], {n: _Case(read_record(done[n]), done[n]) if n in done else None for n in names}


def _compare(baseline: Path, new: Path, tolerances: Tolerances) -> Comparison:
    (old_kind, olds), (new_kind, news) = _cases(baseline), _cases(new)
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
        cases.append((name, *judge(old.record, now.record, rows, moved, tolerances), moved))
        changes += [(name, *change) for change in _changes(old.record, now.record)]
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
        try:
            table = read_csv(case.folder / "buses.csv", ("bus", "phase"))
        except OSError as error:
            raise ResultError(f"{case.folder}: cannot read buses.csv: {error.strerror}.") from None
        tables.append(table.rename(columns={"after_pu": column})[["bus", "phase", "distance", column]])
    both = tables[0].drop(columns="distance").merge(tables[1], on=["bus", "phase"])
    circuits = [case.record["feeder"]["circuit"] for case in (old, now)]
    shared = len(both) / max(map(len, tables))
    if shared < 0.5 or circuits[0] != circuits[1] and shared < 1:
        raise ResultError(
            f"{old.folder} and {now.folder} are for different feeders ({circuits[0]} and {circuits[1]}): "
            f"they share {shared:.0%} of their buses."
        )
    return both


def _goal(record: dict[str, Any]) -> str:
    pareto = record["study"].get("pareto")
    return " and ".join(sorted(pareto["objectives"])) if pareto else record["objective"]["name"]


def _flat(value: Any, prefix: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flat(item, f"{prefix}.{key}")
    elif value is not None:
        yield prefix, str(value)


def _changes(old: dict[str, Any], now: dict[str, Any]) -> list[tuple[str, str, str]]:
    def inputs(record: dict[str, Any]) -> dict[str, str]:
        facts = {
            "feeder.sha256": record["feeder"]["sha256"],
            "engine": record["engine"],
            "plan": plan_text(record["plan"]),
        }
        facts["interrupted"] = str(record["interrupted"])
        return facts | dict(_flat(record["study"], "study")) | dict(_flat(record["versions"], "versions"))

    a, b = inputs(old), inputs(now)
    return [(key, a.get(key, "")[:300], b.get(key, "")[:300]) for key in {**a, **b} if a.get(key) != b.get(key)]
