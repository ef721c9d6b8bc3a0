"""The method of Carreño and Avilés (2022) is plain DE/rand/1/bin on integers, with a penalty objective."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.core.problem import Problem
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.operators.sampling.rnd import IntegerRandomSampling

from harness.model.arrays import Array
from harness.search.evaluator import Evaluator
from harness.search.scoring import PF_SHORTFALL, VOLTAGE_EXCESS
from harness.search.space import Block
from harness.search.tuning import WORST


@dataclass(frozen=True)
class Settings:
    population: int
    generations: int
    f: float
    cr: float
    voltage_penalty: float
    power_factor_penalty: float
    sequential: bool


def penalised(scores: Array, objective: int, settings: Settings) -> Array:
    scores = np.minimum(scores, WORST)
    penalty = (
        settings.voltage_penalty * scores[:, VOLTAGE_EXCESS] + settings.power_factor_penalty * scores[:, PF_SHORTFALL]
    )
    return scores[:, objective] + penalty


class _Placement(Problem):
    """The paper encodes each kind as its sites, numbered outwards from the source, and then one setting each."""

    def __init__(self, evaluate: Evaluator, blocks: list[Block], fixed: Array, settings: Settings) -> None:
        self.scores, self.blocks, self.fixed, self.settings = evaluate, blocks, fixed, settings
        self.numbering = [np.argsort(evaluate.space.tree.depth[block.buses], kind="stable") for block in blocks]
        low, high = [], []
        for block in blocks:
            low += [0] * block.slots + [block.least] * block.slots
            high += [block.sites - 1] * block.slots + [block.high] * block.slots
        super().__init__(n_var=len(low), n_obj=1, xl=np.array(low), xu=np.array(high), vtype=int)

    def rows(self, x: Array) -> tuple[Array, Array]:
        """Return the individuals as rows, and which of them put no two devices on one site."""
        rows = np.tile(self.fixed, (len(x), 1))
        distinct = np.ones(len(x), bool)
        rest = x.astype(np.int64)
        for block, numbering in zip(self.blocks, self.numbering, strict=True):
            sites, settings, rest = np.split(rest, [block.slots, 2 * block.slots], axis=1)
            block.view(rows)[:, :, 0] = numbering[sites]
            block.view(rows)[:, :, 1:] = settings[:, :, None]
            distinct &= (np.diff(np.sort(sites, axis=1), axis=1) > 0).all(axis=1)
        return self.scores.space.canonical(rows), distinct

    def _evaluate(self, x: Array, out: dict[str, Any], *_: Any, **__: Any) -> None:
        rows, distinct = self.rows(x)
        out["F"] = np.full(len(x), WORST)
        out["F"][distinct] = penalised(self.scores(rows[distinct]), self.scores.objective, self.settings)


def paper_search(evaluate: Evaluator, settings: Settings, seed: int, trace: list[tuple[int, float]]) -> Array:
    """Return the best plan. `trace` gains the evaluations and the best penalised objective of each generation."""
    blocks, best = evaluate.space.blocks, evaluate.space.empty()
    stages = [[block] for block in reversed(blocks)] if settings.sequential else [blocks]
    for stage in stages:
        problem = _Placement(evaluate, stage, best, settings)
        algorithm = DE(
            pop_size=settings.population,
            sampling=IntegerRandomSampling(),
            variant="DE/rand/1/bin",
            F=settings.f,
            CR=settings.cr,
            prob_mut=0.0,  # pymoo adds polynomial mutation unless told not to
            repair=RoundingRepair(),
        )
        algorithm.setup(problem, termination=("n_gen", settings.generations), seed=seed)
        while algorithm.has_next():
            algorithm.next()
            trace.append((evaluate.evaluations, float(algorithm.opt[0].F[0])))
        best = problem.rows(algorithm.opt[0].X[None])[0][0]
    return best
