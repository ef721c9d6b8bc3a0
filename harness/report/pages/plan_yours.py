"""The user's own plan: what it costs, what was not priced, and where it fails."""

from collections import Counter

from harness.model.outcome.result import Result, Yours
from harness.model.text import counted
from harness.report.blocks import Bullets, Part, Table
from harness.report.trade_words import on_phase, place_words, time_words
from harness.report.words import finding_sentence, money, when_format, worst_findings

_MOST_ON_SCREEN, _MOST_ON_PAGE = 5, 50  # of each list; result.json has them all
_LIMITS = {
    "v_min": "the lower voltage limit",
    "v_max": "the upper voltage limit",
    "power_factor": "the limit on the power factor",
    "unbalance": "the limit on unbalance",
    "overload": "the limit on loading",
}


def yours_verdict(result: Result) -> str:
    """Say in one sentence whether the user's plan will do, and how it compares with ours."""
    if not (yours := result.details.yours):
        return ""
    cost, ours = yours.option.cost, result.cost
    price = f"{cost.capital:,.0f} {cost.currency} of capital"
    if yours.unpriced:
        price += f" and {counted(len(yours.unpriced), 'change')} not priced"
    subject, failure = f"Your plan, with {price},", _failure(yours)
    rules = " and ".join(dict.fromkeys(broken.rule for broken in yours.broken_rules))
    if any(item.changes_the_question for item in yours.unpriced):
        return (
            f"{subject} alters the load, the source or the model's data, and so answers another question; on the "
            f"altered model it {failure or 'meets the limits'}."
        )
    if failure:
        return f"{subject} {failure}{f', and breaks the rule on {rules}' if rules else ''}."
    if rules:
        return f"{subject} meets the limits, but breaks the rule on {rules}."
    if not result.feasible:
        return f"{subject} meets the limits and the building rules, which the search's does not."
    if yours.unpriced:
        return f"{subject} meets the limits and the building rules, but its whole cost is not known."
    capital = _more_or_less(cost.capital - ours.capital, "the same capital", "capital")
    annual = _more_or_less(cost.annual_cost - ours.annual_cost, "the same a year", "a year")
    savings = round(ours.capital - cost.capital), round(ours.annual_cost - cost.annual_cost)
    cheaper = (
        ", and is cheaper than the search's: it" if min(savings) >= 0 < max(savings) else "; against the search's, it"
    )
    return f"{subject} meets the limits and the building rules{cheaper} takes {capital} and costs {annual}."


def _more_or_less(difference: float, same: str, what: str) -> str:
    return f"{abs(difference):,.0f} {'more' if difference > 0 else 'less'} {what}" if round(difference) else same


def _failure(yours: Yours) -> str:
    if yours.cut_off:
        return f"fails, as it cuts off {counted(len(yours.cut_off), 'load')}"
    if not yours.findings:
        return ""
    worst = next((finding for finding in yours.findings if finding.reachable), yours.findings[0])
    if worst.limit == "unsolved":
        return f"fails, as {worst.where} ({time_words(worst.level)})"
    return (
        f"fails {_LIMITS[worst.limit]} at {place_words(worst.where)}{on_phase(worst.phase)} ({time_words(worst.level)})"
    )


def outline(yours: Yours, most_named: int) -> str:
    """Return its cell in the table of options. Beyond `most_named`, the items are only counted."""
    named = [f"{item.noun}, {item.what}" for item in yours.priced]
    if len(named) > most_named:
        named = [counted(count, noun) for noun, count in Counter(item.noun for item in yours.priced).items()]
    named += [f"{len(yours.unpriced):,} not priced"] if yours.unpriced else []
    return ("\n" if most_named else ", ").join(named) or "none"


def yours_section(result: Result, brief: bool) -> list[Part]:
    if not (yours := result.details.yours):
        return []
    most, parts = _MOST_ON_SCREEN if brief else _MOST_ON_PAGE, list[Part]()
    if not brief:
        parts.append(
            f"The option 'yours' is {yours.source}. It has been through the same year, margin, dead-band limits and "
            "building rules as the others, and is priced from the same list."
        )
    if yours.priced:
        rows = [[item.noun.capitalize(), item.what, f"{item.price:,.0f}"] for item in yours.priced[:most]]
        if rest := yours.priced[most:]:
            rows.append([f"{len(rest):,} more", "see result.json", f"{sum(item.price for item in rest):,.0f}"])
        parts.append(Table(["Measure", "What", f"Price ({money(yours.option.cost)})"], rows, left=(0, 1)))
    unpriced = [
        f"{item.element}: {item.what}.{' This changes the question.' * item.changes_the_question}"
        for item in yours.unpriced
    ]
    rules = [f"The rule on {one.rule}{': ' * bool(one.detail)}{one.detail}." for one in yours.broken_rules]
    for heading, items in (
        ("Not priced:", _first(unpriced, most)),
        ("Where it fails:", _failures(result, yours, brief)),
        ("Building rules that it breaks:", _first(rules, most)),
    ):
        parts += [heading, Bullets(items)] if items else []
    return parts


def _failures(result: Result, yours: Yours, brief: bool) -> list[str]:
    when, cut_off = when_format(result), []
    if yours.cut_off:
        cut_off = [f"It cuts off {', '.join(_first(list(yours.cut_off), _MOST_ON_SCREEN)).rstrip('.')}."]
    if not brief:
        return [*cut_off, *worst_findings(yours.findings, when)]
    worst = {finding.limit: finding for finding in reversed(yours.findings)}
    return [*cut_off, *(finding_sentence(finding, when) for finding in reversed(worst.values()))]


def _first(items: list[str], most: int) -> list[str]:
    return items if len(items) <= most else [*items[:most], f"{len(items) - most:,} more, which result.json lists."]
