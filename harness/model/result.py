"""What each job hands back."""

from dataclasses import dataclass, field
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
    taps: tuple[tuple[int, ...], ...]  # where each new regulator's units settle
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
    buses: pd.DataFrame = field(repr=False)
    warnings: tuple[str, ...]
    _objective: str = field(repr=False)
    _objective_value: float = field(repr=False)
    _violation: float = field(repr=False)
    _already_met: bool = field(repr=False)
    _levels: tuple[LevelResult, ...] = field(repr=False)
    _findings: tuple[Finding, ...] = field(repr=False)
    _chosen: Alternative = field(repr=False)
    _runners_up: tuple[Alternative, ...] = field(repr=False)
    _worthwhile: Alternative | None = field(repr=False)
    _front: tuple[Alternative, ...] = field(repr=False)
    _knee: int = field(repr=False)
    _operations: tuple[Operations, Operations] | None = field(repr=False)
    _agreement: dict[str, float] = field(repr=False)
    _history: tuple[tuple[int, float, float], ...] = field(repr=False)  # evaluations, violation, objective
    _network: Network = field(repr=False)
    _site_kv: tuple[float, ...] = field(repr=False)  # the voltage levels that had sites
    _provenance: str = field(repr=False)  # what a reader must know about a bundled model
    out: Path | None = None

    @property
    def levels(self) -> pd.DataFrame:
        """A row for each load level, with the metrics before and after."""
        return pd.DataFrame(
            {**vars(row.level), **_prefixed("before", row.before), **_prefixed("after", row.after)}
            for row in self._levels
        )

    @property
    def runners_up(self) -> pd.DataFrame:
        """The next best plans on other sites."""
        return _alternatives(self._runners_up)

    @property
    def pareto(self) -> pd.DataFrame:
        """The front of a Pareto study; empty for any other."""
        return _alternatives(self._front).assign(knee=[k == self._knee for k in range(len(self._front))])

    @property
    def time_series(self) -> pd.DataFrame:
        """The run through the study's profile, before and after; empty without one."""
        return pd.DataFrame(map(vars, self._operations or ()), index=["before", "after"] if self._operations else [])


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
    _command: str = field(repr=False)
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


@dataclass(frozen=True)
class Fleet:
    """The outcome of `batch`: a row of `table` for each feeder, ranked."""

    passed: bool
    table: pd.DataFrame = field(repr=False)
    out: Path | None = None
