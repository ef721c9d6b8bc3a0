"""These tables of a study file say what load is planned for: today's, its growth, and new connections."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from harness.study.fields import Amount, Multiplier, Name, PowerFactor, Table, Word

MOST_YEARS = 50  # longer than the life of any equipment that a plan buys


class LoadLevel(Table):
    name: Name
    load: Multiplier = 1.0
    generation: Multiplier | None = None
    hours: Annotated[float, Field(strict=True, ge=0, le=8784)] | None = None
    source_pu: Annotated[float, Field(strict=True, ge=0.5, le=1.5)] | None = None


class Profile(Table):
    loadshape: Name | None = None
    generation_loadshape: Name | None = None
    csv: str | None = None
    column: str | int | None = None
    generation_column: str | int | None = None
    load: tuple[Multiplier, ...] | None = None
    generation: tuple[Multiplier, ...] | None = None
    step_hours: Annotated[float, Field(strict=True, gt=0, le=8784)] | None = None
    normalize: StrictBool = False
    csv_peak: Amount = Field(default=0.0, exclude=True)  # what `normalize` divided the CSV file's load by; not stored
    levels: Annotated[int, Field(strict=True, ge=2, le=24)] = 3
    check: StrictBool = True

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(bool(source) for source in (self.loadshape, self.csv, self.load)) != 1:
            raise ValueError("give exactly one of loadshape, csv and load")
        for key, needs in (("generation_loadshape", "loadshape"), ("column", "csv"), ("generation_column", "csv")):
            if getattr(self, key) is not None and not getattr(self, needs):
                raise ValueError(f"{key} goes with {needs}")
        if self.generation is not None and len(self.generation) != len(self.load or ()):
            raise ValueError("generation needs one value for each value of load")
        return self


class YearSettings(Table):
    margin: Annotated[float, Field(strict=True, ge=0, le=5)] = 0.02
    lightest: Annotated[float, Field(strict=True, gt=0, le=100)] = 0.3
    heaviest: Annotated[float, Field(strict=True, gt=0, le=100)] = 1.0
    step_hours: Annotated[float, Field(strict=True, ge=1 / 3600, le=8760)] | None = None
    hours: Annotated[float, Field(strict=True, gt=0, le=8784)] | None = None
    confirm: Annotated[Literal["sample", "all"], Word] = "sample"
    snapshot: Annotated[Literal["auto", "judge", "ignore"], Word] = "auto"

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.lightest > self.heaviest:
            raise ValueError(f"lightest ({self.lightest:g}) must not be above heaviest ({self.heaviest:g})")
        return self


def _rate(value: float) -> float:
    if not 0 <= value <= 0.5:
        raise ValueError(f"the rate is a share from 0 to 0.5 a year, as in 0.025 for 2.5 %, not {value:g}")
    return value


class Growth(Table):
    rate: Annotated[float, Field(strict=True), AfterValidator(_rate)]
    years: Annotated[int, Field(strict=True, ge=1, le=MOST_YEARS)]

    def factor(self, year: int) -> float:
        """Return the load of that year over the model's own, which is that of year 0."""
        return (1 + self.rate) ** year


def _phases(value: Any) -> Any:
    value = int(value) if value in ("1", "2", "3") else value  # as a flag gives it
    if value in (1, 2, 3) and type(value) is int:
        return value
    if isinstance(value, str) and re.fullmatch("[abc]+", word := value.strip().lower()) and len(set(word)) == len(word):
        return "".join(sorted(word))
    raise ValueError(f'give the number of phases, from 1 to 3, or their letters, as in "a" or "bc"; not {value!r}')


class NewUnit(Table):
    """These keys describe a load or a PV system that the model does not have yet."""

    pf: PowerFactor = 1.0
    phases: Annotated[int | str, BeforeValidator(_phases)] = 3
    loadshape: Name | None = None
    csv: str | None = None
    column: str | int | None = None
    shape: Annotated[tuple[Multiplier, ...], Field(min_length=1)] | None = None
    step_hours: Annotated[float, Field(strict=True, gt=0, le=8784)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _shape_by_name(cls, data: Any) -> Any:
        """`shape` may also name a CSV file, or a LoadShape of the model."""
        if isinstance(data, dict) and isinstance(name := data.get("shape"), str):
            key = "csv" if name.lower().endswith((".csv", ".txt")) else "loadshape"
            if key in data:
                raise ValueError("give only one of shape, loadshape and csv")
            return {**data, "shape": None, key: name}
        return data

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if sum(bool(source) for source in (self.loadshape, self.csv, self.shape)) > 1:
            raise ValueError("give only one of shape, loadshape and csv")
        if self.column is not None and not self.csv:
            raise ValueError("column goes with a CSV file")
        if self.step_hours and not (self.csv or self.shape):
            raise ValueError("step_hours goes with a CSV file, or with a list of multipliers")
        if self.shape and not max(self.shape):
            raise ValueError("the shape is 0 at every step")
        return self


UnitKind = Literal["load", "pv"]


class Connection(NewUnit):
    name: Name
    bus: Name
    kind: Annotated[UnitKind, Word]
    kw: Annotated[float, Field(strict=True, gt=0, le=1e7)]
    year: Annotated[int, Field(strict=True, ge=0, le=MOST_YEARS)] = 0
