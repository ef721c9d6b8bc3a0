"""The default search: build greedily, descend, then restart from DE until nothing better turns up."""

import heapq

import numpy as np

from harness.model.arrays import Array
from harness.search import moves
from harness.search.descent import Descent
from harness.search.evaluator import Evaluator
from harness.search.evolution import differential_evolution
from harness.search.scoring import COST, EQUIPMENT, VIOLATION

Counts = tuple[int, int]
_SMALL_SPACE = 10_000  # plans; pymoo's own overhead would dwarf the power flows
_PATIENCE = 6  # restarts in a row without gain
_PATIENCE_S = 6.0  # or this much nominal work without gain
_DISPLACING_S = 26.0  # nominal work after which no device is displaced any more


def hybrid(evaluate: Evaluator, objective: int, seed: int) -> None:
    """What it finds is left in the evaluator's archive."""
    space, descent = evaluate.space, Descent(evaluate, objective)
    full = (space.regulators.slots, space.capacitors.slots)
    rng = np.random.default_rng(seed)
    if space.options.may_omit:
        found = _choose_counts(descent)
    else:
        evaluate(space.padded(space.empty()))  # something to show, however soon the search is stopped
        found = {full: _build(descent, full)}
    patience = _PATIENCE * evaluate.effort
    if not descent.wide:
        patience /= 2
        for counts in _contenders(descent, found):
            found[counts] = _displace(descent, found[counts], counts)
    stale, stale_since = 0, evaluate.work_s
    while stale < patience and evaluate.work_s - stale_since < _PATIENCE_S * evaluate.effort:
        leader = min(map(descent.standing, found.values()))
        for counts in _contenders(descent, found):
            found[counts] = _restart(descent, found[counts], counts, rng)
        stale += 1
        if min(map(descent.standing, found.values())) < leader:
            stale, stale_since = 0, evaluate.work_s


def _build(descent: Descent, counts: Counts) -> Array:
    """Greedily, from each kind first; where plans are dear, only the better of the two is descended from."""
    orders = (True, False) if all(counts) else (True,)
    built = np.array([descent.complete(descent.space.empty(), counts, first) for first in orders])
    return descent.best(np.array([descent.descend(row) for row in descent.best(built, 1 + descent.wide)]))[0]


def _displace(descent: Descent, best: Array, counts: Counts) -> Array:
    """Where only a few restarts can be afforded they are chosen, not drawn.

    Each device in turn is forced to its best distant site, and the next one is placed anew to suit.
    """
    space, evaluate, total = descent.space, descent.evaluate, sum(counts)
    failures = turn = 0
    while total > 1 and failures < total and evaluate.work_s < _DISPLACING_S * evaluate.effort:
        present = moves.devices(space, best)
        (kind, column), other = present[turn % total], present[(turn + 1) % total]
        far = np.setdiff1d(
            np.arange(kind.sites), [*kind.near[best[column]], *(best[c] for k, c in present if k is kind)]
        )
        turn, failures = turn + 1, failures + 1
        if len(far):
            forced = best.copy()
            forced[column : column + 1 + kind.width] = descent.elsewhere(best, (kind, column), far)
            trial = descent.polish(descent.complete(moves.without(forced, other), counts, True))
            if descent.gains(trial, best):
                best, failures = descent.descend(trial), 0
    return best


def _restart(descent: Descent, best: Array, counts: Counts, rng: np.random.Generator) -> Array:
    """Descend from DE's best plan, and from the best plan so far with two devices thrown elsewhere."""
    space = descent.space
    size, generations = (24, 10) if descent.wide and space.size() > _SMALL_SPACE else (16, 6)
    population = differential_evolution(
        descent.evaluate, descent.objective, counts, size, generations, int(rng.integers(2**31))
    )
    starts = [descent.best(population)[0]]
    present, kicked = moves.devices(space, best), best.copy()
    if len(present) > 1 and (descent.wide or descent.evaluate.effort > 1):
        thrown, lifted = (present[k] for k in rng.choice(len(present), 2, replace=False))
        kicked[thrown[1]] = rng.integers(thrown[0].sites)
        starts.append(descent.complete(moves.without(kicked, lifted), counts, True))
    if not descent.wide:  # plans are dear: go on only with a start that small moves make the leader
        starts = [descent.polish(descent.best(np.array(starts))[0])]
        starts = [row for row in starts if descent.standing(row) < descent.standing(best)]
    return descent.best(np.array([best, *map(descent.descend, starts)]))[0]


def _choose_counts(descent: Descent) -> dict[Counts, Array]:
    """The best plan for each number of devices worth trying, cheapest numbers first."""
    space = descent.space
    found = {(0, 0): space.empty()}
    descent.standing(space.empty())
    waiting, seen = [(0.0, (0, 0))], {(0, 0)}
    while waiting:
        counts = heapq.heappop(waiting)[1]
        parents = [found[c] for c in ((counts[0] - 1, counts[1]), (counts[0], counts[1] - 1)) if c in found]
        if parents:
            if not _could_win(descent, found, counts):
                continue
            grown = np.array([descent.complete(parent, counts, True) for parent in parents])
            found[counts] = descent.descend(descent.best(grown)[0])
            if not descent.standing(found[counts]) < min(map(descent.standing, parents)):
                continue
        for more in ((counts[0] + 1, counts[1]), (counts[0], counts[1] + 1)):
            if more not in seen and all(n <= kind.slots for n, kind in zip(more, space.kinds, strict=True)):
                seen.add(more)
                heapq.heappush(waiting, (_least_equipment(descent, more), more))
    return found


def _least_equipment(descent: Descent, counts: Counts) -> float:
    """The annual cost of that many devices of the smallest size."""
    space, prices = descent.space, descent.evaluate.scorer.prices
    regulator = prices.regulator_capital(np.zeros(1), space.units[:-1].min(initial=3))
    kvar = space.options.bank_kvar * min((site.share for site in space.sites.capacitors), default=1.0)
    capacitor = prices.capacitor_capital(np.array([kvar]), np.zeros(1))
    return float(counts[0] * regulator[0] + counts[1] * capacitor[0]) * prices.annual_share


def _could_win(descent: Descent, found: dict[Counts, Array], counts: Counts) -> bool:
    """False once the devices alone cost more than a plan within limits, even if they cut losses by a fifth more."""
    scorer, least = descent.evaluate.scorer, _least_equipment(descent, counts)
    if scorer.budget is not None and least > scorer.budget * scorer.prices.annual_share * (1 + 1e-9):
        return False
    scores = descent.evaluate(np.array(list(found.values())))
    scores = scores[np.isfinite(scores[:, VIOLATION])]
    within = scores[scores[:, VIOLATION] == 0]
    if descent.objective != COST or not len(within):
        return True
    return bool(least + (scores[:, COST] - scores[:, EQUIPMENT]).min() * 0.8 < within[:, COST].min())


def _contenders(descent: Descent, found: dict[Counts, Array]) -> list[Counts]:
    """The leading counts and, where plans are cheap to solve, those that a better placement could make lead."""
    ranked = sorted((counts for counts in found if any(counts)), key=lambda counts: descent.standing(found[counts]))
    if not descent.wide or not ranked:
        return ranked[:1]
    cheaper = [c for c in ranked if _least_equipment(descent, c) < _least_equipment(descent, ranked[0])]
    near_misses = [counts for counts in cheaper if descent.standing(found[counts])[0] > 0]
    return list(dict.fromkeys([*ranked[:2], *near_misses[:2]]))
