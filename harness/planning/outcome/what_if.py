"""Find by trial what keeps a study from meeting its limits, and whether a measure that it bars would be far cheaper.

A trial is a short search of the same feeder with some restrictions lifted. Its plan is verified over the year as any
other is, but OpenDSS does not confirm it, and it is no option.
"""

from collections.abc import Sequence
from typing import NamedTuple

from harness.measures import KINDS
from harness.measures.shared.upgrades import UPGRADES
from harness.measures.switches import SwitchingOrder
from harness.model.arrays import Array
from harness.model.errors import HarnessError
from harness.model.outcome.result import WhatIf
from harness.model.plans.phasing import with_phases
from harness.model.plans.plan import Plan
from harness.planning.engines.choice import choose_engines
from harness.planning.job import Effort, Job
from harness.planning.optimisation.loop import look_for_a_feasible_plan
from harness.planning.optimisation.year_search import YearSearch
from harness.planning.outcome.restrictions import Restriction, barred_measures, restrictions, with_lifted
from harness.planning.problem import Problem, pose_over_year
from harness.planning.runtime import muted_warnings
from harness.search.space import Space

_FAR_CHEAPER = 0.5  # of the plan's capital
_EFFORT = 0.2  # with its narrow neighbourhoods, that is enough for a few descents. A study may ask for more
# Nodes times trials, and the most trials. One takes about a second on a small feeder, and half a minute on the largest.
_NODE_TRIALS, _MOST_TRIALS = 20_000, 12
_SLOWER_IN_OPENDSS = 4  # times, with zbus as its guide


class _Witness(NamedTuple):
    """A witness is a feasible plan of the study with some restrictions lifted."""

    space: Space
    row: Array
    capital: float

    @property
    def plan(self) -> Plan:
        return self.space.plan(self.row)


def what_blocks_a_plan(problem: Problem, job: Job) -> WhatIf | None:
    """Lift more until a plan is feasible, and put back what that did not need. Return None if time ran out."""
    left = min(max(_NODE_TRIALS // len(problem.network.nodes), 1), _MOST_TRIALS)
    left = max(left // _SLOWER_IN_OPENDSS, 1) if problem.zbus_ruled_out else left
    groups, witness, lifted = restrictions(problem.study), None, []
    for turn, count in enumerate(range(1, len(groups) + 1)[-left:]):
        lifted, left = [restriction for group in groups[:count] for restriction in group], left - 1
        # A group of measures that have no site on this feeder would only repeat the trial before it.
        needs = [restriction.lifted for restriction in groups[count - 1] if turn and restriction.key == "measures"]
        if witness := _trial(problem, job, lifted, needs):
            break
    if not witness:
        return None if job.deadline.passed else WhatIf()
    # Each part that cannot be put back whole is halved. The later restrictions are the first to be put back.
    parts = [lifted]
    while parts and left > 0:
        part, left = parts.pop(), left - 1
        rest = [restriction for restriction in lifted if restriction not in part]
        if other := _trial(problem, job, rest, start=witness):
            lifted, witness = rest, other
        elif len(part) > 1:
            parts += [part[: len(part) // 2], part[len(part) // 2 :]]
    keys = tuple(key for key, _ in lifted if key != "measures")
    measures = tuple(name for key, name in lifted if key == "measures")
    return WhatIf(keys, measures, with_phases(problem.network, witness.plan), witness.capital)


def far_cheaper_measure(problem: Problem, job: Job, capital: float) -> WhatIf | None:
    """Upgrades are tried apart from the other measures, since they make loading a limit, which may cost more.

    Switching has a trial of its own, in `tie_advice`.
    """
    barred = [measure for measure in barred_measures(problem.study) if measure.lifted != SwitchingOrder.kind]
    budget = Restriction("limits.budget", _FAR_CHEAPER * capital)
    for upgrades in (False, True):
        group = [measure for measure in barred if (measure.lifted in UPGRADES) == upgrades]
        if group and (witness := _trial(problem, job, [*group, budget], needs=[measure.lifted for measure in group])):
            used = {KINDS[measure.kind].study_name for measure in witness.plan.measures}
            if needed := tuple(measure.lifted for measure in group if measure.lifted in used):
                return WhatIf((), needed, with_phases(problem.network, witness.plan), witness.capital)
    return None


def _trial(
    problem: Problem, job: Job, lifted: Sequence[Restriction], needs: Sequence[str] = (), start: _Witness | None = None
) -> _Witness | None:
    """Return the feasible plan of least capital. With `needs`, one of those measures must have a site.

    Given another trial's plan as a `start`, it looks only for that plan or one near it.
    """
    if job.deadline.passed:
        return None
    effort_asked = _EFFORT * max(problem.study.search.effort, 1.0)
    short = Restriction("search.effort", effort_asked), Restriction("search.method", "default")
    assert problem.year
    study = with_lifted(problem.study, [*lifted, *short])
    with muted_warnings():  # they would be about a study that the user has not asked for
        try:
            problem = pose_over_year(
                problem.feeder, study, problem.levels[0], problem.before[0], problem.year, job.deadline
            )
            if needs and not any(KINDS[kind].study_name in needs for kind in problem.space.candidate_set.in_use):
                return None
            search = YearSearch.start(problem, choose_engines(problem, cross_checked=False), Effort(job))
        except HarnessError:  # the feeder or the engine that was asked for cannot take one of the measures
            return None
        near = problem.space.nearest_to(start.space, start.row) if start else None
        look_for_a_feasible_plan(search, near, thrifty=study.limits.budget is not None)
    best = min((plan for plan in search.acceptable() if plan.feasible), key=lambda plan: plan.capital, default=None)
    return _Witness(problem.space, best.row, best.capital) if best and best is not search.bare else None
