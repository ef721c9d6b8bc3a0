"""Generate constraints: search the scenarios, verify the best plan over the year, add what it fails, and repeat."""

import logging
from dataclasses import replace

import numpy as np

from harness.model.arrays import Array
from harness.planning.optimisation.polish import drop_what_does_not_pay
from harness.planning.optimisation.year_search import LATER_SHARE, YearSearch
from harness.planning.verification.harm import harm_words
from harness.planning.verification.verified_plan import VerifiedPlan
from harness.search import tuning
from harness.search.variable_neighbourhood import Aim, best_plan, justified, ranked, repair, retune

log = logging.getLogger("harness")
MOST_ROUNDS = 10  # most searches need three or four
_TRIAL_ROUNDS_IF_REDUCED = 4  # a trial gives only advice, and on such a feeder each round takes seconds
_MOST_SETBACKS = 3  # rounds; a plan that cannot be feasible always fails at some step that has not been seen
_SLOW_PLAN_S = 2e-3  # where a plan takes longer, a round takes seconds, and few are spent on broken rules
_FALLBACKS = 8  # simpler plans that are verified, if the last one breaks a rule or turns out not to be feasible
_NEXT_BEST = 8  # plans that are verified in each round whose best one fails, where that is much quicker than a search


def generate_constraints(
    search: YearSearch,
    aim: Aim,
    share: float = 1.0,
    rounds: int = MOST_ROUNDS,
    promised: Array | None = None,
    start: Array | None = None,
) -> None:
    """Leave in `search` every plan that is verified on the way. It has `share` of a first search's work.

    `promised` is the last plan that was feasible in every scenario. The first round sets out from `start`.
    """
    slow = search.evaluate.seconds_per_plan > _SLOW_PLAN_S or search.master.scenarios.reduced
    infeasible, breaches, first = 0, 0, None
    for turn in range(rounds):
        seed = search.problem.study.seed + turn
        row = search.solve(
            search.repriced(aim), LATER_SHARE if turn else share, seed, promised, None if turn else start
        )
        if is_promised := search.violation(row) == 0 and not search.goal.by_customers:
            promised, aim, first = row, search.thrifty(aim, row), row if first is None else first
        infeasible += not is_promised
        out_of_rounds = turn + 1 == rounds or search.effort.spent()
        learnt = _verify(search, row, is_promised, in_full=out_of_rounds or infeasible >= _MOST_SETBACKS)
        if search.is_verified(row) and not search.verify(row).acceptable:
            breaches += 1
            tired = breaches > _MOST_SETBACKS and (slow or not is_promised)
        else:
            tired = infeasible >= _MOST_SETBACKS
        if out_of_rounds or tired or not learnt:
            break
        if is_promised and not slow:
            _verify_next_best(search, search.repriced(aim))
        search.rescore(aim)

    last = search.verify(row)
    is_full_search = rounds == MOST_ROUNDS
    if is_full_search and (not last.acceptable or is_promised and not last.feasible):
        last = _fall_back(search, last, aim, _FALLBACKS // (4 if slow else 1))
    drop_what_does_not_pay(search, last)
    if first is not None and is_full_search and not slow and last.feasible and last.acceptable:
        _retry_the_first(search, aim, first, last)
    if promised is None or not is_full_search or search.effort.spent():
        return
    if any(plan.feasible for plan in search.acceptable()):
        return
    # The search saw feasible plans, and every one that was verified failed between its scenarios.
    if search.master.halve_switched_banks(promised):
        search.rescore(aim)
        generate_constraints(search, aim, share, rounds, promised)


def _retry_the_first(search: YearSearch, aim: Aim, row: Array, last: VerifiedPlan) -> None:
    """The search may have left its first plan for a costlier one, where another threshold would have met the cuts."""
    for _ in range(_MOST_SETBACKS):
        if search.effort.spent():
            return
        search.rescore(aim)
        row = retune(search.evaluate, search.repriced(aim), row, search.problem.study.seed)
        ours, theirs = aim.objective(search.evaluate(np.array([row, last.row])))
        if search.violation(row) > 0 or ours >= theirs or not justified(search.evaluate, row[None])[0]:
            return
        if not _verify(search, row, promised=True, in_full=False):
            break
    search.rescore(aim)


def _verify(search: YearSearch, row: Array, promised: bool, in_full: bool) -> bool:
    """Verify a plan, add to the master problem whatever it fails, and tell whether there was anything.

    Most plans that fail do so at a dead-band limit, so the quick runs there come first.
    """
    quick = None if in_full or search.is_verified(row) else search.verifier.quick(search.batch(row))
    # No scenario shows controls that hunt, so such a plan goes on to the building rules.
    hunts = quick and any(run.year.by_step.hunting.any() for run in quick.runs)
    if quick and not hunts and search.master.learn(quick, row, promised):
        return True
    plan = search.verify(row, quick)
    learnt = search.master.learn(plan.verification, row, promised)
    if breach := plan.inspection.breach:
        search.master.bar(row, breach)
    return learnt or bool(breach)


def _verify_next_best(search: YearSearch, aim: Aim) -> None:
    """A switched bank fails just short of its threshold, so each of these plans shows another step that binds."""
    rows = ranked(search.evaluate, aim)
    for row in rows[search.space.first_on_each_set_of_sites(rows)[1 : 1 + _NEXT_BEST]]:
        if search.effort.spent() or search.violation(row) > 0:
            return
        search.master.add_worst_step(quick := search.verifier.quick(search.batch(row)))
        if quick.feasible and quick.leading_kvar <= search.standards.leading_kvar:
            if justified(search.evaluate, row[None])[0]:
                search.verify(row, quick)
            return


def _fall_back(search: YearSearch, failed: VerifiedPlan, aim: Aim, tries: int) -> VerifiedPlan:
    """Verify the best plan with each other number of measures, until one will do."""
    aim = search.aim(aim.kinds, one_of=aim.one_of)
    search.rescore(aim)
    rows = ranked(search.evaluate, aim)
    for row in rows[np.sort(np.unique(search.space.counts(rows), axis=0, return_index=True)[1])[:tries]]:
        if search.effort.job.deadline.passed:
            break
        # One that seems feasible and is not would be no better than the plan in hand, and most fail the quick part.
        quick = None if search.is_verified(row) else search.verifier.quick(search.batch(row))
        if quick and not quick.feasible and failed.acceptable and search.violation(row) == 0:
            continue
        if (plan := search.verify(row, quick)).acceptable and plan.feasible:
            return plan
        if plan.acceptable and search.violation(row) > 0:
            break
    if breach := failed.inspection.breach:
        why = f"it breaks the rule on {breach.rule}"
        if breach.harms:
            why = harm_words(search.problem.network, search.standards.bare, failed.verification)
        log.warning("A plan that does more was set aside, as %s.", why)
    return failed


def look_for_a_feasible_plan(search: YearSearch, near: Array | None, thrifty: bool) -> None:
    """Search once, from `near` if that is given, and go on to the loop only if the plan found is feasible.

    Unless it is `thrifty`, the search has no regard for cost, which is the surest way to any such plan.
    """
    aim, seed = search.aim(list(search.space.candidate_set.in_use), least_capital=True), search.problem.study.seed
    if near is None:
        row = search.solve(replace(aim, price=aim.price * tuning.PRICE_LADDER[0 if thrifty else -1]), 1.0, seed)
    elif search.violation(near) == 0 and (same := search.verify(near)).feasible and same.acceptable:
        return
    else:
        repair(search.evaluate, aim, near, seed)
        row = best_plan(search.evaluate, aim)
    if search.violation(row) == 0:
        rounds = _TRIAL_ROUNDS_IF_REDUCED if search.master.scenarios.reduced else MOST_ROUNDS
        generate_constraints(search, aim, LATER_SHARE, rounds, promised=row)
