"""Find the table in a file's text: its delimiter, its header and its rows of data."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import StudyError, suggestion
from harness.study.meter.dates import is_dated
from harness.study.meter.names import TIME_WORDS, meaning, words
from harness.study.meter.numbers import is_number
from harness.study.meter.options import Column

_SAMPLE_ROWS = 60  # these are spread through the file, so that no title, footer or outage outweighs the data
_HEADER_ROWS = 6  # the most that the names may stand above the data, with units and descriptions between
_LONGEST_CELL_LINES = 5  # a name may be wrapped within its quotes; a longer cell is a quote that was left open
_SPACES = re.compile(r"\s{2,}|\s(?!\d{1,2}:\d\d|[AaPp][Mm]\b|[(\[])")  # but those within a timestamp or before a unit

Row = tuple[int, list[str]]  # line number, cells


@dataclass(frozen=True)
class Table:
    """The cells of the data, as text."""

    path: Path
    names: tuple[str, ...]  # [column], empty where the file gives none
    units: tuple[str, ...]  # [column] whatever stands between the names and the data
    groups: tuple[str, ...]  # [column] whatever stands just above the names
    columns: tuple[Array, ...]  # [column][row]
    lines: Array  # [row]
    delimiter: str
    notes: tuple[str, ...]

    def label(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def sample(self, column: int) -> list[str]:
        """Return some cells of the column that are not blank."""
        cells = self.columns[column]
        return _spread(cells[cells != ""])

    def mostly(self, column: int, test: Callable[[str], object]) -> bool:
        sample = self.sample(column)
        return sum(bool(test(cell)) for cell in sample) > len(sample) / 2

    def find(self, asked: Column, key: str) -> int:
        """Return the index of the column that `metered.<key>` names."""
        if isinstance(asked, int):
            if not 1 <= asked <= len(self.names):
                raise StudyError(f"{self.path}: metered.{key} is {asked}; columns count from 1 to {len(self.names)}.")
            return asked - 1
        names = [name.lower() for name in self.names]
        if asked.strip().lower() not in names:
            raise StudyError(f"{self.path}: there is no column '{asked}' for metered.{key}.{suggestion(asked, names)}")
        return names.index(asked.strip().lower())


def read_table(path: Path, text: str) -> Table:
    """Split the text, and set the data apart from titles, repeated headers and footers."""
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").lstrip("\ufeff")
    lines = re.split(r"\r\n?|\n", text)
    delimiter = _delimiter(lines)
    rows = _split(path, lines, delimiter)
    if not rows:
        raise StudyError(f"{path}: the meter file is empty.")
    is_data = _data_test(path, rows)
    start = next(k for k in range(len(rows)) if is_data(rows[k][1]) and not _header_follows(rows, k, is_data))
    width = Counter(len(cells) for _, cells in _spread(rows[start:])).most_common(1)[0][0]
    stop = len(rows)
    while stop > start + 1 and not (is_data(rows[stop - 1][1]) and len(rows[stop - 1][1]) >= min(width, 2)):
        stop -= 1
    above = [cells for _, cells in rows[:start]]
    body = [row for row in rows[start:stop] if row[1] not in above]  # joined exports repeat their headers
    notes = [f"From line {rows[stop][0]} on, the file is taken to be a footer."] if stop < len(rows) else []

    groups, names, units = _header(rows[max(start - _HEADER_ROWS, 0) : start], width)
    if delimiter == " " and len(names) == width + 1:  # "Date Time" stands over one timestamp
        names = [" ".join(names[:2]), *names[2:]]
    for line, cells in body if names and delimiter == "," else ():
        if len(cells) > len(names) and any(map(is_number, cells[len(names) :])):
            raise StudyError(
                f"{path}, line {line}: the row has more cells than the header has names, as when numbers hold commas. "
                "Save the file with semicolons between its columns, or name every column."
            )
    width = max(width, len(names))
    cells_by_column = list(zip_longest(*(cells for _, cells in body), fillvalue=""))[:width]
    columns = tuple(np.array(cells, object) for cells in cells_by_column)
    names, units, groups = ((row + [""] * width)[: len(columns)] for row in (names, units, groups))
    numbers = np.array([line for line, _ in body])
    return Table(path, tuple(names), tuple(units), tuple(groups), columns, numbers, delimiter, tuple(notes))


def _spread(items: Sequence | Array) -> list:
    return [items[k] for k in np.linspace(0, len(items) - 1, min(len(items), _SAMPLE_ROWS)).astype(int)]


def _delimiter(lines: list[str]) -> str:
    if lines and (told := re.match(r'"?sep=(.)', lines[0], re.IGNORECASE)):
        return told[1]
    sample = [re.sub(r'"[^"]*"', "", line) for line in _spread([line for line in lines if line.strip()])]
    # The comma comes last, since it may be a decimal mark beside any of the others.
    return next((mark for mark in ";\t|," if sum(mark in line for line in sample) > len(sample) / 2), " ")


def _split(path: Path, lines: list[str], delimiter: str) -> list[Row]:
    """Return the rows that are not blank."""
    if delimiter == " ":
        split = ([cell.strip('"') for cell in _SPACES.split(line.strip())] for line in lines)
        return [(line, cells) for line, cells in enumerate(split, 1) if any(cells)]
    # The space keeps the words of a wrapped name apart.
    reader = csv.reader((line + " " for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            if reader.line_num - line > _LONGEST_CELL_LINES:
                raise csv.Error
            if any(cells := [cell.strip() for cell in cells]):
                rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error:
        raise StudyError(f"{path}, line {line}: a quote is opened and never closed.") from None
    return rows


def _data_test(path: Path, rows: list[Row]) -> Callable[[list[str]], bool]:
    """Return a test for rows of data: they have a date, or else a number, in the column where most rows do."""
    sample = [cells for _, cells in _spread(rows)]
    for test in (is_dated, is_number):
        counts = Counter(k for cells in sample for k, cell in enumerate(cells) if test(cell))
        most = max(counts.values(), default=0)
        if most > len(sample) / 3:
            column = min(k for k, count in counts.items() if count >= 0.9 * most)
            return lambda cells: column < len(cells) and test(cells[column])
    raise StudyError(f"{path}: no rows of dates and readings were found.")


def _header_follows(rows: list[Row], row: int, is_data: Callable[[list[str]], bool]) -> bool:
    """Tell whether the names of the columns come after a row, as they do after a title that holds a date."""
    above = [cells for _, cells in rows[:row]]
    if any(_naming(cells) > 1 for cells in above[-2:]):
        return False
    later = [cells for _, cells in rows[row + 1 : row + 2 * _HEADER_ROWS]]
    headers = [k for k, cells in enumerate(later) if not is_data(cells) and _naming(cells) > 1]
    return bool(headers) and any(map(is_data, later[headers[0] :]))


def _naming(cells: list[str]) -> float:
    """Score a row as the names of the columns. That of the time counts most, since a row of units seldom has one."""
    if any(map(is_dated, cells)):
        return 0
    timed = any(TIME_WORDS & set(words(cell)) for cell in cells)
    filled = sum(map(bool, cells))
    return (filled > 1) * (2 * timed + any(meaning(cell).quantity for cell in cells) + 0.5)


def _header(above: list[Row], width: int) -> tuple[list[str], list[str], list[str]]:
    """Return the row of groups, that of names, and the rows of units joined into one."""
    if not above:
        return [], [], []
    filled = [sum(map(bool, cells)) for _, cells in above]
    wide = [count >= min(max(filled), width) - 1 for count in filled]
    scores = [(wide[k], _naming(cells), filled[k]) for k, (_, cells) in enumerate(above)]
    at = scores.index(max(scores))
    line, names = above[at]
    if filled[at] == 1 and width > 2:  # that is a title
        return [], [], []
    below = zip_longest(*(cells for _, cells in above[at + 1 :]), fillvalue="")
    groups: list[str] = []
    if at and above[at - 1][0] == line - 1 and any(above[at - 1][1][1:]):
        for cell in (above[at - 1][1] + [""] * width)[: len(names)]:
            groups.append(cell or (groups[-1] if groups else ""))  # a merged cell is saved in its first column alone
    return groups, names, [" ".join(filter(None, cells)) for cells in below]
