"""Work out the power and the voltage of each phase where a meter is, from eight solved lanes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import PHASES, Network
from harness.model.time.allocation import KVA, VOLTS, Gauge
from harness.solvers.lanes import WIDTH
from harness.solvers.zbus.tables import Tables, Work


def read_gauges(t: Tables, w: Work, network: Network, gauges: Sequence[Gauge]) -> Array:
    """Return [lane, gauge, KVA or VOLTS, phase]. The lanes hold no plan."""
    out = np.zeros((WIDTH, len(gauges), 2, len(PHASES)), complex)
    for k, gauge in enumerate(gauges):
        terminals = [_into_branch(t, w, network, number, gauge.bus) for number in gauge.branches]
        for nodes, volts, amps in terminals or [
            _from_source(t, w, one) for one in t.sources if one["is_voltage_source"]
        ]:
            # A feeder that is solved in the positive sequence has one conductor, which stands for all three.
            for c, phase in [(0, phase) for phase in PHASES] if t.copies == 3 else enumerate(nodes):
                if phase in PHASES:
                    out[:, k, KVA, phase - 1] += volts[c] * amps[c].conjugate() / 1e3
                    out[:, k, VOLTS, phase - 1] = volts[c]
    return out


def _volts_and_matrix(t: Tables, w: Work, element: Any) -> tuple[Array, Array]:
    first, size = element["first"], element["size"]
    parts = w.volts[t.nodes[first : first + size]]
    return parts[:, 0] + 1j * parts[:, 1], t.y[element["y"] : element["y"] + size * size].reshape(size, size)


def _from_source(t: Tables, w: Work, source: Any) -> tuple[Sequence[int], Array, Array]:
    volts, y = _volts_and_matrix(t, w, source)
    norton = t.norton[source["first"] : source["first"] + source["size"], None] * w.source_scale
    return PHASES[: source["conductors"]], volts, norton - y @ volts


def _into_branch(t: Tables, w: Work, network: Network, number: int, bus: int) -> tuple[Sequence[int], Array, Array]:
    """An element with the matrix y, behind taps of ratio T that add the voltage e, takes the current T y (V + e)."""
    (volts, y), branch = _volts_and_matrix(t, w, t.elements[number]), network.branches[number]
    ratio, tapped_volts = np.ones(volts.shape), volts.copy()
    for lane, slot in zip(*np.nonzero(w.ratios["element"] == number), strict=True):
        taps = w.ratios[lane, slot]
        tapped = slice(taps["first"], taps["first"] + taps["count"])
        ratio[tapped, lane] = taps["ratio"][tapped]
        tapped_volts[tapped, lane] += taps["e"][tapped]
    terminal, count = branch.buses.index(bus), len(volts) // len(branch.buses)
    own = slice(terminal * count, (terminal + 1) * count)
    return branch.nodes[terminal], volts[own], (ratio * (y @ tapped_volts))[own]
