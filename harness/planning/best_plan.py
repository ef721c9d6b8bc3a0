"""Find the best plan of a problem: choose the engines, search, stage it if it looks ahead, and confirm it."""

import logging
from collections.abc import Callable
from dataclasses import replace

from harness.model.errors import NotConverged
from harness.model.plans.plan import Plan
from harness.planning.confirmation.at_levels import select_finalist
from harness.planning.confirmation.finalists import select_option
from harness.planning.engines.choice import choose_engines
from harness.planning.job import Effort
from harness.planning.optimisation.at_levels import search_at_levels
from harness.planning.optimisation.options import search_over_year
from harness.planning.optimisation.year_search import YearSearch
from harness.planning.outcome.details import first_outcome
from harness.planning.outcome.result import Outcome
from harness.planning.problem import Problem, without_zbus
from harness.planning.stages.staged_plan import StagedPlan

log = logging.getLogger("harness")
# Of the time that is left, in a plan in stages: for the last year's search, and then for that of the stages. Every
# stage has still to be confirmed after those.
_LAST_YEAR_TIME, _STAGES_TIME = 0.4, 0.75


def best_plan(
    problem: Problem, effort: Effort, start: Plan | None = None, save: Callable[[Outcome], None] = lambda _: None
) -> Outcome:
    """`start` is the user's own plan. `save` is handed each outcome that OpenDSS has confirmed."""
    save(outcome := _search_and_confirm(problem, effort, start))
    selection = outcome.selection
    if selection.misled and selection.searched_by.native and problem.study.engine == "auto" and not effort.spent():
        log.warning(
            "zbus had a plan wrong and found none that meets the limits, so the search is made again in OpenDSS."
        )
        try:
            again = _search_and_confirm(without_zbus(problem, effort.job.deadline), effort, start)
            save(outcome := min(again, outcome, key=_shortfall))
        except NotConverged as error:
            log.warning("That search gave no plan, so the first one stands. %s", error)
    return outcome


def _search_and_confirm(problem: Problem, effort: Effort, start: Plan | None) -> Outcome:
    engines, job = choose_engines(problem), effort.job
    if not problem.year:
        shortlist = search_at_levels(problem, engines, effort)
        _end_the_search(effort)
        return first_outcome(problem, select_finalist(problem, engines, shortlist, job), job)
    if not engines.native and not problem.zbus_ruled_out:
        # zbus has verified the base case, and has now been rejected, so those runs no longer count.
        return _search_and_confirm(without_zbus(problem, job.deadline), effort, start)
    search, in_stages = YearSearch.start(problem, engines, effort), problem.study.in_stages
    with effort.limited_to(_LAST_YEAR_TIME if in_stages else 1.0):
        options = search_over_year(search, start)
    with effort.limited_to(_STAGES_TIME):
        staged = StagedPlan.of(search, options) if in_stages else None
    _end_the_search(effort)
    outcome = first_outcome(problem, select_option(problem, staged.options() if staged else options, job), job)
    return replace(outcome, timeline=staged.timeline(outcome.selection.winner)) if staged else outcome


def _end_the_search(effort: Effort) -> None:
    if effort.timed_out:
        limit_s = effort.job.deadline.limit_s
        log.warning("The search stopped at its time limit of %g s; more time may find a better plan.", limit_s)
    effort.job.progress.stage("Confirming the plan with OpenDSS")


def _shortfall(outcome: Outcome) -> tuple[float, ...]:
    """Rank the outcomes of two searches; less is better."""
    violation, totals = outcome.selection.objective.violation, outcome.selection.winner.alternative.year
    return (violation > 0, totals.customer_hours_outside or 0.0, totals.hours_outside) if totals else (violation,)
