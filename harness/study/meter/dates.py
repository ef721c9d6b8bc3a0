"""Read dates and times of day, in any common spelling."""

import re
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from harness.model.arrays import Array
from harness.model.errors import StudyError
from harness.model.time.readings import DAY_S, HOUR_S
from harness.study.meter.names import words
from harness.study.meter.numbers import Cells

_MONTHS = (  # in English, Spanish, Portuguese, French, German and Italian
    "january enero janeiro janvier januar gennaio",
    "february febrero fevereiro fevrier februar febbraio",
    "march marzo marco mars marz mrz",
    "april abril avril aprile",
    "may mayo maio mai maggio",
    "june junio junho juin juni giugno",
    "july julio julho juillet juli luglio",
    "august agosto aout",
    "september septiembre setiembre setembro septembre settembre",
    "october octubre outubro octobre oktober ottobre",
    "november noviembre novembro novembre",
    "december diciembre dezembro decembre dezember dicembre",
)
_MONTH_OF = {name[:n]: k for k, names in enumerate(_MONTHS, 1) for name in names.split() for n in range(3, 11)}
_HALF_DAY = r"[ap]\.? ?m\b\.?"
_CLOCK = re.compile(
    rf"(?<!\d)(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?=\s*{_HALF_DAY}))"
    rf"\s*(?P<half>{_HALF_DAY})?"
    r"(?:\s*-\s*\d\d?:\d\d(?<=\s-\s\d\d:\d\d))?"  # the end of an interval, as in 00:00 - 00:15
    r"\s*(?P<zone>z\b|utc|gmt|[a-z]{1,3}[sd]t\b|[cew]et\b|mes?z\b)?\s*(?P<offset>[-+]\d\d?(?::?\d\d)?(?![\d/.-]))?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)(?:[T _]?([0-2]\d)([0-5]\d)?([0-5]\d)?(?![\d:]))?(?!\d)")
_DOTTED_CLOCK = re.compile(r"(?<=\d{2}\s)(\d\d?)\.(\d\d)(?:\.(\d\d))?$")
_SUMMER_ZONES = re.compile(r".*dt|[cew]est|bst|mesz")
_ORDERS = ("dmy", "mdy", "ymd")
_YEARS = (1950, 2100)  # a date outside these is a placeholder, or is read in the wrong order
_EPOCH = date(1970, 1, 1)


class Stamps(NamedTuple):
    """The time of each row."""

    wall: Array  # [row] seconds since 1970, by the file's wall clock
    offsets: Array | None  # [row] seconds by which that clock is ahead of a steady one, if every row says
    at_end: bool  # a timestamp closes its interval
    notes: tuple[str, ...] = ()


def is_dated(cell: str) -> bool:
    """Tell whether a cell is a date, with or without a time."""
    parts = _date_parts(_split(cell)[0])
    return parts is not None and any(_day(parts, order) is not None for order in _ORDERS)


def is_clock(cell: str) -> bool:
    """Tell whether a cell is a time of day alone."""
    day, clock = _split(cell)
    return bool(clock) and not re.sub(r"-\s*\d\d?:\d\d", "", day).strip()


def read_stamps(path: Path, cells: Cells, order: str | None) -> Stamps:
    """Read a column of dates with their times. A date alone stands for its midnight."""
    days, clocks = zip(*map(_split, cells.text), strict=True)
    day_codes, day_texts = pd.factorize(np.array(days, object))
    first_rows = np.unique(day_codes, return_index=True)[1]
    midnights = DAY_S * _days(
        path, Cells(cells.label, cells.text[first_rows], cells.lines[first_rows]), day_texts, order
    )
    clock_codes, clock_texts = pd.factorize(np.array(clocks, object))
    seconds, offsets = np.array([_clock(text) for text in clock_texts])[clock_codes].T
    if np.isnan(seconds).any():
        row = np.isnan(seconds).argmax()
        raise StudyError(f"{path}, line {cells.lines[row]}: '{cells.text[row]}' has no valid time of day.")
    utc = all(re.search(r"(z|utc|gmt|\+00:?00)\s*$", text, re.IGNORECASE) for text in clock_texts)
    return Stamps(
        midnights[day_codes] + seconds.round().astype(np.int64),
        None if np.isnan(offsets).any() else offsets.astype(np.int64),
        bool((seconds == DAY_S).any()),
        ("The file's times are in UTC, and are reported so.",) if utc else (),
    )


