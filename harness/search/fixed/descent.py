"""Batched local descent: retune and slide the measures, and move each one anywhere with the others retuned."""

import copy
from typing import TypeAlias

import numpy as np

from harness.model.arrays import Array
from harness.search import tuning
from harness.search.evaluator import Evaluator
from harness.search.neighbourhoods import Neighbourhoods, placements
from harness.search.scoring import VIOLATION, ranking, standing
from harness.search.space import Block, Place

Counts: TypeAlias = tuple[int, ...]  # of measures, by block


class Descent:
    """Plans are compared by their violation first, and then by the score column `objective`."""

    def __init__(self, evaluate: Evaluator, objective: int, seed: int) -> None:
        self.evaluate, self.space, self.objective = evaluate, evaluate.space, objective
        self.rng = np.random.default_rng(seed)
        affordable = np.clip(tuning.RELOCATION_S / evaluate.seconds_per_plan, *tuning.BREADTH_RANGE)
        self.neighbourhoods = Neighbourhoods(self.space, (), int(affordable * evaluate.effort), self.rng)

    def confined_to(self, blocks: list[Block]) -> "Descent":
        """Return a descent that leaves the measures of every other block as they are."""
        confined = copy.copy(self)
        confined.space = self.space.confined_to(blocks)
        confined.neighbourhoods = Neighbourhoods(confined.space, (), self.neighbourhoods.breadth, self.rng)
        return confined

    def standing(self, row: Array) -> tuple[float, float]:
        return standing(self.evaluate(row[None])[0], self.objective)

    def improves(self, new: Array, old: Array) -> bool:
        """Return whether `new` is better than `old` by more than the solver's noise."""
        violation, value = self.standing(new)
        old_violation, old_value = self.standing(old)
        if violation != old_violation:
            return violation < old_violation * (1 - tuning.NOISE)
        return value < old_value * (1 - tuning.NOISE)

    def best(self, rows: Array) -> Array:
        return self._best_of_each(rows, 1)[0]

    def _best_of_each(self, rows: Array, groups: int) -> Array:
        """Cut `rows` into equal groups, and return the best plan of each; of equals, the earliest."""
        rows = self.space.canonical(rows)
        scores = self.evaluate(rows).reshape(groups, len(rows) // groups, -1)
        first = np.lexsort((scores[:, :, self.objective], scores[:, :, VIOLATION]), axis=1)[:, 0]
        return rows[np.arange(groups) * scores.shape[1] + first]

    def polish(self, row: Array) -> Array:
        """Make small moves until none helps. Pairs of moves are tried only when single ones give nothing."""
        while True:
            for neighbours in (self.neighbourhoods.of_each_measure, self.neighbourhoods.in_pairs):
                if self.improves(better := self.best(np.vstack([row, neighbours(row)])), row):
                    row = better
                    break
            else:
                return row

    def _retuned(self, rows: Array) -> Array:
        """Improve the settings of plans with the same counts side by side, by a step or by a trade of two steps."""
        steps = self.neighbourhoods.unit_moves(rows[0], slides=False)
        up = steps[steps.sum(axis=1) > 0]
        moves = np.vstack([steps, (up[:, None] - up).reshape(-1, self.space.length)])
        moves = np.vstack([np.zeros_like(rows[0]), np.unique(moves, axis=0)])
        rows, moving = rows.copy(), np.arange(len(rows))
        for _ in range(tuning.RETUNE_ROUNDS):
            before = rows[moving]
            rows[moving] = self._best_of_each(np.concatenate(before[:, None] + moves), len(moving))
            moving = moving[(rows[moving] != before).any(axis=1)]
            if not len(moving):
                break
        return rows

    def _shortlist(self, row: Array, place: Place) -> Array:
        """Return plans with one measure at its most promising sites.

        Where the sites are too many to try, it is tried at probes spread along the tree. The gaps on both sides of the
        best probes are then halved until none is left.
        """
        free, untried, settings = self.neighbourhoods.relocation_grid(row, place)
        by_site: dict[int, Array] = {}
        while len(untried):
            winners = self._best_of_each(placements(row, place, untried, settings), len(untried))
            by_site.update(zip(untried.tolist(), winners, strict=True))
            probes = sorted(by_site)
            plans = np.array([by_site[site] for site in probes])
            edges = np.concatenate([[-1], np.searchsorted(free, probes), [len(free)]])
            best = _promising(self.evaluate(plans), self.objective, tuning.REFINED_PROBES) + 1
            halves = np.concatenate([edges[best] + edges[best - 1] + 1, edges[best] + edges[best + 1]]) // 2
            untried = np.setdiff1d(free.take(halves, mode="clip"), probes)
        return self._most_promising(plans)

    def _most_promising(self, plans: Array) -> Array:
        """Return as many of these plans as can be retuned."""
        count = max(self.neighbourhoods.breadth // tuning.BREADTH_PER_SHORTLISTED, tuning.FEWEST_SHORTLISTED)
        return plans[_promising(self.evaluate(plans), self.objective, count)]

    def slid_together(self, row: Array) -> Array:
        """Return the best plan that comes of sliding two measures by one site each, and retuning.

        Two regulators in series share the boost, so it may pay to move both where it pays to move neither alone.
        """
        rows = self.neighbourhoods.slides_in_pairs(row)
        return self.best(np.vstack([row, self._retuned(self._most_promising(rows))])) if len(rows) else row

    def relocated(self, row: Array, place: Place) -> Array:
        """Return the best plan that comes of putting one measure, present or not, anywhere."""
        return self.best(self._retuned(self._shortlist(row, place)))

    def complete(self, row: Array, counts: Counts, backwards: bool = True) -> Array:
        """Add measures one by one up to `counts`, each where it helps most, kind by kind."""
        for k, block in sorted(enumerate(self.space.blocks), reverse=backwards):
            while self.space.counts(row[None])[0, k] < counts[k]:
                row = self.relocated(row, (block, block.slots - 1))
        return row

    def descend(self, row: Array, until_s: float = np.inf) -> Array:
        """Improve `row` until no measure can be moved anywhere with gain, or the work has come to `until_s`."""
        row = self.polish(row)
        places = list(self.space.places(row))
        failures = turn = 0
        while failures < len(places) and self.evaluate.work_s < until_s:
            moved = self.relocated(row, places[turn % len(places)])
            if self.improves(moved, row):
                row = self.polish(moved)
                failures = 0
            else:
                failures += 1
            turn += 1
        return row


def _promising(scores: Array, objective: int, count: int) -> Array:
    """Return the indices of the best plans. Up to a third have a better objective, and miss the limits by least."""
    order = ranking(scores, objective)
    values = scores[order, objective]
    near_misses = order[1:][values[1:] < np.minimum.accumulate(values)[:-1]][: count // 3]
    return np.array(list(dict.fromkeys([order[0], *near_misses, *order[:count]]))[:count])
