"""Lay out the rows of a work order for the page: a list of the jobs, and then what a crew needs for each."""

from typing import Any

import pandas as pd

from harness.report.blocks import Part, Table

_MOST_OF_A_KIND = 25  # on the page; the file has every one
_MOST_SITES = 8  # of one job: four pairs of switching operations, or the largest inverters of a group


def on_the_page(table: pd.DataFrame) -> "pd.Series[bool]":
    """Mark the rows that the page has room for, which are the first of each kind."""
    return table.groupby("kind").cumcount() < _MOST_OF_A_KIND


def job_list(table: pd.DataFrame, capital: float, money: str) -> Table:
    """List the jobs on the primary in their order. The fixes to services, which may be hundreds, are summed."""
    in_service, listed = table["service"] != "", on_the_page(table)
    rows = [
        [str(job.order), job.item, f"{job.action}\n{job.place}", _phases(job), _interrupted(job), f"{job.price:,.0f}"]
        for job in _jobs(table[listed & ~in_service])
    ]
    sums = (("more, in work_order.csv", ~listed & ~in_service), ("in the services, below", in_service))
    rows += [
        ["", "", f"{among.sum():,} {label}", "", "", f"{table['price'][among].sum():,.0f}"]
        for label, among in sums
        if among.any()
    ]
    rows.append(["", "", "In all", "", "", f"{capital:,.0f}"])
    header = ["Order", "Item", "What and where", "Phases", "Customers interrupted", f"Price ({money})"]
    return Table(header, rows, left=(1, 2, 3), marked=len(rows) - 1)


def job_cards(table: pd.DataFrame, money: str) -> list[Part]:
    """Give each job on the primary a card, which prints on one page."""
    return [_card(job, money) for job in _jobs(table[on_the_page(table) & (table["service"] == "")])]


def _card(job: Any, money: str) -> Table:
    entries = (
        ("Phases", _phases(job)),
        ("Where", _location(job)),
        ("Size", job.size),
        ("Settings", job.settings),
        ("Sensor", job.sensor),
        ("Outage", job.outage),
        ("Price", f"{job.price:,.0f} {money}"),
        ("Without it", job.without_it),
    )
    header = [f"{job.order}. Item {job.item}", f"{job.action}: {job.place}"]
    return Table(header, [entry for entry in entries if entry[1]], left=(0, 1), card=True)


def service_jobs(table: pd.DataFrame, money: str) -> list[Part]:
    """The fixes to services are small and alike, so they share one table."""
    in_service, listed = table["service"] != "", on_the_page(table)
    rows = [
        [
            f"{job.order}. {job.item}",
            "\n".join(filter(None, (f"{job.action}: {job.place}", job.size, job.settings))),
            _phases(job),
            _location(job),
            job.outage,
            f"{job.price:,.0f}",
            job.without_it,
        ]
        for job in _jobs(table[listed & in_service])
    ]
    if (rest := in_service & ~listed).any():
        rows.append(
            ["", f"{rest.sum():,} more, in work_order.csv", "", "", "", f"{table['price'][rest].sum():,.0f}", ""]
        )
    header = ["Item", "What", "Phases", "Where", "Outage", f"Price ({money})", "Without it"]
    return [Table(header, rows, left=(0, 1, 2, 3, 4, 6))] if rows else []


def _jobs(table: pd.DataFrame) -> list[Any]:
    return list(table.itertuples())


def _phases(job: Any) -> str:
    today = f" (today {', '.join(job.phases_today)})" if job.phases_today != job.phases else ""
    return ", ".join(job.phases) + today


def _interrupted(job: Any) -> str:
    return "not known" if pd.isna(job.customers_interrupted) else f"{job.customers_interrupted:,}"


def _location(job: Any) -> str:
    lines = job.location.splitlines()
    if len(lines) > _MOST_SITES:
        lines[_MOST_SITES:] = [f"work_order.csv has all {len(lines):,} places."]
    return "\n".join(lines)
