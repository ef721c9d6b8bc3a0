"""Run one study on one model, from loading to a result. docs/development.md follows a study through it."""

import logging
from collections.abc import Callable
from dataclasses import replace

from harness.model.errors import NotConverged, StudyError
from harness.model.outcome.result import Result
from harness.model.paths import PathLike
from harness.model.plans.plan import Plan
from harness.opendss.feeder import Feeder
from harness.planning.allocation.allocate import allocated
from harness.planning.confirmation.at_levels import select_finalist
from harness.planning.confirmation.finalists import select_option
from harness.planning.engines.choice import choose_engines
from harness.planning.inputs.feeder_files import Model
from harness.planning.inputs.study_names import require_known_measures, require_known_names
from harness.planning.job import Effort, Job
from harness.planning.optimisation.at_levels import Shortlist, search_at_levels
from harness.planning.optimisation.options import search_over_year
from harness.planning.outcome.details import first_outcome, with_details
from harness.planning.outcome.result import Outcome, result_of
from harness.planning.problem import Problem, pose, without_zbus
from harness.planning.runtime import Deadline, collected_warnings
from harness.planning.thread_pools import thread_pool
from harness.planning.yours.option import judge
from harness.planning.yours.script import opened_plan
from harness.report.progress import Progress
from harness.study.schema import Study, is_planning

log = logging.getLogger("harness")


def run_study(
    model: Model,
    study: Study,
    threads: int,
    deadline: Deadline,
    progress: Progress,
    save: Callable[[Result], None] = lambda _: None,
    plan: Plan | PathLike | None = None,
) -> Result:
    """`save` is handed a result as soon as OpenDSS has confirmed its plan, before whatever is only further detail.

    `plan` is the user's own, which becomes the option `yours`.
    """
    require_known_measures(study)
    if plan is not None and not is_planning(study):
        raise StudyError(
            "--plan needs a planning study, and this is a fixed one. Give --year, and leave out --as-modelled. To see "
            "the plan at one load alone, use `harness solve --plan`."
        )
    progress.stage("Loading the feeder")
    with (
        collected_warnings() as warnings,
        Feeder(allocated(model, study, threads, progress), threads) as feeder,
        thread_pool(threads) as pool,
    ):
        require_known_names(feeder.network, study)
        for message in (*feeder.network.warnings, *feeder.network.checks):
            log.warning("%s", message)
        job = Job(pool, threads, deadline, progress)
        # The user's plan is opened first, so that a mistake in it is reported at once.
        with opened_plan(model, feeder, plan, study.encoding, threads) as applied:
            began_s = deadline.elapsed_s
            problem = pose(feeder, study, job)
            # Verifying and confirming the best plan takes about as long as the same did for the base case.
            reserve_s = deadline.elapsed_s - began_s
            yours = judge(problem, *applied, job) if applied else None
        effort = Effort(job, reserve_s=min(reserve_s, max(deadline.left_s, 0.0) / 2))
        start = yours.option.plan if yours else None

        def result(outcome: Outcome) -> Result:
            return replace(result_of(model, outcome, effort, yours), warnings=tuple(warnings))

        outcome = search_and_confirm(problem, effort, start)
        save(result(outcome))
        selection = outcome.selection
        if selection.misled and selection.searched_by.native and study.engine == "auto" and not effort.spent():
            log.warning(
                "zbus had a plan wrong and found none that meets the limits, so the search is made again in OpenDSS."
            )
            try:
                outcome = min(
                    search_and_confirm(without_zbus(problem, deadline), effort, start), outcome, key=_shortfall
                )
            except NotConverged as error:
                log.warning("That search gave no plan, so the first one stands. %s", error)
            save(result(outcome))
        return result(with_details(outcome, job))


def search_and_confirm(problem: Problem, effort: Effort, start: Plan | None = None) -> Outcome:
    engines, job = choose_engines(problem), effort.job
    if problem.year and not engines.native and not problem.zbus_ruled_out:
        # zbus has verified the base case, and has now been rejected, so those runs no longer count.
        return search_and_confirm(without_zbus(problem, job.deadline), effort, start)
    searched = (
        search_over_year(problem, engines, effort, start)
        if problem.year
        else search_at_levels(problem, engines, effort)
    )
    if effort.timed_out:
        log.warning(
            "The search stopped at its time limit of %g s; more time may find a better plan.", job.deadline.limit_s
        )
    job.progress.stage("Confirming the plan with OpenDSS")
    if isinstance(searched, Shortlist):
        return first_outcome(problem, select_finalist(problem, engines, searched, job), job)
    return first_outcome(problem, select_option(problem, searched, job), job)


def _shortfall(outcome: Outcome) -> tuple[float, ...]:
    """Rank the outcomes of two searches; less is better."""
    violation, totals = outcome.selection.objective.violation, outcome.selection.winner.alternative.year
    return (violation > 0, totals.customer_hours_outside or 0.0, totals.hours_outside) if totals else (violation,)
