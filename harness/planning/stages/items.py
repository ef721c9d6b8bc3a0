"""List the work of one stage: what is new or is set anew, its price, and why it comes in that year."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from harness.model.outcome.ahead import StageItem
from harness.model.plans.cost import annual_share
from harness.model.plans.plan import of_kind, plan_of
from harness.planning.confirmation.confirmed import Built
from harness.planning.outcome.work_order import service_items
from harness.planning.stages.period import Period
from harness.planning.stages.succession import Site, Succession
from harness.planning.verification.findings import findings, over_year, worst_first
from harness.planning.verification.verified_plan import VerifiedPlan, annual_cost


@dataclass(frozen=True)
class StageWork:
    """This compares the plan that is `built` with the one before it. `plan` is verified in the stage's first year."""

    succession: Succession
    period: Period
    plan: VerifiedPlan
    built: Built
    earlier: Built | None

    def items(self) -> Iterator[StageItem]:
        problem, built, earlier = self.period.search.problem, self.built, self.earlier
        had, commands = self.succession.devices(earlier.row) if earlier else {}, problem.space.candidate_set.commands
        for site, device in self.succession.devices(built.row).items():
            measures, price = self._measures(built, site), self._price(built, site)
            if earlier is None or site not in had:
                reason = self._reason(site)
                prices = [one.work(problem.network).price for one in measures] if len(measures) > 1 else [price]
                yield from (replace(reason, measure=one, price=own) for one, own in zip(measures, prices, strict=True))
                continue
            # Reverse flow changes a regulator's commands, and not its place in the search.
            was, now = (commands(plan_of(self._measures(one, site))).elements for one in (earlier, built))
            if had[site].setting != device.setting or was != now:
                added = max(price - self._price(earlier, site), 0.0)  # for a switch that it did not have
                yield StageItem(measures[0], had[site].change_price + added, "reset")
        for site in (site for site in had if site not in self.succession.devices(built.row)):
            yield StageItem(had[site].measures[0], had[site].change_price, "undone")
        yield from self._fixes()

    def _measures(self, built: Built, site: Site) -> Sequence[Any]:
        """A built plan has its devices' ratings, and one measure for each slot but for the upgrades."""
        device, of_plan = self.succession.devices(built.row)[site], of_kind(built.on_primary, site[0])
        is_upgrade = bool(self.succession.block(site).native.edit_sites.series)
        return device.measures if is_upgrade else of_plan[device.slot : device.slot + 1]

    def _price(self, built: Built, site: Site) -> float:
        block, columns = self.succession.block(site), self.period.search.space.candidate_set.ratio_columns[site[0]]
        by_slot = block.candidates.capital(*block.split(built.row[None]), built.amps[None, columns])[0]
        return float(by_slot[self.succession.devices(built.row)[site].slot])

    def _reason(self, site: Site) -> StageItem:
        problem, primary = self.period.search.problem, self.plan.primary or self.plan
        lesser = self.succession.without(primary.row, site)
        verification, study = self.period.verification(lesser), problem.study
        if primary.feasible and not verification.feasible:
            unmet = findings(over_year(problem.network, study, verification))
            return StageItem(None, 0.0, "needed", breaks=next((one for one in unmet if one.reachable), None))
        saving = annual_cost(study, 0.0, verification.year) - annual_cost(study, 0.0, primary.verification.year)
        pays = StageItem(None, 0.0, "pays", saving=saving)
        if saving >= self._price(self.built, site) * annual_share(study.cost):
            return pays
        if verification.totals.customer_hours_outside or not primary.feasible:
            return StageItem(None, 0.0, "progress")
        breach = self.period.inspected(lesser).inspection.breach
        return StageItem(None, 0.0, "needed", rule=breach.rule) if breach else pays

    def _fixes(self) -> Iterator[StageItem]:
        problem, had = self.period.search.problem, self.earlier.fixes if self.earlier else ()
        if problem.year and self.plan.primary and (fixes := [fix for fix in self.built.fixes if fix not in had]):
            network, services, study = problem.network, problem.year.services.services, problem.study
            unfixed = worst_first(over_year(network, study, self.plan.primary.verification))
            work = service_items(network, services, fixes, unfixed, study.cost.visit)
            for fix, item in zip(fixes, work, strict=True):
                yield StageItem(fix, item.price, "needed", breaks=item.without.breaks if item.without else None)
