"""The study file's table `[metered]`."""

from datetime import date, datetime, time
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, NaiveDatetime, StrictBool, StrictInt, model_validator

from harness.study.fields import Name, Names, Positive, Table, Word, as_list, require_distinct

FEEDER_NAME = "{feeder}"  # in `csv` and `meter`, this stands for the name of the folder that holds the model
Column = Annotated[StrictInt, Field(ge=1)] | Annotated[str, Field(strict=True, min_length=1)]
Columns = Annotated[tuple[Column, ...], BeforeValidator(as_list)] | None


def _as_time(value: Any) -> Any:
    return datetime.combine(value, time()) if type(value) is date else value


Time = Annotated[NaiveDatetime, BeforeValidator(_as_time)]


class Meter(Table):
    """This is one meter's file and place. `MeterOptions` explains the keys that bear on reading the file."""

    csv: Name | None = None
    element: Name | None = None
    clean: StrictBool = True
    keep: tuple[tuple[Time, Time], ...] = ()
    time: Columns = None
    kw: Columns = None
    kvar: Columns = None
    kva: Columns = None
    pf: Columns = None
    amps: Columns = None
    kw_unit: Name | None = None
    kvar_unit: Name | None = None
    kva_unit: Name | None = None
    amps_unit: Name | None = None
    meter: Name | None = None
    tag: Columns = None
    quality: Columns = None
    good_quality: Names | None = None
    date_order: Annotated[Literal["dmy", "mdy", "ymd"], Word] | None = None
    decimal: Literal[".", ","] | None = None
    negative_pf: Annotated[Literal["leading", "lagging"], Word] | None = None
    multiplier: Annotated[float, Field(strict=True)] = 1.0
    stamped_at: Annotated[Literal["start", "end"], Word] | None = None
    clock_changes: StrictBool = True
    step_minutes: Positive | None = None
    start: Time | None = None

    @model_validator(mode="after")
    def _periods_in_order(self) -> Self:
        for first, last in self.keep:
            if last < first:
                raise ValueError(f"a period in keep ends at {last}, before it begins")
        return self


class FurtherMeter(Meter):
    """It is downstream of the first. With no `csv`, its readings are in the same file."""

    element: Name


class Metered(Meter):
    csv: Name
    known: Names = ()
    meters: Annotated[tuple[FurtherMeter, ...], Field(max_length=100)] = ()

    @model_validator(mode="after")
    def _distinct_places(self) -> Self:
        require_distinct([meter.element.lower() for meter in self.meters], "metered element")
        return self
