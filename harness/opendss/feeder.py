"""A loaded feeder: its network, and the OpenDSS that holds it."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Self, cast

import numpy as np

from harness.model.errors import FeederError
from harness.model.feeder.network import Network
from harness.model.plans.commands import Commands
from harness.model.power_flow.engine import Flows, Level, Solved, States
from harness.opendss.plan_script import change_lines, connection_lines, encode, plan_lines
from harness.opendss.script.contents import Script
from harness.opendss.worker.jobs import Jobs
from harness.opendss.worker.proxy import Proxy

SAME_PU = 1e-5  # controls with tolerances of their own, such as inverters', settle only this closely


class Feeder:
    """Up to `workers` threads may use `opendss` at once. `original` is the same feeder before a plan was added."""

    network: Network

    def __init__(self, script: Script, workers: int = 1, original: Network | None = None) -> None:
        self._open(script, workers, original)
        if not script.simulations:
            return
        try:
            restored = self._restored_after_simulations(workers)
        except BaseException:
            self._proxy.close()
            raise
        where = script.simulations[0]
        if len(script.simulations) > 1:
            where += f" and {len(script.simulations) - 1:,} more"
        if restored is False:
            self._proxy.close()
            self._open(script.with_simulations(), workers, original)
            note = f"{where}: this simulation is run, not skipped, because plan.dss could not undo all that it changes."
        else:
            note = (
                f"{where}: this simulation is skipped, and the feeder is studied as it stands without it. plan.dss "
                "puts back the taps, capacitors, switches, storage and load multiplier, and takes out any "
                "device that it adds."
            )
            if restored is None:
                note += " OpenDSS could not run it in a few seconds, so it is assumed to change nothing else."
        self.network = replace(self.network, warnings=(note, *self.network.warnings))

    def _open(self, script: Script, workers: int, original: Network | None) -> None:
        self.script = script
        self._proxy = Proxy(script, workers)
        self._bare: dict[Level, Solved] = {}
        self._flows: dict[tuple[Level, tuple[int, ...]], Flows] = {}
        self.opendss = cast(Jobs, self._proxy)
        self._proxy.known_network = self.opendss.network(original)
        self.network = replace(self._proxy.known_network, allocation=script.allocation)

    def _restored_after_simulations(self, workers: int) -> bool | None:
        """Tell whether plan.dss undoes what the script's simulations do. Return None if that cannot be tried."""
        level = self.network.read_at
        plain = partial(self._as_plain, Commands(), level, 0)
        with ThreadPoolExecutor(1) as aside:  # each compiles the model, which takes seconds if it is large
            # A lone worker may be this very process, whose OpenDSS can crash if a second thread calls it.
            finish = aside.submit(plain).result if workers > 1 else plain
            ours = self.bare(level).states
        return None if (solved := finish()) is None else _gap_pu(solved[0], ours) <= SAME_PU

    def bare(self, level: Level) -> Solved:
        """Solve the feeder with no plan, once for each level."""
        if level not in self._bare:
            self._bare[level] = self.opendss.verify(Commands(), level)
        return self._bare[level]

    def flows(self, level: Level, branches: tuple[int, ...]) -> Flows:
        """Solve the feeder with no plan, and read what these branches carry; once for each level."""
        if (level, branches) not in self._flows:
            self._flows[level, branches] = self.opendss.flows(level, branches)
        return self._flows[level, branches]

    def gap_to_plain(self, plan: Commands, level: Level, ours: States) -> tuple[float, str] | None:
        """Return how far plain OpenDSS with plan.dss is from `ours`, and what it ran; None if it cannot be tried."""
        solved = self._as_plain(plan, level, ours.taps.shape[1])
        return None if solved is None else (_gap_pu(solved[0], ours), solved[1])

    def _as_plain(self, plan: Commands, level: Level, ratios: int) -> tuple[States, str] | None:
        try:
            return self.opendss.verify_as_plain(plan, level, ratios)
        except FeederError:
            if not self.script.simulations:
                raise
            return None  # a simulation that fails or crashes: the user's own run would too

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._proxy.close()

    def plan_script(self, plan: Commands, connected: int | None = None) -> bytes:
        """It begins with the load that was planned for: any allocation, and the first `connected` connections."""
        loads = self.script.allocation.script if self.script.allocation else b""
        lines = [*connection_lines(self.script.units[:connected]), *plan_lines(self.network, plan)]
        return loads + encode(lines, self.script.spellings)

    def connections_script(self) -> bytes:
        return encode(connection_lines(self.script.units), self.script.spellings)

    def changes_script(self, plan: Commands, solved: Solved, connected: int | None = None) -> bytes:
        """`solved` is the plan as `Jobs.verify` gave it. A connection that is still to come is not renumbered."""
        absent = {unit.element for unit in self.script.units} - {unit.element for unit in self.script.units[:connected]}
        relabelling = [command for command in solved.relabelling if absent.isdisjoint(command.split())]
        return encode(change_lines(self.network, plan, relabelling), self.script.spellings)


def _gap_pu(plain: States, ours: States) -> float:
    return float(np.abs(plain.v_pu - ours.v_pu).max()) if plain.converged[0] else math.inf
