"""A loaded feeder: its network, and the OpenDSS that holds it."""

from typing import Self, cast

from harness.model.commands import Commands
from harness.model.network import Network
from harness.opendss.plan_script import encode, plan_lines
from harness.opendss.script.flatten import Script
from harness.opendss.worker.jobs import Jobs
from harness.opendss.worker.proxy import Proxy


class Feeder:
    """Up to `workers` threads may use `opendss` at once. `original` is the same feeder before a plan was added."""

    def __init__(self, script: Script, workers: int = 1, original: Network | None = None) -> None:
        self.script = script
        self._proxy = Proxy(script, workers)
        self.opendss = cast(Jobs, self._proxy)
        self.network = self._proxy.known_network = self.opendss.network(original)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._proxy.close()

    def plan_script(self, plan: Commands) -> bytes:
        return encode(plan_lines(self.network, plan), self.script.spellings)
