"""The evidence that the pages of `solve` and `optimize` share. `sides` are by the titles of their columns."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

from harness.model.outcome.diagnosis import Diagnosis, worst_unbalance
from harness.model.time.year_run import Moment, YearRun
from harness.report.blocks import Part, Plot, Table
from harness.report.diagnosis_words import snapshot_name
from harness.report.plots import year as charts
from harness.report.plots.profiles import Panel, profile
from harness.report.trade_words import time_words
from harness.report.words import unbalance_words
from harness.report.year_words import period, total_rows

Sides = Mapping[str, Diagnosis]
_DEVICES = 40  # the most that are listed


def _runs(sides: Sides) -> dict[str, YearRun]:
    return {title: found.year.run for title, found in sides.items() if found.year}


def not_judged(found: Diagnosis) -> list[Part]:
    """A note for a table of the snapshot's figures, where they are no limit."""
    return [] if found.snapshots_judged else ["That table is only for information: the verdict rests on the year."]


def the_year(sides: Sides) -> list[Part]:
    runs, limits = _runs(sides), next(iter(sides.values())).limits
    if not runs:
        return []
    parts: list[Part] = [Table(["", *runs], total_rows(*(run.totals() for run in runs.values())))]
    if all(run.worst for run in runs.values()):
        parts.append(Plot("envelope", charts.ENVELOPE, partial(charts.envelope, runs, limits)))
    if any(run.by_step.under_pu.any() or run.by_step.over_pu.any() for run in runs.values()):
        parts.append(Plot("year_map", charts.YEAR_MAP, partial(charts.year_map, runs)))
    return parts


def _worst_hours(sides: Sides) -> dict[str, dict[str, Moment]]:
    """For "lowest" and "highest", by title. A year of levels has none but those levels."""
    runs = _runs(sides)
    worst = {title: run.worst for title, run in runs.items() if run.worst}
    levels_are_shown = len(next(iter(sides.values())).snapshots) > 1
    if len(worst) < len(sides) or levels_are_shown and next(iter(runs.values())).year.source == "levels":
        return {}
    return {name: {title: hours[k] for title, hours in worst.items()} for k, name in enumerate(("lowest", "highest"))}


def profiles(sides: Sides, phases_after: Sequence[str] = ()) -> list[Part]:
    """`phases_after` are the true phases of the last side's points, where its plan has moved a lateral."""
    first, phases = next(iter(sides.values())), {list(sides)[-1]: phases_after}

    def plot(name: str, caption: str, moments: Mapping[str, Moment]) -> Plot:
        panels = {
            f"{title}: {time_words(moment.when)}": Panel(sides[title].network, moment, phases.get(title, ()))
            for title, moment in moments.items()
        }
        return Plot(name, caption, partial(profile, first.limits, panels))

    parts: list[Part] = [
        plot(
            f"voltage_profile_{name}",
            f"The hour of the {name} voltage, as OpenDSS solves it. The limits are dashed.",
            moments,
        )
        for name, moments in _worst_hours(sides).items()
    ]
    for k, moment in enumerate(first.snapshots):
        moments = {title: found.snapshots[k] for title, found in sides.items()}
        parts.append(
            plot(
                f"voltage_profile_level{k + 1}" if k else "voltage_profile", f"{snapshot_name(first, moment)}.", moments
            )
        )
    return parts


def unbalance(sides: Sides, at_customers: Sequence[list[str]] = ()) -> list[Part]:
    """`at_customers` has the row that a limit applies to, where that is known."""
    first = next(iter(sides.values()))
    times = {f"The {name} hour": list(moments.values()) for name, moments in _worst_hours(sides).items()}
    times |= {
        snapshot_name(first, moment): [found.snapshots[k] for found in sides.values()]
        for k, moment in enumerate(first.snapshots)
    }
    rows = [*at_customers]
    for time, moments in times.items():
        if worst := [found for moment in moments if (found := worst_unbalance(first.network, moment))]:
            rows.append([time, *(unbalance_words(share, bus) for share, bus in worst)])
    note = "Voltage unbalance is the negative-sequence voltage over the positive. "
    if at_customers:
        judged = "This study sets no limit on it (limits.max_unbalance)"
        if math.isfinite(limit := first.limits.unbalance):
            judged = f"The limit of {100 * limit:.4g} % applies to the first row"
        note += f"{judged}. The other rows are for the worst three-phase bus, with a customer or without."
    else:
        note += "Each row is for the worst three-phase bus."
    return [Table(["Voltage unbalance", *sides], rows, left=tuple(range(1 + len(sides)))), note] if rows else []


def operations(sides: Sides) -> list[Part]:
    runs = _runs(sides)
    by_device: dict[str, dict[str, tuple[int, int]]] = {}
    for title, run in runs.items():
        moves = (run.moves().sum(axis=0) * run.year.repeats).round().astype(int).tolist()
        for device, total, most in zip(run.devices, moves, run.most_moves_a_day().tolist(), strict=True):
            by_device.setdefault(device.full_name, {})[title] = (total, most)
    if not by_device:
        return []
    year = next(iter(runs.values())).year
    timed = bool(year.step_h)
    labels = (f"Operations {period(year)}", "Most in a day") if timed else ("Operations",)
    busiest = sorted(by_device, key=lambda name: -max(by_device[name].values())[0])[:_DEVICES]
    rows = [
        [name, *(f"{counts[title][k]:,}" if title in counts else "" for k in range(len(labels)) for title in runs)]
        for name, counts in by_device.items()
        if name in busiest
    ]
    header = [
        "Device",
        *(f"{label}, {title.lower()}" if len(runs) > 1 else label for label in labels for title in runs),
    ]
    note = "An operation is one tap step, or one step of a capacitor bank." + (
        " A blank is a device with no control." if len(runs) > 1 else ""
    )
    if not timed:
        note += " The year has no clock, so these are the operations as the load rises and falls, not those of a year."
    if len(by_device) > _DEVICES:
        note += f" These are the {_DEVICES} busiest of {len(by_device):,}."
    return [Table(header, rows), note]
