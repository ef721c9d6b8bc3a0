"""One planning study on a loaded feeder."""

import logging
from collections.abc import Callable

from harness.model.errors import NotConverged
from harness.model.outcome.result import Result
from harness.model.plans.commands import Commands
from harness.model.plans.edits import EditSites
from harness.model.power_flow.engine import Batch
from harness.model.time.year import ConfirmedYear, RunSpec, Year
from harness.planning.all_year.confirm import Today
from harness.planning.all_year.options import Planner
from harness.planning.all_year.outcome import Outcome
from harness.planning.all_year.preparation import baseline, prepare, space_of
from harness.planning.all_year.rounds import Effort
from harness.planning.engines.year_runner import YearRunner
from harness.planning.inputs.limits import resolve_limits
from harness.planning.inputs.year_source import study_year
from harness.planning.job import Job
from harness.planning.problem import shown_case
from harness.planning.services.fixing import Mender
from harness.study.schema import Study

log = logging.getLogger("harness")


def _warn_of_unused_tables(study: Study) -> None:
    for name in ("inverters", "conductors", "transformers"):
        if name not in study.measures and getattr(study, name) != Study.model_fields[name].default:
            log.warning("The study's [%s] table is not used, as %s is not among its measures.", name, name)


def run_planning_study(job: Job, save: Callable[[Result], None]) -> Result:
    _warn_of_unused_tables(job.study)
    began_s, year = job.deadline.elapsed_s, study_year(job.feeder, job.study)
    years, today = _as_it_is(job, year)
    # Examining and confirming the best plan takes about as long as the same did for the feeder as it is.
    effort = Effort(job.deadline, min(job.deadline.elapsed_s - began_s, max(job.deadline.left_s, 0.0) / 2))

    outcome = _search(job, effort, years, today)
    save(outcome.result())
    if outcome.was_misled and years.native and job.study.engine == "auto" and not effort.spent():
        log.warning(
            "zbus had a plan wrong and found none that meets the limits, so the search is made again in OpenDSS."
        )
        outcome = min(_search(job, effort, years.without_zbus(), today), outcome, key=lambda own: own.shortfall)
        save(outcome.result())
    outcome.add_details()
    return outcome.result()


def _search(job: Job, effort: Effort, years: YearRunner, today: Today) -> Outcome:
    job.progress.stage("Finding the sites for measures")
    base = baseline(job, years, today.year.run, today.states)
    space, engines, bare = prepare(job, base, years, *space_of(job, base))
    planner = Planner(job, effort, space, engines, Mender(base.listing, space, job.study, job.deadline, job.progress))
    options = planner.options(bare, base.weak)
    if effort.timed_out:
        log.warning("The search stopped at its time limit; more time may find a better plan.")
    return Outcome(planner, base, today, options)


def _as_it_is(job: Job, year: Year) -> tuple[YearRunner, Today]:
    feeder, study = job.feeder, job.study
    job.progress.stage("Preparing the engine")
    reading = job.pool.submit(YearRunner, feeder, study.engine, job.pool, job.threads, study.seed)
    shown, states = shown_case(feeder, year)
    years = reading.result()
    years.prepare(year)

    job.progress.stage("Running the year as it is", len(year), "steps")
    spec = RunSpec.plain(year, resolve_limits(feeder.network, EditSites(), study.limits))
    run = years.run(Batch.bare(), spec, progress=job.progress)
    before: ConfirmedYear = years.confirm(Commands(), spec, run, progress=job.progress)
    years.require_agreement(before)
    if not before.run.by_step.solved.any():
        raise NotConverged(f"{feeder.script.path}: no step of the year can be solved.")
    return years, Today(shown, states, before)
