"""The full account of whether a plan will do, which follows the summary."""

from harness.model.outcome.result import Result, YearCheck
from harness.report.advice_words import headroom_words, trial_words
from harness.report.diagnosis_words import base_case_words, worst_time
from harness.report.pages.plan_connections import connections_verdict
from harness.report.pages.plan_loading import overloads_left
from harness.report.pages.plan_options import means_today
from harness.report.pages.plan_stages import stages_verdict
from harness.report.pages.plan_switching import tie_verdict
from harness.report.pages.plan_yours import yours_verdict
from harness.report.service_words import (
    VOLTAGE_LIMITS,
    WIDER_BAND,
    apart_from_services,
    only_without_customers,
    two_problems,
)
from harness.report.trade_words import option_words
from harness.report.words import basis_words
from harness.report.year_words import hours_figure, outside_clause, progress_sentences, throughout, unshaped_words

_OTHER_LIMITS = {"overload": "on its loading", "power_factor": "on its power factor", "unbalance": "on its unbalance"}
_AHEAD_OF_THE_FEEDER = "The limits are not met, but only ahead of the feeder, where the supply sets the voltage"
_UPSTREAM = "The limits are not met, but only upstream of every site that this study allows"


def is_good(result: Result) -> bool:
    return result.feasible and not _beyond_the_search(result)


def verdict(result: Result) -> str:
    return " ".join(verdict_points(result))


def verdict_points(result: Result, brief: bool = False) -> list[str]:
    """A `brief` verdict leaves out what the summary has already said in full."""
    check = result.details.year
    text = _planning(result, check) if check and check.margin is not None else _fixed(result)
    today, planned = result.details.diagnoses
    worst = ""
    if result.feasible or planned.ever.outside.any():
        worst = worst_time(planned, bool(result.plan.measures), result.details.phases_after)
    if timeline := result.details.timeline:
        text = f"In year {timeline.years[-1].year}: {text[0].lower()}{text[1:]}"
    sentences = (
        *stages_verdict(result, brief),
        *(() if brief and result.plan.measures else connections_verdict(result)),
        "" if brief and is_good(result) and check and check.margin is not None else text,
        headroom_words(check.headroom) if check and check.headroom and result.details.choices.chosen.feasible else "",
        _objective_gain(result),
        *(trial_words(check, result.cost) if check else ()),
        tie_verdict(result),
        *_whose_problem(result),
        worst,
        overloads_left(result),
        "" if today.snapshots_judged else base_case_words(today),
        unshaped_words(today.demand),
        _ask_for_planning(result) if _beyond_the_search(result) and not result.details.choices.options else "",
        yours_verdict(result),
    )
    points = list(filter(None, sentences))
    if brief:
        return points
    if result.details.timed_out:
        return [*points, "The search ran out of time, so this is only the best plan that it had reached."]
    cut_short = result.interrupted and not result.proven_optimal
    return [*points, "The search was interrupted, so a better plan may exist."] if cut_short else points


def _ask_for_planning(result: Result) -> str:
    instead = ""
    if result.study.get("as_modelled"):  # a planning study refuses that flag, and any objective but the cost
        instead = " in place of --as-modelled" + (" and --objective" if _objective_decides(result) else "")
    return f"For a plan that meets the limits all year, give --year{instead}."


def _whose_problem(result: Result) -> list[str]:
    """The primary's, the services', or that of buses with no customer."""
    details, (today, planned) = result.details, result.details.diagnoses
    said, basis = [two_problems(today)], basis_words(result).capitalize()
    if result.plan.measures:
        said = [two_problems(today, f"{basis}, the"), two_problems(planned, "With the plan, the")]
    if only_without_customers(today.network, today.buses_outside, details.findings_before):
        said.append(f"{basis}, the voltage limits fail only at buses with no customer. {WIDER_BAND}")
    elif only_without_customers(planned.network, planned.buses_outside, details.findings):
        said.append(f"The plan leaves only buses with no customer outside the voltage limits. {WIDER_BAND}")
    return said


def _out_of_reach(result: Result) -> str:
    """Why the limits are not met, where the plan meets all those that its search could reach."""
    elsewhere, in_services = apart_from_services(result.details.diagnoses[1], result.details.findings)
    service_voltages = any(finding.limit in VOLTAGE_LIMITS for finding in in_services)
    if service_voltages and not elsewhere:
        return "The limits are not met, but the primary meets its limits, and what is left is the services' own."
    if any(finding.limit == "overload" for finding in (elsewhere if service_voltages else result.details.findings)):
        return "The limits are not met: some overloads need a size that is not on offer."
    text = _AHEAD_OF_THE_FEEDER if result.details.choices.options else _UPSTREAM
    return f"{text}, and behind service transformers." if service_voltages else f"{text}."


