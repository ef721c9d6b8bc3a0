"""Search at a few conditions, examine the best plan over the year, add what it fails, and search again."""

import logging
import time
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.commands import Commands
from harness.model.power_flow.engine import Batch, Sequencing
from harness.model.time.year import YearRun
from harness.planning.all_year.scenarios import Engines
from harness.planning.all_year.steering import Goal, Steering, customer_figures
from harness.planning.job import Job
from harness.planning.optimisation.scoring import HARDSHIP, YearScorer
from harness.planning.runtime import Deadline
from harness.planning.verification.verified_plan import VerifiedPlan, annual_cost
from harness.planning.verification.verifier import Verification
from harness.search import tuning
from harness.search.evaluator import Evaluator, Stop
from harness.search.exhaustive import exhaustive, require_small
from harness.search.guided import affordable
from harness.search.scoring import COST, VIOLATION
from harness.search.space import Space
from harness.search.variable_neighbourhood import (
    Aim,
    best_plan,
    justified,
    ranked,
    repair,
    variable_neighbourhood_search,
)

log = logging.getLogger("harness")
_MOST_ROUNDS, _MOST_ROUNDS_IF_BRIEF = 10, 2  # most searches need three or four
_MOST_ROUNDS_IF_FAILING = 3  # a plan that cannot hold always fails at some step that has not been seen
_DEAR_PLAN_S = 2e-3  # where a plan takes longer, or cannot hold, so few rounds are spent on broken rules too
_FALLBACKS = 8  # simpler plans that are examined, if the last one breaks a rule or turns out not to hold
_NEXT_BEST = 8  # plans that are examined in each round whose best one fails, where that is much quicker than a search
_LATER_SHARE = 0.25  # of a first search's work
_CARRIED_OVER = 0.5  # nominal seconds' worth of the best plans, which are scored again when the conditions change
_MOST_CARRIED = 300
# A reduced feeder is right only near its anchor, so many short searches do better on it than a few long ones.
_EFFORT_IF_REDUCED = 0.2


class Effort:
    """What all the searches of one study have spent, and whether any was cut short."""

    def __init__(self, deadline: Deadline, reserve_s: float) -> None:
        """`reserve_s` is kept back from the time limit, for examining and confirming the best plan."""
        self._deadline, self._reserve_s = deadline, reserve_s
        self.seconds, self.evaluations, self.screened, self.timed_out = 0.0, 0, 0, False
        self.history: list[tuple[int, float, float]] = []

    @property
    def left_s(self) -> float:
        return self._deadline.left_s - self._reserve_s

    def spent(self, keeping_s: float = 0.0) -> bool:
        """Whether the time is up, but for `keeping_s` that later searches are to have."""
        is_up = self.left_s <= keeping_s
        self.timed_out |= is_up and not self._deadline.interrupted
        return is_up


