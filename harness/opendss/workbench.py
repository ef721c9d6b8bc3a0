"""Try plan after plan on one compiled feeder, applying and undoing each in place."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from harness.model.arrays import Array
from harness.model.engine import MAX_CONTROL_ROUNDS, States
from harness.model.network import Network
from harness.model.plan import TAP_STEP, Batch, Plan, Sites
from harness.opendss.extract import remembering_controls
from harness.opendss.reading import StateReader
from harness.opendss.session import ControlState, Session, complexes
from harness.opendss.writeback import Installed, Writer

Sensor = tuple[str, str, int]  # mode, element, terminal


class Workbench:
    def __init__(self, compile_feeder: Callable[[], Session], network: Network, sites: Sites, held: bool) -> None:
        self._compile, self._network, self._sites, self._held = compile_feeder, network, sites, held
        self._writer, self._reader = Writer(network, sites), StateReader(network)
        self._open()

    def _open(self) -> None:
        session = self._session = self._compile()
        self._made: set[str] = set()  # OpenDSS cannot delete an element, so each is disabled and used again
        # Where a control's memory cannot be reset, only a fresh compile keeps plans independent.
        self._forgets = not remembering_controls(session) or self._held or not self._network.controls_on
        voltage_holding = any(session.number(name, "model") == 3 for name in session.enabled("generator"))
        self._forgets &= not voltage_holding
        if self._held:
            session.solve()
        self._start = session.control_state()
        session.run([f"set maxcontroliter={MAX_CONTROL_ROUNDS} algorithm=normal"])
        if self._held or not self._network.controls_on:
            others = [name.partition(",")[0] for name in remembering_controls(session)]
            session.run([*self._writer.release(), *(f'edit "{name}" enabled=no' for name in others)])

    @contextmanager
    def _applied(self, plan: Plan) -> Iterator[Sequence[Installed]]:
        session, written = self._session, self._writer.write(plan)
        for name, properties in written.elements:
            session.run([f"edit {name} enabled=yes {properties}" if name in self._made else f"new {name} {properties}"])
            self._made.add(name)
        session.run([*written.rewiring, "makebuslist", *written.buses])
        session.restore(self._start)
        yield written.regulators
        if self._forgets and np.isfinite(session.volts()).all():
            session.run([*(f"edit {name} enabled=no" for name, _ in reversed(written.elements)), *written.unwiring])
        else:
            self._open()

    def solve(self, batch: Batch, loading: bool, detail: bool) -> States:
        states = self._reader.blank(len(batch), batch.tap.shape[1], loading, detail)
        for row in range(len(batch)):
            with self._applied(batch.plan(row, self._sites)) as regulators:
                if self._session.solve() == "converged":
                    self._reader.read(self._session, regulators, states, row)
        return states

    def resume(self, batch: Batch, start: States) -> States:
        """Solve each plan from another engine's taps, banks and voltages. A true solution stays put."""
        states = self._reader.blank(len(batch), batch.tap.shape[1], loading=False, detail=True)
        for row in range(len(batch)):
            with self._applied(batch.plan(row, self._sites)) as regulators:
                taps, banks = dict(self._start.taps), dict(self._start.banks)
                for control, position in zip(self._network.controls, start.own_controls[row], strict=True):
                    if np.isfinite(position) and control.winding:
                        taps[control.device, control.winding] = float(position)
                    elif np.isfinite(position):
                        steps = tuple(int(k < position) for k in range(len(banks[control.device][1])))
                        banks[control.device] = (position > 0, steps)
                for new, ended in zip(regulators, start.taps[row], strict=False):
                    taps |= {
                        (name, 2): 1 + TAP_STEP * int(tap) for name, tap in zip(new.transformers, ended, strict=False)
                    }
                self._session.restore(ControlState(taps, banks))
                self._seed(start.phasors_pu[row])
                if self._session.solve() == "converged":
                    self._reader.read(self._session, regulators, states, row)
        return states

    def _seed(self, phasors_pu: Array) -> None:
        dss, points = self._session.dss, self._network.points
        dss.Solution.SolveDirect()  # numbers the nodes, and fills those that are not judged
        row_of = {name.lower(): i for i, name in enumerate(dss.Circuit.YNodeOrder(), 1)}
        rows = np.array([0, *(row_of.get(name.lower(), 0) for name in self._network.nodes)])
        memory = dss._api_util.ffi.buffer(dss.YMatrix.VVector(), 16 * (len(row_of) + 1))
        volts = np.frombuffer(memory, complex)
        change = (phasors_pu - points.phasors(volts[rows])) * points.base_v
        change /= np.where(points.b == 0, 1, np.where(np.bincount(points.bus)[points.bus] == 3, 3, 2))
        np.add.at(volts, rows[points.a], change)
        np.add.at(volts, rows[points.b], -change)
        volts[0] = 0
        dss.YMatrix.SolutionInitialized(True)

    def sense(self, plans: Sequence[Plan], sensors: Sequence[Sensor]) -> Array:
        """[plan, sensor] what a CapControl would read, in kvar or amps; NaN where a plan does not solve."""
        readings = np.full((len(plans), len(sensors)), np.nan)
        for row, plan in enumerate(plans):
            with self._applied(plan):
                if self._session.solve() == "converged":
                    readings[row] = [self._read(*sensor) for sensor in sensors]
        return readings

    def _read(self, mode: str, name: str, terminal: int) -> float:
        self._session.dss.Circuit.SetActiveElement(name)
        element = self._session.dss.CktElement
        values = complexes(element.Powers() if mode == "kvar" else element.Currents())
        values = values.reshape(-1, element.NumConductors())[terminal - 1]
        return float(values.imag.sum() if mode == "kvar" else np.abs(values[: element.NumPhases()]).mean())
