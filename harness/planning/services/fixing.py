"""Mend the services that a plan for the primary leaves outside: each by itself, all checked in one power flow.

A service sees only the voltage at its transformer, so the fixes of different services can be tried side by side.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harness.measures import KINDS
from harness.measures.service_fixes import SERVICE_KINDS, Fix
from harness.measures.shared.upgrades import loading_limits
from harness.measures.taps import TapSetting
from harness.model.feeder.network import Connections
from harness.model.plans.commands import Commands
from harness.model.plans.cost import annual_share
from harness.model.plans.plan import plan_of
from harness.planning.all_year.steering import Goal
from harness.planning.runtime import Deadline
from harness.planning.services.listing import Remedy, ServiceList
from harness.planning.verification.verified_plan import VerifiedPlan, annual_cost, batch_of
from harness.planning.verification.verifier import Verifier
from harness.report.progress import Progress
from harness.search.space import Space
from harness.study.schema import Study

_TRIALS = 4  # power flows. The first cures most services, and each later one most of those that are left
_LEFT_BY_A_PARTIAL_FIX = 0.75  # of the problem, at the most; no utility would send a crew for less


def kinds_allowed(study: Study) -> list[str]:
    """The kinds of measure that a plan may use on services."""
    allowed = [kind for kind in SERVICE_KINDS if KINDS[kind].study_name in study.measures]
    return [kind for kind in allowed if kind != TapSetting.kind or study.rules.service_taps]


@dataclass(frozen=True)
class _Trial:
    """What one fix leaves of a service's problem."""

    outside_pu: float  # the sum over its buses
    overload: float  # the sum over its branches, where that counts
    customer_hours: float
    price: float
    fix: Fix

    @property
    def cures(self) -> bool:
        return not (self.outside_pu or self.overload)

    def is_worth_building(self, unfixed: "_Trial") -> bool:
        """It takes away a fair share of something that is wrong with no fix."""
        left = (self.outside_pu, self.overload, self.customer_hours)
        today = (unfixed.outside_pu, unfixed.overload, unfixed.customer_hours)
        return self.cures or any(own < _LEFT_BY_A_PARTIAL_FIX * before for own, before in zip(left, today, strict=True))


def _best_of(trials: Sequence[_Trial]) -> _Trial:
    """The first is of no fix. The customers' voltage comes before the loading."""
    worthy = (trial for trial in trials if trial is trials[0] or trial.is_worth_building(trials[0]))
    return min(worthy, key=lambda trial: (trial.outside_pu, trial.overload, trial.price))


