"""The part of each load that goes into the factored matrix; the iteration injects the rest.

Any choice gives the same solution. The nearer a stamp is to the load's true response, dI = a dV + b conj(dV),
the fewer the iterations.
"""

import numpy as np

from harness.model.arrays import Array
from harness.solvers.laws import law_table
from harness.solvers.zbus.problem import Problem


def plain_stamps(problem: Problem) -> Array:
    """[load, (a, b)] each load's nominal admittance, as in OpenDSS's own iteration: slow, and hard to upset."""
    return np.array([(item.law.low, 0j) for item in problem.loads], complex).reshape(-1, 2)


def tangent_stamps(problem: Problem, volts: Array) -> Array:
    """The true response at the node voltages `volts`, which makes the iteration a chord Newton method."""
    laws, stamps = law_table([item.law for item in problem.loads]), plain_stamps(problem)
    a, b = np.array([(item.a, item.b) for item in problem.loads], int).reshape(-1, 2).T
    across = volts[a] - volts[b]
    v = np.abs(across) / laws["base_v"]
    # Where a load is what ties a node down (a floating neutral, an ungrounded system), it must stay an impedance.
    wired = np.zeros(len(volts), bool)
    wired[np.concatenate([[0], *(element.nodes for element in problem.elements)])] = True
    free = wired[a] & wired[b] & (problem.anchored[a] == problem.anchored[b]) & (v > 0.5)
    laws, v, across = laws[free], v[free], across[free]
    y, slope = (laws["z"] + laws["i"] / v + laws["p"] / v**2, -laws["i"] / v - 2 * laws["p"] / v**2)  # y and v dy/dv
    stamps[free] = np.column_stack([y + slope / 2, slope / 2 * across / across.conj()])
    return stamps


def as_blocks(a: Array, b: Array) -> Array:
    """[n, 2, 2] the real matrices that act on (re, im) as x -> a x + b conj(x)."""
    return np.stack([a.real + b.real, b.imag - a.imag, a.imag + b.imag, a.real - b.real], axis=-1).reshape(-1, 2, 2)
