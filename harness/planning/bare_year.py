"""Run a feeder through its year as it stands, with no search."""

import time
from concurrent.futures import Executor

from harness.model.commands import Commands
from harness.model.engine import Batch
from harness.model.errors import NotConverged
from harness.model.metrics import Limits
from harness.model.services import ServiceProblem
from harness.model.year import ConfirmedYear, Question
from harness.opendss.feeder import Feeder
from harness.planning.service_list import ServiceList
from harness.planning.thread_pools import thread_pool
from harness.planning.year_source import study_year
from harness.planning.years import Years
from harness.report.progress import Progress
from harness.study.schema import Study


def year_as_it_is(
    feeder: Feeder, study: Study, limits: Limits, threads: int, progress: Progress
) -> tuple[ConfirmedYear, float]:
    """Also gives the seconds of the run whose figures they are."""
    with thread_pool(threads) as pool:
        return _run(feeder, study, limits, pool, threads, progress)[1:]


def year_and_services(
    feeder: Feeder, study: Study, limits: Limits, threads: int, progress: Progress
) -> tuple[ConfirmedYear, tuple[ServiceProblem, ...]]:
    """The year as it is, and the services that have a problem in it, each with an estimate of its fix."""
    with thread_pool(threads) as pool:
        years, year, _ = _run(feeder, study, limits, pool, threads, progress)
        progress.stage("Listing the services")
        listing, seen = ServiceList(years, study, year.run), year.run.extremes
    return year, listing.problems(year.run, seen, listing.estimated(seen))


def _run(
    feeder: Feeder, study: Study, limits: Limits, pool: Executor, threads: int, progress: Progress
) -> tuple[Years, ConfirmedYear, float]:
    year = study_year(feeder, study)
    question = Question.plain(year, limits)
    years = Years(feeder, "auto" if study.engine == "gauss-seidel" else study.engine, pool, threads, study.seed)
    years.prepare(year)
    progress.stage(f"Running the year in {'zbus' if years.native else 'OpenDSS'}", len(year), "steps")
    began = time.perf_counter()
    run = years.run(Batch.bare(), question, progress=progress)
    seconds = time.perf_counter() - began
    confirmed = years.confirm(Commands(), question, run, study.year.confirm == "all", progress)
    if not confirmed.run.by_step.solved.any():
        raise NotConverged(f"{feeder.script.path}: no step of the year can be solved.")
    return years, confirmed, seconds if confirmed.run.engine == run.engine else time.perf_counter() - began
