"""The first screen of a plan, for a manager: a headline, and then the problem, the fix, its cost and its date."""

from harness.model.outcome.diagnosis import Diagnosis
from harness.model.outcome.result import Result
from harness.model.text import counted
from harness.report.advice_words import listed
from harness.report.blocks import Summary
from harness.report.pages.plan_connections import connections_verdict
from harness.report.pages.plan_stages import when_words
from harness.report.verdict import is_good
from harness.report.words import basis_words, plan_outline
from harness.report.year_words import hours_figure, period_and_basis, throughout

_VIOLATIONS = {
    "v_min": "low voltage",
    "v_max": "high voltage",
    "power_factor": "a poor power factor",
    "unbalance": "voltage unbalance",
    "overload": "an overload",
    "rating": "an overloaded new regulator",
    "budget": "a cost over the budget",
    "unsolved": "hunting controls or no power flow solution",
}


def summary(result: Result) -> Summary:
    lines = {"Problem": _problem(result), "Fix": _fix(result), "Cost": _cost(result), "When": _when(result)}
    return Summary(f"{_headline(result)}{_cut_short(result)}", lines)


def _has_work(result: Result) -> bool:
    timeline = result.details.timeline
    return bool(result.plan.measures or timeline and any(stage.items for stage in timeline.stages))


def _meets_limits(result: Result) -> bool:
    timeline = result.details.timeline
    return is_good(result) and (timeline is None or timeline.feasible)


def _headline(result: Result) -> str:
    details = result.details
    subject = "The plan meets" if _has_work(result) else "The feeder already meets"
    studied = "at the load levels studied" if details.levels[0].level.load is not None else "in the base case"
    if _meets_limits(result):
        if details.timeline:
            return f"{subject} the limits up to year {details.timeline.years[-1].year}."
        if details.year_not_run:
            return f"{subject} the limits {studied}; the rest of the year was not checked."
        return f"{subject} the limits {throughout(details.year.after.run.year) if details.year else studied}."
    if result.feasible and not details.choices.options:
        return f"{subject} the limits {studied}, but not at every other load."
    if not _has_work(result):
        return "The limits are not met, and no fix was found."
    if details.choices.options:
        return "The limits are not met: the plan is only a partial mitigation."
    return "The limits are not met, even with the best plan that was found."


def _cut_short(result: Result) -> str:
    if result.details.timed_out:
        return " The search ran out of time, so a better plan may exist."
    if result.interrupted and not result.proven_optimal:
        return " The search was interrupted, so a better plan may exist."
    return ""


def _customers_outside(found: Diagnosis) -> tuple[int, str]:
    """Return how many customers are outside the voltage limits, and words for how long or when."""
    if found.year and found.totals and (count := found.totals.customers_outside):
        hours = hours_figure(found.totals.customer_hours_outside or 0.0)
        return count, f", for {hours} customer-hours {period_and_basis(found.year.run.year)}"
    return found.customers_affected, " at the load studied"


def _violations(limits: list[str]) -> str:
    return listed([_VIOLATIONS[limit] for limit in dict.fromkeys(limits)])


def _problem(result: Result) -> str:
    found, basis = result.details.diagnoses[0], basis_words(result).capitalize()
    count, how_long = _customers_outside(found)
    if count:
        past = {"low": found.ever.under, "high": found.ever.over}
        sides = [side for side, points in past.items() if found.customers_at(points).any()] or list(past)
        return (
            f"{basis}, {count:,} of {counted(found.customers, 'customer')} {'has' if count == 1 else 'have'} "
            f"{' or '.join(sides)} voltage{how_long}."
        )
    text = f"{basis}, no customer is outside the voltage limits"
    if limits := [finding.limit for finding in result.details.findings_before]:
        return f"{text}, but the study finds {_violations(limits)}{_only_when_stressed(found, limits)}."
    return f"{text}."


def _only_when_stressed(found: Diagnosis, limits: list[str]) -> str:
    if found.ever.outside.any() or not {"v_min", "v_max"}.issuperset(limits):
        return ""
    return " when it tests more load, other control positions or a regulator's output"


def _fix(result: Result) -> str:
    if not result.plan.measures:
        if _has_work(result):
            return "The work of the stages below."
        if _meets_limits(result):
            return "None is needed."
        return f"None was found that is worth building.{_further_fixes(result)}"
    found, outline = result.details.diagnoses[1], plan_outline(result.plan, 0)
    count, how_long = _customers_outside(found)
    if count:
        left = f"That leaves {counted(count, 'customer')} outside the voltage limits{how_long}."
        return f"{outline}. {left}{_further_fixes(result)}"
    text = f"{outline}. No customer is then outside the voltage limits"
    if limits := [finding.limit for finding in result.details.findings]:
        return f"{text}, but the study still finds {_violations(limits)}{_only_when_stressed(found, limits)}."
    return f"{text}."


def _further_fixes(result: Result) -> str:
    """Say what the services' own fixes would add, since a manager will ask what it takes to help the rest."""
    listed = [one for one in result.details.services if one.customers_outside and one.fix and not one.in_plan]
    # Services are counted, and not their customers, since the listing also has those that only the margin puts outside.
    if not (fixed := sum(one.voltage_cured for one in listed)):
        return ""
    return (
        f" Work on {counted(len(listed), 'service')}, which is not in the plan, would fix the voltage "
        f"{'there' if fixed == len(listed) else f'at {fixed:,} of them'} for a further "
        f"{sum(one.price for one in listed):,.0f} {result.cost.currency}."
    )


def _cost(result: Result) -> str:
    cost, timeline = result.cost, result.details.timeline
    if not _has_work(result):
        return "Nothing is spent."
    said = [f"{timeline.capital if timeline else cost.capital:,.0f} {cost.currency}.", *connections_verdict(result)]
    if cost.illustrative:
        said.append("Some prices are invented, so put in your own before you budget.")
    return " ".join(said)


def _when(result: Result) -> str:
    timeline, impacts = result.details.timeline, result.details.impacts
    if not _has_work(result):
        return "No work is scheduled."
    if timeline:
        spending = [
            f"{stage.capital:,.0f} {result.cost.currency} {when_words(stage.year)}"
            for stage in timeline.stages
            if stage.items
        ]
        first = timeline.first_failing
        fails = f"first fails in year {first.year}" if first and first.year else "already fails"
        return f"{listed(spending)}. With nothing done, the feeder {fails if first else 'meets the limits'}."
    if impacts:
        names, anyway = listed([f"'{one.name}'" for one in impacts]), impacts[0].before
        now = " What the feeder needs anyway is due now." if anyway and anyway.plan.measures else ""
        return f"Before {names} {'connects' if len(impacts) == 1 else 'connect'}.{now}"
    if result.details.findings_before or result.details.diagnoses[0].ever.outside.any():
        return "Now: the feeder already fails the study's criteria."
    return "There is no deadline, as the feeder meets the limits without this work."
