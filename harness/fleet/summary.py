"""A batch's table: a row for each feeder, from that feeder's own result."""

from pathlib import Path
from typing import Any

import pandas as pd

from harness.measures import KINDS
from harness.model.plan import plan_identity
from harness.results.reading import stored_plan
from harness.results.schema import OptimizeRecord

_FIGURES = (
    "feasible", "violations_before", "violations_after", "v_min_before", "v_min_after", "losses_kw_before",
    "losses_kw_after", "losses_saved_kw", "capital", "net_present_value", "illustrative_prices", "plan",
)  # fmt: skip


def figures(record: OptimizeRecord, folder: Path) -> dict[str, Any]:
    """Violations and lowest voltages are those of the worst level."""
    return {
        "feasible": record.feasible,
        "plan": plan_identity(stored_plan(record, KINDS, folder)),
        "violations_before": max(level.before.violations for level in record.levels),
        "violations_after": max(level.after.violations for level in record.levels),
        "v_min_before": min(level.before.v_min for level in record.levels),
        "v_min_after": min(level.after.v_min for level in record.levels),
        "losses_kw_before": record.before.losses_kw,
        "losses_kw_after": record.after.losses_kw,
        "losses_saved_kw": record.before.losses_kw - record.after.losses_kw,
        "capital": record.cost.capital,
        "net_present_value": record.cost.net_present_value,
        "illustrative_prices": record.cost.illustrative,
    }


def ranked(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """By need (buses outside the limits), then by benefit (losses saved); failures last."""
    table = pd.DataFrame(rows, columns=["name", "status", *_FIGURES, "resumed", "feeder", "sha256", "error"])
    table = table.sort_values(["violations_before", "losses_saved_kw", "name"], ascending=[False, False, True])
    table.insert(0, "rank", range(1, len(table) + 1))
    return table.reset_index(drop=True)
