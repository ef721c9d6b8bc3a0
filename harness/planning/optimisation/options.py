"""Run the searches of a planning study, which give the options that a planner is offered."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from harness.measures import KINDS
from harness.measures.regulators.regulator import Regulator
from harness.model.arrays import Array
from harness.model.plans.plan import Plan
from harness.planning.optimisation.last_hours import only_out_of_reach, with_fewest_hours
from harness.planning.optimisation.loop import MOST_ROUNDS, generate_constraints
from harness.planning.optimisation.nearest import nearest_row
from harness.planning.optimisation.polish import drop_what_does_not_pay, polish
from harness.planning.optimisation.ranking import (
    FEWEST_OUTSIDE,
    FIRST_STEP,
    PROGRESS,
    Options,
    Ranking,
    best_of,
    kinds_in,
    name_options,
    with_nothing_bought,
)
from harness.planning.optimisation.runners_up import differ, runners_up
from harness.planning.optimisation.scoring import Goal, Hardship
from harness.planning.optimisation.year_search import YearSearch
from harness.planning.services.fixing import ServiceFixer
from harness.planning.services.listing import kinds_allowed
from harness.planning.verification.building_rules import customer_figures
from harness.planning.verification.target import excess_pu
from harness.planning.verification.verified_plan import VerifiedPlan
from harness.search.variable_neighbourhood import justified

# Of the main search's work: for a first look at the settings, and for each search for a further option.
_GLANCE_SHARE, _SIDE_SHARE = 0.15, 0.5
# Of the time that is left: what a search may take, so that a short time limit still leaves the later ones theirs.
_SETTINGS_TIME, _MAIN_TIME = 0.25, 0.6
_SIDE_ROUNDS = 2  # on a reduced feeder, for an option that is only shown beside the plan
_FEWER = 0.9  # of the plan's customer-hours; an option that leaves more than this is not worth a row of its own


def search_over_year(search: YearSearch, own: Plan | None = None) -> Options:
    """`own` is the user's plan, from which one of the searches then starts."""
    problem = search.problem
    fixer = ServiceFixer(problem, search.effort.job)
    start = nearest_row(problem.network, problem.space, own) if own else problem.space.empty()
    if kinds_allowed(problem.study) and fixer.listing.services.each:
        return _with_services_fixed(search, fixer, start)
    return _with_progress(search, _for_the_target(search, start), fixer)


def _kinds(search: YearSearch, buys: Collection[bool] = (True, False)) -> list[str]:
    return [kind for kind in search.space.candidate_set.in_use if KINDS[kind].buys in buys]


def _ranking(search: YearSearch) -> Ranking:
    return Ranking(search, lambda plan: plan.feasible, search.merit)


def _best(search: YearSearch) -> VerifiedPlan:
    return best_of(_ranking(search), search.acceptable())


def _settings_suffice(search: YearSearch) -> bool:
    return any(plan.feasible for plan in with_nothing_bought(search.space, search.acceptable()))


def _only_for_options(search: YearSearch) -> bool:
    """Tell whether the plan is known, on a feeder too large to spend as long on what is only shown beside it."""
    prefers_settings = search.problem.study.rules.prefer == "settings"
    return search.master.scenarios.reduced and prefers_settings and _settings_suffice(search)


def _settings_then_purchases(search: YearSearch, what: str) -> None:
    effort, settings, purchases = search.effort, _kinds(search, [False]), _kinds(search, [True])
    if settings and not search.bare.feasible and not effort.spent():
        effort.job.progress.stage("Trying other settings")
        with effort.limited_to(_SETTINGS_TIME if purchases else 1.0):
            if reduced := search.master.scenarios.reduced:  # a glance tells whether they are worth more work
                generate_constraints(search, search.aim(settings), _GLANCE_SHARE)
            if not reduced or not purchases or _settings_suffice(search):
                generate_constraints(search, search.aim(settings))
    if (purchases or settings and search.bare.feasible) and not effort.spent():
        effort.job.progress.stage(f"Searching for {what}")
        with effort.limited_to(_MAIN_TIME):
            rounds = _SIDE_ROUNDS if _only_for_options(search) else MOST_ROUNDS
            generate_constraints(search, search.aim(_kinds(search)), rounds=rounds)


