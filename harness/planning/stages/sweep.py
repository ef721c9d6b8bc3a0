"""Screen plans with switched capacitor banks all through the range of the load.

Such a bank fails just short of its threshold, which the few scenarios of a search seldom show. Over many years, there
would be too many of those failures to learn one by one.
"""

from functools import cached_property
from itertools import product

import numpy as np

from harness.model.arrays import Array
from harness.model.power_flow.engine import LOWER_BAND_LIMIT, UPPER_BAND_LIMIT
from harness.planning.optimisation.scenarios import level_of
from harness.planning.optimisation.scoring import switched_banks
from harness.planning.optimisation.year_search import YearSearch
from harness.search import tuning
from harness.search.evaluator import Evaluator
from harness.search.neighbourhoods import Neighbourhoods
from harness.search.scoring import VIOLATION
from harness.search.variable_neighbourhood import Aim


class Sweep:
    """Every plan passes where the feeder is reduced or OpenDSS solves it, since a sweep would then take too long."""

    def __init__(self, search: YearSearch) -> None:
        self._search, self._space = search, search.space

    @cached_property
    def _evaluate(self) -> Evaluator:
        search, plain = self._search, self._search.bare.verification.runs[0]
        steps, dense = search.verifier.telling_steps, search.judging_by(search.bare)
        by_load = steps[np.argsort(-plain.year.by_step.source_kw[steps], kind="stable")]
        chosen = by_load[np.unique(np.linspace(0, len(steps) - 1, tuning.SWEEP_STEPS).astype(int))].tolist()
        for step, growth, limit in product(chosen, (search.verifier.growth, 1.0), (LOWER_BAND_LIMIT, UPPER_BAND_LIMIT)):
            dense.master.scenarios.add(level_of(plain, step, limit, growth))
        dense.rescore(dense.aim(()))
        return dense.evaluate

    def passes(self, rows: Array) -> Array:
        passes = np.ones(len(rows), bool)
        if self._search.is_quick and (switched := switched_banks(self._space.batch(rows, 0).edits) > 0).any():
            passes[switched] = self._evaluate(rows[switched], give_up=0.0)[:, VIOLATION] == 0
        return passes

    def retuned(self, rows: Array, aim: Aim) -> Array:
        """Return the rows that pass, and for each of the others the best that does with one setting changed."""
        near, passes = Neighbourhoods(self._space, (), 0, np.random.default_rng(0)), self.passes(rows)
        kept = list(rows[passes])
        for row in rows[~passes]:
            options = np.vstack([near.of_one_setting(row, place) for place in self._space.places(row)])
            options = options[aim.admits(self._space, options)]
            options = options[self._search.evaluate(options)[:, VIOLATION] == 0]
            if len(options := options[self.passes(options)]):
                kept.append(options[np.argmin(aim.objective(self._search.evaluate(options)))])
        return np.array(kept, np.int64).reshape(len(kept), self._space.length)
