"""What `optimize` hands back."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import pandas as pd

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.feeder.services import ServiceProblem
from harness.model.outcome.ahead import Impact, Timeline
from harness.model.outcome.diagnosis import Diagnosis
from harness.model.outcome.finding import Finding
from harness.model.outcome.service_summary import service_table
from harness.model.outcome.yours import BrokenRule, PricedItem, UnpricedItem
from harness.model.plans.cost import Cost, Price
from harness.model.plans.plan import Plan
from harness.model.power_flow.engine import Level, Sequencing
from harness.model.power_flow.metrics import Metrics
from harness.model.power_flow.unbalance import Balance
from harness.model.time.profile import Operations
from harness.model.time.year_run import ConfirmedYear, Totals

_OPTION_TOTALS = (
    "customers_outside", "customer_hours_outside", "customer_mean_excess_pu", "customer_worst_excess_pu",
    "hours_outside",
)  # fmt: skip


@dataclass(frozen=True)
class LevelResult:
    level: Level
    before: Metrics
    after: Metrics
    taps: tuple[tuple[int, ...], ...]  # where the units of each ratio edit settle
    commands: tuple[str, ...]  # that set this level in plain OpenDSS, after plan.dss
    source_kvar: tuple[float, float]  # before and after; negative where the power factor is leading


@dataclass(frozen=True)
class Without:
    """What the plan would do with one measure left out, as `Details.verified_by` finds it."""

    breaks: Finding | None  # the limit that is then missed by the most more than with it
    hours_outside: float | None  # over the study's year; None if that was not run
    more_losses_kwh: float | None  # over the same hours; in the mean year, if they are more than a year's
    deviation: float | None = None  # in a fixed study
    customer_hours_outside: float | None = None
    more_peak_losses_kw: float = 0.0  # known wherever `more_losses_kwh` is


@dataclass(frozen=True)
class WorkItem:
    price: float
    without: Without | None  # None if the study was interrupted, or ran out of time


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
    year: Totals | None = None  # in a planning study
    name: str = ""  # if it is one of that study's options
    worst: Finding | None = None  # in that study: the limit that it misses by the most
    year_engine: str = ""  # in that study: whose its year is, and so its losses and its cost
    only_services_fail: bool = False  # in that study: it fails only in services too weak for the primary to help


@dataclass(frozen=True)
class Yours:
    """This is the user's own plan, as the study has priced and judged it."""

    option: Alternative  # its `plan` has those of the priced items that one of our measures can express
    source: str  # the file that it was read from, or words for a `Plan`
    sha256: str  # of its commands and its data files
    priced: tuple[PricedItem, ...]
    unpriced: tuple[UnpricedItem, ...]
    findings: tuple[Finding, ...]
    broken_rules: tuple[BrokenRule, ...]
    cut_off: tuple[str, ...]  # the loads that it leaves with no supply
    data_files: dict[str, bytes] = field(repr=False)  # that its commands read, by name


def option_folder(name: str) -> str:
    return f"options/{name.replace(' ', '_')}"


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
    options: tuple[Alternative, ...] = ()  # of a planning study


@dataclass(frozen=True)
class Headroom:
    """How much more load a plan that meets the limits can take."""

    share: float
    covers: tuple[str, ...]  # the limits that it is for: voltage, and perhaps loading and power factor
    limited_by: Finding | None = None  # what fails with a per cent more; None if the share is only a lower bound


@dataclass(frozen=True)
class WhatIf:
    """This is what a trial found, with some restrictions of the study lifted."""

    keys: tuple[str, ...] = ()  # of the study file, whose restrictions were lifted
    measures: tuple[str, ...] = ()  # that the study does not allow, and the trial did
    plan: Plan = field(default_factory=Plan)  # empty if no trial found a feasible one
    capital: float = 0.0

    @property
    def lifted(self) -> tuple[str, ...]:
        return (*self.keys, *(f"the measure {name}" for name in self.measures))


