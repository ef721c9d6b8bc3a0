"""What each job hands back."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import pandas as pd

from harness.model.cost import Cost
from harness.model.engine import Level
from harness.model.metrics import Metrics
from harness.model.network import Network
from harness.model.plan import Plan
from harness.model.profile import Operations


@dataclass(frozen=True)
class LevelResult:
    level: Level
    before: Metrics
    after: Metrics
    taps: tuple[tuple[int, ...], ...]  # where the units of each ratio edit settle
    commands: tuple[str, ...]  # that set this level in plain OpenDSS, after plan.dss


@dataclass(frozen=True)
class Finding:
    """A limit that is not met."""

    limit: str  # v_min, v_max, power_factor, overload, rating or budget
    where: str
    level: str
    value: float
    bound: float
    reachable: bool = True  # false upstream of every site, where no plan helps


@dataclass(frozen=True)
class Alternative:
    """Another plan that OpenDSS has solved. The objectives are weighted by hours."""

    plan: Plan
    after: Metrics
    feasible: bool
    deviation: float
    losses_kw: float
    cost: Cost
    plan_dss: bytes = field(repr=False)
    changes_dss: bytes = field(repr=False)


@dataclass(frozen=True)
class Objective:
    name: str  # deviation, losses, cost or pareto
    value: float
    violation: float  # what ranks plans outside the limits; 0 within those that a plan can reach


@dataclass(frozen=True)
class Choices:
    """The plans that OpenDSS confirmed."""

    chosen: Alternative
    runners_up: tuple[Alternative, ...] = ()
    front: tuple[Alternative, ...] = ()  # of a Pareto study
    knee: int = 0
    already_met: bool = False  # the feeder needs nothing
    worthwhile: Alternative | None = None  # then: the plan that would pay for itself


@dataclass(frozen=True)
class Details:
    """What reports and result.json need beyond the public attributes. Its shape may change in any release."""

    objective: Objective
    choices: Choices
    levels: tuple[LevelResult, ...]
    measures_by_level: tuple[tuple[str, ...], ...]  # a label, then what the measure does at each level
    findings: tuple[Finding, ...]
    operations: tuple[Operations, Operations] | None
    history: tuple[tuple[int, float, float], ...]  # evaluations, violation, objective
    network: Network
    site_kv: tuple[float, ...]  # the voltage levels that had sites
    confirmed_on: str  # what plain OpenDSS ran plan.dss on; empty if it could not
    provenance: str  # what a reader must know about a bundled model


@dataclass(frozen=True)
class Result:
    """The outcome of `optimize`. Every figure comes from OpenDSS."""

    feeder: str
    feeder_sha256: str
    study: dict[str, Any] = field(repr=False)
    feasible: bool
    interrupted: bool
    proven_optimal: bool
    engine: str
    evaluations: int
    search_seconds: float
    plan: Plan
    before: Metrics
    after: Metrics
    cost: Cost
    plan_dss: bytes = field(repr=False)
    changes_dss: bytes = field(repr=False)
    buses: pd.DataFrame = field(repr=False)
    warnings: tuple[str, ...]
    agreement: dict[str, float] = field(repr=False)
    details: Details = field(repr=False)
    out: Path | None = None

    @property
    def reachable_limits_met(self) -> bool:
        """Like `feasible`, but leaving out violations that no plan can reach."""
        return self.details.objective.violation == 0

    @property
    def unmet_limits(self) -> pd.DataFrame:
        """A row for each limit that is not met and each place, worst first."""
        return pd.DataFrame(map(vars, self.details.findings), columns=[column.name for column in fields(Finding)])

    @property
    def levels(self) -> pd.DataFrame:
        """A row for each load level, with the metrics before and after."""
        return pd.DataFrame(
            {**vars(row.level), **_prefixed("before", row.before), **_prefixed("after", row.after)}
            for row in self.details.levels
        ).drop(columns="from_shape")

    @property
    def runners_up(self) -> pd.DataFrame:
        """The next best plans on other sites."""
        return _alternatives(self.details.choices.runners_up)

    @property
    def pareto(self) -> pd.DataFrame:
        """The front of a Pareto study; empty for any other."""
        choices = self.details.choices
        return _alternatives(choices.front).assign(knee=[k == choices.knee for k in range(len(choices.front))])

    @property
    def time_series(self) -> pd.DataFrame:
        """The run through the study's profile, before and after; empty without one."""
        runs = self.details.operations
        return pd.DataFrame(map(vars, runs or ()), index=["before", "after"] if runs else [])


def _prefixed(prefix: str, metrics: Metrics) -> dict[str, float]:
    return {f"{prefix}_{name}": value for name, value in vars(metrics).items()}


def _alternatives(plans: tuple[Alternative, ...]) -> pd.DataFrame:
    columns = ["plan", "feasible", "deviation", "losses_kw", "annual_equipment", "annual_cost"]
    rows = [(a.plan, a.feasible, a.deviation, a.losses_kw, a.cost.annual_equipment, a.cost.annual_cost) for a in plans]
    return pd.DataFrame(rows, columns=columns)


@dataclass(frozen=True)
class Solution:
    """The outcome of `solve`."""

    feeder: str
    engine: str
    metrics: Metrics
    buses: pd.DataFrame = field(repr=False)
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Validation:
    """The outcome of `validate`: a row of `table` for each feeder and engine, and of `buses` for each voltage."""

    passed: bool
    table: pd.DataFrame = field(repr=False)
    buses: pd.DataFrame = field(repr=False)
    warnings: tuple[str, ...]
    command: str = field(repr=False)  # that repeats it
    out: Path | None = None


@dataclass(frozen=True)
class Reproduction:
    """The outcome of `paper`."""

    table: pd.DataFrame = field(repr=False)
    buses: pd.DataFrame = field(repr=False)
    scenarios: dict[str, Result] = field(repr=False)
    out: Path | None = None


@dataclass(frozen=True)
class Comparison:
    """The outcome of `compare`. A verdict is same, better, equivalent or regression."""

    verdict: str
    cases: pd.DataFrame = field(repr=False)
    changes: pd.DataFrame = field(repr=False)
    metrics: pd.DataFrame = field(repr=False)
    buses: pd.DataFrame = field(repr=False)
    out: Path | None = None


def comparison_fields(outcome: Comparison) -> dict[str, Any]:
    """As result.json and --json have it."""
    tables = {name: getattr(outcome, name).to_dict("records") for name in ("cases", "changes", "metrics")}
    return {"verdict": outcome.verdict, "regression": outcome.verdict == "regression", **tables}


@dataclass(frozen=True)
class Fleet:
    """The outcome of `batch`: a row of `table` for each feeder, ranked."""

    passed: bool
    table: pd.DataFrame = field(repr=False)
    out: Path | None = None

    @property
    def faulted(self) -> bool:
        """Whether some feeder failed on an unexpected error, and not on its input."""
        return bool(self.table["error"].str.startswith("unexpected ").any())
