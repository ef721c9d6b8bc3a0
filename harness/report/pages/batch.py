"""The report of `batch`."""

import pandas as pd

from harness.model.outcome.fleet import Fleet
from harness.model.text import counted
from harness.report.blocks import Bullets, Document, Link, Part, Section, Table
from harness.report.words import ILLUSTRATIVE, identity_words, number

_ON_SCREEN = 15  # feeders
_RANKED = "Ranked by the customer-hours outside the limits today, then by the customers outside, then by the hours."
_UNEVEN = "The feeders were run for different lengths of time, so they are ranked by their figures for one year."
_STORED_WITHOUT = (
    "A feeder with no customer-hours was planned by an earlier release, and is ranked by its hours outside times its "
    "customers affected."
)
_ASSUMED = "* The model has no load shapes, so its hours are those of an assumed range of load."
_PLAN_CHARACTERS = 160  # summary.csv has it whole


def document(outcome: Fleet) -> Document:
    done, failed = (outcome.table[outcome.table["status"] == status] for status in ("done", "failed"))
    verdict = (
        f"Finished {len(done)} of {counted(len(outcome.table), 'feeder')}: "
        f"{int(done['feasible'].sum())} within the limits "
        f"with their plans, {len(failed)} failed."
    )
    errors = [f"{row.name}: {row.error}" for row in failed.itertuples()]
    failures = Section("Failed", [Bullets(errors, warn=True)] if errors else [])
    if done.empty:
        return Document("Fleet summary", verdict, outcome.passed, [failures])
    notes = [_RANKED, *([_ASSUMED] if done["assumed_year"].eq(True).any() else [])]
    notes += [_UNEVEN] if done["hours_run"].astype(float).round().nunique() > 1 else []
    notes += (
        [_STORED_WITHOUT] if (done["customer_hours_outside_before"].isna() & done["hours_run"].notna()).any() else []
    )
    notes += [ILLUSTRATIVE] if done["illustrative_prices"].any() else []
    more = [f"summary.csv has the other {len(done) - _ON_SCREEN:,}."] if len(done) > _ON_SCREEN else []
    totals = Section("In all", _totals(done))
    sections = [totals, failures, Section("Feeders", [_feeders(done, brief=False), *notes])]
    screen = [totals, failures, Section("Feeders", [_feeders(done[:_ON_SCREEN], brief=True), *more, *notes])]
    return Document("Fleet summary", verdict, outcome.passed, sections, screen)


def _totals(done: pd.DataFrame) -> list[Part]:
    def both(name: str) -> list[pd.Series]:
        return [done[f"{name}_{side}"].astype(float) for side in ("before", "after")]

    currency = done["currency"].iloc[0]
    rows = [
        [
            "Customer-hours outside",
            *(number(hours.sum(min_count=1), ",.0f") for hours in both("customer_hours_outside")),
        ],
        [
            f"Customers affected, of {done['customers'].sum():,.0f}",
            *(f"{count.sum():,.0f}" for count in both("customers_affected")),
        ],
        ["Feeders with hours outside the limits", *(f"{(hours > 0).sum():,}" for hours in both("hours_outside"))],
        ["Hours outside, summed over the feeders", *(f"{hours.sum():,.0f}" for hours in both("hours_outside"))],
        [f"Capital ({currency})", "", f"{done['capital'].sum():,.0f}"],
        [f"Losses saved a year ({currency})", "", f"{done['annual_loss_saving'].sum():,.0f}"],
    ]
    parts: list[Part] = [Table(["", "Today", "With the plans"], rows)]
    if lacking := int(done[["customer_hours_outside_before", "customers"]].isna().any(axis=1).sum()):
        parts.append(
            f"Some of these totals leave out {counted(lacking, 'feeder')} whose results do not have the figure."
        )
    return parts


def _feeders(done: pd.DataFrame, brief: bool) -> Table:
    rows: list[list[str | Link]] = []
    shown = [("customer_hours_outside", ",.0f"), ("customers_affected", ",.0f")]
    shown += [] if brief else [("customer_worst_excess_pu", ".3f"), ("hours_outside", ",.0f")]
    for row in done.to_dict("records"):
        plan = (
            row["plan"]
            if len(row["plan"]) <= _PLAN_CHARACTERS
            else f"{row['plan'][:_PLAN_CHARACTERS].rpartition(';')[0]}; ..."
        )
        rows.append(
            [
                str(row["rank"]),
                Link(row["name"] + (" *" if row["assumed_year"] is True else ""), f"{row['name']}/report.html"),
                *(number(row[f"{name}_{side}"], spec) for name, spec in shown for side in ("before", "after")),
                f"{row['capital']:,.0f}",
                "yes" if row["feasible"] else "no",
                *([] if brief else [identity_words(plan)]),
            ]
        )
    if brief:  # narrow headings leave the room to the names
        figures = ["Customer-\nhours today", "With\nplan", "Customers\ntoday", "With\nplan", "Capital", "Limits\nmet"]
    else:
        figures = [
            "Customer-hours today", "Customer-hours with its plan", "Customers affected today",
            "Customers with its plan", "Worst customer today (pu outside)", "Worst with its plan",
            "Hours outside today", "Hours with its plan",
            "Capital", "Limits met", "Plan",
        ]  # fmt: skip
    return Table(["Rank", "Feeder", *figures], rows, left=(1, 3 + 2 * len(shown), 4 + 2 * len(shown)))
