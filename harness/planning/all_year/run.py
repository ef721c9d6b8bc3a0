"""One planning study on a loaded feeder."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from harness.model.commands import Commands
from harness.model.edits import EditSites
from harness.model.engine import Batch
from harness.model.errors import NotConverged
from harness.model.metrics import Band
from harness.model.result import Result
from harness.model.year import ConfirmedYear, Question, Year
from harness.planning.all_year import target
from harness.planning.all_year.candidate import Candidate, annual_cost
from harness.planning.all_year.confirm import Today
from harness.planning.all_year.examination import Examiner
from harness.planning.all_year.mending import Mender, kinds_allowed
from harness.planning.all_year.options import Planner
from harness.planning.all_year.outcome import Outcome
from harness.planning.all_year.rounds import Effort
from harness.planning.all_year.scenarios import Engines, extreme_levels
from harness.planning.all_year.survey import survey
from harness.planning.job import Job
from harness.planning.limits import resolve_limits
from harness.planning.loading import reachable_loading
from harness.planning.problem import make_offers, shown_case
from harness.planning.service_list import ServiceList
from harness.planning.year_source import study_year
from harness.planning.years import Years
from harness.search.space import Space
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


def _search(job: Job, effort: Effort, years: Years, today: Today) -> Outcome:
    planner, bare, weak = _prepare(job, effort, years, today)
    options = planner.options(bare, weak)
    if effort.timed_out:
        log.warning("The search stopped at its time limit; more time may find a better plan.")
    return Outcome(planner, today, options)


def _as_it_is(job: Job, year: Year) -> tuple[Years, Today]:
    feeder, study = job.feeder, job.study
    job.progress.stage("Preparing the engine")
    reading = job.pool.submit(Years, feeder, study.engine, job.pool, job.threads, study.seed)
    shown, states = shown_case(feeder, year)
    years = reading.result()
    years.prepare(year)

    job.progress.stage("Running the year as it is", len(year), "steps")
    question = Question.plain(year, resolve_limits(feeder.network, EditSites(), study.limits))
    run = years.run(Batch.bare(), question, progress=job.progress)
    before: ConfirmedYear = years.confirm(Commands(), question, run, progress=job.progress)
    years.require_agreement(before)
    if not before.run.by_step.solved.any():
        raise NotConverged(f"{feeder.script.path}: no step of the year can be solved.")
    return years, Today(shown, states, before)


def _prepare(job: Job, effort: Effort, years: Years, today: Today) -> tuple[Planner, Candidate, np.ndarray]:
    """Also gives the empty plan, and the voltages that lie behind services which drop too much by themselves."""
    study, network, run = job.study, job.feeder.network, today.year.run
    job.progress.stage("Finding the sites for measures")
    limits, listing = run.limits, ServiceList(years, study, run)
    examiner = Examiner(
        years, run.year, limits, Band(limits.low_pu, limits.high_pu), 1 + study.year.margin, job.threads
    )
    examiner = examiner.after_seeing(run, study.seed)
    bare = examiner.whole(Batch.bare(), run)
    weak = target.behind_weak_services(network, listing.services, bare.extremes, limits, listing.weak(bare.extremes))

    # Where the plan is to mend the services, a measure on the primary may be the cheaper way to mend many of them.
    found = survey(network, listing.services, bare, target.without(limits, weak & (not kinds_allowed(study))))
    space = Space(network.tree, make_offers(job.feeder, study, survey=found), may_omit=True)
    sites = space.offers.edit_sites
    years.prepare(run.year, sites)
    years.prepare_guide(run.year, sites, today.states)
    engines = Engines(years, space, found.stretch == np.arange(len(network.buses)))
    engines.watch(np.zeros(0, int))

    extremes = [engines.scenario(level, space.empty()) for level in extreme_levels(bare, examiner.growth)]
    apart = target.out_of_reach(network, space, bare.extremes, limits, extremes, years.native)
    loading = reachable_loading(network, study, sites, bare.extremes.branch_loading, listing.services.of_branch >= 0)
    limits = replace(resolve_limits(network, sites, study.limits), loading=loading)
    examiner = replace(examiner, limits=limits, target=target.without(limits, weak | apart))
    bare = examiner.of_empty_plan(bare, space.batch(space.empty()[None], 0))

    planner = Planner(job, effort, space, engines, Mender(listing, space, study, job.deadline, job.progress))
    return planner, Candidate(space.empty(), examiner, bare, 0.0, annual_cost(study, 0.0, run)), weak
