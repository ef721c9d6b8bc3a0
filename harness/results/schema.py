"""result.json, format version 1. See docs/results.md.

It is written and read through these models. A file that does not fit them is damaged, and a result that does not
fit them is a bug of ours.
"""

from typing import Annotated, Any, Literal, TypeAlias

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from harness.model.outcome.result import Finding, Objective, ReverseFlow, TieAdvice
from harness.model.outcome.service_summary import FixTotals, ServiceCounts
from harness.model.outcome.yours import BrokenRule, PricedItem, UnpricedItem
from harness.model.plans.cost import Cost, Price
from harness.model.power_flow.engine import Sequencing
from harness.model.power_flow.metrics import Metrics
from harness.model.power_flow.unbalance import Balance
from harness.model.time.profile import Operations
from harness.model.time.year_run import Confirmation, Totals
from harness.study.schema import Study

FORMAT_VERSION = 1


def _valid_study(study: dict[str, Any]) -> dict[str, Any]:
    Study.model_validate(study)
    return study


StudyRecord: TypeAlias = Annotated[dict[str, Any], AfterValidator(_valid_study)]
PlanRecord: TypeAlias = dict[str, list[dict[str, Any]]]  # by kind: the fields of each measure


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True)  # keys that a later release adds to the same format are passed over


class Record(_Part):
    format_version: int = FORMAT_VERSION
    kind: str
    versions: dict[str, str] = {}
    files: list[str] = []


class LevelRecord(_Part):
    name: str
    load: float | None
    generation: float | None
    hours: float
    source_pu: float | None
    reactive: float | None = None
    before: Metrics
    after: Metrics
    taps: tuple[tuple[int, ...], ...]
    commands: tuple[str, ...]


class OtherPlan(_Part):
    plan: PlanRecord
    file: str
    feasible: bool
    after: Metrics
    deviation: float
    losses_kw: float
    cost: Cost
    year: Totals | None = None


class Option(OtherPlan):
    name: str
    chosen: bool
    year_engine: str = ""  # whose its year is, and so its losses and its cost


class YoursRecord(_Part):
    """The figures of the user's own plan are with the other options."""

    source: str
    sha256: str
    script: str  # in the result folder; `rerun` reads this
    priced: list[PricedItem]
    not_priced: list[UnpricedItem]
    unmet_limits: list[Finding]
    broken_rules: list[BrokenRule]
    cut_off: list[str]


class YearFigures(_Part):
    engine: str  # whose figures they are
    confirmed_by_opendss: Confirmation | None
    totals: Totals
    zbus_overruled: str = ""  # how OpenDSS differs from zbus, if that is why the figures are its own


class WhatIfRecord(_Part):
    lifted: list[str]
    measures: list[str]
    capital: float


class YearRecord(_Part):
    source: str
    description: str
    before: YearFigures
    after: YearFigures
    margin: float | None
    headroom: float | None
    sequencing: Sequencing | None
    advice: list[str]
    headroom_covers: list[str] = []
    headroom_limited_by: Finding | None = None
    blocked_by: WhatIfRecord | None = None
    cheaper_with: WhatIfRecord | None = None


class LoadingRecord(_Part):
    limit: float
    enforced: bool
    overloaded_before: int  # elements, of those whose rating the model states
    overloaded_after: int
    most_loaded: list[dict[str, Any]]  # rows of loading.csv
    advice: list[str]


class Customers(_Part):
    total: int
    affected_before: int  # outside the voltage limits at some time
    affected_after: int


class DemandRecord(_Part):
    snapshot_kw: float
    peak_kw: float  # of the loads, at nominal voltage; that of the year's totals is at the source
    snapshot_judged: bool
    unshaped_share: float
    unshaped_ranged: bool


class ServicesRecord(_Part):
    transformers: int  # every service transformer of the feeder; a bank of them counts as one
    before: ServiceCounts
    after: ServiceCounts | None  # with the plan, if there is one
    fixes: FixTotals  # of the rows of services.csv


class FrontPlan(OtherPlan):
    knee: bool


class TimeSeries(_Part):
    before: Operations
    after: Operations


class BalanceRecord(_Part):
    before: Balance
    after: Balance


class FeederRecord(_Part):
    path: str
    circuit: str
    sha256: str
    note: str


class OptimizeRecord(Record):
    kind: Literal["optimize"] = "optimize"
    feasible: bool
    reachable_limits_met: bool
    interrupted: bool
    proven_optimal: bool
    engine: str
    evaluations: int
    search_seconds: float
    plan: PlanRecord
    before: Metrics
    after: Metrics
    objective: Objective
    unmet_limits: list[Finding]
    levels: Annotated[list[LevelRecord], Field(min_length=1)]
    cost: Cost
    prices: list[Price] = []
    runners_up: list[OtherPlan]
    worthwhile: OtherPlan | None
    pareto: list[FrontPlan]
    time_series: TimeSeries | None
    year: YearRecord | None = None
    options: list[Option] = []
    yours: YoursRecord | None = None
    loading: LoadingRecord | None = None
    customers: Customers | None = None
    metered: dict[str, Any] | None = None
    demand: DemandRecord | None = None
    services: ServicesRecord | None = None
    balance: BalanceRecord | None = None
    tie_advice: TieAdvice | None = None
    agreement: dict[str, float]
    confirmed_on: str = ""
    reverse_flows: list[ReverseFlow] = []
    figures_from: dict[str, str] = {}  # by kind of figure: its engine
    warnings: list[str]
    feeder: FeederRecord
    seed: int
    study: StudyRecord


class Case(_Part):
    """One result of `optimize` inside a larger one."""

    name: str
    folder: str
    status: Literal["done", "failed"]
    feeder: str
    sha256: str


class BatchCase(Case):
    error: str


class PaperRecord(Record):
    kind: Literal["paper"] = "paper"
    note: str
    seed: int
    cases: list[Case]
    table: list[dict[str, Any]]


class BatchRecord(Record):
    kind: Literal["batch"] = "batch"
    passed: bool
    cases: list[BatchCase]
    seed: int
    study: StudyRecord


class ValidateRecord(Record):
    kind: Literal["validate"] = "validate"
    passed: bool
    checks: list[dict[str, Any]]
    warnings: list[str]


class SolveRecord(Record):
    kind: Literal["solve"] = "solve"
    feeder: str
    engine: str
    load_mult: float | None
    metrics: Metrics
    year: YearFigures
    customers: int
    customers_affected: int
    demand: DemandRecord | None = None
    services: ServicesRecord | None = None
    metered: dict[str, Any] | None = None
    warnings: list[str]


class SimulateRecord(Record):
    kind: Literal["simulate"] = "simulate"
    feeder: str
    figures: dict[str, Any]
    warnings: list[str]


class HostingRecord(Record):
    kind: Literal["hosting"] = "hosting"
    feeder: str
    study: StudyRecord
    engine: str
    year: str
    assumption: str
    outside_today: list[dict[str, Any]]
    buses: list[dict[str, Any]]
    warnings: list[str]


class CompareRecord(Record):
    kind: Literal["compare"] = "compare"
    verdict: str
    regression: bool
    cases: list[dict[str, Any]]
    changes: list[dict[str, Any]]
    metrics: list[dict[str, Any]]


RECORDS: dict[str, type[Record]] = {
    model.model_fields["kind"].default: model
    for model in (
        OptimizeRecord,
        PaperRecord,
        BatchRecord,
        ValidateRecord,
        SolveRecord,
        SimulateRecord,
        HostingRecord,
        CompareRecord,
    )
}
