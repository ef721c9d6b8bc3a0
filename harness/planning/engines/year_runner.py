"""Run plans through a year: in zbus where it can follow the feeder, and with OpenDSS having the last word."""

import copy
import logging
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import UnsupportedFeeder
from harness.model.feeder.circuit import Circuit
from harness.model.plans.commands import Commands
from harness.model.plans.edits import EditSites, SeriesSite
from harness.model.power_flow.engine import Batch, Engine, Level, States
from harness.model.time.year import ConfirmedYear, Extremes, RunSpec, Year, YearRun
from harness.opendss.engine import OpenDSSEngine
from harness.opendss.feeder import Feeder
from harness.opendss.worker.year_steps import Stepped, TimeBlock
from harness.planning.confirmation.year_check import WORTH_A_PROCESS, Sampled, YearChecker
from harness.planning.engines.choice import GUIDED, is_near
from harness.report.progress import Progress
from harness.solvers.zbus import ZbusEngine
from harness.solvers.zbus.solver import Solver
from harness.solvers.zbus.year import run_year

log = logging.getLogger("harness")
_NODE_STEPS_A_CALL = 4_000_000  # a few seconds of OpenDSS, after which progress is shown
_MOST_HANDED_OVER = 8  # steps at a band's edge; more than this are no accident of the iteration
_LEAD_IN_H = 48.0  # in which storage and controls forget where they started

# How much of a year OpenDSS checks: a sample; every step if that is quick; or every step, and the figures are its own.
Extent = Literal["sample", "quick", "all"]


