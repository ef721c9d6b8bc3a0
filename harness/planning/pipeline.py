"""Run one study on one model, from loading to a result. docs/development.md follows a study through it."""

import logging
from collections.abc import Callable
from dataclasses import replace

from harness.model.errors import StudyError
from harness.model.outcome.result import Result
from harness.model.paths import PathLike
from harness.model.plans.plan import Plan
from harness.opendss.feeder import Feeder
from harness.planning.allocation.allocate import allocated
from harness.planning.best_plan import best_plan
from harness.planning.connections.impacts import impacts
from harness.planning.connections.units import connected
from harness.planning.inputs.feeder_files import Model
from harness.planning.inputs.study_names import require_known_measures, require_known_names
from harness.planning.job import Effort, Job
from harness.planning.outcome.details import with_details
from harness.planning.outcome.result import Outcome, result_of
from harness.planning.problem import pose
from harness.planning.runtime import Deadline, collected_warnings
from harness.planning.thread_pools import thread_pool
from harness.planning.yours.option import judge
from harness.planning.yours.script import opened_plan
from harness.report.progress import Progress
from harness.study.schema import Study, is_planning

log = logging.getLogger("harness")
_OWN_TIME = 0.5  # of the time that is left, where there are connections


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
        Feeder(connected(script := allocated(model, study, threads, progress), study, threads), threads) as feeder,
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

        # Each connection takes a further study, of the feeder without it.
        with effort.limited_to(_OWN_TIME if study.connections else 1.0):
            outcome = best_plan(problem, effort, start, lambda outcome: save(result(outcome)))
        if study.connections:
            outcome = replace(outcome, impacts=impacts(script, outcome, job))
            save(result(outcome))
        return result(with_details(outcome, job))
