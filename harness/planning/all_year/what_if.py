"""Find by trial what keeps a study from meeting its limits, and whether a measure that it bars would be far cheaper.

A trial is a short search of the same feeder with some restrictions lifted. Its plan is verified over the year as any
other is, but OpenDSS does not confirm it, and it is no option.
"""

import copy
import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from harness.measures import KINDS
from harness.measures.upgrades import UPGRADES
from harness.model.errors import HarnessError
from harness.model.plan import Plan
from harness.model.result import WhatIf
from harness.planning.all_year.choice import holds
from harness.planning.all_year.preparation import Baseline, prepare, space_of
from harness.planning.all_year.restrictions import Restriction, barred_measures, restrictions, with_lifted
from harness.planning.all_year.rounds import Effort, Rounds
from harness.planning.all_year.steering import Goal
from harness.planning.job import Job

_FAR_CHEAPER = 0.5  # of the plan's capital
_SHARE = 0.25  # of a first search's work, which is enough for one descent
# Nodes times trials, and the most trials. One takes about a second on a small feeder, and half a minute on the largest.
_NODE_TRIALS, _MOST_TRIALS = 20_000, 12
_DEARER_IN_OPENDSS = 4


class _Found(NamedTuple):
    plan: Plan
    capital: float


def what_blocks_a_plan(job: Job, base: Baseline) -> WhatIf | None:
    """Lift more and more until a plan holds, and then put back whatever that did not need. None if time ran out."""
    left = min(max(_NODE_TRIALS // len(job.feeder.network.nodes), 1), _MOST_TRIALS)
    left = left if base.examiner.years.native else max(left // _DEARER_IN_OPENDSS, 1)
    groups, found, lifted = restrictions(job.study), None, []
    for count in range(1, len(groups) + 1)[-left:]:
        lifted, left = [restriction for group in groups[:count] for restriction in group], left - 1
        if found := _trial(job, base, lifted):
            break
    if not found:
        return None if job.deadline.passed else WhatIf(())
    size = len(lifted)
    while size > 1:
        size = (size + 1) // 2
        for part in [lifted[first : first + size] for first in range(0, len(lifted), size)]:
            if left > 0 and (rest := [restriction for restriction in lifted if restriction not in part]):
                left -= 1
                if other := _trial(job, base, rest):
                    lifted, found = rest, other
    return WhatIf(tuple(restriction.words() for restriction in lifted), *found)


def far_cheaper_measure(job: Job, base: Baseline, capital: float) -> WhatIf | None:
    """Upgrades are tried apart from the other measures, since they make loading a limit, which may cost more."""
    barred, budget = barred_measures(job.study), Restriction("limits.budget", _FAR_CHEAPER * capital)
    for upgrades in (False, True):
        group = [measure for measure in barred if (measure.lifted in UPGRADES) == upgrades]
        if group and (found := _trial(job, base, [*group, budget], needs=[measure.lifted for measure in group])):
            used = {KINDS[measure.kind].study_name for measure in found.plan.measures}
            if needed := [measure.words() for measure in group if measure.lifted in used]:
                return WhatIf(tuple(needed), *found)
    return None


def _trial(job: Job, base: Baseline, lifted: Sequence[Restriction], needs: Sequence[str] = ()) -> _Found | None:
    """The plan of least capital that was found to hold. With `needs`, one of those measures must have a site."""
    if job.deadline.passed:
        return None
    job, effort = job._replace(study=with_lifted(job.study, lifted)), Effort(job.deadline, 0.0)
    with _unheard():
        try:
            space, heads = space_of(job, base)
            if needs and not any(KINDS[kind].study_name in needs for kind in space.offers.in_use):
                return None
            _, engines, bare = prepare(job, base, copy.copy(base.examiner.years), space, heads)
        except HarnessError:  # the feeder or the engine that was asked for cannot take one of the measures
            return None
        rounds = Rounds(job, effort, space, engines, bare, Goal(base.weak))
        rounds.look_for_a_plan_that_holds(_SHARE)
    best = min(filter(holds, rounds.acceptable()), key=lambda plan: plan.capital, default=None)
    return _Found(space.plan(best.row), best.capital) if best and best is not bare else None


@contextmanager
def _unheard() -> Iterator[None]:
    """A trial's warnings are about a study that the user has not asked for."""
    log, thread = logging.getLogger("harness"), threading.get_ident()

    def from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread

    log.addFilter(from_elsewhere)
    try:
        yield
    finally:
        log.removeFilter(from_elsewhere)