class YearRunner:
    """`engine` is auto, zbus or opendss."""

    def __init__(self, feeder: Feeder, engine: str, pool: Executor, threads: int, seed: int) -> None:
        self.feeder, self._pool, self._threads, self._seed = feeder, pool, threads, seed
        self._asked = engine
        self._circuit = None if engine == "opendss" else feeder.opendss.varying_circuit()
        self._as_read = self._circuit  # kept for the check of zbus's earlier runs, if zbus is given up
        self._solver: Solver | None = None
        self._nearest = self._circuit.nearest() if self._circuit and engine == "auto" else None
        self._guide: Solver | None = None
        self._sampling: dict[int, Future[Sampled]] = {}  # by the `id` of a run

    def prepare(self, year: Year, sites: EditSites | None = None) -> None:
        """Factor the feeder for zbus, or say why OpenDSS will be used. `sites` are those of the plans to be run."""
        if self._circuit is None:
            return
        try:
            if year.source == "shapes" and self._circuit.drivers.unfollowed:
                raise UnsupportedFeeder(f"it cannot follow {self._circuit.drivers.unfollowed[0]}")
            self._solver = self._factored(self._circuit, year, sites or EditSites())
        except UnsupportedFeeder as error:
            self._give_up_zbus(str(error))

    def _factored(self, circuit: Circuit, year: Year, sites: EditSites) -> Solver:
        if sites.series:
            circuit = replace(circuit, replacements=self.feeder.opendss.replacements(sites.series))
        return Solver(self.feeder.network, circuit, sites, False, _typical(circuit, year))

    def prepare_guide(self, year: Year, sites: EditSites, base: States) -> None:
        """Where OpenDSS runs the year: factor the nearest model that zbus can solve, if that is near the snapshot."""
        if self._solver or not self._nearest:
            return
        with suppress(UnsupportedFeeder):
            solver = self._factored(self._nearest, year, sites)
            if is_near(ZbusEngine(solver, Level()), base):
                self._guide = solver
                log.warning("%s", GUIDED)

    def guide_at(self, level: Level) -> Engine | None:
        return ZbusEngine(self._guide, level) if self._guide else None

    def _give_up_zbus(self, reason: str) -> None:
        if self._asked == "zbus":
            raise UnsupportedFeeder(
                f"{self.feeder.script.path}: the zbus engine cannot run this year: {reason}. Use --engine opendss."
            )
        log.warning("Running the year in OpenDSS, which is slower, and not in zbus: %s.", reason)
        self._solver = self._circuit = None

    @property
    def native(self) -> bool:
        return self._solver is not None

    @property
    def engine(self) -> str:
        return "zbus" if self.native else "opendss"

    @property
    def solver(self) -> Solver | None:
        """None where OpenDSS runs the year."""
        return self._solver

    def with_edits(self, branches: Sequence[int], commands: Sequence[str]) -> "YearRunner":
        """For plans whose commands all include these, which replace `branches` or move their taps."""
        years = copy.copy(self)
        if self._solver and branches:
            replaced = self.feeder.opendss.replacements([SeriesSite(tuple(branches), (tuple(commands),))])[0][0]
            years._solver = self._solver.with_replaced(dict(zip(branches, replaced, strict=True)))
        return years

    def engine_at(self, level: Level) -> Engine:
        return ZbusEngine(self._solver, level) if self._solver else OpenDSSEngine(self.feeder, level, frozen=False)

    def run(self, plan: Batch, spec: RunSpec, steps: Array | None = None, progress: Progress | None = None) -> YearRun:
        """`plan` is a batch of one. By default, every step is run.

        Several threads may call this at once, unless they are those of this object's own pool, which it waits for.
        """
        steps = np.arange(len(spec.year)) if steps is None else steps
        if not (solver := self._solver):
            return self.in_opendss(plan.commands()[0], spec, steps, progress)
        run = run_year(solver, plan, spec, steps, self._pool, _counter(progress))
        # Several regulators in series, all moving with no steps, now and then keep zbus from converging, and so do
        # loads at a jump in their law. OpenDSS can take over a step that has no history.
        lost = np.flatnonzero(~run.by_step.solved & ~run.by_step.hunting)
        if not (spec.band_limit or len(steps) == 1) or not 0 < len(lost) <= _MOST_HANDED_OVER:
            return run
        theirs = self.in_opendss(plan.commands()[0], spec, steps[lost])
        for name in vars(run.by_step).keys() - {"positions"}:
            getattr(run.by_step, name)[lost] = getattr(theirs.by_step, name)
        return replace(run, extremes=Extremes.join([run.extremes, theirs.extremes]))

    def _checker(self, plan: Commands, spec: RunSpec, run: YearRun) -> YearChecker:
        assert self._as_read
        return YearChecker(self.feeder, self._as_read, plan, spec, run, self._threads, self._seed)

    def start_confirming(self, plan: Commands, spec: RunSpec, run: YearRun, extent: Extent = "quick") -> None:
        """Let another core get on with OpenDSS's sample for `confirm`."""
        if run.engine != "opendss" and self._threads > 1 and self.feeder.network.large:
            checker = self._checker(plan, spec, run)
            if not _is_whole(checker, extent):
                self._sampling[id(run)] = self._pool.submit(checker.sampled)

    def confirm(
        self,
        plan: Commands,
        spec: RunSpec,
        run: YearRun,
        extent: Extent = "quick",
        progress: Progress | None = None,
    ) -> ConfirmedYear:
        """OpenDSS checks `run`. If it does not bear that out, the figures are those of its own run of every step."""
        if run.engine == "opendss":
            return ConfirmedYear(run, None)

        def whole_year() -> YearRun:
            if progress:
                progress.stage("Running the year in OpenDSS", len(run.steps), "steps")
            return self.in_opendss(plan, spec, run.steps, progress)

        checker = self._checker(plan, spec, run)
        if not _is_whole(checker, extent):
            started = self._sampling.pop(id(run), None)
            return checker.by_sample(started.result() if started else checker.sampled(), whole_year)
        confirmed = checker.by_whole_year(theirs := whole_year())
        return replace(confirmed, run=theirs, confirmation=None) if extent == "all" else confirmed

    def in_opendss(self, plan: Commands, spec: RunSpec, steps: Array, progress: Progress | None = None) -> YearRun:
        """In parts, on all cores. A part that does not join the one before it is run again from where that ended."""
        if period := spec.year.period_of(steps):
            run = self.feeder.opendss.repeating_year(plan, spec, period)
            _counter(progress)(len(steps))
            return run
        size, step_h = len(steps) * len(self.feeder.network.nodes), spec.year.step_h
        lead_in = 0 if spec.band_limit else round(_LEAD_IN_H / step_h) if step_h else len(steps)
        parts = max(self._threads, size // _NODE_STEPS_A_CALL) if size > WORTH_A_PROCESS else 1
        parts = max(min(parts, len(steps) // max(4 * lead_in, 1)), 1)
        edges, count = np.linspace(0, len(steps), parts + 1).astype(int).tolist(), _counter(progress)

        def solve(first: int, last: int, early: int) -> Stepped:
            stepped = self.feeder.opendss.year_steps(plan, spec, [TimeBlock(steps[first - early : last], early)])
            count(last - first)
            return stepped

        early = [min(lead_in, first) for first in edges[:-1]]
        done = [solve(0, len(steps), 0)] if parts == 1 else list(self._pool.map(solve, edges, edges[1:], early))
        for k in range(1, parts if not spec.band_limit else 0):
            before = done[k - 1]
            if not np.allclose(before.left, done[k].entered, rtol=0, atol=1e-4):
                time_block = TimeBlock(steps[edges[k] : edges[k + 1]], start=before.end, dispatch=before.dispatch)
                done[k] = self.feeder.opendss.year_steps(plan, spec, [time_block])
        return YearRun.join([part.run for part in done])

    def require_agreement(self, confirmed: ConfirmedYear) -> None:
        """Leave zbus, if OpenDSS has refuted its run of the feeder as it is."""
        if confirmed.refuted and self._asked == "auto":
            self._solver = self._circuit = None

    def without_zbus(self) -> "YearRunner":
        """The same feeder, with OpenDSS solving every step."""
        years = copy.copy(self)
        years._solver = years._circuit = None
        return years


def _is_whole(checker: YearChecker, extent: Extent) -> bool:
    return extent == "all" or extent == "quick" and checker.is_quick


def _typical(circuit: Circuit, year: Year) -> Level:
    """A step of middling load, among a few."""
    steps = np.unique(np.linspace(0, len(year) - 1, 23).astype(int))
    load = circuit.drivers.multipliers(year.steps.take(steps))[:, :, 0].sum(axis=1)
    return year.level(int(steps[np.argsort(load, kind="stable")[len(steps) * 2 // 3]]))


def _counter(progress: Progress | None) -> Callable[[int], None]:
    """Takes each further number of steps done, from any thread."""
    done, lock = 0, threading.Lock()

    def count(more: int) -> None:
        nonlocal done
        with lock:
            done += more
            if progress:
                progress.count(done)

    return count