@dataclass(frozen=True)
class YearCheck:
    before: ConfirmedYear
    after: ConfirmedYear
    # The rest is of a planning study.
    margin: float | None = None  # the further load that the plan had to be feasible with
    headroom: Headroom | None = None
    sequencing: Sequencing | None = None
    advice: tuple[str, ...] = ()  # what would help, where the limits are not met
    blocked_by: WhatIf | None = None  # where no plan is feasible
    cheaper: WhatIf | None = None  # a measure that the study does not allow, and that would take far less capital


@dataclass(frozen=True)
class Loading:
    """By branch: the most current, in the year and at every level, over the normal rating."""

    before: Array
    after: Array
    rating_amps: Array  # with the plan
    limit: float
    enforced: bool
    advice: tuple[str, ...]  # on the overloads that are left


@dataclass(frozen=True)
class ReverseFlow:
    """An existing regulator that power flows back through, with the plan."""

    controls: tuple[str, ...]
    bus: str  # that it regulates
    kw: float  # the most, among the steps of the year that OpenDSS has solved
    mode: str  # locked forward, cogeneration, bidirectional or neutral


@dataclass(frozen=True)
class TieAdvice:
    """This says what switching would do for the feeder as it is, in a study that does not allow it."""

    ties: tuple[str, ...]  # that the model has, by full name
    steps: tuple[str, ...] = ()  # of the switching that helps most; empty if none was found to help
    # The rest is from OpenDSS, at one load: today, and then with that switching.
    when: str = ""
    losses_kw: tuple[float, float] | None = None
    customers_outside: tuple[int, int] | None = None
    v_min: tuple[float, float] | None = None


@dataclass(frozen=True)
class Details:
    """What reports and result.json need beyond the public attributes. Its shape may change in any release."""

    objective: Objective
    choices: Choices
    levels: tuple[LevelResult, ...]
    measures_by_level: tuple[tuple[str, ...], ...]  # a label, then what the measure does at each level
    findings: tuple[Finding, ...]
    findings_before: tuple[Finding, ...]
    diagnoses: tuple[Diagnosis, Diagnosis]  # before and after
    work: tuple[WorkItem, ...]  # by measure of the plan
    operations: tuple[Operations, Operations] | None
    year: YearCheck | None
    loading: Loading
    history: tuple[tuple[int, float, float], ...]  # evaluations, violation, objective
    screened: int  # of the evaluations: on a reduced equivalent, or on the nearest model that zbus can solve
    timed_out: bool
    network: Network
    site_kv: tuple[float, ...]  # the voltage levels that had sites
    confirmed_on: str  # what plain OpenDSS ran plan.dss on; empty if it could not
    provenance: str  # what a reader must know about a bundled model
    verified_by: str  # the engine of each measure's "without it"; in a planning study, of the margin and headroom too
    # With the plan's measures on the primary in place, and before any fix to a service. The worst come first.
    services: tuple[ServiceProblem, ...] = ()
    year_not_run: bool = False  # a fixed study ended before its plan was checked over the year
    reverse_flows: tuple[ReverseFlow, ...] = ()
    balance: tuple[Balance, ...] = ()  # before and after
    phases_after: tuple[str, ...] = ()  # [point] its true phases with the plan, where a lateral has been moved
    prices: tuple[Price, ...] = ()  # that the study could use
    tie_advice: TieAdvice | None = None
    yours: Yours | None = None
    timeline: Timeline | None = None  # of a plan in stages; all else is then for the horizon's last year
    impacts: tuple[Impact, ...] = ()  # of the connections, in the order that they are made
    connections_dss: bytes = field(default=b"", repr=False)


def figures_from(details: Details) -> dict[str, str]:
    """The engine behind each kind of figure that a result has."""
    engines, check = {"snapshot": "opendss", "losses_and_cost": "opendss"}, details.year
    if check:
        engines |= {"year_before": check.before.run.engine, "year_after": check.after.run.engine}
    if check and details.choices.options:  # a fixed study's losses are those of its levels
        engines |= {"losses_and_cost": check.after.run.engine, "margin_and_edges": details.verified_by}
    if check and check.headroom is not None:
        engines["headroom"] = details.verified_by
    if any(item.without for item in details.work):
        engines["without_it"] = details.verified_by
    return engines


