"""Batched local descent: retune, slide, and move one device anywhere with the others retuned."""

import numpy as np

from harness.model.arrays import Array
from harness.search import moves
from harness.search.evaluator import Evaluator
from harness.search.moves import Device
from harness.search.scoring import VIOLATION, ranking, standing
from harness.search.space import NEAR

_NOISE = 1e-7
_MOVE_SECONDS = 0.4  # nominal work that one relocation may take; slower engines get shorter lists


class Descent:
    def __init__(self, evaluate: Evaluator, objective: int) -> None:
        self.evaluate, self.space, self.objective = evaluate, evaluate.space, objective
        self.breadth = int(np.clip(_MOVE_SECONDS / evaluate.seconds_per_plan, 60, 6000) * evaluate.effort)
        self.wide = self.breadth >= 1000

    def standing(self, row: Array) -> tuple[float, float]:
        return standing(self.evaluate(row[None])[0], self.objective)

    def gains(self, new: Array, old: Array) -> bool:
        """Whether `new` is better by more than the solver's noise."""
        (violation, value), (old_violation, old_value) = self.standing(new), self.standing(old)
        if violation != old_violation:
            return violation < old_violation * (1 - _NOISE)
        return value < old_value * (1 - _NOISE)

    def best(self, rows: Array, count: int = 1) -> Array:
        """The best distinct rows; of equals, the earlier."""
        rows = self.space.canonical(rows)
        ranked = rows[ranking(self.evaluate(rows), self.objective)]
        return ranked[:1] if count == 1 else ranked[np.sort(np.unique(ranked, axis=0, return_index=True)[1])][:count]

    def _winners(self, groups: Array) -> Array:
        """The best row of each group in [group, member, gene]."""
        rows = self.space.canonical(groups.reshape(-1, groups.shape[2]))
        scores = self.evaluate(rows).reshape(*groups.shape[:2], -1)
        first = np.lexsort((scores[:, :, self.objective], scores[:, :, VIOLATION]), axis=1)[:, 0]
        return rows.reshape(groups.shape)[np.arange(len(groups)), first]

    def retune(self, rows: Array, rounds: int) -> Array:
        """Improve the settings of several plans side by side."""
        changes = np.vstack([0 * rows[:1], moves.retunings(self.space, rows[0], wide=False)])
        rows, moving = rows.copy(), np.arange(len(rows))
        for _ in range(rounds):
            better = self._winners(rows[moving, None] + changes)
            changed = (better != rows[moving]).any(axis=1)
            rows[moving], moving = better, moving[changed]
            if not len(moving):
                break
        return rows

    def polish(self, row: Array) -> Array:
        """Small moves, until none helps."""
        while True:
            near = moves.slides(self.space, row, NEAR if self.wide else 6, self.wide)
            better = self.best(np.vstack([near, row + moves.retunings(self.space, row, self.wide)]))[0]
            if not self.gains(better, row):
                return row
            row = better

    def shortlist(self, row: Array, device: Device) -> Array:
        """Plans with `device` at its most promising sites.

        Where the sites are too many to try, the score's sensitivity to the device is measured at probes
        spread along the tree, and the stretches around the most responsive probes are then searched.
        """
        kind, column = device
        present = row[column + 1 : column + 1 + kind.width] if row[column] >= 0 else None
        taken = [row[c] for k, c in moves.devices(self.space, row) if k is kind and c != column]
        free = np.setdiff1d(np.arange(kind.sites), taken)
        choices = moves.settings(kind, max(self.breadth // len(free), 2 if present is not None else 4), present)
        probes = _spread(free, kind.weight[free], max(self.breadth // len(choices), 2))
        found = self._winners(moves.placements(row, device, probes, choices))
        while len(probes) < len(free):
            # Halve the gaps on both sides of the best probes, until there are none.
            edges = np.concatenate([[-1], np.searchsorted(free, probes), [len(free)]])
            best = _promising(self.evaluate(found), self.objective, 6) + 1
            halves = np.concatenate([edges[best] + edges[best - 1] + 1, edges[best] + edges[best + 1]]) // 2
            extra = np.setdiff1d(free[np.clip(halves, 0, len(free) - 1)], probes)
            if not len(extra):
                break
            found = np.vstack([found, self._winners(moves.placements(row, device, extra, choices))])
            probes = np.concatenate([probes, extra])
            probes, found = np.sort(probes), found[np.argsort(probes)]
        return found[_promising(self.evaluate(found), self.objective, max(self.breadth // 80, 3))]

    def elsewhere(self, row: Array, device: Device, sites: Array) -> Array:
        """The site and settings, among probes of `sites`, that suit `device` best."""
        kind, column = device
        genes = slice(column, column + 1 + kind.width)
        choices = moves.settings(kind, 2, row[genes][1:])
        probes = _spread(sites, kind.weight[sites], max(self.breadth // len(choices), 2))
        rows = moves.placements(row, device, probes, choices).reshape(-1, len(row))
        return rows[ranking(self.evaluate(self.space.canonical(rows)), self.objective)[0], genes]

    def place(self, row: Array, device: Device) -> Array:
        """The best plan found by putting one device, present or not, anywhere."""
        return self.best(self.retune(self.shortlist(row, device), 6 if self.wide else 2))[0]

    def complete(self, row: Array, counts: tuple[int, int], capacitors_first: bool) -> Array:
        """Add devices one by one, each where it helps most."""
        row = self.space.canonical(row)[0]
        for index in (1, 0) if capacitors_first else (0, 1):
            while self.space.counts(row[None])[0, index] < counts[index]:
                slot = moves.vacancy(self.space.kinds[index], row)
                assert slot
                row = self.place(row, slot)
                if not self.space.options.may_omit:  # a whole plan to show, should the search be stopped here
                    self.evaluate(self.space.padded(row))
        return row

    def descend(self, row: Array) -> Array:
        """Until no device can be moved anywhere with gain."""
        row, failures, turn = self.polish(row), 0, 0
        count = len(moves.devices(self.space, row))
        while failures < count:
            moved = self.place(row, moves.devices(self.space, row)[turn % count])
            if self.gains(moved, row):
                row, failures = self.polish(moved), 0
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
