"""A batch's table: a row for each feeder, from that feeder's own result."""

from pathlib import Path
from typing import Any

import pandas as pd

from harness.measures import KINDS
from harness.model.plans.plan import plan_identity
from harness.model.time.year import HOURS_PER_YEAR
from harness.results.reading import stored_plan
from harness.results.schema import OptimizeRecord

_FIGURES = (
    "feasible", "violations_before", "violations_after", "v_min_before", "v_min_after", "losses_kw_before",
    "losses_kw_after", "losses_saved_kw", "capital", "net_present_value", "illustrative_prices", "plan",
    "hours_outside_before", "hours_outside_after", "assumed_year", "customers", "customers_affected_before",
    "customers_affected_after", "annual_loss_saving", "currency",
)  # fmt: skip
_TOTALS = ("customer_hours_outside", "customers_outside", "customer_mean_excess_pu", "customer_worst_excess_pu")
_OF_THE_YEAR = (*(f"{name}_{side}" for name in _TOTALS for side in ("before", "after")), "hours_run", "snapshot_judged")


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
        "snapshot_judged": record.demand.snapshot_judged if record.demand else True,
    }
    if record.year:
        for side, totals in (("before", record.year.before.totals), ("after", record.year.after.totals)):
            found |= {f"{name}_{side}": getattr(totals, name) for name in (*_TOTALS, "hours_outside")}
        found["hours_run"] = record.year.before.totals.hours
        found["assumed_year"] = record.year.source == "range"
    if record.customers:
        found["customers"] = record.customers.total
        found["customers_affected_before"] = record.customers.affected_before
        found["customers_affected_after"] = record.customers.affected_after
    return found


def ranked(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """By need, then by losses saved; failures last."""
    columns = ["name", "status", *_FIGURES, "resumed", "feeder", "sha256", "error", *_OF_THE_YEAR]
    table = pd.DataFrame(rows, columns=columns)
    # Rounded, since the same hours summed over other steps differ in their last digits.
    keys = _ranking_keys(table.sort_values("name")).round(3)
    table = table.loc[keys.sort_values(list(keys), ascending=False).index]
    table.insert(0, "rank", range(1, len(table) + 1))
    return table.reset_index(drop=True)


def _ranking_keys(table: pd.DataFrame) -> pd.DataFrame:
    """The first column counts most. Hours are scaled to one year, since a feeder's shapes may last two."""

    def column(name: str) -> pd.Series:
        return table[name].astype(float)

    years, hours = column("hours_run") / HOURS_PER_YEAR, column("hours_outside_before")
    affected = column("customers_affected_before")
    keys = {
        # A result that was stored without its customer-hours is given the most that it could have had.
        "customer_hours": column("customer_hours_outside_before").fillna(hours * affected) / years,
        "customers": column("customers_outside_before").fillna(affected),
        "hours": hours / years,
        "affected": affected,
        "buses": column("violations_before") * column("snapshot_judged"),
        "losses_saved": column("losses_saved_kw"),
    }
    return pd.DataFrame(keys)
