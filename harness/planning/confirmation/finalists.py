"""Confirm a planning study's options in OpenDSS, and rank them again wherever it overrules zbus on one."""

import logging
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from harness.measures.shared.upgrades import loading_limits
from harness.model.errors import NotConverged, WrongEdit
from harness.model.outcome.result import Choices, Objective
from harness.model.power_flow.metrics import VOLTAGE_SLACK_PU
from harness.model.time.year_run import ConfirmedYear, YearRun
from harness.planning.confirmation.confirmed import Confirmed, Selection
from harness.planning.confirmation.over_year import confirm, trial_over_year
from harness.planning.job import Job
from harness.planning.optimisation.ranking import (
    FEWEST_OUTSIDE,
    FIRST_STEP,
    LEAST_COST,
    NOTHING,
    STAGED,
    Options,
    kinds_in,
    name_options,
)
from harness.planning.problem import Problem
from harness.planning.services.listing import Remedy
from harness.planning.verification.verified_plan import VerifiedPlan, annual_cost, batch_of

log = logging.getLogger("harness")
# Each plan that is overruled costs a year in OpenDSS. After this many, in all or with the same kinds of measure, the
# search's other plans are no longer worth trying.
_MOST_OVERRULED, _MOST_ALIKE = 5, 2


def select_option(problem: Problem, options: Options, job: Job) -> Selection:
    """Confirm the recommended plan. The other options wait for `Selection.confirm_the_rest`."""
    return _Finalists(problem, options, job).selection()


