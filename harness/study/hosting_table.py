"""The [hosting] table of a study file describes the new unit, and what may limit its size."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from harness.study.fields import Names, Word, as_list
from harness.study.load_tables import NewUnit, UnitKind

_Multiple = Annotated[float, Field(strict=True, gt=1, le=1000)]


class HostingSettings(NewUnit):
    """docs/hosting.md gives the reason for each default."""

    kind: Annotated[UnitKind, Word] | None = None
    buses: Names = ()
    max_kw: Annotated[float, Field(strict=True, ge=1, le=1e7)] = 100_000.0
    max_voltage_step: Annotated[float, Field(strict=True, gt=0, le=0.5)] | None = None
    material_pu: Annotated[float, Field(strict=True, ge=1e-4, le=0.05)] = 0.001
    larger_sizes: Annotated[tuple[_Multiple, ...], BeforeValidator(as_list), Field(max_length=10)] | None = None
