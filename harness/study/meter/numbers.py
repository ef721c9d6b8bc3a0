"""Read columns of numbers, with either decimal mark, thousands separators, and words beside or in place of them."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from harness.model.arrays import Array
from harness.model.errors import StudyError

_CELL = re.compile(
    r"(?P<before>lead\w*|lag\w*)?\s*(?P<open>\()?(?P<sign>[-+])?\s*"
    r"(?P<digits>\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?|\d[\d.,]*|[.,]\d+)(?P<exponent>e[-+]?\d+)?"
    r"(?P<minus>-)?\)?\s*(?P<after>[%?*]|%?\s*[(\[]?[a-z][a-z /._]*[)\]]?)?",
    re.IGNORECASE,
)
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(\{mark}\d{{2,3}})*\{mark}\d{{3}}") for mark in ".,"}
_OTHER = {".": ",", ",": "."}
_ALIKE = str.maketrans("23456789", "11111111")  # cells that differ only in these digits are spelt alike


class Cells(NamedTuple):
    """One column's text, and where it stands in the file."""

    label: str
    text: Array  # [row]
    lines: Array  # [row]


def is_number(cell: str) -> bool:
    return bool(_CELL.fullmatch(cell))


def decimal_marks(path: Path, columns: Sequence[Cells], delimiter: str) -> tuple[list[str], list[str]]:
    """Return each column's decimal mark, from its own cells or else from the other columns', and any notes."""
    evidence = [_evidence(path, cells) for cells in columns]
    shown = {mark for mark, _ in evidence if mark}
    marks, notes = [], []
    for cells, (mark, doubtful) in zip(columns, evidence, strict=True):
        if mark is None and len(shown) == 1:
            mark = min(shown)
        elif mark is None and doubtful is not None:
            cell = cells.text[doubtful]
            if delimiter != "," or "," in cell:
                raise StudyError(
                    f"{path}, line {cells.lines[doubtful]}: '{cell}' in {cells.label} may have a decimal mark or a "
                    'thousands separator. Set metered.decimal to "." or ",".'
                )
            # Wherever points part thousands, commas are decimal marks, and so do not part the columns.
            notes.append(f"The point in '{cell}' is taken as a decimal point; metered.decimal says otherwise.")
        marks.append(mark or ".")
    return marks, notes[:1]


def read_numbers(path: Path, cells: Cells, decimal: str) -> tuple[Array, Array]:
    """Return each cell's number or NaN, and the word that stands beside the number, in lower case."""
    codes, distinct = pd.factorize(cells.text)
    plain = distinct if decimal == "." else [cell.translate({44: ".", 46: ","}) for cell in distinct]
    values = np.array(pd.to_numeric(pd.Series(plain, dtype=object), errors="coerce"), float)
    beside = np.full(len(distinct), "", object)
    for k in np.flatnonzero(np.isnan(values)):
        if not (match := _CELL.fullmatch(distinct[k])):
            continue
        whole, _, fraction = re.sub("[ '’]", "", match["digits"]).partition(decimal)
        if not (fraction + "0").isdigit() or not (
            (whole + "0").isdigit() or _GROUPED[_OTHER[decimal]].fullmatch(whole)
        ):
            raise StudyError(
                f"{path}, line {cells.lines[np.argmax(codes == k)]}: '{distinct[k]}' in {cells.label} is no number "
                f"with '{decimal}' as its decimal mark. Mend it, or set metered.decimal."
            )
        sign = "-" if match["sign"] == "-" or match["minus"] or match["open"] else ""
        values[k] = float(f"{sign}0{whole.replace(_OTHER[decimal], '')}.{fraction}{match['exponent'] or ''}")
        beside[k] = (match["before"] or match["after"] or "").strip("% ()[].").lower()
    return np.where(np.isfinite(values), values, np.nan)[codes], beside[codes]


def _evidence(path: Path, cells: Cells) -> tuple[str | None, int | None]:
    """Return the decimal mark that a column shows, and its first row that could be read two ways."""
    spellings = pd.Series("\n".join(cells.text).translate(_ALIKE).split("\n"), dtype=object).drop_duplicates()
    matches = ((row, _CELL.fullmatch(spelling)) for row, spelling in spellings.items())
    digits = {row: match["digits"] for row, match in matches if match}
    shown: dict[str | None, int] = {}
    for row, spelling in digits.items():
        if "." in spelling or "," in spelling:
            shown.setdefault(_mark_of(spelling), row)
    if "." in shown and "," in shown:
        first, second = sorted((shown["."], shown[","]))
        raise StudyError(
            f"{path}, line {cells.lines[second]}: '{cells.text[second]}' in {cells.label} has another decimal mark "
            f"than '{cells.text[first]}' on line {cells.lines[first]}. Mend one, or set metered.decimal."
        )
    mark, doubtful = next(filter(None, shown), None), shown.get(None)
    if mark is None and doubtful is not None and _crosses_a_thousand(digits.values()):
        mark = "." if "," in digits[doubtful] else ","
    return mark, doubtful


def _mark_of(digits: str) -> str | None:
    """Return the decimal mark that a number implies, or None for one like 1,234."""
    last = max(".,", key=digits.rfind)
    if digits.count(last) > 1:
        return _OTHER[last] if _GROUPED[last].fullmatch(digits) else None
    return None if _GROUPED[last].fullmatch(digits) else last


def _crosses_a_thousand(spellings: Iterable[str]) -> bool:
    """Tell whether numbers like 987 stand among numbers like 1,024, and none like 987,654 does."""
    wholes = {(len(re.split("[.,]", spelling)[0]), spelling.isdigit()) for spelling in spellings}
    return {(3, True), (1, False)} <= wholes and (3, False) not in wholes
