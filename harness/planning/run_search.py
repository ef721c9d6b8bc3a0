"""Run the method that a study asks for."""

import logging
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from harness.model.arrays import Array
from harness.model.engine import Engine
from harness.report.progress import Progress
from harness.search import paper
from harness.search.default import default_search
from harness.search.evaluator import Evaluator, Stop
from harness.search.exhaustive import exhaustive, require_small
from harness.search.finalists import finalists
from harness.search.pareto import front, pareto, thin
from harness.search.scoring import COLUMNS, COST, EQUIPMENT, Scorer
from harness.study.schema import Study, goal

log = logging.getLogger("harness")
DEFAULT_TIME_LIMIT_S = 600.0


@dataclass(frozen=True)
class Searched:
    evaluator: Evaluator
    finalists: Array
    complete: bool
    seconds: float
    history: tuple[tuple[int, float, float], ...]


def objectives_of(study: Study) -> list[int]:
    """As score columns. On a Pareto front, cost is the equipment's alone, since losses have their own axis."""
    if study.pareto:
        return [EQUIPMENT if name == "cost" else COLUMNS.index(name) for name in study.pareto.objectives]
    return [COLUMNS.index(goal(study))]


def search(
    study: Study,
    scorer: Scorer,
    engines: Sequence[Engine],
    pool: Executor,
    threads: int,
    interrupt: threading.Event,
    progress: Progress,
) -> Searched:
    method, objectives, space = study.search.method, objectives_of(study), scorer.space
    limit_s = study.search.time_limit_s or (DEFAULT_TIME_LIMIT_S if method == "default" else np.inf)
    began = time.perf_counter()

    def must_stop() -> bool:
        return interrupt.is_set() or time.perf_counter() - began > limit_s

    evaluate = Evaluator(
        scorer=scorer,
        engines=engines,
        objective=COST if objectives[0] == EQUIPMENT else objectives[0],
        pool=pool,
        threads=threads,
        effort=study.search.effort,
        must_stop=must_stop,
        on_progress=progress.count,
    )
    progress.stage(f"Searching with {engines[0].name}", space.size() if method == "exhaustive" else None)
    complete = True
    best = None  # of the paper's method
    trace: list[tuple[int, float]] = []
    try:
        if not space.length:
            evaluate(space.empty()[None])
        elif method == "exhaustive":
            require_small(evaluate)
            exhaustive(evaluate, objectives)
        elif method == "paper":
            best = paper.paper_search(evaluate, paper.Settings(**study.search.paper.model_dump()), study.seed, trace)
        elif study.pareto:
            pareto(evaluate, objectives, study.seed)
        else:
            default_search(evaluate, objectives[0], study.seed)
    except Stop:
        complete = False
        if not interrupt.is_set():
            log.warning("The search stopped at its time limit of %g s; more time may find a better plan.", limit_s)
    seconds = time.perf_counter() - began
    history = tuple(evaluate.history)
    if study.pareto:
        rows = _front(evaluate, objectives, study.pareto.max_points if not interrupt.is_set() else 5)
    elif best is not None:
        rows, history = best[None], tuple((count, 0.0, value) for count, value in trace)
    else:
        rows = finalists(evaluate, 0 if interrupt.is_set() else study.search.runners_up)
    return Searched(evaluate, rows, complete, seconds, history)


def _front(evaluate: Evaluator, objectives: list[int], most: int) -> Array:
    rows, scores = evaluate.archive()
    best = front(scores, objectives)
    if len(best) > most:
        log.warning("The front has %d plans; %d spread along it are kept (see pareto.max_points).", len(best), most)
        best = best[thin(scores[best][:, objectives], most)]
    return rows[best]
