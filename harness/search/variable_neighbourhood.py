"""Search for a planning study's measures: which kinds, where, and how set. See docs/search.md.

It descends on  objective + price * violation.  At first the price is what progress is worth; while no plan is
feasible, it is raised. Differential evolution and the removal of measures give it new starts.
"""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.cost import annual_share
from harness.search import tuning
from harness.search.evaluator import Evaluator, Stop
from harness.search.evolution import differential_evolution
from harness.search.neighbourhoods import Neighbourhoods
from harness.search.scoring import COLUMNS, COST, EQUIPMENT, VIOLATION, keeps_rules
from harness.search.space import Space


@dataclass(frozen=True)
class Aim:
    kinds: Collection[str]  # that may be used
    price: float  # what one unit of violation is worth, a year
    least_capital: bool = False
    one_of: Collection[str] = ()  # a plan may have only one measure of these kinds in all
    at_any_price: bool = True  # a feasible plan is wanted even if it costs more than `price` makes it worth
    surcharge: tuple[float, float] = (np.inf, 0.0)  # a plan whose equipment costs more than the first pays the second
    allows: Callable[[Array], Array] | None = None  # takes rows, and marks those that fit some further condition

    def admits(self, space: Space, rows: Array) -> Array:
        """Return [row] whether it has only measures that this aim allows."""
        counts, kinds = space.counts(rows), [block.kind for block in space.blocks]
        foreign, rationed = ~np.isin(kinds, list(self.kinds)), np.isin(kinds, list(self.one_of))
        admitted = ~counts[:, foreign].any(axis=1) & (counts[:, rationed].sum(axis=1) <= 1)
        return admitted & self.allows(rows) if self.allows else admitted

    def objective(self, scores: Array) -> Array:
        cost = scores[:, COST] + self.surcharge[1] * (scores[:, EQUIPMENT] > self.surcharge[0])
        return scores[:, EQUIPMENT] + tuning.TIE_BREAK * cost if self.least_capital else cost


class _WorkDone(Exception):
    """The search has had its share of work."""


def ranked(evaluate: Evaluator, aim: Aim) -> Array:
    """Return the plans seen that keep the rules: the feasible ones by objective, then the rest by penalised cost."""
    rows, scores = evaluate.kept.since(0)
    fit = keeps_rules(scores) & aim.admits(evaluate.space, rows)
    rows, scores = rows[fit], scores[fit]
    merits = aim.objective(scores) + aim.price * scores[:, VIOLATION]
    return rows[np.lexsort((merits, (scores[:, VIOLATION] > 0) & aim.at_any_price))].astype(np.int64)


def best_plan(evaluate: Evaluator, aim: Aim) -> Array:
    """Return the first of `ranked` in which every measure that is only for limits is needed for one."""
    rows = ranked(evaluate, aim)
    for first in range(0, len(rows), tuning.JUSTIFIED_AT_ONCE):
        some = rows[first : first + tuning.JUSTIFIED_AT_ONCE]
        if (needed := justified(evaluate, some)).any():
            return some[np.argmax(needed)]
    return evaluate.space.empty()


def justified(evaluate: Evaluator, rows: Array) -> Array:
    """Return [row] whether each of its measures that is only for limits is needed for one."""
    owners, lesser = [], []
    for k, row in enumerate(rows):
        for place in evaluate.space.places(row):
            if place[0].candidates.limits_only:
                owners.append(k)
                lesser.append(evaluate.space.without(row, place))
    needed = np.ones(len(rows), bool)
    if owners:
        no_worse = _no_worse(evaluate(np.array(lesser)), evaluate(rows)[owners])
        needed[np.array(owners)[no_worse]] = False
    return needed


def _no_worse(lesser: Array, scores: Array) -> Array:
    """Return [plan] whether leaving a measure out adds neither to the violation nor to the cost of equipment."""
    return (lesser[:, VIOLATION] <= scores[:, VIOLATION]) & (lesser[:, EQUIPMENT] <= scores[:, EQUIPMENT])


