"""Find the columns that tell the time, and give each row its timestamp."""

import re

import numpy as np
import pandas as pd

from harness.model.arrays import Array
from harness.model.errors import StudyError
from harness.model.time.readings import DAY_S, HOUR_S
from harness.study.meter.dates import Stamps, is_clock, is_dated, read_stamps
from harness.study.meter.names import HOUR_WORDS, TIME_WORDS, meaning, words
from harness.study.meter.numbers import Cells, is_number
from harness.study.meter.options import MeterOptions, listed
from harness.study.meter.table import Table
from harness.study.profile_csv import SERIAL_DAYS

_SERIAL_OF_1970 = 25_569
_UNIX_SECONDS = (315_532_800, 4_102_444_800)  # 1980 and 2100
_DATE_PARTS = (("year", "yr", "ano", "jahr"), ("month", "mo", "mes", "monat"), ("day", "dia", "tag"))
_INTERVALS_A_DAY = (24, 48, 96, 144, 288)  # by which markets and meters number their intervals


def time_columns(table: Table, options: MeterOptions) -> tuple[int, ...]:
    """Return the column of the date, or those of its year, month and day; and then any of the time of day."""
    if options.start is not None:
        return ()
    if options.time:
        return tuple(table.find(column, "time") for column in listed(options.time))
    every = range(len(table.columns))
    names = [set(words(name)) for name in table.names]
    dated = [k for k in every if table.mostly(k, is_dated) and not meaning(table.names[k]).unit]
    dated = dated or [k for k in every if (names[k] & TIME_WORDS or not names[k]) and table.mostly(k, _is_serial)]
    dated.sort(key=lambda k: bool(names[k] & {"utc", "gmt", "end", "ending"}))  # the load keeps local time
    for k in dated[1:]:
        if names[k] == names[dated[0]] and (table.columns[k] != table.columns[dated[0]]).any():
            raise StudyError(
                f"{table.path}: columns {dated[0] + 1} and {k + 1} hold different times. Export the readings against "
                "one column of times, or name one in metered.time and its readings in metered.kw and the like."
            )
    parts = [next((k for k in every if names[k] & set(part)), None) for part in _DATE_PARTS]
    date = dated[:1] or [k for k in parts if k is not None]
    if len(date) != (1 if dated else 3):
        raise StudyError(
            f"{table.path}: no column of dates was found. Name it in metered.time; or if the file has none, set "
            "metered.start and metered.step_minutes."
        )
    if dated and len(pd.unique(table.columns[date[0]][:200])) > 1 and _has_times(table.sample(date[0])):
        return tuple(date)
    rest = [k for k in every if k not in date and not meaning(table.names[k]).quantity]
    clocks = [k for k in rest if table.mostly(k, is_clock)]
    hours = [k for k in rest if names[k] & HOUR_WORDS and table.mostly(k, is_number)]
    minutes = [k for k in rest if names[k] & {"minute", "min", "minuto"} and k not in hours]
    return (*date, *(clocks[:1] or (hours[:1] + minutes[:1] if hours else [])))


def row_stamps(table: Table, columns: tuple[int, ...], options: MeterOptions) -> Stamps:
    """Return the time of each row."""
    if options.start is not None:
        if not options.step_minutes:
            raise StudyError(f"{table.path}: metered.start needs metered.step_minutes.")
        first = np.datetime64(options.start.replace(tzinfo=None), "s").astype(np.int64)
        wall = first + np.arange(len(table.lines)) * round(60 * options.step_minutes)
        return Stamps(wall, np.zeros_like(wall), options.stamped_at == "end")
    in_parts = len(columns) >= 3 and not table.mostly(columns[0], lambda cell: is_dated(cell) or _is_serial(cell))
    text, rest = table.columns[columns[0]], columns[3 if in_parts else 1 :]
    if in_parts:
        text = text + "-" + table.columns[columns[1]] + "-" + table.columns[columns[2]]
    elif table.mostly(columns[0], lambda cell: _is_serial(cell) and not is_dated(cell)) or _is_unix(text):
        text = _serials_as_text(table, columns[0])
    if rest and table.mostly(rest[0], is_clock):
        days = pd.Series(text, dtype=object).str.replace(r"[ T]0?0:00(:00)?$| 12:00(:00)? AM$", "", regex=True)
        text, rest = days.to_numpy(object) + " " + table.columns[rest[0]], ()
    stamps = read_stamps(table.path, Cells(table.label(columns[0]), text, table.lines), options.date_order)
    if rest:
        stamps = _with_hours(table, rest, stamps)
    ending = any({"end", "ending", "he"} & set(words(table.names[k])) for k in columns)
    at_end = options.stamped_at == "end" if options.stamped_at else stamps.at_end or ending
    noted = ["Each timestamp is taken to end its interval."] if at_end and not options.stamped_at else []
    return stamps._replace(at_end=at_end, notes=(*stamps.notes, *noted))


