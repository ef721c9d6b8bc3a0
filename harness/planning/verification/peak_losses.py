"""Find the losses at the peak, which `cost.demand_per_kw` prices."""

from collections.abc import Sequence

import numpy as np

from harness.model.power_flow.engine import States
from harness.model.time.year_run import YearRun


def peak_row(run: YearRun) -> int:
    """Return the row of the solved step at which the source supplies the most kW."""
    return int(np.argmax(np.where(run.by_step.solved, run.by_step.source_kw, -np.inf)))


def peak_losses_kw(run: YearRun) -> float:
    """Return the losses at this run's own peak, which a plan may have moved to another step."""
    return float(np.nan_to_num(run.by_step.losses_kw[peak_row(run)]))


def peak_level(base_case: Sequence[States]) -> int:
    """Return the number of a fixed study's heaviest level: the one at which the source supplies the most kW today."""
    return int(np.argmax([states.source_kw[0] for states in base_case]))