@dataclass(frozen=True)
class Mender:
    listing: ServiceList
    space: Space
    study: Study
    deadline: Deadline
    progress: Progress

    def prices(self, found: VerifiedPlan) -> Connections:
        """For a search of the primary: each service's voltages, and what it costs if one of them is left outside."""
        network, fixes, kinds = found.verifier.years.feeder.network, self.listing.fixes, kinds_allowed(self.study)
        prices = np.array([fixes.least_price(k, kinds) for k in range(len(self.listing.services.each))])
        seen = fixes.seen(found.verification.extremes, found.verifier.limits, ())
        for k in np.flatnonzero(self.listing.excess(seen, loading_counts=False)).tolist():
            prices[k] = max(prices[k], fixes.price(fixes.cheapest(k, kinds, seen, Fix(), loading_counts=False)))
        service_of = self.listing.services.of_bus[network.points.bus]
        points = np.flatnonzero(service_of >= 0)
        points = points[np.argsort(service_of[points], kind="stable")]
        return Connections(service_of[points], points, prices)

    def cheapest_with_fixes(self, plans: Iterable[VerifiedPlan], goal: Goal) -> list[VerifiedPlan]:
        """The plans of least cost a year and of least capital, once each service left outside has its price."""
        left = {plan: goal.price_of_fixes(plan.verification.extremes, plan.verifier.limits) for plan in plans}
        share = annual_share(self.study.cost)
        costs = (lambda plan: plan.annual_cost + share * left[plan], lambda plan: plan.capital + left[plan])
        return [min(left, key=cost) for cost in costs if left]

    def _loading_counts(self, found: VerifiedPlan) -> bool:
        return loading_limits(found.verifier.years.feeder.network, self.study) is not None

    def needs_mending(self, found: VerifiedPlan, loading_counts: bool = False) -> bool:
        seen = self.listing.fixes.seen(found.verification.extremes, found.verifier.limits, ())
        return bool(self.listing.excess(seen, loading_counts or self._loading_counts(found)).any())

    def estimate(self, primary: VerifiedPlan) -> tuple[float, float, float]:
        """With a first choice of fixes: its capital and its cost a year; and how many services need one."""
        fixes, kinds, loading_counts = self.listing.fixes, kinds_allowed(self.study), self._loading_counts(primary)
        seen = fixes.seen(primary.verification.extremes, primary.verifier.limits, ())
        numbers = np.flatnonzero(self.listing.excess(seen, loading_counts)).tolist()
        price = sum(fixes.price(fixes.cheapest(k, kinds, seen, Fix(), loading_counts)) for k in numbers)
        return primary.capital + price, primary.annual_cost + price * annual_share(self.study.cost), len(numbers)

    def mended(self, primary: VerifiedPlan) -> VerifiedPlan:
        """With the fixes that the study and its budget allow as a part of the plan."""
        budget = self.study.limits.budget
        money = np.inf if budget is None else budget - primary.capital
        remedies, found = self._mend(primary, kinds_allowed(self.study), self._loading_counts(primary), {}, money)
        remedies = {k: replace(remedy, in_plan=remedy.fix != Fix()) for k, remedy in remedies.items()}
        return replace(found, remedies=remedies)

    def unchecked(self, plan: VerifiedPlan) -> dict[int, Remedy]:
        """As `advised`, with no power flow: whatever the plan does not have is only an estimate."""
        if self._is_all_in(plan):
            return dict(plan.remedies)
        kept = {k: remedy for k, remedy in plan.remedies.items() if remedy.in_plan}
        return self.listing.estimated((plan.primary or plan).verification.extremes) | kept

    def _is_all_in(self, plan: VerifiedPlan) -> bool:
        """Whether it has been mended with every kind of fix, whatever their price."""
        every_kind = len(kinds_allowed(self.study)) == len(SERVICE_KINDS)
        return bool(plan.remedies) and every_kind and self.study.limits.budget is None

    def advised(self, plan: VerifiedPlan) -> dict[int, Remedy]:
        """The plan's own remedies; and for every other service, what would fix it if all measures were allowed."""
        if self._is_all_in(plan):
            return dict(plan.remedies)
        kept = {k: remedy for k, remedy in plan.remedies.items() if remedy.in_plan}
        return self._mend(plan.primary or plan, SERVICE_KINDS, True, kept)[0]

    def _mend(
        self,
        primary: VerifiedPlan,
        kinds: Collection[str],
        loading_counts: bool,
        kept: Mapping[int, Remedy],
        money: float = np.inf,
    ) -> tuple[dict[int, Remedy], VerifiedPlan]:
        """Each service ends with the best fix that was tried on it. Those in `kept` have theirs already."""
        listing, fixes, found = self.listing, self.listing.fixes, primary
        in_place: dict[int, Fix] = {}
        tried: dict[int, list[_Trial]] = {}
        for turn in range(_TRIALS + 1):
            seen = fixes.seen(found.verification.extremes, primary.verifier.limits, in_place.values())
            outside_pu, overload = listing.outside_pu(seen), listing.overload(seen) * loading_counts
            hours = listing.customer_hours(found.verification.runs[0].year)
            wanted = {k: remedy.fix for k, remedy in kept.items()}
            goes_on = turn + 1 < _TRIALS and not (turn and self.deadline.passed)
            for k in {*tried, *np.flatnonzero(outside_pu + overload).tolist()} - kept.keys():
                fix = in_place.get(k, Fix())
                latest = _Trial(float(outside_pu[k]), float(overload[k]), float(hours[k]), fixes.price(fix), fix)
                # The others' fixes move its voltage a little, so the latest figure of the same fix replaces the last.
                earlier = [own for own in tried.get(k, []) if own.fix != fix]
                tried[k] = [latest, *earlier] if fix == Fix() else [*earlier, latest]
                best = _best_of(tried[k])
                further = fixes.cheapest(k, kinds, seen, fix, loading_counts) if goes_on and not best.cures else fix
                wanted[k] = further if all(own.fix != further for own in tried[k]) else best.fix
            self.progress.count(sum(_best_of(own).cures for own in tried.values()))
            wanted = self._affordable(primary, {k: fix for k, fix in wanted.items() if fix != Fix()}, money)
            if wanted == in_place or turn == _TRIALS:
                break
            in_place, found = wanted, self._with(primary, wanted)
        remedies = {}
        for k in (*tried, *kept):
            fix, cured = in_place.get(k, Fix()), not (outside_pu[k] or overload[k])
            lacking = "" if cured else fixes.lacking(k, kinds_allowed(self.study) if k in kept else kinds, seen, fix)
            remedies[k] = Remedy(fix, cured, True, k in kept, lacking, voltage_cured=not outside_pu[k])
        return remedies, found

    def _affordable(self, primary: VerifiedPlan, wanted: Mapping[int, Fix], money: float) -> dict[int, Fix]:
        """Those that `money` will buy, taking first the services with the most customer-hours for their price."""
        hours, price = self.listing.customer_hours(primary.verification.runs[0].year), self.listing.fixes.price
        bought = []
        for k in sorted(wanted, key=lambda k: (-hours[k] / max(price(wanted[k]), 1.0), k)):
            if price(wanted[k]) <= money:
                bought.append(k)
                money -= price(wanted[k])
        return {k: wanted[k] for k in sorted(bought)}

    def _with(self, primary: VerifiedPlan, chosen: Mapping[int, Fix]) -> VerifiedPlan:
        if not chosen:
            return primary
        fixes, services, verifier = self.listing.fixes, self.listing.services, primary.verifier
        measures: list[Any] = [measure for k, fix in chosen.items() for measure in fixes.measures(k, fix)]
        branches = {
            b for k, fix in chosen.items() for b in (*fix.sizes, *services.each[k].transformers * bool(fix.tap))
        }
        commands: Commands = self.space.candidate_set.commands(plan_of(measures))
        edits = [command for change in commands.alterations for command in change.commands]
        with_fixes: Verifier = replace(verifier, years=verifier.years.with_edits(sorted(branches), edits))
        verification = with_fixes.whole(batch_of(self.space, primary.row, measures))
        capital = primary.capital + sum(map(fixes.price, chosen.values()))
        return replace(
            primary,
            verifier=with_fixes,
            verification=verification,
            capital=capital,
            annual_cost=annual_cost(self.study, capital, verification.runs[0].year),
            fixes=tuple(measures),
            primary=primary,
        )
