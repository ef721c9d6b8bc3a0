"""A loaded feeder: its network, and the OpenDSS that holds it."""

import math
from dataclasses import replace
from typing import Self, cast

import numpy as np

from harness.model.errors import FeederError
from harness.model.feeder.network import Network
from harness.model.plans.commands import Commands
from harness.model.power_flow.engine import Level, States
from harness.opendss.plan_script import change_lines, encode, plan_lines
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
            restored = self._restored_after_simulations()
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
                "puts back the taps, banks, switches, storage and load multiplier, and takes out any "
                "device that it adds."
            )
            if restored is None:
                note += " OpenDSS could not run it in a few seconds, so it is assumed to change nothing else."
        self.network = replace(self.network, warnings=(note, *self.network.warnings))

    def _open(self, script: Script, workers: int, original: Network | None) -> None:
        self.script = script
        self._proxy = Proxy(script, workers)
        self.opendss = cast(Jobs, self._proxy)
        self.network = self._proxy.known_network = self.opendss.network(original)

    def _restored_after_simulations(self) -> bool | None:
        """None if that cannot be tried."""
        level = self.network.read_at
        found = self.gap_to_plain(Commands(), level, self.opendss.verify(Commands(), level).states)
        return None if found is None else found[0] <= SAME_PU

    def gap_to_plain(self, plan: Commands, level: Level, ours: States) -> tuple[float, str] | None:
        """How far, in pu, plain OpenDSS with plan.dss is from `ours`, and what it ran; None if it cannot be tried."""
        try:
            found = self.opendss.verify_as_plain(plan, level, ours.taps.shape[1])
        except FeederError:
            if not self.script.simulations:
                raise
            return None  # a simulation that fails or crashes: the user's own run would too
        if found is None:
            return None
        states, how = found
        return float(np.abs(states.v_pu - ours.v_pu).max()) if states.converged[0] else math.inf, how

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._proxy.close()

    def plan_script(self, plan: Commands) -> bytes:
        return encode(plan_lines(self.network, plan), self.script.spellings)

    def changes_script(self, plan: Commands) -> bytes:
        return encode(change_lines(self.network, plan), self.script.spellings)
