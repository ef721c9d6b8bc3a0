"""One study on one model, from loading to a result. Nothing is written here."""

import logging
from collections.abc import Callable
from dataclasses import replace

from harness.model.outcome.result import Result
from harness.opendss.feeder import Feeder
from harness.planning.all_year.run import run_planning_study
from harness.planning.fixed_study import run_fixed_study
from harness.planning.inputs.feeder_files import Model
from harness.planning.inputs.study_names import require_known_measures, require_known_names
from harness.planning.job import Job
from harness.planning.runtime import Deadline, collected_warnings
from harness.planning.thread_pools import thread_pool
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
) -> Result:
    """`save` is handed a result as soon as OpenDSS has confirmed its plan, before whatever is only further detail."""
    require_known_measures(study)
    progress.stage("Loading the feeder")
    with collected_warnings() as warnings, Feeder(model.script, threads) as feeder, thread_pool(threads) as pool:
        require_known_names(feeder.network, study)
        for message in (*feeder.network.warnings, *feeder.network.checks):
            log.warning("%s", message)
        run = run_planning_study if is_planning(study) else run_fixed_study
        job = Job(model, feeder, study, pool, threads, deadline, progress)
        result = run(job, lambda early: save(replace(early, warnings=tuple(warnings))))
    return replace(result, warnings=tuple(warnings))
