"""These tables of a study file say what each kind of measure may do."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from harness.study.fields import Amount, Name, Names, Positive, PowerFactor, Table, Word, as_list, require_distinct


class _Devices(Table):
    count: Annotated[int, Field(strict=True, ge=0, le=10_000)] | None = None
    kv: Annotated[tuple[Positive, ...], BeforeValidator(as_list)] = ()
    single_phase: StrictBool = False
    include: Names = ()
    exclude: Names = ()


class Regulators(_Devices):
    control: Annotated[Literal["fixed", "automatic"], Word] | None = None
    per_phase: StrictBool = False
    band_v: Annotated[float, Field(strict=True, ge=1, le=6)] = 1.5


class Capacitors(_Devices):
    bank_kvar: Annotated[float, Field(strict=True, gt=0, le=1e6)] = 150.0
    max_banks: Annotated[int, Field(strict=True, ge=1, le=1000)] = 8
    switched: StrictBool = True


class InverterGroup(Table):
    name: Name
    units: Annotated[Names, Field(min_length=1)]


class Inverters(Table):
    include: Names = ()
    exclude: Names = ()
    groups: tuple[InverterGroup, ...] = ()
    alone_from_kva: Amount = 250.0
    curves: Annotated[tuple[Annotated[Literal["ieee1547-a", "ieee1547-b"], Word], ...], BeforeValidator(as_list)] = (
        "ieee1547-a",
        "ieee1547-b",
    )
    power_factors: Annotated[tuple[PowerFactor, ...], BeforeValidator(as_list)] = (0.95, 1.0, -0.98, -0.95, -0.9)

    @model_validator(mode="after")
    def _something_to_choose(self) -> Self:
        require_distinct([group.name for group in self.groups], "group name")
        if not self.curves and not self.power_factors:
            raise ValueError("give at least one of curves and power_factors")
        return self


class Conductor(Table):
    """One of the model's line codes or geometries, by its name; or one given by its ohms and nF for each km."""

    name: Name
    price_per_km: Amount
    r1: Positive | None = None
    x1: Amount | None = None
    r0: Positive | None = None
    x0: Amount | None = None
    c1: Amount = 0.0
    c0: Amount = 0.0
    amps: Positive | None = None
    phases: Annotated[int, Field(strict=True, ge=1, le=3)] | None = None
    kind: Annotated[Literal["overhead", "cable"], Word] | None = None
    kv: Annotated[tuple[Positive, ...], BeforeValidator(as_list)] = ()

    @model_validator(mode="after")
    def _whole(self) -> Self:
        given = [value is not None for value in (self.r1, self.x1, self.r0, self.x0)]
        if any(given) and not (all(given) and self.amps):
            raise ValueError(
                f"the conductor '{self.name}' needs all of r1, x1, r0, x0 and amps, or none of the first four"
            )
        return self


class TransformerSize(Table):
    kva: Positive
    price: Amount
    phases: Annotated[int, Field(strict=True, ge=1, le=3)] | None = None
    kv: Annotated[tuple[Positive, ...], BeforeValidator(as_list)] = ()
    percent_x: Annotated[float, Field(strict=True, gt=0, le=50)] | None = None
    percent_load_loss: Annotated[float, Field(strict=True, gt=0, le=20)] | None = None
    percent_no_load_loss: Annotated[float, Field(strict=True, ge=0, le=20)] | None = None


class _Upgrades(Table):
    count: Annotated[int, Field(strict=True, ge=1, le=40)] = 8
    exclude: Names = ()


class Conductors(_Upgrades):
    catalogue: tuple[Conductor, ...] = ()

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        require_distinct([entry.name.lower() for entry in self.catalogue], "conductor")
        return self


class Transformers(_Upgrades):
    catalogue: tuple[TransformerSize, ...] = ()


class Rewiring(Table):
    """This is the table of `phases`, and that of `switches`."""

    count: Annotated[int, Field(strict=True, ge=0, le=10_000)] | None = None
    include: Names = ()
    exclude: Names = ()
