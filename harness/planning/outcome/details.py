"""From a confirmed plan to its first outcome, and then the details that there is time for."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace

from harness.measures.switches import SwitchingOrder
from harness.model.outcome.result import WorkItem
from harness.planning.confirmation.confirmed import Selection, Trial
from harness.planning.confirmation.on_script import confirm_on_script
from harness.planning.job import Job
from harness.planning.optimisation.ranking import with_nothing_bought
from harness.planning.outcome.headroom import headroom, least_headroom
from harness.planning.outcome.loading import warn_of_overloads_with_plan
from harness.planning.outcome.result import Outcome, agreement, diagnoses, level_results
from harness.planning.outcome.tie_advice import tie_advice
from harness.planning.outcome.unseen_year import with_unseen_year
from harness.planning.outcome.what_if import far_cheaper_measure, what_blocks_a_plan
from harness.planning.outcome.work_order import service_items, work_items
from harness.planning.outcome.worse_voltages import warn_of_worse_voltages
from harness.planning.problem import Problem
from harness.planning.runtime import OutOfTime, UntilDeadline, warn_of_skipped
from harness.planning.services.fixing import ServiceFixer
from harness.planning.verification.findings import over_year, worst_first
from harness.planning.verification.verified_plan import VerifiedPlan, batch_of

log = logging.getLogger("harness")
# Returns the outcome with one more detail, and whether there was time for the whole of it.
Detail = Callable[[Outcome, Job], tuple[Outcome, bool]]


def first_outcome(problem: Problem, selection: Selection, job: Job) -> Outcome:
    """Check plan.dss in plain OpenDSS, and work out what takes no further power flow."""
    winner, built, names = selection.winner, selection.winner.built, [level.name for level in problem.levels]
    on_script, confirmed_on = confirm_on_script(problem.feeder, built.commands, built.levels[0], built.states[0])
    for message in problem.space.candidate_set.departures(problem.space.plan(built.row), built.on_primary, names):
        log.warning("%s", message)
    plan, (today, planned) = winner.verified, diagnoses(problem, selection)
    if problem.year:  # a fixed study has yet to run its year, which may show more
        warn_of_overloads_with_plan(problem.study, today.overloads, planned.overloads)
    return Outcome(
        problem=problem,
        selection=selection,
        diagnoses=(today, planned),
        levels=level_results(problem, selection),
        agreement=agreement(problem, selection) | on_script,
        confirmed_on=confirmed_on,
        work=tuple(_work_items(problem, selection, None)),
        year_not_run=not winner.year,
        remedies=ServiceFixer(problem, job).unchecked(plan) if plan else {},
        headroom=least_headroom(problem.study, plan) if plan and winner.alternative.feasible else None,
    )


def with_details(outcome: Outcome, job: Job) -> Outcome:
    """Add the details in the order of their use to a planner, until the time limit or an interrupt."""
    skipped = []
    for what, add in (_OF_PLANNING_STUDY if outcome.problem.year else _OF_FIXED_STUDY).items():
        if add is _try_the_ties and not _has_untried_ties(outcome.problem):
            continue
        outcome, whole = (outcome, False) if job.deadline.passed else add(outcome, job)
        if not whole:
            skipped.append(what)
    warn_of_overloads_with_plan(outcome.problem.study, *(diagnosis.overloads for diagnosis in outcome.diagnoses))
    if outcome.problem.year:
        warn_of_worse_voltages(*outcome.diagnoses, outcome.phases_after)
    if skipped:
        warn_of_skipped(job.deadline, skipped)
    return outcome


def _run_unseen_year(outcome: Outcome, job: Job) -> tuple[Outcome, bool]:
    try:
        until_deadline = job._replace(progress=UntilDeadline(job.progress, job.deadline))
        selection, operations = with_unseen_year(outcome.problem, outcome.selection, until_deadline)
    except OutOfTime:
        return outcome, False
    outcome = replace(outcome, selection=selection, operations=operations, year_not_run=False)
    return replace(outcome, diagnoses=diagnoses(outcome.problem, selection)), True


def _confirm_other_options(outcome: Outcome, job: Job) -> tuple[Outcome, bool]:
    """OpenDSS's figures for another option may change which is recommended."""
    assert outcome.selection.confirm_the_rest
    selection, whole = outcome.selection.confirm_the_rest()
    if selection.winner is outcome.selection.winner:
        return replace(outcome, selection=selection), whole
    if outcome.timeline or outcome.impacts:  # those are for the plan as it stands, which OpenDSS has confirmed
        log.warning("In OpenDSS, another option does better than the search had found. It is not shown.")
        return outcome, True
    return first_outcome(outcome.problem, selection, job), whole


