"""For one bus, find the least capital that would host each of a few units that it cannot take as it is."""

import logging
from collections.abc import Iterator
from dataclasses import replace

from harness.measures.shared.upgrades import UPGRADES
from harness.model.errors import HarnessError
from harness.model.outcome.hosting import Capacity, LargerSize
from harness.model.plans.commands import Commands
from harness.model.plans.phasing import with_phases
from harness.opendss.feeder import Feeder
from harness.planning.confirmation.confirmed import with_controls
from harness.planning.engines.choice import choose_engines
from harness.planning.hosting.host import Question
from harness.planning.hosting.one_bus import bus_capacity
from harness.planning.hosting.sites import Site
from harness.planning.hosting.sizing import TOLERANCE, rounded_down
from harness.planning.inputs.own_plan import open_with_measures
from harness.planning.job import Effort, Job
from harness.planning.optimisation.loop import look_for_a_feasible_plan
from harness.planning.optimisation.year_search import YearSearch
from harness.planning.outcome.restrictions import Restriction, with_lifted
from harness.planning.problem import pose
from harness.planning.runtime import muted_warnings
from harness.report.progress import Progress
from harness.study.schema import Study

log = logging.getLogger("harness")
_EFFORT = 0.2  # of a whole study's: a few descents, since each size takes a search of its own
_USUAL_MULTIPLES = (1.25, 1.5, 2.0)
_MOST_NODES = 10_000  # on a larger feeder each search takes minutes, so none is made unless the study asks


def larger_sizes(question: Question, site: Site, capacity: Capacity, job: Job) -> tuple[LargerSize, ...]:
    """Return a result for each of the study's multiples of the capacity, up to the first that no plan hosts."""
    found, sizes = list(_searched(question, site, capacity, job)), []
    for k, size in enumerate(found):  # a plan that hosts a larger unit hosts this one too, and may be the cheaper
        planned = (larger for larger in found[k:] if larger.plan)
        sizes.append(replace(min(planned, key=lambda larger: larger.capital or 0.0, default=size), kw=size.kw))
    return tuple(sizes)


def _searched(question: Question, site: Site, capacity: Capacity, job: Job) -> Iterator[LargerSize]:
    settings = question.writer.study.hosting
    assert settings
    multiples = sorted(set(_USUAL_MULTIPLES if settings.larger_sizes is None else settings.larger_sizes))
    if not multiples or not capacity.kw or capacity.binding.limit == "max_kw":
        return
    if settings.larger_sizes is None and len(question.writer.feeder.network.nodes) > _MOST_NODES:
        log.warning("On so large a feeder, plans for larger units are sought only if hosting.larger_sizes lists some.")
        return
    job.progress.stage("Planning for larger units", len(multiples), "sizes")
    for done, kw in enumerate(rounded_down(capacity.kw * multiple) for multiple in multiples):
        try:
            with muted_warnings():  # they would be about a study that the user has not asked for
                size = None if job.deadline.passed else _planned(question, site, kw, job._replace(progress=Progress()))
        except HarnessError as error:
            log.warning("No plan could be sought for a unit of %s kW: %s", f"{kw:,g}", error)
            return
        if size is None or size.plan is None and job.deadline.passed:
            log.warning("The time limit left no time to find a plan for a unit of %s kW, or a larger one.", f"{kw:,g}")
            return
        yield size
        job.progress.count(done + 1)
        if size.plan is None:
            return


def _planned(question: Question, site: Site, kw: float, job: Job) -> LargerSize:
    """A plan counts only if the bus's capacity after it is found to reach the size.

    Ratings are a limit on a plan only where it may replace conductors and transformers. Those are therefore allowed
    if a rating binds after the first plan.
    """
    study = question.writer.study
    for upgrades in ((), tuple(name for name in UPGRADES if name not in study.measures)):
        short = [Restriction("search.effort", _EFFORT * study.search.effort), Restriction("search.method", "default")]
        allowed = with_lifted(study, [*short, *(Restriction("measures", name) for name in upgrades)])
        if (found := _least_capital(question, site, kw, allowed, job)) is None:
            break
        size, commands = found
        with open_with_measures(question.writer.feeder, commands, job.threads) as planned:
            after = bus_capacity(planned, study, job, question.kind, *site, question.asked, ceiling_kw=kw)
        if after.kw >= kw:
            return size
        if after.binding.limit != "rating":
            break
    return LargerSize(kw)


def _least_capital(
    question: Question, site: Site, kw: float, study: Study, job: Job
) -> tuple[LargerSize, Commands] | None:
    """Return the feasible plan of least capital that a short search finds, and its commands."""
    bare = question.writer.feeder
    unit = question.unit(site, kw * (1 + 2 * TOLERANCE))  # a plan may use the slack in the limits, and a unit may not
    with Feeder(bare.script.followed_by(unit.commands, "the new unit"), job.threads, bare.network) as feeder:
        problem = pose(feeder, study, job)
        search = YearSearch.start(problem, choose_engines(problem, cross_checked=False), Effort(job))
        look_for_a_feasible_plan(search, None, thrifty=True)
        if not any(plan.feasible for plan in search.acceptable()):
            look_for_a_feasible_plan(search, None, thrifty=False)
        if not (feasible := [plan for plan in search.acceptable() if plan.feasible]):
            return None
        best = min(feasible, key=lambda plan: plan.capital)
        candidate_set = problem.space.candidate_set
        plan = candidate_set.rated(with_controls(problem, best.row), best.verification.extremes.ratio_amps)
        commands = candidate_set.commands(plan)
    plan, illustrative = with_phases(bare.network, plan), candidate_set.illustrative(study.cost)
    return LargerSize(kw, best.capital, plan, bare.plan_script(commands), illustrative), commands
