"""What the user may say about a meter file, where the file does not say it."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal, TypeAlias

Column: TypeAlias = str | int  # its name, or its number from 1
Columns: TypeAlias = Column | tuple[Column, ...] | None  # None has them found by name; an empty tuple means none


@dataclass(frozen=True)
class MeterOptions:
    """The keys of `[metered]` that bear on reading the file. Messages name them as `metered.<field>`."""

    time: Columns = None  # the timestamp, or the date and then the time or hour
    kw: Columns = None  # each quantity has one column for the total, or three for phases A, B and C
    kvar: Columns = None
    kva: Columns = None
    pf: Columns = None
    amps: Columns = None
    kw_unit: str | None = None  # W, kW, MW, or Wh, kWh or MWh in each interval
    kvar_unit: str | None = None
    kva_unit: str | None = None
    amps_unit: str | None = None
    meter: str | None = None  # words that only the wanted meter's columns or tags have in their names
    tag: Columns = None  # the columns that say which meter or quantity a row holds
    quality: Columns = None
    good_quality: tuple[str, ...] | None = None  # the words or codes that mean a good reading
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    negative_pf: Literal["leading", "lagging"] | None = None
    multiplier: float = 1.0  # for all but the power factor; a negative one turns the kW and kvar round
    stamped_at: Literal["start", "end"] | None = None  # of its interval
    clock_changes: bool = True  # false where the clock keeps standard time all year
    step_minutes: float | None = None  # the step to put the readings on
    start: datetime | None = None  # the time of the first row, in a file with no dates; it needs step_minutes


def listed(columns: Columns) -> tuple[Column, ...]:
    """Return the columns that a key names, as a tuple."""
    return (columns,) if isinstance(columns, str | int) else tuple(columns or ())
