"""Lay a study over a feeder. The result is all the data that the rest of the pipeline works from."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import StudyError
from harness.model.feeder.network import Network
from harness.model.feeder.voltage_levels import live_kvs
from harness.model.power_flow.engine import Level, States
from harness.model.power_flow.metrics import Limits, allowed_loading
from harness.model.time.profile import Profile
from harness.opendss.feeder import Feeder
from harness.planning.base_case.snapshot import base_case, shown_case
from harness.planning.base_case.statistics import statistics
from harness.planning.base_case.year import BaseYear, run_base_year, verified_base_year
from harness.planning.engines.year_runner import YearRunner
from harness.planning.inputs.candidates import make_candidates
from harness.planning.inputs.limits import resolve_limits
from harness.planning.inputs.load_levels import study_levels, study_profile
from harness.planning.inputs.year_source import study_year
from harness.planning.job import Job
from harness.planning.outcome.loading import reachable_loading
from harness.planning.services.listing import kinds_allowed
from harness.planning.verification.target import without
from harness.search.space import Space
from harness.study.schema import Study, goal, has_counts, is_planning

log = logging.getLogger("harness")
MAX_MEASURES = 50  # in one plan; the moves of two measures at once grow as its square


@dataclass(frozen=True)
class Problem:
    """A fixed study judges plans at its `levels`. A planning study judges them over its `year`, and has one level."""

    feeder: Feeder
    study: Study
    levels: tuple[Level, ...]  # at which OpenDSS solves each plan for the result
    before: tuple[States, ...]  # the base case, by level
    limits: tuple[Limits, ...]  # by level
    space: Space
    profile: Profile | None = None  # from which the levels were taken
    year: BaseYear | None = None
    section_heads: Array | None = None  # [bus] a reduced feeder keeps it, whatever the measures are
    zbus_ruled_out: bool = False  # zbus cannot follow this feeder, or OpenDSS has refuted it

    @property
    def network(self) -> Network:
        return self.feeder.network


def pose(feeder: Feeder, study: Study, job: Job) -> Problem:
    """Solve the base case, and list the candidates that the study allows."""
    job.progress.stage("Preparing the engine")
    if not is_planning(study):
        return pose_at_levels(feeder, study)
    for name in ("inverters", "conductors", "transformers"):
        if name not in study.measures and getattr(study, name) != Study.model_fields[name].default:
            log.warning("The study's [%s] table is not used, as %s is not among its measures.", name, name)
    year = study_year(feeder, study)
    reading = job.pool.submit(YearRunner.read_circuit, feeder, study.engine)
    shown, states = shown_case(feeder, year)
    runner = YearRunner.of(feeder, study.engine, year, job, study.seed, circuit=reading.result())
    confirmed = run_base_year(runner, study, year, job.progress).finish()
    job.progress.stage("Finding the sites for measures")
    runner = runner.in_opendss_only() if confirmed.refuted and study.engine == "auto" else runner
    return pose_over_year(feeder, study, shown, states, verified_base_year(runner, study, confirmed))


def pose_at_levels(feeder: Feeder, study: Study) -> Problem:
    network, profile = feeder.network, study_profile(feeder, study)
    levels = study_levels(study, profile)
    if levels[0].load is not None and network.load_mult != 1:
        log.warning("The levels' load multipliers replace the model's own loadmult=%g.", network.load_mult)
    if any(level.generation is not None for level in levels) and network.generation_mult != 1:
        log.warning("The levels' generation multipliers replace the model's own genmult=%g.", network.generation_mult)
    if len(study.levels) == 1 and study.levels[0].hours is None:
        log.warning("The one level has no hours, so its losses are priced as if it lasted the whole year.")
    before = tuple(base_case(feeder, level) for level in levels)
    heaviest_first = np.argsort([-base.source_kw[0] for base in before], kind="stable")
    candidate_set = make_candidates(feeder, study, tuple(np.argsort(heaviest_first).tolist()))
    space = Space(network.tree, candidate_set, may_omit=goal(study) in ("cost", "pareto"))
    if sum(space.slots) > MAX_MEASURES:
        raise StudyError(f"{sum(space.slots)} devices are past the limit of {MAX_MEASURES} in one plan.")
    if not has_counts(study) and not space.length:
        kvs = ", ".join(f"{kv:.4g}" for kv in live_kvs(network))
        log.warning("No site can take a device. See kv and single_phase in the study; the levels are %s kV.", kvs)
    limits = resolve_limits(network, candidate_set.edit_sites, study.limits)
    by_level = tuple(
        replace(limits, loading=allowed_loading(base.loading[0])) if study.limits.no_new_overload else limits
        for base in before
    )
    return Problem(feeder, study, levels, before, by_level, space, profile)


def pose_over_year(feeder: Feeder, study: Study, shown: Level, states: States, year: BaseYear) -> Problem:
    """`states` are the base case at the level that is `shown`. One `year` serves any measures and rules."""
    network, services = feeder.network, year.services.services
    # Where the plan may fix the services, a measure on the primary may be the cheaper way to help many of them.
    wanted = without(year.verifier.limits, year.behind_weak_services & (not kinds_allowed(study)))
    base = statistics(network, services, year.verification, wanted)
    space = Space(network.tree, make_candidates(feeder, study, statistics=base), may_omit=True)
    sites, loading_today = space.candidate_set.edit_sites, year.verification.extremes.branch_loading
    loading = reachable_loading(network, study, sites, loading_today, services.of_branch >= 0)
    limits = replace(resolve_limits(network, sites, study.limits), loading=loading)
    heads, ruled_out = base.section == np.arange(len(network.buses)), not year.verifier.runner.native
    return Problem(feeder, study, (shown,), (states,), (limits,), space, None, year, heads, ruled_out)


def without_zbus(problem: Problem) -> Problem:
    """Return the same problem, with OpenDSS to solve every plan."""
    if not problem.year:
        return replace(problem, zbus_ruled_out=True)
    year = verified_base_year(problem.year.verifier.runner.in_opendss_only(), problem.study, problem.year.confirmed)
    return pose_over_year(problem.feeder, problem.study, problem.levels[0], problem.before[0], year)
