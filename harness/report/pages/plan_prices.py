"""The prices that a study could use, and where each comes from."""

from collections import Counter

from harness.model.outcome.result import Result
from harness.report.blocks import Part, Table

_SOURCES = {"study": "the study's own", "published": "published", "filled in": "filled in", "invented": "invented"}


def prices(result: Result) -> list[Part]:
    listed, terms = result.details.prices, result.study["cost"]
    rows = [
        [f"{price.item}\n{price.key}", price.price, _SOURCES[price.source].capitalize(), price.note] for price in listed
    ]
    said = ["These are the prices of every measure that the study weighed, whether or not the plan has it."]
    if credit := _credit(result):
        said.append(f"The published ones are from {credit}.")
    if any(price.source == "filled in" for price in listed):
        said.append(f"Those filled in are not published: the preset {terms['preset']} derives them as noted.")
    if any(price.source == "invented" for price in listed):
        said.append("The invented ones are defaults with no source; give your own under the keys shown.")
    width = 4 if any(price.note for price in listed) else 3
    header = ["Item and key", f"Price ({result.cost.currency})", "Source", "Note"][:width]
    return [" ".join(said), Table(header, [row[:width] for row in rows], left=tuple(range(width))), _terms(result)]


def brief_prices(result: Result) -> str:
    """This is one line of a terminal."""
    counts = Counter[str](price.source for price in result.details.prices)
    parts = [f"{counts[source]} {words}" for source, words in _SOURCES.items() if counts[source]]
    preset = f" ({result.study['cost']['preset']})" if _credit(result) else ""
    return f"Prices{preset}: {', '.join(parts)}."


def _credit(result: Result) -> str:
    return next((price.credit for price in result.details.prices if price.credit), "")


def _terms(result: Result) -> str:
    terms = result.study["cost"]
    said = (
        f"Capital is spread over {terms['lifetime_years']} years at {100 * terms['discount_rate']:g} %, with "
        f"{100 * terms['upkeep']:g} % a year for upkeep."
    )
    if result.details.choices.options:
        worth = result.study["rules"]["worth_of_a_cure"]
        said += (
            f" Where no plan meets the limits, meeting them is valued at a capital of {worth:,g} for each kW of load "
            "outside (rules.worth_of_a_cure)."
        )
    return f"{said} The defaults of these terms are invented."
