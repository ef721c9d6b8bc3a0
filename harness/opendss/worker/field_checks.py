"""What only shows in the field: the voltage step of each bank, and how the controls follow one another in time."""

import math

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.plans.commands import Commands
from harness.model.power_flow.engine import Sequencing
from harness.model.power_flow.metrics import Limits
from harness.opendss.compiled import Compiled
from harness.opendss.read.states import StateReader
from harness.opendss.state import REMEMBERING_CONTROLS, restoring_commands

_STEP_S = 4.0  # a regulator moves one tap in each, at half its usual pace
_LONGEST_S = 1800.0  # several dead times of a bank; controls that still move then are hunting
_QUIET_S = 480.0  # longer than a bank's dead time and any usual delay together
_MOVE_PU = 5e-4  # well under a tap, and well over the tolerance
_STILL_PU = 1e-5  # the tolerance: a step that moves no voltage by more has only repeated the last solution
_OVERSHOOT_PU = 2e-3  # a third of a tap
_TIMED_DEVICES = ("storage", "generator", "fault")  # they can run empty, run out of fuel, or start at a set time


class FieldChecks:
    def __init__(self, compiled: Compiled, network: Network) -> None:
        """`compiled` has the plan applied."""
        self._compiled, self._reader = compiled, StateReader(network, same_circuit=True)
        compiled.run(["set tolerance=1e-5"])

    def _voltages(self) -> Array:
        return self._reader.voltages_pu(self._compiled)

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
            before = self._voltages()
            dss.Solution.LoadMult(load)
            seen, steps, moved_s = self._until_at_rest(before)
            towards = side * np.array(seen)
            beyond = (towards - np.max([side * limit, towards[0], towards[-1]], axis=0)).max(axis=1)
            rest_s = max(rest_s, moved_s)
            overshoot_s = max(overshoot_s, _STEP_S * np.dot(steps, beyond > _OVERSHOOT_PU))
            overshoot_pu = max(overshoot_pu, float(beyond.max()))
        return Sequencing(rest_s if rest_s < _LONGEST_S else None, float(overshoot_s), overshoot_pu)

    def _until_at_rest(self, before: Array) -> tuple[list[Array], list[int], float]:
        """The voltages from `before` on, for how many steps each lasts, and when they last moved."""
        compiled, queue = self._compiled, self._compiled.dss.CtrlQueue
        seen, steps, elapsed_s, moved_s = [before], [1], _STEP_S, 0.0
        may_skip = not self._follows_the_clock()
        # A regulator at its last tap stays in the queue for ever, so an empty queue is not the only end.
        while elapsed_s < 3 * _STEP_S or queue.QueueSize() and elapsed_s - moved_s < _QUIET_S:
            controls = self._controls()
            compiled.solve()
            seen.append(self._voltages())
            steps.append(1)
            elapsed_s += _STEP_S
            move_pu = np.abs(seen[-1] - seen[-2]).max()
            if move_pu > _MOVE_PU and (moved_s := elapsed_s) >= _LONGEST_S:
                break
            if may_skip and move_pu < _STILL_PU and queue.QueueSize() and self._controls() == controls:
                skipped = self._skip_to_next_action(most_s=moved_s + _QUIET_S - elapsed_s)
                steps[-1] += skipped
                elapsed_s += skipped * _STEP_S
        return seen, steps, moved_s

    def _follows_the_clock(self) -> bool:
        """Whether anything can change with time alone, while no control action falls due."""
        compiled = self._compiled
        compiled.run(["get loadshapeclass"])
        on_shapes = compiled.dss.Text.Result().lower() != "none"
        timed = any(
            compiled.query(name, "type").lower() in ("time", "follow") for name in compiled.enabled("capcontrol")
        )
        return on_shapes or timed or any(compiled.enabled(kind) for kind in (*_TIMED_DEVICES, *REMEMBERING_CONTROLS))

    def _clock_s(self) -> float:
        """The time of the next step."""
        solution = self._compiled.dss.Solution
        return float(3600 * solution.Hour() + solution.Seconds())

    def _queued(self) -> list[tuple[float, list[str]]]:
        """When each action falls due, and what it is. A time of 0 stands for the next step."""
        clock_s, actions = self._clock_s(), []
        for row in self._compiled.dss.CtrlQueue.Queue()[1:]:  # the first row holds the headings
            _, hour, seconds, *action = row.split(",")
            due_s = 3600 * int(hour) + float(seconds)
            actions.append((due_s if due_s > clock_s else 0.0, action))
        return sorted(actions)

    def _controls(self) -> object:
        """What a step leaves unchanged if the controls only wait, or if a regulator at its last tap tries in vain."""
        return self._compiled.control_state(), self._queued()

    def _skip_to_next_action(self, most_s: float) -> int:
        """Move the clock on by the steps that would only repeat the last one, and return how many those are."""
        solution, clock_s = self._compiled.dss.Solution, self._clock_s()
        idle_s = min([most_s, *(due_s - clock_s for due_s, _ in self._queued() if due_s)])
        steps = max(math.floor(idle_s / _STEP_S), 0)
        hour, seconds = divmod(clock_s + steps * _STEP_S, 3600)
        solution.Hour(int(hour))
        solution.Seconds(seconds)
        return steps
