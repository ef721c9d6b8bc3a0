"""A period is one year of the horizon, or several with the same load. It holds what is known of each plan then."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.cost import annual_share
from harness.model.power_flow.engine import Batch, Level
from harness.model.power_flow.metrics import Band
from harness.model.time.year import Outlook
from harness.model.time.year_run import ConfirmedYear, RunSpec
from harness.planning.optimisation.year_search import YearSearch
from harness.planning.problem import Problem
from harness.planning.stages.sweep import Sweep
from harness.planning.verification.building_rules import customer_figures
from harness.planning.verification.verified_plan import VerifiedPlan, annual_cost, capital_of
from harness.planning.verification.verifier import Run, Verification, Verifier
from harness.search import tuning
from harness.search.scoring import CAPITAL, COST, EQUIPMENT, VIOLATION, keeps_rules


def problem_in(last: Problem, outlook: Outlook, target: Band) -> Problem:
    """Return the problem of the horizon's `last` year with an earlier year's load. Its sites and services stay."""
    assert last.year
    runner, year = last.year.verifier.runner, last.year.verifier.year.with_outlook(outlook)
    run = runner.run(Batch.bare(), replace(RunSpec.plain(year, last.year.confirmed.run.limits), target=target))
    verifier = replace(Verifier.of(runner, run, last.study.year.margin), target=target)
    # A year that fails as it is needs no long run with the margin to show that.
    verify = verifier.whole if Run(verifier.spec(Batch.bare(), year), run).feasible else verifier.year_and_quick
    verification = verify(Batch.bare(), run)
    base = last.year._replace(confirmed=ConfirmedYear(run, None), verifier=verifier, verification=verification)
    return replace(last, year=base)


class Period:
    def __init__(self, outlook: Outlook, search: YearSearch, by_customers: bool) -> None:
        """With `by_customers`, some customers stay outside to the end, and a plan's cost includes their hardship."""
        self.outlook, self.search, self._by_customers = outlook, search, by_customers
        self.sweep = Sweep(search)
        self._offered = {search.bare.row.tobytes(): search.bare.row}
        self._verifications = {search.bare.row.tobytes(): search.bare.verification}
        self._feasible = {search.bare.row.tobytes(): search.bare.feasible}
        self._barred: set[bytes] = set()
        self._quick_parts: dict[bytes, Verification] = {}  # of the plans that have not been verified in full
        self._overruled: set[bytes] = set()
        self.others: Sequence[Period] = ()  # which learn from its failures
        self._is_stale = False  # its master problem has changed since its plans were scored

    @staticmethod
    def of(last: YearSearch, outlook: Outlook, target: Band, by_customers: bool) -> "Period":
        if outlook != last.verifier.year.outlook:
            earlier = problem_in(last.problem, outlook, target)
            return Period(outlook, last.in_another_year(earlier, target), by_customers)
        is_same = np.array_equal(target, last.verifier.target)
        return Period(outlook, last if is_same else last.in_another_year(last.problem, target), by_customers)

    @cached_property
    def valuing(self) -> YearSearch:
        """Return the search whose scores say what a plan costs a year."""
        has_hardship = self._by_customers and all(customer_figures(self.search.bare.totals))
        return self.search.by_customers() if has_hardship else self.search

    def offer(self, rows: Array) -> None:
        self._offered |= {row.tobytes(): row for row in rows}

    def bar(self, row: Array) -> None:
        self._barred.add(row.tobytes())

    def is_barred(self, row: Array) -> bool:
        return row.tobytes() in self._barred

    def overrule(self, row: Array) -> None:
        """Take OpenDSS's word that this plan does not meet the limits."""
        self._feasible[row.tobytes()] = False
        self._overruled.add(row.tobytes())

    def is_overruled(self, row: Array) -> bool:
        return row.tobytes() in self._overruled

    def is_feasible(self, row: Array) -> bool | None:
        """Return None if the plan has not been verified in this period."""
        return self._feasible.get(row.tobytes())

    def scored(self) -> YearSearch:
        """Return its search, with the scores of the master problem as it now stands."""
        if self._is_stale:
            self.search.rescore(self.search.aim(self.search.space.candidate_set.in_use))
            self._is_stale = False
        return self.search

    def contenders(self, kept: Collection[bytes] | None) -> tuple[Array, Array]:
        """Return the plans on offer that keep the rules, and mark those that are, or seem to be, feasible.

        The infeasible ones are forgotten, unless they are `kept`, or that is None.
        """
        keys = [key for key in self._offered if key not in self._barred]
        rows = np.array([self._offered[key] for key in keys], np.int64)
        scores = self.scored().evaluate(rows)
        likely = scores[:, VIOLATION] == 0
        likely[likely] = self.sweep.passes(rows[likely])
        feasible = np.array([self._feasible.get(key, guess) for key, guess in zip(keys, likely, strict=True)])
        fit = keeps_rules(scores) | np.array([key in self._verifications for key in keys])
        if kept is not None:
            fit &= feasible | np.array([key in kept for key in keys])
        self._offered = {row.tobytes(): row for row in rows[fit]}
        return rows[fit], feasible[fit]

    def annual_costs(self, rows: Array, feasible: Array, capital: Array) -> Array:
        """Return what the scenarios say, with the worth of the progress that is not made. `capital` is the least."""
        search, study = self.valuing, self.search.problem.study
        scores = np.nan_to_num(search.evaluate(rows), posinf=tuning.UNSOLVED_SCORE)
        # The scores leave out the upgrades that are forced in the end, which here are worth putting off.
        further = search.space.settled_capital(rows) + np.maximum(capital - scores[:, CAPITAL], 0.0)
        scores[:, EQUIPMENT] += further * annual_share(study.cost)
        scores[:, COST] += further * annual_share(study.cost) * (1 + study.rules.payback_margin)
        aim = search.aim((), least_capital=study.rules.prefer == "least capital")
        return aim.objective(scores) + aim.price * scores[:, VIOLATION] * (~feasible | (search is not self.search))

    def passes_quickly(self, row: Array) -> bool:
        """Run the quick part of the verification, and tell whether the plan is still taken to be feasible."""
        if (key := row.tobytes()) not in self._quick_parts and self.is_feasible(row) is None:
            if (quick := self.search.verifier.quick(self.search.batch(row))).feasible:
                self._quick_parts[key] = quick
            else:
                self._feasible[key] = False
            self._learn(row, quick)
        return self.is_feasible(row) is not False and not self.is_barred(row)

    def verification(self, row: Array, in_full: bool = True) -> Verification:
        """Verify the plan through this period's year, without the building rules.

        The year itself and the quick part come first. A plan that passes those gets the rest, if it is `in_full`.
        """
        search, verifier, key = self.search, self.search.verifier, row.tobytes()
        if key not in self._verifications and search.is_verified(row):
            self._take_in(row, search.verify(row).verification)
            self._quick_parts.pop(key, None)
        elif key not in self._verifications:
            quick = self._quick_parts[key] = self._quick_parts.get(key) or verifier.quick(search.batch(row))
            self._take_in(row, verifier.year_and_quick(search.batch(row), quick=quick))
        if in_full and key in self._quick_parts and (known := self._verifications[key]).feasible:
            self._take_in(row, verifier.whole(search.batch(row), known.year, self._quick_parts.pop(key)))
        return self._verifications[key]

    def _take_in(self, row: Array, verification: Verification) -> None:
        self._verifications[key := row.tobytes()] = verification
        self._feasible[key] = self._feasible.get(key, True) and verification.feasible
        self._learn(row, verification)

    def inspected(self, row: Array) -> VerifiedPlan:
        """Verify the plan under the building rules too, and bar it if it breaks one."""
        plan = self.search.verify(row, whole=self.verification(row))
        if breach := plan.inspection.breach:
            self.bar(row)
            self.search.master.bar(row, breach)
            self._is_stale = True
        return plan

    def plan(self, row: Array) -> VerifiedPlan:
        """Return the plan as it is verified in this period, with any inspection that it has had."""
        search, verification = self.search, self.verification(row, in_full=False)
        if search.is_verified(row):
            return search.verify(row)
        capital = capital_of(search.space, row, verification)
        cost = annual_cost(search.problem.study, capital, verification.year)
        return VerifiedPlan(row, search.verifier, verification, capital, cost)

    def _learn(self, row: Array, verification: Verification) -> None:
        """Take in what the scenarios did not show, and hand the worst step on to the other periods."""
        search = self.search
        if verification.leading_kvar > search.standards.leading_kvar:
            self.bar(row)
        level = search.master.worst_step(verification)
        if verification.feasible and not self.is_barred(row) or search.violation(row) > 0:
            return
        self._is_stale |= search.master.learn(verification, row, promised=True)
        bare = search.batch(search.bare.row)
        if level and (states := search.verifier.runner.engines.at(level).solve(bare)).converged[0]:
            for other in self.others:
                other.add_if_passed_through(level, float(states.source_kw[0]))

    def add_if_passed_through(self, level: Level, source_kw: float) -> None:
        """A switched bank fails just short of its threshold, in every year whose load rises and falls through that."""
        own_kw = self.search.bare.verification.year.by_step.source_kw
        if level.connected == self.outlook.connected and own_kw.min() < source_kw < own_kw.max():
            self._is_stale |= self.search.master.scenarios.add(level)
