"""Fix the services that a plan for the primary leaves outside: each by itself, all checked in one power flow.

A service sees only the voltage at its transformer, so the fixes of different services can be tried side by side.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harness.measures.service_fixes import SERVICE_KINDS, Fix
from harness.measures.shared.upgrades import loading_limits
from harness.model.arrays import Array
from harness.model.feeder.network import Connections
from harness.model.plans.commands import Commands
from harness.model.plans.cost import annual_share
from harness.model.plans.plan import plan_of
from harness.planning.job import Job
from harness.planning.optimisation.scoring import Goal
from harness.planning.problem import Problem
from harness.planning.services.listing import Remedy, ServiceList, kinds_allowed
from harness.planning.verification.verified_plan import VerifiedPlan, annual_cost, batch_of

_TRIALS = 4  # power flows. The first resolves most services, and each later one most of those that are left
_LEFT_BY_A_PARTIAL_FIX = 0.75  # of the problem, at the most; no utility would send a crew for less


@dataclass(frozen=True)
class _Trial:
    """This is what one fix leaves of a service's problem."""

    outside_pu: float  # the sum over its buses
    overload: float  # the sum over its branches, where that counts
    customer_hours: float
    price: float
    fix: Fix

    @property
    def resolves(self) -> bool:
        return not (self.outside_pu or self.overload)

    def is_worth_building(self, unfixed: "_Trial") -> bool:
        """It takes away a fair share of something that is wrong with no fix."""
        left = (self.outside_pu, self.overload, self.customer_hours)
        today = (unfixed.outside_pu, unfixed.overload, unfixed.customer_hours)
        return self.resolves or any(
            now < _LEFT_BY_A_PARTIAL_FIX * before for now, before in zip(left, today, strict=True)
        )


def _best_of(trials: Sequence[_Trial]) -> _Trial:
    """The first trial is of no fix. The customers' voltage comes before the loading."""
    worthy = (trial for trial in trials if trial is trials[0] or trial.is_worth_building(trials[0]))
    return min(worthy, key=lambda trial: (trial.outside_pu, trial.overload, trial.price))


