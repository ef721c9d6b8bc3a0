"""Name the options among the plans that a planning study has examined, and choose the one that is recommended."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

from harness.measures import KINDS
from harness.planning.all_year.rounds import Rounds
from harness.planning.verification.verified_plan import VerifiedPlan
from harness.search.space import Space
from harness.study.schema import Rules

NOTHING, SETTINGS, LEAST_CAPITAL, LEAST_COST = "do nothing", "settings only", "least capital", "least annual cost"
PROGRESS = "most progress for its money"  # in place of the last two, where no plan holds
FIRST_STEP, FEWEST_OUTSIDE = "first step", "fewest customers outside"  # where customers are left outside


@dataclass(frozen=True)
class Ranking:
    """How the plans of one study are weighed against each other."""

    rounds: Rounds  # whose empty plan, space and scores are used
    rules: Rules
    holds: Callable[[VerifiedPlan], bool]
    merit: Callable[[VerifiedPlan], float]  # ranks the plans that do not hold; less is better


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


def holds(found: VerifiedPlan) -> bool:
    return found.verification.holds


def kinds_in(space: Space, found: VerifiedPlan) -> list[str]:
    """There is one for each of the plan's measures."""
    return [measure.kind for measure in (*space.plan(found.row).measures, *found.fixes)]


def with_nothing_bought(space: Space, found: Iterable[VerifiedPlan]) -> list[VerifiedPlan]:
    return [plan for plan in found if not any(KINDS[kind].buys for kind in kinds_in(space, plan))]


def best_of(ranking: Ranking, found: Collection[VerifiedPlan]) -> VerifiedPlan:
    """The plan of least annual cost among those that hold, or else the one with the best merit."""
    if holding := list(filter(ranking.holds, found)):
        return min(holding, key=lambda plan: plan.annual_cost)
    return min(found, key=ranking.merit)


def name_options(ranking: Ranking, found: Collection[VerifiedPlan]) -> Options:
    """`found` includes the empty plan."""
    rounds, rules, best = ranking.rounds, ranking.rules, best_of(ranking, found)
    options = {NOTHING: rounds.bare}
    if kinds_in(rounds.space, only_settings := best_of(ranking, with_nothing_bought(rounds.space, found))):
        options[SETTINGS] = only_settings
    if not ranking.holds(best):
        violation = 0.0 if holds(best) else rounds.violation(best.row)
        return Options(options | {PROGRESS: best}, PROGRESS, ranking, violation=violation, among=tuple(found))
    options[LEAST_CAPITAL] = min(filter(ranking.holds, found), key=lambda plan: (plan.capital, plan.annual_cost))
    options[LEAST_COST] = best
    holding = [name for name in (NOTHING, SETTINGS) if name in options and ranking.holds(options[name])]
    as_cheap = options[LEAST_CAPITAL].annual_cost <= best.annual_cost * (1 + rules.indifference)
    bought = LEAST_CAPITAL if as_cheap and options[LEAST_CAPITAL] is not best else LEAST_COST
    chosen = [*holding, bought][0] if rules.prefer == "settings" else rules.prefer
    return Options(options, chosen, ranking, among=tuple(found))
