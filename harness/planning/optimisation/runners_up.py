"""Find the next best plans of a planning study, which differ from the best in substance."""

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
_RUNNERS_UP_IF_LARGE = 2  # each further one costs seconds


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
    taken = [best.row]
    verified: list[VerifiedPlan] = []
    for row in rows:
        if len(verified) == wanted or len(taken) > 2 * wanted or search.effort.spent():
            break
        if all(differ(space, row, other) for other in taken):
            score, *lesser = evaluate(np.vstack([row, space.removals(row)]))
            cheaper = any(other[VIOLATION] == 0 and other[COST] < score[COST] for other in lesser)
            if not cheaper and justified(evaluate, row[None])[0]:
                taken.append(row)
                if (quick := search.verifier.quick(search.batch(row))).feasible:
                    verified += [search.verify(row, quick)]
    return sorted((plan for plan in verified if plan.feasible and plan.acceptable), key=lambda plan: plan.annual_cost)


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
