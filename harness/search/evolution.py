"""pymoo's differential evolution on our encoding. Sites are numbered along the tree, so near numbers are near buses."""

from typing import Any

import numpy as np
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
    """An individual is a real vector that rounds down to a row, with `counts` measures of each kind."""

    def __init__(self, evaluate: Evaluator, objective: int, counts: tuple[int, ...]) -> None:
        self.scores, self.objective, self.space = evaluate, objective, evaluate.space
        low, high = np.zeros((2, 1, self.space.length))  # each gene lies from `low` to just under `high`
        for block, count in zip(self.space.blocks, counts, strict=True):
            (low_site, low_setting), (high_site, high_setting) = block.split(low), block.split(high)
            low_setting[:], high_setting[:] = block.low, block.tops[-1] + 1
            high_site[:, :count], low_site[:, count:] = block.sites, ABSENT
        super().__init__(n_var=self.space.length, n_obj=1, n_ieq_constr=1, xl=low[0], xu=high[0] - 1e-6)

    def rows(self, x: Array) -> Array:
        return self.space.canonical(np.floor(x))

    def _evaluate(self, x: Array, out: dict[str, Any], *_: Any, **__: Any) -> None:
        scores = np.minimum(self.scores(self.rows(x)), tuning.WORST)
        out["F"], out["G"] = scores[:, self.objective], scores[:, VIOLATION]


class _Canonical(Repair):
    """With measures in one order, differences between individuals compare like with like."""

    def _do(self, problem: _Plans, x: Array, **_: Any) -> Array:
        return np.clip(problem.rows(x) + 0.5, problem.xl, problem.xu)


def differential_evolution(evaluate: Evaluator, objective: int, counts: tuple[int, ...], seed: int) -> Array:
    """Return the last population of a short run."""
    problem = _Plans(evaluate, objective, counts)
    algorithm = DE(tuning.DE_POPULATION, variant="DE/rand/1/bin", F=tuning.DE_F, CR=tuning.DE_CR, repair=_Canonical())
    result = minimize(problem, algorithm, ("n_gen", tuning.DE_GENERATIONS), seed=seed, copy_algorithm=False)
    return problem.rows(result.pop.get("X"))
