"""A loaded feeder: its network, and everything that can be asked of OpenDSS about it."""

import queue
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Concatenate, ParamSpec, Self, TypeVar

from harness.model.arrays import Array
from harness.model.circuit import Circuit
from harness.model.engine import Level, States
from harness.model.errors import SimulatorCrash
from harness.model.metrics import Limits
from harness.model.network import Network
from harness.model.plan import Batch, Plan, Sites
from harness.model.profile import Operations, Profile
from harness.opendss.reading import StateReader
from harness.opendss.remote import Remote
from harness.opendss.script import Script
from harness.opendss.simulator import Simulator, Solved
from harness.opendss.workbench import Sensor
from harness.opendss.writeback import Writer, encode

P = ParamSpec("P")
T = TypeVar("T")


class Feeder:
    """Up to `workers` threads may use it at once, each with an OpenDSS process of its own."""

    def __init__(self, script: Script, workers: int = 1, original: Network | None = None) -> None:
        self.script = script
        self.sites = Sites()
        first = Remote(script)
        try:
            self.network = first.ask(2, Simulator.describe, original)
        except BaseException:
            first.close()
            raise
        self._free: queue.LifoQueue[tuple[Remote, Sites | None] | None] = queue.LifoQueue()
        for _ in range(workers - 1):
            self._free.put(None)  # started when first needed
        self._free.put((first, None))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while not self._free.empty():
            if slot := self._free.get():
                slot[0].close()

    @contextmanager
    def _remote(self) -> Iterator[Remote]:
        remote, sites = self._free.get() or (Remote(self.script, self.network), None)
        try:
            if sites is not self.sites:
                remote.ask(1, Simulator.use_sites, self.sites)
            yield remote
        except BaseException:
            remote.close()
            self._free.put(None)
            raise
        self._free.put((remote, self.sites))

    def _ask(self, solves: float, method: Callable[Concatenate[Simulator, P], T], *args: P.args, **kw: P.kwargs) -> T:
        with self._remote() as remote:
            return remote.ask(solves, method, *args, **kw)

    def circuit(self, level: Level) -> Circuit:
        return self._ask(3, Simulator.circuit, level)

    def verify(self, plan: Plan, level: Level) -> Solved:
        """Compile afresh, apply the very commands of plan.dss, and solve with every control acting."""
        return self._ask(3, Simulator.verify, plan, level)

    def solve(self, batch: Batch, level: Level, held: bool, loading: bool, detail: bool) -> States:
        return self._ask(2 + len(batch), Simulator.solve, batch, level, held, loading, detail)

    def resume(self, batch: Batch, level: Level, held: bool, start: States) -> States:
        return self._ask(2 + 2 * len(batch), Simulator.resume, batch, level, held, start)

    def sense(self, plans: Sequence[Plan], sensors: Sequence[Sensor], level: Level) -> Array:
        return self._ask(2 + len(plans), Simulator.sense, plans, sensors, level)

    def load_shape(self, name: str) -> tuple[Array, Array]:
        return self._ask(1, Simulator.load_shape, name)

    def run_profile(self, plan: Plan, profile: Profile, limits: Limits, outputs: Array) -> Operations:
        return self._ask(2 + len(profile.hours) / 10, Simulator.run_profile, plan, profile, limits, outputs)

    def level_commands(self, level: Level) -> list[str]:
        return self._ask(1, Simulator.level_commands, level)

    def plan_script(self, plan: Plan) -> bytes:
        return encode(Writer(self.network, self.sites).commands(plan), self.script.spellings)


class OpenDSSEngine:
    """The reference engine."""

    name = "opendss"

    def __init__(self, feeder: Feeder, level: Level, held: bool) -> None:
        self._feeder, self._level, self._held = feeder, level, held
        network = feeder.network
        acting = network.controls_on and not held and len(network.controls)
        self.seconds_per_plan = (7e-4 + 9e-6 * len(network.nodes)) * (1 + min(acting, 10) / 2)
        self.chunk = max(1, min(16, int(0.1 / self.seconds_per_plan)))

    def solve(self, batch: Batch, *, loading: bool = False, detail: bool = False) -> States:
        try:
            return self._feeder.solve(batch, self._level, self._held, loading, detail)
        except SimulatorCrash:  # a plan that kills OpenDSS ranks last, like one that does not converge
            if len(batch) == 1:
                return StateReader(self._feeder.network).blank(1, batch.tap.shape[1], loading, detail)
            return States.join(
                [self.solve(batch[k : k + 1], loading=loading, detail=detail) for k in range(len(batch))]
            )

    def resume(self, batch: Batch, start: States) -> States:
        return self._feeder.resume(batch, self._level, self._held, start)
