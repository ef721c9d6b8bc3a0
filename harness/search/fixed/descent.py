"""Batched local descent: retune, slide, and move one measure anywhere with the others retuned."""

from typing import TypeAlias

import numpy as np

from harness.model.arrays import Array
from harness.search import moves, tuning
from harness.search.evaluator import Evaluator
from harness.search.moves import Slot
from harness.search.scoring import VIOLATION, ranking, standing

Counts: TypeAlias = tuple[int, ...]  # of measures, by block


class Descent:
    def __init__(self, evaluate: Evaluator, objective: int) -> None:
        self.evaluate, self.space, self.objective = evaluate, evaluate.space, objective
        affordable = np.clip(tuning.RELOCATION_S / evaluate.seconds_per_plan, *tuning.BREADTH_RANGE)
        self.breadth = int(affordable * evaluate.effort)
        self.reach = tuning.THOROUGH if self.breadth >= tuning.THOROUGH_FROM else tuning.FRUGAL

    def standing(self, row: Array) -> tuple[float, float]:
        return standing(self.evaluate(row[None])[0], self.objective)

    def gains(self, new: Array, old: Array) -> bool:
        """Whether `new` is better by more than the solver's noise."""
        violation, value = self.standing(new)
        old_violation, old_value = self.standing(old)
        if violation != old_violation:
            return violation < old_violation * (1 - tuning.NOISE)
        return value < old_value * (1 - tuning.NOISE)

    def ranked(self, rows: Array) -> Array:
        """The distinct rows, best first; of equals, the earlier."""
        rows = self.space.canonical(rows)
        rows = rows[ranking(self.evaluate(rows), self.objective)]
        return rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])]

    def best(self, rows: Array) -> Array:
        rows = self.space.canonical(rows)
        return rows[ranking(self.evaluate(rows), self.objective)[0]]

    def _winners(self, groups: Array) -> Array:
        """The best row of each group in [group, member, gene]."""
        rows = self.space.canonical(groups.reshape(-1, groups.shape[2]))
        scores = self.evaluate(rows).reshape(*groups.shape[:2], -1)
        first = np.lexsort((scores[:, :, self.objective], scores[:, :, VIOLATION]), axis=1)[:, 0]
        return rows.reshape(groups.shape)[np.arange(len(groups)), first]

    def retune(self, rows: Array) -> Array:
        """Improve the settings of several plans side by side, by the smallest steps."""
        changes = np.vstack([np.zeros_like(rows[:1]), moves.retunings(self.space, rows[0], tuning.FRUGAL)])
        rows, moving = rows.copy(), np.arange(len(rows))
        for _ in range(self.reach.retune_rounds):
            better = self._winners(rows[moving, None] + changes)
            changed = (better != rows[moving]).any(axis=1)
            rows[moving] = better
            moving = moving[changed]
            if not len(moving):
                break
        return rows

    def neighbours(self, row: Array) -> Array:
        return np.vstack(
            [moves.slides(self.space, row, self.reach), row + moves.retunings(self.space, row, self.reach)]
        )

    def polish(self, row: Array) -> Array:
        """Small moves, until none helps."""
        while self.gains(better := self.best(self.neighbours(row)), row):
            row = better
        return row

    def _probes(self, slot: Slot, sites: Array, choices: Array) -> Array:
        return _spread(sites, slot.block.weight[sites], max(self.breadth // len(choices), 2))

    def shortlist(self, row: Array, slot: Slot) -> Array:
        """Plans with the slot's measure at its most promising sites.

        Where the sites are too many to try, the score's sensitivity to the measure is found at probes
        spread along the tree, and the stretches around the most responsive probes are then searched.
        """
        present = row[slot.settings] if row[slot.column] >= 0 else None
        taken = [row[other.column] for other in moves.filled(self.space, row) if other.block is slot.block]
        free = np.setdiff1d(np.arange(slot.block.sites), [site for site in taken if site != row[slot.column]])
        fewest = tuning.FEWEST_SETTINGS_NEW if present is None else tuning.FEWEST_SETTINGS_MOVED
        choices = moves.settings(slot.block, max(self.breadth // len(free), fewest), present)
        probes = self._probes(slot, free, choices)
        found = self._winners(moves.placements(row, slot, probes, choices))
        while len(probes) < len(free):
            # Halve the gaps on both sides of the best probes, until there are none.
            edges = np.concatenate([[-1], np.searchsorted(free, probes), [len(free)]])
            best = _promising(self.evaluate(found), self.objective, tuning.REFINED_PROBES) + 1
            halves = np.concatenate([edges[best] + edges[best - 1] + 1, edges[best] + edges[best + 1]]) // 2
            extra = np.setdiff1d(free[np.clip(halves, 0, len(free) - 1)], probes)
            if not len(extra):
                break
            found = np.vstack([found, self._winners(moves.placements(row, slot, extra, choices))])
            probes = np.concatenate([probes, extra])
            order = np.argsort(probes)
            probes, found = probes[order], found[order]
        count = max(self.breadth // tuning.BREADTH_PER_SHORTLISTED, tuning.FEWEST_SHORTLISTED)
        return found[_promising(self.evaluate(found), self.objective, count)]

    def elsewhere(self, row: Array, slot: Slot, sites: Array) -> Array:
        """The site and settings, among probes of `sites`, that suit the slot's measure best."""
        choices = moves.settings(slot.block, tuning.FEWEST_SETTINGS_MOVED, row[slot.settings])
        rows = moves.placements(row, slot, self._probes(slot, sites, choices), choices).reshape(-1, len(row))
        return rows[ranking(self.evaluate(self.space.canonical(rows)), self.objective)[0], slot.genes]

    def place(self, row: Array, slot: Slot) -> Array:
        """The best plan found by putting one measure, present or not, anywhere."""
        return self.best(self.retune(self.shortlist(row, slot)))

    def complete(self, row: Array, counts: Counts, backwards: bool = True) -> Array:
        """Add measures one by one, each where it helps most: kind by kind, from the last unless told otherwise."""
        row, order = self.space.canonical(row)[0], range(len(counts))
        for k in reversed(order) if backwards else order:
            while self.space.counts(row[None])[0, k] < counts[k]:
                slot = moves.vacancy(self.space.blocks[k], row)
                assert slot
                row = self.place(row, slot)
        return row

    def greedy_plans(self, counts: Counts) -> Array:
        """Built from nothing, in each order of the kinds; best first."""
        orders = (True, False) if np.count_nonzero(counts) > 1 else (True,)
        return self.ranked(np.array([self.complete(self.space.empty(), counts, backwards) for backwards in orders]))

    def descend(self, row: Array, until_s: float = np.inf) -> Array:
        """Until no measure can be moved anywhere with gain, or the work has come to `until_s`."""
        row = self.polish(row)
        count = len(moves.filled(self.space, row))
        failures = turn = 0
        while failures < count and self.evaluate.work_s < until_s:
            moved = self.place(row, moves.filled(self.space, row)[turn % count])
            if self.gains(moved, row):
                row = self.polish(moved)
                failures = 0
            else:
                failures += 1
            turn += 1
        return row


def _spread(sites: Array, weight: Array, count: int) -> Array:
    """About `count` of `sites`, closer together where they weigh more."""
    if count >= len(sites):
        return sites
    along = np.cumsum(weight)
    return sites[np.unique(np.searchsorted(along, (np.arange(count) + 0.5) * along[-1] / count))]


def _promising(scores: Array, objective: int, count: int) -> Array:
    """Mostly the best plans; a third are those with a better objective that miss the limits by least."""
    order = ranking(scores, objective)
    values = scores[order, objective]
    tempting = order[1:][values[1:] < np.minimum.accumulate(values)[:-1]][: count // 3]
    return np.array(list(dict.fromkeys([order[0], *tempting, *order[:count]]))[:count])