@dataclass(frozen=True)
class Result:
    """The outcome of `optimize`. `before` and `after` come from OpenDSS."""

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
        columns = ("name", "load", "generation", "hours", "source_pu", "reactive")
        return pd.DataFrame(
            {name: getattr(row.level, name) for name in columns}
            | _prefixed("before", row.before)
            | _prefixed("after", row.after)
            for row in self.details.levels
        )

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

    @property
    def year(self) -> pd.DataFrame:
        """The year, before and after; empty if it was not run."""
        check = self.details.year
        runs = (check.before.run, check.after.run) if check else ()
        rows = [{"engine": run.engine, **vars(run.totals())} for run in runs]
        return pd.DataFrame(rows, index=["before", "after"] if check else [])

    @property
    def loading(self) -> pd.DataFrame:
        """A row for each line and transformer, most loaded first: its peak over its normal rating, before and after."""
        found, branches = self.details.loading, self.details.network.branches
        columns = ["element", "rating_is_stated", "rating_before_amps", "rating_after_amps", "before", "after"]
        rows = [
            (
                branch.full_name,
                branch.stated_rating,
                branch.norm_amps,
                found.rating_amps[k],
                found.before[k],
                found.after[k],
            )
            for k, branch in enumerate(branches)
            if branch.rated
        ]
        table = pd.DataFrame(rows, columns=columns)
        return table.iloc[(-table[["before", "after"]].max(axis=1)).argsort(kind="stable")].reset_index(drop=True)

    @property
    def headroom(self) -> float | None:
        """The share of further load that a planning study's plan can take, up to 1; None unless it is `feasible`.

        It covers the study's limits, and the ratings that the model states if the plan passes none of those already.
        """
        found = self.details.year.headroom if self.details.year else None
        return found.share if found else None

    @property
    def options(self) -> pd.DataFrame:
        """A planning study's options, by name; empty for a fixed study."""
        options = self.details.choices.options
        totals = {name: [option.year and getattr(option.year, name) for option in options] for name in _OPTION_TOTALS}
        table = _alternatives(options).assign(capital=[option.cost.capital for option in options], **totals)
        return table.set_axis([option.name for option in options])

    @property
    def stages(self) -> pd.DataFrame:
        """A row for each stage: its years, the capital spent in its first, and all that is built by then."""
        stages = self.details.timeline.stages if self.details.timeline else ()
        columns = ["year", "last_year", "capital", "feasible", "plan"]
        return pd.DataFrame([[getattr(stage, name) for name in columns] for stage in stages], columns=columns)

    @property
    def connections(self) -> pd.DataFrame:
        """A row for each new connection, with the capital that it causes and the size that would cause none."""
        columns = ["name", "kind", "bus", "kw", "year", "capital", "free_kw", "limited_by", "inverter_setting"]
        return pd.DataFrame([[getattr(one, name) for name in columns] for one in self.details.impacts], columns=columns)

    @property
    def services(self) -> pd.DataFrame:
        """A row for each service transformer that has a problem once the primary is planned, with its fix."""
        return service_table(self.details.services)


def _prefixed(prefix: str, metrics: Metrics) -> dict[str, float]:
    return {f"{prefix}_{name}": value for name, value in vars(metrics).items()}


def _alternatives(plans: tuple[Alternative, ...]) -> pd.DataFrame:
    columns = ["plan", "feasible", "deviation", "losses_kw", "annual_equipment", "annual_cost"]
    rows = [(a.plan, a.feasible, a.deviation, a.losses_kw, a.cost.annual_equipment, a.cost.annual_cost) for a in plans]
    return pd.DataFrame(rows, columns=columns)
