"""Mend the services that a plan for the primary leaves outside: each by itself, all checked in one power flow.

A service sees only the voltage at its transformer, so the fixes of different services can be tried side by side.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harness.measures import KINDS
from harness.measures.service_fixes import SERVICE_KINDS, Fix
from harness.measures.taps import TapSetting
from harness.measures.upgrades import loading_limits
from harness.model.commands import Commands
from harness.model.cost import annual_share
from harness.model.network import Connections
from harness.model.plan import plan_of
from harness.planning.all_year.candidate import Candidate, annual_cost, batch_of
from harness.planning.all_year.examination import Examiner
from harness.planning.runtime import Deadline
from harness.planning.service_list import Remedy, ServiceList
from harness.report.progress import Progress
from harness.search.space import Space
from harness.study.schema import Study

_TRIALS = 4  # power flows. The first cures most services, and each later one most of those that are left


def kinds_allowed(study: Study) -> list[str]:
    """The kinds of measure that a plan may use on services."""
    allowed = [kind for kind in SERVICE_KINDS if KINDS[kind].study_name in study.measures]
    return [kind for kind in allowed if kind != TapSetting.kind or study.rules.service_taps]


@dataclass(frozen=True)
class _Trial:
    excess: float
    price: float
    fix: Fix


@dataclass(frozen=True)
class Mender:
    listing: ServiceList
    space: Space
    study: Study
    deadline: Deadline
    progress: Progress

    def prices(self, found: Candidate) -> Connections:
        """For a search of the primary: each service's voltages, and what it costs if one of them is left outside."""
        network, fixes, kinds = found.examiner.years.feeder.network, self.listing.fixes, kinds_allowed(self.study)
        prices = np.array([fixes.least_price(k, kinds) for k in range(len(self.listing.services.each))])
        seen = fixes.seen(found.examination.extremes, found.examiner.limits, ())
        for k in np.flatnonzero(self.listing.excess(seen, loading_counts=False)).tolist():
            prices[k] = max(prices[k], fixes.price(fixes.cheapest(k, kinds, seen, Fix(), loading_counts=False)))
        service_of = self.listing.services.of_bus[network.points.bus]
        points = np.flatnonzero(service_of >= 0)
        points = points[np.argsort(service_of[points], kind="stable")]
        return Connections(service_of[points], points, prices)

    def _loading_counts(self, found: Candidate) -> bool:
        return loading_limits(found.examiner.years.feeder.network, self.study) is not None

    def needs_mending(self, found: Candidate, loading_counts: bool = False) -> bool:
        seen = self.listing.fixes.seen(found.examination.extremes, found.examiner.limits, ())
        return bool(self.listing.excess(seen, loading_counts or self._loading_counts(found)).any())

    def estimate(self, primary: Candidate) -> tuple[float, float, float]:
        """With a first choice of fixes: its capital and its cost a year; and how many services need one."""
        fixes, kinds, loading_counts = self.listing.fixes, kinds_allowed(self.study), self._loading_counts(primary)
        seen = fixes.seen(primary.examination.extremes, primary.examiner.limits, ())
        numbers = np.flatnonzero(self.listing.excess(seen, loading_counts)).tolist()
        price = sum(fixes.price(fixes.cheapest(k, kinds, seen, Fix(), loading_counts)) for k in numbers)
        return primary.capital + price, primary.annual_cost + price * annual_share(self.study.cost), len(numbers)

    def mended(self, primary: Candidate) -> Candidate:
        """With the fixes that the study allows as a part of the plan."""
        remedies, found = self._mend(primary, kinds_allowed(self.study), self._loading_counts(primary), {})
        remedies = {k: replace(remedy, in_plan=remedy.fix != Fix()) for k, remedy in remedies.items()}
        return replace(found, remedies=remedies)

    def advised(self, plan: Candidate) -> dict[int, Remedy]:
        """The plan's own remedies; and for every other service, what would fix it if all measures were allowed."""
        if plan.remedies and len(kinds_allowed(self.study)) == len(SERVICE_KINDS):
            return dict(plan.remedies)
        kept = {k: remedy for k, remedy in plan.remedies.items() if remedy.in_plan}
        return self._mend(plan.primary or plan, SERVICE_KINDS, True, kept)[0] | kept

    def _mend(
        self, primary: Candidate, kinds: Collection[str], loading_counts: bool, kept: Mapping[int, Remedy]
    ) -> tuple[dict[int, Remedy], Candidate]:
        """Each service ends with the best fix that was tried on it. Those in `kept` have theirs already."""
        listing, fixes, found = self.listing, self.listing.fixes, primary
        in_place: dict[int, Fix] = {}
        best: dict[int, _Trial] = {}
        for trial in range(_TRIALS + 1):
            seen = fixes.seen(found.examination.extremes, primary.examiner.limits, in_place.values())
            excess, wanted = listing.excess(seen, loading_counts), {k: remedy.fix for k, remedy in kept.items()}
            for k in {*best, *np.flatnonzero(excess).tolist()} - kept.keys():
                fix = in_place.get(k, Fix())
                tried = _Trial(float(excess[k]), fixes.price(fix), fix)
                # The others' fixes move its voltage a little, so the latest figure of the same fix replaces the last.
                rivals = [tried, *([best[k]] if k in best and best[k].fix != fix else [])]
                best[k] = min(rivals, key=lambda rival: (rival.excess, rival.price))
                goes_on = best[k].excess > 0 and trial + 1 < _TRIALS and not (trial and self.deadline.passed)
                wanted[k] = fixes.cheapest(k, kinds, seen, fix, loading_counts) if goes_on else best[k].fix
            self.progress.count(sum(own.excess == 0 for own in best.values()))
            wanted = {k: fix for k, fix in sorted(wanted.items()) if fix != Fix()}
            if wanted == in_place or trial == _TRIALS:
                break
            in_place, found = wanted, self._with(primary, wanted)
        remedies = {}
        for k in best:
            fix, cured = in_place.get(k, Fix()), bool(excess[k] == 0)
            remedies[k] = Remedy(fix, cured, checked=True, lacking="" if cured else fixes.lacking(k, seen, fix))
        return remedies, found

    def _with(self, primary: Candidate, chosen: Mapping[int, Fix]) -> Candidate:
        if not chosen:
            return primary
        fixes, services, examiner = self.listing.fixes, self.listing.services, primary.examiner
        measures: list[Any] = [measure for k, fix in chosen.items() for measure in fixes.measures(k, fix)]
        branches = {
            b for k, fix in chosen.items() for b in (*fix.sizes, *services.each[k].transformers * bool(fix.tap))
        }
        commands: Commands = self.space.offers.commands(plan_of(measures))
        edits = [command for change in commands.alterations for command in change.commands]
        with_fixes: Examiner = replace(examiner, years=examiner.years.with_edits(sorted(branches), edits))
        examination = with_fixes.whole(batch_of(self.space, primary.row, measures))
        capital = primary.capital + sum(map(fixes.price, chosen.values()))
        return replace(
            primary,
            examiner=with_fixes,
            examination=examination,
            capital=capital,
            annual_cost=annual_cost(self.study, capital, examination.runs[0].year),
            fixes=tuple(measures),
            primary=primary,
        )
