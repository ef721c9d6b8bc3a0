"""The parts of a report that are about switching: a plan's sequence, or what ties that it may not use would do."""

from dataclasses import replace

from harness.model.outcome.result import Result, TieAdvice
from harness.model.plans.measure import Measure
from harness.model.text import counted
from harness.report.advice_words import listed
from harness.report.blocks import Bullets, Part, Table
from harness.report.trade_words import time_words
from harness.report.words import measures_flag

_TIES_NAMED = 6  # more would make a routine line into a list; the map shows every one
_STEPS_ON_SCREEN = 15  # the published test systems have up to this many ties, and more would crowd out the verdict


def _gains(advice: TieAdvice) -> str:
    """Say what the switching does by itself, as a clause."""
    figures = (
        ("the customers outside the limits", advice.customers_outside, ",", ""),
        ("the lowest voltage", advice.v_min, ".3f", " pu"),
        ("the losses", advice.losses_kw, ",.1f", " kW"),
    )
    changes = [
        f"{label} from {pair[0]:{spec}} to {pair[1]:{spec}}{unit}"
        for label, pair, spec, unit in figures
        if pair and f"{pair[0]:{spec}}" != f"{pair[1]:{spec}}"
    ]
    return (
        f"in OpenDSS ({time_words(advice.when)}), moving {counted(len(advice.steps), 'open point')} "
        "with no other measure takes "
        f"{listed(changes or ['the customers nearer to their limits'])}"
    )


def tie_verdict(result: Result) -> str:
    """The verdict speaks of the ties only where one would help."""
    advice = result.details.tie_advice
    if not advice or not advice.steps:
        return ""
    return f"A tie would help: {_gains(advice)}. To plan with switching, give {measures_flag(result, ['switches'])}."


def unused_ties(result: Result) -> list[Part]:
    if not (advice := result.details.tie_advice):
        return []
    names = f" ({', '.join(advice.ties)})" if len(advice.ties) <= _TIES_NAMED else ""
    opening = f"The model has {counted(len(advice.ties), 'tie')}{names}, and this study does not allow switching."
    if not advice.steps:
        return [f"{opening} No switching was found to help by itself ({time_words(advice.when)})."]
    return [
        f"{opening} This is the switching that was found to help most by itself:",
        Bullets([f"Step {k}: {step}." for k, step in enumerate(advice.steps, 1)]),
        f"{tie_verdict(result)} This trial covers that one load, and protection has not been checked.",
    ]


def has_sequence(measure: Measure) -> bool:
    """Tell whether it is a switching order with too many steps for a sentence, which are then shown as a table."""
    return len(getattr(measure, "steps", ())) > 1


def sequence(order: Measure) -> Table:
    rows = [
        [str(k), ", ".join(step.close), ", ".join(step.open), f"{step.customers:,}", f"{step.load_kw:,.0f}"]
        for k, step in enumerate(getattr(order, "steps", ()), 1)
    ]
    return Table(["Step", "Close", "Then open", "Customers moved", "Load moved (kW)"], rows, left=(1, 2))


def brief_sequence(order: Measure) -> list[Part]:
    table = sequence(order)
    steps = len(table.rows)
    return [
        Bullets([f"Move {counted(steps, 'open point')}, in this order. Protection has not been checked."]),
        replace(table, rows=table.rows[:_STEPS_ON_SCREEN]),
        *([f"work_order.csv has all {steps:,} steps."] if steps > _STEPS_ON_SCREEN else []),
    ]


def sequences(result: Result) -> list[Part]:
    """On the page, this table stands for the steps in the work order's own cell."""
    note = "The feeder is radial after each step. The load moved is the sum of those customers' own peaks."
    return [part for order in result.plan.measures if has_sequence(order) for part in (sequence(order), note)]


def without_steps(settings: str) -> str:
    """Return a switching order's entry in the work order, less the lines that `sequences` has as a table."""
    notes = (line for line in settings.splitlines() if not line.startswith("Step "))
    return "\n".join(["Follow the switching sequence below.", *notes])
