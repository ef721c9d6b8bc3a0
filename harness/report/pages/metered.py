"""The part of a report that is about the meters: their readings, what was cleaned, and how the model matches them."""

from collections.abc import Iterator
from functools import partial
from pathlib import PurePath

import numpy as np

from harness.model.arrays import Array
from harness.model.text import counted
from harness.model.time.allocation import Allocation, MeterFit
from harness.model.time.cleaning import Repair
from harness.model.time.readings import NAMES
from harness.report.blocks import Bullets, Heading, Part, Plot, Section, Table
from harness.report.plots.metered import readings

_MOST_LISTED = 200  # repairs of one meter; repairs.csv has them all


def metered_section(allocation: Allocation | None) -> Section:
    if not allocation:
        return Section("", [], brief=False)
    kept = f" It leaves {counted(allocation.kept_loads, 'load')} unchanged." if allocation.kept_loads else ""
    parts: list[Part] = [
        "The loads are scaled at every step, so that the power flow gives the readings, with its losses, capacitor "
        f"banks and generation.{kept} The base case is the step of the heaviest load. allocation.dss has these loads "
        "as OpenDSS commands, and plan.dss begins with them."
    ]
    for k, fit in enumerate(allocation.meters, 1):
        parts += _of_a_meter(allocation, fit, f"meter_{k}")
    return Section("The metered load", parts, brief=False)


def _of_a_meter(allocation: Allocation, fit: MeterFit, name: str) -> Iterator[Part]:
    yield Heading(f"The meter at {fit.place}")
    yield (
        f"Its readings are in {PurePath(fit.cleaning.raw.source).name}. To match its {fit.matched}, "
        f"the peak of {counted(fit.loads, 'load')} goes from {fit.model_kw:,.0f} kW in the model to "
        f"{fit.allocated_kw:,.0f} kW."
    )
    metered, solved = fit.figures(allocation.axis)
    rows = [
        [f"Peak (kW), at {allocation.axis.when(fit.peak_step)}", f"{metered.peak_kw:,.0f}", f"{solved.peak_kw:,.0f}"],
        *[["kvar at that peak", f"{metered.peak_kvar:,.0f}", f"{solved.peak_kvar:,.0f}"]] * fit.has_kvar,
        ["Energy (MWh)", f"{metered.energy_kwh / 1e3:,.1f}", f"{solved.energy_kwh / 1e3:,.1f}"],
    ]
    yield Table(["", "Metered", "Power flow"], rows)
    yield Plot(name, "The readings as the file has them, and as they are used.", partial(readings, fit))
    if repairs := fit.cleaning.repairs:
        header = ["Bad readings", "When", "Of", "As read", "Bridged with"]
        yield Table(header, [_repair_row(repair) for repair in repairs[:_MOST_LISTED]], left=(0, 1, 2))
        yield (
            f"repairs.csv lists {'all ' * (len(repairs) > _MOST_LISTED)}these. If one is real load, name its period in "
            "metered.keep; metered.clean = false bridges only the gaps."
        )
    else:
        yield "No reading was changed."
    if fit.notes:
        yield Bullets(fit.notes)


def _repair_row(repair: Repair) -> list[str]:
    def span(values: Array) -> str:
        if np.isnan(values).all():
            return "nothing"
        ends = (f"{end:,.0f}" if abs(end) >= 10 else f"{end:.3g}" for end in (np.nanmin(values), np.nanmax(values)))
        return f"{' to '.join(dict.fromkeys(ends))} {NAMES[first]}"

    first = repair.quantities[0]
    which = ", ".join(NAMES[quantity] for quantity in repair.quantities) + f" (phase {repair.phases})" * bool(
        repair.phases
    )
    return [
        f"{repair.kind}, {len(repair.steps):,}",
        repair.when,
        which,
        span(repair.raw[first]),
        span(repair.bridged[first]),
    ]
