"""Anderson acceleration: the next iterate is the mix of the last few that leaves the least residual.

The slow errors are smooth along the feeder, so only one leader of each group of neighbouring loads keeps a
history, and the rest follow its correction. Differences from before a control moved stay in use, because a
tap hardly changes how errors propagate.
"""

import numpy as np

from harness.model.arrays import Array
from harness.solvers.jit import inner
from harness.solvers.lanes import Lanes, if_at_most, load, spread, store

RING = 4  # iterates kept; rows are laid out as [item * RING + position]
_DAMPING = 1 + 1e-6


def group_loads(rank: Array, across: Array) -> tuple[Array, Array]:
    """Each load's group and each group's leader, from its place in the tree and the voltage across it."""
    most = min(1 + len(rank) // 12, 32)
    group, leaders = np.zeros(len(rank), np.int64), []
    filling: list[tuple[complex, int, int]] = []  # phase, group, members
    for k in np.argsort(rank, kind="stable").tolist():
        phase = np.exp(2j * np.angle(across[k]))  # doubled, so that the two legs of a service are alike
        at = next((i for i, (other, _, _) in enumerate(filling) if abs(other - phase) < 0.4), None)
        if at is None:
            leaders.append(k)
        _, group[k], members = (phase, len(leaders) - 1, 0) if at is None else filling.pop(at)
        if members + 1 < most and abs(across[k]) > 0:
            filling.append((phase, int(group[k]), members + 1))
    return group, np.array(leaders, np.int64)


@inner
def position(turn: int, age: int) -> int:
    return (turn - age) & (RING - 1)


@inner
def _difference(residuals: Array, row: int, turn: int, age: int, part: int) -> Lanes:
    return load(residuals, row + position(turn, age), part) - load(residuals, row + position(turn, age + 1), part)


@inner
def set_weights(residuals: Array, usable: Array, weights: Array, turn: int) -> None:
    """Weights by age, from the three latest differences where `usable` is 1."""
    zero = spread(0.0)
    aa = ab = ac = bb = bc = cc = af = bf = cf = zero
    ua, ub, uc = load(usable, turn, 0), load(usable, position(turn, 1), 0), load(usable, position(turn, 2), 0)
    for row in range(0, len(residuals), RING):
        for part in range(2):
            f = if_at_most(ua + ub + uc, 0.0, 0.0, load(residuals, row + turn, part))
            a = if_at_most(ua, 0.0, 0.0, _difference(residuals, row, turn, 0, part))
            b = if_at_most(ub, 0.0, 0.0, _difference(residuals, row, turn, 1, part))
            c = if_at_most(uc, 0.0, 0.0, _difference(residuals, row, turn, 2, part))
            aa, ab, ac, bb, bc, cc = aa + a * a, ab + a * b, ac + a * c, bb + b * b, bc + b * c, cc + c * c
            af, bf, cf = af + a * f, bf + b * f, cf + c * f
    # The normal equations, by elimination.
    aa, bb, cc = aa * _DAMPING + 1e-30, bb * _DAMPING + 1e-30, cc * _DAMPING + 1e-30
    b_a, c_a = ab / aa, ac / aa
    bb, bc, cc, bf, cf = bb - b_a * ab, bc - b_a * ac, cc - c_a * ac, bf - b_a * af, cf - c_a * af
    third = (cf - bc / bb * bf) / (cc - bc / bb * bc)
    second = (bf - bc * third) / bb
    first = (af - ab * second - ac * third) / aa
    store(weights, 0, 0, 1.0 - first)
    store(weights, 1, 0, first - second)
    store(weights, 2, 0, second - third)
    store(weights, 3, 0, third)


@inner
def mix(history: Array, row: int, part: int, turn: int, weights: Array) -> Lanes:
    total = spread(0.0)
    for age in range(RING):
        total += load(history, row + position(turn, age), part) * load(weights, age, 0)
    return total


@inner
def mix_one(history: Array, lane: int, item: int, turn: int, newest: complex, weights: Array) -> complex:
    """Record one lane's newest value of a device's voltage or current, and give the mix."""
    history[lane, item, turn] = newest
    total = 0j
    for age in range(RING):
        past, weight = history[lane, item, position(turn, age)], weights[age, 0, lane]
        total += complex(past.real * weight, past.imag * weight)
    return total
