"""Assign laterals and loads to phases. Most gains take several moves at once, which no single move leads to.

So a descent has two larger steps. It exchanges the phases of everything downstream of a bus, which keeps that part's
own balance. And it tries the combinations of a few moves that a quadratic suggests, since losses go as the square of
the currents. The quadratic is fitted by solving every single move and every pair.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.laterals import shifted
from harness.model.feeder.network import PHASES
from harness.model.plans.edits import ABSENT
from harness.search import tuning
from harness.search.fixed.descent import Descent
from harness.search.scoring import VIOLATION, ranking
from harness.search.space import Block, Space


class _Quadratic(NamedTuple):
    entries: Array  # that it covers, in rising order
    alone: Array  # [entry, column of the score]
    pairs: Array  # [entry, entry, column]


class Reassignment:
    """An entry is a site with one of its options, or with none. A choice gives [site] the entry of each."""

    def __init__(self, descent: Descent, block: Block) -> None:
        self._descent, self._block = descent, block
        entries = [(site, option) for site in range(block.sites) for option in range(ABSENT, block.tops[site, 0] + 1)]
        self._sites, self._options = np.array(entries).T
        self._unmoved = np.flatnonzero(self._options == ABSENT)
        self._groups, self._permuted = _groups(descent.space, block), _permuted(block, self._sites, self._options)
        self._quadratic: _Quadratic | None = None

    def _choice(self, row: Array) -> Array:
        choice, (sites, settings) = self._unmoved.copy(), self._block.split(row[None])
        present = sites[0] != ABSENT
        choice[sites[0, present]] += 1 + settings[0, present, 0]
        return choice

    def _fits(self, choices: Array) -> Array:
        return (choices != self._unmoved).sum(axis=1) <= self._block.slots

    def _rows(self, row: Array, choices: Array) -> Array:
        """Return `row` with each of these choices in place of its own. They must fit in the block's slots."""
        block, options = self._block, self._options[choices]
        sites = np.argsort(options == ABSENT, axis=1, kind="stable")[:, : block.slots]
        rows, options = np.tile(row, (len(choices), 1)), np.take_along_axis(options, sites, axis=1)
        block.split(rows)[0][:] = np.where(options == ABSENT, ABSENT, sites)
        block.split(rows)[1][:, :, 0] = np.maximum(options, 0)
        return rows

    def _changed(self, choice: Array, *entries: Array) -> Array:
        """Return a choice for each place in the `entries`, which are arrays of the same length."""
        choices = np.tile(choice, (len(entries[0]), 1))
        for some in entries:
            choices[np.arange(len(some)), self._sites[some]] = some
        return choices

    def _scores(self, row: Array, choices: Array) -> Array:
        """A choice that does not fit is not solved, and is infinite in every column."""
        fits = self._fits(choices)
        solved = self._descent.evaluate(self._rows(row, choices[fits]))
        scores = np.full((len(choices), solved.shape[1]), np.inf)
        scores[fits] = solved
        return scores

    def _best(self, row: Array, choices: Array) -> Array:
        return self._descent.best(np.vstack([row, self._rows(row, choices[self._fits(choices)])]))

    def descend(self, row: Array, until_s: float) -> Array:
        """Take the best of the steps that `_neighbours` lists, until none helps."""
        descent = self._descent
        while descent.evaluate.work_s < until_s and descent.improves(
            better := self._best(row, self._neighbours(row)), row
        ):
            row = better
        return row

    def iterated(self, row: Array, until_s: float) -> Array:
        """Descend, and then again after a few random changes of the best so far, until that stops helping."""
        descent, evaluate = self._descent, self._descent.evaluate
        best, idle = self.descend(row, until_s), 0
        if self._block.slots < 2 or evaluate.work_s >= until_s:
            return best
        self._fit(best)
        best = self.descend(best, until_s)
        while idle < tuning.REASSIGNMENT_PATIENCE * evaluate.effort and evaluate.work_s < until_s:
            trial = self.descend(self._rows(best, self._shaken(self._choice(best))[None])[0], until_s)
            best, idle = (trial, 0) if descent.improves(trial, best) else (best, idle + 1)
        return best

    def _shaken(self, choice: Array) -> Array:
        rng = self._descent.rng
        choice = rng.choice(self._exchanged(choice))
        choice = self._changed(choice, *rng.integers(len(self._sites), size=(rng.integers(*tuning.RANDOM_MOVES), 1)))[0]
        too_many = rng.permutation(np.flatnonzero(choice != self._unmoved))[self._block.slots :]
        choice[too_many] = self._unmoved[too_many]
        return choice

    def _neighbours(self, row: Array) -> Array:
        """Return the best single change, several of the best together, and the two larger sorts of step."""
        descent, choice = self._descent, self._choice(row)
        singles = self._scores(row, self._changed(choice, np.arange(len(self._sites))))
        order = ranking(singles, descent.objective)
        best = order[np.sort(np.unique(self._sites[order], return_index=True)[1])][: tuning.MOVES_TOGETHER]
        together = np.tile(choice, (len(best), 1))
        for k, entry in enumerate(best.tolist()):
            together[k:, self._sites[entry]] = entry
        column = VIOLATION if descent.standing(row)[0] > 0 else descent.objective
        with np.errstate(invalid="ignore"):
            slopes = singles[:, column] - descent.evaluate(row[None])[0, column]
        return np.vstack([together, self._exchanged(choice), *self._combined(choice, slopes, column)])

    def _exchanged(self, choice: Array) -> Array:
        """Return `choice` with the phases of each group of sites in each other order."""
        return np.where(self._groups[:, None], self._permuted[:, choice], choice).reshape(-1, len(choice))

    def _fit(self, row: Array) -> None:
        """Find what each move adds to the score alone, and what each pair adds beyond that, on the largest sites."""
        evaluate, unmoved = self._descent.evaluate, self._unmoved
        bare = self._scores(row, unmoved[None])[0]
        with np.errstate(invalid="ignore"):
            alone = self._scores(row, self._changed(unmoved, np.arange(len(self._sites)))) - bare
            effect = np.bincount(self._sites, np.abs(np.nan_to_num(alone[:, self._descent.objective], posinf=0.0)))
            affordable = min(tuning.PAIRS_S * evaluate.effort / evaluate.seconds_per_plan, tuning.MOST_PAIRS)
            largest = np.argsort(-effect, kind="stable")[: int(np.sqrt(affordable / 2))]  # n sites make 2 n^2 pairs
            entries = np.flatnonzero(np.isin(self._sites, largest))
            sites, moves = self._sites[entries], self._options[entries] != ABSENT
            first, second = np.nonzero((sites[:, None] < sites) & moves[:, None] & moves)
            alone, pairs = alone[entries], np.zeros((len(entries), len(entries), len(bare)))
            both = self._scores(row, self._changed(unmoved, entries[first], entries[second])) - bare
            pairs[first, second] = pairs[second, first] = both - alone[first] - alone[second]
        # What cannot be solved, or cannot stand together, counts as doubling the score.
        alone, pairs = (np.where(np.isfinite(part), part, 1 + np.abs(bare)) for part in (alone, pairs))
        self._quadratic = _Quadratic(entries, alone, pairs)

    def _combined(self, choice: Array, slopes: Array, column: int) -> Iterator[Array]:
        """Yield the likeliest choices with two changes, with three, and so on, by a beam search of the quadratic.

        `slopes` are what each single change adds to this column of the score, as solved, or infinite if it did not fit.
        """
        if not self._quadratic:
            return
        entries, alone, pairs = self._quadratic.entries, *(part[..., column] for part in self._quadratic[1:])
        sites = self._sites[entries]
        now = np.searchsorted(entries, choice[sites])  # [entry] the one that its site has
        fitted = alone + pairs @ np.isin(entries, choice)
        slopes = np.where(np.isfinite(slopes[entries]), slopes[entries], fitted - fitted[now])
        slopes[now == np.arange(len(entries))] = np.inf
        between = pairs - pairs[now] - pairs[:, now] + pairs[np.ix_(now, now)]
        between[sites[:, None] == sites] = np.inf
        further = 1 * (self._options[entries] != ABSENT) - (self._options[entries[now]] != ABSENT)
        room = self._block.slots - np.count_nonzero(choice != self._unmoved)
        beam, values = np.arange(len(entries))[:, None], slopes
        for _ in range(1, tuning.MOST_COMBINED):
            grown = values[:, None] + slopes + between[beam].sum(axis=1)
            grown[further[beam].sum(axis=1)[:, None] + further > room] = np.inf
            # The same changes in another order have the same value.
            best = np.argpartition(grown, min(beam.shape[1] * tuning.BEAM, grown.size - 1), axis=None)
            best = best[: beam.shape[1] * tuning.BEAM]
            best = best[np.isfinite(grown.flat[best])]
            best = best[np.unique(grown.flat[best].astype(np.float32), return_index=True)[1]][: tuning.BEAM]
            if not len(best):
                return
            parents, added = np.unravel_index(best, grown.shape)
            beam, values = np.column_stack([beam[parents], added]), grown.flat[best]
            yield self._changed(choice, *entries[beam[: tuning.SOLVED_OF_BEAM]].T)


