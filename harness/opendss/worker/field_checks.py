"""What only shows in the field: the voltage step of each bank, and how the controls follow one another in time."""

import numpy as np

from harness.model.arrays import Array
from harness.model.commands import Commands
from harness.model.engine import Sequencing
from harness.model.metrics import Limits
from harness.model.network import Network
from harness.opendss.compiled import Compiled
from harness.opendss.read.states import StateReader
from harness.opendss.state import restoring_commands

_STEP_S = 4.0  # a regulator moves one tap in each, at half its usual pace
_LONGEST_S = 1800.0  # several dead times of a bank; controls that still move then are hunting
_QUIET_S = 480.0  # longer than a bank's dead time and any usual delay together
_MOVE_PU = 5e-4  # well under a tap, and well over the tolerance
_OVERSHOOT_PU = 2e-3  # a third of a tap


class FieldChecks:
    def __init__(self, compiled: Compiled, network: Network) -> None:
        """`compiled` has the plan applied."""
        self._compiled, self._reader = compiled, StateReader(network, same_circuit=True)
        self._states = self._reader.blank(1, 0, loading=False, detail=False)
        compiled.run(["set tolerance=1e-5"])

    def _voltages(self) -> Array:
        self._reader.read(self._compiled, (), self._states, 0)
        return self._states.v_pu[0].copy()

    def bank_steps(self, plan: Commands) -> dict[str, float]:
        """By bus: the most that any voltage moves as its bank is switched, before any other control acts."""
        compiled, dss, steps = self._compiled, self._compiled.dss, {}
        compiled.solve()
        for bus, names in plan.banks.items():
            present = {name: self._switch(name, None) for name in names}
            voltages = []
            for on in (0, 1):
                for name, (_, states) in present.items():
                    self._switch(name, (True, [on] * len(states)))
                dss.Solution.SolveNoControl()
                voltages.append(self._voltages())
            for name, position in present.items():
                self._switch(name, position)
            steps[bus] = round(float(np.abs(voltages[1] - voltages[0]).max()), 5)
        return steps

    def _switch(self, name: str, position: tuple[bool, list[int]] | None) -> tuple[bool, list[int]]:
        """Returns whether it is closed, and its steps."""
        dss = self._compiled.dss
        dss.Capacitors.Name(name)
        if position:
            dss.Capacitors.States(position[1])
            (dss.CktElement.Close if position[0] else dss.CktElement.Open)(1, 0)
        return not dss.CktElement.IsOpen(1, 0), list(dss.Capacitors.States())

    def sequencing(self, light: float, heavy: float, limits: Limits) -> Sequencing:
        """In time mode, the load multiplier jumps from `light` to `heavy`, and back once the controls rest.

        The jump itself takes voltages one way. Only what the controls then overdo, the other way, is an overshoot.
        """
        compiled, dss = self._compiled, self._compiled.dss
        compiled.run([f"set loadmult={light!r}"])
        compiled.solve()
        compiled.run([*restoring_commands(compiled, "time"), f"set controlmode=time stepsize={_STEP_S} number=1"])
        compiled.solve()
        rest_s = overshoot_s = overshoot_pu = 0.0
        for load, side, limit in ((heavy, 1, limits.high_pu), (light, -1, limits.low_pu)):
            seen, moved_s = [self._voltages()], 0.0
            dss.Solution.LoadMult(load)
            # A regulator at its last tap stays in the queue for ever, so an empty queue is not the only end.
            while len(seen) < 3 or dss.CtrlQueue.QueueSize() and len(seen) * _STEP_S - moved_s < _QUIET_S:
                compiled.solve()
                seen.append(self._voltages())
                if np.abs(seen[-1] - seen[-2]).max() > _MOVE_PU and (moved_s := len(seen) * _STEP_S) >= _LONGEST_S:
                    break
            towards = side * np.array(seen)
            beyond = (towards - np.max([side * limit, towards[0], towards[-1]], axis=0)).max(axis=1)
            rest_s = max(rest_s, moved_s)
            overshoot_s = max(overshoot_s, _STEP_S * np.count_nonzero(beyond > _OVERSHOOT_PU))
            overshoot_pu = max(overshoot_pu, float(beyond.max()))
        return Sequencing(rest_s if rest_s < _LONGEST_S else None, float(overshoot_s), overshoot_pu)
