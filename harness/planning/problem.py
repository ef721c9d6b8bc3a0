"""Lay a study over a feeder. The result is all the data that the rest of the pipeline works from."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from harness.measures.shared.upgrades import loading_limits
from harness.measures.switches import SwitchingOrder
from harness.model.arrays import Array
from harness.model.errors import StudyError
from harness.model.feeder.network import Network
from harness.model.feeder.switching_order import Switching
from harness.model.feeder.voltage_levels import live_kvs
from harness.model.plans.edits import EditSites
from harness.model.power_flow.engine import Level, States
from harness.model.power_flow.metrics import LOADING_SLACK, Band, Limits, allowed_loading
from harness.model.time.profile import Profile
from harness.opendss.feeder import Feeder
from harness.planning.base_case.snapshot import base_case, shown_case
from harness.planning.base_case.statistics import statistics, statistics_at_levels, with_switched_paths
from harness.planning.base_case.year import BaseYear, run_base_year, verified_base_year
from harness.planning.engines.year_runner import YearRunner
from harness.planning.inputs.candidates import make_candidates
from harness.planning.inputs.layouts import find_switchings, on_switched_paths, warn_of_unused_ties
from harness.planning.inputs.limits import resolve_limits
from harness.planning.inputs.load_levels import study_levels, study_profile
from harness.planning.inputs.outlook import outlooks, warn_of_own_growth
from harness.planning.inputs.year_source import study_year
from harness.planning.job import Job
from harness.planning.outcome.loading import reachable_loading
from harness.planning.runtime import Deadline
from harness.planning.services.listing import kinds_allowed
from harness.planning.verification.peak_losses import peak_row
from harness.planning.verification.target import without
from harness.search.space import Space
from harness.study.schema import REWIRING_MEASURES, Study, goal, has_counts, is_planning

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
    switched_paths: Array = field(kw_only=True)  # [branch] some layout among the candidates changes its current

    @property
    def network(self) -> Network:
        return self.feeder.network


def pose(feeder: Feeder, study: Study, job: Job) -> Problem:
    """Solve the base case, and list the candidates that the study allows."""
    job.progress.stage("Preparing the engine")
    for name in ("inverters", "conductors", "transformers", *REWIRING_MEASURES):
        if name not in study.measures and getattr(study, name) != Study.model_fields[name].default:
            log.warning("The study's [%s] table is not used, as %s is not among its measures.", name, name)
    if study.limits.max_unbalance and not len(feeder.network.three_phase_customers[0]):
        log.warning("limits.max_unbalance has no effect, as no bus has loads on all three phases.")
    if not is_planning(study):
        return pose_at_levels(feeder, study, job.deadline)
    year = study_year(feeder, study)
    if study.in_stages:  # the sites and the last stage are those of the horizon's last year
        warn_of_own_growth(feeder, study)
        year = year.with_outlook(outlooks(study)[-1])
    reading = job.pool.submit(YearRunner.read_circuit, feeder, study.engine)
    shown, states = shown_case(feeder, year)
    runner = YearRunner.of(feeder, study.engine, year, job, study.seed, circuit=reading.result())
    confirmed = run_base_year(runner, study, year, job.progress).finish()
    job.progress.stage("Finding the sites for measures")
    runner = runner.in_opendss_only() if confirmed.refuted and study.engine == "auto" else runner
    return pose_over_year(feeder, study, shown, states, verified_base_year(runner, study, confirmed), job.deadline)


def pose_at_levels(feeder: Feeder, study: Study, deadline: Deadline) -> Problem:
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
    ranks, bare_limits = tuple(np.argsort(heaviest_first).tolist()), resolve_limits(network, EditSites(), study.limits)
    switchings = _switchings(feeder, study, levels, Band(bare_limits.low_pu, bare_limits.high_pu), deadline)
    base = statistics_at_levels(network, before, bare_limits) if study.as_modelled else None
    candidate_set = make_candidates(feeder, study, ranks, statistics=base, switchings=switchings)
    space = Space(network.tree, candidate_set, may_omit=study.as_modelled or goal(study) in ("cost", "pareto"))
    if (devices := sum(block.slots for block in space.blocks if block.candidates.genes.movable)) > MAX_MEASURES:
        raise StudyError(f"{devices} devices are past the limit of {MAX_MEASURES} in one plan.")
    if study.as_modelled and not space.length:
        log.warning("None of the study's measures has a site on this feeder.")
    elif not has_counts(study) and not space.length:
        kvs = ", ".join(f"{kv:.4g}" for kv in live_kvs(network))
        log.warning("No site can take a device. See kv and single_phase in the study; the levels are %s kV.", kvs)
    limits = resolve_limits(network, candidate_set.edit_sites, study.limits)
    switched = on_switched_paths(network, switchings)
    by_level = tuple(replace(limits, loading=_most_loading(network, study, switched, one)) for one in before)
    return Problem(feeder, study, levels, before, by_level, space, profile, switched_paths=switched)


def _most_loading(network: Network, study: Study, switched: Array, base: States) -> Array | None:
    """Return [branch] a fixed study's limits at one level, if it has any. Switching newly passes no stated rating."""
    guarded = switched & network.stated_ratings | study.limits.no_new_overload
    most = np.where(guarded, allowed_loading(base.loading[0]), np.inf)
    if study.as_modelled and (stated := loading_limits(network, study)) is not None:
        most = np.minimum(most, stated + LOADING_SLACK)
    return most if np.isfinite(most).any() else None


