"""Find by trial what keeps a study from meeting its limits, and whether a measure that it bars would be far cheaper.

A trial is a short search of the same feeder with some restrictions lifted. Its plan is verified over the year as any
other is, but OpenDSS does not confirm it, and it is no option.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple

from harness.measures import KINDS
from harness.measures.shared.upgrades import UPGRADES
from harness.model.arrays import Array
from harness.model.errors import HarnessError
from harness.model.outcome.result import WhatIf
from harness.model.plans.plan import Plan
from harness.planning.all_year.choice import holds
from harness.planning.all_year.preparation import Baseline, prepare, space_of
from harness.planning.all_year.restrictions import Restriction, barred_measures, restrictions, with_lifted
from harness.planning.all_year.rounds import Effort, Rounds
from harness.planning.all_year.steering import Goal
from harness.planning.job import Job
from harness.planning.runtime import muted_warnings
from harness.search.space import Space

_FAR_CHEAPER = 0.5  # of the plan's capital
_EFFORT = 0.2  # with its narrow neighbourhoods, that is enough for a few descents. A study may ask for more
# Nodes times trials, and the most trials. One takes about a second on a small feeder, and half a minute on the largest.
_NODE_TRIALS, _MOST_TRIALS = 20_000, 12
_DEARER_IN_OPENDSS = 4


class _Found(NamedTuple):
    space: Space
    row: Array
    capital: float

    @property
    def plan(self) -> Plan:
        return self.space.plan(self.row)


def what_blocks_a_plan(job: Job, base: Baseline) -> WhatIf | None:
    """Lift more and more until a plan holds, and then put back whatever that did not need. None if time ran out."""
    left = min(max(_NODE_TRIALS // len(job.feeder.network.nodes), 1), _MOST_TRIALS)
    left = left if base.verifier.years.native else max(left // _DEARER_IN_OPENDSS, 1)
    groups, found, lifted = restrictions(job.study), None, []
    for turn, count in enumerate(range(1, len(groups) + 1)[-left:]):
        lifted, left = [restriction for group in groups[:count] for restriction in group], left - 1
        # A group of measures that have no site on this feeder would only repeat the trial before it.
        needs = [restriction.lifted for restriction in groups[count - 1] if turn and restriction.key == "measures"]
        if found := _trial(job, base, lifted, needs):
            break
    if not found:
        return None if job.deadline.passed else WhatIf(())
    # Each part that cannot be put back whole is halved. The later restrictions are the first to be put back.
    parts = [lifted]
    while parts and left > 0:
        part, left = parts.pop(), left - 1
        rest = [restriction for restriction in lifted if restriction not in part]
        if other := _trial(job, base, rest, start=found):
            lifted, found = rest, other
        elif len(part) > 1:
            parts += [part[: len(part) // 2], part[len(part) // 2 :]]
    return WhatIf(tuple(restriction.words() for restriction in lifted), found.plan, found.capital)


def far_cheaper_measure(job: Job, base: Baseline, capital: float) -> WhatIf | None:
    """Upgrades are tried apart from the other measures, since they make loading a limit, which may cost more."""
    barred, budget = barred_measures(job.study), Restriction("limits.budget", _FAR_CHEAPER * capital)
    for upgrades in (False, True):
        group = [measure for measure in barred if (measure.lifted in UPGRADES) == upgrades]
        if group and (found := _trial(job, base, [*group, budget], needs=[measure.lifted for measure in group])):
            used = {KINDS[measure.kind].study_name for measure in found.plan.measures}
            if needed := [measure.words() for measure in group if measure.lifted in used]:
                return WhatIf(tuple(needed), found.plan, found.capital)
    return None


def _trial(
    job: Job, base: Baseline, lifted: Sequence[Restriction], needs: Sequence[str] = (), start: _Found | None = None
) -> _Found | None:
    """The plan of least capital that was found to hold. With `needs`, one of those measures must have a site.

    Given another trial's plan as a `start`, it looks only for that plan or one near it.
    """
    if job.deadline.passed:
        return None
    effort_asked = _EFFORT * max(job.study.search.effort, 1.0)
    short = Restriction("search.effort", effort_asked), Restriction("search.method", "default")
    job, effort = job._replace(study=with_lifted(job.study, [*lifted, *short])), Effort(job.deadline, 0.0)
    with muted_warnings():  # they would be about a study that the user has not asked for
        try:
            space, heads = space_of(job, base)
            if needs and not any(KINDS[kind].study_name in needs for kind in space.candidate_set.in_use):
                return None
            _, engines, bare = prepare(job, base, copy.copy(base.verifier.years), space, heads)
        except HarnessError:  # the feeder or the engine that was asked for cannot take one of the measures
            return None
        rounds = Rounds(job, effort, space, engines, bare, Goal(base.weak))
        near = space.nearest_to(start.space, start.row) if start else None
        rounds.look_for_a_plan_that_holds(near, thrifty=job.study.limits.budget is not None)
    best = min(filter(holds, rounds.acceptable()), key=lambda plan: plan.capital, default=None)
    return _Found(space, best.row, best.capital) if best and best is not bare else None