def _split(cell: str) -> tuple[str, str]:
    """Return a timestamp's date and its time of day, as text."""
    if compact := _COMPACT.match(cell):
        year, month, day, hour, minute, second = compact.groups()
        clock = f"{hour}:{minute or '00'}:{second or '00'}" if hour else ""
        cell = f"{year}-{month}-{day} {clock}{cell[compact.end() :]}"
    clock_at = _CLOCK.search(cell)
    if clock_at is None and (dotted := _DOTTED_CLOCK.search(cell)):
        return cell[: dotted.start()], ":".join(filter(None, dotted.groups()))
    return (cell, "") if clock_at is None else (cell[: clock_at.start()] + " " + cell[clock_at.end() :], clock_at[0])


def _clock(text: str) -> tuple[float, float]:
    """Return the seconds since midnight, or NaN if there is no such time; and the zone's offset, or NaN."""
    if not (match := _CLOCK.match(text)):
        return 0.0, np.nan
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"] and hour <= 12:
        hour = hour % 12 + 12 * (match["half"][0].lower() == "p")
    seconds = hour * HOUR_S + minute * 60 + second
    offset = np.nan
    if given := re.fullmatch(r"([-+])(\d\d?):?(\d\d)?", match["offset"] or ""):
        offset = int(given[1] + "1") * (int(given[2]) * HOUR_S + int(given[3] or 0) * 60)
    elif match["zone"]:  # only the change of the offset matters, so a zone's name need only tell summer from winter
        offset = HOUR_S * bool(_SUMMER_ZONES.fullmatch(match["zone"].lower()))
    return (seconds if minute < 60 and second <= 60 and seconds <= DAY_S else np.nan), offset


def _date_parts(text: str) -> tuple[list[str], int | None] | None:
    """Return a date's numbers, and its month if that is named; or None if the text is no date."""
    if not re.fullmatch(r"[\w\s/.,:'\[\]-]{5,60}", text) or re.match(r"[^\d]+:", text):
        return None
    tokens = words(text)
    numbers = [token for token in tokens if token.isdigit()]
    months = [_MONTH_OF[token] for token in tokens if token in _MONTH_OF]  # a weekday such as "mar." comes first
    if len(numbers) != (2 if months else 3) or re.fullmatch(r"\s*\d{1,3}([ .,]\d{3})+([.,]\d+)?\s*", text):
        return None
    # A weekday may stand before the numbers, but "Exported on" makes a title of them.
    leading = tokens[: tokens.index(numbers[0])]
    if sum(token not in _MONTH_OF and token != "feira" for token in leading) > 1:
        return None
    return numbers, months[-1] if months else None


def _day(parts: tuple[list[str], int | None], order: str) -> int | None:
    """Return the days since 1970 of a date that is read in that order, or None if there is no such date."""
    numbers, month = parts
    order = "ymd" if len(numbers[0]) == 4 else order
    fields = dict(zip(order.replace("m", "") if month else order, numbers, strict=True))
    year = int(fields["y"])
    if len(fields["y"]) == 2:
        year += 2000 if year < 70 else 1900
    try:
        day = date(year, month or int(fields["m"]), int(fields["d"]))
    except (ValueError, OverflowError):
        return None
    return (day - _EPOCH).days if _YEARS[0] <= year < _YEARS[1] else None


def _days(path: Path, cells: Cells, texts: Array, asked: str | None) -> Array:
    """Return the days since 1970 of the file's distinct dates, in the one order in which they are all dates."""
    parts = [_date_parts(text) for text in texts]
    orders = (asked,) if asked else _ORDERS
    readings = {order: np.array([_day(p, order) if p else None for p in parts], float) for order in orders}
    valid = {order: days for order, days in readings.items() if not np.isnan(days).any()}
    if not valid:
        order = min(readings, key=lambda order: np.isnan(readings[order]).sum())
        k = np.isnan(readings[order]).argmax()
        why = f" in the order '{order}' of {'metered.date_order' if asked else 'the other rows'}"
        why = why if is_dated(cells.text[k]) else ""
        raise StudyError(f"{path}, line {cells.lines[k]}: '{cells.text[k][:40]}' in {cells.label} is not a date{why}.")
    # An order that takes the day for a two-digit year puts a year between one day and the next.
    close = {order: days for order, days in valid.items() if len(days) < 2 or np.median(np.abs(np.diff(days))) < 365}
    (order, days), *others = (close or valid).items()
    for other_order, other in others:
        if (days != other).any():
            k = (days != other).argmax()
            one, another = (np.datetime64(int(both[k]), "D") for both in (days, other))
            raise StudyError(
                f"{path}, line {cells.lines[k]}: '{cells.text[k]}' may be {one} or {another}. Set metered.date_order "
                f'to "{order}" or "{other_order}".'
            )
    return days.astype(np.int64)