def _planning(result: Result, check: YearCheck) -> str:
    before, after, year = check.before.run.totals(), check.after.run.totals(), check.after.run.year
    span, base_case_counts = throughout(year), result.details.diagnoses[0].snapshots_judged
    if result.details.choices.chosen.feasible:
        subject = "The feeder already meets" if result.details.choices.already_met else "The plan meets"
        text = f"{subject} the limits {span}."
        if before.hours_outside:
            text += f" Without it, {outside_clause(before, year)}."
        elif not result.details.choices.options[0].feasible:
            worst = result.details.choices.options[0].worst
            where = _OTHER_LIMITS.get(
                worst.limit if worst else "", "with the margin, or with its controls elsewhere in their dead bands"
            )
            where = "in the base case" if result.before.violations and base_case_counts else where
            text += f" Without it, the feeder fails {where}."
        return text
    if result.reachable_limits_met:
        text = _out_of_reach(result)
    elif not result.plan.measures:
        text = "The limits are not met. No plan was found that meets them, nor a partial mitigation worth its cost."
    else:
        option = option_words(result.details.choices.chosen.name)
        text = "The limits are not met, as no plan was found that meets them. "
        text += f"The plan is a partial mitigation: the option '{option}'."
    if not (after.hours_outside or after.hours_unsolved or result.after.violations and base_case_counts):
        if (worst := result.details.choices.chosen.worst) and worst.limit in _OTHER_LIMITS:
            text += f" The voltage limits are met {span}, but the feeder still fails {_OTHER_LIMITS[worst.limit]}."
        else:
            text += (
                f" It meets the limits {span}, but fails with the load margin or at an edge of a control's dead band."
            )
        return f"{text} Without it, {outside_clause(before, year)}." if before.hours_outside else text
    if not result.plan.measures and before.hours_outside and not before.hours_unsolved:
        return f"{text} As it is, {outside_clause(before, year)}."
    return f"{text} {progress_sentences(before, after, year)}"


def _beyond_the_search(result: Result) -> list[str]:
    """What the checks after a fixed study found."""
    check, operations, found = result.details.year, result.details.operations, []
    if check:
        totals, year = check.after.run.totals(), check.after.run.year
        if totals.hours_outside or totals.hours_unsolved:
            found.append(progress_sentences(check.before.run.totals(), totals, year))
    if operations and operations[1].hours_outside_limits:
        before, after = (hours_figure(run.hours_outside_limits) for run in operations)
        found.append(
            f"Hours outside the limits in the profile's {operations[0].hours:,.6g}: {before} before, {after} after."
        )
    return found


def _objective_decides(result: Result) -> bool:
    """A study of named measures may seek its least losses or deviation even where no plan meets the limits."""
    return bool(result.study.get("as_modelled")) and result.details.objective.name in ("losses", "deviation")


def _objective_gain(result: Result) -> str:
    """Such a study is run for that one figure, so its verdict gives it."""
    if not (_objective_decides(result) and result.plan.measures):
        return ""
    (deviation, losses_kw), chosen = means_today(result), result.details.choices.chosen
    if result.details.objective.name == "losses":
        return f"The plan takes the losses from {losses_kw:,.2f} to {chosen.losses_kw:,.2f} kW."
    return f"The plan takes the voltage deviation from {deviation:.5g} to {chosen.deviation:.5g} pu²."


def _fixed(result: Result) -> str:
    found = _beyond_the_search(result)
    if result.feasible:
        text = (
            "The feeder already meets the limits" if result.details.choices.already_met else "The plan meets the limits"
        )
        studied = "at the levels studied" if result.details.levels[0].level.load is not None else "in the base case"
        if result.details.year_not_run:
            return f"{text} {studied}. The study ended before it could check the rest of the year."
        if not found:
            check = result.details.year
            if check and (before := check.before.run.totals()).hours_outside:
                return f"{text}. Without it, {outside_clause(before, check.before.run.year)}."
            return f"{text}."
        check = result.details.year
        text = f"{text} {studied}, but not {throughout(check.after.run.year) if check else 'throughout the profile'}."
    elif result.reachable_limits_met:
        text = _out_of_reach(result)
    elif _objective_decides(result):
        text = "The limits are not met, as no plan of these measures was found that meets them."
    else:
        text = "The limits are not met. This is the plan found that comes closest."
    return " ".join([text, *found])
