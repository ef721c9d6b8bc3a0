"""Find the buses that are tied so tightly to each other that one at a time they can hardly move."""

from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.solvers.jit import entry

TIGHT = 4.0  # a group's weakest inner branch, over all the branches that leave it


class Groups(NamedTuple):
    """Groups nest, and each is a run of `order`."""

    order: Array
    runs: Array  # [group, 2] start and end
    shape: Array  # [bus] voltages at no load, up to a factor: how a group's buses move together


@entry(allocates=True)
def tight_groups(branches: Array, buses: int, slack: Array) -> Groups:
    """Join buses strongest branch first (Kruskal's algorithm), noting each cluster that comes out tight."""
    strength = np.array([abs(branch.y) for branch in branches])
    leaving, shape = np.zeros(buses), np.ones(buses, np.complex128)
    for k in range(len(branches)):
        leaving[branches[k].i] += strength[k]
        leaving[branches[k].j] += strength[k]
    head, last, after = np.arange(buses), np.arange(buses), np.full(buses, -1)
    size, fixed = np.ones(buses, np.int64), np.zeros(buses, np.bool_)
    fixed[slack] = True
    runs, found = np.zeros((buses, 2), np.int64), 0
    for k in np.argsort(-strength):
        branch = branches[k]
        a, b = head[branch.i], head[branch.j]
        if strength[k] == 0:
            break
        if a != b:
            scale = branch.t * shape[branch.i] / shape[branch.j]
            if size[a] < size[b]:
                a, b, scale = b, a, 1 / scale
            bus = b
            while bus >= 0:
                head[bus], shape[bus], bus = a, shape[bus] * scale, after[bus]
            after[last[a]], last[a] = b, last[b]
            size[a], leaving[a], fixed[a] = size[a] + size[b], leaving[a] + leaving[b], fixed[a] or fixed[b]
        leaving[a] -= 2 * strength[k]
        if a != b and not fixed[a] and strength[k] > TIGHT * leaving[a]:
            runs[found, 0], runs[found, 1], found = a, size[a], found + 1
    order, place, count = np.zeros(buses, np.int64), np.zeros(buses, np.int64), 0
    for first in range(buses):
        bus = first if head[first] == first else -1
        while bus >= 0:
            order[count], place[bus], count, bus = bus, count, count + 1, after[bus]
    for g in range(found):
        runs[g, 0] = place[runs[g, 0]]
        runs[g, 1] += runs[g, 0]
    for source in slack:  # so that the shape is 1 at each island's source
        shape[head == head[source]] *= 1 / shape[source]
    return Groups(order, runs[:found], shape)
