"""Reach a solution from higher or from lower voltages, to find whether a feeder has more than one."""

import numpy as np

from harness.model.power_flow.metrics import LIMIT_CYCLE_PU
from harness.opendss.compiled import Compiled, Status, each


def approach(compiled: Compiled, from_pu: float) -> tuple[Status, bool]:
    """Solve with every source this much higher, and then as it was, with no control acting.

    Also says whether the voltages mean anything, as they do where a load only flips between two powers.
    """
    dss = compiled.dss
    modelled = {source.Name(): source.PU() for source in each(dss.Vsources)}
    for scale in (1 + from_pu, 1.0):
        for source in each(dss.Vsources):
            source.PU(modelled[source.Name()] * scale)
        dss.Solution.SolveNoControl()
    if dss.Solution.Converged() and np.isfinite(compiled.volts()).all():
        return "converged", True
    return "diverged", compiled.last_step_pu() < LIMIT_CYCLE_PU