def _with_a_regulator_fewer(search: YearSearch) -> None:
    """Where the plan has several regulators, search again with one fewer.

    It takes several other changes at once to stand in for a regulator, so no descent gets from one plan to the other.
    """
    space, best = search.space, _best(search)
    regulators = np.array([block.kind == Regulator.kind for block in space.blocks], bool)
    count = int(space.counts(best.row[None])[0, regulators].sum())
    if count < 2 or not (best.feasible and search.is_quick) or search.effort.spent():
        return
    search.effort.job.progress.stage("Searching with one regulator fewer")
    aim = replace(search.aim(_kinds(search)), allows=lambda rows: space.counts(rows)[:, regulators].sum(axis=1) < count)
    with search.effort.limited_to(_MAIN_TIME):
        generate_constraints(search, aim, _SIDE_SHARE)


def _from_the_users_plan(search: YearSearch, start: Array) -> None:
    """This comes after the search from scratch, so that a poor plan of the user's cannot lead that one astray."""
    if not search.space.counts(start[None]).any() or search.effort.spent():
        return
    search.effort.job.progress.stage("Searching from your plan")
    search.rescore(aim := search.aim(_kinds(search)))
    if search.violation(start) == 0 and justified(search.evaluate, start[None])[0]:
        search.verify(start)
    with search.effort.limited_to(_MAIN_TIME):
        rounds = _SIDE_ROUNDS if search.master.scenarios.reduced else MOST_ROUNDS
        generate_constraints(search, aim, _SIDE_SHARE, rounds, start=start)


def _for_the_target(search: YearSearch, start: Array) -> Options:
    _settings_then_purchases(search, "the least annual cost")
    _with_a_regulator_fewer(search)
    _from_the_users_plan(search, start)
    effort, best, others = search.effort, _best(search), []
    if not (_only_for_options(search) or only_out_of_reach(best)):
        others = runners_up(search, best)
        if best.feasible and best.capital and not search.bare.feasible and not effort.spent():
            effort.job.progress.stage("Searching for the least capital")
            with effort.limited_to(_MAIN_TIME):
                generate_constraints(search, search.aim(_kinds(search), least_capital=True), _SIDE_SHARE)
        polish(search, _best(search))
        drop_what_does_not_pay(search, _best(search))
    options = name_options(_ranking(search), search.acceptable())
    if (calmer := with_fewest_hours(search, options.plan, _kinds(search, [False]))) is not options.plan:
        options = _recommending(search, options, calmer)
    named = [plan.row for plan in options.by_name.values()]
    others = [plan for plan in others if all(differ(search.space, plan.row, row) for row in named)]
    return replace(options, runners_up=tuple(others))


def _recommending(search: YearSearch, options: Options, calmer: VerifiedPlan) -> Options:
    """If `calmer` meets every limit, the plans that do not are no longer called the least."""
    if calmer.feasible and not excess_pu(calmer.verification.extremes, calmer.verifier.limits).any():
        return name_options(replace(options.ranking, feasible=lambda plan: plan is calmer), search.acceptable())
    violation = 0.0 if calmer.feasible else search.violation(calmer.row)
    return replace(options, by_name=options.by_name | {PROGRESS: calmer}, chosen=PROGRESS, violation=violation)


