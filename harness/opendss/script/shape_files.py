"""Find where OpenDSS will misread a shape's file, which it mostly does in silence.

It takes each row for one point, reads a missing value as 0, and stops at npts or at the end of the file.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from harness.model.text import counted
from harness.opendss.script import policy, vocabulary

KINDS = ("loadshape", "tshape", "priceshape", "growthshape", "xycurve")
_OF_PAIRS = ("growthshape", "xycurve")  # each of their points is two numbers
_MOST_TOLD = 5  # a model may have a thousand files with the same fault
_NUMBER = r"[-+]?(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d{1,2})?"
_GAP = r"(?:[ \t]*+,[ \t]*+|[ \t]++)"


class DataFile(NamedTuple):
    name: str  # as the script has it
    content: bytes  # UTF-8, with rows that end in a line feed, unless it is binary
    form: str  # the keyword that names it, such as csvfile
    options: list[tuple[str, str]]  # that follow it in an array


class _Layout(NamedTuple):
    """Which fields of a text file are read."""

    skipped: int  # before the first that is read
    read: int
    header: bool
    chosen: bool  # the script names a column


@dataclass(frozen=True)
class _Declared:
    points: int | None = 0  # None if that cannot be told
    has_hours: bool = False


class ShapeFiles:
    """Is told of each property of each shape, in the script's order."""

    def __init__(self) -> None:
        self._declared: dict[str, _Declared] = {}
        self.faults: dict[str, list[str]] = {}  # by the shape's full name

    def warnings(self) -> list[str]:
        faults = [fault for own in self.faults.values() for fault in own]
        if len(faults) <= _MOST_TOLD:
            return faults
        return [*faults[:_MOST_TOLD], f"The shapes' files have {counted(len(faults) - _MOST_TOLD, 'more such fault')}."]

    def create(self, shape: str) -> None:
        self._declared[shape] = _Declared()

    def set(self, shape: str, name: str, value: str) -> None:
        declared = self._declared.get(shape, _Declared(None))
        if name == "like":
            declared = self._declared.get(f"{shape.partition('.')[0]}.{value.lower()}", _Declared(None))
        elif name == "npts":
            points = vocabulary.number(value)
            declared = replace(declared, points=round(points) if points is not None and math.isfinite(points) else None)
        elif name in ("interval", "sinterval", "minterval"):
            declared = replace(declared, has_hours=vocabulary.number(value) == 0)
        elif name == "hour":
            declared = replace(declared, has_hours=True)
        self._declared[shape] = declared

    def check(self, place: str, shape: str, name: str, file: DataFile) -> None:
        """`name` is the property that `file` fills. Raises ValueError where OpenDSS would refuse the file."""
        kind, declared = shape.partition(".")[0], self._declared.get(shape, _Declared(None))
        if declared.points is None:
            return
        columns = 1
        if name in policy.FILES:
            columns += (declared.has_hours or kind in _OF_PAIRS) + (name == "pqcsvfile")
        if file.form.startswith(policy.BINARY):
            faults, count = _binary_faults(file, declared.points, columns)
        else:
            faults, count = _text_faults(shape, file, declared.points, _layout(file, columns))
        if count != declared.points or not count:
            faults.append(_wrong_length(name, count, declared.points))
        if kind == "loadshape" and name not in ("qmult", "hour"):
            self._declared[shape] = replace(declared, points=min(count, declared.points))
        for fault in faults:
            self.faults.setdefault(shape, []).append(f"{place}: {file.name}, the file of {shape}, {fault}")


def _layout(file: DataFile, columns: int) -> _Layout:
    options = {vocabulary.expand(key, ("column", "header")): value for key, value in file.options}
    column = vocabulary.number(options.get("column", "1")) or 1
    header = options.get("header", "").lower().startswith(("y", "t"))
    return _Layout(max(round(column), 1) - 1, columns, header, "column" in options)


def _wrong_length(name: str, count: int, points: int) -> str:
    if not count:
        return "has no rows, so the shape has no values."
    if not points:
        return "is not read at all: give npts before the file."
    if count > points:
        return f"has {count:,} rows of values, and npts={points}, so it is cut after the first {points:,}."
    result = f"the rest of its {name} is not set" if name in ("qmult", "hour") else "the shape is cut short"
    return f"ends after {counted(count, 'row')} of values, and npts={points}, so {result}."


