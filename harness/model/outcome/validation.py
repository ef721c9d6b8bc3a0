"""What `validate` hands back."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd


@dataclass(frozen=True)
class Validation:
    """The outcome of `validate`: a row of `table` for each feeder and engine, and of `buses` for each voltage."""

    passed: bool
    table: pd.DataFrame = field(repr=False)
    buses: pd.DataFrame = field(repr=False)
    warnings: tuple[str, ...]
    command: str = field(repr=False)  # that repeats it
    out: Path | None = None
