"""A verified plan has been run over the whole year on the whole feeder, and has its cost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.commands import Commands
from harness.model.plans.cost import annual_share
from harness.model.plans.plan import plan_of
from harness.model.power_flow.engine import Batch
from harness.model.time.year_run import Totals, YearRun
from harness.planning.services.listing import Remedy
from harness.planning.verification.building_rules import Inspection
from harness.planning.verification.peak_losses import peak_losses_kw
from harness.planning.verification.verifier import Verification, Verifier
from harness.search.space import Space
from harness.study.schema import Study


@dataclass(frozen=True, eq=False)
class VerifiedPlan:
    row: Array  # its measures on the primary
    verifier: Verifier  # whose feeder has its fixes
    verification: Verification  # a whole one
    capital: float
    annual_cost: float
    inspection: Inspection = field(default_factory=Inspection)  # under the building rules
    fixes: tuple[Any, ...] = ()  # its measures on services
    remedies: Mapping[int, Remedy] = field(default_factory=dict)  # by service
    primary: "VerifiedPlan | None" = None  # the same plan without those fixes, if it has any
    rated_amps: Array | None = None  # [ratio edit] the most in any year, where the plan is one of several stages

    @property
    def amps(self) -> Array:
        """Return [ratio edit] the current that its regulators are sized for."""
        seen = self.verification.extremes.ratio_amps
        return seen if self.rated_amps is None else np.maximum(seen, self.rated_amps)

    @property
    def feasible(self) -> bool:
        return self.verification.feasible

    @property
    def acceptable(self) -> bool:
        """It keeps the building rules."""
        return not self.inspection.breach

    @property
    def totals(self) -> Totals:
        return self.verification.totals


def batch_of(space: Space, row: Array, fixes: Sequence[Any] = (), level: int = 0) -> Batch:
    """The fixes are among the batch's commands, and not among its edits: a native engine has them in its feeder."""

    def write(row: Array) -> Commands:
        return space.candidate_set.commands(plan_of([*space.plan(row, level).measures, *fixes]))

    return replace(space.batch(row[None], level), write=write)


def capital_of(space: Space, row: Array, verification: Verification) -> float:
    """A regulator is sized, and so priced, by the most current that the verification finds in it."""
    return float(space.capital(row[None], verification.extremes.ratio_amps[None])[0])


def annual_cost(study: Study, capital: float, run: YearRun) -> float:
    cost, totals = study.cost, run.totals()
    energy = totals.losses_kwh * cost.energy_per_kwh + totals.curtailed_kwh * cost.curtailment_per_kwh
    return capital * annual_share(cost) + energy / run.year.years + peak_losses_kw(run) * cost.demand_per_kw
