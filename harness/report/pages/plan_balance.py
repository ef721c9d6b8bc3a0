"""The part of a report that is about the balance of the three phases, before and after a plan."""

from harness.model.outcome.result import Result
from harness.model.power_flow.unbalance import Balance, PhaseCurrents
from harness.report.blocks import Part, Table
from harness.report.pages import evidence
from harness.report.pages.today import sides_of
from harness.report.trade_words import time_words
from harness.report.words import unbalance_figure, unbalance_words

_AT_CUSTOMERS = "At three-phase customers, at the worst time"


def _amps(currents: PhaseCurrents) -> list[str]:
    """Return the currents of phases A, B and C, and then that of the neutral."""
    decimals = 0 if max(currents.amps) >= 100 else 1  # which keeps three figures on a small feeder
    return [f"{amps:,.{decimals}f}" for amps in (*currents.amps, currents.neutral_amps)]


def _worst_cells(result: Result) -> list[str]:
    """There are none for a feeder with no three-phase customer."""
    return [
        f"{unbalance_words(side.unbalance, side.unbalance_bus)}\n{side.unbalance_when}"
        for side in result.details.balance
        if side.unbalance is not None
    ]


def balance_headline(result: Result) -> list[list[str]]:
    """Unbalance is a headline where it is a limit, or where the plan moves load between the phases."""
    moves = any(measure.kind == "phases" for measure in result.plan.measures)
    cells = _worst_cells(result) if moves or result.study["limits"]["max_unbalance"] else []
    return [["Worst voltage unbalance at a customer", *cells]] if cells else []


def balance(result: Result) -> list[Part]:
    sides, cells = sides_of(result), _worst_cells(result)
    balances = dict(zip(sides, result.details.balance, strict=True))
    rows = [
        [f"{currents.element}, at bus '{currents.bus}'", f"{title}: {time_words(side.currents_when)}", *_amps(currents)]
        for place in zip(*(side.currents for side in balances.values()), strict=True)
        for (title, side), currents in zip(balances.items(), place, strict=True)
    ]
    table = Table(["Current in amperes, from", "When", "Phase A", "Phase B", "Phase C", "Neutral"], rows, left=(0, 1))
    note = (
        "These are OpenDSS's currents at the heaviest load that is judged. The neutral's is the phasor sum of the "
        "three, which returns through the neutral and the earth."
    )
    parts: list[Part] = [table, note] if rows else []
    return [*parts, *evidence.unbalance(sides, [[_AT_CUSTOMERS, *cells]] if cells else [])]


def brief_balance(result: Result) -> list[Part]:
    """A screen has room for one place, which is the one with the most current."""
    before, after = result.details.balance
    if not before.currents:
        return []
    place = max(range(len(before.currents)), key=lambda k: max(before.currents[k].amps))
    sides: dict[str, Balance] = {" before": before, " after": after} if result.plan.measures else {"": before}
    amps = ", and ".join(f"{'/'.join(_amps(side.currents[place]))} A{label}" for label, side in sides.items())
    text = f"At bus '{before.currents[place].bus}', the A/B/C/neutral currents at peak load are {amps}."
    if before.unbalance is not None:
        shares = ", and ".join(f"{unbalance_figure(side.unbalance or 0.0)}{label}" for label, side in sides.items())
        text += f" The worst voltage unbalance is {shares}."
    return [text]
