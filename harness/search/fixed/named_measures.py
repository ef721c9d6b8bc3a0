"""Search a fixed study's list of measures, of which a plan may have any number.

Moves between phases are an assignment problem, in which most gains come from a pair of moves. So they have their own
descent, which takes turns with that of the other measures.
"""

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.edits import ABSENT
from harness.search import tuning
from harness.search.fixed.descent import Descent
from harness.search.neighbourhoods import random_neighbours
from harness.search.scoring import ranking
from harness.search.space import Block


def named_measures_search(descent: Descent) -> None:
    """Search, and leave the plans in the evaluator's archive."""
    space, evaluate = descent.space, descent.evaluate
    assignments = [_Reassignment(descent, block) for block in space.blocks if block.candidates.genes.assignment]
    others = descent.confined_to([block for block in space.blocks if not block.candidates.genes.assignment])
    until_s = evaluate.work_s + tuning.REASSIGNMENT_S * evaluate.effort

    def improved(row: Array, restarts: bool) -> Array:
        while True:
            better = _grown(others, row)
            for assignment in assignments:
                better = assignment.iterated(better, until_s) if restarts else assignment.descend(better, until_s)
            if not descent.improves(better, row) or not (assignments and others.space.searched):
                return descent.best(np.array([row, better]))
            row = better

    best, idle = improved(descent.best(np.array([space.empty(), space.least()])), restarts=True), 0
    patience_s = evaluate.work_s + tuning.PATIENCE_S * evaluate.effort
    while others.space.searched and idle < tuning.PATIENCE * evaluate.effort and evaluate.work_s < patience_s:
        trial = improved(random_neighbours(others.space, best[None], descent.rng)[0], restarts=False)
        best, idle = (trial, 0) if descent.improves(trial, best) else (best, idle + 1)


def _grown(descent: Descent, row: Array) -> Array:
    """Add, move and take out measures until none of that helps."""
    space = descent.space
    while space.searched:
        row = descent.descend(row)
        added = [descent.relocated(row, place) for place in space.vacancies(row)]
        if not descent.improves(better := descent.best(np.vstack([row, *added, space.removals(row)])), row):
            break
        row = better
    return row


class _Reassignment:
    """A choice has an entry for each site: ABSENT where it stays, and otherwise the number of its option."""

    def __init__(self, descent: Descent, block: Block) -> None:
        self._descent, self._block = descent, block
        options = [(site, option) for site in range(block.sites) for option in range(ABSENT, block.tops[site, 0] + 1)]
        self._sites, self._options = np.array(options).T

    def _choice(self, row: Array) -> Array:
        choice, (sites, settings) = np.full(self._block.sites + 1, ABSENT), self._block.split(row[None])
        choice[sites[0]] = settings[0, :, 0]
        return choice[:-1]

    def _rows(self, row: Array, choices: Array) -> Array:
        """Return `row` with each of the choices that the block has enough slots for."""
        block = self._block
        choices = choices[(choices != ABSENT).sum(axis=1) <= block.slots]
        rows, sites = np.tile(row, (len(choices), 1)), np.argsort(choices == ABSENT, axis=1, kind="stable")
        options = np.take_along_axis(choices, sites[:, : block.slots], axis=1)
        block.split(rows)[0][:] = np.where(options == ABSENT, ABSENT, sites[:, : block.slots])
        block.split(rows)[1][:, :, 0] = np.maximum(options, 0)
        return rows

    def _with(self, choice: Array, *changes: Array) -> Array:
        """Return a choice for each entry of the `changes`, which number the sites' options."""
        choices = np.tile(choice, (len(changes[0]), 1))
        for change in changes:
            choices[np.arange(len(change)), self._sites[change]] = self._options[change]
        return choices

    def descend(self, row: Array, until_s: float) -> Array:
        """Make the best single change, or several of the best together; or else the best pair."""
        descent, evaluate = self._descent, self._descent.evaluate
        while evaluate.work_s < until_s:
            choice = self._choice(row)
            changes = np.flatnonzero(self._options != choice[self._sites])
            is_full = (choice != ABSENT).sum() == self._block.slots
            single = changes[choice[self._sites[changes]] != ABSENT] if is_full else changes
            scores = evaluate(self._rows(row, self._with(choice, single)))
            single = single[ranking(scores, descent.objective)]
            together, choices = choice.copy(), []
            for change in single[np.sort(np.unique(self._sites[single], return_index=True)[1])][: tuning.PAIRED_MOVES]:
                together[self._sites[change]] = self._options[change]
                choices.append(together.copy())
            better = self._best(row, np.array(choices))
            if not descent.improves(better, row):
                first, second = (single[k] for k in np.triu_indices(min(len(single), tuning.PAIRED_MOVES), 1))
                if is_full:  # one move then has to make room for another
                    grid = np.meshgrid(single[self._options[single] == ABSENT], np.setdiff1d(changes, single))
                    first, second = np.append(first, grid[0]), np.append(second, grid[1])
                kept = descent.rng.permutation(len(first))[: descent.neighbourhoods.breadth]
                better = self._best(row, self._with(choice, first[kept], second[kept]))
            if not descent.improves(better, row):
                break
            row = better
        return row

    def _best(self, row: Array, choices: Array) -> Array:
        return self._descent.best(np.vstack([row, self._rows(row, choices)]))

    def iterated(self, row: Array, until_s: float) -> Array:
        """Descend, and then again after a few random changes of the best so far, until that stops helping."""
        descent, evaluate = self._descent, self._descent.evaluate
        best, idle = self.descend(row, until_s), 0
        patience_s = min(evaluate.work_s + tuning.RESTARTS_S * evaluate.effort, until_s)
        while idle < tuning.REASSIGNMENT_PATIENCE * evaluate.effort and evaluate.work_s < patience_s:
            changes = descent.rng.integers(len(self._sites), size=(descent.rng.integers(*tuning.RANDOM_MOVES), 1))
            choice = self._with(self._choice(best), *changes)[0]
            moving = descent.rng.permutation(np.flatnonzero(choice != ABSENT))
            choice[moving[self._block.slots :]] = ABSENT
            trial = self.descend(self._rows(best, choice[None])[0], until_s)
            best, idle = (trial, 0) if descent.improves(trial, best) else (best, idle + 1)
        return best