class _Finalists:
    def __init__(self, problem: Problem, options: Options, job: Job) -> None:
        self._problem, self._job, self._searched = problem, job, options
        self._options = options  # as they now stand, with each overruled plan as OpenDSS has verified it
        self._confirmed: dict[VerifiedPlan, Confirmed | None] = {}  # None if OpenDSS cannot solve its snapshot
        self._fully_checked: set[VerifiedPlan] = set()  # as a recommended plan is
        self._reverified: dict[VerifiedPlan, VerifiedPlan] = {}  # in OpenDSS, by the plan as the search verified it

    def selection(self) -> Selection:
        """Confirm the recommended plan and the empty one, until the choice stands."""
        self._settle()
        options, problem = self._options, self._problem
        winner, bare = self._confirmed[options.plan], self._confirmed[options.by_name[NOTHING]]
        if not (winner and winner.verified and bare):
            path = problem.feeder.script.path
            raise NotConverged(f"{path}: OpenDSS cannot solve the base case with the best plan. Try --engine opendss.")
        violation = 0.0 if winner.verified.feasible else max(options.violation, VOLTAGE_SLACK_PU)
        return Selection(
            winner=winner,
            bare=bare,
            choices=self._choices(winner, bare),
            objective=Objective("cost", winner.alternative.cost.annual_cost, violation),
            searched_by=self._as_searched(options.plan).verifier.runner.engines,
            misled=self._refuted and not winner.verified.feasible,
            trial=partial(trial_over_year, problem, options.plan),
            confirm_the_rest=self._confirm_the_rest,
        )

    def _confirm_the_rest(self) -> tuple[Selection, bool]:
        def waiting() -> list[VerifiedPlan]:
            shown = dict.fromkeys((*self._options.by_name.values(), *self._options.runners_up))
            return [plan for plan in shown if plan not in self._confirmed]

        progress, done = self._job.progress, 0
        if waiting():
            progress.stage("Confirming the other options with OpenDSS", len(waiting()))
        while waiting() and not self._job.deadline.passed:
            self._confirm(waiting()[0])
            self._settle()
            progress.count(done := done + 1)
        return self.selection(), not waiting()

    def _choices(self, winner: Confirmed, bare: Confirmed) -> Choices:
        options, confirmed = self._options, self._confirmed
        named = {name: one.alternative for name, plan in options.by_name.items() if (one := confirmed.get(plan))}
        runners_up = filter(None, map(confirmed.get, options.runners_up))
        already_met, paying = bare.alternative.feasible and not winner.built.plan.measures, named.get(LEAST_COST)
        return Choices(
            chosen=replace(winner.alternative, name=options.chosen),
            runners_up=tuple(one.alternative for one in runners_up if one.verified and one.verified.feasible),
            already_met=already_met,
            worthwhile=paying if already_met and paying and paying.plan.measures and paying.feasible else None,
            options=tuple(replace(alternative, name=name) for name, alternative in named.items()),
        )

    @property
    def _failures(self) -> int:
        """Count the plans that are feasible in zbus, and not in OpenDSS."""
        unsolved = sum(confirmed is None for confirmed in self._confirmed.values())
        return unsolved + sum(first.feasible and not again.feasible for first, again in self._reverified.items())

    @property
    def _refuted(self) -> bool:
        """OpenDSS has shown that zbus has some plan wrong."""
        overruled = filter(None, map(self._confirmed.get, self._reverified.values()))
        return bool(self._failures) or any(one.year and one.year.refuted for one in overruled)

    def _as_searched(self, plan: VerifiedPlan) -> VerifiedPlan:
        return next((first for first, again in self._reverified.items() if again is plan), plan)

    def _as_it_stands(self, plan: VerifiedPlan) -> VerifiedPlan:
        return self._reverified.get(plan, plan)

    def _settle(self) -> None:
        while self._options.plan not in self._fully_checked or self._options.by_name[NOTHING] not in self._confirmed:
            chosen = self._options.plan
            self._confirm(self._options.by_name[NOTHING] if chosen in self._fully_checked else chosen)

    def _confirm(self, plan: VerifiedPlan) -> None:
        recommended = plan is self._options.plan
        try:
            confirmed = confirm(self._problem, plan, recommended)
        except WrongEdit as error:
            if recommended:
                raise
            log.warning("One of the other options is left out. %s", error)
            self._confirmed[plan] = None
            return
        stands = bool(confirmed)
        if confirmed and (year := confirmed.year) and year.overruled and plan.verifier.runner.native:
            self._job.progress.stage("Verifying a plan again, in OpenDSS")
            self._reverified[plan] = again = self._verified_again(plan, confirmed)
            year = ConfirmedYear(again.verification.year, None, year.overruled, year.refuted)
            confirmed = confirm(self._problem, again, recommended)
            plan, confirmed, stands = again, confirmed and replace(confirmed, year=year), False
        self._confirmed[plan] = confirmed
        if recommended or not plan.verifier.runner.native:
            self._fully_checked.add(plan)
        if not stands:
            self._options = self._ranked_again()
            if recommended and self._options.plan is not plan:
                log.warning("OpenDSS does not bear out the plan that the search found best, so another is chosen.")

    def _verified_again(self, plan: VerifiedPlan, confirmed: Confirmed) -> VerifiedPlan:
        """Take every figure from OpenDSS. The steps that it has already found outside the limits still count."""
        assert confirmed.year and confirmed.verified
        year = confirmed.year.run
        again = self._in_opendss(plan, year if year.engine == "opendss" else None)
        verification = again.verification.with_runs(
            *confirmed.verified.verification.runs[len(plan.verification.runs) :]
        )
        again = replace(again, verification=verification, primary=plan.primary and self._in_opendss(plan.primary, None))
        return replace(again, remedies=self._remedies(again))

    def _in_opendss(self, plan: VerifiedPlan, year: YearRun | None) -> VerifiedPlan:
        space, verifier = self._problem.space, plan.verifier.in_opendss_only()
        batch = batch_of(space, plan.row, plan.fixes)
        if year and not year.extremes.ratio_amps.size:  # the base case's year has no slots for new regulators
            year = replace(year, extremes=replace(year.extremes, ratio_amps=np.zeros(batch.ratios)))
        verification = verifier.whole(batch, year)
        again = replace(plan, verifier=verifier, verification=verification)
        resized = np.diff(space.capital(np.array([plan.row] * 2), np.array([plan.amps, again.amps])))
        capital = plan.capital + float(resized[0])
        cost = annual_cost(self._problem.study, capital, verification.year)
        return replace(again, capital=capital, annual_cost=cost)

    def _remedies(self, plan: VerifiedPlan) -> dict[int, Remedy]:
        """Return the same fixes, with what the plan's verification now says of each."""
        if not (plan.remedies and self._problem.year):
            return {}
        services, fixes = self._problem.year.services, [remedy.fix for remedy in plan.remedies.values()]
        seen = services.fixes.seen(plan.verification.extremes, plan.verifier.limits, fixes)
        loading_counts = loading_limits(self._problem.network, self._problem.study) is not None
        outside, overloaded = services.outside_pu(seen) > 0, (services.overload(seen) > 0) & loading_counts
        return {
            k: replace(remedy, cured=not (outside[k] or overloaded[k]), voltage_cured=not outside[k])
            for k, remedy in plan.remedies.items()
        }

    def _contenders(self) -> list[VerifiedPlan]:
        def kinds(plan: VerifiedPlan) -> frozenset[str]:
            return frozenset(kinds_in(self._problem.space, plan))

        searched, overruled = self._searched, Counter(map(kinds, self._reverified))
        plans = [*searched.by_name.values(), *searched.runners_up]
        if self._failures and overruled.total() < _MOST_OVERRULED:
            plans += [plan for plan in searched.among if overruled[kinds(plan)] < _MOST_ALIKE]
        plans = [*map(self._as_it_stands, plans), *(plan for plan in self._confirmed if plan not in self._reverified)]
        bare, untried = self._as_it_stands(searched.by_name[NOTHING]), not self._job.deadline.passed
        return [plan for plan in dict.fromkeys(plans) if plan is bare or self._confirmed.get(plan, untried)]

    def _ranked_again(self) -> Options:
        searched, before = self._searched, self._options
        named = name_options(replace(searched.ranking, feasible=self._feasible, merit=self._merit), self._contenders())
        kept = (name for name in searched.by_name if name in (NOTHING, FIRST_STEP, FEWEST_OUTSIDE))
        by_name = named.by_name | {name: self._as_it_stands(searched.by_name[name]) for name in kept}
        chosen, violation, changed = named.chosen, named.violation, self._reverified.values()
        still_stands = before.plan not in self._reverified and self._confirmed.get(before.plan, True)
        if still_stands and before.plan not in changed and (named.plan not in changed or before.chosen == STAGED):
            # Nothing has been learnt of either, and the search may have had reasons beyond the ranking.
            by_name[before.chosen], chosen, violation = before.plan, before.chosen, before.violation
        elif before.chosen == STAGED and self._feasible(staged := self._as_it_stands(before.plan)):
            # It was chosen together with the earlier stages, of which the ranking knows nothing.
            by_name, chosen = (by_name | {STAGED: staged}, STAGED) if self._confirmed.get(staged) else (by_name, chosen)
        if by_name[chosen] in changed:
            violation = _worst_pu(by_name[chosen])
        runners_up = tuple(
            plan for plan in map(self._as_it_stands, searched.runners_up) if plan not in by_name.values()
        )
        return replace(named, by_name=by_name, chosen=chosen, violation=violation, runners_up=runners_up)

    def _feasible(self, plan: VerifiedPlan) -> bool:
        first, plan, ranking = self._as_searched(plan), self._as_it_stands(plan), self._searched.ranking
        if first is plan or not first.feasible:
            return ranking.feasible(plan)
        return ranking.feasible(first) and plan.feasible and all(remedy.cured for remedy in plan.remedies.values())

    def _merit(self, plan: VerifiedPlan) -> float:
        """The search scores by zbus. A plan loses its lead over doing nothing as far as OpenDSS undoes its progress."""
        first, bare, merit = self._as_searched(plan), self._searched.by_name[NOTHING], self._searched.ranking.merit
        if first is plan or first is bare:
            return merit(first)
        if not np.isfinite(merit(bare)):  # that merit is by the plan's own verification
            return merit(plan)
        today, believed, shown = map(_worst_pu, (bare, first, plan))
        undone = max(shown - believed, 0.0) / (today - believed) if today > believed else float(shown > believed)
        worth = max(merit(bare) - merit(first) + first.annual_cost - bare.annual_cost, 0.0)
        return merit(first) + plan.annual_cost - first.annual_cost + undone * worth


def _worst_pu(plan: VerifiedPlan) -> float:
    return max(float(run.year.by_step.off_target_pu.max()) for run in plan.verification.runs)
