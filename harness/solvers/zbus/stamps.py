"""The part of each load that goes into the factored matrix; the iteration injects the rest.

Any choice gives the same solution. The nearer a stamp is to the load's true response, dI = a dV + b conj(dV),
the fewer the iterations.
"""

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.loads import ADMITTANCES
from harness.solvers.zbus.problem import Problem


def scaled_laws(problem: Problem, multipliers: Array) -> Array:
    """Each load's law, scaled by its driver's [driver, kW or kvar] multipliers."""
    laws = problem.laws.copy()
    p, q = multipliers[problem.load_drivers].T
    for name in ADMITTANCES:
        laws[name] = laws[name].real * p + 1j * laws[name].imag * q
    return laws


def plain_stamps(problem: Problem, multipliers: Array) -> Array:
    """[load, (a, b)] each load's nominal admittance, as in OpenDSS's own iteration: slow, and hard to upset."""
    nominal = scaled_laws(problem, multipliers)["low"]
    return np.column_stack([nominal, np.zeros_like(nominal)])


def tangent_stamps(problem: Problem, multipliers: Array, volts: Array) -> Array:
    """The true response at the node voltages `volts`, which makes the iteration a chord Newton method."""
    laws, stamps = scaled_laws(problem, multipliers), plain_stamps(problem, multipliers)
    a, b = problem.load_ends
    across = volts[a] - volts[b]
    v = np.abs(across) / laws["base_v"]
    # Where a load is what ties a node down (a floating neutral, an ungrounded system), it must stay an impedance.
    free = problem.wired[a] & problem.wired[b] & (problem.anchored[a] == problem.anchored[b]) & (v > 0.5)
    laws, v, across = laws[free], v[free], across[free]
    g_power, b_power = laws["p_exponent"] - 2, laws["q_exponent"] - 2
    g, jb = laws["p"].real * v**g_power, 1j * laws["p"].imag * v**b_power
    y, slope = laws["z"] + laws["i"] / v + g + jb, -laws["i"] / v + g_power * g + b_power * jb  # y and v dy/dv
    stamps[free] = np.column_stack([y + slope / 2, slope / 2 * across / across.conj()])
    return stamps


def as_blocks(a: Array, b: Array) -> Array:
    """[n, 2, 2] the real matrices that act on (re, im) as x -> a x + b conj(x)."""
    return np.stack([a.real + b.real, b.imag - a.imag, a.imag + b.imag, a.real - b.real], axis=-1).reshape(-1, 2, 2)
