"""Plans, metrics and unmet limits in a planner's words."""

import math
import re
from collections.abc import Sequence
from pathlib import PureWindowsPath
from typing import Any

from harness.model.feeder.network import Network
from harness.model.outcome.result import Finding, Result
from harness.model.plans.cost import Cost
from harness.model.plans.measure import Measure
from harness.model.plans.plan import Plan
from harness.model.power_flow.metrics import Metrics
from harness.model.text import counted
from harness.report.trade_words import limit_words, on_phase, place_words, time_words, voltage_words

ILLUSTRATIVE = "Prices are illustrative: some are invented or filled in. Put your own in the study's [cost] table."
METRICS = (
    ("v_min", "Lowest voltage (pu)", ".4f"),
    ("v_max", "Highest voltage (pu)", ".4f"),
    ("violations", "Buses outside the limits", ",d"),
    ("losses_kw", "Losses (kW)", ",.2f"),
    ("power_factor", "Power factor at the source", ".4f"),
    ("deviation", "Voltage deviation (pu²)", ".5g"),
)
REWIRING = ("switches", "phases")  # these kinds are done first, as every size and setting assumes the flows they leave
_MOST_PLACES_NAMED = 40  # more than a short paragraph's worth are better read from buses.csv or the map


def number(value: Any, spec: str) -> str:
    return "" if value is None or isinstance(value, float) and math.isnan(value) else format(value, spec)


def metric_rows(columns: Sequence[Metrics], source_kvar: Sequence[float]) -> list[list[str]]:
    def cell(metrics: Metrics, kvar: float, name: str, spec: str) -> str:
        text = format(getattr(metrics, name), spec)
        return f"{text} {'leading' if kvar < 0 else 'lagging'}" if name == "power_factor" else text

    return [
        [label, *(cell(metrics, kvar, name, spec) for metrics, kvar in zip(columns, source_kvar, strict=True))]
        for name, label, spec in METRICS
    ]


def money(cost: Cost) -> str:
    """The unit of a sum of money."""
    return money_unit(cost.currency, cost.illustrative)


def money_unit(currency: str, illustrative: bool) -> str:
    return f"{currency}, illustrative" if illustrative else currency


def rating_words(amps: float, stated: bool = True) -> str:
    return (f"{amps:,.0f}" if amps >= 100 else f"{amps:.3g}") + ("" if stated else " (default)")


def unbalance_figure(share: float) -> str:
    return f"{100 * share:.2f} %"


def unbalance_words(share: float, bus: str) -> str:
    """No bus is named where the figure rounds to nothing."""
    return unbalance_figure(share) + (f" at bus '{bus}'" if share >= 5e-5 else "")


def work_rank(kind: str) -> int:
    """Return the key that sorts the kinds of measure into the order in which the work is done."""
    return REWIRING.index(kind) if kind in REWIRING else len(REWIRING)


def in_order_of_work(plan: Plan) -> list[Measure]:
    return sorted(plan.measures, key=lambda measure: work_rank(measure.kind))


def allowed_measures(result: Result) -> list[str]:
    """A study of format 1 has no list of measures, and places new regulators and capacitor banks."""
    return list(result.study.get("measures", ("regulators", "capacitors")))


def measures_flag(result: Result, more: Sequence[str]) -> str:
    """Return the flags that ask for the same kind of study, with more measures."""
    fixed = "" if result.details.choices.options else "--as-modelled "
    return f"{fixed}--measures {','.join([*allowed_measures(result), *more])}"


def plan_outline(plan: Plan, most_named: int) -> str:
    """A kind that has more than `most_named` measures is only counted."""
    by_noun: dict[str, list[str]] = {}
    for measure in in_order_of_work(plan):
        by_noun.setdefault(measure.noun, []).append(f"{measure.noun}, {measure.summary()}")
    lines = [own if len(own) <= most_named else [counted(len(own), noun)] for noun, own in by_noun.items()]
    return ("\n" if most_named else ", ").join(line for own in lines for line in own) or "none"


def feeder_name(network: Network, path: str) -> str:
    """A bundled model goes by its name alone."""
    return path if path.isidentifier() else f"{network.name} ({PureWindowsPath(path).name})"


def identity_words(identity: str) -> str:
    """Put a stored plan one measure to a line, name its new devices, and give values by level or phase as 600/300."""
    text = re.sub(r"\[(.*?)\]", lambda found: found[1].replace(", ", "/"), identity)
    text = re.sub(r"(^|; )line (\S+) (?=set point|tap )", r"\1regulator on line \2: ", text)
    text = re.sub(r"(^|; )bus (\S+) (?=[\d./]+ kvar)", r"\1capacitor bank at bus \2: ", text)
    return re.sub(r"\.0(?=[\d./]* kvar)(?!\d)", "", text).replace("; ", "\n")


def plan_sentences(plan: Plan) -> list[str]:
    return [measure.sentence() for measure in in_order_of_work(plan)]


def basis_words(result: Result) -> str:
    """Say what the feeder with no plan is: today's, or that of a study which looks ahead."""
    if result.details.timeline:
        return f"in year {result.details.timeline.years[-1].year} with nothing done"
    return "with the connections alone" if result.details.impacts else "today"


def when_format(result: Result) -> str:
    """For the level of a finding."""
    return " ({})" if result.details.choices.options else ", at level '{}'" if len(result.details.levels) > 1 else ""


def bus_place(name: str) -> str:
    """Return the `where` that a finding at this bus has."""
    return f"bus {name}"


def finding_sentence(finding: Finding, when: str) -> str:
    """`when` is a format for its level."""
    where, value, bound = place_words(finding.where), finding.value, finding.bound
    voltage = voltage_words(value, 4 if abs(value - bound) > 1e-4 else 6) + on_phase(finding.phase)
    percent = f"{100 * value:.{2 if abs(value - bound) > 1e-4 else 4}f}"
    text = {
        "v_min": f"Undervoltage: {where} is at {voltage}, under the limit of {limit_words(bound)}",
        "v_max": f"Overvoltage: {where} is at {voltage}, over the limit of {limit_words(bound)}",
        "power_factor": f"Power factor: {where} is at {value:.4f}, under {bound:.4g}",
        "unbalance": f"Voltage unbalance: {where} is at {percent} %, over {100 * bound:.4g} %",
        "overload": f"Overload: {where} carries {100 * value:.0f} % of its rating, "
        f"over the {100 * bound:.0f} % allowed",
        "rating": f"Rating: {where} carries {value:,.0f} A, over the largest size of {bound:,.0f} A",
        "budget": f"Budget: {where} costs {value:,.0f}, over {bound:,.0f}",
        "unsolved": f"No solution: {where} at {counted(round(value), 'step')}",
    }[finding.limit]
    return text + (when.format(time_words(finding.level)) if finding.level else "") + "."


def worst_findings(findings: Sequence[Finding], when: str, most: int = 5) -> list[str]:
    """The worst few places for each limit."""
    sentences = []
    for limit in dict.fromkeys(finding.limit for finding in findings):
        same = [finding for finding in findings if finding.limit == limit]
        sentences += [finding_sentence(finding, when) for finding in same[:most]]
        sentences += other_places(same[most:], _MOST_PLACES_NAMED)
    return sentences


def other_places(findings: Sequence[Finding], most: int) -> list[str]:
    """One sentence that names these places, worst first; or none if there are none."""
    places = list(dict.fromkeys(place_words(finding.where) for finding in findings))
    more = f", and {len(places) - most:,} more, which the result's tables list" if len(places) > most else ""
    return [f"Also outside: {', '.join(places[:most])}{more}."] if places else []
