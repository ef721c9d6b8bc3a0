"""Read a study, lay flags over it, and word its faults."""

import logging
import os
import re
import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any, TypeAlias

from pydantic import BaseModel, ValidationError

from harness.model.errors import StudyError, suggestion
from harness.model.text import decode
from harness.opendss.files import locate
from harness.studies.locate import BUNDLED, models_folder
from harness.studies.profile_file import read_profile
from harness.studies.study import FORMAT_VERSION, Study

log = logging.getLogger("harness")
PathLike: TypeAlias = str | os.PathLike[str]
StudyLike: TypeAlias = Study | Mapping[str, Any] | PathLike
MAX_BYTES = 64 * 2**20

# Where each flag of the command line goes in a study.
_FLAGS = {
    "regulators": "regulators.count", "capacitors": "capacitors.count", "bank_kvar": "capacitors.bank_kvar",
    "max_banks": "capacitors.max_banks", "objective": "objective", "v_min": "limits.v_min", "v_max": "limits.v_max",
    "pf_min": "limits.pf_min", "engine": "engine", "seed": "seed", "method": "search.method",
    "time_limit": "search.time_limit_s", "encoding": "encoding",
}  # fmt: skip


def load_study(source: StudyLike) -> Study:
    """A study from a TOML file, the name of a bundled example, or a dictionary with the file's keys."""
    if isinstance(source, Study):
        return source
    return resolve(source)


def resolve(source: StudyLike | None, **flags: Any) -> Study:
    """The study with each flag that is not None laid over it, and its CSV profile read in."""
    origin, text, folder = "the study", "", Path()
    if isinstance(source, Study):
        data = source.model_dump(exclude_none=True)
    elif source is None or isinstance(source, Mapping):
        data = _tidy(source or {}, origin)
    else:
        path = _find(Path(source))
        origin, text, folder = str(path), read_text(path, flags.get("encoding")), path.parent
        try:
            data = _tidy(tomllib.loads(text), origin)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            hint = " Write a path with / or in 'single quotes'." if "\\" in text else ""
            raise StudyError(f"{origin}: this is not valid TOML: {error}.{hint}") from None
    version = data.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise StudyError(f"{origin}: format_version {version} is newer than this release reads ({FORMAT_VERSION}).")
    given = {flag: value for flag, value in flags.items() if value is not None}
    _override(data, given)
    study = _validated(data, origin, text, given)
    data = study.model_dump(exclude_none=True)
    if study.feeder and study.feeder not in BUNDLED:
        data["feeder"] = str(_beside(folder, study.feeder, origin).absolute())
    if study.profile and study.profile.csv:
        path = _beside(folder, study.profile.csv, origin)
        data["profile"] = read_profile(path, read_text(path, study.encoding), study.profile)
    return _validated(data, origin, text, given)


def read_text(path: Path, code_page: str | None = None) -> str:
    try:
        if not path.is_file():
            raise StudyError(f"{path}: there is no such file.")
        if path.stat().st_size > MAX_BYTES:
            raise StudyError(f"{path}: the file is past the limit of {MAX_BYTES >> 20} MB.")
        text, encoding, guessed = decode(path.read_bytes(), code_page)
    except OSError as error:
        raise StudyError(f"{path}: cannot read the file: {error.strerror}.") from None
    except (ValueError, LookupError) as error:
        raise StudyError(f"{path}: cannot read the file: {error}.") from None
    if guessed:
        log.warning("%s is not UTF-8 and was read as %s; --encoding names another code page.", path.name, encoding)
    return text.replace("\xa0", " ")


def _find(path: Path) -> Path:
    examples = {example.stem: example for example in (models_folder() / "studies").glob("*.toml")}
    if not os.path.isfile(path) and str(path) in examples:  # noqa: PTH113 (never raises)
        return examples[str(path)]
    return path


def _beside(folder: Path, reference: str, origin: str) -> Path:
    written = Path(PureWindowsPath(reference).as_posix())
    return written if written.is_absolute() else locate(folder, written.parts, origin) or folder / written


