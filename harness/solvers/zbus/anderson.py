"""Anderson acceleration: the next iterate is the mix of the last few that leaves the least residual.

The slow errors are smooth along the feeder, so only one leader of each group of neighbouring loads keeps a
history, and the rest follow its correction. Differences from before a control moved stay in use, because a
tap hardly changes how errors propagate.
"""

import numpy as np

from harness.model.arrays import Array
from harness.solvers.jit import inner
from harness.solvers.lanes import Lanes, load, spread, store

RING = 4  # the most iterates kept; rows are laid out as [item * RING + position]
_DAMPING = 1 + 1e-4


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
def set_weights(changes: Array, newest: Array, gram: Array, weights: Array, turn: int, depth: int) -> None:
    """Weights by age for the `depth` + 1 latest iterates.

    `changes` holds differences between successive residuals, zero where they cannot be used, and `newest` the
    last residual. Part 0 of `gram` keeps their products from call to call; part 1 is scratch.
    """
    for age in range(depth):
        other, product, aim = position(turn, age), spread(0.0), spread(0.0)
        for g in range(len(newest)):
            for part in range(2):
                change = load(changes, g * RING + other, part)
                product += change * load(changes, g * RING + turn, part)
                aim += change * load(newest, g, part)
        store(gram, turn * RING + other, 0, product)
        store(gram, other * RING + turn, 0, product)
        store(weights, age, 1, aim)
    # Least squares by the normal equations: elimination, then back substitution.
    for i in range(depth):
        for j in range(i, depth):
            entry = load(gram, position(turn, i) * RING + position(turn, j), 0)
            store(gram, i * RING + j, 1, entry * _DAMPING + 1e-30 if i == j else entry)
    for i in range(depth):
        inverse = 1.0 / load(gram, i * RING + i, 1)
        store(gram, i * RING + i, 1, inverse)
        for j in range(i + 1, depth):
            factor = load(gram, i * RING + j, 1) * inverse
            store(weights, j, 1, load(weights, j, 1) - factor * load(weights, i, 1))
            for k in range(j, depth):
                store(gram, j * RING + k, 1, load(gram, j * RING + k, 1) - factor * load(gram, i * RING + k, 1))
    older = spread(0.0)
    for i in range(depth - 1, -1, -1):
        gamma = load(weights, i, 1)
        for j in range(i + 1, depth):
            gamma -= load(gram, i * RING + j, 1) * load(weights, j, 1)
        gamma *= load(gram, i * RING + i, 1)
        store(weights, i, 1, gamma)
        store(weights, i + 1, 0, gamma - older)
        older = gamma
    store(weights, 0, 0, 1.0 - older)


@inner
def mix(history: Array, row: int, part: int, turn: int, weights: Array) -> Lanes:
    total = spread(0.0)
    for age in range(len(weights)):
        total += load(history, row + position(turn, age), part) * load(weights, age, 0)
    return total


@inner
def mix_one(history: Array, lane: int, device: int, item: int, turn: int, newest: complex, weights: Array) -> complex:
    """Record one lane's newest value of a device's voltage or current, and give the mix."""
    history[lane, device, item, turn] = newest
    total = 0j
    for age in range(len(weights)):
        past, weight = history[lane, device, item, position(turn, age)], weights[age, 0, lane]
        total += complex(past.real * weight, past.imag * weight)
    return total
