"""CSV files that a spreadsheet opens safely."""

from pathlib import Path

import pandas as pd

from harness.model.errors import ResultError

_FORMULA = ("=", "+", "-", "@", "\t", "\r", "'")


def csv_bytes(table: pd.DataFrame) -> bytes:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    words = table.select_dtypes(exclude=["number", "bool"]).columns
    safe = table.assign(**{name: table[name].map(_as_text) for name in words})
    text = safe.to_csv(index=False, lineterminator="\n", float_format="%.10g")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark to see accents


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA) else cell


def read_csv(path: Path, text_columns: tuple[str, ...], number_columns: tuple[str, ...]) -> pd.DataFrame:
    """One of our own CSV files, which must have these columns and some rows."""
    converters = dict.fromkeys(text_columns, lambda cell: cell.removeprefix("'"))
    try:
        table = pd.read_csv(
            path,
            encoding="utf-8-sig",
            usecols=[*text_columns, *number_columns],
            converters=converters,
            dtype=dict.fromkeys(number_columns, float),
        )
    except OSError as error:
        raise ResultError(f"{path.parent}: cannot read {path.name}: {error.strerror}.") from None
    except ValueError as error:
        raise ResultError(f"{path}: the result is damaged: {error}.") from None
    if table.empty:
        raise ResultError(f"{path}: the result is damaged: the table has no rows.")
    return table
