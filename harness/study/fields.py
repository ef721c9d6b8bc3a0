"""The kinds of value that the study file's tables have, with their checks."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


def as_words(value: Any) -> Any:
    return [word for word in value.split(",") if word.strip()] if isinstance(value, str) else value


def _as_name(value: Any) -> Any:
    return str(value) if type(value) is int else value  # buses are often numbers


def require_distinct(values: Sequence[Any], what: str) -> None:
    for value in values:
        if values.count(value) > 1:
            raise ValueError(f"the {what} {value!r} is given twice")


def _per_unit(value: float) -> float:
    if value > 10:
        raise ValueError(f"voltages are in per unit, as in 0.95, not {value:g}")
    return value


def _power_factor(value: float) -> float:
    if not 0.5 <= abs(value) <= 1:
        raise ValueError(f"a power factor is from 0.5 to 1, and negative where it absorbs kvar; not {value:g}")
    return value


Word = BeforeValidator(_lower)
Name = Annotated[str, BeforeValidator(_as_name), Field(min_length=1)]
Names = Annotated[tuple[Name, ...], BeforeValidator(as_list)]
Positive = Annotated[float, Field(strict=True, gt=0, le=1e15)]
Amount = Annotated[float, Field(strict=True, ge=0, le=1e15)]
Multiplier = Annotated[float, Field(strict=True, ge=0, le=100)]
PerUnit = Annotated[float, Field(strict=True, ge=0), AfterValidator(_per_unit)]
PowerFactor = Annotated[float, Field(strict=True), AfterValidator(_power_factor)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
Objective = Annotated[Literal["deviation", "losses", "cost"], Word]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
