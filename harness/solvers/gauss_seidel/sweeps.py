"""The Gauss-Seidel iteration, in per unit. For each bus i but the slack, in turn:

V_i' = (conj(S_i / V_i) - sum over j != i of Y_ij V_j) / Y_ii
V_i <- V_i + alpha (V_i' - V_i)
"""

import math
from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.solvers.gauss_seidel.groups import Groups
from harness.solvers.gauss_seidel.matrix import Ybus
from harness.solvers.jit import entry, inner
from harness.solvers.laws import admittance

_CHECK_EVERY = 5  # sweeps; the mismatch costs as much as a sweep


class Demand(NamedTuple):
    """Load laws in per unit; bus i has laws[start[i]:start[i + 1]]."""

    start: Array
    laws: Array


@inner
def _injected(demand: Demand, i: int, v: complex) -> complex:
    """conj(S_i / V_i), where S_i is minus the bus's load at this voltage."""
    y = 0j
    for k in range(demand.start[i], demand.start[i + 1]):
        y += admittance(demand.laws[k], math.sqrt(v.real**2 + v.imag**2) / demand.laws[k].base_v)
    return -y * v


@inner
def _neighbours(y: Ybus, v: Array, i: int) -> complex:
    total = 0j
    for k in range(y.start[i], y.start[i + 1]):
        total += y.value[k] * v[y.column[k]]
    return total


@inner
def _current_mismatch(y: Ybus, demand: Demand, v: Array, i: int) -> complex:
    return _injected(demand, i, v[i]) - _neighbours(y, v, i) - y.diagonal[i] * v[i]


@entry(allocates=True)
def gauss_seidel(
    y: Ybus, demand: Demand, groups: Groups, order: Array, v: Array, alpha: float, tolerance: float, most: int
) -> tuple[bool, int]:
    """Sweep the buses in `order`, updating `v`, until no power mismatch is above `tolerance`."""
    # A group's own admittance: the same as Y_ii, for its buses taken as one.
    own, inverse = np.zeros(len(groups.runs), np.complex128), 1 / y.diagonal[order]
    moved = np.zeros(len(v), np.complex128)
    for g in range(len(own)):
        members = groups.order[groups.runs[g, 0] : groups.runs[g, 1]]
        moved[members] = groups.shape[members]
        for i in members:
            own[g] += moved[i].conjugate() * (y.diagonal[i] * moved[i] + _neighbours(y, moved, i))
        moved[members] = 0

    for sweep in range(1, most + 1):
        for k, i in enumerate(order):
            new = (_injected(demand, i, v[i]) - _neighbours(y, v, i)) * inverse[k]
            v[i] += alpha * (new - v[i])
        for g in range(len(own)):
            mismatch = 0j
            for k in range(groups.runs[g, 0], groups.runs[g, 1]):
                i = groups.order[k]
                mismatch += groups.shape[i].conjugate() * _current_mismatch(y, demand, v, i)
            step = alpha * mismatch / own[g]
            for k in range(groups.runs[g, 0], groups.runs[g, 1]):
                v[groups.order[k]] += step * groups.shape[groups.order[k]]
        if sweep % _CHECK_EVERY == 0:
            worst = 0.0
            for i in order:
                power = abs(v[i] * _current_mismatch(y, demand, v, i).conjugate())
                worst = power if not power <= worst else worst
                if not math.isfinite(worst) or abs(v[i]) > 100:
                    return False, sweep
            if worst < tolerance:
                return True, sweep
    return False, most
