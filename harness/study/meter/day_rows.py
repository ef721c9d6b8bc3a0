"""Unfold a table that has a row for each day and a column for each interval, as billing systems export."""

import re
from dataclasses import replace

import numpy as np

from harness.study.meter.table import Table

_INTERVAL = re.compile(r"(?:he?|hr|hour|int|interval)?[ _]?(\d{1,3}|\d\d?:\d\d(?::00)?(?: ?[ap]m)?)", re.IGNORECASE)
_FEWEST_INTERVALS = 24


def unfolded(table: Table) -> Table:
    """Return the table with a row for each interval. Any other table comes back as it is."""
    intervals = {k: match[1] for k, name in enumerate(table.names) if (match := _INTERVAL.fullmatch(name))}
    if len(intervals) < _FEWEST_INTERVALS:
        return table
    # A day's total or peak would pass for a quantity of its own.
    kept = [k for k in range(min(intervals)) if not re.search("total|peak|max|sum", table.names[k], re.IGNORECASE)]
    count = len(intervals)
    values = np.column_stack([table.columns[k] for k in intervals]).ravel()
    times = np.tile(np.array(list(intervals.values()), object), len(table.lines))
    columns = [*(table.columns[k].repeat(count) for k in kept), times, values]
    filled = values != ""  # the column of a 25th hour is blank on all days but one
    blank = ("",) * len(columns)
    return replace(
        table,
        names=(*(table.names[k] for k in kept), "Interval", "Value"),
        units=blank,
        groups=blank,
        columns=tuple(column[filled] for column in columns),
        lines=table.lines.repeat(count)[filled],
    )
