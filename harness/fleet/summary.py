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
    "hours_outside_before", "hours_outside_after", "assumed_year", "customers", "customers_affected_before",
    "customers_affected_after", "annual_loss_saving", "currency",
)  # fmt: skip


def figures(record: OptimizeRecord, folder: Path) -> dict[str, Any]:
    """Violations and lowest voltages are those of the worst level. What the result lacks is left out."""
    found: dict[str, Any] = {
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
        "annual_loss_saving": record.cost.annual_losses_before - record.cost.annual_losses_after,
        "currency": record.cost.currency,
    }
    if record.year:
        found["hours_outside_before"] = record.year.before.totals.hours_outside
        found["hours_outside_after"] = record.year.after.totals.hours_outside
        found["assumed_year"] = record.year.source == "range"
    if record.customers:
        found["customers"] = record.customers.total
        found["customers_affected_before"] = record.customers.affected_before
        found["customers_affected_after"] = record.customers.affected_after
    return found


def ranked(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """By need (hours outside, customers affected, buses outside), then by losses saved; failures last."""
    table = pd.DataFrame(rows, columns=["name", "status", *_FIGURES, "resumed", "feeder", "sha256", "error"])
    keys = ["hours_outside_before", "customers_affected_before", "violations_before", "losses_saved_kw"]
    # Rounded, since the same hours summed over other steps differ in their last digits.
    table = table.loc[table.sort_values("name")[keys].astype(float).round(6).sort_values(keys, ascending=False).index]
    table.insert(0, "rank", range(1, len(table) + 1))
    return table.reset_index(drop=True)
