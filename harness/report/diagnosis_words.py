"""Where and when a feeder is outside its limits, in a planner's words."""

from collections.abc import Sequence

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.customer_buses import customer_buses
from harness.model.outcome.diagnosis import Diagnosis, Extreme, Reach
from harness.model.power_flow.engine import Level
from harness.model.power_flow.metrics import YEAR_SLACK_PU
from harness.model.text import counted
from harness.model.time.year_run import Moment, YearRun
from harness.report.maps.phases import BASE_VOLTS, phases_of
from harness.report.trade_words import limit_words, time_words, voltage_words
from harness.report.year_words import hours_text, period


def snapshot_name(found: Diagnosis, moment: Moment) -> str:
    """A fixed study names its own levels. Any other snapshot is named for its load or its time."""
    if found.snapshots_always_judged and moment.when != Level().name:
        return f"Level '{time_words(moment.when)}'"
    name = time_words(moment.when)
    return name[0].upper() + name[1:]


def outside_words(found: Diagnosis, reach: Reach) -> str:
    sides = (("under the lower limit", reach.under), ("over the upper limit", reach.over))
    parts = [f"{counted(int(found.buses_at(points).sum()), 'bus')} {side}" for side, points in sides if points.any()]
    if not parts:
        return "no bus outside the limits"
    return f"{' and '.join(parts)}, with {counted(int(found.customers_at(reach.outside).sum()), 'customer')}"


def extreme_words(found: Diagnosis, extreme: Extreme, phase: str) -> str:
    """Give the voltage, its `phase` in words, and the limit that it is nearest to or past."""
    limits = (float(side[extreme.point]) for side in (found.limits.low_pu, found.limits.high_pu))
    limit = min(limits, key=lambda own: abs(abs(own - extreme.v_pu) - abs(extreme.margin_pu)))
    side = "at" if abs(extreme.margin_pu) <= YEAR_SLACK_PU else "within" if extreme.margin_pu > 0 else "past"
    return f"{voltage_words(extreme.v_pu)} on {phase}, {side} the limit of {limit_words(limit)}"


def worst_time(found: Diagnosis, with_plan: bool = False, true_phases: Sequence[str] = ()) -> str:
    def says_little(extreme: Extreme) -> bool:
        """Of the margin: a source's own voltage if it is within the limits, or any that is set at one."""
        at_source = found.network.tree.parent[found.network.bus_index[extreme.bus]] < 0
        return bool(abs(extreme.margin_pu) <= YEAR_SLACK_PU or at_source and extreme.margin_pu > 0)

    worst = min((found.extreme(low) for low in (True, False)), key=lambda own: (says_little(own), own.margin_pu))
    phase = phases_of(found.network, true_phases).of_point[worst.point]
    return (
        f"{'With the plan, at' if with_plan else 'At'} the worst time ({time_words(worst.when)}), bus '{worst.bus}' is "
        f"at {extreme_words(found, worst, phase)}."
    )


def base_case_words(found: Diagnosis) -> str:
    """Both loads, and whether the base case counts. It is empty where the two loads are not known."""
    if not found.demand or not found.demand.peak_kw:
        return ""
    if found.snapshots_always_judged:
        counts = ""
    elif found.snapshots_judged:
        counts = ", and the base case is judged too"
    else:
        counts = "; the base case is not judged (see year.snapshot)"
    return (
        f"The load is {found.demand.snapshot_kw:,.0f} kW in the base case and {found.demand.peak_kw:,.0f} kW at the "
        f"year's peak{counts}."
    )


def limits_words(found: Diagnosis) -> str:
    limits = found.limits

    def bands(points: Array) -> list[str]:
        pairs = np.unique(np.column_stack([limits.low_pu, limits.high_pu])[points], axis=0)
        return [f"{low:g} to {high:g} pu ({BASE_VOLTS * low:.4g} to {BASE_VOLTS * high:.4g} V)" for low, high in pairs]

    def listed(texts: list[str]) -> str:
        return ", or ".join(texts) + (", by voltage level" if len(texts) > 1 else "")

    judged, supplying = np.isfinite(limits.low_pu), customer_buses(found.network)[found.network.points.bus]
    customers, others = bands(judged & supplying), bands(judged & ~supplying)
    if customers and others and set(customers).isdisjoint(others):
        text = (
            f"At loads and service transformers, the voltage limits are {listed(customers)}. "
            f"At other buses they are {listed(others)}."
        )
    else:
        text = f"The voltage limits are {listed(bands(judged))}."
    text += f" Volts are on a {BASE_VOLTS} V base."
    if not judged.all():
        text += " The limits apply only to the primary level."
    if limits.pf_lagging or limits.pf_leading:
        text += (
            f" The power factor at the source must be at least {limits.pf_lagging:g} lagging and "
            f"{limits.pf_leading:g} leading."
        )
    if np.isfinite(limits.unbalance):
        text += f" The voltage unbalance at three-phase customers must be at most {100 * limits.unbalance:.4g} %."
    return text


def when_outside(run: YearRun) -> list[str]:
    """A sentence for each limit that is passed."""
    hours, at = run.year.hours[run.steps], run.by_step
    sentences = [
        f"{side} for {hours_text(hours[outside].sum())} {period(run.year)}: {_when(run, outside)}."
        for side, outside in (("Too low", at.under_pu > 0), ("Too high", at.over_pu > 0))
        if outside.any()
    ]
    if not at.solved.all():
        sentences.append(
            "The controls hunt, or the power flow diverges, for "
            f"{hours_text(hours[~at.solved].sum())}: {_when(run, ~at.solved)}."
        )
    if at.hunting.any():
        sentences[-1] += " Where they hunt, the voltages of their last round count, here and on the map."
    return sentences


def _when(run: YearRun, chosen: Array) -> str:
    year, steps = run.year, run.steps[chosen]
    if chosen.all():
        return "all the time"
    if year.names:
        return "at " + ", ".join(
            f"'{time_words(name)}'" for name in dict.fromkeys(year.names[step] for step in steps.tolist())
        )
    if not year.step_h:
        at = year.steps.take(steps)
        sun = f", with {_between(100 * at.sun, '.0f')} % sun" if np.isfinite(at.sun).all() else ""
        return f"at {_between(100 * at.load / (year.load_mult or 1.0), '.0f')} % of peak load{sun}"
    hours = year.began_h(steps)
    days = np.unique(hours // 24)
    first, last = year.dates(days[[0, -1]]) if year.clock else (f"day {day + 1:.0f}" for day in days[[0, -1]])
    span = f"on {first}" if len(days) == 1 else f"on {len(days):,} days from {first} to {last}"
    power = f"while the source supplies {_between(run.by_step.source_kw[chosen], ',.0f')} kW"
    if year.demand.unshaped_ranged:
        power += (
            f" and the loads with no shape are at {_between(100 * year.steps.load[steps] / year.load_mult, '.0f')} %"
        )
    return f"{span}, {_times_of_day(np.unique(hours % 24 // 1).astype(int))}, {power}"


def _between(values: Array, spec: str) -> str:
    return " to ".join(dict.fromkeys(format(value, spec) for value in (values.min(), values.max())))


def _times_of_day(hours: Array) -> str:
    """`hours` are those that begin at 0:00 to 23:00. A stretch may run past midnight."""
    present = set(hours.tolist())
    stretches = []
    for first in sorted(hour for hour in present if (hour - 1) % 24 not in present):
        length = next(k for k in range(1, 24) if (first + k) % 24 not in present)
        stretches.append(f"from {first:02d}:00 to {(first + length - 1) % 24 + 1:02d}:00")
    return " and ".join(stretches) or "at any time of day"
