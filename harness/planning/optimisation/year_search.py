"""A search over the year holds a master problem, the scores of its plans, and the plans that it has verified."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from harness.measures.shared.upgrades import fed_bus
from harness.model.arrays import Array
from harness.model.plans.cost import annual_share
from harness.model.power_flow.engine import Batch
from harness.model.power_flow.metrics import Band, Limits
from harness.planning.engines.engines import Engines
from harness.planning.job import Effort
from harness.planning.optimisation.master import MasterProblem
from harness.planning.optimisation.scenarios import ScenarioEngines, extreme_levels
from harness.planning.optimisation.scoring import HARDSHIP, SLIGHT_VIOLATION, Goal, Hardship, YearScorer
from harness.planning.problem import Problem
from harness.planning.verification.building_rules import Standards, Subject, customer_figures, inspect
from harness.planning.verification.peak_losses import peak_losses_kw
from harness.planning.verification.target import excess_pu, out_of_reach, without
from harness.planning.verification.verified_plan import VerifiedPlan, annual_cost, capital_of
from harness.planning.verification.verifier import Verification
from harness.search import tuning
from harness.search.evaluator import Evaluator, Stop
from harness.search.exhaustive import exhaustive, require_small
from harness.search.guided import affordable
from harness.search.scoring import COST, EQUIPMENT, VIOLATION
from harness.search.variable_neighbourhood import Aim, best_plan, ranked, repair, variable_neighbourhood_search

LATER_SHARE = 0.25  # of a first search's work: a later one starts from the best plan so far
_CARRIED_OVER_S, _MOST_CARRIED = 0.5, 300  # nominal seconds' worth of the best plans go on to new scenarios
# A reduced feeder is right only near its anchor, so many short searches do better on it than a few long ones.
_EFFORT_IF_REDUCED = 0.2
_SAME_OUTLAY = 1.1  # times a plan's equipment, which leaves room for a further setting or the next size up
_LEAST_TROUBLED = 0.02  # of the load, where the buses outside the limits have little or none of their own


class YearSearch:
    def __init__(
        self,
        problem: Problem,
        engines: ScenarioEngines,
        effort: Effort,
        bare: VerifiedPlan,
        goal: Goal,
        most_leading_kvar: float = np.inf,
    ) -> None:
        """`bare` is the empty plan, with the verifier that is to judge all the others."""
        self.problem, self.space, self.effort, self.bare, self.goal = problem, problem.space, effort, bare, goal
        self.verifier, self._engines = bare.verifier, engines
        self.standards = Standards(
            problem.study, bare.verifier, bare.verification, problem.switched_paths, most_leading_kvar=most_leading_kvar
        )
        self.master = MasterProblem(self.space, engines, self.standards, goal)
        self._verified = {bare.row.tobytes(): bare}
        self._searching = self._enumerated = False
        self._score_afresh()

    @staticmethod
    def start(problem: Problem, engines: Engines, effort: Effort) -> "YearSearch":
        """Its target is the limits, less the weak services and whatever else is out of reach."""
        assert problem.year and problem.section_heads is not None
        base, space, limits = problem.year, problem.space, problem.limits[0]
        scenario_engines, bare = ScenarioEngines(engines, space, problem.section_heads), base.verification
        extremes = [scenario_engines.scenario(at, space.empty()) for at in extreme_levels(bare, base.verifier.growth)]
        apart = out_of_reach(problem.network, space, bare.extremes, limits, extremes, engines.native)
        runner, target = (
            replace(base.verifier.runner, engines=engines),
            without(limits, base.behind_weak_services | apart),
        )
        verifier = replace(base.verifier, runner=runner, limits=limits, target=target)
        verification = verifier.of_empty_plan(bare, space.batch(space.empty()[None], 0))
        empty = VerifiedPlan(space.empty(), verifier, verification, 0.0, annual_cost(problem.study, 0.0, bare.year))
        return YearSearch(problem, scenario_engines, effort, empty, Goal(base.behind_weak_services))

    def by_customers(self) -> "YearSearch":
        """Return a search that goes by the customers' hardship, and starts from the plans verified here."""
        goal = replace(self.goal, service_prices=None, by_customers=True)
        search = YearSearch(self.problem, self._engines, self.effort, self.bare, goal)
        search._adopt(self._verified.values())
        return search

    def pricing_services(self, goal: Goal) -> "YearSearch":
        """Return a search whose target leaves out the services that `goal` leaves to their own fixes."""
        verifier = replace(self.verifier, target=without(self.verifier.target, goal.left_to_services))
        bare = replace(self.bare, verifier=verifier, verification=verifier.whole(self.batch(self.bare.row)))
        return YearSearch(self.problem, self._engines, self.effort, bare, goal)

    def in_another_year(self, problem: Problem, target: Band) -> "YearSearch":
        """Return a search of the same space, for a `problem` that differs from this one only in its year."""
        assert problem.year
        runner, limits = self.verifier.runner, self.verifier.limits
        verifier = replace(problem.year.verifier, runner=runner, limits=limits, target=target)
        verification = verifier.of_empty_plan(problem.year.verification, self.batch(self.bare.row))
        cost = annual_cost(problem.study, 0.0, verification.year)
        empty = VerifiedPlan(self.bare.row, verifier, verification, 0.0, cost)
        return YearSearch(problem, self._engines, self.effort, empty, self.goal)

    def judging_by(self, bare: VerifiedPlan, most_leading_kvar: float = np.inf) -> "YearSearch":
        """Return a fresh search of the same problem, whose plans are judged by the verifier of `bare`."""
        return YearSearch(self.problem, self._engines, self.effort, bare, self.goal, most_leading_kvar)

    @property
    def is_quick(self) -> bool:
        """Tell whether zbus solves the whole feeder in the search, which it does only where that is small."""
        return self.verifier.runner.native and not self.master.scenarios.reduced

    def batch(self, row: Array) -> Batch:
        return self.space.batch(row[None], 0)

    def violation(self, row: Array) -> float:
        """Return how far the scenarios find this plan from being feasible."""
        return float(self.evaluate(row[None])[0, VIOLATION])

    def is_verified(self, row: Array) -> bool:
        return row.tobytes() in self._verified

    def verify(self, row: Array, quick: Verification | None = None, whole: Verification | None = None) -> VerifiedPlan:
        """Verify a plan over the whole year and inspect it under the building rules, unless that has been done.

        `quick` or `whole` is a verification of it that has been run already.
        """
        if not self.is_verified(row):
            batch = self.batch(row)
            verification = whole or self.verifier.whole(batch, quick=quick)
            capital = capital_of(self.space, row, verification)
            cost = annual_cost(self.problem.study, capital, verification.year)
            inspection = inspect(Subject(self.standards, batch, verification, capital))
            self._verified[row.tobytes()] = VerifiedPlan(row, self.verifier, verification, capital, cost, inspection)
        return self._verified[row.tobytes()]

    def acceptable(self) -> list[VerifiedPlan]:
        """Return the verified plans that keep the building rules."""
        return [plan for plan in self._verified.values() if plan.acceptable]

    def aim(self, kinds: Collection[str], least_capital: bool = False, one_of: Collection[str] = ()) -> Aim:
        """Its price of one unit of violation makes the base case's violation worth what removing it would be."""
        today = violation if np.isfinite(violation := self.violation(self.space.empty())) else 0.0
        worth = self.worth(self.verifier.limits if self.goal.by_customers else self.verifier.target)
        price = worth / max(today, SLIGHT_VIOLATION * len(self.master.scenarios.hours))
        return Aim(kinds, price, least_capital, one_of, at_any_price=not self.goal.by_customers)

    def repriced(self, aim: Aim) -> Aim:
        return replace(aim, price=self.aim(aim.kinds).price)

    def thrifty(self, aim: Aim, promised: Array) -> Aim:
        """On a reduced feeder there is time for one plan, so none is pursued that `rules.indifference` would reject."""
        rules, (score,) = self.problem.study.rules, self.evaluate(promised[None])
        if not self.master.scenarios.reduced or rules.prefer == "least annual cost":
            return aim
        return replace(aim, surcharge=(_SAME_OUTLAY * score[EQUIPMENT], rules.indifference * score[COST]))

    def worth(self, band: Band | Limits) -> float:
        """Return what it is worth, a year, to meet `band`: `rules.worth_of_a_cure` for each kW that is outside it."""
        study, network, today = self.problem.study, self.problem.network, self.bare.verification.extremes
        outside = excess_pu(today, band)
        affected, troubled = network.connections.worst(outside) > 0, bool(outside.any())
        if (limits := self.verifier.limits.loading) is not None:
            overloaded = np.zeros(len(network.buses))
            overloaded[[fed_bus(network, int(k)) for k in np.flatnonzero(today.branch_loading > limits)]] = 1
            affected |= network.tree.accumulate(overloaded)[[load.bus for load in network.customers]] > 0
            troubled |= bool(overloaded.any())
        loads_kw = np.abs([load.peak_kw for load in network.customers])
        all_kw = max(loads_kw.sum(), self.standards.peak_kva)
        kw = max(loads_kw[affected].sum() if troubled else all_kw, _LEAST_TROUBLED * all_kw)
        # Their share of the cost of the losses is added, so that a saving in those does not outweigh a fix.
        losses = self.bare.totals.losses_kwh / self.verifier.year.years * study.cost.energy_per_kwh
        losses += peak_losses_kw(self.bare.verification.year) * study.cost.demand_per_kw
        return float(study.rules.worth_of_a_cure * kw * annual_share(study.cost) + losses * kw / all_kw)

    def merit(self, plan: VerifiedPlan) -> float:
        """Return an infeasible plan's annual cost, plus what the progress that it does not make is worth."""
        score, price, scorer = self.evaluate(plan.row[None])[0], self.aim(()).price, self.evaluate.scorer
        violation = score[VIOLATION]
        if self.goal.by_customers and isinstance(scorer, YearScorer):
            # The scenarios only stand for the year, which the verification has run.
            hardship = Hardship(*customer_figures(self.bare.totals)).of(*customer_figures(plan.totals))
            violation += scorer.hardship_weight * (hardship - score[HARDSHIP])
        return float(score[COST] + price * violation)

    def solve(
        self, aim: Aim, share: float, seed: int, promised: Array | None = None, start: Array | None = None
    ) -> Array:
        """Return the best plan of the master problem, for `share` of a first search's work.

        If the search knows of no feasible plan, it also sets out from the `promised` one, which was so before.
        Given a `start`, it sets out from that in place of the best plan so far.
        """
        evaluate, self._searching = self.evaluate, True
        with self.effort.searching(evaluate), suppress(Stop):
            if self.problem.study.search.method != "exhaustive":
                if guides := self.master.scenarios.guides():
                    share *= _shortlist(evaluate, evaluate.screener(guides), aim, seed, share)
                starts = list(ranked(evaluate, aim)[:1]) if start is None else [start]
                variable_neighbourhood_search(evaluate, aim, starts, seed, share)
                if promised is not None and self.violation(best_plan(evaluate, aim)) > 0:
                    repair(evaluate, aim, promised, seed)
            elif not self._enumerated and self.space.length:
                require_small(evaluate)
                self._enumerated = True
                exhaustive(evaluate, [COST])
        self._searching = False
        score = evaluate((row := best_plan(evaluate, aim))[None])[0]
        self.effort.record((self.effort.evaluations, float(score[VIOLATION]), float(score[COST])))
        return row

    def rescore(self, aim: Aim) -> None:
        """Go on to the master problem as it now stands, with the best plan on each set of sites."""
        rows = ranked(self.evaluate, replace(self.repriced(aim), least_capital=False))
        count = int(np.clip(_CARRIED_OVER_S / self.evaluate.seconds_per_plan, 1, _MOST_CARRIED))
        rows = rows[self.space.first_on_each_set_of_sites(rows)[:count]]
        self._score_afresh()
        removals = self.space.removals(rows[0]) if len(rows) else rows
        self.evaluate(np.vstack([rows, removals, *(plan.row for plan in self._verified.values())]))

    def _score_afresh(self) -> None:
        """Outside `solve`, the evaluator only ranks and checks a few plans, and so does not stop for the time."""
        scenarios, asked = self.master.scenarios, self.problem.study.search.effort
        engines, breadth = [one.engine for one in scenarios], asked * (_EFFORT_IF_REDUCED if scenarios.reduced else 1.0)
        self.evaluate = self.effort.evaluator(
            self.master.scorer(), engines, COST, breadth, must_stop=lambda: self._searching and self.effort.spent()
        )
        self._enumerated = False
        self.evaluate(self.space.empty()[None])

    def _adopt(self, plans: Iterable[VerifiedPlan]) -> None:
        self._verified |= {plan.row.tobytes(): plan for plan in plans}
        self.evaluate(np.array([plan.row for plan in self._verified.values()]))


def _shortlist(evaluate: Evaluator, guide: Evaluator, aim: Aim, seed: int, share: float) -> float:
    """Search on the guide, and solve its best plans in full. Return the share of a search still worth making."""
    variable_neighbourhood_search(guide, aim, list(ranked(evaluate, aim)[:1]), seed, share)
    rows, count = np.vstack([best_plan(guide, aim), ranked(guide, aim)]), affordable(evaluate) // 2
    evaluate(np.vstack([rows[:count], rows[evaluate.space.first_on_each_set_of_sites(rows)[:count]]]))
    return 1.0 if evaluate.seconds_per_plan < tuning.SLOW_PLAN_S else LATER_SHARE
