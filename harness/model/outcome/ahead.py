"""What a study finds when it looks ahead: a plan's stages, and what each new connection causes."""

from dataclasses import dataclass, field
from typing import Any, Literal

from harness.model.outcome.finding import Finding
from harness.model.outcome.hosting import Binding, VoltageStep
from harness.model.plans.plan import Plan

# Why a measure comes in its year: a limit or a building rule needs it; it saves more than it costs; it helps customers
# whom no plan brings within the limits; it is a new setting for a device of an earlier stage; or it is an
# earlier stage's change of settings, which is now undone.
Reason = Literal["needed", "pays", "progress", "reset", "undone"]


@dataclass(frozen=True)
class StageItem:
    measure: Any
    price: float
    reason: Reason
    breaks: Finding | None = None  # what fails without it, in that year
    rule: str = ""  # or else the building rule that would be broken
    saving: float | None = None  # in losses a year, where it pays


@dataclass(frozen=True)
class Stage:
    """A stage is built by its `year`, and stands until the next."""

    year: int
    last_year: int
    items: tuple[StageItem, ...]  # the work of that year
    plan: Plan  # all that is built by then
    feasible: bool  # it meets every limit in each of its years
    connections: tuple[str, ...]  # that are made in its year
    plan_dss: bytes = field(repr=False)
    changes_dss: bytes = field(repr=False)

    @property
    def capital(self) -> float:
        return sum((item.price for item in self.items), 0.0)

    @property
    def folder(self) -> str:
        return f"stages/year_{self.year}"


@dataclass(frozen=True)
class YearState:
    """This is the feeder in one year, with nothing done or with the plan."""

    feasible: bool
    v_min: float  # with no margin, as the customers are counted
    v_max: float
    customers_outside: int
    customer_hours_outside: float
    losses_kwh: float
    worst: Finding | None  # the limit that it misses by the most, with the margin and at the dead-band limits too


@dataclass(frozen=True)
class YearAhead:
    year: int
    load_factor: float  # over the load of year 0
    peak_kw: float  # at the source, with the plan
    capital: float  # that is spent in this year
    before: YearState
    after: YearState


@dataclass(frozen=True)
class PresentValue:
    capital: float  # each year's spending, discounted to year 0
    total: float  # the annual costs of equipment and losses, with those of the last year going on for a lifetime


@dataclass(frozen=True)
class Timeline:
    stages: tuple[Stage, ...]
    years: tuple[YearAhead, ...]  # from year 0
    staged: PresentValue
    at_once: PresentValue  # of building the last stage in year 0
    at_once_feasible: bool  # that would meet the limits in every year in which the stages do

    @property
    def first_failing(self) -> YearAhead | None:
        """Return the first year in which the feeder, with nothing done, does not meet the limits."""
        return next((year for year in self.years if not year.before.feasible), None)

    @property
    def feasible(self) -> bool:
        return all(year.after.feasible for year in self.years)

    @property
    def capital(self) -> float:
        return sum((stage.capital for stage in self.stages), 0.0)


@dataclass(frozen=True)
class Need:
    """This is the recommended plan of a study with only some of the connections."""

    plan: Plan
    capital: float  # of all its stages
    feasible: bool
    present_capital: float | None = None  # where it has stages


@dataclass(frozen=True)
class Reversal:
    """Power flows back through a regulator or the source, where it did not before."""

    where: str
    kw: float  # the most


@dataclass(frozen=True)
class Impact:
    """This is what one connection causes, after those that come before it. A figure is None if time ran out."""

    name: str
    kind: str
    bus: str
    phases: str
    kw: float
    year: int
    assumption: str  # completes "It ..."
    before: Need | None = None
    after: Need | None = None
    free_kw: float | None = None  # the size that needs no upgrade, up to its own
    binding: Binding | None = None  # what keeps it to that size, if that is less than its own
    inverter_setting: str | None = None  # with which its whole size needs no upgrade; empty if none was found
    trip_step: VoltageStep | None = None
    reversals: tuple[Reversal, ...] | None = None  # of PV, in its first year

    @property
    def capital(self) -> float | None:
        return self.after.capital - self.before.capital if self.before and self.after else None

    @property
    def limited_by(self) -> str | None:
        return self.binding.limit if self.binding else None
