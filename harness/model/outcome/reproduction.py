"""What `paper` hands back."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from harness.model.outcome.result import Result


@dataclass(frozen=True)
class Reproduction:
    """The outcome of `paper`."""

    table: pd.DataFrame = field(repr=False)
    buses: pd.DataFrame = field(repr=False)
    scenarios: dict[str, Result] = field(repr=False)
    out: Path | None = None
