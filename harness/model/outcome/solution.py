"""What `solve` hands back."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from harness.model.outcome.diagnosis import Diagnosis
from harness.model.outcome.service_summary import service_table
from harness.model.power_flow.metrics import Metrics


@dataclass(frozen=True)
class Solution:
    """The outcome of `solve`."""

    feeder: str
    engine: str
    metrics: Metrics
    buses: pd.DataFrame = field(repr=False)
    warnings: tuple[str, ...]
    source_kvar: float = 0.0  # negative where the power factor is leading
    details: Diagnosis = field(repr=False, kw_only=True)
    out: Path | None = None

    @property
    def services(self) -> pd.DataFrame:
        """A row for each service transformer that has a problem, with its fix; empty if the year was not run."""
        return service_table(self.details.services)
