"""Each bus's grounding and nominal voltage, worked out from the transformers that feed it."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from harness.model.arrays import Array
from harness.model.feeder.network import PHASES, SQRT3, Branch
from harness.model.feeder.tree import Tree


def grounded_buses(branches: Sequence[Branch], tree: Tree) -> Array:
    """A bus is grounded if lines join it to a source, or to a winding that holds a neutral at ground."""
    count = len(tree.rank)
    joins = np.array([b.buses[:2] for b in branches if not b.winding_kv and len(b.buses) > 1 and all(b.conducts)])
    joins = joins.reshape(-1, 2).astype(int)
    zone = connected_components(coo_array((np.ones(len(joins)), joins.T), shape=(count, count)), directed=False)[1]
    earthed_neutral = {
        zone[b.buses[0]]
        for b in branches
        if b.kind in ("line", "reactor") and len(b.nodes) > 1
        if any(min(ends) == 0 and max(ends) > 3 for ends in zip(*b.nodes, strict=True))
    }
    grounded = {zone[bus] for bus in tree.order if tree.parent[bus] < 0}
    for branch in (b for b in branches if b.winding_kv):
        supply = min(branch.buses, key=lambda bus: tree.depth[bus])
        grounding_bank = branch.phases == 3 and any(branch.winding_delta)
        for k, bus in enumerate(branch.buses):
            nodes = branch.nodes[k]
            if branch.phases > 1 and branch.winding_delta[k] or not branch.conducts[k]:
                continue
            earthed = 0 in nodes or branch.winding_earthed[k] or max(nodes) > 3 and zone[bus] in earthed_neutral
            if earthed and (bus != supply or grounding_bank):
                grounded.add(zone[bus])
    return np.isin(zone, list(grounded))


def nominal_kv_ln(
    branches: Sequence[Branch], tree: Tree, sources: dict[int, float], declared: Array, listed: Sequence[float]
) -> Array:
    """A bus takes its parent's base, or its winding's rating, snapped to a listed base within 10 %."""
    choices = np.array(listed) / SQRT3

    def snapped(kv: float) -> float:
        nearest = choices[np.argmin(np.abs(choices - kv))] if len(choices) else kv
        return float(nearest if abs(nearest - kv) < 0.1 * kv else kv)

    nominal = np.zeros(len(declared))
    for bus in tree.order.tolist():
        parent = tree.parent[bus]
        branch = branches[tree.via[bus]] if parent >= 0 else None
        if branch is None:
            nominal[bus] = snapped(sources[bus])
        elif branch.winding_kv:
            kv = _winding_kv_ln(branch, branch.buses.index(bus))
            same_level = abs(kv / _winding_kv_ln(branch, branch.buses.index(parent)) - 1) < 0.02  # a regulator
            nominal[bus] = nominal[parent] if same_level else snapped(kv)
        else:
            nominal[bus] = nominal[parent]
        if abs(declared[bus] - nominal[bus]) < 0.2 * nominal[bus]:
            nominal[bus] = declared[bus]
    return nominal


def _winding_kv_ln(branch: Branch, k: int) -> float:
    line_to_line = branch.phases > 1 or all(node in PHASES for node in branch.nodes[k][:2])
    return branch.winding_kv[k] / SQRT3 if line_to_line else branch.winding_kv[k]
