"""One study on one model, from loading to a result. Nothing is written here."""

import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from harness.model.result import Result
from harness.opendss.feeder import Feeder
from harness.planning.all_year.run import require_known_measures, run_planning_study
from harness.planning.feeder_files import Model
from harness.planning.fixed_study import run_fixed_study
from harness.planning.runtime import collected_warnings
from harness.report.progress import Progress
from harness.study.schema import Study, is_planning

log = logging.getLogger("harness")


def run_study(model: Model, study: Study, threads: int, interrupt: threading.Event, progress: Progress) -> Result:
    require_known_measures(study)
    progress.stage("Loading the feeder")
    with collected_warnings() as warnings, Feeder(model.script, threads) as feeder, ThreadPoolExecutor(threads) as pool:
        for message in (*feeder.network.warnings, *feeder.network.checks):
            log.warning("%s", message)
        run = run_planning_study if is_planning(study) else run_fixed_study
        result = run(model, feeder, study, pool, threads, interrupt, progress)
    return replace(result, warnings=tuple(warnings))
