"""The one paragraph that says whether a plan will do."""

from harness.model.result import Result, YearCheck
from harness.model.year import Totals
from harness.report.diagnosis_words import worst_time
from harness.report.pages.plan_loading import overloads_left
from harness.report.year_words import hours_figure, hours_text, unsolved_words

_ASK_FOR_PLANNING = "For a plan that holds all year, give --year."
_OTHER_LIMITS = {"overload": "on its loading", "power_factor": "on its power factor"}
_SPANS = {"range": "over the whole assumed range of load", "levels": "at the study's levels, rising and falling"}


def is_good(result: Result) -> bool:
    return result.feasible and not _beyond_the_search(result)


def verdict(result: Result) -> str:
    check = result.details.year
    text = _planning(result, check) if check and check.margin is not None else _fixed(result)
    planned = result.details.diagnoses[1]
    worst = worst_time(planned, bool(result.plan.measures)) if result.feasible or planned.ever.outside.any() else ""
    text = " ".join(
        filter(
            None,
            (
                text,
                worst,
                overloads_left(result),
                _ASK_FOR_PLANNING if _beyond_the_search(result) and not result.details.choices.options else "",
            ),
        )
    )
    if result.details.timed_out:
        return f"{text} The search ran out of time, so this is only the best plan that it had reached."
    return f"{text} The search was interrupted, so a better plan may exist." if result.interrupted else text


def _planning(result: Result, check: YearCheck) -> str:
    before, after = check.before.run.totals(), check.after.run.totals()
    assumed = check.after.run.year.source == "range"
    span = _SPANS.get(check.after.run.year.source, "all year")
    if result.feasible:
        subject = "The feeder already meets" if result.details.choices.already_met else "The plan meets"
        room = check.headroom or 0.0
        text = (
            f"{subject} the limits {span}, and with {'at least' if room >= 1 else 'up to'} "
            f"{100 * room:.3g} % more load."
        )
        if before.hours_outside:
            nobody = "" if result.details.diagnoses[0].customers_affected else ", though only at buses with no customer"
            text += f" Without it, the feeder is outside them for {hours_text(before.hours_outside)} a year{nobody}."
        elif not result.details.choices.options[0].feasible:
            worst = result.details.choices.options[0].worst
            where = _OTHER_LIMITS.get(worst.limit if worst else "", "with the margin, or at an edge of a dead band")
            where = "in the snapshot" if result.before.violations else where
            text += f" Without it, the feeder fails {where}."
        return text
    if result.reachable_limits_met and any(finding.limit == "overload" for finding in result.details.findings):
        text = "The limits are not met: some overloads need a size that is not on offer."
    elif result.reachable_limits_met:
        text = "The limits are not met, but only upstream of every site, where no plan can help."
    elif not result.plan.measures:
        text = "The limits are not met, and no plan was found that makes enough progress for its money."
    else:
        text = "The limits are not met. This is the plan found that makes the most progress for its money."
    if not (after.hours_outside or after.hours_unsolved or result.after.violations):
        if (worst := result.details.choices.chosen.worst) and worst.limit in _OTHER_LIMITS:
            return f"{text} The voltages hold {span}, but the feeder still fails {_OTHER_LIMITS[worst.limit]}."
        return f"{text} It holds {span}, but not in every case that the margin asks for."
    return f"{text} {_hours(before, after, 'in the assumed range' if assumed else 'a year')}"


def _hours(before: Totals, after: Totals, span: str) -> str:
    text = f"Hours outside the limits {span}: {hours_figure(before.hours_outside)} before, "
    text += f"{hours_figure(after.hours_outside)} after."
    return f"{text} {unsolved_words(after)}" if after.hours_unsolved else text


def _beyond_the_search(result: Result) -> list[str]:
    """What the checks after a fixed study found."""
    check, operations, found = result.details.year, result.details.operations, []
    if operations and operations[1].hours_outside_limits:
        before, after = (hours_figure(run.hours_outside_limits) for run in operations)
        found.append(
            f"Hours outside the limits in the profile's {operations[0].hours:,.6g}: {before} before, {after} after."
        )
    if check and check.after.run.year.source != "profile":
        totals = check.after.run.totals()
        if totals.hours_outside or totals.hours_unsolved:
            assumed = check.after.run.year.source == "range"
            span = "in a year of an assumed range of load" if assumed else "a year"
            found.append(_hours(check.before.run.totals(), totals, span))
    return found


def _fixed(result: Result) -> str:
    found = _beyond_the_search(result)
    if result.feasible:
        text = (
            "The feeder already meets the limits" if result.details.choices.already_met else "The plan meets the limits"
        )
        if not found:
            return f"{text}."
        studied = "at the levels studied" if result.details.levels[0].level.load is not None else "in the snapshot"
        text = f"{text} {studied}, but not all year."
    elif result.reachable_limits_met:
        text = "The limits are not met, but only upstream of every site, where no plan can help."
    else:
        text = "The limits are not met. This is the plan found that comes closest."
    return " ".join([text, *found])