def _check_service_fixes(outcome: Outcome, job: Job) -> tuple[Outcome, bool]:
    fixer, plan = ServiceFixer(outcome.problem, job), _verified(outcome)
    if not fixer.needs_fixing(plan.primary or plan, loading_counts=True):
        return outcome, True
    job.progress.stage("Finding each service's own fix", unit="services")
    return replace(outcome, remedies=fixer.advised(plan)), True


def _find_headroom(outcome: Outcome, job: Job) -> tuple[Outcome, bool]:
    if not outcome.headroom:
        return outcome, True
    job.progress.stage("Finding the headroom")
    plan, problem = _verified(outcome), outcome.problem
    return replace(outcome, headroom=headroom(problem.study, plan, batch_of(problem.space, plan.row, plan.fixes))), True


def _leave_out_each_measure(outcome: Outcome, job: Job) -> tuple[Outcome, bool]:
    if outcome.timeline:  # each has been left out in its own year
        return outcome, True
    selection, trial, work = outcome.selection, outcome.selection.trial(outcome.verified_by), []
    if count := len(selection.winner.built.on_primary.measures):
        job.progress.stage("Leaving out each measure in turn", count, "measures")
    for item in _work_items(outcome.problem, selection, lambda row: ((), None) if job.deadline.passed else trial(row)):
        work.append(item)
        job.progress.count(min(len(work), count))
    return replace(outcome, work=tuple(work)), all(item.without for item in work)


def _try_other_studies(outcome: Outcome, job: Job) -> tuple[Outcome, bool]:
    problem, primary = outcome.problem, _verified(outcome).primary or _verified(outcome)
    if not primary.feasible:
        job.progress.stage("Finding by trial what blocks a plan")
        outcome = replace(outcome, blocked_by=what_blocks_a_plan(problem, job))
    elif not with_nothing_bought(problem.space, [primary]):
        job.progress.stage("Trying the measures that the study does not allow")
        outcome = replace(outcome, cheaper=far_cheaper_measure(problem, job, primary.capital))
    else:
        return outcome, True
    return outcome, bool(outcome.blocked_by or outcome.cheaper) or not job.deadline.passed


def _has_untried_ties(problem: Problem) -> bool:
    return bool(problem.network.ties) and SwitchingOrder.kind not in problem.study.measures


def _try_the_ties(outcome: Outcome, job: Job) -> tuple[Outcome, bool]:
    job.progress.stage("Trying the ties")
    return replace(outcome, tie_advice=tie_advice(outcome.problem, job)), True


_OF_FIXED_STUDY: dict[str, Detail] = {
    "running the plan through the year": _run_unseen_year,
    "leaving out each measure": _leave_out_each_measure,
    "the trial of the ties": _try_the_ties,
}
_OF_PLANNING_STUDY: dict[str, Detail] = {
    "the other options": _confirm_other_options,
    "the check of the services' fixes": _check_service_fixes,
    "the headroom": _find_headroom,
    "leaving out each measure": _leave_out_each_measure,
    "the trial of the ties": _try_the_ties,
    "the trials of other rules and measures": _try_other_studies,
}


def _verified(outcome: Outcome) -> VerifiedPlan:
    assert outcome.selection.winner.verified
    return outcome.selection.winner.verified


def _work_items(problem: Problem, selection: Selection, trial: Trial | None) -> Iterator[WorkItem]:
    winner, network = selection.winner, problem.network
    yield from work_items(network, problem.space, winner.built, winner.unmet, trial)
    if problem.year and winner.verified and (primary := winner.verified.primary):
        unfixed = worst_first(over_year(network, problem.study, primary.verification))
        services = problem.year.services.services
        yield from service_items(network, services, winner.built.fixes, unfixed, problem.study.cost.visit)
