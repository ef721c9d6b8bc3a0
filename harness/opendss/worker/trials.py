"""Try plan after plan on one compiled feeder, applying and undoing each in place."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.plans.commands import Commands, quoted
from harness.model.plans.edits import TAP_STEP
from harness.model.plans.measure import Sensor
from harness.model.power_flow.engine import MAX_CONTROL_ROUNDS, Level, States
from harness.opendss.compiled import Compiled, ControlState, complexes
from harness.opendss.dead_band_limits import regulators_at_band_limit, start_banks
from harness.opendss.levels import LevelSetter
from harness.opendss.read.states import StateReader
from harness.opendss.state import (
    dispatch_commands,
    every_control,
    holds_voltage,
    read_switches,
    remembering_controls,
    switched_terminals,
)

# An InvControl stops once a round moves no voltage by 1e-4 pu. To compare engines, it must go on to its fixed point.
_TIGHT_INVERTERS = "voltagechangetolerance=5e-8 varchangetolerance=1e-6 activepchangetolerance=1e-6"
_INVERTER_ROUNDS, _TIGHT_INVERTER_ROUNDS = 500, 2000  # they take several, or dozens, after each move of a tap


class Trials:
    def __init__(self, compile_feeder: Callable[[], Compiled], network: Network, level: Level, frozen: bool) -> None:
        """`compile_feeder` gives the feeder as modelled."""
        self._level = level
        self._compile, self._network, self._frozen = compile_feeder, network, frozen
        self._reader = StateReader(network)
        self._open()

    def _open(self) -> None:
        compiled = self._compiled = self._compile()
        self._setter = LevelSetter(compiled)
        self._setter.set(self._level)
        self._made: set[str] = set()  # OpenDSS cannot delete an element, so each is disabled and used again
        # Where a control's memory cannot be reset, only a fresh compile keeps plans independent.
        self._forgets = not remembering_controls(compiled) or self._frozen or not self._network.controls_on
        self._forgets &= not any(holds_voltage(compiled, name) for name in compiled.enabled("generator"))
        self._start = compiled.control_state()
        self._switched = switched_terminals(compiled)
        if self._frozen or self._switched and self._forgets:  # a switch may still have an action to carry out
            compiled.solve()
        if self._frozen:
            self._start = compiled.control_state()
        self._dispatch = dispatch_commands(compiled) if self._frozen else []
        self._switches = read_switches(compiled, self._switched)
        compiled.run([f"set maxcontroliter={MAX_CONTROL_ROUNDS} algorithm=normal"])
        if self._frozen or not self._network.controls_on:
            for name in every_control(compiled):  # a command would be an edit, which resets what it controls
                compiled.dss.Circuit.SetActiveElement(name)
                compiled.dss.CktElement.Enabled(False)
            compiled.run(["set controlmode=static"])

    @contextmanager
    def _applied(self, plan: Commands, tightly: bool = False) -> Iterator[None]:
        compiled = self._compiled
        compiled.run(plan.first)
        for name, properties in plan.elements:
            compiled.run(
                [f"edit {name} enabled=yes {properties}" if name in self._made else f"new {name} {properties}"]
            )
            self._made.add(name)
        compiled.restore(self._start)
        compiled.run(
            [
                *(command for change in plan.alterations for command in change.commands),
                "makebuslist",
                *plan.bus_settings,
            ]
        )
        if self._frozen:
            compiled.run(self._dispatch)
            compiled.restore(self._start)
        if inverters := compiled.enabled("invcontrol"):  # the next plan then gets a fresh compile
            compiled.run(f"edit {quoted(name)} {_TIGHT_INVERTERS}" for name in inverters if tightly)
            compiled.run([f"set maxcontroliter={_TIGHT_INVERTER_ROUNDS if tightly else _INVERTER_ROUNDS}"])
        if self._level.band_limit:
            start_banks(compiled, self._level, plan.reset_banks)
        self._setter.set(self._level)
        with regulators_at_band_limit(compiled, self._level.band_limit):
            yield
        tripped = read_switches(compiled, self._switched) != self._switches
        undoable = all(change.undo is not None for change in plan.alterations)
        if self._forgets and undoable and not tripped and np.isfinite(compiled.volts()).all():
            compiled.run(f"edit {name} enabled=no" for name, _ in reversed(plan.elements))
            compiled.run(command for change in reversed(plan.alterations) for command in change.undo or ())
        else:
            self._open()

    def solve(self, plans: Sequence[Commands], ratios: int, loading: bool, detail: bool) -> States:
        states = self._reader.blank(len(plans), ratios, loading, detail)
        for row, plan in enumerate(plans):
            with self._applied(plan, tightly=detail):
                status = self._compiled.solve()
                states.hunting[row] = status == "hunting"
                if status == "converged":
                    self._reader.read(self._compiled, plan, states, row)
        return states

    def resume(self, plans: Sequence[Commands], start: States) -> States:
        """Solve each plan from another engine's taps, banks and voltages. A true solution stays put."""
        states = self._reader.blank(len(plans), start.taps.shape[1], loading=False, detail=True)
        for row, plan in enumerate(plans):
            with self._applied(plan, tightly=True):
                taps, banks = dict(self._start.taps), dict(self._start.banks)
                for control, position in zip(self._network.controls, start.own_controls[row], strict=True):
                    if np.isfinite(position) and control.winding:
                        taps[control.device, control.winding] = float(position)
                    elif np.isfinite(position):
                        steps = tuple(int(k < position) for k in range(len(banks[control.device][1])))
                        banks[control.device] = (position > 0, steps)
                for new in plan.ratios:
                    for name, tap in zip(new.transformers, start.taps[row, new.column].tolist(), strict=False):
                        taps[name, 2] = 1 + TAP_STEP * tap
                # Inverters' outputs and regulators' directions cannot be set: a first solution brings them there.
                for again in range(2 if remembering_controls(self._compiled) and not self._frozen else 1):
                    self._compiled.restore(ControlState(taps, banks))
                    self._seed(start.phasors_pu[row])
                    if again and self._compiled.enabled("invcontrol"):
                        self._let_inverters_follow()
                    status = self._compiled.solve()
                if status == "converged":
                    self._reader.read(self._compiled, plan, states, row)
        return states

    def _let_inverters_follow(self) -> None:
        """To the voltages as they stand, with no solve: the kvar of a nearby solution could tip a load over to it."""
        solution = self._compiled.dss.Solution
        for _ in range(_INVERTER_ROUNDS):
            solution.SampleControlDevices()
            if not self._compiled.dss.CtrlQueue.QueueSize():
                return
            solution.DoControlActions()

    def _seed(self, phasors_pu: Array) -> None:
        dss, points = self._compiled.dss, self._network.points
        dss.Solution.SolveDirect()  # numbers the nodes, and fills those that are not judged
        volts, names = self._compiled.node_voltages()
        row_of = {name: i for i, name in enumerate(names, 1)}
        rows = np.array([0, *(row_of.get(name.lower(), 0) for name in self._network.nodes)])
        between_phases = np.array([len(label) == 2 for label in points.phase])
        for chosen in (~between_phases, between_phases):
            change = (phasors_pu - points.phasors(volts[rows])) * points.base_v * chosen
            # The three sides of a delta share each node's correction, and so do the two ends of a single one.
            change /= np.where(between_phases, np.where(np.bincount(points.bus)[points.bus] >= 3, 3, 2), 1)
            np.add.at(volts, rows[points.a], change)
            np.add.at(volts, rows[points.b], -change * between_phases)
        volts[0] = 0
        dss.YMatrix.SolutionInitialized(True)

    def sense(self, plans: Sequence[Commands], sensors: Sequence[Sensor]) -> Array:
        """[plan, sensor] what a CapControl would read, in kvar or amps; NaN where a plan does not solve."""
        readings = np.full((len(plans), len(sensors)), np.nan)
        for row, plan in enumerate(plans):
            with self._applied(plan):
                if self._compiled.solve() == "converged":
                    readings[row] = [self._read(*sensor) for sensor in sensors]
        return readings

    def _read(self, mode: str, name: str, terminal: int) -> float:
        self._compiled.dss.Circuit.SetActiveElement(name)
        element = self._compiled.dss.CktElement
        values = complexes(element.Powers() if mode == "kvar" else element.Currents())
        values = values.reshape(-1, element.NumConductors())[terminal - 1]
        return float(values.imag.sum() if mode == "kvar" else np.abs(values[: element.NumPhases()]).mean())
