"""A trial of a new unit at one place and size, and what an engine finds in it."""

from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.power_flow.engine import Level


class UnitTrial(NamedTuple):
    level: Level
    properties: str  # of the unit, in OpenDSS
    trips: bool = False  # the unit is then lost, with every control held


class UnitStates(NamedTuple):
    """Where a trial is not solved, its other values mean nothing."""

    solved: Array  # [trial]
    v_pu: Array  # [trial, point]; of a unit that trips, how far each voltage moves
    loading: Array  # [trial, branch that was asked for]
    unbalance: Array  # [trial] the worst at any three-phase customer
    unbalanced_bus: Array  # [trial]
    banks: Array  # [trial] a number that tells one state of the switched capacitor banks from another

    @staticmethod
    def blank(trials: int, points: int, branches: int) -> "UnitStates":
        return UnitStates(
            solved=np.zeros(trials, bool),
            v_pu=np.zeros((trials, points)),
            loading=np.zeros((trials, branches)),
            unbalance=np.zeros(trials),
            unbalanced_bus=np.zeros(trials, np.int64),
            banks=np.zeros(trials, np.int64),
        )
