"""The files of a result folder. See docs/results.md."""

import json
import math
import platform
from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from harness.model.errors import ResultError
from harness.model.plan import Plan
from harness.model.result import Alternative, Result
from harness.report.documents import Outcome, report_files
from harness.report.spreadsheet import csv_bytes
from harness.report.words import plan_summary
from harness.studies.output import RECORD

FORMAT_VERSION = 1
_LIBRARIES = ("opendss-harness", "opendssdirect.py", "dss-python-backend", "numpy", "scipy", "numba", "pymoo")
_LISTED_FINDINGS = 200


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            found[name] = "not installed"
    return found


def jsonable(value: Any) -> Any:
    """JSON has no NaN or infinity; they become null."""
    if isinstance(value, Mapping):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def with_record(kind: str, record: dict[str, Any], files: dict[str, bytes]) -> dict[str, bytes]:
    whole = {"format_version": FORMAT_VERSION, "kind": kind, **record, "versions": versions()}
    whole["files"] = sorted([*files, RECORD])
    return files | {RECORD: (json.dumps(jsonable(whole), indent=2, allow_nan=False) + "\n").encode()}


def outcome_files(kind: str, outcome: Outcome, record: dict[str, Any], **files: bytes) -> dict[str, bytes]:
    """The page and plots of `outcome`, a CSV for each of `files`, and the record."""
    return with_record(kind, record, {f"{name}.csv": data for name, data in files.items()} | report_files(outcome))


def read_record(folder: Path) -> dict[str, Any]:
    path = folder if folder.is_file() else folder / RECORD
    try:
        record = json.loads(path.read_bytes())
    except OSError as error:
        raise ResultError(f"{folder}: this is no result folder: cannot read {RECORD} ({error.strerror}).") from None
    except (ValueError, RecursionError) as error:
        raise ResultError(f"{path}: this is not valid JSON: {error}.") from None
    if not isinstance(record, dict) or not isinstance(record.get("format_version"), int):
        raise ResultError(f"{path}: this is no result of opendss-harness: it has no format_version.")
    if not 1 <= record["format_version"] <= FORMAT_VERSION:
        raise ResultError(
            f"{path}: this release reads format_version {FORMAT_VERSION}, not {record['format_version']}."
        )
    return {"kind": "optimize"} | record


def _plan(plan: Plan) -> dict[str, Any]:
    return {
        kind: [{key: value for key, value in device.items() if value not in (None, ())} for device in devices]
        for kind, devices in asdict(plan).items()
    }


def _alternative(other: Alternative, name: str, files: dict[str, bytes]) -> dict[str, Any]:
    files[name] = other.plan_dss
    return {
        "plan": _plan(other.plan), "file": name, "feasible": other.feasible, "after": asdict(other.after),
        "deviation": other.deviation, "losses_kw": other.losses_kw, "cost": asdict(other.cost),
    }  # fmt: skip


def result_files(result: Result, page: bool = True) -> dict[str, bytes]:
    files = {"plan.dss": result.plan_dss, "buses.csv": csv_bytes(result.buses)}
    operations = result._operations
    record = {
        "feasible": result.feasible,
        "reachable_limits_met": result._violation == 0,
        "interrupted": result.interrupted,
        "proven_optimal": result.proven_optimal,
        "engine": result.engine,
        "evaluations": result.evaluations,
        "search_seconds": round(result.search_seconds, 4),
        "plan": _plan(result.plan),
        "before": asdict(result.before),
        "after": asdict(result.after),
        "objective": {"name": result._objective, "value": result._objective_value, "violation": result._violation},
        "unmet_limits": [asdict(finding) for finding in result._findings[:_LISTED_FINDINGS]],
        "levels": [
            asdict(row.level) | {k: v for k, v in asdict(row).items() if k != "level"} for row in result._levels
        ],
        "cost": asdict(result.cost),
        "runners_up": [_alternative(a, f"runners_up/{k}/plan.dss", files) for k, a in enumerate(result._runners_up, 1)],
        "worthwhile": result._worthwhile and _alternative(result._worthwhile, "worthwhile/plan.dss", files),
        "pareto": [
            _alternative(point, f"pareto/{k + 1}/plan.dss", files) | {"knee": k == result._knee}
            for k, point in enumerate(result._front)
        ],
        "time_series": operations and {"before": asdict(operations[0]), "after": asdict(operations[1])},
        "agreement": result._agreement,
        "warnings": result.warnings,
        "feeder": {
            "path": result.feeder,
            "circuit": result._network.name,
            "sha256": result.feeder_sha256,
            "note": result._provenance,
        },
        "seed": result.study["seed"],
        "study": result.study,
    }
    if result._front:
        table = result.pareto.assign(
            plan=lambda t: t["plan"].map(plan_summary), illustrative_prices=result.cost.illustrative
        )
        files["pareto.csv"] = csv_bytes(table.assign(file=[f"pareto/{k + 1}/plan.dss" for k in range(len(table))]))
    return with_record("optimize", record, files | (report_files(result) if page else {}))
