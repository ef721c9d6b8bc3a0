"""The search judges losses on a few hours, which cannot tell when a bank should switch, or how much is curtailed."""

import numpy as np

from harness.model.arrays import Array
from harness.planning.all_year.rounds import Rounds, VerifiedPlan
from harness.search.neighbourhoods import Neighbourhoods
from harness.search.scoring import COST, VIOLATION

_NEARLY_AS_CHEAP = 0.01  # of the annual cost, at the search's conditions
_NODE_STEPS = 30_000_000  # in all: about a second of zbus
_NODES_A_STEP = 500  # what a step costs, however small the feeder
_STEPS_A_CONTROL = 25  # what each control adds to a run, as its rounds and the stretches that are run again
_MOST_RUNS = 150
_WORTH_A_CHANGE = 1e-6  # of the annual cost
_EXAMINED = 3  # of the cheaper plans, for each measure


def polish(rounds: Rounds, found: VerifiedPlan) -> None:
    """Adds to `rounds.verified` the settings of its banks and inverters that cost less over the year."""
    verifier, changes = rounds.verifier, Neighbourhoods(rounds.space, (), 0, np.random.default_rng(0))
    if not verifier.years.native or not found.verification.holds:
        return
    network = verifier.years.feeder.network
    size = (len(verifier.year) + _STEPS_A_CONTROL * len(network.controls)) * (len(network.nodes) + _NODES_A_STEP)
    runs_left = min(_NODE_STEPS // size, _MOST_RUNS)
    for place in rounds.space.places(found.row):
        block = place[0]
        if block.candidates.limits_only and not block.native.edit_sites.inverters or rounds.stopped:
            continue
        rows = changes.of_one_setting(found.row, place)
        scores, (own,) = rounds.evaluate(rows), rounds.evaluate(found.row[None])
        close = (scores[:, VIOLATION] == 0) & (scores[:, COST] <= own[COST] * (1 + _NEARLY_AS_CHEAP))
        rows = rows[close][np.argsort(scores[close, COST], kind="stable")[:runs_left]]
        runs_left -= len(rows)
        found = _cheapest(rounds, found, rows)


def _cheapest(rounds: Rounds, found: VerifiedPlan, rows: Array) -> VerifiedPlan:
    costs = np.array([rounds.cost_over_the_year(row, found) for row in rows])
    for k in np.argsort(costs, kind="stable")[:_EXAMINED]:
        if costs[k] < rounds.cost_with_fixes(found) * (1 - _WORTH_A_CHANGE):
            other = rounds.candidate(rows[k])
            if other.verification.holds and not other.broken_rule:
                return other
    return found
