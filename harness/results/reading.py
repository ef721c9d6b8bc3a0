"""Read result.json, and say where it is damaged if it is."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from harness.model.errors import ResultError
from harness.model.plans.candidates import Kind
from harness.model.plans.plan import Plan, plan_of
from harness.results.folder import RECORD
from harness.results.schema import FORMAT_VERSION, RECORDS, OptimizeRecord, Record
from harness.study.schema import PLANNING


def read_record(folder: Path) -> Record:
    """`folder` may also be the result.json itself. Its study is given as the question that it asked when it ran."""
    path = folder if folder.is_file() else folder / RECORD
    data = _read_data(path, folder)
    kind = data.get("kind", "optimize")
    if not isinstance(kind, str) or kind not in RECORDS:
        raise ResultError(f"{path}: the result is damaged: kind: {kind!r} is no command.")
    if _lacks_snapshot_key(data):
        data["study"] = judging_the_snapshot(data["study"])
    try:
        return RECORDS[kind].model_validate(data)
    except ValidationError as error:
        raise _damaged(path, error) from None


def predates_snapshot_key(folder: Path) -> bool:
    """Whether it holds a planning study from before `year.snapshot`, when the snapshot was always a limit."""
    return (folder / RECORD).is_file() and _lacks_snapshot_key(_read_data(folder / RECORD, folder))


def judging_the_snapshot(study: dict[str, Any]) -> dict[str, Any]:
    return study | {"year": study.get("year", {}) | {"snapshot": "judge"}}


def _lacks_snapshot_key(data: dict[str, Any]) -> bool:
    study = data.get("study")
    if not isinstance(study, dict) or study.get("format_version") != PLANNING:
        return False
    year = study.get("year", {})
    return isinstance(year, dict) and "snapshot" not in year


def _read_data(path: Path, folder: Path) -> dict[str, Any]:
    try:
        data = json.loads(path.read_bytes())
    except OSError as error:
        raise ResultError(f"{folder}: this is no result folder: cannot read {RECORD} ({error.strerror}).") from None
    except (ValueError, RecursionError) as error:
        raise ResultError(f"{path}: this is not valid JSON: {error}.") from None
    if not isinstance(data, dict) or "format_version" not in data:
        raise ResultError(f"{path}: this is no result of opendss-harness: it has no format_version.")
    if not isinstance(data["format_version"], int):
        raise ResultError(f"{path}: format_version must be an integer, not {json.dumps(data['format_version']):.40}.")
    if not 1 <= data["format_version"] <= FORMAT_VERSION:
        raise ResultError(f"{path}: this release reads format_version {FORMAT_VERSION}, not {data['format_version']}.")
    return data


def read_optimize_record(folder: Path) -> OptimizeRecord:
    record = read_record(folder)
    if not isinstance(record, OptimizeRecord):
        raise ResultError(f"{folder}: a result of optimize should be here, and this is one of {record.kind}.")
    return record


def stored_plan(record: OptimizeRecord, kinds: Mapping[str, Kind], folder: Path) -> Plan:
    measures: list[Any] = []
    for kind, stored in record.plan.items():
        if stored and kind not in kinds:
            raise ResultError(f"{folder}: its plan holds '{kind}', which is no measure that this release knows.")
        for k, fields in enumerate(stored):
            try:
                measures.append(TypeAdapter(kinds[kind].measure).validate_python(fields))
            except ValidationError as error:
                raise _damaged(folder / RECORD, error, "plan", kind, k) from None
    return plan_of(measures)


def _damaged(path: Path, error: ValidationError, *within: str | int) -> ResultError:
    fault = error.errors()[0]
    key = ".".join(map(str, (*within, *fault["loc"])))
    return ResultError(f"{path}: the result is damaged: {key}: {fault['msg'][0].lower()}{fault['msg'][1:]}.")
