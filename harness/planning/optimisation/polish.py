"""Improve a feasible plan by runs of the whole year.

The search judges losses on a few hours, which cannot tell when a bank should switch, or how much is curtailed.
"""

import numpy as np

from harness.model.arrays import Array
from harness.model.time.year_run import YearRun
from harness.planning.optimisation.year_search import YearSearch
from harness.planning.verification.verified_plan import VerifiedPlan, annual_cost, capital_of
from harness.search.neighbourhoods import Neighbourhoods
from harness.search.scoring import COST, VIOLATION

_NEARLY_AS_CHEAP = 0.01  # of the annual cost in the scenarios, which are about that far from the year
_NODE_STEPS = 30_000_000  # in all: about a second of zbus
_NODES_A_STEP = 500  # what a step costs, however small the feeder
_STEPS_A_CONTROL = 25  # what each control adds to a run, as its rounds and the time blocks that are run again
_MOST_RUNS = 150  # enough for every setting of two or three banks
_WORTH_A_CHANGE = 1e-6  # of the annual cost; less is rounding
_VERIFIED = 3  # of the cheaper plans, for each measure


def drop_what_does_not_pay(search: YearSearch, plan: VerifiedPlan) -> None:
    """Verify the plan without each measure that no limit needs, and that does not pay over the year."""
    if search.effort.spent() or not (plan.acceptable and plan.feasible):
        return
    for lesser in search.space.removals(plan.row):
        untried = search.violation(lesser) == 0 and not search.is_verified(lesser)
        if untried and _cost_of_variant(search, lesser, plan) <= _cost(search, plan.capital, plan.verification.year):
            drop_what_does_not_pay(search, search.verify(lesser))


def polish(search: YearSearch, plan: VerifiedPlan) -> None:
    """Verify the settings of the plan's banks and inverters that cost less over the year."""
    verifier, network = search.verifier, search.problem.network
    if not verifier.runner.native or not plan.feasible:
        return
    neighbourhoods = Neighbourhoods(search.space, (), 0, np.random.default_rng(0))
    size = (len(verifier.year) + _STEPS_A_CONTROL * len(network.controls)) * (len(network.nodes) + _NODES_A_STEP)
    runs_left = min(_NODE_STEPS // size, _MOST_RUNS)
    for place in search.space.places(plan.row):
        block = place[0]
        if block.candidates.limits_only and not block.native.edit_sites.inverters or search.effort.spent():
            continue
        rows = neighbourhoods.of_one_setting(plan.row, place)
        scores, (score,) = search.evaluate(rows), search.evaluate(plan.row[None])
        close = (scores[:, VIOLATION] == 0) & (scores[:, COST] <= score[COST] * (1 + _NEARLY_AS_CHEAP))
        rows = rows[close][np.argsort(scores[close, COST], kind="stable")[:runs_left]]
        runs_left -= len(rows)
        plan = _cheapest(search, plan, rows)


def _cheapest(search: YearSearch, plan: VerifiedPlan, rows: Array) -> VerifiedPlan:
    costs = np.array([_cost_of_variant(search, row, plan) for row in rows])
    for k in np.argsort(costs, kind="stable")[:_VERIFIED]:
        if costs[k] < _cost(search, plan.capital, plan.verification.year) * (1 - _WORTH_A_CHANGE):
            other = search.verify(rows[k])
            if other.feasible and other.acceptable:
                return other
    return plan


def _cost_of_variant(search: YearSearch, row: Array, like: VerifiedPlan) -> float:
    """It has the regulators of the plan that it is `like`. The cost is infinite if it fails in the year."""
    run = search.verifier.run(search.batch(row), search.verifier.year)
    return _cost(search, capital_of(search.space, row, like.verification), run.year) if run.feasible else np.inf


def _cost(search: YearSearch, capital: float, run: YearRun) -> float:
    """Return the annual cost, with that of the fixes to services which the plan leaves to be made."""
    capital += search.goal.price_of_fixes(run.extremes, search.verifier.limits)
    return annual_cost(search.problem.study, capital, run)
