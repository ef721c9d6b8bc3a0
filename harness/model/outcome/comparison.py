"""What `compare` hands back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd


@dataclass(frozen=True)
class Comparison:
    """The outcome of `compare`. A verdict is same, better, equivalent or regression."""

    verdict: str
    cases: pd.DataFrame = field(repr=False)
    changes: pd.DataFrame = field(repr=False)
    metrics: pd.DataFrame = field(repr=False)
    buses: pd.DataFrame = field(repr=False)
    out: Path | None = None
    details: "ComparisonDetails" = field(repr=False, kw_only=True)


class Side(NamedTuple):
    """One of two results that are compared."""

    folder: str
    feeders: str
    version: str  # of this package


@dataclass(frozen=True)
class ComparisonDetails:
    """Its shape may change in any release."""

    baseline: Side
    new: Side
    unlike: tuple[str, ...]  # what the two studies differ in, that the verdict may come from


def comparison_fields(outcome: Comparison) -> dict[str, Any]:
    """As result.json and --json have it."""
    tables = {name: getattr(outcome, name).to_dict("records") for name in ("cases", "changes", "metrics")}
    return {"verdict": outcome.verdict, "regression": outcome.verdict == "regression", **tables}