def variable_neighbourhood_search(
    evaluate: Evaluator, aim: Aim, starts: Sequence[Array], seed: int, share: float = 1.0
) -> None:
    """Search, and leave the plans in the evaluator's archive. `share` is of a first search's work."""
    search = _Search(evaluate, aim, seed, share)
    if all(block.kind in aim.kinds for block in evaluate.space.blocks if block.candidates.genes.forced):
        starts = [*starts, evaluate.space.least()]
    with suppress(_WorkDone, Stop):
        evaluate(np.array([evaluate.space.empty(), *starts]))
        if search.neighbourhoods.blocks:
            search.run(np.array([evaluate.space.empty(), *starts]), restart=share >= tuning.RESTARTS_FROM_SHARE)


def repair(evaluate: Evaluator, aim: Aim, row: Array, seed: int) -> None:
    """Descend, with no regard for cost, from a plan that the last cuts made infeasible to the nearest feasible one."""
    search = _Search(evaluate, aim, seed, 1.0)
    with suppress(_WorkDone, Stop):
        if search.neighbourhoods.blocks:
            search.climb_ladder(row, tuning.PRICE_LADDER[-1:])


def retune(evaluate: Evaluator, aim: Aim, row: Array, seed: int) -> Array:
    """Return the plan with the settings and sites that best meet the limits. No measure is added or taken out."""
    search = _Search(evaluate, replace(aim, price=aim.price * tuning.PRICE_LADDER[-1]), seed, 1.0)
    with suppress(_WorkDone, Stop):
        return search.tuned(row)
    return row


def _one_after_another(row: Array, gains: list[tuple[float, slice, Array]]) -> Array:
    """Return `row` after the best move, the best two, and so on. Each has its merit, its columns and its step."""
    rows = np.repeat(row[None], len(gains), axis=0)
    for k, (_, columns, step) in enumerate(sorted(gains, key=lambda gain: gain[0])):
        rows[k:, columns] += step
    return rows


