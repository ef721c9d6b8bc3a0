"""The next best plans of a planning study, which differ from the best in substance."""

import numpy as np

from harness.model.arrays import Array
from harness.planning.all_year.rounds import Rounds
from harness.planning.verification.verified_plan import VerifiedPlan
from harness.search.scoring import COST, EQUIPMENT, VIOLATION
from harness.search.space import Space
from harness.search.variable_neighbourhood import justified, ranked
from harness.study.schema import Study

_APART_SPANS, _APART_SHARE = 3, 0.15  # two sites differ in substance beyond these, the latter of the feeder's depth
_DEARER = (0.05, 0.3)  # that a runner-up may be: of the annual cost, and besides of the equipment's
_SCANNED = 3000  # plans from the top, for runners-up
_RUNNERS_UP_IF_LARGE = 2  # each further one costs seconds


def runners_up(rounds: Rounds, best: VerifiedPlan, study: Study) -> list[VerifiedPlan]:
    """Plans that hold, differ in substance, and have no measure to spare."""
    space, evaluate, every = rounds.space, rounds.evaluate, list(rounds.space.candidate_set.in_use)
    large = rounds.verifier.years.feeder.network.large or not rounds.verifier.years.native
    wanted = min(study.search.runners_up, _RUNNERS_UP_IF_LARGE) if large else study.search.runners_up
    if (
        not best.verification.holds
        or best.verification.totals.hours_outside
        or rounds.bare.verification.holds
        or not wanted
    ):
        return []
    rows = ranked(evaluate, rounds.aim(every))
    scores, (own,) = evaluate(rows), evaluate(best.row[None])
    dearest = own[COST] * (1 + _DEARER[0]) + own[EQUIPMENT] * _DEARER[1]
    rows = rows[(scores[:, VIOLATION] == 0) & (scores[:, COST] <= dearest)]
    rows = rows[space.first_on_each_set_of_sites(rows)[:_SCANNED]]
    taken = [best.row]
    found: list[VerifiedPlan] = []
    for row in rows:
        if len(found) == wanted or len(taken) > 2 * wanted or rounds.stopped:
            break
        if all(differ(space, row, other) for other in taken):
            own, *lesser = evaluate(np.vstack([row, space.removals(row)]))
            cheaper = any(score[VIOLATION] == 0 and score[COST] < own[COST] for score in lesser)
            if not cheaper and justified(evaluate, row[None])[0]:
                taken.append(row)
                if (quick := rounds.verifier.quick(rounds.batch(row))).holds:
                    found += [rounds.candidate(row, quick)]
    holding = (candidate for candidate in found if candidate.verification.holds and not candidate.broken_rule)
    return sorted(holding, key=lambda candidate: candidate.annual_cost)


def differ(space: Space, row: Array, other: Array) -> bool:
    """In the kinds of their measures, or in a place by more than a few spans."""
    tree = space.tree
    apart = max(_APART_SPANS, _APART_SHARE * tree.depth.max())
    for block in space.blocks:
        ours, theirs = ([block.buses[site] for site in block.split(r[None])[0][0] if site >= 0] for r in (row, other))
        near = apart if block.candidates.genes.movable else 0
        if len(ours) != len(theirs) or any(min(tree.spans(a, b) for b in theirs) > near for a in ours):
            return True
    return False