def _has_times(sample: list[str]) -> bool:
    """Tell whether dates come with times of day other than midnight."""
    midnight = re.compile(r"[ T](0?0:00(:00)?|12:00(:00)? AM)$")
    return any(re.search(r"\d[:h]\d\d|^\d{5}[.,]\d*[1-9]|^\d{9}", midnight.sub("", cell)) for cell in sample)


def _seconds_of(number: float) -> float:
    """Return the seconds since 1970 of a spreadsheet's serial date or of Unix seconds or milliseconds, or NaN."""
    if SERIAL_DAYS[0] <= number < SERIAL_DAYS[1]:
        return (number - _SERIAL_OF_1970) * DAY_S
    return next((number / per for per in (1, 1000) if _UNIX_SECONDS[0] <= number / per < _UNIX_SECONDS[1]), np.nan)


def _is_serial(cell: str) -> bool:
    return bool(re.fullmatch(r"\d+([.,]\d*)?", cell)) and not np.isnan(_seconds_of(float(cell.replace(",", "."))))


def _is_unix(cells: Array) -> bool:
    """Tell Unix seconds from dates such as 2025013123, which are in the same range but are every one a date."""
    return len(cells[0]) == 10 and _is_serial(cells[0]) and not all(map(is_dated, cells[:100]))


def _serials_as_text(table: Table, column: int) -> Array:
    cells = table.columns[column]
    numbers = _plain_numbers(table, column)
    seconds = np.array([_seconds_of(number) for number in numbers])
    if np.isnan(seconds).any():
        row = np.isnan(seconds).argmax()
        raise StudyError(f"{table.path}, line {table.lines[row]}: '{cells[row]}' in {table.label(column)} is no date.")
    zone = "Z" if numbers[0] >= _UNIX_SECONDS[0] else ""
    return np.datetime_as_string(seconds.round().astype("datetime64[s]")).astype(object) + zone


def _plain_numbers(table: Table, column: int) -> Array:
    """Read a column of serial dates or hours. A mark such as the star on a repeated hour is passed over."""
    digits = pd.Series(table.columns[column], dtype=object).str.extract(r"^(?:HE?\s*)?(\d+(?:[.,]\d*)?)\D?$")[0]
    if digits.isna().any():
        row = digits.isna().to_numpy().argmax()
        cell = table.columns[column][row][:40]
        raise StudyError(f"{table.path}, line {table.lines[row]}: '{cell}' in {table.label(column)} is no time.")
    return digits.str.replace(",", ".").to_numpy(float)


def _with_hours(table: Table, columns: tuple[int, ...], dates: Stamps) -> Stamps:
    """Add a time of day that is a number: an hour, a numbered interval, a fraction of the day, or one like 1330."""
    numbers = _plain_numbers(table, columns[0])
    least, most = numbers.min(), numbers.max()
    if len(columns) > 1:
        seconds = numbers * HOUR_S + _plain_numbers(table, columns[1]) * 60
    elif most <= 1 and (numbers % 1).any():
        seconds = numbers * DAY_S
    elif 300 < most <= 2400 and (numbers % 100 < 60).all():
        seconds = numbers // 100 * HOUR_S + numbers % 100 * 60
    else:
        # The day on which the clock goes back has an hour's intervals more.
        per_day = next((count for count in _INTERVALS_A_DAY if most <= count * 25 / 24), None)
        if per_day is None:
            raise StudyError(
                f"{table.path}, line {table.lines[numbers.argmax()]}: {most:g} in {table.label(columns[0])} is no hour "
                "of the day. Name the columns of the date and the time in metered.time."
            )
        seconds = _by_wall_clock(numbers * DAY_S / per_day, dates.wall, DAY_S / per_day * (least == 0))
    at_end = least > 0 and bool((seconds == DAY_S).any())
    return Stamps(dates.wall + seconds.round().astype(np.int64), None, at_end)


def _by_wall_clock(seconds: Array, days: Array, unnumbered: float) -> Array:
    """Move the intervals of a day that are numbered through 23 or 25 hours to the times that its clock shows.

    `unnumbered` is the length of an interval if they count from 0. The clock is taken to change at 02:00.
    """
    by_day = pd.Series(seconds + unnumbered).groupby(days)
    length, count = by_day.transform("max").to_numpy(), by_day.transform("nunique").to_numpy()
    sunday = (days // DAY_S + 3) % 7 == 6
    short = sunday & (length == DAY_S - HOUR_S) & (count * 24 == np.median(count) * 23) & (days < days.max())
    after = seconds + unnumbered > 2 * HOUR_S
    return seconds + HOUR_S * after * (short.astype(int) - (length == DAY_S + HOUR_S))
