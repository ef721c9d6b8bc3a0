"""What `hosting` hands back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from harness.model.feeder.network import Network
from harness.model.plans.plan import Plan

LimitName = Literal["v_min", "v_max", "rating", "unbalance", "voltage_step", "no_solution", "max_kw"]


@dataclass(frozen=True)
class Binding:
    """This is the limit that a larger unit would break, or that the feeder breaks today."""

    limit: LimitName
    where: str = ""  # a bus, or the full name of a line or transformer
    phase: str = ""  # of a voltage: "A", or "AB" between two phases
    when: str = ""
    value: float | None = None  # in pu, or as a share: of the rating, or of the positive sequence
    bound: float | None = None  # the study's own limit
    eased: bool = False  # the feeder is at or past that today, so what binds is becoming materially worse


@dataclass(frozen=True)
class VoltageStep:
    """This is the most that any voltage moves when the unit trips, before any control acts."""

    pu: float
    bus: str
    phase: str


@dataclass(frozen=True)
class Capacity:
    bus: str
    phases: str  # that the unit takes, as in "ABC"
    kw: float
    binding: Binding
    voltage_step: VoltageStep | None  # at that size; None where the trip has no solution
    every_step: bool  # it was run through every step of the year, and not only the critical ones
    confirmed: bool  # by OpenDSS


@dataclass(frozen=True)
class LargerSize:
    """This is a unit that the bus cannot take as it is, with the plan of least capital that was found to host it."""

    kw: float
    capital: float | None = None  # None if no plan was found
    plan: Plan | None = None
    script: bytes = field(default=b"", repr=False)  # the plan's commands
    illustrative: bool = False  # some price is invented or filled in


@dataclass(frozen=True)
class Hosting:
    """The outcome of `hosting`. `table` has a row for each bus, with the fields that --json prints."""

    feeder: str
    kind: str
    engine: str
    year: str  # what was run, in words
    assumption: str  # what the unit is taken to do through the year, in words
    capacities: tuple[Capacity, ...] = field(repr=False)
    outside_today: tuple[Binding, ...]  # the worst of each limit that the feeder breaks with no new unit
    larger_sizes: tuple[LargerSize, ...]
    warnings: tuple[str, ...]
    details: "HostingDetails" = field(repr=False)
    out: Path | None = None

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame([_row(self, capacity) for capacity in self.capacities])


@dataclass(frozen=True)
class HostingDetails:
    """Its shape may change in any release."""

    network: Network
    power_factor: float
    margin: float
    has_controls: bool
    max_voltage_step: float | None
    material_pu: float
    allowance: float  # the share that is taken off a bus which was run at the critical steps alone
    left_out: int  # buses that there was no time for
    currency: str
    crs: str | None  # the system of the model's coordinates, if the study names it
    subject: tuple[str, ...] = ()  # sentences on the model, and on a plan of the user's that is applied to it


def _row(outcome: Hosting, capacity: Capacity) -> dict[str, Any]:
    binding, step = capacity.binding, capacity.voltage_step
    return {
        "bus": capacity.bus,
        "kw": capacity.kw,
        "limited_by": binding.limit,
        "where": binding.where,
        "phase": binding.phase,
        "when": binding.when,
        "value": binding.value,
        "bound": binding.bound,
        "eased": binding.eased,
        "already_outside": bool(outcome.outside_today) or binding.eased,
        "voltage_step_pu": step and step.pu,
        "voltage_step_bus": step and step.bus,
        "voltage_step_phase": step and step.phase,
        "unit_phases": capacity.phases,
        "every_step": capacity.every_step,
        "confirmed_by_opendss": capacity.confirmed,
    }


def hosting_rows(outcome: Hosting) -> list[dict[str, Any]]:
    """Return the buses as result.json and --json have them."""
    sizes = [
        {"kw": size.kw, "capital": size.capital, "plan": size.plan and [one.sentence() for one in size.plan.measures]}
        for size in outcome.larger_sizes
    ]
    return [_row(outcome, capacity) | ({"larger_sizes": sizes} if sizes else {}) for capacity in outcome.capacities]
