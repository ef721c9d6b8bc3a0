"""Find the next best plans of a planning study, which differ from the best in substance."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from harness.model.arrays import Array
from harness.planning.optimisation.year_search import YearSearch
from harness.planning.verification.verified_plan import VerifiedPlan
from harness.search.scoring import COST, EQUIPMENT, VIOLATION
from harness.search.space import Space
from harness.search.variable_neighbourhood import justified, ranked

_APART_SPANS, _APART_SHARE = 3, 0.15  # two sites differ in substance beyond these, the latter of the feeder's depth
_COSTLIER = (0.05, 0.3)  # that a runner-up may be: of the annual cost, and besides of the equipment's
_SCANNED = 3000  # plans from the top; those further down cost more than a runner-up may
_SCREENED_AT_ONCE = 64  # on a small feeder, where a call of the solver takes as long as dozens of plans do
_RUNNERS_UP_IF_LARGE = 2  # each further one costs seconds
_TRIED_FOR_EACH = 2  # plans for each runner-up that is wanted, since some fail between the scenarios


def runners_up(search: YearSearch, best: VerifiedPlan) -> list[VerifiedPlan]:
    """Return plans that are feasible, differ in substance, and have no measure to spare."""
    space, evaluate, every = search.space, search.evaluate, list(search.space.candidate_set.in_use)
    study = search.problem.study
    large = search.problem.network.large or not search.verifier.runner.native
    wanted = min(study.search.runners_up, _RUNNERS_UP_IF_LARGE) if large else study.search.runners_up
    if not best.feasible or best.totals.hours_outside or search.bare.feasible or not wanted or search.effort.spent():
        return []
    rows = ranked(evaluate, search.aim(every))
    scores, (score,) = evaluate(rows), evaluate(best.row[None])
    most_cost = score[COST] * (1 + _COSTLIER[0]) + score[EQUIPMENT] * _COSTLIER[1]
    rows = rows[(scores[:, VIOLATION] == 0) & (scores[:, COST] <= most_cost)]
    rows = rows[space.first_on_each_set_of_sites(rows)[:_SCANNED]]
    verified: list[VerifiedPlan] = []
    for row in islice(_with_nothing_to_spare(search, rows, best.row), _TRIED_FOR_EACH * wanted):
        if (quick := search.verifier.quick(search.batch(row))).feasible:
            verified += [search.verify(row, quick)]
        if len(verified) == wanted:
            break
    return sorted((plan for plan in verified if plan.feasible and plan.acceptable), key=lambda plan: plan.annual_cost)


def _with_nothing_to_spare(search: YearSearch, rows: Array, best: Array) -> Iterator[Array]:
    """Yield those that need each of their measures, and differ from `best` and from each other."""
    space, evaluate, taken = search.space, search.evaluate, [best]
    at_once = _SCREENED_AT_ONCE if search.is_quick else 1
    for part in np.split(rows, range(at_once, len(rows), at_once)):
        if search.effort.spent():
            return
        if some := [row for row in part if all(differ(space, row, other) for other in taken)]:
            lessers = [space.removals(row) for row in some]
            scores = np.split(evaluate(np.vstack(lessers)), np.cumsum([len(own) for own in lessers])[:-1])
            for row, cost, lesser in zip(some, evaluate(np.array(some))[:, COST], scores, strict=True):
                spares_one = ((lesser[:, VIOLATION] == 0) & (lesser[:, COST] < cost)).any()
                differs = not spares_one and all(differ(space, row, other) for other in taken)
                if differs and justified(evaluate, row[None])[0]:
                    taken.append(row)
                    yield row


def differ(space: Space, row: Array, other: Array) -> bool:
    """Tell whether they differ in the kinds of their measures, or in a place by more than a few spans."""
    tree = space.tree
    apart = max(_APART_SPANS, _APART_SHARE * tree.depth.max())
    for block in space.blocks:
        ours, theirs = ([block.buses[site] for site in block.split(r[None])[0][0] if site >= 0] for r in (row, other))
        near = apart if block.candidates.genes.movable else 0
        if len(ours) != len(theirs) or any(min(tree.spans(a, b) for b in theirs) > near for a in ours):
            return True
    return False