def _groups(space: Space, block: Block) -> Array:
    """Return [group, site] the sites downstream of each bus, and those at each bus; the largest groups first."""
    tree, ranks = space.tree, np.array([site.rank for site in block.native.edit_sites.phases])
    buses = np.flatnonzero(tree.any_below(np.isin(tree.rank, ranks)))
    first, size = tree.rank[buses, None], tree.size[buses, None]
    groups = np.unique(np.vstack([(first <= ranks) & (ranks < first + size), first == ranks]), axis=0)
    groups = groups[np.argsort(-groups.sum(axis=1), kind="stable")]
    return groups[: max(min(np.count_nonzero(groups.sum(axis=1) > 1), tuning.MOST_GROUPS), 1)]


def _permuted(block: Block, sites: Array, options: Array) -> Array:
    """Return [order, entry] the entry that it becomes under each other order of the phases; itself if there is none."""
    shifts = block.native.edits(sites[:, None], np.maximum(options, 0)[:, None, None], 0).phase_shift[:, 0]
    places = block.native.edit_sites.phases
    nodes = [
        shifted(places[site].nodes, shift) for site, shift in zip(sites, shifts * (options != ABSENT), strict=True)
    ]
    entry_of = {key: entry for entry, key in enumerate(zip(sites.tolist(), nodes, strict=True))}
    orders = (dict(zip(PHASES, order, strict=True)) for order in list(itertools.permutations(PHASES))[1:])
    return np.array(
        [
            [
                entry_of.get((site, tuple(order.get(n, n) for n in own)), entry)
                for (site, own), entry in entry_of.items()
            ]
            for order in orders
        ]
    )
