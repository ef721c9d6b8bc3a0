"""Run the feeder through its year with no plan."""

import time
from collections.abc import Callable
from typing import NamedTuple

from harness.model.arrays import Array
from harness.model.errors import NotConverged
from harness.model.feeder.services import ServiceProblem
from harness.model.plans.commands import Commands
from harness.model.plans.edits import EditSites
from harness.model.power_flow.engine import Batch
from harness.model.time.year import Year
from harness.model.time.year_run import ConfirmedYear, RunSpec, YearRun
from harness.opendss.feeder import Feeder
from harness.planning.engines.year_runner import Extent, YearRunner
from harness.planning.inputs.limits import resolve_limits
from harness.planning.inputs.year_source import study_year
from harness.planning.job import Job
from harness.planning.runtime import Deadline
from harness.planning.services.listing import ServiceList
from harness.planning.thread_pools import thread_pool
from harness.planning.verification.target import behind_weak_services
from harness.planning.verification.verifier import Verification, Verifier
from harness.report.progress import Progress
from harness.study.schema import Study


class BaseYear(NamedTuple):
    """This is the base case, verified against every limit. It is the same whatever measures and rules a study has."""

    confirmed: ConfirmedYear
    verifier: Verifier
    verification: Verification
    services: ServiceList
    behind_weak_services: Array  # [point] it lies behind a service that drops too much by itself


class StartedYear(NamedTuple):
    """OpenDSS may be checking this run of the year on another core until `finish` is called."""

    run: YearRun
    seconds: float
    finish: Callable[[], ConfirmedYear]


def run_base_year(
    runner: YearRunner, study: Study, year: Year, progress: Progress, extent: Extent = "quick"
) -> StartedYear:
    spec = RunSpec.plain(year, resolve_limits(runner.feeder.network, EditSites(), study.limits))
    progress.stage("Running the year as it is", len(year), "steps")
    began = time.perf_counter()
    run = runner.run(Batch.bare(), spec, progress=progress)
    seconds, confirm = time.perf_counter() - began, runner.start_confirming(Commands(), spec, run, extent, progress)

    def finish() -> ConfirmedYear:
        if not (confirmed := confirm()).run.by_step.solved.any():
            raise NotConverged(f"{runner.feeder.script.path}: no step of the year can be solved.")
        return confirmed

    return StartedYear(run, seconds, finish)


def verified_base_year(runner: YearRunner, study: Study, confirmed: ConfirmedYear) -> BaseYear:
    """Add to the year itself the runs with the margin and at the dead-band limits, and list the services."""
    run, services = confirmed.run, ServiceList(runner, study, confirmed.run)
    verifier = Verifier.of(runner, run, study.year.margin)
    verification = verifier.whole(Batch.bare(), run)
    extremes = verification.extremes
    weak = behind_weak_services(runner.feeder.network, services.services, extremes, run.limits, services.weak(extremes))
    return BaseYear(confirmed, verifier, verification, services, weak)


def simulated_year(feeder: Feeder, study: Study, threads: int, progress: Progress) -> tuple[ConfirmedYear, float]:
    """Return the year, and the seconds of the run whose figures it has."""
    with thread_pool(threads) as pool:
        _, started = _start(feeder, study, Job(pool, threads, Deadline(study.search), progress))
        began, year = time.perf_counter(), started.finish()
    return year, started.seconds + (time.perf_counter() - began if year.run.engine != started.run.engine else 0.0)


def year_and_services(
    feeder: Feeder, study: Study, threads: int, progress: Progress
) -> tuple[ConfirmedYear, tuple[ServiceProblem, ...]]:
    """Return the year, and the services that have a problem in it, each with an estimate of its fix."""

    def problems(run: YearRun) -> tuple[ServiceProblem, ...]:
        services = ServiceList(runner, study, run)
        return services.problems(run, run.extremes, services.estimated(run.extremes))

    with thread_pool(threads) as pool:
        runner, started = _start(feeder, study, Job(pool, threads, Deadline(study.search), progress))
        progress.stage("Listing the services")
        services = problems(started.run) if started.run.by_step.solved.any() else ()
        year = started.finish()
        return year, services if year.run.engine == started.run.engine else problems(year.run)


def _start(feeder: Feeder, study: Study, job: Job) -> tuple[YearRunner, StartedYear]:
    year, asked = study_year(feeder, study), "auto" if study.engine == "gauss-seidel" else study.engine
    job.progress.stage("Preparing the engine")
    runner = YearRunner.of(feeder, asked, year, job, study.seed)
    return runner, run_base_year(runner, study, year, job.progress, "all" if study.year.confirm == "all" else "quick")
