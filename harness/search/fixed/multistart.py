"""The default search where plans are cheap to solve: descend from many random starts."""

import numpy as np

from harness.search import tuning
from harness.search.fixed.counts import Found, best_by_count, leading_counts, least_capital
from harness.search.fixed.descent import Counts, Descent
from harness.search.fixed.restarts import evolved, kicked, until_stale


def multistart_search(descent: Descent, rng: np.random.Generator) -> None:
    space = descent.space
    if space.may_omit:
        found = best_by_count(descent)
    else:
        descended = [descent.descend(row) for row in descent.greedy_plans(space.slots)]
        found = {space.slots: descent.best(np.array(descended))}
    run = tuning.DE_LONG if space.size() > tuning.SMALL_SPACE else tuning.DE_SHORT

    def restart() -> None:
        for counts in _contenders(descent, found):
            starts = [evolved(descent, counts, run, rng), *kicked(descent, found[counts], counts, rng)]
            found[counts] = descent.best(np.array([found[counts], *map(descent.descend, starts)]))

    until_stale(descent, found, restart, tuning.THOROUGH_PATIENCE)


def _contenders(descent: Descent, found: Found) -> list[Counts]:
    """The leading counts, and cheaper ones that a better placement could bring within the limits."""
    ranked = leading_counts(descent, found)
    cheaper = [counts for counts in ranked if least_capital(descent, counts) < least_capital(descent, ranked[0])]
    near_misses = [counts for counts in cheaper if descent.standing(found[counts])[0] > 0]
    return list(dict.fromkeys([*ranked[: tuning.CONTENDERS], *near_misses[: tuning.CONTENDERS]]))
