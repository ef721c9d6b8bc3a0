"""Hand plans to the engines on all threads, solving each distinct plan once."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor

import numpy as np

from harness.model.arrays import Array
from harness.model.edits import Edit
from harness.model.engine import Engine
from harness.search import tuning
from harness.search.scoring import COLUMNS, Scorer, ranking, standing


class Stop(Exception):
    """The time is up, or the user interrupted."""


class Evaluator:
    def __init__(
        self,
        scorer: Scorer,
        engines: Sequence[Engine],
        objective: int,
        pool: Executor,
        threads: int,
        effort: float = 1.0,
        must_stop: Callable[[], bool] = lambda: False,
        on_progress: Callable[[int], None] = lambda _: None,
    ) -> None:
        self.scorer, self.space, self.objective = scorer, scorer.space, objective
        self.engines, self._pool, self._threads = engines, pool, threads
        self._must_stop, self._on_progress = must_stop, on_progress
        new_controls = Edit.CONTROLLED_RATIO in self.space.offers.edit_sites.needs
        settling = tuning.NEW_CONTROL_COST if new_controls and scorer.taps_step else 1.0
        self.seconds_per_plan = tuning.BOOKKEEPING_S + settling * sum(engine.seconds_per_plan for engine in engines)
        self.effort = effort
        self.evaluations = 0
        self.best = (np.inf, np.inf)
        self.history: list[tuple[int, float, float]] = []  # evaluations, violation, objective
        self._index: dict[bytes, int] = {}
        self._rows, self._scores = np.zeros((0, self.space.length), np.int64), np.zeros((0, len(COLUMNS)))
        self._kept = 0

    @property
    def work_s(self) -> float:
        """Effort so far, in nominal seconds of one core. Unlike a clock it is the same in every run."""
        return self.evaluations * self.seconds_per_plan

    def archive(self, since: int = 0) -> tuple[Array, Array]:
        """Every admissible plan kept, with its score."""
        rows, scores = self._rows[since : self._kept], self._scores[since : self._kept]
        admissible = self.space.admissible(rows)
        return rows[admissible], scores[admissible]

    def __len__(self) -> int:
        return self._kept

    def __call__(self, rows: Array, give_up: float = np.inf) -> Array:
        """The scores of canonical rows. See `Scorer.solve` for `give_up`."""
        keys = _keys(rows)
        new = {key: k for k, key in enumerate(keys) if key not in self._index}
        fresh = rows[list(new.values())]
        step = tuning.CHUNKS_BETWEEN_CHECKS * self._threads * self.engines[0].chunk
        for first in range(0, len(fresh), step):
            self.keep(fresh[first : first + step], self.solve(fresh[first : first + step], give_up))
        return self._scores[[self._index[key] for key in keys]]

    def solve(self, rows: Array, give_up: float = np.inf) -> Array:
        """Score without the cache. Stops only once there is some plan to show."""
        if self.history and self._must_stop():
            raise Stop
        parts = math.ceil(len(rows) / self.engines[0].chunk)
        worth_sharing = len(rows) * self.seconds_per_plan > tuning.WORTH_SHARING_S
        if self._threads > 1 and worth_sharing and len(rows) > 1:
            parts = min(math.ceil(parts / self._threads) * self._threads, len(rows))
            pieces = self._pool.map(
                lambda part: self.scorer.solve(self.engines, part, give_up), np.array_split(rows, parts)
            )
        else:
            pieces = (self.scorer.solve(self.engines, part, give_up) for part in np.array_split(rows, parts))
        scores = np.concatenate(list(pieces))
        self.evaluations += len(rows)
        self._on_progress(self.evaluations)
        return scores

    def keep(self, rows: Array, scores: Array) -> None:
        first = self._kept
        self._kept += len(rows)
        if self._kept > len(self._rows):
            self._rows = np.resize(self._rows, (2 * self._kept, self.space.length))
            self._scores = np.resize(self._scores, (2 * self._kept, len(COLUMNS)))
        self._rows[first : self._kept], self._scores[first : self._kept] = rows, scores
        self._index.update(zip(_keys(rows), range(first, self._kept), strict=True))
        plans = scores[self.space.admissible(rows)]
        if len(plans):
            best = standing(plans[ranking(plans, self.objective)[0]], self.objective)
            if best < self.best or not self.history:
                self.best = best
                self.history.append((self.evaluations, *best))


def _keys(rows: Array) -> list[bytes]:
    if not rows.shape[1]:
        return [b""] * len(rows)
    packed = np.ascontiguousarray(rows, np.int32)
    return packed.view(f"V{4 * rows.shape[1]}").ravel().tolist()