class _Search:
    def __init__(self, evaluate: Evaluator, aim: Aim, seed: int, share: float) -> None:
        self._evaluate, self._aim, self._space = evaluate, aim, evaluate.space
        self._rng = np.random.default_rng(seed)
        batch_s = tuning.PLANNING_BATCH_S * evaluate.effort
        breadth = int(np.clip(batch_s / evaluate.seconds_per_plan, *tuning.BREADTH_RANGE))
        self.neighbourhoods = Neighbourhoods(evaluate.space, aim.kinds, breadth, self._rng)
        self._shortlist = int(np.clip(breadth // tuning.BREADTH_PER_SHORTLISTED // 2, *tuning.SHORTLIST_RANGE))
        self._began_s, self._allowed_s = evaluate.work_s, share * tuning.PLANNING_S * evaluate.effort
        self._price = aim.price

    def run(self, starts: Array, restart: bool) -> None:
        self.climb_ladder(first := self._best(starts))
        if restart and self.neighbourhoods.wide and (first != self._space.empty()).any():
            self.climb_ladder(self._space.empty())
        best, idle, turn = best_plan(self._evaluate, self._aim), 0, 0
        patience = tuning.PLANNING_PATIENCE * max(self._evaluate.effort, 1.0)
        until_s = self._began_s + tuning.RESTARTS_S * self._evaluate.effort
        while restart and idle < patience and self._evaluate.work_s < until_s:
            self.climb_ladder(self._new_start(best, turn))
            leader = best_plan(self._evaluate, self._aim)
            best, idle, turn = leader, idle + 1 if (leader == best).all() else 0, turn + 1

    def _new_start(self, best: Array, turn: int) -> Array:
        self._price = self._aim.price
        if turn % 2:
            for _ in range(2):
                best = self._rng.choice(removals) if len(removals := self._space.removals(best)) else best
            return self._rng.choice(added) if len(added := self.neighbourhoods.additions(best)) else best
        counts = self._space.counts(best[None])[0]
        allowed = self.neighbourhoods.blocks
        block = self._space.blocks.index(allowed[self._rng.integers(len(allowed))])
        counts[block] = min(counts[block] + 1, self._space.slots[block])
        seed = int(self._rng.integers(2**31))
        return self._best(differential_evolution(self._evaluate, COST, tuple(counts.tolist()), seed))

    def climb_ladder(self, row: Array, ladder: Sequence[float] = tuning.PRICE_LADDER) -> None:
        for times in ladder if self._aim.at_any_price else ladder[:1]:
            self._price = self._aim.price * times
            if times == tuning.PRICE_LADDER[-1]:
                costliest = max(block.candidates.least_capital() for block in self.neighbourhoods.blocks)
                self._price = max(self._price, tuning.ANY_PRICE * costliest)
            row = self._descend(row)
            if self._evaluate(row[None])[0, VIOLATION] == 0:
                break

    def _require_work_left(self) -> None:
        if self._evaluate.work_s - self._began_s > self._allowed_s:
            raise _WorkDone

    def _merits(self, rows: Array, rivals: Array | None = None) -> Array:
        """Return [row] the penalised cost. A narrow search gives up early on a plan far worse than all its `rivals`."""
        self._require_work_left()
        give_up = np.inf
        if rivals is not None and not self.neighbourhoods.wide:
            theirs = self._evaluate(rivals)
            give_up = float((theirs[:, VIOLATION] + tuning.LIKELY_SAVING * theirs[:, COST] / self._price).max())
        admitted, merits = self._aim.admits(self._space, rows), np.full(len(rows), np.inf)
        scores = self._evaluate(rows[admitted], give_up)
        merits[admitted] = self._aim.objective(scores) + self._price * scores[:, VIOLATION]
        return merits

    def _best(self, rows: Array) -> Array:
        return rows[np.argmin(self._merits(rows))]

    def _better(self, row: Array, rows: Array) -> Array | None:
        """Return the best of `rows` that beats `row`, and has no measure that only cuts losses where it may not."""
        merits, (present,) = self._merits(rows, row[None]), self._merits(row[None])
        order = np.argsort(merits, kind="stable")
        gaining = rows[order[merits[order] < present - tuning.NOISE * min(abs(present), tuning.WORST)]]
        for first in range(0, min(len(gaining), 4 * tuning.JUSTIFIED_AT_ONCE), tuning.JUSTIFIED_AT_ONCE):
            some = gaining[first : first + tuning.JUSTIFIED_AT_ONCE]
            if self._evaluate(some[:1])[0, VIOLATION] > 0:  # it is pruned once it is feasible
                return some[0]
            if (needed := justified(self._evaluate, some)).any():
                return some[np.argmax(needed)]
        return None

    def _descend(self, row: Array) -> Array:
        """Return a local optimum. Each neighbourhood is tried only when the smaller ones give nothing."""
        row = self._pruned(self.tuned(row))
        while True:
            bare, violation = self._evaluate(np.array([self._space.empty(), row]))[:, VIOLATION]
            # A narrow search does not leave a feasible plan for an infeasible one, which it can then give up early.
            nearly_fixed = violation < tuning.NEARLY_FIXED * bare and (violation > 0 or not self.neighbourhoods.wide)
            if self._aim.at_any_price and nearly_fixed:
                self._price = max(self._price, self._aim.price * tuning.PRICE_LADDER[1])
            for neighbours in (self._one_more_or_less, self.neighbourhoods.in_pairs, self._exchanged):
                if (better := self._better(row, neighbours(row))) is not None:
                    row = self.tuned(better)
                    break
            else:
                return self._pruned(row)

    def _pruned(self, row: Array) -> Array:
        for place in self._space.places(row):
            scores = self._evaluate(np.array([row, lesser := self._space.without(row, place)]))
            if place[0].candidates.limits_only and _no_worse(scores[1:], scores[:1])[0]:
                return self._pruned(lesser)
        return row

    def tuned(self, row: Array) -> Array:
        while (better := self._better(row, self._retunings(row[None], far=True)[0])) is not None:
            row = better
        return row

    def _retunings(self, rows: Array, far: bool) -> list[Array]:
        """Return for each row every move of one measure, and the best moves of its measures taken together."""
        space = self._space
        moves = [
            (k, place[0].columns, *self.neighbourhoods.retunings(row, place, far))
            for k, row in enumerate(rows)
            for place in space.places(row)
        ]
        owners = np.repeat([k for k, *_ in moves], [len(steps) for *_, steps, _ in moves]).astype(np.intp)
        tried = space.canonical(rows)[np.concatenate([np.arange(len(rows)), owners])]
        # After the rows themselves come the moves of each measure in turn, which change only that measure's block.
        spans, first = [], len(rows)
        for _, columns, steps, tidied in moves:
            spans.append(slice(first, first := first + len(steps)))
            tried[spans[-1], columns] = tidied
        merits = self._merits(tried, rows)

        gains: list[list[tuple[float, slice, Array]]] = [[] for _ in rows]
        for (k, columns, steps, _), span in zip(moves, spans, strict=True):
            if len(steps) and (least := merits[span].min()) < merits[k]:
                gains[k].append((least, columns, steps[merits[span].argmin()]))
        together = [_one_after_another(row, own) for row, own in zip(rows, gains, strict=True)]
        together = np.split(space.canonical(np.concatenate(together)), np.cumsum([len(own) for own in gains])[:-1])
        ends = len(rows) + np.searchsorted(owners, np.arange(len(rows) + 1))
        return [np.concatenate([row[None], tried[ends[k] : ends[k + 1]], together[k]]) for k, row in enumerate(rows)]

    def _least_equipment(self, rows: Array) -> Array:
        """Return [row] the annual cost of its measures in their smallest sizes, which takes no power flow."""
        return self._space.least_capital(self._space.counts(rows)) * annual_share(self._evaluate.scorer.terms)

    def _affordable(self, rows: Array, rival: Array) -> Array:
        """Return those whose equipment alone need not cost more than `rival` does in all."""
        scores = np.zeros((len(rows), len(COLUMNS)))
        scores[:, COST] = scores[:, EQUIPMENT] = self._least_equipment(rows)
        return rows[self._aim.objective(scores) < self._merits(rival[None])[0]]

    def _hopeful(self, rows: Array, rival: Array, rounds: int) -> Array:
        """Return those that so many rounds of retuning could make better than `rival`, if they then met the limits."""
        scores = np.nan_to_num(self._evaluate(rows), posinf=0.0)  # nothing is known of a plan that is not solved
        least = np.minimum(self._least_equipment(rows), scores[:, EQUIPMENT])
        scores[:, COST] = scores[:, COST] * (1 - rounds * tuning.LIKELY_SAVING) - (scores[:, EQUIPMENT] - least)
        scores[:, EQUIPMENT] = least
        return rows[self._aim.objective(scores) < self._merits(rival[None])[0]]

    def _retuned(self, rows: Array, rival: Array) -> Array:
        """Retune each of `rows` for a few rounds, all in the same batches, for as long as it may yet beat `rival`."""
        for rounds in range(tuning.SHORTLIST_ROUNDS, 0, -1):
            if not len(rows := self._hopeful(rows, rival, rounds)):
                break
            options = self._retunings(rows, far=self.neighbourhoods.wide)
            merits = np.split(self._merits(np.concatenate(options), rows), np.cumsum([len(o) for o in options])[:-1])
            self._require_work_left()
            rows = np.array([neighbours[own.argmin()] for neighbours, own in zip(options, merits, strict=True)])
        return rows

    def _shortlisted(self, rows: Array, count: int) -> Array:
        """Return the best plan on each set of sites, taking the kinds in turn."""
        rows = rows[self._aim.admits(self._space, rows)]
        rows = rows[np.argsort(self._merits(rows), kind="stable")]
        rows = rows[self._space.first_on_each_set_of_sites(rows)]
        seen: dict[tuple[int, ...], int] = {}  # how many plans so far have these counts of each kind
        turns = []
        for kinds in map(tuple, self._space.counts(rows).tolist()):
            seen[kinds] = seen.get(kinds, 0) + 1
            turns.append(seen[kinds])
        return rows[np.argsort(turns, kind="stable")[: max(count, len(seen))]]

    def _one_more_or_less(self, row: Array) -> Array:
        added, removed = self._affordable(self.neighbourhoods.additions(row), row), self._space.removals(row)
        plain = np.concatenate([added, removed])
        if not self.neighbourhoods.wide and self._better(row, plain) is not None:
            return plain
        shortlist = [self._shortlisted(rows, self._shortlist) for rows in (added, removed) if len(rows)]
        return np.concatenate([plain, *(self._retuned(rows, row) for rows in shortlist)])

    def _exchanged(self, row: Array) -> Array:
        """Return plans with one measure exchanged for another of any kind, or for the same one elsewhere."""
        removed = self._space.removals(row)
        others = [self.neighbourhoods.additions(lesser, 1 / len(removed)) for lesser in removed]
        rows = self._affordable(np.concatenate([removed, *others]), row)
        rows = rows[(self._space.site_sets(rows) != self._space.site_sets(row[None])).any(axis=1)]
        if not len(rows):
            return rows
        return np.concatenate([rows, self._retuned(self._shortlisted(rows, self._shortlist), row)])
