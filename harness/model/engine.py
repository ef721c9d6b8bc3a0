"""The protocol behind which the three engines stand: a batch of plans in, a batch of states out."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Protocol

import numpy as np

from harness.model.arrays import Array
from harness.model.plan import Batch

MAX_CONTROL_ROUNDS = 150  # in a search, controls that are still moving after this many rounds are hunting


@dataclass(frozen=True)
class Level:
    """One operating condition. None leaves a quantity as the model has it."""

    name: str = "as modelled"
    load: float | None = None
    generation: float | None = None
    hours: float = 8760.0
    source_pu: float | None = None


@dataclass(frozen=True)
class States:
    """Solved plans. Where `converged` is false the other values mean nothing."""

    converged: Array  # [plan]
    iterations: Array  # [plan]
    v_pu: Array  # [plan, point]
    output_pu: Array  # [plan, regulator, 3] at new regulators; NaN where there is none
    amps: Array  # [plan, regulator] in the most loaded unit
    taps: Array  # [plan, regulator, 3] where new regulators ended
    losses_kw: Array  # [plan]
    source_kw: Array  # [plan]
    source_kvar: Array  # [plan]
    loading: Array  # [plan, branch] current over normal rating; no columns unless asked for
    phasors_pu: Array  # [plan, point]; no columns unless asked for
    own_controls: Array  # [plan, control] the feeder's own tap ratios and steps, NaN if held; likewise

    @staticmethod
    def blank(plans: int, points: int, regulators: int, branches: int = 0, controls: int | None = None) -> "States":
        """Room for results; `controls` is None unless detail was asked for."""
        return States(
            converged=np.zeros(plans, bool),
            iterations=np.zeros(plans, np.int64),
            v_pu=np.zeros((plans, points)),
            output_pu=np.full((plans, regulators, 3), np.nan),
            amps=np.zeros((plans, regulators)),
            taps=np.zeros((plans, regulators, 3), np.int64),
            losses_kw=np.zeros(plans),
            source_kw=np.zeros(plans),
            source_kvar=np.zeros(plans),
            loading=np.zeros((plans, branches)),
            phasors_pu=np.zeros((plans, 0 if controls is None else points), complex),
            own_controls=np.full((plans, controls or 0), np.nan),
        )

    def __getitem__(self, rows: Array) -> "States":
        return States(*(values[rows] for values in vars(self).values()))

    def put(self, rows: Array, other: "States") -> None:
        for name, values in vars(self).items():
            values[rows] = getattr(other, name)

    @staticmethod
    def join(parts: Sequence["States"]) -> "States":
        return States(*(np.concatenate([getattr(p, field.name) for p in parts]) for field in fields(States)))


class Engine(Protocol):
    """Solves one feeder at one level. A plan's state never depends on other plans, and threads may share it."""

    name: str
    chunk: int  # plans worth one call
    seconds_per_plan: float  # a formula of the feeder's size, never a timing, so that searches repeat

    def solve(self, batch: Batch, *, loading: bool = False, detail: bool = False) -> States: ...