class Rounds:
    def __init__(
        self, job: Job, effort: Effort, space: Space, engines: Engines, bare: VerifiedPlan, goal: Goal
    ) -> None:
        """`bare` is the empty plan, as the examiner that is to judge all the others has found it."""
        self.verifier, self.space, self.bare, self._job, self._effort = bare.verifier, space, bare, job, effort
        self.goal, self._study, self._keeping_s = goal, job.study, 0.0
        self._steering = Steering(self.verifier, space, engines, job.study, bare.verification, goal)
        self.verified: dict[bytes, VerifiedPlan] = {bare.row.tobytes(): bare}
        self._bare_sequencing: Sequencing | None = None
        self._searching = self._enumerated = False
        self.evaluate = self._new_evaluator()

    @property
    def stopped(self) -> bool:
        return self._effort.spent(self._keeping_s)

    def batch(self, row: Array) -> Batch:
        return self.space.batch(row[None], 0)

    def commands(self, row: Array) -> Commands:
        return self.batch(row).commands()[0]

    def _must_stop(self) -> bool:
        """Outside a search, the evaluator only ranks and checks a few plans, and goes on to the end."""
        return self._searching and self.stopped

    def take_over(self, earlier: "Rounds") -> None:
        """Start from the plans that another search, with the same examiner, has examined."""
        self.verified |= earlier.verified
        self.evaluate(np.array([found.row for found in self.verified.values()]))

    def acceptable(self) -> list[VerifiedPlan]:
        """The plans examined that keep the building rules."""
        return [found for found in self.verified.values() if not found.broken_rule]

    def violation(self, row: Array) -> float:
        return float(self.evaluate(row[None])[0, VIOLATION])

    @property
    def worth_to_customers(self) -> float:
        """What it would be worth, a year, to bring every customer within the limits."""
        return self._steering.worth(self.verifier.limits)

    def merit(self, found: VerifiedPlan) -> float:
        """Of a plan that does not hold: its cost a year, plus what the progress that it does not make is worth."""
        score, price = self.evaluate(found.row[None])[0], self.aim(()).price
        if not (hardship := self._steering.hardship):
            return float(score[COST] + price * score[VIOLATION])
        assert isinstance(self.evaluate.scorer, YearScorer)
        # The scenarios only stand for the year, which the examination has run.
        unseen = hardship.of(*customer_figures(found.verification.totals)) - score[HARDSHIP]
        return float(score[COST] + price * (score[VIOLATION] + self.evaluate.scorer.hardship_weight * unseen))

    def _new_evaluator(self) -> Evaluator:
        job, effort, counted = self._job, self._effort, 0

        def count(done: int) -> None:
            nonlocal counted
            effort.evaluations, counted = effort.evaluations + done - counted, done
            job.progress.count(effort.evaluations)

        breadth = job.study.search.effort * (_EFFORT_IF_REDUCED if self._steering.scenarios.reduced else 1.0)
        engines, scorer = self._steering.engines(), self._steering.scorer()
        evaluate = Evaluator(scorer, engines, COST, job.pool, job.threads, breadth, self._must_stop, count)
        self._enumerated = False
        evaluate(self.space.empty()[None])
        return evaluate

    def aim(self, kinds: Collection[str], least_capital: bool = False, one_of: Collection[str] = ()) -> Aim:
        violation = self.violation(self.space.empty())
        price = self._steering.price(violation if np.isfinite(violation) else 0.0)
        return Aim(kinds, price, least_capital, one_of, at_any_price=not self.goal.by_customers)

    def settle(
        self,
        kinds: Collection[str],
        least_capital: bool = False,
        one_of: Collection[str] = (),
        share: float = 1.0,
        of_time_left: float = 1.0,
        briefly: bool = False,
        promising: Array | None = None,
    ) -> None:
        """Leaves the plans that it has examined in `verified`. It has `share` of a first search's work.

        `promising` is the last plan that held in every scenario.
        """
        self._keeping_s = (
            max(self._effort.left_s, 0.0) * (1 - of_time_left) if np.isfinite(self._effort.left_s) else 0.0
        )
        failing_rounds, broken_rounds, most_rounds = 0, 0, _MOST_ROUNDS_IF_BRIEF if briefly else _MOST_ROUNDS
        dear = self.evaluate.seconds_per_plan > _DEAR_PLAN_S or self._steering.scenarios.reduced
        for turn in range(most_rounds):
            row = self._search(
                self.aim(kinds, least_capital, one_of), share if turn == 0 else _LATER_SHARE, turn, promising
            )
            expected_to_hold = self.violation(row) == 0 and not self.goal.by_customers
            failing_rounds, promising = failing_rounds + (not expected_to_hold), row if expected_to_hold else promising
            last = self.stopped or turn + 1 == most_rounds or failing_rounds >= _MOST_ROUNDS_IF_FAILING
            known = row.tobytes() in self.verified
            quick = None if known or last else self.verifier.quick(self.batch(row))
            # No scenario shows controls that hunt, so such a plan goes on to the building rules.
            hunts = quick and any(run.year.by_step.hunting.any() for run in quick.runs)
            learnt = bool(quick and not hunts and self._steering.learn(quick, row, expected_to_hold))
            if not learnt:
                found = self.candidate(row, quick)
                learnt = self._steering.learn(found.verification, row, expected_to_hold)
                if found.broken_rule:
                    self._steering.bar(row, harmful=found.broken_rule == "doing no harm")
                    learnt, broken_rounds = True, broken_rounds + 1
                    tired = (dear or not expected_to_hold) and broken_rounds > _MOST_ROUNDS_IF_FAILING
                    last = self.stopped or turn + 1 == most_rounds or tired
            if last or not learnt:
                break
            if expected_to_hold and not dear and not briefly:
                self._examine_next_best(self.aim(kinds, least_capital, one_of))
            self._rescore(self.aim(kinds, one_of=one_of))
        found = self.candidate(row)
        if not briefly and (found.broken_rule or expected_to_hold and not found.verification.holds):
            found = self._fall_back(found, self.aim(kinds, one_of=one_of), _FALLBACKS // (4 if dear else 1))
        self.drop_what_does_not_pay(found)
        self._keeping_s = 0.0
        if promising is None or briefly or self.stopped or any(plan.verification.holds for plan in self.acceptable()):
            return
        # The search saw plans that hold, and every one that was examined failed between its scenarios.
        if self._steering.halve_switched_banks(promising):
            self._rescore(self.aim(kinds, one_of=one_of))
            self.settle(kinds, least_capital, one_of, share, of_time_left, promising=promising)

    def look_for_a_plan_that_holds(self, near: Array | None, thrifty: bool) -> None:
        """Search once, and go on to verify only if that gives a plan that holds.

        Unless it is `thrifty`, the search has no regard for cost, which is the surest way to any such plan.
        """
        kinds = list(self.space.candidate_set.in_use)
        aim = self.aim(kinds, least_capital=True)
        if near is None:
            row = self._search(replace(aim, price=aim.price * tuning.PRICE_LADDER[0 if thrifty else -1]), 1.0, 0)
        elif self.violation(near) == 0 and (same := self.candidate(near)).verification.holds and not same.broken_rule:
            return
        else:
            repair(self.evaluate, aim, near, self._study.seed)
            row = best_plan(self.evaluate, aim)
        if self.violation(row) == 0:
            self.settle(kinds, least_capital=True, share=_LATER_SHARE, promising=row)

    def _examine_next_best(self, aim: Aim) -> None:
        """A switched bank fails just short of its threshold, so each of these plans shows another step that binds."""
        rows = ranked(self.evaluate, aim)
        for row in rows[self.space.first_on_each_set_of_sites(rows)[1 : 1 + _NEXT_BEST]]:
            if self.stopped or self.violation(row) > 0:
                return
            self._steering.add_worst_step(quick := self.verifier.quick(self.batch(row)))
            if quick.holds and quick.leading_kvar <= self._steering.leading_kvar:
                if justified(self.evaluate, row[None])[0]:
                    self.candidate(row, quick)
                return

    def _fall_back(self, failed: VerifiedPlan, aim: Aim, tries: int) -> VerifiedPlan:
        """Examine the best plan with each other number of measures, until one will do."""
        self._rescore(aim)
        rows = ranked(self.evaluate, aim)
        for row in rows[np.sort(np.unique(self.space.counts(rows), axis=0, return_index=True)[1])[:tries]]:
            if self._job.deadline.passed:
                break
            found = self.candidate(row)
            if not found.broken_rule and found.verification.holds:
                return found
            if not found.broken_rule and self.evaluate(row[None])[0, VIOLATION] > 0:
                break
        if failed.broken_rule:
            log.warning("A plan that does more was set aside, as it breaks the rule on %s.", failed.broken_rule)
        return failed

    def _search(self, aim: Aim, share: float, turn: int, promising: Array | None = None) -> Array:
        """If no plan holds that the search knows of, it also sets out from the `promising` one."""
        self._searching, began, evaluate = True, time.perf_counter(), self.evaluate
        try:
            if self._study.search.method != "exhaustive":
                if guides := self._steering.guides():
                    share *= self._shortlist(evaluate.screener(guides), aim, self._study.seed + turn, share)
                starts = ranked(evaluate, aim)[:1]
                variable_neighbourhood_search(evaluate, aim, list(starts), self._study.seed + turn, share)
                if promising is not None and evaluate(best_plan(evaluate, aim)[None])[0, VIOLATION] > 0:
                    repair(evaluate, aim, promising, self._study.seed + turn)
            elif not self._enumerated and self.space.length:
                require_small(evaluate)
                self._enumerated = True
                exhaustive(evaluate, [COST])
        except Stop:
            pass
        self._effort.seconds += time.perf_counter() - began
        self._searching = False
        row = best_plan(evaluate, aim)
        score = evaluate(row[None])[0]
        self._effort.history.append((self._effort.evaluations, float(score[VIOLATION]), float(score[COST])))
        return row

    def _shortlist(self, guide: Evaluator, aim: Aim, seed: int, share: float) -> float:
        """Search on the guide, and solve its best plans in full. Returns the share of a search still worth making."""
        evaluate = self.evaluate
        variable_neighbourhood_search(guide, aim, list(ranked(evaluate, aim)[:1]), seed, share)
        self._effort.screened += guide.evaluations
        rows, count = np.vstack([best_plan(guide, aim), ranked(guide, aim)]), affordable(evaluate) // 2
        evaluate(np.vstack([rows[:count], rows[self.space.first_on_each_set_of_sites(rows)[:count]]]))
        return 1.0 if evaluate.seconds_per_plan < tuning.SLOW_PLAN_S else _LATER_SHARE

    def _rescore(self, aim: Aim) -> None:
        """The best plan on each set of sites goes on to the new conditions."""
        rows = ranked(self.evaluate, aim)
        count = int(np.clip(_CARRIED_OVER / self.evaluate.seconds_per_plan, 1, _MOST_CARRIED))
        rows = rows[self.space.first_on_each_set_of_sites(rows)[:count]]
        self.evaluate = self._new_evaluator()
        removals = self.space.removals(rows[0]) if len(rows) else rows
        self.evaluate(np.vstack([rows, removals, *(candidate.row for candidate in self.verified.values())]))

    def candidate(self, row: Array, quick: Verification | None = None) -> VerifiedPlan:
        if row.tobytes() not in self.verified:
            verification = self.verifier.whole(self.batch(row), quick=quick)
            capital = float(self.space.capital(row[None], verification.extremes.ratio_amps[None])[0])
            cost = annual_cost(self._study, capital, verification.runs[0].year)
            self.verified[row.tobytes()] = self._under_rules(
                VerifiedPlan(row, self.verifier, verification, capital, cost)
            )
        return self.verified[row.tobytes()]

    def drop_what_does_not_pay(self, found: VerifiedPlan) -> None:
        """The search judged the losses on a few hours. Each measure that no limit needs must pay over the year."""
        if self.stopped or found.broken_rule or not found.verification.holds:
            return
        for lesser in self.space.removals(found.row):
            untried = self.evaluate(lesser[None])[0, VIOLATION] == 0 and lesser.tobytes() not in self.verified
            if untried and self.cost_over_the_year(lesser, found) <= self.cost_with_fixes(found):
                self.drop_what_does_not_pay(self.candidate(lesser))

    def cost_over_the_year(self, row: Array, like: VerifiedPlan) -> float:
        """With the regulators of the plan that it is `like`; infinite if it does not hold through the year."""
        plain = self.verifier.run(self.batch(row), self.verifier.year)
        capital = float(self.space.capital(row[None], like.verification.extremes.ratio_amps[None])[0])
        return self._with_fixes(capital, plain.year) if plain.holds else np.inf

    def cost_with_fixes(self, found: VerifiedPlan) -> float:
        """What `cost_over_the_year` is to be compared with."""
        return self._with_fixes(found.capital, found.verification.runs[0].year)

    def _with_fixes(self, capital: float, run: YearRun) -> float:
        """The annual cost, with that of mending the services which the plan leaves to be mended."""
        return annual_cost(self._study, capital + self.goal.price_of_fixes(run.extremes, self.verifier.limits), run)

    def _under_rules(self, found: VerifiedPlan) -> VerifiedPlan:
        """With the first building rule that it breaks, if any. A bank at fault is barred from the search."""
        verification, rules, steering = found.verification, self._study.rules, self._steering
        budget, ratios = self._study.limits.budget, self.batch(found.row).edits.ratio_site[0]
        broken = {
            "leading kvar": verification.leading_kvar > steering.leading_kvar,
            "serious overloads": (verification.extremes.branch_loading > steering.watched.rule).any(),
            "regulators' ratings": (verification.extremes.ratio_amps > self.verifier.limits.output_amps[ratios]).any(),
            "doing no harm": (_outside(verification) > _outside(self.bare.verification)).any(),
            "the budget": budget is not None and found.capital > budget,
        }
        commands, year = self.commands(found.row), verification.runs[0].year
        operations = {
            d.name: most for d, most in zip(year.devices, year.most_moves_a_day(), strict=True) if not d.winding
        }
        switched = [bus for bus, names in commands.banks.items() if names[0] in operations]
        if switched and _hunts(verification) and not _hunts(self.bare.verification):
            return self._barring(found, switched[-1], "controls coming to rest")
        if any(broken.values()):
            return replace(found, broken_rule=next(rule for rule in broken if broken[rule]))
        for bus, names in commands.banks.items():
            if max(operations.get(name, 0) for name in names) > rules.bank_operations_a_day:
                return self._barring(found, bus, "a bank's operations a day")
        network = self.verifier.years.feeder.network
        # Controls at one place alone have no order to get wrong, and on a large feeder it takes seconds to time them.
        places = {*switched, *(network.buses[control.bus].name for control in network.controls)}
        alone = len(places) + len(commands.ratios) + commands.inverter_controls <= 1
        timed = bool(switched or commands.controlled) and not (alone and network.large)
        if not commands.banks and not timed:
            return found
        steps_pu, sequencing = self._field_checks(commands, timed)
        found = replace(found, steps_pu=steps_pu, sequencing=sequencing)
        switched_today = {bank.name for bank in network.equipment.banks if bank.control}
        for bus, step_pu in steps_pu.items():
            if step_pu > rules.bank_step and not switched_today.issuperset(commands.banks[bus]):
                return self._barring(found, bus, "a bank's voltage step", step_pu)
        if sequencing and self._overshoots(sequencing):
            return (
                self._barring(found, switched[-1], "the order of controls")
                if switched
                else replace(found, broken_rule="the order of controls")
            )
        return found

    def _field_checks(self, commands: Commands, timed: bool) -> tuple[dict[str, float], Sequencing | None]:
        feeder, year = self.verifier.years.feeder, self._study.year
        demand, peak = self.verifier.year.demand, feeder.network.load_mult
        if not demand.snapshot_judged and demand.snapshot_kw:
            peak *= demand.peak_kw / demand.snapshot_kw
        loads = (year.lightest * peak, year.heaviest * peak)
        return feeder.opendss.field_checks(commands, self.verifier.limits, peak, loads if timed else None)

    def _overshoots(self, sequencing: Sequencing) -> bool:
        """For longer, by more than the rule allows, than the feeder does as it is."""
        if sequencing.rest_s is not None and sequencing.overshoot_s <= self._study.rules.overshoot_s:
            return False
        bare = self._bare_sequencing = self._bare_sequencing or self._field_checks(Commands(), timed=True)[1]
        assert bare
        longer_s = sequencing.overshoot_s - bare.overshoot_s
        return longer_s > self._study.rules.overshoot_s or sequencing.rest_s is None and bare.rest_s is not None

    def _barring(self, found: VerifiedPlan, bus: str, rule: str, step_pu: float | None = None) -> VerifiedPlan:
        self._steering.bar_bank(found.row, self.verifier.years.feeder.network.bus_index[bus], step_pu)
        return replace(found, broken_rule=rule)


def _outside(verification: Verification) -> Array:
    """What no plan may have more of than doing nothing has: customers, hours and buses outside, and how far."""
    totals = verification.totals
    figures = [totals.customers_outside, *customer_figures(totals), totals.hours_outside, totals.hours_unsolved]
    figures.append(totals.buses_outside)
    if verification.snapshot:
        at = verification.snapshot.year.by_step
        figures += [at.customers_outside[0], at.buses_outside[0], not at.solved[0]]
    return np.array(figures, float).round(6)


def _hunts(verification: Verification) -> bool:
    return any(run.year.by_step.hunting.any() for run in verification.runs if not run.spec.band_limit)
