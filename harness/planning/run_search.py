"""Run the method that a study asks for."""

import logging
import time
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

from harness.model.arrays import Array
from harness.planning.engines.choice import Choice
from harness.planning.runtime import Deadline
from harness.report.progress import Progress
from harness.search.evaluator import Evaluator, Stop
from harness.search.exhaustive import exhaustive, require_small
from harness.search.fixed import paper
from harness.search.fixed.default import default_search
from harness.search.fixed.finalists import finalists
from harness.search.fixed.pareto import front, pareto, thin
from harness.search.guided import guided_search
from harness.search.scoring import COLUMNS, COST, EQUIPMENT, Scorer
from harness.study.schema import Study, goal

log = logging.getLogger("harness")
_FRONT_IF_CUT_SHORT = 5  # plans; OpenDSS confirms each, after the time is up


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
    choice: Choice,
    pool: Executor,
    threads: int,
    deadline: Deadline,
    progress: Progress,
) -> Searched:
    method, objectives, space = study.search.method, objectives_of(study), scorer.space
    began = time.perf_counter()

    def by_default(evaluate: Evaluator) -> None:
        if study.pareto:
            pareto(evaluate, objectives, study.seed)
        else:
            default_search(evaluate, objectives[0], study.seed)

    evaluate = Evaluator(
        scorer=scorer,
        engines=choice.engines,
        objective=COST if objectives[0] == EQUIPMENT else objectives[0],
        pool=pool,
        threads=threads,
        effort=study.search.effort,
        must_stop=lambda: deadline.passed,
        on_progress=progress.count,
    )
    progress.stage(f"Searching with {choice.engines[0].name}", space.size() if method == "exhaustive" else None)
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
        elif choice.guides:
            guided_search(
                evaluate, evaluate.screener(choice.guides), objectives, by_default, partial(_spread, objectives)
            )
        else:
            by_default(evaluate)
    except Stop:
        complete = False
        if not deadline.interrupted:
            log.warning(
                "The search stopped at its time limit of %g s; more time may find a better plan.", deadline.limit_s
            )
    seconds = time.perf_counter() - began
    if not evaluate.history:
        evaluate.keep(nothing := space.empty()[None], scorer.solve(choice.engines, nothing))
        log.warning("The search did not get to place all the devices asked for, so the plan has fewer.")
    history = tuple(evaluate.history)
    if study.pareto:
        rows = _front(
            evaluate,
            objectives,
            study.pareto.max_points if complete else min(study.pareto.max_points, _FRONT_IF_CUT_SHORT),
        )
    elif best is not None:
        rows, history = best[None], tuple((count, 0.0, value) for count, value in trace)
    else:
        rows = finalists(evaluate, study.search.runners_up if complete else 0)
    return Searched(evaluate, rows, complete, seconds, history)


def _spread(objectives: list[int], evaluate: Evaluator, most: int) -> Array:
    """At most that many plans, along the Pareto front."""
    rows, scores = evaluate.archive()
    best = front(scores, objectives)
    return rows[best[thin(scores[best][:, objectives], most)] if len(best) > most else best]


def _front(evaluate: Evaluator, objectives: list[int], most: int) -> Array:
    if (count := len(front(evaluate.archive()[1], objectives))) > most:
        log.warning("The front has %d plans; %d spread along it are kept (see pareto.max_points).", count, most)
    return _spread(objectives, evaluate, most)
