"""Read the power and the voltage of each phase where a meter is."""

from collections.abc import Sequence

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import PHASES, Network
from harness.model.time.allocation import KVA, VOLTS, Gauge
from harness.opendss.compiled import Compiled, complexes


def read_gauges(compiled: Compiled, network: Network, gauges: Sequence[Gauge]) -> Array:
    """Return [gauge, KVA or VOLTS, phase]."""
    element, out = compiled.dss.CktElement, np.zeros((len(gauges), 2, len(PHASES)), complex)
    for reading, gauge in zip(out, gauges, strict=True):
        branches = [network.branches[k] for k in gauge.branches]
        terminals = [(branch.full_name, branch.buses.index(gauge.bus), 1.0) for branch in branches]
        for name, terminal, sign in terminals or [(name, 0, -1.0) for name in compiled.enabled("vsource")]:
            compiled.dss.Circuit.SetActiveElement(name)
            kva, volts, count = complexes(element.Powers()), complexes(element.Voltages()), element.NumConductors()
            for k, node in enumerate(element.NodeOrder()):
                if k // count == terminal and node in PHASES:
                    reading[KVA, node - 1] += sign * kva[k]
                    reading[VOLTS, node - 1] = volts[k]
    return out
