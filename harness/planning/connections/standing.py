"""Say which plan stands in which years, from the one in which a connection is made."""

from typing import NamedTuple

from harness.model.plans.commands import Commands
from harness.model.plans.plan import Plan
from harness.planning.inputs.outlook import last_year
from harness.planning.outcome.result import Outcome


class Standing(NamedTuple):
    first_year: int
    last_year: int
    commands: Commands


def standing_from(outcome: Outcome, year: int) -> list[Standing]:
    problem, timeline = outcome.problem, outcome.timeline
    plans = {0: Plan()} | {stage.year: stage.plan for stage in timeline.stages} if timeline else {}
    plans = plans or {0: outcome.selection.winner.alternative.plan}
    ends = [*(first - 1 for first in list(plans)[1:]), last_year(problem.study)]
    return [
        Standing(max(first, year), last, problem.space.candidate_set.commands(plan))
        for (first, plan), last in zip(plans.items(), ends, strict=True)
        if last >= year
    ]
