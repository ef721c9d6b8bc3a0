"""Everything that can be asked of OpenDSS about one feeder. These run in the child process; see `proxy`."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from harness.model.arrays import Array
from harness.model.errors import NotConverged, StudyError, suggestion
from harness.model.feeder.changes import Change
from harness.model.feeder.circuit import Circuit, Replacements
from harness.model.feeder.network import Network
from harness.model.feeder.new_unit import Unit
from harness.model.plans.commands import Commands
from harness.model.plans.edits import SeriesSite
from harness.model.plans.measure import Sensor
from harness.model.power_flow.engine import Flows, Level, Sequencing, Solved, States
from harness.model.power_flow.metrics import Limits
from harness.model.power_flow.unit_states import UnitStates, UnitTrial
from harness.model.time.allocation import LoadTable
from harness.model.time.own_load import OwnGrowth
from harness.model.time.shapes import Shape
from harness.model.time.year_run import RunSpec, YearRun
from harness.opendss.compiled import PROGRESS_FILE, Compiled
from harness.opendss.levels import LevelSetter
from harness.opendss.plan_script import measure_lines, plan_lines, setup_lines, without_comments
from harness.opendss.read.changes import read_changes
from harness.opendss.read.circuit import read_circuit
from harness.opendss.read.drivers import read_own_growth
from harness.opendss.read.edits import EditCheck
from harness.opendss.read.flows import read_drawn_kva
from harness.opendss.read.load_table import read_load_table
from harness.opendss.read.network import read_network, require_solution
from harness.opendss.read.own_load import read_own_load
from harness.opendss.read.phase_currents import SupplyMeter
from harness.opendss.read.replacements import read_replacements
from harness.opendss.read.shapes import read_shape
from harness.opendss.read.states import StateReader
from harness.opendss.read.time_mode import TimeMode
from harness.opendss.relabelling import relabelling_commands, require_same_voltages
from harness.opendss.script.contents import Script
from harness.opendss.state import noting_resets
from harness.opendss.worker.as_plain import TooSlow, compile_as_plain
from harness.opendss.worker.field_checks import FieldChecks
from harness.opendss.worker.trials import Trials
from harness.opendss.worker.unit_trials import UnitTrials
from harness.opendss.worker.year_steps import Stepped, Stepper, TimeBlock

Job = TypeVar("Job", bound=Callable[..., Any])
ALLOWANCES: dict[str, Callable[[dict[str, Any]], float]] = {}  # by job: from its arguments to a number of compiles


def _may_take(compiles: Callable[[dict[str, Any]], float]) -> Callable[[Job], Job]:
    """How long a job may run before it counts as a hang, in compiles of the feeder."""

    def register(job: Job) -> Job:
        ALLOWANCES[job.__name__] = compiles
        return job

    return register


class Jobs:
    def __init__(self, script: Script, scratch: Path, network: Network | None) -> None:
        for name, packed in script.data.items():
            (scratch / name).write_bytes(zlib.decompress(packed))
        (scratch / PROGRESS_FILE).write_bytes(b"\xff" * 8)
        self.script = replace(script, data={})
        self._scratch, self._known_network = scratch, network
        self._trials: dict[tuple[Level, bool], Trials] = {}
        self._unit_trials = UnitTrials(lambda: self._fresh(Level()))
        self._ahead: Compiled | None = None  # compiled for the next job, and not touched since

    @property
    def _network(self) -> Network:
        assert self._known_network
        return self._known_network

    def compile_ahead(self) -> None:
        self._ahead = self._compiled()

    def _compiled(self) -> Compiled:
        ahead, self._ahead = self._ahead, None
        return ahead or Compiled(self.script, self._scratch)

    def _fresh(self, level: Level, plan: Commands | None = None) -> Compiled:
        """The steps of a user's own check: compile, redirect the plan, set the level."""
        compiled = self._compiled()
        compiled.run(without_comments(plan_lines(self._network, plan or Commands())))
        LevelSetter(compiled).set(level)
        return compiled

    def _trials_at(self, level: Level, frozen: bool) -> Trials:
        if (level, frozen) not in self._trials:
            self._trials[level, frozen] = Trials(lambda: self._fresh(Level()), self._network, level, frozen)
        return self._trials[level, frozen]

    @_may_take(lambda _: 4)
    def network(self, original: Network | None) -> Network:
        try:
            self._known_network = read_network(Compiled(self.script, self._scratch, noting_resets), original, Level())
        except NotConverged as error:
            self._known_network = self._network_at_peak(original, error)
        return self._known_network

    def _network_at_peak(self, original: Network | None, failure: NotConverged) -> Network:
        """The snapshot of a model with shapes may be a load that never comes. A fresh compile forgets its failure."""
        compiled = Compiled(self.script, self._scratch, noting_resets)
        own_load = read_own_load(compiled, TimeMode(compiled))[0]
        if not own_load.curves and not own_load.resized:
            raise failure
        hour = own_load.peak_hour()
        try:
            network = read_network(compiled, original, Level(f"hour {hour:g}", hour=hour))
        except NotConverged:
            raise failure from None
        note = f"The base case does not converge, so the feeder is read at hour {hour:g}, where its loads' shapes peak."
        return replace(network, warnings=(*network.warnings, note))

    @_may_take(lambda _: 6)
    def changes_by_the_last(self, count: int) -> tuple[Change, ...]:
        """Say what the last `count` commands of the script add to the model, or alter in it."""
        first = len(self.script.commands) - count
        before = Compiled(replace(self.script, commands=self.script.commands[:first]), self._scratch)
        with_shapes = any("shape" in command.lower() for command in self.script.commands[first:])
        return read_changes(before, self._compiled(), with_shapes)

    @_may_take(lambda _: 3)
    def circuit(self, level: Level, settable: bool = False) -> Circuit:
        return read_circuit(self._fresh(Level()), self._network, level, settable=settable)

    @_may_take(lambda _: 3)
    def varying_circuit(self, loads: Commands | None = None) -> Circuit:
        """One circuit for every level and every hour. `loads` may give the loads other sizes and shapes."""
        compiled = self._fresh(Level(), loads)
        return read_circuit(compiled, self._network, self._network.read_at, varying=True, settable=True)

    @_may_take(lambda _: 2)
    def load_table(self) -> LoadTable:
        return read_load_table(self._compiled())

    @_may_take(lambda _: 2)
    def own_growth(self) -> OwnGrowth:
        return read_own_growth(self._compiled())

    @_may_take(lambda _: 4)
    def replacements(self, sites: Sequence[SeriesSite], level: Level | None = None) -> Replacements:
        """These go with the `circuit` of that level, or by default with the `varying_circuit`."""
        compiled = self._fresh(level or self._network.read_at)
        regulated = {f"transformer.{control.device}" for control in self._network.controls if control.winding}
        if any(self._network.branches[branch].full_name in regulated for site in sites for branch in site.branches):
            compiled.solve()  # so that their taps stand as in the circuit that was read
        return read_replacements(compiled, self._network, sites)

    @_may_take(lambda _: 3)
    def verify(self, plan: Commands, level: Level, ratios: int = 0) -> Solved:
        """Compile afresh, apply the very commands of plan.dss, and solve with every control acting.

        Every plan that is handed out comes through here, so this is where its edits are read back.
        """
        compiled, reader = self._compiled(), StateReader(self._network)
        compiled.run(without_comments(setup_lines(self._network, plan)))
        edits = EditCheck(compiled, self._network, plan)
        compiled.run(without_comments(measure_lines(plan)))
        edits.applied()
        relabelling = relabelling_commands(compiled, plan.shifted)
        LevelSetter(compiled).set(level)
        states = reader.blank(1, ratios, loading=True, detail=True)
        status = compiled.solve()
        if status != "converged":
            states.hunting[0] = status == "hunting"
            return Solved(states, compiled.hunters() if status == "hunting" else (), {}, compiled.error)
        controls = compiled.control_state()
        reader.read(compiled, plan, states, 0)
        currents = SupplyMeter(compiled, self._network).read(compiled)
        require_same_voltages(compiled, relabelling, plan.shifted)
        edits.require_right()
        return Solved(states, (), {name: controls.steps(name) for name in controls.banks}, "", currents, relabelling)

    @_may_take(lambda _: 3)
    def flows(self, level: Level, branches: Sequence[int]) -> Flows:
        compiled, reader = self._fresh(level), StateReader(self._network)
        require_solution(compiled, compiled.solve(), f"the feeder at level '{level.name}'")
        reader.read(compiled, Commands(), states := reader.blank(1, 0, loading=True, detail=False), 0)
        return Flows(states, read_drawn_kva(compiled, self._network, branches))

    @_may_take(lambda _: 4)
    def verify_as_plain(self, plan: Commands, level: Level, ratios: int = 0) -> tuple[States, str] | None:
        """As `verify`, on the script as plain OpenDSS takes it, and how that was; None if it would take too long."""
        self._ahead = None  # this job compiles another script, and both would take memory
        try:
            plain = compile_as_plain(self.script, self._scratch)
        except TooSlow:
            return None
        compiled, reader = plain.compiled, StateReader(self._network)
        written = self._scratch / "plan.dss"
        written.write_text("\n".join([*plan_lines(self._network, plan), ""]), encoding="utf-8")
        compiled.run([f'redirect "{written}"'])
        LevelSetter(compiled).set(level)
        states = reader.blank(1, ratios, loading=False, detail=False)
        if compiled.solve() == "converged" and set(self._network.nodes) <= set(compiled.dss.Circuit.AllNodeNames()):
            reader.read(compiled, plan, states, 0)
        return states, plain.how

    @_may_take(lambda given: 2 + len(given["plans"]))
    def solve(
        self, plans: Sequence[Commands], ratios: int, level: Level, frozen: bool, *, loading: bool, detail: bool
    ) -> States:
        return self._trials_at(level, frozen).solve(plans, ratios, loading, detail)

    @_may_take(lambda given: 2 + 2 * len(given["plans"]))
    def resume(self, plans: Sequence[Commands], level: Level, frozen: bool, start: States) -> States:
        return self._trials_at(level, frozen).resume(plans, start)

    @_may_take(lambda given: 2 + len(given["plans"]))
    def sense(self, plans: Sequence[Commands], sensors: Sequence[Sensor], level: Level) -> Array:
        return self._trials_at(level, False).sense(plans, sensors)

    @_may_take(lambda _: 1)
    def level_commands(self, levels: Sequence[Level]) -> list[list[str]]:
        setter = LevelSetter(self._fresh(Level()))
        return [setter.commands(level) for level in levels]

    @_may_take(lambda _: 1)
    def load_shapes(self, names: Sequence[str]) -> list[Shape]:
        compiled = self._fresh(Level())
        known = compiled.dss.LoadShape.AllNames()
        for name in names:
            if name.lower() not in known:
                raise StudyError(f"{self.script.path} has no LoadShape '{name}'.{suggestion(name, known)}")
        return [read_shape(compiled, name.lower()) for name in names]

    @_may_take(lambda given: 2 + sum(len(time_block.steps) for time_block in given["time_blocks"]) / 10)
    def year_steps(self, plan: Commands, spec: RunSpec, time_blocks: Sequence[TimeBlock]) -> Stepped:
        return Stepper(self._fresh(Level(), plan), self._network, plan, spec).run(time_blocks)

    @_may_take(lambda given: 2 + len(given["spec"].year) / 10)
    def repeating_year(self, plan: Commands, spec: RunSpec, period: int) -> YearRun:
        """One job runs all the periods, so that controls whose state cannot be read carry it on."""
        return Stepper(self._fresh(Level(), plan), self._network, plan, spec).run_repeating(period)

    @_may_take(lambda _: 30)
    def field_checks(
        self, plan: Commands, limits: Limits, peak: Level, loads: tuple[float, float] | None
    ) -> tuple[dict[str, float], Sequencing | None]:
        """Each bank's voltage step at the `peak`; and given a range of load multipliers, the controls' order."""
        checks = FieldChecks(self._fresh(peak, plan), self._network)
        return checks.bank_steps(plan), checks.sequencing(*loads, limits) if loads else None

    @_may_take(lambda given: 12 + len(given["trials"]))
    def unit_trials(self, pilot: Unit, trials: Sequence[UnitTrial], branches: Array) -> UnitStates:
        """Solve the feeder with a new unit at each of these places and sizes. `pilot` is in the script already."""
        return self._unit_trials.solve(self._network, pilot, trials, branches)

    def close(self) -> None:
        """Let go of the compiled circuits, so that their contexts can be used again."""
        self._trials.clear()
        self._unit_trials.close()
        self._ahead = None
