"""pymoo's algorithms on our encoding. Sites are numbered along the tree, so near numbers are near buses."""

from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair
from pymoo.optimize import minimize

from harness.model.arrays import Array
from harness.model.plans.edits import ABSENT
from harness.search import tuning
from harness.search.evaluator import Evaluator
from harness.search.scoring import VIOLATION


class _Plans(Problem):
    """Real vectors that round down to rows. With `counts`, exactly that many measures are present."""

    def __init__(self, evaluate: Evaluator, objectives: list[int], counts: tuple[int, ...] | None) -> None:
        self.scores, self.objectives, self.space = evaluate, objectives, evaluate.space
        low, high = np.zeros((2, 1, self.space.length))  # each gene lies from `low` to just under `high`
        for k, block in enumerate(self.space.blocks):
            (low_site, low_setting), (high_site, high_setting) = block.split(low), block.split(high)
            low_setting[:], high_setting[:] = block.low, block.tops[-1] + 1
            high_site[:] = block.sites
            if counts is None:
                low_site[:] = -tuning.ABSENT_SHARE * block.sites
            else:
                low_site[:, counts[k] :], high_site[:, counts[k] :] = ABSENT, 0
        super().__init__(n_var=self.space.length, n_obj=len(objectives), n_ieq_constr=1, xl=low[0], xu=high[0] - 1e-6)

    def rows(self, x: Array) -> Array:
        return self.space.canonical(np.floor(x))

    def _evaluate(self, x: Array, out: dict[str, Any], *_: Any, **__: Any) -> None:
        scores = np.minimum(self.scores(self.rows(x)), tuning.WORST)
        out["F"], out["G"] = scores[:, self.objectives], scores[:, VIOLATION]


class _Canonical(Repair):
    """With measures in one order, differences between individuals compare like with like."""

    def _do(self, problem: _Plans, x: Array, **_: Any) -> Array:
        return np.clip(problem.rows(x) + 0.5, problem.xl, problem.xu)


def differential_evolution(
    evaluate: Evaluator, objective: int, counts: tuple[int, ...], size: int, generations: int, seed: int
) -> Array:
    """The last population."""
    problem = _Plans(evaluate, [objective], counts)
    return _evolve(problem, generations, seed, pop_size=size)


def _evolve(problem: _Plans, generations: int, seed: int, **population: Any) -> Array:
    algorithm = DE(variant="DE/rand/1/bin", F=tuning.DE_F, CR=tuning.DE_CR, repair=_Canonical(), **population)
    result = minimize(problem, algorithm, ("n_gen", generations), seed=seed, copy_algorithm=False)
    return problem.rows(result.pop.get("X"))


def evolve_from(evaluate: Evaluator, objective: int, start: Array, generations: int, seed: int) -> None:
    """Differential evolution from the rows `start`; what it finds is left in the evaluator's archive."""
    problem = _Plans(evaluate, [objective], None if evaluate.space.may_omit else evaluate.space.slots)
    _evolve(problem, generations, seed, pop_size=len(start), sampling=np.clip(start + 0.5, problem.xl, problem.xu))


def nsga2(evaluate: Evaluator, objectives: list[int], start: Array, size: int, generations: int, seed: int) -> None:
    """Explore from the rows `start`; what it finds is left in the evaluator's archive."""
    problem = _Plans(evaluate, objectives, None)
    x = np.random.default_rng(seed).uniform(problem.xl, problem.xu, (size, problem.n_var))
    x[: len(start)] = start[:size] + 0.5
    algorithm = NSGA2(pop_size=size, sampling=x, repair=_Canonical(), eliminate_duplicates=False)
    minimize(problem, algorithm, ("n_gen", generations), seed=seed, copy_algorithm=False)
