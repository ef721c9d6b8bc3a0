"""A job holds the means with which one study runs, and its effort counts what the searches have spent."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import NamedTuple

from harness.model.power_flow.engine import Engine
from harness.planning.runtime import Deadline
from harness.report.progress import Progress
from harness.search.evaluator import Evaluator
from harness.search.scoring import Scorer


class Job(NamedTuple):
    pool: Executor
    threads: int
    deadline: Deadline
    progress: Progress


class Effort:
    """This counts what all the searches of one study have spent, and tells them when to stop."""

    def __init__(self, job: Job, reserve_s: float = 0.0) -> None:
        """`reserve_s` is kept back from the time limit, for verifying and confirming the best plan."""
        self.job, self._reserve_s = job, reserve_s
        self._kept_s = 0.0  # for the searches that come after this one
        self.seconds, self.evaluations, self.screened, self.timed_out = 0.0, 0, 0, False
        self.history: list[tuple[int, float, float]] = []  # evaluations, violation, objective

    @property
    def _left_s(self) -> float:
        return self.job.deadline.left_s - self._reserve_s

    def spent(self) -> bool:
        """Tell whether the search in hand must stop."""
        is_up = self._left_s <= self._kept_s
        self.timed_out |= is_up and not self.job.deadline.interrupted
        return is_up

    @contextmanager
    def limited_to(self, share: float) -> Iterator[None]:
        """Give the work inside only this share of the time that is left."""
        kept_s = self._kept_s
        self._kept_s += max(self._left_s - kept_s, 0.0) * (1 - share) if self._left_s < float("inf") else 0.0
        try:
            yield
        finally:
            self._kept_s = kept_s

    @contextmanager
    def searching(self, evaluate: Evaluator) -> Iterator[None]:
        """Count the seconds that the work inside takes, and the plans that `evaluate` screens on quicker engines."""
        began, screened = time.perf_counter(), evaluate.screened
        yield
        self.seconds += time.perf_counter() - began
        self.screened += evaluate.screened - screened

    def evaluator(
        self, scorer: Scorer, engines: Sequence[Engine], objective: int, breadth: float, must_stop: Callable[[], bool]
    ) -> Evaluator:
        """Return an evaluator whose plans are counted here, and shown as progress."""
        counted = 0

        def count(done: int) -> None:
            nonlocal counted
            self.evaluations, counted = self.evaluations + done - counted, done
            self.job.progress.count(self.evaluations)

        return Evaluator(scorer, engines, objective, self.job.pool, self.job.threads, breadth, must_stop, count)

    def record(self, *standings: tuple[int, float, float]) -> None:
        """Add to the history of the best plan."""
        self.history += standings
