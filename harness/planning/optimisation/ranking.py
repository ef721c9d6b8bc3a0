"""Name the options among the plans that a planning study has verified, and choose the one that is recommended."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

from harness.measures import KINDS
from harness.planning.optimisation.year_search import YearSearch
from harness.planning.verification.verified_plan import VerifiedPlan
from harness.search.space import Space

NOTHING, SETTINGS, LEAST_CAPITAL, LEAST_COST = "do nothing", "settings only", "least capital", "least annual cost"
PROGRESS = "most progress for its money"  # in place of the last two, where no plan is feasible
FIRST_STEP, FEWEST_OUTSIDE = "first step", "fewest customers outside"  # where customers are left outside
STAGED = "last stage"  # of a plan in stages; the other options are then built at once, for the same last year


@dataclass(frozen=True)
class Ranking:
    """A ranking says how the plans of one study are weighed against each other."""

    search: YearSearch  # whose empty plan, space and scores are used
    feasible: Callable[[VerifiedPlan], bool]
    merit: Callable[[VerifiedPlan], float]  # ranks the plans that are not feasible; less is better


@dataclass(frozen=True)
class Options:
    by_name: dict[str, VerifiedPlan]
    chosen: str
    ranking: Ranking  # that chose it
    runners_up: tuple[VerifiedPlan, ...] = ()
    violation: float = 0.0  # of the chosen one, as the search scores it
    among: tuple[VerifiedPlan, ...] = ()  # all the plans that were ranked

    @property
    def plan(self) -> VerifiedPlan:
        return self.by_name[self.chosen]


def kinds_in(space: Space, plan: VerifiedPlan) -> list[str]:
    """Return the kind of each of the plan's measures."""
    return [measure.kind for measure in (*space.plan(plan.row).measures, *plan.fixes)]


def with_nothing_bought(space: Space, plans: Iterable[VerifiedPlan]) -> list[VerifiedPlan]:
    return [plan for plan in plans if not any(KINDS[kind].buys for kind in kinds_in(space, plan))]


def best_of(ranking: Ranking, plans: Collection[VerifiedPlan]) -> VerifiedPlan:
    """Return the feasible plan of least annual cost, or else the one with the best merit."""
    if feasible := list(filter(ranking.feasible, plans)):
        return min(feasible, key=lambda plan: plan.annual_cost)
    return min(plans, key=ranking.merit)


def name_options(ranking: Ranking, plans: Collection[VerifiedPlan]) -> Options:
    """`plans` include the empty plan."""
    search, rules, best = ranking.search, ranking.search.problem.study.rules, best_of(ranking, plans)
    options = {NOTHING: search.bare}
    if kinds_in(search.space, only_settings := best_of(ranking, with_nothing_bought(search.space, plans))):
        options[SETTINGS] = only_settings
    if not ranking.feasible(best):
        violation = 0.0 if best.feasible else search.violation(best.row)
        return Options(options | {PROGRESS: best}, PROGRESS, ranking, violation=violation, among=tuple(plans))
    options[LEAST_CAPITAL] = min(filter(ranking.feasible, plans), key=lambda plan: (plan.capital, plan.annual_cost))
    options[LEAST_COST] = best
    feasible = [name for name in (NOTHING, SETTINGS) if name in options and ranking.feasible(options[name])]
    as_cheap = options[LEAST_CAPITAL].annual_cost <= best.annual_cost * (1 + rules.indifference)
    bought = LEAST_CAPITAL if as_cheap and options[LEAST_CAPITAL] is not best else LEAST_COST
    chosen = [*feasible, bought][0] if rules.prefer == "settings" else rules.prefer
    return Options(options, chosen, ranking, among=tuple(plans))
