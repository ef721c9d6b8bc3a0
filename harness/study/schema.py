"""The study: what to install, within which limits, at which load levels and prices. See docs/study-file.md."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from harness.study.fields import (
    Amount,
    Name,
    Names,
    Objective,
    PerUnit,
    Positive,
    Share,
    Table,
    Word,
    as_list,
    as_words,
    require_distinct,
)
from harness.study.hosting_table import HostingSettings
from harness.study.load_tables import Connection, Growth, LoadLevel, Profile, YearSettings
from harness.study.measure_tables import Capacitors, Conductors, Inverters, Regulators, Rewiring, Transformers
from harness.study.meter.schema import Metered
from harness.study.presets import preset_named
from harness.study.prices import Costs

# Format 1 is a fixed study. The later ones are planning studies, unless they set `as_modelled`.
FIXED, PLANNING, FORMAT_VERSION = 1, 2, 3
_MEASURES_OF_FORMAT_2 = ("settings", "taps", "regulators", "capacitors")
DEFAULT_MEASURES = (*_MEASURES_OF_FORMAT_2, "phases")
REWIRING_MEASURES = ("phases", "switches")  # they connect what the feeder has in another way
PLANNING_KEYS = (  # that format 1 does not have
    "measures", "year", "rules", "inverters", "conductors", "transformers", "limits.max_loading", "cost.visit",
    "cost.inverter", "cost.curtailment_per_kwh", "cost.conductor_per_km", "cost.conductor_per_amp_km",
    "cost.conductor_per_span", "cost.cable_factor", "cost.transformer_per_kva", "cost.transformer_installation",
    "as_modelled", "phases", "switches", "cost.phase_move", "cost.open_point", "cost.bank_visit",
    "cost.secondary_per_span", "cost.transformers", "growth", "connections", "hosting",
)  # fmt: skip
DEFAULT_BAND_PU = (0.95, 1.05)


def _unbalance(value: float) -> float:
    if value >= 0.5:
        raise ValueError(f"unbalance is a share, as in 0.02 for 2 %, not {value:g}")
    return value


class _Band(Table):
    v_min: PerUnit | None = None
    v_max: PerUnit | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.v_min is not None and self.v_max is not None and self.v_min >= self.v_max:
            raise ValueError(f"v_min ({self.v_min:g}) must be below v_max ({self.v_max:g})")
        return self


class KvBand(_Band):
    kv: Positive


class Limits(_Band):
    preset: Annotated[Literal["ansi-c84.1-a", "arconel"], Word] | None = None
    by_kv: tuple[KvBand, ...] = ()
    primary_only: StrictBool = False
    at: Annotated[Literal["all", "customers"], Word] = "all"
    wider_by: Annotated[float, Field(strict=True, ge=0, le=0.5)] = 0.05
    pf_min: Share | None = None
    pf_min_leading: Share | None = None
    no_new_overload: StrictBool = False
    max_loading: Annotated[float, Field(strict=True, ge=0.1, le=10)] = 1.0
    max_unbalance: Annotated[float, Field(strict=True, gt=0), AfterValidator(_unbalance)] | None = None
    budget: Amount | None = None


class Rules(Table):
    """docs/planning.md gives the reason for each default."""

    lock: Names = ()
    service_taps: StrictBool = False
    service_drop: Annotated[float, Field(strict=True, gt=0, le=1)] = 0.05
    laterals: StrictBool = True
    bank_sizes_kvar: Annotated[tuple[Positive, ...], BeforeValidator(as_list)] = ()
    bank_step: Annotated[float, Field(strict=True, gt=0, le=0.5)] = 0.03
    bank_operations_a_day: Annotated[int, Field(strict=True, ge=2, le=10_000)] = 8
    sensor_share: Annotated[float, Field(strict=True, ge=0, le=100)] = 0.5
    least_delay_s: Annotated[float, Field(strict=True, ge=1, le=600)] = 30.0
    overshoot_s: Amount = 120.0
    regulator_headroom: Annotated[float, Field(strict=True, ge=0, le=10)] = 0.2
    regulator_spacing_km: Amount = 0.5
    line_drop_compensation: StrictBool = True
    leading_kvar_share: Amount = 0.1
    serious_overload: Amount = 0.1
    payback_margin: Annotated[float, Field(strict=True, ge=0, le=10)] = 0.1
    worth_of_a_cure: Positive = 250.0
    indifference: Share = 0.02
    prefer: Annotated[Literal["settings", "least capital", "least annual cost"], Word] = "settings"


class PaperMethod(Table):
    population: Annotated[int, Field(strict=True, ge=4, le=10_000)] = 30
    generations: Annotated[int, Field(strict=True, ge=1, le=100_000)] = 100
    f: Annotated[float, Field(strict=True, gt=0, le=2)] = 0.5
    cr: Share = 0.9
    voltage_penalty: Amount = 10.0
    power_factor_penalty: Amount = 10.0
    sequential: StrictBool = False


class Search(Table):
    method: Annotated[Literal["default", "exhaustive", "paper"], Word] = "default"
    time_limit_s: Positive | None = None
    effort: Annotated[float, Field(strict=True, ge=0.1, le=1000)] = 1.0
    runners_up: Annotated[int, Field(strict=True, ge=0, le=100)] = 4
    freeze_controls: StrictBool = False
    acceleration: Annotated[float, Field(strict=True, gt=0, lt=2)] = 1.6
    paper: PaperMethod = PaperMethod()


class Pareto(Table):
    objectives: Annotated[tuple[Objective, ...], Field(min_length=2, max_length=3)]
    max_points: Annotated[int, Field(strict=True, ge=2, le=10_000)] = 50

    @model_validator(mode="after")
    def _distinct_objectives(self) -> Self:
        require_distinct(self.objectives, "objective")
        return self


def _coordinate_system(name: str) -> str:
    from pyproj import CRS  # slow to load, and most studies name no system
    from pyproj.exceptions import CRSError

    try:
        system = CRS.from_user_input(name)
    except CRSError:
        raise ValueError(f"{name!r} is no known coordinate system; give its code, as in 'EPSG:31983'") from None
    if not (system.is_projected or system.is_geographic):
        raise ValueError(f"{name!r} ({system.name}) is neither a map projection nor longitude and latitude")
    return name


class MapSettings(Table):
    crs: Annotated[Name, AfterValidator(_coordinate_system)] | None = None


class Study(Table):
    """A validated study file. Build one with `load_study`."""

    format_version: Annotated[int, Field(strict=True, ge=1, le=FORMAT_VERSION)] = FIXED
    feeder: str | None = None
    encoding: str | None = None
    objective: Objective | None = None
    engine: Annotated[Literal["auto", "zbus", "gauss-seidel", "opendss"], Word] = "auto"
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] = 1
    measures: Annotated[tuple[Annotated[Name, Word], ...], BeforeValidator(as_words)] = _MEASURES_OF_FORMAT_2
    as_modelled: StrictBool = False
    regulators: Regulators = Regulators()
    capacitors: Capacitors = Capacitors()
    inverters: Inverters = Inverters()
    conductors: Conductors = Conductors()
    transformers: Transformers = Transformers()
    phases: Rewiring = Rewiring()
    switches: Rewiring = Rewiring()
    limits: Limits = Limits()
    levels: Annotated[tuple[LoadLevel, ...], Field(max_length=24)] = ()
    profile: Profile | None = None
    metered: Metered | None = None
    year: YearSettings = YearSettings()
    growth: Growth | None = None
    connections: Annotated[tuple[Connection, ...], Field(max_length=20)] = ()
    hosting: HostingSettings | None = None
    rules: Rules = Rules()
    cost: Costs = Costs()
    search: Search = Search()
    pareto: Pareto | None = None
    map: MapSettings = MapSettings()

    @property
    def in_stages(self) -> bool:
        """Tell whether its load changes from year to year, so that its plan has stages."""
        return bool(self.growth) or any(connection.year for connection in self.connections)

    @model_validator(mode="before")
    @classmethod
    def _measures_of_its_format(cls, data: Any) -> Any:
        if isinstance(data, dict) and type(version := data.get("format_version")) is int:
            return {"measures": default_measures(version)} | data
        return data

    @model_validator(mode="before")
    @classmethod
    def _worth_of_its_preset(cls, data: Any) -> Any:
        """What progress is worth is weighed against the prices, so its default follows their scale."""
        if not isinstance(data, dict) or not isinstance(rules := data.get("rules", {}), dict):
            return data
        cost = data.get("cost")
        preset = preset_named(cost.get("preset") if isinstance(cost, dict) else getattr(cost, "preset", None))
        return data | {"rules": {"worth_of_a_cure": preset.worth_of_a_cure} | rules} if preset else data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_distinct([level.name.lower() for level in self.levels], "level name")
        hours = [level.hours for level in self.levels if level.hours is not None]
        if hours and (len(hours) < len(self.levels) or not 0 < sum(hours) <= 8784 + 1e-6):
            raise ValueError("levels: give hours for every level or for none, more than 0 and at most a year's in all")
        if self.pareto and self.objective:
            raise ValueError("give objective or [pareto], not both")
        if self.metered and (self.profile or self.levels and is_planning(self)):
            raise ValueError(
                f"give [metered] or {'[profile]' if self.profile else '[[levels]]'} for the year, not both"
            )
        if self.metered and (self.year.hours or self.year.step_hours):
            raise ValueError("[metered] takes no year.hours or year.step_hours; metered.step_minutes sets the step")
        if is_planning(self):
            return self._fit_for_planning()
        if self.growth or self.connections:
            table = "[growth]" if self.growth else "[[connections]]"
            raise ValueError(f"{table} is for planning studies, so leave out --as-modelled and as_modelled")
        if self.as_modelled:
            return self._fit_for_named_measures()
        if self.objective in ("deviation", "losses") and not has_counts(self):
            raise ValueError(
                f"the objective '{self.objective}' needs a number of devices: give --regulators or --capacitors "
                "(count, in a study file), or else --as-modelled with --measures. Only the cost objective chooses the "
                "number itself"
            )
        if self.search.method == "paper":
            if goal(self) not in ("deviation", "losses"):
                raise ValueError("the paper's method needs device counts, and deviation or losses as the objective")
            if self.limits.no_new_overload or self.limits.budget is not None or self.regulators.per_phase:
                raise ValueError("the paper's method has no overload limit, no budget and no per-phase regulators")
        return self

    def _fit_for_named_measures(self) -> Self:
        if self.format_version == FIXED:
            raise ValueError(f"as_modelled needs format_version = {FORMAT_VERSION}")
        if self.search.method == "paper":
            raise ValueError("the paper's method places a given number of devices, and takes no list of measures")
        return self

    def _fit_for_planning(self) -> Self:
        require_distinct([connection.name.lower() for connection in self.connections], "connection name")
        for late in (one for one in self.connections if self.growth and one.year > self.growth.years):
            raise ValueError(f"the connection '{late.name}' comes in year {late.year}, which is after growth.years")
        fixed_only = {
            "[pareto]": self.pareto,
            f"the objective '{self.objective}'": self.objective not in (None, "cost"),
            "the paper's method": self.search.method == "paper",
            "the gauss-seidel engine": self.engine == "gauss-seidel",
            "search.freeze_controls": self.search.freeze_controls,
            'regulators.control = "fixed"': self.regulators.control == "fixed",
        }
        for what, given in fixed_only.items():
            if given:
                raise ValueError(
                    f"{what} is for fixed studies. A planning study seeks the least cost with the controls acting; "
                    "for a fixed one, give --as-modelled or format_version = 1"
                )
        return self


def is_planning(study: Study) -> bool:
    return study.format_version >= PLANNING and not study.as_modelled


def names_measures(study: Study) -> bool:
    """Tell whether its `measures` count. A study of format 1 has new regulators and capacitor banks alone."""
    return study.format_version > FIXED


def default_measures(format_version: int) -> tuple[str, ...]:
    return DEFAULT_MEASURES if format_version > PLANNING else _MEASURES_OF_FORMAT_2


def without_planning_keys(data: dict[str, Any]) -> list[str]:
    """Take them out of a study's data. Returns those that were there."""
    taken = []
    for path in PLANNING_KEYS:
        table_name, _, key = path.rpartition(".")
        table = data.get(table_name) if table_name else data
        if isinstance(table, dict) and table.pop(key, None) is not None:
            taken.append(path)
    return taken


def as_data(study: Study, **options: Any) -> dict[str, Any]:
    """With the keys of its own format alone."""
    data = study.model_dump(**options)
    if not names_measures(study):
        without_planning_keys(data)
    return data


def has_counts(study: Study) -> bool:
    return study.regulators.count is not None or study.capacitors.count is not None


def goal(study: Study) -> str:
    """What it minimises: deviation, losses, cost, or several of them (pareto)."""
    if is_planning(study):
        return "cost"
    return "pareto" if study.pareto else study.objective or ("deviation" if has_counts(study) else "cost")


def as_record(study: Study) -> dict[str, Any]:
    """For result.json, with the defaults that depend on other keys written out as well."""
    record = as_data(study, mode="json", exclude={"feeder"} if study.map.crs else {"feeder", "map"})
    record["objective"] = None if study.pareto else goal(study)
    for key, default in zip(("v_min", "v_max"), DEFAULT_BAND_PU, strict=True):
        if record["limits"][key] is None and not study.limits.preset:
            record["limits"][key] = default
    return record
