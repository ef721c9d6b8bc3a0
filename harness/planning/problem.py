"""Lay a study over a feeder: its load levels, its base case, the measures on offer and the space to search."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from harness import measures
from harness.measures import KINDS
from harness.model.errors import NotConverged, StudyError
from harness.model.feeder.network import Network
from harness.model.feeder.voltage_levels import at_kv, bus_kv, live_kvs, medium_kvs, primary_kv
from harness.model.plans.candidate_set import CandidateSet
from harness.model.plans.commands import Commands
from harness.model.plans.context import BaseCaseStatistics, Context
from harness.model.power_flow.engine import Level, States
from harness.model.power_flow.metrics import Limits, allowed_loading
from harness.model.time.profile import Profile
from harness.model.time.year import Year
from harness.opendss.feeder import Feeder
from harness.planning.inputs.limits import bus_bands, resolve_limits
from harness.planning.inputs.load_levels import study_levels, study_profile
from harness.search.space import Space
from harness.study.schema import Study, goal, has_counts

log = logging.getLogger("harness")
MAX_MEASURES = 50  # in one plan; the moves of two measures at once grow as its square


@dataclass(frozen=True)
class Problem:
    feeder: Feeder
    study: Study
    profile: Profile | None
    levels: tuple[Level, ...]
    before: tuple[States, ...]  # by level
    limits: tuple[Limits, ...]
    space: Space


def pose(feeder: Feeder, study: Study) -> Problem:
    network, profile = feeder.network, study_profile(feeder, study)
    levels = study_levels(study, profile)
    if levels[0].load is not None and network.load_mult != 1:
        log.warning("The levels' load multipliers replace the model's own loadmult=%g.", network.load_mult)
    if any(level.generation is not None for level in levels) and network.generation_mult != 1:
        log.warning("The levels' generation multipliers replace the model's own genmult=%g.", network.generation_mult)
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
    return Problem(feeder, study, profile, levels, before, by_level, space)


def make_candidates(
    feeder: Feeder,
    study: Study,
    level_ranks: tuple[int, ...] = (0,),
    anywhere: bool = False,
    statistics: BaseCaseStatistics | None = None,
) -> CandidateSet:
    """Turn a study into the data from which the measures list their candidates.

    `level_ranks` give each load level's place, heaviest first. `anywhere` opens every site that could physically take
    a device, for a user's own plan. With `statistics`, the study's measures and its building rules apply.
    """
    network = feeder.network
    if statistics:
        kinds = {name for name, kind in KINDS.items() if kind.study_name in study.measures}
        site_buses = at_kv(network, medium_kvs(network))
        lateral_buses = statistics.feeds_trouble & study.rules.laterals
    else:
        kinds = {name for name, kind in KINDS.items() if not kind.needs_statistics}
        site_buses = at_kv(network, [primary_kv(network)]) | anywhere
        lateral_buses = np.full(len(network.buses), anywhere)
    low_pu, high_pu = bus_bands(network, study.limits)
    context = Context(
        path=feeder.script.path,
        network=network,
        study=study,
        low_pu=low_pu,
        high_pu=high_pu,
        kinds=kinds,
        site_buses=site_buses,
        lateral_buses=lateral_buses,
        exact_counts=has_counts(study) and not statistics,
        # The paper's method has one setting for all load levels.
        schedule_entries=(0,) * len(level_ranks) if study.search.method == "paper" else level_ranks,
        statistics=statistics or BaseCaseStatistics.empty(network),
    )
    return measures.candidate_set(context, building_rules=statistics is not None)


def base_case(feeder: Feeder, level: Level) -> States:
    solved = feeder.opendss.verify(Commands(), level)
    if not solved.converged:
        cause = f", because of hunting by {', '.join(solved.hunters) or 'its controls'}" if solved.hunting else ""
        cause = f": {solved.error}" if solved.error else cause
        raise NotConverged(f"{feeder.script.path}: the base case does not converge at level '{level.name}'{cause}.")
    return solved.states


def shown_case(feeder: Feeder, year: Year) -> tuple[Level, States]:
    """The snapshot as modelled, solved. If it does not converge and is not judged, the year's peak takes its place."""
    try:
        return Level(), base_case(feeder, Level())
    except NotConverged:
        if year.demand.snapshot_judged:
            raise
    level = year.level(year.demand.peak_step)
    states = base_case(feeder, level)
    log.warning(
        "The snapshot, with %s kW of load, does not converge. The year's peak of %s kW (%s) is shown in its place.",
        f"{year.demand.snapshot_kw:,.0f}",
        f"{year.demand.peak_kw:,.0f}",
        level.name,
    )
    return level, states


def site_kvs(network: Network, space: Space) -> tuple[float, ...]:
    """The voltage levels that have sites."""
    buses = [bus for block in space.blocks for bus in block.buses]
    return tuple(sorted(set(bus_kv(network)[buses].round(3).tolist()), reverse=True))
