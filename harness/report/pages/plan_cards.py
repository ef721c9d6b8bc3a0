"""Lay out the rows of a work order for the page: a list of the jobs, and then what a crew needs for each."""

from collections import defaultdict
from typing import Any

import pandas as pd

from harness.report.blocks import Part, Table

_MOST_OF_A_KIND = 25  # on the page, where the fixes to services count as one kind; the file has every one
_MOST_SITES = 8  # of one job: four pairs of switching operations, or the largest inverters of a group


def _primary_jobs(table: pd.DataFrame) -> pd.DataFrame:
    """Return the jobs on the primary that the page has room for, which are the first of each kind."""
    return table[table["service"] == ""].groupby("kind").head(_MOST_OF_A_KIND)


def job_list(table: pd.DataFrame, capital: float, money: str) -> Table:
    """List the jobs on the primary in their order. The fixes to services, which may be hundreds, are summed."""
    in_service, listed = table["service"] != "", _primary_jobs(table)
    rows = [
        [str(job.order), job.item, f"{job.action}\n{job.place}", _phases(job), _interrupted(job), f"{job.price:,.0f}"]
        for job in _jobs(listed)
    ]
    unlisted = ~in_service & ~table.index.isin(listed.index)
    sums = (("more, in work_order.csv", unlisted), ("in the services, below", in_service))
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
    return [_card(job, money) for job in _jobs(_primary_jobs(table))]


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


def service_cards(table: pd.DataFrame, money: str) -> list[Part]:
    """Give each service a card with all of its fixes, since a crew does them in one visit."""
    fixes = table[table["service"] != ""]
    listed, rest = fixes.iloc[:_MOST_OF_A_KIND], fixes.iloc[_MOST_OF_A_KIND:]
    cards: list[Part] = [_service_card(_jobs(own), money) for _, own in listed.groupby("service", sort=False)]
    if len(rest):
        cards.append(f"work_order.csv has {len(rest):,} more, at {rest['price'].sum():,.0f} {money}.")
    return cards


def _service_card(jobs: list[Any], money: str) -> Table:
    rows = []
    for job in jobs:
        lines = (
            f"{job.action}: {job.place}. Phases: {_phases(job)}.",
            " ".join(filter(None, (job.size and f"Size: {job.size}.", job.settings, job.sensor))),
            _location(job),
            f"{job.outage} Price: {job.price:,.0f} {money}.",
        )
        rows.append([f"{job.order}. Item {job.item}", "\n".join(filter(None, lines))])
    items_by_loss: dict[str, list[str]] = defaultdict(list)
    for job in jobs:
        items_by_loss[job.without_it].append(job.item)
    rows += [[f"Without {', '.join(items)}", loss] for loss, items in items_by_loss.items()]
    return Table(["Service", jobs[0].service], rows, left=(0, 1), card=True)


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
