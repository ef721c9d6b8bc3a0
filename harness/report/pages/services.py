"""The section "Services": each service transformer that has a problem, with its fix and its price."""

from collections.abc import Sequence

from harness.model.feeder.services import ServiceProblem
from harness.model.outcome.service_summary import FixTotals, fix_totals
from harness.model.text import counted
from harness.report.blocks import Bullets, Part, Table, under
from harness.report.trade_words import voltage_words
from harness.report.words import money_unit
from harness.report.year_words import hours_figure

_LISTED = 25  # about a printed page; services.csv has every one
_LACKS_LISTED = 8  # the commonest tell what to add to a catalogue first
_MEASURES_NAMED = 3  # in one cell; a fix may replace many spans
_TO_PLAN_THEM = (
    "To put the fixes in a plan, set rules.service_taps = true in the study, and add transformers and conductors "
    "to its measures."
)


def services(problems: Sequence[ServiceProblem], currency: str, basis: str, allowed: bool = False) -> list[Part]:
    """`basis` says which state of the feeder the figures are of. `brief_services` explains the other arguments."""
    if not problems:
        return []
    totals = fix_totals(problems)
    header = [
        "Transformer", "Customers outside", "Customer-hours", "Voltage", "Drop (pu)", "Loading (%)", "Fix",
        "Price", "Outcome",
    ]  # fmt: skip
    rows = [_row(problem) for problem in problems[:_LISTED]]
    if rest := problems[_LISTED:]:
        rows.append(_sum_row(f"{len(rest):,} more", rest))
    rows.append(_sum_row("In all", problems))
    return [
        " ".join(brief_services(problems, currency, allowed)),
        Table(header, rows, left=(0, 3, 6, 8), marked=len(rows) - 1),
        f"The worst come first. The figures are {basis}. The drop is from the primary to the worst customer, at its "
        "worst. A fix is an estimate unless a power flow of the whole feeder has checked it.",
        *under("What the catalogue lacks", _lacking(totals)),
    ]


def brief_services(problems: Sequence[ServiceProblem], currency: str, allowed: bool = False) -> list[str]:
    """`allowed` says that the study already allows every kind of fix."""
    if not problems:
        return []
    totals = fix_totals(problems)
    text = f"services.csv lists {counted(totals.listed, 'service transformer')} with a problem"
    if totals.with_a_fix:
        # The fixes that are only listed may rest on default prices which the plan itself does not use.
        money = money_unit(currency, any(problem.illustrative for problem in problems))
        text += f", and a fix for {totals.with_a_fix:,}, at {totals.price:,.0f} ({money}) in all. "
        text += f"That brings {totals.fix_suffices:,} within the limits"
        if count := sum(bool(p.fix and p.customers_outside and p.voltage_cured and not p.cured) for p in problems):
            text += f", and fixes the voltage of {count:,} more where an overload is left"
    text += "."
    if totals.only_estimated:
        text += f" The effect of {totals.only_estimated:,} of the fixes is only an estimate."
    if totals.in_plan:
        text += f" The plan has {totals.in_plan:,} of the fixes, at {totals.price_in_plan:,.0f}."
    if totals.lacking:
        text += f" For {sum(totals.lacking.values()):,}, the catalogue lacks what is needed."
    return [text, _TO_PLAN_THEM] if totals.in_plan < totals.with_a_fix and not allowed else [text]


def _row(problem: ServiceProblem) -> list[str]:
    named = [f"{measure.noun}, {measure.summary()}" for measure in problem.fix[:_MEASURES_NAMED]]
    if unnamed := len(problem.fix) - len(named):
        named.append(f"and {unnamed:,} more")
    return [
        f"{problem.transformer}, {problem.kva:,.6g} kVA",
        f"{problem.customers_outside:,} of {problem.customers:,}",
        hours_figure(problem.customer_hours_outside),
        " to ".join(voltage_words(pu, 3) for pu in (problem.lowest_pu, problem.highest_pu)),
        f"{problem.drop_pu:.3f}",
        f"{100 * problem.peak_loading:.0f}" if problem.peak_loading else "",
        "\n".join(named) or "none",
        f"{problem.price:,.0f}" if problem.fix else "",
        _outcome(problem),
    ]


def _outcome(problem: ServiceProblem) -> str:
    if not problem.fix:
        return "the primary is the cause" if problem.cause == "primary" else "nothing on offer helps"
    said = ["full fix" if problem.cured else "partial fix"]
    if problem.voltage_cured and problem.customers_outside and not problem.cured:
        said = ["fixes the voltage but not the overload"]
    said += [] if problem.checked else ["estimated"]
    return ", ".join([*said, "in the plan" if problem.in_plan else "not in the plan"])


def _sum_row(label: str, problems: Sequence[ServiceProblem]) -> list[str]:
    customers, outside, hours = (
        sum(getattr(problem, name) for problem in problems)
        for name in ("customers", "customers_outside", "customer_hours_outside")
    )
    price = fix_totals(problems).price
    return [label, f"{outside:,} of {customers:,}", hours_figure(hours), *[""] * 4, f"{price:,.0f}", ""]


def _lacking(totals: FixTotals) -> list[Part]:
    items = [f"For {counted(count, 'service')}: {what}" for what, count in totals.lacking.items()]
    if rest := items[_LACKS_LISTED:]:
        items[_LACKS_LISTED:] = [f"services.csv has {counted(len(rest), 'further need')}."]
    return [Bullets(items)] if items else []