def _with_progress(earlier: YearSearch, options: Options, fixer: ServiceFixer) -> Options:
    """Where the best plan leaves customers outside, search again by their hardship, and offer steps on the way."""
    if (bare := earlier.bare).feasible or not _customer_hours(options.plan):
        return options
    search, purchases = earlier.by_customers(), _kinds(earlier, [True])
    _settings_then_purchases(search, "a partial mitigation")
    if purchases and not search.effort.spent():
        search.effort.job.progress.stage("Searching for the best single purchase")
        generate_constraints(search, search.aim(_kinds(search), one_of=purchases), _SIDE_SHARE)
    plans = search.acceptable()
    options = replace(name_options(_ranking(search), plans), runners_up=options.runners_up)
    named, best = dict(options.by_name), options.plan
    singles = [plan for plan in plans if sum(kind in purchases for kind in kinds_in(search.space, plan)) == 1]
    further = {
        PROGRESS: min(plans, key=search.merit),
        FIRST_STEP: min(singles, key=search.merit, default=bare),
        FEWEST_OUTSIDE: min(plans, key=_customer_hours),
    }
    for name, other in further.items():
        helps = _customer_hours(other) < _FEWER * _customer_hours(bare if other.capital < best.capital else best)
        if helps and other not in named.values():
            named.setdefault(name, other)
    # Progress is the plan if it keeps the primary within the limits too, and does more for no more money.
    rival = named.get(PROGRESS, best)
    sound = not excess_pu(rival.verification.extremes, rival.verifier.target)[fixer.service_of_point < 0].any()
    cheaper = rival.capital <= best.capital and rival.annual_cost <= best.annual_cost
    if sound and cheaper and _customer_hours(rival) < _customer_hours(best):
        return replace(options, by_name=named, chosen=PROGRESS, violation=search.violation(rival.row))
    return replace(options, by_name=named)


def _with_services_fixed(strict: YearSearch, fixer: ServiceFixer, start: Array) -> Options:
    """The search prices each service that a plan leaves outside at its own fix, and so weighs both ways to help it.

    `strict` asks the primary to help every sound service. It is searched only if a fix falls short on one of those.
    """
    bare, search, in_service = strict.bare, strict, fixer.service_of_point >= 0
    if not bare.feasible or fixer.needs_fixing(bare):
        search = strict.pricing_services(Goal(in_service, fixer.prices(bare)))
    options = _for_the_target(search, start)
    if not options.plan.feasible:
        options = _with_progress(search, options, fixer)
    # The options above are chosen by the primary's own cost, without the fixes that a plan makes needless.
    cheapest = fixer.cheapest_with_fixes([plan for plan in search.acceptable() if plan.feasible], search.goal)
    fixed = fixer.likeliest_with_fixes([*options.by_name.values(), *cheapest], hurried=strict.effort.spent())
    sound = in_service & ~strict.goal.left_to_services
    falls_short = all(excess_pu(plan.verification.extremes, bare.verifier.target)[sound].any() for plan in fixed)
    if falls_short and search is not strict and not strict.effort.spent():
        _settings_then_purchases(strict, "a plan that helps every sound service")
        fixed += fixer.likeliest_with_fixes([_best(strict)], hurried=True)

    def resolves_all(plan: VerifiedPlan) -> bool:
        unfixed = plan is bare and fixer.needs_fixing(bare)
        return plan.feasible and not unfixed and all(remedy.cured for remedy in plan.remedies.values())

    def merit(plan: VerifiedPlan) -> float:
        """Add to the annual cost what the hardship that is left is worth. Doing nothing comes last."""
        today = customer_figures(bare.totals)
        left = Hardship(*today).of(*customer_figures(plan.totals)) if all(today) else 0.0
        return float("inf") if plan is bare else plan.annual_cost + strict.worth(bare.verifier.limits) * left

    def is_outdone(plan: VerifiedPlan) -> bool:
        """Settings are preferred for being cheap, which the taps of many services are not."""
        rivals = filter(resolves_all, fixed if plan.fixes else ())
        return any(rival.capital < plan.capital and rival.annual_cost < plan.annual_cost for rival in rivals)

    named = name_options(Ranking(strict, resolves_all, merit), [bare, *(one for one in fixed if not is_outdone(one))])
    return named if named.plan.fixes else replace(named, runners_up=options.runners_up)


def _customer_hours(plan: VerifiedPlan) -> float:
    return customer_figures(plan.totals)[0]
