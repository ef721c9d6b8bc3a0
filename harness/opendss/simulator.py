"""The jobs that run beside OpenDSS, in the child process."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from harness.model.arrays import Array
from harness.model.circuit import Circuit
from harness.model.engine import Level, States
from harness.model.errors import StudyError, suggestion
from harness.model.metrics import Limits, output_excess, voltage_excess
from harness.model.network import Network
from harness.model.plan import Batch, Plan, Sites
from harness.model.profile import Operations, Profile
from harness.opendss.describe import describe
from harness.opendss.extract import extract
from harness.opendss.reading import StateReader
from harness.opendss.script import Script
from harness.opendss.session import PROGRESS_FILE, SNAPSHOT, Session, Status
from harness.opendss.workbench import Sensor, Workbench
from harness.opendss.writeback import Writer


@dataclass(frozen=True)
class Solved:
    """One plan at one level, from a fresh compile."""

    status: Status
    states: States
    hunters: tuple[str, ...]
    kvar: tuple[float, ...]  # in service at each of the plan's banks


class Simulator:
    def __init__(self, script: Script, scratch: Path, network: Network | None) -> None:
        self.script, self.scratch = script, scratch
        for name, data in {**script.data, PROGRESS_FILE: b"\xff" * 8}.items():
            (scratch / name).write_bytes(data)
        self._network = network
        self._benches: dict[tuple[Level, bool], Workbench] = {}
        self._sites = Sites()

    @property
    def network(self) -> Network:
        assert self._network
        return self._network

    def describe(self, original: Network | None) -> Network:
        self._network = describe(Session(self.script, self.scratch), original)
        return self._network

    def _fresh(self, level: Level, commands: Sequence[str] | None = None) -> Session:
        """The steps of a user's own check: compile, redirect the plan, set the level."""
        session = Session(self.script, self.scratch)
        session.run(c for c in commands or self.network.preamble if c and not c.startswith("!"))
        session.run([*session.level_commands(level), SNAPSHOT])
        return session

    def circuit(self, level: Level) -> Circuit:
        return extract(self._fresh(level), self.network, f"the feeder at level '{level.name}'")

    def verify(self, plan: Plan, level: Level) -> Solved:
        writer, reader = Writer(self.network, self._sites), StateReader(self.network)
        session = self._fresh(level, writer.commands(plan))
        status, states = session.solve(), reader.blank(1, len(plan.regulators), loading=True, detail=True)
        if status != "converged":
            return Solved(status, states, session.hunters() if status == "hunting" else (), ())
        written, state = writer.write(plan), session.control_state()
        reader.read(session, written.regulators, states, 0)
        units = iter(name.partition(".")[2] for name, _ in written.elements if name.startswith("capcontrol."))
        kvar = [
            bank.kvar - sum(s.kvar for s in bank.stages if not state.steps(next(units))) for bank in plan.capacitors
        ]
        return Solved(status, states, (), tuple(kvar))

    def use_sites(self, sites: Sites) -> None:
        self._sites, self._benches = sites, {}

    def _bench(self, level: Level, held: bool) -> Workbench:
        if (level, held) not in self._benches:
            self._benches[level, held] = Workbench(lambda: self._fresh(level), self.network, self._sites, held)
        return self._benches[level, held]

    def solve(self, batch: Batch, level: Level, held: bool, loading: bool, detail: bool) -> States:
        return self._bench(level, held).solve(batch, loading, detail)

    def resume(self, batch: Batch, level: Level, held: bool, start: States) -> States:
        return self._bench(level, held).resume(batch, start)

    def sense(self, plans: Sequence[Plan], sensors: Sequence[Sensor], level: Level) -> Array:
        return self._bench(level, False).sense(plans, sensors)

    def level_commands(self, level: Level) -> list[str]:
        return self._fresh(Level()).level_commands(level)

    def load_shape(self, name: str) -> tuple[Array, Array]:
        """A LoadShape's multipliers, and the hours that each lasts."""
        session = self._fresh(Level())
        shapes, known = session.dss.LoadShape, session.dss.LoadShape.AllNames()
        if name.lower() not in known:
            raise StudyError(f"{self.script.path} has no LoadShape '{name}'.{suggestion(name, known)}")
        shapes.Name(name.lower())
        values = np.array(shapes.PMult())
        if shapes.UseActual():  # kW, not multipliers
            values = values / values.max()
        if shapes.HrInterval() > 0:
            return values, np.full(len(values), shapes.HrInterval())
        return values, np.diff(shapes.TimeArray(), prepend=0.0)

    def run_profile(self, plan: Plan, profile: Profile, limits: Limits, outputs: Array) -> Operations:
        """Step through the profile; taps and banks carry over from one step to the next."""
        writer, reader = Writer(self.network, self._sites), StateReader(self.network)
        session = self._fresh(profile.level(0), writer.commands(plan))
        regulators = writer.write(plan).regulators
        session.run(["set tolerance=1e-7 maxcontroliter=100"])
        states = reader.blank(1, len(regulators), loading=False, detail=False)
        outside = unsolved = hunting = kwh = 0.0
        taps = switchings = 0
        extremes, last = [], None
        for step, hours in enumerate(profile.hours.tolist()):
            session.run(session.level_commands(profile.level(step)))
            status, now = session.solve(), session.control_state()
            if status != "converged":
                unsolved, hunting = unsolved + hours, hunting + hours * (status == "hunting")
                session.restore(last or now)
                continue
            reader.read(session, regulators, states, 0)
            beyond = voltage_excess(states, limits).any() or output_excess(states, limits, outputs).any()
            outside, kwh = outside + hours * bool(beyond), kwh + hours * float(states.losses_kw[0])
            extremes += [float(states.v_pu.min()), float(states.v_pu.max())]
            if last:
                taps += sum(
                    round(abs(tap - last.taps[key]) / _tap_step(session, key))
                    for key, tap in now.taps.items()
                    if tap != last.taps[key]
                )
                switchings += sum(abs(now.steps(name) - last.steps(name)) for name in now.banks)
            last = now
        low, high = (min(extremes), max(extremes)) if extremes else (0.0, 0.0)
        return Operations(
            hours=float(profile.hours.sum()),
            hours_outside_limits=outside + unsolved,
            hours_unsolved=unsolved,
            hours_hunting=hunting,
            energy_lost_kwh=kwh,
            tap_operations=taps,
            switch_operations=switchings,
            v_min=low,
            v_max=high,
        )


def _tap_step(session: Session, winding: tuple[str, int]) -> float:
    unit = session.dss.Transformers
    unit.Name(winding[0])
    unit.Wdg(winding[1])
    return float((unit.MaxTap() - unit.MinTap()) / unit.NumTaps())
