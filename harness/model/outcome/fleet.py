"""What `batch` hands back."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd


@dataclass(frozen=True)
class Fleet:
    """The outcome of `batch`: a row of `table` for each feeder, ranked."""

    passed: bool
    table: pd.DataFrame = field(repr=False)
    out: Path | None = None
    faulted: bool = False  # some feeder failed on an unexpected error, and not on its input