def _switchings(
    feeder: Feeder, study: Study, levels: Sequence[Level], band: Band, deadline: Deadline
) -> tuple[Switching, ...]:
    if SwitchingOrder.kind not in study.measures:
        return ()
    switchings = find_switchings(feeder, study, levels, band, lambda: deadline.passed)
    if not deadline.passed:  # or else the search for layouts has had no time to find any
        warn_of_unused_ties(feeder.network, switchings)
    return switchings


def switching_levels(year: BaseYear) -> list[Level]:
    """Layouts are ranked at the year's peak and, if some voltage is too high, at its least net load too."""
    run = year.verification.year
    at = run.by_step
    steps = [peak_row(run)]
    steps += [int(np.argmin(np.where(at.solved, at.source_kw, np.inf)))] * bool(at.over_pu.any())
    return [run.year.level(int(run.steps[step])) for step in steps]


def pose_over_year(
    feeder: Feeder, study: Study, shown: Level, states: States, year: BaseYear, deadline: Deadline
) -> Problem:
    """`states` are the base case at the level that is `shown`. One `year` serves any measures and rules."""
    network, services = feeder.network, year.services.services
    # Where the plan may fix the services, a measure on the primary may be the cheaper way to help many of them.
    wanted = without(year.verifier.limits, year.behind_weak_services & (not kinds_allowed(study)))
    switchings = _switchings(feeder, study, switching_levels(year), wanted, deadline)
    switched = on_switched_paths(network, switchings)
    base = with_switched_paths(statistics(network, services, year.verification, wanted), network, switched)
    space = Space(network.tree, make_candidates(feeder, study, statistics=base, switchings=switchings), may_omit=True)
    sites, loading_today = space.candidate_set.edit_sites, year.verification.extremes.branch_loading
    loading = reachable_loading(network, study, sites, loading_today, services.of_branch >= 0)
    limits = replace(resolve_limits(network, sites, study.limits), loading=loading)
    heads, ruled_out = base.section == np.arange(len(network.buses)), not year.verifier.runner.native
    return Problem(
        feeder, study, (shown,), (states,), (limits,), space, None, year, heads, ruled_out, switched_paths=switched
    )


def without_zbus(problem: Problem, deadline: Deadline) -> Problem:
    """Return the same problem, with OpenDSS to solve every plan."""
    if not problem.year:
        return replace(problem, zbus_ruled_out=True)
    year = verified_base_year(problem.year.verifier.runner.in_opendss_only(), problem.study, problem.year.confirmed)
    return pose_over_year(problem.feeder, problem.study, problem.levels[0], problem.before[0], year, deadline)
