"""Run a feeder through its year as it stands, with no search."""

import time
from concurrent.futures import Executor

from harness.model.errors import NotConverged
from harness.model.feeder.services import ServiceProblem
from harness.model.plans.commands import Commands
from harness.model.power_flow.engine import Batch
from harness.model.power_flow.metrics import Limits
from harness.model.time.year import ConfirmedYear, RunSpec, YearRun
from harness.opendss.feeder import Feeder
from harness.planning.engines.year_runner import Extent, YearRunner
from harness.planning.inputs.year_source import study_year
from harness.planning.services.listing import ServiceList
from harness.planning.thread_pools import thread_pool
from harness.report.progress import Progress
from harness.study.schema import Study


def year_as_it_is(
    feeder: Feeder, study: Study, limits: Limits, threads: int, progress: Progress
) -> tuple[ConfirmedYear, float]:
    """Also gives the seconds of the run whose figures they are."""
    with thread_pool(threads) as pool:
        years, spec, run, seconds = _run(feeder, study, limits, pool, threads, progress)
        began = time.perf_counter()
        year = _confirmed(years, study, spec, run, progress)
    return year, seconds if year.run.engine == run.engine else seconds + time.perf_counter() - began


def year_and_services(
    feeder: Feeder, study: Study, limits: Limits, threads: int, progress: Progress
) -> tuple[ConfirmedYear, tuple[ServiceProblem, ...]]:
    """The year as it is, and the services that have a problem in it, each with an estimate of its fix."""
    with thread_pool(threads) as pool:
        years, spec, run, _ = _run(feeder, study, limits, pool, threads, progress)
        years.start_confirming(Commands(), spec, run, _extent(study))
        progress.stage("Listing the services")
        services = _services(years, study, run) if run.by_step.solved.any() else ()
        year = _confirmed(years, study, spec, run, progress)
        return year, services if year.run.engine == run.engine else _services(years, study, year.run)


def _services(years: YearRunner, study: Study, run: YearRun) -> tuple[ServiceProblem, ...]:
    listing = ServiceList(years, study, run)
    return listing.problems(run, run.extremes, listing.estimated(run.extremes))


def _extent(study: Study) -> Extent:
    return "all" if study.year.confirm == "all" else "quick"


def _confirmed(years: YearRunner, study: Study, spec: RunSpec, run: YearRun, progress: Progress) -> ConfirmedYear:
    confirmed = years.confirm(Commands(), spec, run, _extent(study), progress)
    if not confirmed.run.by_step.solved.any():
        raise NotConverged(f"{years.feeder.script.path}: no step of the year can be solved.")
    return confirmed


def _run(
    feeder: Feeder, study: Study, limits: Limits, pool: Executor, threads: int, progress: Progress
) -> tuple[YearRunner, RunSpec, YearRun, float]:
    year = study_year(feeder, study)
    spec = RunSpec.plain(year, limits)
    years = YearRunner(feeder, "auto" if study.engine == "gauss-seidel" else study.engine, pool, threads, study.seed)
    years.prepare(year)
    progress.stage(f"Running the year in {'zbus' if years.native else 'OpenDSS'}", len(year), "steps")
    began = time.perf_counter()
    run = years.run(Batch.bare(), spec, progress=progress)
    return years, spec, run, time.perf_counter() - began
