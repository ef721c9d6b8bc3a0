"""Keep plan.dss's promise: compile the master, redirect it and solve, and the result is `after`."""

import numpy as np

from harness.model.errors import FeederError
from harness.model.plans.commands import Commands
from harness.model.power_flow.engine import Level, States
from harness.opendss.feeder import SAME_PU, Feeder


def confirm_on_script(feeder: Feeder, plan: Commands, level: Level, ours: States) -> tuple[dict[str, float], str]:
    """Return the gap, for the result's `agreement`, and what plain OpenDSS ran."""
    checked = feeder.gap_to_plain(plan, level, ours)
    if checked is None:  # loading the feeder has already warned of what is assumed
        return {}, ""
    gap_pu, how = checked
    if gap_pu > SAME_PU:
        outcome = (
            f"gives voltages up to {gap_pu:.2g} pu from those reported" if np.isfinite(gap_pu) else "does not solve"
        )
        raise FeederError(
            f"{feeder.script.path}: with the best plan, plain OpenDSS on {how} {outcome}, so no plan is given. "
            "Point at a master that only builds the circuit, with no simulation in it."
        )
    return {"script_voltage_error_pu": gap_pu}, how
