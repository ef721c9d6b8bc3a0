"""Everything that can be asked of OpenDSS about one feeder. These run in the child process; see `proxy`."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from harness.model.arrays import Array
from harness.model.circuit import Circuit
from harness.model.commands import Commands
from harness.model.engine import Level, Solved, States
from harness.model.errors import StudyError, suggestion
from harness.model.measure import Sensor
from harness.model.metrics import Limits
from harness.model.network import Network
from harness.model.profile import Operations, Profile
from harness.opendss.compiled import PROGRESS_FILE, SNAPSHOT, Compiled
from harness.opendss.plan_script import plan_lines, without_comments
from harness.opendss.read.circuit import read_circuit
from harness.opendss.read.network import read_network
from harness.opendss.read.states import StateReader
from harness.opendss.script.flatten import Script
from harness.opendss.worker.profile_run import run_profile
from harness.opendss.worker.trials import Trials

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
        self.script, self._scratch, self._known_network = script, scratch, network
        for name, data in {**script.data, PROGRESS_FILE: b"\xff" * 8}.items():
            (scratch / name).write_bytes(data)
        self._trials: dict[tuple[Level, bool], Trials] = {}

    @property
    def _network(self) -> Network:
        assert self._known_network
        return self._known_network

    def _fresh(self, level: Level, plan: Commands | None = None) -> Compiled:
        """The steps of a user's own check: compile, redirect the plan, set the level."""
        compiled = Compiled(self.script, self._scratch)
        compiled.run(without_comments(plan_lines(self._network, plan or Commands())))
        compiled.run([*compiled.level_commands(level), SNAPSHOT])
        return compiled

    def _trials_at(self, level: Level, held: bool) -> Trials:
        if (level, held) not in self._trials:
            self._trials[level, held] = Trials(lambda: self._fresh(level), self._network, held)
        return self._trials[level, held]

    @_may_take(lambda _: 2)
    def network(self, original: Network | None) -> Network:
        self._known_network = read_network(Compiled(self.script, self._scratch), original)
        return self._known_network

    @_may_take(lambda _: 3)
    def circuit(self, level: Level) -> Circuit:
        return read_circuit(self._fresh(level), self._network, f"the feeder at level '{level.name}'")

    @_may_take(lambda _: 3)
    def verify(self, plan: Commands, level: Level, ratios: int = 0) -> Solved:
        """Compile afresh, apply the very commands of plan.dss, and solve with every control acting."""
        compiled, reader = self._fresh(level, plan), StateReader(self._network)
        states = reader.blank(1, ratios, loading=True, detail=True)
        status = compiled.solve()
        if status != "converged":
            states.hunting[0] = status == "hunting"
            return Solved(states, compiled.hunters() if status == "hunting" else (), {})
        controls = compiled.control_state()
        reader.read(compiled, plan.ratios, states, 0)
        return Solved(states, (), {name: controls.steps(name) for name in controls.banks})

    @_may_take(lambda given: 2 + len(given["plans"]))
    def solve(
        self, plans: Sequence[Commands], ratios: int, level: Level, held: bool, *, loading: bool, detail: bool
    ) -> States:
        return self._trials_at(level, held).solve(plans, ratios, loading, detail)

    @_may_take(lambda given: 2 + 2 * len(given["plans"]))
    def resume(self, plans: Sequence[Commands], level: Level, held: bool, start: States) -> States:
        return self._trials_at(level, held).resume(plans, start)

    @_may_take(lambda given: 2 + len(given["plans"]))
    def sense(self, plans: Sequence[Commands], sensors: Sequence[Sensor], level: Level) -> Array:
        return self._trials_at(level, False).sense(plans, sensors)

    @_may_take(lambda _: 1)
    def level_commands(self, levels: Sequence[Level]) -> list[list[str]]:
        compiled = self._fresh(Level())
        return [compiled.level_commands(level) for level in levels]

    @_may_take(lambda _: 1)
    def load_shape(self, name: str) -> tuple[Array, Array]:
        """A LoadShape's multipliers, and the hours that each lasts."""
        compiled = self._fresh(Level())
        shapes, known = compiled.dss.LoadShape, compiled.dss.LoadShape.AllNames()
        if name.lower() not in known:
            raise StudyError(f"{self.script.path} has no LoadShape '{name}'.{suggestion(name, known)}")
        shapes.Name(name.lower())
        values = np.array(shapes.PMult())
        if shapes.UseActual():  # kW, not multipliers
            values = values / values.max()
        if shapes.HrInterval() > 0:
            return values, np.full(len(values), shapes.HrInterval())
        return values, np.diff(shapes.TimeArray(), prepend=0.0)

    @_may_take(lambda given: 2 + len(given["profile"].hours) / 10)
    def run_profile(self, plan: Commands, ratio_sites: Array, profile: Profile, limits: Limits) -> Operations:
        compiled = self._fresh(profile.level(0), plan)
        return run_profile(compiled, self._network, plan.ratios, ratio_sites, profile, limits)

    def close(self) -> None:
        """Let go of the compiled circuits, so that their contexts can be used again."""
        self._trials.clear()
