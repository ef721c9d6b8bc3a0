"""Run the searches of a planning study, which give the options that a planner is offered."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from harness.measures import KINDS
from harness.model.arrays import Array
from harness.planning.all_year.choice import (
    FEWEST_OUTSIDE,
    FIRST_STEP,
    PROGRESS,
    Options,
    Ranking,
    best_of,
    holds,
    kinds_in,
    name_options,
    with_nothing_bought,
)
from harness.planning.all_year.last_hours import only_out_of_reach, with_fewest_hours
from harness.planning.all_year.polish import polish
from harness.planning.all_year.rounds import Effort, Rounds
from harness.planning.all_year.runners_up import differ, runners_up
from harness.planning.all_year.scenarios import Engines
from harness.planning.all_year.steering import Goal, customer_figures
from harness.planning.job import Job
from harness.planning.optimisation.scoring import Hardship
from harness.planning.services.fixing import Mender, kinds_allowed
from harness.planning.verification.target import excess_pu, without
from harness.planning.verification.verified_plan import VerifiedPlan
from harness.search.space import Space

# Of the main search's work: for a first look at the settings, and for each search for a further option.
_GLANCE_SHARE, _SIDE_SHARE = 0.15, 0.5
# Of the time that is left: what a search may take, so that a short time limit still leaves the later ones theirs.
_SETTINGS_TIME, _MAIN_TIME = 0.25, 0.6
_FEWER = 0.9  # of the plan's customer-hours; an option that leaves more than this is not worth a row of its own


@dataclass(frozen=True)
class Planner:
    job: Job
    effort: Effort
    space: Space
    engines: Engines
    mender: Mender

    @property
    def _every_kind(self) -> list[str]:
        return list(self.space.candidate_set.in_use)

    @property
    def _settings(self) -> list[str]:
        return [kind for kind in self._every_kind if not KINDS[kind].buys]

    def _rounds(self, bare: VerifiedPlan, goal: Goal) -> Rounds:
        return Rounds(self.job, self.effort, self.space, self.engines, bare, goal)

    def _ranking(self, rounds: Rounds) -> Ranking:
        return Ranking(rounds, self.job.study.rules, holds, rounds.merit)

    def _best(self, rounds: Rounds) -> VerifiedPlan:
        return best_of(self._ranking(rounds), rounds.acceptable())

    def options(self, bare: VerifiedPlan, weak: Array) -> Options:
        """`weak` marks the voltages behind the services that drop too much by themselves."""
        rounds = self._rounds(bare, Goal(weak))
        if kinds_allowed(self.job.study) and self.mender.listing.services.each:
            return self._with_services_mended(rounds)
        return self._with_progress(rounds, self._for_the_target(rounds))

    def _search(self, rounds: Rounds, what: str) -> None:
        progress, needed = self.job.progress, not rounds.bare.verification.holds
        if self._settings and needed and not rounds.stopped:
            progress.stage("Trying other settings")
            of_time_left = 1.0 if self._every_kind == self._settings else _SETTINGS_TIME
            if self.engines.reduced:  # a glance tells whether settings alone can do it, and so are worth more work
                rounds.settle(self._settings, share=_GLANCE_SHARE, of_time_left=of_time_left)
            if not self.engines.reduced or self._every_kind == self._settings or self._settings_hold(rounds):
                rounds.settle(self._settings, of_time_left=of_time_left)
        if self._every_kind and (self._every_kind != self._settings or not needed) and not rounds.stopped:
            progress.stage(f"Searching for {what}")
            rounds.settle(self._every_kind, of_time_left=_MAIN_TIME, briefly=self._only_for_options(rounds))

    def _settings_hold(self, rounds: Rounds) -> bool:
        return any(map(holds, with_nothing_bought(self.space, rounds.acceptable())))

    def _only_for_options(self, rounds: Rounds) -> bool:
        """The plan is known, and the feeder is too large to spend as long on what is only shown beside it."""
        return self.engines.reduced and self.job.study.rules.prefer == "settings" and self._settings_hold(rounds)

    def _for_the_target(self, rounds: Rounds) -> Options:
        self._search(rounds, "the least annual cost")
        best, others = self._best(rounds), []
        if not (self._only_for_options(rounds) or only_out_of_reach(best)):
            others = runners_up(rounds, best, self.job.study) if not rounds.stopped else []
            if holds(best) and best.capital and not holds(rounds.bare) and not rounds.stopped:
                self.job.progress.stage("Searching for the least capital")
                rounds.settle(self._every_kind, least_capital=True, share=_SIDE_SHARE, of_time_left=_MAIN_TIME)
            polish(rounds, self._best(rounds))
            rounds.drop_what_does_not_pay(self._best(rounds))
        options = name_options(self._ranking(rounds), rounds.acceptable())
        best = options.plan
        if (calmer := with_fewest_hours(rounds, best, self._settings, self.job.study.cost.visit)) is not best:
            options = self._in_place_of(rounds, options, calmer)
        offered = [found.row for found in options.by_name.values()]
        others = [found for found in others if all(differ(self.space, found.row, row) for row in offered)]
        return replace(options, runners_up=tuple(others))

    def _in_place_of(self, rounds: Rounds, options: Options, calmer: VerifiedPlan) -> Options:
        """With `calmer` recommended. If it meets every limit, the plans that do not are no longer called the least."""
        if holds(calmer) and not excess_pu(calmer.verification.extremes, calmer.verifier.limits).any():
            return name_options(replace(options.ranking, holds=lambda found: found is calmer), rounds.acceptable())
        violation = 0.0 if holds(calmer) else rounds.violation(calmer.row)
        return replace(options, by_name=options.by_name | {PROGRESS: calmer}, chosen=PROGRESS, violation=violation)

    def _with_progress(self, earlier: Rounds, options: Options) -> Options:
        """Where the best plan leaves customers outside, search again by their hardship, and offer steps on the way."""
        bare, best = earlier.bare, options.plan
        if bare.verification.holds or not _customer_hours(best):
            return options
        rounds = self._rounds(bare, replace(earlier.goal, service_prices=None, by_customers=True))
        rounds.take_over(earlier)
        self._search(rounds, "the most progress for the money")
        bought = [kind for kind in self._every_kind if KINDS[kind].buys]
        if bought and not rounds.stopped:
            self.job.progress.stage("Searching for the best single purchase")
            rounds.settle(self._every_kind, one_of=bought, share=_SIDE_SHARE)
        found = rounds.acceptable()
        options = replace(name_options(self._ranking(rounds), found), runners_up=options.runners_up)
        named, best = dict(options.by_name), options.plan
        singles = [own for own in found if sum(kind in bought for kind in kinds_in(self.space, own)) == 1]
        further = {
            PROGRESS: min(found, key=rounds.merit),
            FIRST_STEP: min(singles, key=rounds.merit, default=bare),
            FEWEST_OUTSIDE: min(found, key=_customer_hours),
        }
        for name, other in further.items():
            helps = _customer_hours(other) < _FEWER * _customer_hours(bare if other.capital < best.capital else best)
            if helps and all(other is not listed for listed in named.values()):
                named.setdefault(name, other)
        if (rival := named.get(PROGRESS, best)) is not best and self._outdoes(rival, best):
            return replace(options, by_name=named, chosen=PROGRESS, violation=rounds.violation(rival.row))
        return replace(options, by_name=named)

    def _outdoes(self, rival: VerifiedPlan, best: VerifiedPlan) -> bool:
        """It keeps the primary within the limits too, and leaves fewer customer-hours for less money."""
        on_primary = self.mender.listing.services.of_bus[self.job.feeder.network.points.bus] < 0
        sound = not excess_pu(rival.verification.extremes, rival.verifier.target)[on_primary].any()
        cheaper = rival.capital <= best.capital and rival.annual_cost <= best.annual_cost
        return sound and cheaper and _customer_hours(rival) < _customer_hours(best)

    def _with_services_mended(self, strict: Rounds) -> Options:
        """The search prices each service that a plan leaves outside at its own fix, and so weighs both ways to help it.

        `strict` asks the primary to help every sound service. It is searched only if a fix falls short on one of those.
        """
        bare, mender, rounds = strict.bare, self.mender, strict
        service_of = mender.listing.services.of_bus[self.job.feeder.network.points.bus]
        if not holds(bare) or mender.needs_mending(bare):
            verifier = replace(bare.verifier, target=without(bare.verifier.target, service_of >= 0))
            eased = replace(bare, verifier=verifier, verification=verifier.whole(strict.batch(bare.row)))
            rounds = self._rounds(eased, Goal(service_of >= 0, mender.prices(bare)))
        options = self._for_the_target(rounds)
        if not holds(options.plan):
            options = self._with_progress(rounds, options)
        # The options above are chosen by the primary's own cost, without the fixes that a plan makes needless.
        plans = [
            *options.by_name.values(),
            *mender.cheapest_with_fixes(filter(holds, rounds.acceptable()), rounds.goal),
        ]
        mended = self._mended(plans)
        sound = ~strict.goal.left_to_services & (service_of >= 0)
        falls_short = all(excess_pu(own.verification.extremes, bare.verifier.target)[sound].any() for own in mended)
        if falls_short and rounds is not strict and not strict.stopped:
            self._search(strict, "a plan that helps every sound service")
            mended += self._mended([self._best(strict)])

        def is_cured(found: VerifiedPlan) -> bool:
            unmended = found is bare and mender.needs_mending(bare)
            return holds(found) and not unmended and all(remedy.cured for remedy in found.remedies.values())

        def merit(found: VerifiedPlan) -> float:
            """A plan that leaves the primary outside comes after every one that does not, and doing nothing last."""
            today = customer_figures(bare.verification.totals)
            left = Hardship(*today).of(*customer_figures(found.verification.totals)) if all(today) else 0.0
            return float("inf") if found is bare else found.annual_cost + strict.worth_to_customers * left

        def is_outdone(found: VerifiedPlan) -> bool:
            """Settings are preferred for being cheap, which the taps of many services are not."""
            cheaper = (
                own.capital < found.capital and own.annual_cost < found.annual_cost for own in mended if is_cured(own)
            )
            return bool(found.fixes) and any(cheaper)

        ranking = Ranking(strict, self.job.study.rules, is_cured, merit)
        named = name_options(ranking, [bare, *(own for own in mended if not is_outdone(own))])
        return named if named.plan.fixes else replace(named, runners_up=options.runners_up)

    def _mended(self, plans: list[VerifiedPlan]) -> list[VerifiedPlan]:
        self.job.progress.stage("Mending the services", unit="services")
        return [self.mender.mended(own) for own in self._worth_mending(list(filter(holds, plans)) or plans)]

    def _worth_mending(self, plans: Iterable[VerifiedPlan]) -> list[VerifiedPlan]:
        """Mending takes several runs of the year, so only those are mended that an estimate makes likely options."""
        distinct = list({own.row.tobytes(): own for own in reversed(list(plans))}.values())
        estimates = {own: self.mender.estimate(own) for own in distinct}
        needing = [own for own in distinct if estimates[own][2]]
        likely = [min(needing, key=lambda own: estimates[own][k]) for k in ((1, 0, 2) if needing else ())]
        likely = list(dict.fromkeys(likely))[: 1 if self.effort.spent() else None]
        return [*likely, *(own for own in distinct if own not in needing)]


def _customer_hours(found: VerifiedPlan) -> float:
    return customer_figures(found.verification.totals)[0]
