"""A feeder's voltage levels. They go by `kv`, line to line; "level" alone always means a load level."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import StudyError
from harness.model.feeder.network import SQRT3, Network

SAME_KV = 0.03  # nominal voltages this close are one level: 12.47 and 12.5 kV, but not 13.2 and 13.8
MEDIUM_KV = (1.0, 40.0)  # distribution voltages end at 34.5 or 35 kV
_THREE_PHASE_VOTES = 1000  # laterals count only where no level has a three-phase line


def bus_kv(network: Network) -> Array:
    """[bus] nominal kV, line to line."""
    return np.array([bus.kv_ln for bus in network.buses]) * SQRT3


def live_kvs(network: Network) -> list[float]:
    return sorted({round(bus.kv_ln * SQRT3, 3) for bus in network.buses if bus.live})


def primary_kv(network: Network) -> float:
    """The medium voltage with the most three-phase lines; on a tie, the one nearer the load."""
    lines = [b for b in network.branches if b.kind == "line" and network.buses[b.buses[0]].live]
    votes: Counter[float] = Counter()
    for line in lines:
        votes[round(network.buses[line.buses[0]].kv_ln * SQRT3, 3)] += _THREE_PHASE_VOTES if line.phases >= 3 else 1
    medium = [kv for kv in votes if MEDIUM_KV[0] < kv < MEDIUM_KV[1]] or list(votes)
    return max(medium, key=lambda kv: (votes[kv], -kv), default=network.buses[0].kv_ln * SQRT3)


def medium_kvs(network: Network) -> list[float]:
    """Those that take devices in a planning study. A low-voltage network has none."""
    primary = primary_kv(network)
    return [kv for kv in live_kvs(network) if MEDIUM_KV[0] < kv < max(MEDIUM_KV[1], (1 + SAME_KV) * primary)]


def at_kv(network: Network, kvs: Sequence[float]) -> Array:
    """[bus] whether its nominal voltage is one of `kvs`."""
    nominal = bus_kv(network)
    return (np.abs(nominal[:, None] - np.array(kvs)) <= SAME_KV * np.array(kvs)).any(axis=1)


def require_kv(network: Network, kv: float, key: str) -> None:
    if not at_kv(network, [kv]).any():
        known = ", ".join(f"{kv:g}" for kv in live_kvs(network))
        raise StudyError(f"{key}: the feeder has no {kv:g} kV level; its levels are {known} kV, line to line.")


def primary_heads(network: Network) -> list[int]:
    """Return the buses at which the supply first comes to the primary's voltage, from a higher or a lower one."""
    tree, on_primary = network.tree, at_kv(network, [primary_kv(network)])
    return np.flatnonzero(on_primary & (tree.accumulate(on_primary.astype(int)) == 1) & (tree.via >= 0)).tolist()
