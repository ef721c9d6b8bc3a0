"""Read a study, lay flags over it, and word its faults."""

import logging
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any, Literal, TypeAlias

from pydantic import ValidationError

from harness.model.errors import StudyError
from harness.model.paths import PathLike, locate
from harness.model.text import decode
from harness.study.bundled import BUNDLED, models_folder
from harness.study.faults import worded
from harness.study.flags import Flag
from harness.study.profile_csv import read_profile, read_unit_shape
from harness.study.schema import (
    FIXED,
    FORMAT_VERSION,
    PLANNING,
    REWIRING_MEASURES,
    Study,
    as_data,
    without_planning_keys,
)

log = logging.getLogger("harness")
StudyLike: TypeAlias = Study | Mapping[str, Any] | PathLike
Kind: TypeAlias = Literal["fixed", "named measures", "planning"]  # the second is a fixed study with a list of measures
MAX_BYTES = 64 * 2**20
_AHEAD = ("growth", "connections")
_COUNTS = ("regulators.count", "capacitors.count")


def load_study(source: StudyLike) -> Study:
    """Read and check a study.

    Args:
        source: A TOML file, the name of a bundled example, a dictionary with the file's keys, or a `Study`.
    """
    if isinstance(source, Study):
        return source
    return resolve(source)


def resolve(source: StudyLike | None, flags: Mapping[str, Flag] | None = None, kind: Kind | None = None) -> Study:
    """The study with `flags` laid over it, and its CSV profile read in. `kind` overrides the kind that it is."""
    flags = flags or {}
    origin, text, folder = "the study", "", Path()
    if isinstance(source, Study):
        data = as_data(source, exclude_none=True)
    elif source is None:
        data = {"format_version": FORMAT_VERSION} if kind == "planning" or "measures" in flags else {}
    elif isinstance(source, Mapping):
        data = _tidy(source, origin)
    else:
        path = _find(Path(source))
        origin, folder = str(path), path.parent
        text = read_text(path, flags["encoding"].value if "encoding" in flags else None)
        try:
            data = _tidy(tomllib.loads(text), origin)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            hint = " Write a path with / or in 'single quotes'." if "\\" in text else ""
            cause = str(error).replace("at end of document", f"at its end, line {len(text.splitlines())}")
            raise StudyError(f"{origin}: this is not valid TOML: {cause}.{hint}") from None
    version = data.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise StudyError(f"{origin}: format_version {version} is newer than this release reads ({FORMAT_VERSION}).")
    _override(data, flags)
    _settle_kind(data, kind, origin)
    study = _validated(data, origin, text, flags)
    data = as_data(study, exclude_none=True)
    if study.feeder and study.feeder not in BUNDLED:
        data["feeder"] = str(_beside(folder, study.feeder, origin).absolute())
    if study.profile and study.profile.csv:
        path = _beside(folder, study.profile.csv, origin)
        data["profile"] = read_profile(path, read_text(path, study.encoding), study.profile)
    for connection, table in zip(study.connections, data.get("connections", ()), strict=True):
        if connection.csv:
            path = _beside(folder, connection.csv, origin)
            table |= read_unit_shape(path, read_text(path, study.encoding), connection, "connections")
    if study.hosting and study.hosting.csv:
        path = _beside(folder, study.hosting.csv, origin)
        data["hosting"] |= read_unit_shape(path, read_text(path, study.encoding), study.hosting, "hosting")
    for meter in (data["metered"], *data["metered"]["meters"]) if study.metered else ():
        if "csv" in meter:
            meter["csv"] = str(_beside(folder, meter["csv"], origin).absolute())
    return _validated(data, origin, text, flags)


def _settle_kind(data: dict[str, Any], kind: Kind | None, origin: str) -> None:
    if any(data.get(key) for key in (*_AHEAD, "hosting")):
        data.setdefault("format_version", FORMAT_VERSION)  # no fixed study has these, so none can have been meant
    version = data.get("format_version", FIXED)
    if type(version) is not int or version < FIXED:  # left for the schema to refuse
        return
    if kind in ("fixed", "named measures") and (ahead := [key for key in _AHEAD if data.get(key)]):
        log.warning("A fixed study judges today's load, so the study's %s is set aside.", " and ".join(ahead))
        for key in ahead:
            del data[key]
    if kind == "named measures" or kind == "fixed" and _keeps_its_measures(data, version):
        data |= {"format_version": FORMAT_VERSION, "as_modelled": True}
    elif kind == "fixed":
        data["format_version"] = FIXED
        without_planning_keys(data)
    elif kind is None and data.get("as_modelled"):
        data["format_version"] = data.get("format_version", FORMAT_VERSION)
    elif kind == "planning" or "measures" in data:
        data["format_version"] = max(version, PLANNING)
        was_fixed = data.pop("as_modelled", False) or version == FIXED
        if was_fixed and data.get("objective") in ("deviation", "losses"):
            log.warning("A planning study seeks the least cost, so the objective '%s' is set aside.", data["objective"])
            del data["objective"]
    elif version == FIXED and (keys := without_planning_keys(data)):
        raise StudyError(
            f"{origin}: {keys[0]} is for planning studies: set format_version = {FORMAT_VERSION}, or give --year."
        )


def _keeps_its_measures(data: dict[str, Any], version: int) -> bool:
    """Under --as-modelled, a study of an earlier format loses its list of measures, unless that has a rewiring one."""
    names_rewiring = any(name in str(data.get("measures", "")).lower() for name in REWIRING_MEASURES)
    return bool(data.get("as_modelled")) or names_rewiring or version > PLANNING and "measures" in data


def kind_asked(year: bool, as_modelled: bool, measures: object) -> Kind | None:
    """Return the kind of study that the flags of those names ask for, if any."""
    if as_modelled and year:
        raise StudyError("--as-modelled asks for a fixed study, and --year for a planning one.")
    if as_modelled:
        return "fixed" if measures is None else "named measures"
    return "planning" if year else None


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


def _override(data: dict[str, Any], flags: Mapping[str, Flag]) -> None:
    values = {path: flag.value for path, flag in flags.items()}
    if any(path in values for path in _COUNTS):  # one count alone means none of the other
        values = dict.fromkeys(_COUNTS, 0) | values
    if "objective" in values:
        data.pop("pareto", None)
    for path, value in values.items():
        table_name, _, key = path.rpartition(".")
        table = data.setdefault(table_name, {}) if table_name else data
        if isinstance(table, dict):
            table[key] = _tidy(value, path)
            bands = table.get("by_kv") if key in ("v_min", "v_max") else None
            for band in bands if isinstance(bands, list | tuple) else ():
                if isinstance(band, dict):
                    band.pop(key, None)


def _validated(data: dict[str, Any], origin: str, text: str, flags: Mapping[str, Flag]) -> Study:
    try:
        return Study.model_validate(data)
    except ValidationError as error:
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise StudyError(worded(faults[0], origin, text, {key: flag.name for key, flag in flags.items()})) from None