def _tidy(value: Any, origin: str) -> Any:
    """Keys in lower case with underscores, and numpy's values as plain ones."""
    if isinstance(value, Mapping):
        tidied = {str(key).strip().lower().replace("-", "_"): _tidy(item, origin) for key, item in value.items()}
        if len(tidied) < len(value):
            raise StudyError(f"{origin}: among {', '.join(map(str, value))}, one key is given twice.")
        return tidied
    if isinstance(value, list | tuple):
        return [_tidy(item, origin) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _override(data: dict[str, Any], flags: dict[str, Any]) -> None:
    if ("regulators" in flags) != ("capacitors" in flags):  # one count alone means none of the other
        flags = {"regulators": 0, "capacitors": 0} | flags
    if "objective" in flags:
        data.pop("pareto", None)
    for flag, value in flags.items():
        *tables, key = _FLAGS[flag].split(".")
        table = data.setdefault(tables[0], {}) if tables else data
        if isinstance(table, dict):
            table[key] = _tidy(value, flag)
            bands = table.get("by_kv") if key in ("v_min", "v_max") else None
            for band in bands if isinstance(bands, list | tuple) else ():
                if isinstance(band, dict):
                    band.pop(key, None)


def _validated(data: dict[str, Any], origin: str, text: str, flags: dict[str, Any]) -> Study:
    try:
        return Study.model_validate(data)
    except ValidationError as error:
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise StudyError(_worded(faults[0], origin, text, flags)) from None


def _worded(fault: Any, origin: str, text: str, flags: dict[str, Any]) -> str:
    place = [part for part in fault["loc"] if isinstance(part, int) or not re.search(r"\[|^(str|int)$", part)]
    names = [part for part in place if isinstance(part, str)]
    key, cause = ".".join(names), fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "extra_forbidden":
        here, anywhere = _keys(Study, names[:-1]), _all_keys(Study)
        moved = next((path for path in anywhere if path.endswith(f".{names[-1]}")), None)
        hint = f" Did you mean '{moved}'?" if moved else suggestion(names[-1], here, 0.4)
        cause = "unknown key." + (hint or f" The keys here are {', '.join(here)}.")
    elif fault["type"] == "model_type":
        cause = f"this must be a table, as in [{key}] with {_keys(Study, names)[0]} = ... below it."
    elif fault["type"] == "missing":
        cause = "this key is required."
    elif fault["type"] in ("too_short", "too_long"):
        cause = f"{cause[0].lower()}{cause[1:].replace(' after validation', '')}."
    elif fault["type"] != "value_error":
        cause = f"{cause[0].lower()}{cause[1:]}, not {repr(fault['input'])[:60]}."
    else:
        cause += "."
    flag = next((name for name in flags if _FLAGS[name] == key), None)
    if flag:
        return f"--{flag.replace('_', '-')}: {cause}"
    line = _line_of(place, text)
    return f"{origin}{f', line {line}' if line else ''}: {f'{key}: ' if key else ''}{cause}"


def _nested(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and not typing.get_args(annotation) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_nested, typing.get_args(annotation))), None)


def _keys(model: type[BaseModel], path: list[str]) -> list[str]:
    for name in path:
        model = _nested(model.model_fields[name].annotation) or model
    return list(model.model_fields)


def _all_keys(model: type[BaseModel]) -> list[str]:
    keys = []
    for name, field in model.model_fields.items():
        inner = _nested(field.annotation)
        keys += [name, *(f"{name}.{key}" for key in (_all_keys(inner) if inner else ()))]
    return keys


def _line_of(place: list[Any], text: str) -> int | None:
    """Look for each part of the place in turn, starting where the part before it was found."""
    lines, at, found = text.lower().replace("-", "_").split("\n"), 0, None
    for k, part in enumerate(place):
        if isinstance(part, str):
            pattern = re.compile(rf"^[^#]*?(?<![\w]){re.escape(part)}[\"']?\s*[=\].]")
            hits = [n for n in range(at, len(lines)) if pattern.search(lines[n])]
            skip = place[k + 1] if k + 1 < len(place) and isinstance(place[k + 1], int) else 0
            if not hits:
                break
            at = hits[skip] if skip < len(hits) else hits[0]
            found = at + 1
    return found
