"""Find what each connection causes: the study is made again with only those that come before it."""

import logging
from dataclasses import replace

from harness.model.errors import HarnessError
from harness.model.outcome.ahead import Impact, Need
from harness.opendss.feeder import Feeder
from harness.opendss.script.contents import Script
from harness.planning.best_plan import best_plan
from harness.planning.connections.no_upgrade import with_no_upgrade
from harness.planning.connections.reverse_flow import flows_back, new_reversals
from harness.planning.connections.units import listed_connections
from harness.planning.inputs.outlook import in_order, last_year
from harness.planning.job import Effort, Job
from harness.planning.outcome.result import Outcome
from harness.planning.problem import pose
from harness.planning.runtime import muted_warnings
from harness.report.progress import Progress
from harness.study.load_tables import Growth
from harness.study.schema import Study

log = logging.getLogger("harness")


def impacts(script: Script, outcome: Outcome, job: Job) -> tuple[Impact, ...]:
    """`outcome` is that of the whole study, and `script` is its model without any connection."""
    study, units = outcome.problem.study, outcome.problem.feeder.script.units
    listed, connections = list(listed_connections(outcome.problem)), in_order(study)
    quiet, after, hurried = job._replace(progress=Progress()), _need(outcome), False
    job.progress.stage("Finding what each connection causes", len(units), "connections")
    try:
        with muted_warnings():  # they would be about studies that the user has not asked for
            flows_after = flows_back(outcome, connections[-1], quiet)
            for k in reversed(range(len(units))):
                if job.deadline.passed:
                    break
                with Feeder(script.with_units(units[:k]), job.threads) as feeder:
                    with (effort := Effort(quiet)).limited_to(1 / (k + 2)):  # with a share for the other details
                        without = best_plan(pose(feeder, _with_the_first(study, k), quiet), effort)
                    before, hurried = _need(without), hurried or effort.timed_out
                    reversals = new_reversals(flows_back(without, connections[k], quiet), flows_after)
                    listed[k] = replace(listed[k], before=before, after=after, reversals=reversals)
                    listed[k] = with_no_upgrade(listed[k], without, connections[k], units[k], quiet)
                    after, flows_after = before, flows_back(without, connections[k - 1], quiet) if k else None
                job.progress.count(len(units) - k)
    except HarnessError as error:
        log.warning("What each connection causes could not all be worked out. %s", error)
        return tuple(listed)
    if hurried or any(impact.free_kw is None for impact in listed):
        log.warning("The time limit cut short the studies of what each connection causes. Give a longer --time-limit.")
    return tuple(listed)


def _with_the_first(study: Study, count: int) -> Study:
    """It keeps the horizon of the whole study, so that both plans are chosen in the same way."""
    growth = study.growth or (Growth(rate=0.0, years=last_year(study)) if study.in_stages else None)
    return study.model_copy(update={"connections": tuple(in_order(study)[:count]), "growth": growth})


def _need(outcome: Outcome) -> Need:
    chosen, timeline = outcome.selection.winner.alternative, outcome.timeline
    if not timeline:
        return Need(chosen.plan, chosen.cost.capital, chosen.feasible)
    return Need(chosen.plan, timeline.capital, timeline.feasible, timeline.staged.capital)
