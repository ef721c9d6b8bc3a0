"""The data of a load allocation: where the meters are, what may be scaled, and what came of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.time.cleaning import Cleaning
from harness.model.time.readings import TimeAxis
from harness.model.time.shapes import Shape

KVA, VOLTS = range(2)  # what a gauge reads in each phase: kW + j kvar, and the voltage to ground


class Gauge(NamedTuple):
    """A run of the year reads what flows from this bus into these branches; with no branches, what the sources give."""

    bus: int
    branches: tuple[int, ...] = ()


@dataclass(frozen=True)
class LoadTable:
    """This is what an allocation needs of the loads besides `Network.customers`, and is in their order."""

    kvar: Array
    fixed: Array  # its status is fixed, so that it follows no shape
    shape_names: tuple[str, ...]  # empty for one that has none
    shapes: Mapping[str, Shape]
    mode: str  # the time mode in which the year is run
    keeps_power_pu: tuple[float, float] | None  # the commonest vminpu and vmaxpu, which a new load is given too


class Figures(NamedTuple):
    peak_kw: float  # at the step of the meter's peak
    peak_kvar: float
    energy_kwh: float


@dataclass(frozen=True)
class MeterFit:
    """This sets one meter's readings beside the power flow of the allocated model."""

    place: str  # completes "The meter is at ..."
    cleaning: Cleaning
    raw_kva: Array  # [step of the meter's own axis] kW + j kvar before cleaning, with NaN where there is no reading
    cleaned_kva: Array
    metered_kva: Array  # [step of the year]
    solved_kva: Array  # [step of the year] what the power flow gives there
    has_kvar: bool  # the readings give them; otherwise the loads keep their power factors
    matched: str  # completes "To match its ..."
    loads: int  # that it scales
    model_kw: float  # the highest that those loads reach in the model as it is
    allocated_kw: float  # and as allocated
    notes: tuple[str, ...]  # what was assumed

    @property
    def peak_step(self) -> int:
        return int(self.metered_kva.real.argmax())

    def figures(self, axis: TimeAxis) -> tuple[Figures, Figures]:
        """Return the meter's and the power flow's. A step that has no solution adds nothing to the second."""
        metered, solved = (
            Figures(
                float(kva[self.peak_step].real),
                float(kva[self.peak_step].imag),
                float(kva.real.sum() * axis.step_hours),
            )
            for kva in (self.metered_kva, np.nan_to_num(self.solved_kva))
        )
        return metered, solved


@dataclass(frozen=True)
class Allocation:
    commands: tuple[str, ...]  # that give the model the allocated loads
    axis: TimeAxis  # of the year
    meters: tuple[MeterFit, ...]  # the one at the head comes first
    kept_loads: int  # that stay as modelled
    script: bytes  # allocation.dss


def allocation_fields(allocation: Allocation) -> dict[str, Any]:
    """Return it as result.json and --json have it."""
    axis, meters = allocation.axis, []
    for fit in allocation.meters:
        metered, solved = (figures._asdict() for figures in fit.figures(axis))
        repairs = [
            {"kind": one.kind, "start": str(one.start), "end": str(one.end), "readings": len(one.steps)}
            | {"quantities": list(one.quantities), "phases": one.phases}
            for one in fit.cleaning.repairs
        ]
        about = {name: getattr(fit, name) for name in ("place", "matched", "loads", "model_kw", "allocated_kw")}
        meters.append(about | {"metered": metered, "solved": solved, "repairs": repairs, "notes": list(fit.notes)})
    period = {"start": str(axis.start), "end": str(axis.time(axis.count - 1)), "step_hours": axis.step_hours}
    return period | {"kept_loads": allocation.kept_loads, "meters": meters}
