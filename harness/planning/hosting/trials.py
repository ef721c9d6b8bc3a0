"""Solve trials of a unit, in zbus or in OpenDSS, and read them as values of the constraints."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.commands import Commands
from harness.model.power_flow.engine import LOWER_BAND_LIMIT, UPPER_BAND_LIMIT, Batch
from harness.model.power_flow.metrics import YEAR_SLACK_PU, Band
from harness.model.power_flow.unit_states import UnitTrial
from harness.model.time.year import Year
from harness.model.time.year_run import RunSpec, YearRun
from harness.planning.hosting.constraints import Constraints
from harness.planning.hosting.host import Case, Host
from harness.planning.hosting.sites import Site
from harness.planning.hosting.zbus_trials import ZbusTrials
from harness.planning.verification.verifier import Run, Verifier
from harness.solvers.zbus import run_year

_VALUES_AT_ONCE = 2_000_000  # 16 MB


class Solutions(NamedTuple):
    solved: Array  # [trial]
    values: Array  # [trial, constraint]
    banks: Array  # [trial] as in `UnitStates`
    place: Array  # [trial] the bus of the worst unbalance, or the point of the largest voltage step


class Trials:
    """OpenDSS solves whatever it is asked for by name, and everything where zbus cannot follow the feeder."""

    def __init__(self, host: Host, sites: Sequence[Site], verifier: Verifier, bare: YearRun) -> None:
        """`bare` is the year with no unit."""
        self.host, self.sites, self.bare, self._verifier = host, sites, bare, verifier
        # Where the only devices are banks that never move, those start as they are at either edge, so one will do.
        self.devices_move = len(bare.devices) > len(verifier.latched)
        self.edges = (LOWER_BAND_LIMIT, UPPER_BAND_LIMIT)[: 1 + self.devices_move] if bare.devices else (0,)
        self.constraints = Constraints(host.question.writer.feeder.network, host.study)
        self.years: dict[str, Year] = {"year": host.year, "snapshot": host.year.snapshot, "walk": verifier.walk.year}
        native = verifier.runner.native
        self._zbus = ZbusTrials(host, sites, verifier.latched, self.constraints.branches) if native else None
        # zbus cannot hold an inverter's control while a unit trips.
        self._trips_in_opendss = any(unit.control for unit in host.network.equipment.generation)

    @property
    def native(self) -> bool:
        return self._zbus is not None

    def spec(self, case: Case) -> RunSpec:
        spec = self._verifier.spec(Batch.bare(), self.years[case.name], case.growth, case.band_limit)
        return replace(spec, walk=case.name == "walk")

    def when(self, case: Case, step: int | None) -> str:
        """Say when a step of a case is, or else what the case is."""
        edge = case.band_limit if len(self.edges) > 1 else 0
        spec = replace(self.spec(case), growth=case.growth / self.host.question.growth, band_limit=edge)
        return Run(spec, replace(self.bare, steps=np.array([step or 0]))).words(None if step is None else 0)

    def in_parts(self, count: int) -> Iterator[slice]:
        """Split this many trials into parts whose values take little memory."""
        size = max(_VALUES_AT_ONCE // len(self.constraints) // 16, 1) * 16  # whole sets of lanes, for two threads
        return (slice(first, first + size) for first in range(0, count, size))

    def solve(self, case: Case, steps: Array, sites: Array, kw: Array, in_opendss: bool = False) -> Solutions:
        """Solve a trial at each of the `steps` by itself, with no history."""
        host = self.host
        if self._zbus and not in_opendss and not (case.trips and self._trips_in_opendss):
            states = self._zbus.solve(case, self.years[case.name].steps.take(steps), sites, kw)
        else:
            spec, asked = self.spec(case), zip(steps.tolist(), sites.tolist(), kw.tolist(), strict=True)
            trials = [
                UnitTrial(spec.level(step), host.properties(self.sites[site], size), case.trips)
                for step, site, size in asked
            ]
            states = host.feeder.opendss.unit_trials(host.pilot, trials, self.constraints.branches)
        place = states.v_pu.argmax(axis=1) if case.trips else states.unbalanced_bus
        return Solutions(states.solved, self.constraints.of_states(states, case.trips), states.banks, place)

    def steps_in_order(self, case: Case) -> Array:
        return self._verifier.walk.steps if case.name == "walk" else np.arange(len(self.years[case.name]))

    def run(self, case: Case, site: int, kw: float, in_opendss: bool, bounds: Array) -> YearRun:
        """Run a case with the controls carrying their state from step to step. Its target is the `bounds`."""
        parts, steps = self.constraints.parts, self.steps_in_order(case)
        target = Band(YEAR_SLACK_PU - bounds[parts["v_min"]], bounds[parts["v_max"]] - YEAR_SLACK_PU)
        spec, host = replace(self.spec(case), target=target), self.host
        if self._zbus and not in_opendss:
            return run_year(self._zbus.solver_with(site, kw), Batch.bare(), spec, steps, host.job.pool)
        unit = Commands(elements=[(f"{host.pilot.element}_tried", host.properties(self.sites[site], kw))])
        return self._verifier.runner.in_opendss(unit, spec, steps)