@dataclass(frozen=True)
class ServiceFixer:
    problem: Problem
    job: Job

    @property
    def listing(self) -> ServiceList:
        assert self.problem.year
        return self.problem.year.services

    @property
    def service_of_point(self) -> Array:
        """It is -1 for a voltage of the primary."""
        return self.listing.services.of_bus[self.problem.network.points.bus]

    def prices(self, plan: VerifiedPlan) -> Connections:
        """Return each service's voltages, and what it costs if a plan for the primary leaves one of them outside."""
        fixes, kinds = self.listing.fixes, kinds_allowed(self.problem.study)
        prices = np.array([fixes.least_price(k, kinds) for k in range(len(self.listing.services.each))])
        seen = fixes.seen(plan.verification.extremes, plan.verifier.limits, ())
        for k in np.flatnonzero(self.listing.excess(seen, loading_counts=False)).tolist():
            prices[k] = max(prices[k], fixes.price(fixes.cheapest(k, kinds, seen, Fix(), loading_counts=False)))
        service_of = self.service_of_point
        points = np.flatnonzero(service_of >= 0)
        points = points[np.argsort(service_of[points], kind="stable")]
        return Connections(service_of[points], points, prices)

    def cheapest_with_fixes(self, plans: Iterable[VerifiedPlan], goal: Goal) -> list[VerifiedPlan]:
        """Return the plans of least cost a year and of least capital, once each service left outside has its price."""
        left = {plan: goal.price_of_fixes(plan.verification.extremes, plan.verifier.limits) for plan in plans}
        share = annual_share(self.problem.study.cost)
        costs = (lambda plan: plan.annual_cost + share * left[plan], lambda plan: plan.capital + left[plan])
        return [min(left, key=cost) for cost in costs if left]

    @property
    def _loading_counts(self) -> bool:
        return loading_limits(self.problem.network, self.problem.study) is not None

    def needs_fixing(self, plan: VerifiedPlan, loading_counts: bool = False) -> bool:
        return bool(self.in_need(plan, loading_counts).any())

    def in_need(self, plan: VerifiedPlan, loading_counts: bool = False) -> Array:
        """Mark the services that the plan leaves outside their limits."""
        seen = self.listing.fixes.seen(plan.verification.extremes, plan.verifier.limits, ())
        return self.listing.excess(seen, loading_counts or self._loading_counts) > 0

    def likeliest_with_fixes(self, plans: Sequence[VerifiedPlan], hurried: bool) -> list[VerifiedPlan]:
        """Fixing takes several runs of the year, so only the plans that an estimate makes likely get their fixes."""
        self.job.progress.stage("Fixing the services", unit="services")
        plans = [plan for plan in plans if plan.feasible] or plans
        estimates = {plan: self._estimate(plan) for plan in {one.row.tobytes(): one for one in plans[::-1]}.values()}
        needing = [plan for plan in estimates if estimates[plan][2]]
        likely = dict.fromkeys(
            min(needing, key=lambda plan: estimates[plan][k]) for k in ((1, 0, 2) if needing else ())
        )
        chosen = [*list(likely)[: 1 if hurried else None], *(plan for plan in estimates if plan not in needing)]
        return [self._with_fixes(plan) for plan in chosen]

    def _estimate(self, primary: VerifiedPlan) -> tuple[float, float, float]:
        """Return its capital and its annual cost with a first choice of fixes, and how many services need one."""
        fixes, kinds, loading_counts = self.listing.fixes, kinds_allowed(self.problem.study), self._loading_counts
        seen = fixes.seen(primary.verification.extremes, primary.verifier.limits, ())
        numbers = np.flatnonzero(self.listing.excess(seen, loading_counts)).tolist()
        price = sum(fixes.price(fixes.cheapest(k, kinds, seen, Fix(), loading_counts)) for k in numbers)
        return (
            primary.capital + price,
            primary.annual_cost + price * annual_share(self.problem.study.cost),
            len(numbers),
        )

    def _with_fixes(self, primary: VerifiedPlan) -> VerifiedPlan:
        """Add to the plan the fixes that the study and its budget allow."""
        budget = self.problem.study.limits.budget
        money = np.inf if budget is None else budget - primary.capital
        remedies, plan = self._fix_each(primary, kinds_allowed(self.problem.study), self._loading_counts, {}, money)
        remedies = {k: replace(remedy, in_plan=remedy.fix != Fix()) for k, remedy in remedies.items()}
        return replace(plan, remedies=remedies)

    def unchecked(self, plan: VerifiedPlan) -> dict[int, Remedy]:
        """Return what `advised` does with no power flow, so that a fix outside the plan is only an estimate."""
        if self._is_all_in(plan):
            return dict(plan.remedies)
        kept = {k: remedy for k, remedy in plan.remedies.items() if remedy.in_plan}
        return self.listing.estimated((plan.primary or plan).verification.extremes) | kept

    def _is_all_in(self, plan: VerifiedPlan) -> bool:
        """Tell whether it has been fixed with every kind of fix, whatever their price."""
        every_kind = len(kinds_allowed(self.problem.study)) == len(SERVICE_KINDS)
        return bool(plan.remedies) and every_kind and self.problem.study.limits.budget is None

    def advised(self, plan: VerifiedPlan) -> dict[int, Remedy]:
        """Return the plan's own remedies, and for every other service what would fix it if all were allowed."""
        if self._is_all_in(plan):
            return dict(plan.remedies)
        kept = {k: remedy for k, remedy in plan.remedies.items() if remedy.in_plan}
        return self._fix_each(plan.primary or plan, SERVICE_KINDS, True, kept)[0]

    def _fix_each(
        self,
        primary: VerifiedPlan,
        kinds: Collection[str],
        loading_counts: bool,
        kept: Mapping[int, Remedy],
        money: float = np.inf,
    ) -> tuple[dict[int, Remedy], VerifiedPlan]:
        """Each service ends with the best fix that was tried on it. Those in `kept` have theirs already."""
        listing, fixes, plan = self.listing, self.listing.fixes, primary
        in_place: dict[int, Fix] = {}
        tried: dict[int, list[_Trial]] = {}
        for turn in range(_TRIALS + 1):
            seen = fixes.seen(plan.verification.extremes, primary.verifier.limits, in_place.values())
            outside_pu, overload = listing.outside_pu(seen), listing.overload(seen) * loading_counts
            hours = listing.customer_hours(plan.verification.year)
            wanted = {k: remedy.fix for k, remedy in kept.items()}
            goes_on = turn + 1 < _TRIALS and not (turn and self.job.deadline.passed)
            for k in {*tried, *np.flatnonzero(outside_pu + overload).tolist()} - kept.keys():
                fix = in_place.get(k, Fix())
                latest = _Trial(float(outside_pu[k]), float(overload[k]), float(hours[k]), fixes.price(fix), fix)
                # The others' fixes move its voltage a little, so the latest figure of the same fix replaces the last.
                earlier = [trial for trial in tried.get(k, []) if trial.fix != fix]
                tried[k] = [latest, *earlier] if fix == Fix() else [*earlier, latest]
                best = _best_of(tried[k])
                further = fixes.cheapest(k, kinds, seen, fix, loading_counts) if goes_on and not best.resolves else fix
                wanted[k] = further if all(trial.fix != further for trial in tried[k]) else best.fix
            self.job.progress.count(sum(_best_of(trials).resolves for trials in tried.values()))
            wanted = self._affordable(primary, {k: fix for k, fix in wanted.items() if fix != Fix()}, money)
            if wanted == in_place or turn == _TRIALS:
                break
            in_place, plan = wanted, self.with_chosen(primary, wanted)
        remedies = {}
        for k in (*tried, *kept):
            fix, cured = in_place.get(k, Fix()), not (outside_pu[k] or overload[k])
            lacking = (
                "" if cured else fixes.lacking(k, kinds_allowed(self.problem.study) if k in kept else kinds, seen, fix)
            )
            remedies[k] = Remedy(fix, cured, True, k in kept, lacking, voltage_cured=not outside_pu[k])
        return remedies, plan

    def _affordable(self, primary: VerifiedPlan, wanted: Mapping[int, Fix], money: float) -> dict[int, Fix]:
        """Keep those that `money` will buy, taking first the services with the most customer-hours for their price."""
        hours, price = self.listing.customer_hours(primary.verification.year), self.listing.fixes.price
        bought = []
        for k in sorted(wanted, key=lambda k: (-hours[k] / max(price(wanted[k]), 1.0), k)):
            if price(wanted[k]) <= money:
                bought.append(k)
                money -= price(wanted[k])
        return {k: wanted[k] for k in sorted(bought)}

    def with_chosen(self, primary: VerifiedPlan, chosen: Mapping[int, Fix]) -> VerifiedPlan:
        """Verify the plan with these fixes, which are by service."""
        if not chosen:
            return primary
        fixes, services, verifier = self.listing.fixes, self.listing.services, primary.verifier
        measures: list[Any] = [measure for k, fix in chosen.items() for measure in fixes.measures(k, fix)]
        branches = {
            b for k, fix in chosen.items() for b in (*fix.sizes, *services.each[k].transformers * bool(fix.tap))
        }
        commands: Commands = self.problem.space.candidate_set.commands(plan_of(measures))
        edits = [command for change in commands.alterations for command in change.commands]
        verifier = replace(verifier, runner=verifier.runner.with_edits(sorted(branches), edits))
        verification = verifier.whole(batch_of(self.problem.space, primary.row, measures))
        capital = primary.capital + sum(map(fixes.price, chosen.values()))
        return replace(
            primary,
            verifier=verifier,
            verification=verification,
            capital=capital,
            annual_cost=annual_cost(self.problem.study, capital, verification.year),
            fixes=tuple(measures),
            primary=primary,
        )
