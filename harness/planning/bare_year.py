"""Run a feeder through its year as it stands, with no search."""

import time
from concurrent.futures import Executor

from harness.model.commands import Commands
from harness.model.engine import Batch
from harness.model.errors import NotConverged
from harness.model.metrics import Limits
from harness.model.services import ServiceProblem
from harness.model.year import ConfirmedYear, Question, YearRun
from harness.opendss.feeder import Feeder
from harness.planning.service_list import ServiceList
from harness.planning.thread_pools import thread_pool
from harness.planning.year_source import study_year
from harness.planning.years import Extent, Years
from harness.report.progress import Progress
from harness.study.schema import Study


def year_as_it_is(
    feeder: Feeder, study: Study, limits: Limits, threads: int, progress: Progress
) -> tuple[ConfirmedYear, float]:
    """Also gives the seconds of the run whose figures they are."""
    with thread_pool(threads) as pool:
        years, question, run, seconds = _run(feeder, study, limits, pool, threads, progress)
        began = time.perf_counter()
        year = _confirmed(years, study, question, run, progress)
    return year, seconds if year.run.engine == run.engine else seconds + time.perf_counter() - began


def year_and_services(
    feeder: Feeder, study: Study, limits: Limits, threads: int, progress: Progress
) -> tuple[ConfirmedYear, tuple[ServiceProblem, ...]]:
    """The year as it is, and the services that have a problem in it, each with an estimate of its fix."""
    with thread_pool(threads) as pool:
        years, question, run, _ = _run(feeder, study, limits, pool, threads, progress)
        years.start_confirming(Commands(), question, run, _extent(study))
        progress.stage("Listing the services")
        services = _services(years, study, run) if run.by_step.solved.any() else ()
        year = _confirmed(years, study, question, run, progress)
        return year, services if year.run.engine == run.engine else _services(years, study, year.run)


def _services(years: Years, study: Study, run: YearRun) -> tuple[ServiceProblem, ...]:
    listing = ServiceList(years, study, run)
    return listing.problems(run, run.extremes, listing.estimated(run.extremes))


def _extent(study: Study) -> Extent:
    return "all" if study.year.confirm == "all" else "quick"


def _confirmed(years: Years, study: Study, question: Question, run: YearRun, progress: Progress) -> ConfirmedYear:
    confirmed = years.confirm(Commands(), question, run, _extent(study), progress)
    if not confirmed.run.by_step.solved.any():
        raise NotConverged(f"{years.feeder.script.path}: no step of the year can be solved.")
    return confirmed


def _run(
    feeder: Feeder, study: Study, limits: Limits, pool: Executor, threads: int, progress: Progress
) -> tuple[Years, Question, YearRun, float]:
    year = study_year(feeder, study)
    question = Question.plain(year, limits)
    years = Years(feeder, "auto" if study.engine == "gauss-seidel" else study.engine, pool, threads, study.seed)
    years.prepare(year)
    progress.stage(f"Running the year in {'zbus' if years.native else 'OpenDSS'}", len(year), "steps")
    began = time.perf_counter()
    run = years.run(Batch.bare(), question, progress=progress)
    return years, question, run, time.perf_counter() - began
