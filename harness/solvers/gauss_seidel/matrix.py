"""The bus admittance matrix, with a plan's regulators and capacitors in it."""

from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.edits import TAP_STEP
from harness.solvers.jit import entry

# Bus i, an ideal ratio 1 : t, a series admittance y, bus j; and a shunt at each end.
BRANCH = np.dtype([("i", "i8"), ("j", "i8"), ("y", "c16"), ("t", "c16"), ("shunt_i", "c16"), ("shunt_j", "c16")])
REGULATOR_SITE = np.dtype([("branch", "i8"), ("at_j", "i8"), ("x", "f8")])


class Ybus(NamedTuple):
    """The diagonal, and the other entries row by row."""

    diagonal: Array
    start: Array
    column: Array
    value: Array


@entry(allocates=True)
def with_regulators(branches: Array, buses: int, sites: Array, taps: Array) -> Array:
    """Regulator k adds bus `buses + k` at the source end of its line, and a branch that feeds it."""
    result = np.zeros(len(branches) + len(sites), branches.dtype)
    result[: len(branches)] = branches
    for k in range(len(sites)):
        line, regulator, t = result[sites[k].branch], result[len(branches) + k], 1 + TAP_STEP * taps[k]
        regulator.i, regulator.j = line.j if sites[k].at_j else line.i, buses + k
        regulator.t, regulator.y = t, 1 / (1j * sites[k].x * t * t)
        if sites[k].at_j:
            line.j = buses + k
        else:
            line.i = buses + k
    return result


@entry(allocates=True)
def admittance_matrix(branches: Array, shunts: Array) -> Ybus:
    """Each branch adds the regulating transformer's block [[|t|^2 y, -t* y], [-t y, y]]; a line has t = 1.

    `shunts` has one entry for each bus, and holds the capacitors.
    """
    diagonal, start = shunts.copy(), np.zeros(len(shunts) + 1, np.int64)
    for branch in branches:
        start[branch.i + 1] += 1
        start[branch.j + 1] += 1
    start = np.cumsum(start)
    free, column, value = start.copy(), np.zeros(start[-1], np.int64), np.zeros(start[-1], np.complex128)
    for branch in branches:
        i, j, y, t = branch.i, branch.j, branch.y, branch.t
        diagonal[i] += abs(t) ** 2 * y + branch.shunt_i
        diagonal[j] += y + branch.shunt_j
        column[free[i]], value[free[i]] = j, -t.conjugate() * y
        free[i] += 1
        column[free[j]], value[free[j]] = i, -t * y
        free[j] += 1
    return Ybus(diagonal, start, column, value)
