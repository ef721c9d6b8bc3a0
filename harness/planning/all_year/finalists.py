"""Have OpenDSS confirm a study's options, and rank them again wherever it overrules zbus on one."""

import logging
from collections import Counter
from dataclasses import replace

import numpy as np

from harness.measures.shared.upgrades import loading_limits
from harness.model.errors import WrongEdit
from harness.model.time.year import ConfirmedYear, YearRun
from harness.planning.all_year.choice import FEWEST_OUTSIDE, FIRST_STEP, NOTHING, Options, holds, kinds_in, name_options
from harness.planning.all_year.confirm import Offered, Today, confirm
from harness.planning.all_year.options import Planner
from harness.planning.services.listing import Remedy
from harness.planning.verification.verified_plan import VerifiedPlan, annual_cost, batch_of
from harness.planning.verification.verifier import with_run

log = logging.getLogger("harness")
# Each plan that is overruled costs a year in OpenDSS. After this many, in all or with the same kinds of measure, the
# search's other plans are no longer worth trying.
_MOST_OVERRULED, _MOST_ALIKE = 5, 2


class Finalists:
    """`options` are as they now stand. A plan on which zbus was overruled is there as OpenDSS examined it."""

    def __init__(self, planner: Planner, today: Today, options: Options) -> None:
        self._planner, self._job, self._today = planner, planner.job, today
        self.options = self._searched = options
        self.offered: dict[VerifiedPlan, Offered | None] = {}  # None for a plan whose snapshot OpenDSS cannot solve
        self._recommended: set[VerifiedPlan] = set()  # those that have had the fuller check of a recommended plan
        self._in_opendss: dict[VerifiedPlan, VerifiedPlan] = {}  # by the plan as the search examined it

    @property
    def shown(self) -> list[VerifiedPlan]:
        return list(dict.fromkeys((*self.options.by_name.values(), *self.options.runners_up)))

    @property
    def failures(self) -> int:
        """How many plans hold in zbus, and not in OpenDSS."""
        unsolved = sum(offered is None for offered in self.offered.values())
        return unsolved + sum(holds(first) and not holds(again) for first, again in self._in_opendss.items())

    @property
    def refuted(self) -> bool:
        """Whether OpenDSS has shown that zbus has some plan wrong."""
        return bool(self.failures) or any(
            own and own.year.refuted for own in map(self.offered.get, self._in_opendss.values())
        )

    def as_searched(self, found: VerifiedPlan) -> VerifiedPlan:
        return next((first for first, again in self._in_opendss.items() if again is found), found)

    def settle(self) -> None:
        """Confirm the chosen plan and the empty one. This goes on until the choice stands."""
        while self.options.plan not in self._recommended or self.options.by_name[NOTHING] not in self.offered:
            chosen = self.options.plan
            self.confirm(self.options.by_name[NOTHING] if chosen in self._recommended else chosen)

    def confirm(self, found: VerifiedPlan) -> None:
        planner, recommended = self._planner, found is self.options.plan
        try:
            offered = confirm(planner.space, self._job.study, found, self._today, recommended)
        except WrongEdit as error:
            if recommended:
                raise
            log.warning("One of the other options is left out. %s", error)
            self.offered[found] = None
            return
        stands = offered and not (offered.overruled and found.verifier.years.native)
        if offered and not stands:
            self._job.progress.stage("Examining a plan again, in OpenDSS")
            again = self._in_opendss[found] = self._examined_again(found, offered)
            year = ConfirmedYear(again.verification.runs[0].year, None, offered.overruled, offered.year.refuted)
            offered = confirm(planner.space, self._job.study, again, self._today, recommended)
            found, offered = again, offered and replace(offered, year=year)
        self.offered[found] = offered
        if recommended or not found.verifier.years.native:
            self._recommended.add(found)
        if not stands:
            self.options = self._ranked_again()
            if recommended and self.options.plan is not found:
                log.warning("OpenDSS does not bear out the plan that the search found best, so another is chosen.")

    def _examined_again(self, found: VerifiedPlan, offered: Offered) -> VerifiedPlan:
        """With every figure from OpenDSS. The steps that it has already found outside the limits still count."""
        year = offered.year.run
        again = self._by_opendss(found, year if year.engine == "opendss" else None)
        verification = again.verification
        for run in offered.verification.runs[len(found.verification.runs) :]:
            verification = with_run(verification, run)
        primary = found.primary and self._by_opendss(found.primary, None)
        again = replace(again, verification=verification, primary=primary)
        return replace(again, remedies=self._remedies(again))

    def _by_opendss(self, found: VerifiedPlan, year: YearRun | None) -> VerifiedPlan:
        space, verifier = self._planner.space, replace(found.verifier, years=found.verifier.years.without_zbus())
        plan = batch_of(space, found.row, found.fixes)
        if year and not year.extremes.ratio_amps.size:  # the year as it is has no slots for new regulators
            year = replace(year, extremes=replace(year.extremes, ratio_amps=np.zeros(plan.ratios)))
        verification = verifier.whole(plan, year)
        # A regulator is sized, and so priced, by its current.
        first, now = (
            space.capital(found.row[None], own.extremes.ratio_amps[None])[0]
            for own in (found.verification, verification)
        )
        capital = found.capital + float(now - first)
        cost = annual_cost(self._job.study, capital, verification.runs[0].year)
        return replace(found, verifier=verifier, verification=verification, capital=capital, annual_cost=cost)

    def _remedies(self, found: VerifiedPlan) -> dict[int, Remedy]:
        """The same fixes, with what the plan's examination now says of each."""
        if not found.remedies:
            return {}
        listing, fixes = self._planner.mender.listing, [remedy.fix for remedy in found.remedies.values()]
        seen = listing.fixes.seen(found.verification.extremes, found.verifier.limits, fixes)
        loading_counts = loading_limits(self._job.feeder.network, self._job.study) is not None
        outside, overloaded = listing.outside_pu(seen) > 0, (listing.overload(seen) > 0) & loading_counts
        return {
            k: replace(remedy, cured=not (outside[k] or overloaded[k]), voltage_cured=not outside[k])
            for k, remedy in found.remedies.items()
        }

    def _now(self, found: VerifiedPlan) -> VerifiedPlan:
        return self._in_opendss.get(found, found)

    def _kinds(self, found: VerifiedPlan) -> frozenset[str]:
        return frozenset(kinds_in(self._planner.space, found))

    def _contenders(self) -> list[VerifiedPlan]:
        searched = self._searched
        plans = [*searched.by_name.values(), *searched.runners_up]
        overruled = Counter(map(self._kinds, self._in_opendss))
        if self.failures and overruled.total() < _MOST_OVERRULED:
            plans += [found for found in searched.among if overruled[self._kinds(found)] < _MOST_ALIKE]
        plans = [*map(self._now, plans), *(found for found in self.offered if found not in self._in_opendss)]
        bare, untried = self._now(searched.by_name[NOTHING]), not self._job.deadline.passed
        return [found for found in dict.fromkeys(plans) if found is bare or self.offered.get(found, untried)]

    def _ranked_again(self) -> Options:
        searched, before = self._searched, self.options
        named = name_options(replace(searched.ranking, holds=self._holds, merit=self._merit), self._contenders())
        further = {
            name: found for name, found in searched.by_name.items() if name in (NOTHING, FIRST_STEP, FEWEST_OUTSIDE)
        }
        by_name = named.by_name | {name: self._now(found) for name, found in further.items()}
        chosen, violation, changed = named.chosen, named.violation, self._in_opendss.values()
        still_stands = before.plan not in self._in_opendss and self.offered.get(before.plan, True)
        if still_stands and before.plan not in changed and named.plan not in changed:
            # Nothing has been learnt of either, and the search may have had reasons beyond the ranking.
            by_name[before.chosen], chosen, violation = before.plan, before.chosen, before.violation
        if by_name[chosen] in changed:
            violation = _worst_pu(by_name[chosen])
        runners_up = tuple(found for found in map(self._now, searched.runners_up) if found not in by_name.values())
        return replace(named, by_name=by_name, chosen=chosen, violation=violation, runners_up=runners_up)

    def _holds(self, found: VerifiedPlan) -> bool:
        first, found, ranking = self.as_searched(found), self._now(found), self._searched.ranking
        if first is found or not holds(first):
            return ranking.holds(found)
        return ranking.holds(first) and holds(found) and all(remedy.cured for remedy in found.remedies.values())

    def _merit(self, found: VerifiedPlan) -> float:
        """The search scores by zbus. A plan loses its lead over doing nothing as far as OpenDSS undoes its progress."""
        first, bare, merit = self.as_searched(found), self._searched.by_name[NOTHING], self._searched.ranking.merit
        if first is found or first is bare:
            return merit(first)
        if not np.isfinite(merit(bare)):  # that merit is by the plan's own examination
            return merit(found)
        today, believed, shown = (_worst_pu(plan) for plan in (bare, first, found))
        undone = max(shown - believed, 0.0) / (today - believed) if today > believed else float(shown > believed)
        worth = max(merit(bare) - merit(first) + first.annual_cost - bare.annual_cost, 0.0)
        return merit(first) + found.annual_cost - first.annual_cost + undone * worth


def _worst_pu(found: VerifiedPlan) -> float:
    return max(float(run.year.by_step.off_target_pu.max()) for run in found.verification.runs)
