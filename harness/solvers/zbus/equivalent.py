"""A reduced equivalent of a large feeder, for screening plans.

Each load is replaced by its tangent at the base case, I = I0 + a dV + b conj(dV). That is linear, so the laterals and
services drop out of the iteration by Kron reduction. What a tangent misses is of the second order, and is injected
by a few lumped loads on the trunk. Every voltage is still recovered at the end.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.loads import ADMITTANCES, Law, Load
from harness.model.feeder.network import Network
from harness.solvers.laws import admittance, law_table
from harness.solvers.zbus.problem import Problem
from harness.solvers.zbus.stamps import scaled_laws

_LUMPS = 40  # buses that carry about equal shares of the load; twice as many gain little
_SECTIONS = 120  # of the feeder, with about as many buses each; one site stands for each
_SMOOTH_PU = (0.7, 1.5)  # the range of a lump whose members' law jumps, since a large jump would never settle


@dataclass(frozen=True)
class Lumped:
    loads: tuple[Load, ...]  # the lumps, and the regulated generation as it is
    stamps: Array  # [load, (a, b)] the part of each that the matrix already holds
    constant_amps: Array  # [node]


def kept_buses(problem: Problem, network: Network) -> Array:
    """Those whose sites stay in the equivalent. The more there are, the more nodes its iteration has."""
    served = [site.far_bus for site in problem.regulators], [problem.node_bus[b.pairs[0][0]] for b in problem.banks]
    return np.union1d(*(_spread_along(network, set(buses)) for buses in served))


def _spread_along(network: Network, sites: set[int]) -> Array:
    """A site for each section, and the first beyond each source and regulator, which alone serves all of its zone."""
    tree, kept = network.tree, set()
    if len(sites) <= _SECTIONS:
        return np.array(sorted(sites), int)
    gathered, parents = [1] * len(network.buses), tree.parent.tolist()
    for bus in tree.order[::-1].tolist():
        if bus in sites and gathered[bus] * _SECTIONS >= len(tree.order):
            kept.add(bus)
        elif parents[bus] >= 0:
            gathered[parents[bus]] += gathered[bus]
    heads = {control.bus for control in network.controls if control.winding}
    for bus in tree.order.tolist():
        if parents[bus] < 0 or parents[bus] in heads:
            (kept if bus in sites else heads).add(bus)
    return np.array(sorted(kept), int)


def lump_loads(problem: Problem, network: Network, multipliers: Array, stamps: Array, volts: Array) -> Lumped:
    """`volts` are the base case's by node, and `stamps` the tangents there."""
    a, b = problem.load_ends
    across, laws = volts[a] - volts[b], scaled_laws(problem, multipliers)
    regulated = {der.name for der in problem.ders}
    kept = [k for k, item in enumerate(problem.loads) if item.name in regulated]
    lumped = np.setdiff1d(np.flatnonzero(across != 0), kept)
    constant_amps = np.zeros(len(volts), complex)

    def draw(laws: Array, stamps: Array, a: Array, b: Array, sign: int) -> None:
        """What these loads draw in the base case, beyond their stamps."""
        v = volts[a] - volts[b]
        y = [admittance(law, pu) for law, pu in zip(laws.view(np.recarray), abs(v) / laws["base_v"], strict=True)]
        amps = sign * ((y - stamps[:, 0]) * v - stamps[:, 1] * v.conj())
        np.add.at(constant_amps, a, -amps)
        np.add.at(constant_amps, b, amps)

    draw(laws[lumped], stamps[lumped], a[lumped], b[lumped], 1)
    bus, kva = problem.node_bus[np.maximum(a, b)], np.abs(laws["low"]) * laws["base_v"] ** 2
    lump_bus = _lump_buses(network, np.bincount(bus[lumped], kva[lumped], len(network.buses)))
    point_across = volts[problem.point_a] - volts[problem.point_b]
    first_point = np.searchsorted(network.points.bus, np.arange(len(network.buses) + 1))
    groups: dict[tuple[int, tuple[float, ...]], list[int]] = defaultdict(list)
    for k in lumped.tolist():
        # The two legs of a service are opposite, so angles are doubled before the nearest phase is taken.
        points = range(first_point[lump_bus[bus[k]]], first_point[lump_bus[bus[k]] + 1])
        point = points[int(np.argmax(np.cos(2 * np.angle(point_across[points] / across[k]))))]
        law = problem.loads[k].law
        groups[point, (law.p_exponent, law.q_exponent)].append(k)

    lumps, lump_stamps = [], []
    for (point, _), members in groups.items():
        ratio = across[members] / point_across[point]  # each member is as if behind an ideal transformer
        lump_stamps.append((stamps[members, 0] @ np.abs(ratio) ** 2, stamps[members, 1] @ ratio.conj() ** 2))
        law = _summed(laws[members], np.abs(ratio), kva[members])
        lumps.append(Load("", int(problem.point_a[point]), int(problem.point_b[point]), law))
    own_stamps = np.array(lump_stamps, complex).reshape(-1, 2)
    ends = np.array([(lump.a, lump.b) for lump in lumps], int).reshape(-1, 2).T
    draw(law_table([lump.law for lump in lumps]), own_stamps, ends[0], ends[1], -1)
    return Lumped((*lumps, *(problem.loads[k] for k in kept)), np.vstack([own_stamps, stamps[kept]]), constant_amps)


def _lump_buses(network: Network, kva: Array) -> Array:
    """[bus] where its loads are lumped: never across a regulator, and else where enough load has come together."""
    tree, enough = network.tree, kva.sum() / _LUMPS
    gathered, lump_bus = kva.tolist(), np.full(len(kva), -1)
    regulated = {control.bus for control in network.controls if control.winding}
    judged = set(network.points.bus.tolist())
    for bus in tree.order[::-1].tolist():
        if bus in judged and (gathered[bus] >= enough or bus in regulated or tree.parent[bus] < 0):
            lump_bus[bus] = bus
        elif tree.parent[bus] >= 0:
            gathered[tree.parent[bus]] += gathered[bus]
    for bus in tree.order.tolist():
        if lump_bus[bus] < 0 and tree.parent[bus] >= 0:
            lump_bus[bus] = lump_bus[tree.parent[bus]]
    return np.where(lump_bus < 0, network.points.bus[0], lump_bus)


def _summed(laws: Array, ratios: Array, kva: Array) -> Law:
    """One law for loads whose voltages are `ratios` times the lump's. It has the limits of the largest."""
    largest = Law(*laws[np.argmax(kva)].tolist())
    base_v = float(np.average(laws["base_v"] / ratios, weights=kva + 1e-9))
    sums: dict[str, Any] = {name: complex(laws[name] @ (laws["base_v"] / base_v) ** 2) for name in ADMITTANCES}
    law = largest._replace(base_v=base_v, dropout_v=0.0, **sums)
    return law._replace(v_min=_SMOOTH_PU[0], v_max=_SMOOTH_PU[1]) if largest.jumps else law
