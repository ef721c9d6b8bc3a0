"""Hand plans to the engines on all threads, solving each distinct plan once."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.edits import Edit
from harness.model.power_flow.engine import Engine
from harness.search import tuning
from harness.search.archive import Archive
from harness.search.scoring import Scorer, ranking, standing
from harness.search.space import Space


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
        new_controls = Edit.CONTROLLED_RATIO in self.space.candidate_set.edit_sites.needs
        settling = tuning.NEW_CONTROL_COST if new_controls and scorer.discrete_taps else 1.0
        self.seconds_per_plan = tuning.BOOKKEEPING_S + settling * sum(engine.seconds_per_plan for engine in engines)
        self.effort = effort
        self.best = (np.inf, np.inf)
        self.history: list[tuple[int, float, float]] = []  # evaluations, violation, objective
        self.evaluations = 0
        self.screened = 0  # of those, by other engines
        self.kept = Archive(self.space, objective)

    @property
    def work_s(self) -> float:
        """Return the work so far, in nominal seconds of one core. Unlike a clock it is the same in every run."""
        return (self.evaluations - self.screened) * self.seconds_per_plan

    def screener(self, engines: Sequence[Engine], space: Space | None = None) -> "Evaluator":
        """Return an evaluator on quicker, approximate engines. Its plans count here too, but are not kept here."""
        counted = 0

        def count(done: int) -> None:
            nonlocal counted
            self.screened += done - counted
            self.evaluations += done - counted
            counted = done
            self._on_progress(self.evaluations)

        scorer = replace(self.scorer, space=space or self.space)
        return Evaluator(
            scorer, engines, self.objective, self._pool, self._threads, self.effort, self._must_stop, count
        )

    def archive(self, since: int = 0) -> tuple[Array, Array]:
        """Return every admissible plan kept, with its score; or the unfinished ones, if the search got no further."""
        rows, scores = self.kept.since(since)
        admissible = self.space.admissible(rows) | (not self.history)
        return rows[admissible].astype(np.int64), scores[admissible]

    def __call__(self, rows: Array, give_up: float = np.inf) -> Array:
        """Return the scores of canonical rows. See `Scorer.solve` for `give_up`."""
        self.kept.make_room()  # never within a call, whose parts depend on the number of threads
        if (scores := self.kept.known_scores(rows)) is not None:
            return scores
        fresh = self.kept.unknown(rows)
        step = tuning.CHUNKS_BETWEEN_CHECKS * self._threads * self.engines[0].chunk
        for first in range(0, len(fresh), step):
            self.keep(fresh[first : first + step], self.solve(fresh[first : first + step], give_up))
        return self.kept.scores_of(rows)

    def solve(self, rows: Array, give_up: float = np.inf) -> Array:
        """Score rows without the archive. `Stop` is raised only once there is some plan to show."""
        if len(self.kept) and self._must_stop():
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
        self.kept.add(rows, scores)
        plans = scores[self.space.admissible(rows)]
        if len(plans):
            best = standing(plans[ranking(plans, self.objective)[0]], self.objective)
            if best < self.best or not self.history:
                self.best = best
                self.history.append((self.evaluations, *best))
