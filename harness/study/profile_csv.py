"""Read a load profile from a CSV file, as spreadsheets and people save them."""

import csv
import re
from pathlib import Path
from typing import Any

import numpy as np

from harness.model.errors import StudyError, suggestion
from harness.study.load_tables import NewUnit, Profile

MAX_STEPS = 1_000_000
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?\s*%?", re.IGNORECASE)
_NO_VALUE = re.compile(r"n/?a|nan|-?inf|null|#.*", re.IGNORECASE)
_CLOCK = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d))?")
_STAMP = re.compile(r"\d+[-/:]\d+[-/:.\d T]*")  # a date, a clock time or both
_LOAD = ("load", "mult", "multiplier", "demand", "carga", "demanda")
_GENERATION = ("generation", "pv", "solar", "generación", "generacion", "geração", "geracao")
_HOURS = ("hour", "hours", "hora", "horas", "h")
_DATES = ("time", "timestamp", "date", "datetime", "fecha", "data")
SERIAL_DAYS = (29_221, 73_051)  # 1980 and 2100, in the days since 1900 by which a spreadsheet counts its dates

Row = tuple[int, list[str]]  # line number, cells


def read_profile(path: Path, text: str, asked: Profile) -> dict[str, Any]:
    """The study's profile table with the values written out in it."""
    if text.count("\n") > MAX_STEPS + 100:
        raise StudyError(f"{path}: the profile is past the limit of {MAX_STEPS:,} rows.")
    header, rows = _table(path, text, asked)
    load = _choose(path, header, rows, asked.column)
    generation = next((k for k, name in enumerate(header) if _bare(name) in _GENERATION and k != load), None)
    if asked.generation_column is not None:
        generation = _choose(path, header, rows, asked.generation_column)
    table: dict[str, Any] = {"levels": asked.levels, "check": asked.check}
    for key, column in (("load", load), ("generation", generation)):
        if column is not None:
            table[key] = _multipliers(path, rows, column, asked.normalize)
    table["csv_peak"] = max(_values(path, rows, load)) if asked.normalize else 0.0
    return table | {"step_hours": asked.step_hours or _step_hours(path, header, rows, (load, generation))}


def read_unit_shape(path: Path, text: str, asked: NewUnit, key: str) -> dict[str, Any]:
    """Return the keys that put a new unit's CSV file in its table, `key`. The values are divided by their peak."""
    try:
        like = Profile(csv=asked.csv, column=asked.column, step_hours=asked.step_hours, normalize=True)
        table = read_profile(path, text, like)
    except StudyError as error:
        raise StudyError(str(error).replace(" profile.", f" {key}.").replace("the profile", "the shape")) from None
    return {"csv": None, "column": None, "shape": table["load"], "step_hours": table["step_hours"]}


def _bare(name: str) -> str:
    """'Load (pu)' is 'load'."""
    return re.split(r"[\s(\[_]", name.lower())[0]