def _binary_faults(file: DataFile, points: int, columns: int) -> tuple[list[str], int]:
    """Also gives the number of points that it holds."""
    kind = np.dtype("<f4" if file.form.startswith("sngf") else "<f8")
    count = len(file.content) // (kind.itemsize * columns)
    values = np.frombuffer(file.content, kind, min(count, points) * columns)
    bad = np.flatnonzero(~np.isfinite(values))[:1]
    return [f"has {values[k]} in row {k // columns + 1}, which is not a number." for k in bad], count


def _text_faults(shape: str, file: DataFile, points: int, layout: _Layout) -> tuple[list[str], int]:
    """Also gives the number of points that it holds."""
    text = file.content.decode("utf-8")
    rows = text.removesuffix("\n").split("\n") if text.strip() else []
    faults, first = [], int(layout.header)
    if rows and len(rows[-1]) + text.endswith("\n") == 1 and rows.pop() and len(rows) - first < points:
        faults.append(
            f"loses row {len(rows) + 1}, as OpenDSS skips a last row of one character: end it with a new line."
        )
    while len(rows) > first + points and not rows[-1].strip(" \t,;"):
        rows.pop()
    read = "".join(("\n".join(rows[first : first + points]), "\n")) if rows[first : first + points] else ""
    found: dict[str, list[str]] = {}
    for number, row in _odd_rows(read, layout):
        if fault := _row_fault(row, layout, f"{file.name}, the file of {shape}", first + number):
            found.setdefault(fault[0], []).append(fault[1])
    for first_of_kind, *others in found.values():
        faults.append(first_of_kind + (f" The same holds for {counted(len(others), 'other row')}." if others else ""))
    if not layout.chosen and (number := _split_number(read, layout)):
        faults.append(
            f"has '{rows[first + number - 1][:40]}' in row {first + number}, and OpenDSS reads only the first "
            f"{counted(layout.read, 'value')} of it. Write decimals with a point and thousands with no mark, or name "
            "the column, as in mult=(file=... column=2)."
        )
    return faults, max(len(rows) - first, 0)


@cache
def _plain_rows(skipped: int, count: int) -> re.Pattern[str]:
    """Matches any number of rows whose fields are plain numbers, as far as they are read."""
    fields = rf"(?:[\w.:/+-]++{_GAP}){{{skipped}}}" + _GAP.join([_NUMBER] * count)
    return re.compile(rf"(?:[ \t]*+{fields}(?:[ \t,][^\n=]*+)?\n)*+", re.ASCII)


def _odd_rows(text: str, layout: _Layout) -> Iterator[tuple[int, str]]:
    """The rows that are not plain, each after its number from 1."""
    start = number = 0
    while (plain := _plain_rows(layout.skipped, layout.read).match(text, start)) and plain.end() < len(text):
        end = text.index("\n", plain.end())
        number += text.count("\n", start, end) + 1
        yield number, text[plain.end() : end]
        start = end + 1


def _row_fault(row: str, layout: _Layout, file: str, number: int) -> tuple[str, str] | None:
    """A word for the kind of fault, and its sentence."""
    shifts = "OpenDSS reads it as a value of 0, and if it was not meant as one, every later value comes a step late."
    if not row.strip():
        return "empty", f"is empty in row {number}. {shifts}"
    for column, field in enumerate(vocabulary.fields(row, layout.skipped + layout.read), 1):
        if column <= layout.skipped:
            continue
        if not field:
            return "missing", f"has no value in column {column} of row {number}, '{row[:40]}'. {shifts}"
        if (value := vocabulary.number(field)) is None:
            advice = "Take out a header, or skip it as in mult=(file=... header=yes). " if number == 1 else ""
            raise ValueError(
                f"{file}, has '{field[:40]}' in row {number}, which is not a number. {advice}"
                "OpenDSS needs a point for decimals, and a comma, a space or a tab between columns"
            )
        if not math.isfinite(value):
            return "infinite", f"has '{field[:40]}' in row {number}, which is not a number."
        if not re.fullmatch(_NUMBER + r"\d?", field.strip()):
            return "formula", f"has '{field[:40]}' in row {number}, which OpenDSS reads as {value:g}."
    return None


def _split_number(text: str, layout: _Layout) -> int:
    """The first row in which a comma seems to cut short the last value that is read; or 0.

    A whole number then has more digits after a comma. That is only a further column if every row has one, and the
    values are not all whole.
    """
    if "," not in text:
        return 0
    before = rf"(?m)^[ \t]*+(?:[^\s,]++{_GAP}){{{layout.read - 1}}}"
    split = re.search(before + r"[-+]?\d++,\d", text)
    if not split or re.search(before + r"[-+]?\d*+\.", text) and not re.search(before + r"[^\s,]++[ \t]*+$", text):
        return 0
    return text.count("\n", 0, split.start()) + 1
