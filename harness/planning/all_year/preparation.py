"""From the feeder's year as it is to the measures, the engines and the target that a planning study searches with."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.power_flow.engine import Batch, States
from harness.model.power_flow.metrics import Band
from harness.model.time.year import YearRun
from harness.planning.all_year.base_case_statistics import statistics
from harness.planning.all_year.scenarios import Engines, extreme_levels
from harness.planning.engines.choice import sites_to_solve
from harness.planning.engines.year_runner import YearRunner
from harness.planning.inputs.limits import resolve_limits
from harness.planning.job import Job
from harness.planning.outcome.loading import reachable_loading
from harness.planning.problem import make_candidates
from harness.planning.services.fixing import kinds_allowed
from harness.planning.services.listing import ServiceList
from harness.planning.verification import target
from harness.planning.verification.verified_plan import VerifiedPlan, annual_cost
from harness.planning.verification.verifier import Verification, Verifier
from harness.search.space import Space


class Baseline(NamedTuple):
    """The feeder as it is, verified against every limit. It is the same whatever measures and rules a study has."""

    verifier: Verifier
    verification: Verification
    listing: ServiceList
    weak: Array  # [point] it lies behind a service that drops too much by itself
    states: States  # of the snapshot


class Prepared(NamedTuple):
    space: Space
    engines: Engines
    bare: VerifiedPlan  # the empty plan, with the examiner that is to judge every other


def baseline(job: Job, years: YearRunner, run: YearRun, states: States) -> Baseline:
    """`run` is the year as it is, and `states` the snapshot."""
    study, limits, listing = job.study, run.limits, ServiceList(years, job.study, run)
    band = Band(limits.low_pu, limits.high_pu)
    verifier = Verifier(years, run.year, limits, band, 1 + study.year.margin, job.threads).after_seeing(run, study.seed)
    bare = verifier.whole(Batch.bare(), run)
    weak = target.behind_weak_services(
        job.feeder.network, listing.services, bare.extremes, limits, listing.weak(bare.extremes)
    )
    return Baseline(verifier, bare, listing, weak, states)


def space_of(job: Job, base: Baseline) -> tuple[Space, Array]:
    """The plans that the study allows, and the buses that a reduced feeder has to keep."""
    network = job.feeder.network
    # Where the plan is to mend the services, a measure on the primary may be the cheaper way to mend many of them.
    wanted = target.without(base.verifier.limits, base.weak & (not kinds_allowed(job.study)))
    found = statistics(network, base.listing.services, base.verification, wanted)
    space = Space(network.tree, make_candidates(job.feeder, job.study, statistics=found), may_omit=True)
    return space, found.section == np.arange(len(network.buses))


def prepare(job: Job, base: Baseline, years: YearRunner, space: Space, heads: Array) -> Prepared:
    """`years` is made ready for the sites of `space`, and so serves no other space afterwards."""
    study, network, verifier, bare = job.study, job.feeder.network, base.verifier, base.verification
    sites = sites_to_solve(space.candidate_set)
    years.prepare(verifier.year, sites)
    years.prepare_guide(verifier.year, sites, base.states)
    engines = Engines(years, space, heads)
    engines.watch(np.zeros(0, int))

    extremes = [engines.scenario(level, space.empty()) for level in extreme_levels(bare, verifier.growth)]
    apart = target.out_of_reach(network, space, bare.extremes, verifier.limits, extremes, years.native)
    in_service = base.listing.services.of_branch >= 0
    loading = reachable_loading(network, study, sites, bare.extremes.branch_loading, in_service)
    limits = replace(resolve_limits(network, sites, study.limits), loading=loading)
    verifier = replace(verifier, years=years, limits=limits, target=target.without(limits, base.weak | apart))
    bare = verifier.of_empty_plan(bare, space.batch(space.empty()[None], 0))
    cost = annual_cost(study, 0.0, base.verification.runs[0].year)
    return Prepared(space, engines, VerifiedPlan(space.empty(), verifier, bare, 0.0, cost))