def _table(path: Path, text: str, asked: Profile) -> tuple[list[str], list[Row]]:
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"') and line[:2] != "# "]
    if not lines:
        raise StudyError(f"{path}: the profile is empty.")
    sample = lines[len(lines) // 2][1]
    delimiter = next((d for d in ";\t|" if d in sample), ",")

    def split(delimiter: str) -> list[Row]:
        cells = csv.reader((line for _, line in lines), delimiter=delimiter, skipinitialspace=True)
        return [(n, [cell.strip() for cell in row]) for (n, _), row in zip(lines, cells, strict=True)]

    try:
        rows = split(delimiter)
    except (csv.Error, ValueError):
        raise StudyError(f"{path}: a quote is opened and never closed.") from None
    # The data start at the first row that is all numbers, dates and times, or that is shaped like the rest.
    shape = [bool(_NUMBER.fullmatch(cell)) for cell in rows[len(rows) // 2][1]]
    start = next((k for k, (_, row) in enumerate(rows) if _is_data(row, shape)), None)
    if start is None:
        raise StudyError(f"{path}: no row of numbers was found.")
    header, start = _header(rows, start, shape)
    data = [line.strip() for _, line in lines[start:]]
    paired = delimiter == "," and all(re.fullmatch(r"\d+(,\d+)?", line) for line in data) and "," in "".join(data)
    if paired and len(header) < 2 and not isinstance(asked.column, int):
        if not header:
            raise StudyError(
                f"{path}, line {lines[len(lines) // 2][0]}: '{sample}' could be one number with a decimal comma, or "
                "two columns. Add a header row."
            )
        rows = split(";")
    return header, rows[start:]


def _header(rows: list[Row], start: int, shape: list[bool]) -> tuple[list[str], int]:
    """The header, and where the data really start: a first row with a bad cell must not pass for a header."""

    def spoilt(row: list[str]) -> bool:
        cells = [cell for cell, numeric in zip(row, shape, strict=False) if numeric]
        has_a_value = any(_NUMBER.fullmatch(cell) or _NO_VALUE.fullmatch(cell) for cell in cells)
        return len(row) == len(shape) and (has_a_value or any(_STAMP.fullmatch(cell) for cell in row))

    while start and spoilt(rows[start - 1][1]):
        start -= 1
    above = [row for _, row in rows[:start]]
    # A row of units may stand between the names and the data.
    named = [row for row in above[-2:] if len(row) > 1 and any(_bare(cell) in _LOAD for cell in row)]
    return (named or above or [[]])[-1], start


def _is_data(row: list[str], shape: list[bool]) -> bool:
    numeric = [bool(_NUMBER.fullmatch(cell)) for cell in row]
    return any(numeric) and (
        numeric == shape or all(n or not cell or cell[0].isdigit() for n, cell in zip(numeric, row, strict=True))
    )


def _count_numbers(row: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in row)


def _choose(path: Path, header: list[str], rows: list[Row], asked: str | int | None) -> int:
    names = [name.lower() for name in header]
    if isinstance(asked, int):
        if not 1 <= asked <= len(rows[0][1]):
            raise StudyError(f"{path}: there is no column {asked}; columns count from 1 to {len(rows[0][1])}.")
        return asked - 1
    if asked is not None:
        if asked.strip().lower() not in names:
            raise StudyError(f"{path}: there is no column '{asked}'.{suggestion(asked, names)}")
        return names.index(asked.strip().lower())
    sample = [row for _, row in rows[:50]]
    numeric = [k for k, cell in enumerate(max(sample, key=_count_numbers)) if _NUMBER.fullmatch(cell)]
    labelled = len(names) > max(numeric)
    candidates = [k for k in numeric if labelled and _bare(names[k]) in _LOAD]
    candidates = candidates or [k for k in numeric if not labelled or _bare(names[k]) not in (*_HOURS, *_GENERATION)]
    if len(candidates) == 2 and candidates[0] == 0 and _even_step(_values(path, rows, 0)):  # the first is a clock
        candidates = candidates[1:]
    if len(candidates) != 1:
        listed = ", ".join(header[k] if labelled else str(k + 1) for k in numeric)
        raise StudyError(f"{path}: which column is the load ({listed})? Set profile.column to its name or number.")
    return candidates[0]


def _values(path: Path, rows: list[Row], column: int) -> list[float]:
    cells = [(n, row[column] if column < len(row) else "") for n, row in rows]
    commas, points = (next((n for n, cell in cells if mark in cell), None) for mark in ",.")
    if commas and points:
        raise StudyError(
            f"{path}, line {max(commas, points)}: the column mixes commas and points, so its decimal mark is unclear. "
            "Save it without thousands separators."
        )
    values = []
    for n, cell in cells:
        if not _NUMBER.fullmatch(cell) or cell.count(",") + cell.count(".") > 1:
            raise StudyError(f"{path}, line {n}: '{cell[:40]}' in column {column + 1} is not a number.")
        values.append(float(cell.rstrip("% ").replace(",", ".")) / (100 if cell.endswith("%") else 1))
    return values


def _multipliers(path: Path, rows: list[Row], column: int, normalize: bool) -> list[float]:
    values = _values(path, rows, column)
    for (n, _), value in zip(rows, values, strict=True):
        if value < 0 or value > (1e15 if normalize else 10):
            advice = "" if value < 0 else " If the column is in kW or percent, set profile.normalize = true."
            raise StudyError(f"{path}, line {n}: {value:g} is no multiplier.{advice}")
    peak = max(values) if normalize and max(values) else 1.0
    return [value / peak for value in values]


def _even_step(values: list[float]) -> float | None:
    steps = np.diff(values)
    return float(steps.mean()) if len(steps) and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.02) else None


def _serial_minutes(rows: list[Row], column: int) -> list[int] | None:
    """Return the column in whole minutes, if it holds rising dates that a spreadsheet saved as numbers of days."""
    try:
        days = [float(row[column].replace(",", ".")) for _, row in rows]
    except (ValueError, IndexError):
        return None
    if not all(SERIAL_DAYS[0] <= day < SERIAL_DAYS[1] for day in days):
        return None
    minutes = [round(day * 24 * 60) for day in days]
    return minutes if (np.diff(minutes) > 0).all() else None


def _step_hours(path: Path, header: list[str], rows: list[Row], used: tuple[int | None, ...]) -> float:
    """Return the step of a column of hours, clock times or a spreadsheet's dates, or one hour if there is none."""
    for k, cell in enumerate(rows[0][1]):
        if k in used or len(rows) < 2:
            continue
        if _CLOCK.search(cell):
            clocks = [_CLOCK.search(row[k]) if k < len(row) else None for _, row in rows]
            times = [int(c[1]) + int(c[2]) / 60 + int(c[3] or 0) / 3600 if c else np.nan for c in clocks]
            steps = np.diff(times) % (12 if re.search(r"[ap]\.? ?m", cell, re.IGNORECASE) else 24)
        elif k < len(header) and _bare(header[k]) in _HOURS:
            steps = np.diff(_values(path, rows, k)) % 24
        elif k < len(header) and _bare(header[k]) in _DATES and (minutes := _serial_minutes(rows, k)):
            steps = np.diff(minutes) / 60
        else:
            continue
        steps[steps == 0] = 24
        odd = np.flatnonzero(~np.isclose(steps, np.nanmedian(steps), rtol=0.02))
        if len(odd):
            raise StudyError(
                f"{path}, line {rows[odd[0] + 1][0]}: the time step changes here. Fill the gap, or set "
                "profile.step_hours to give every row the same length."
            )
        return round(float(steps.mean()), 9)
    return 1.0
