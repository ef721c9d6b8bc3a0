"""Run plans through a year: in zbus where it can follow the feeder, and with OpenDSS having the last word."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import UnsupportedFeeder
from harness.model.feeder.circuit import Circuit
from harness.model.plans.commands import Commands
from harness.model.plans.edits import EditSites, SeriesSite
from harness.model.power_flow.engine import Batch
from harness.model.time.year import Year
from harness.model.time.year_run import ConfirmedYear, Extremes, RunSpec, YearRun
from harness.opendss.feeder import Feeder
from harness.opendss.worker.year_steps import Stepped, TimeBlock
from harness.planning.confirmation.year_check import WORTH_A_PROCESS, YearChecker
from harness.planning.engines.engines import Engines, natively, year_solver
from harness.planning.job import Job
from harness.report.progress import Progress
from harness.solvers.zbus.year import run_year

_NODE_STEPS_A_CALL = 4_000_000  # a few seconds of OpenDSS, after which progress is shown
_MOST_HANDED_OVER = 8  # steps at a dead-band limit; more than this are no accident of the iteration
_LEAD_IN_H = 48.0  # in which storage and controls forget where they started

# How much of a year OpenDSS checks: a sample; every step if that is quick; or every step, and the figures are its own.
Extent = Literal["sample", "quick", "all"]


@dataclass(frozen=True, eq=False)
class YearRunner:
    engines: Engines
    circuit: Circuit | None  # as zbus reads it for every step; None if OpenDSS was asked for
    job: Job
    seed: int

    @staticmethod
    def read_circuit(feeder: Feeder, asked: str) -> Circuit | None:
        return None if asked == "opendss" else feeder.opendss.varying_circuit()

    @staticmethod
    def of(
        feeder: Feeder,
        asked: str,
        year: Year,
        job: Job,
        seed: int,
        sites: EditSites | None = None,
        circuit: Circuit | None = None,
    ) -> "YearRunner":
        """The engine `asked` for is auto, zbus or opendss. `sites` are those of the plans that will be run."""
        circuit = circuit or YearRunner.read_circuit(feeder, asked)

        def factor() -> Engines:
            assert circuit
            if year.on_shapes and circuit.drivers.unfollowed:
                raise UnsupportedFeeder(f"it cannot follow {circuit.drivers.unfollowed[0]}")
            return Engines(feeder, solver=year_solver(feeder, circuit, year, sites or EditSites()))

        refusal = "the zbus engine cannot run this year: {}. Use --engine opendss."
        warning = "Running the year in OpenDSS, which is slower, and not in zbus: {}."
        return YearRunner(natively(Engines(feeder), asked, factor, refusal, warning), circuit, job, seed)

    @property
    def feeder(self) -> Feeder:
        return self.engines.feeder

    @property
    def native(self) -> bool:
        return self.engines.native

    def in_opendss_only(self) -> "YearRunner":
        return replace(self, engines=self.engines.opendss_only())

    def with_edits(self, branches: Sequence[int], commands: Sequence[str]) -> "YearRunner":
        """Return a runner for plans whose commands all include these, which replace `branches` or move their taps."""
        if not (self.engines.solver and branches):
            return self
        replaced = self.feeder.opendss.replacements([SeriesSite(tuple(branches), (tuple(commands),))])[0][0]
        solver = self.engines.solver.with_replaced(dict(zip(branches, replaced, strict=True)))
        return replace(self, engines=replace(self.engines, solver=solver))

    def run(self, plan: Batch, spec: RunSpec, steps: Array | None = None, progress: Progress | None = None) -> YearRun:
        """Run a batch of one plan through `steps`, or by default through every step.

        Several threads may call this at once, unless they are those of the job's own pool, which it waits for.
        """
        steps = np.arange(len(spec.year)) if steps is None else steps
        if not self.engines.solver or plan.needs_opendss[0]:
            return self.in_opendss(plan.commands()[0], spec, steps, progress)
        run = run_year(self.engines.solver, plan, spec, steps, self.job.pool, _counter(progress))
        # Several regulators in series, all moving with no steps, now and then keep zbus from converging, and so do
        # loads at a jump in their law. OpenDSS can take over a step that has no history.
        lost = np.flatnonzero(~run.by_step.solved & ~run.by_step.hunting)
        if not (spec.band_limit or len(steps) == 1) or not 0 < len(lost) <= _MOST_HANDED_OVER:
            return run
        theirs = self.in_opendss(plan.commands()[0], spec, steps[lost])
        for name in vars(run.by_step).keys() - {"positions"}:
            getattr(run.by_step, name)[lost] = getattr(theirs.by_step, name)
        return replace(run, extremes=Extremes.join([run.extremes, theirs.extremes]))

    def start_confirming(
        self, plan: Commands, spec: RunSpec, run: YearRun, extent: Extent = "quick", progress: Progress | None = None
    ) -> Callable[[], ConfirmedYear]:
        """Return a function that ends OpenDSS's check of `run`. On a large feeder, another core starts on it now.

        If OpenDSS does not bear the run out, the figures are those of its own run of every step.
        """
        if run.engine == "opendss":
            return lambda: ConfirmedYear(run, None)
        assert self.circuit
        checker = YearChecker(self.feeder, self.circuit, plan, spec, run, self.job.threads, self.seed)

        def whole_year() -> YearRun:
            if progress:
                progress.stage("Running the year in OpenDSS", len(run.steps), "steps")
            return self.in_opendss(plan, spec, run.steps, progress)

        def by_whole_year() -> ConfirmedYear:
            confirmed = checker.by_whole_year(theirs := whole_year())
            return replace(confirmed, run=theirs, confirmation=None) if extent == "all" else confirmed

        if extent == "all" or extent == "quick" and checker.is_quick:
            return by_whole_year
        aside = self.job.threads > 1 and self.feeder.network.large
        sampled = self.job.pool.submit(checker.sampled).result if aside else checker.sampled
        return lambda: checker.by_sample(sampled(), whole_year)

    def in_opendss(self, plan: Commands, spec: RunSpec, steps: Array, progress: Progress | None = None) -> YearRun:
        """Run the steps in parts, on all cores. A part that does not join the one before is run again from its end."""
        if period := spec.year.period_of(steps):
            run = self.feeder.opendss.repeating_year(plan, spec, period)
            _counter(progress)(len(steps))
            return run
        size, step_h = len(steps) * len(self.feeder.network.nodes), spec.year.step_h
        lead_in = 0 if spec.band_limit else round(_LEAD_IN_H / step_h) if step_h else len(steps)
        parts = max(self.job.threads, size // _NODE_STEPS_A_CALL) if size > WORTH_A_PROCESS else 1
        parts = max(min(parts, len(steps) // max(4 * lead_in, 1)), 1)
        bounds, count = np.linspace(0, len(steps), parts + 1).astype(int).tolist(), _counter(progress)

        def solve(first: int, last: int, early: int) -> Stepped:
            stepped = self.feeder.opendss.year_steps(plan, spec, [TimeBlock(steps[first - early : last], early)])
            count(last - first)
            return stepped

        early = [min(lead_in, first) for first in bounds[:-1]]
        done = [solve(0, len(steps), 0)] if parts == 1 else list(self.job.pool.map(solve, bounds, bounds[1:], early))
        for k in range(1, parts if not spec.band_limit else 0):
            before = done[k - 1]
            if not np.allclose(before.left, done[k].entered, rtol=0, atol=1e-4):
                time_block = TimeBlock(steps[bounds[k] : bounds[k + 1]], start=before.end, dispatch=before.dispatch)
                done[k] = self.feeder.opendss.year_steps(plan, spec, [time_block])
        return YearRun.join([part.run for part in done])


def _counter(progress: Progress | None) -> Callable[[int], None]:
    """Return a function that is told of each further number of steps done, from any thread."""
    done, lock = 0, threading.Lock()

    def count(more: int) -> None:
        nonlocal done
        with lock:
            done += more
            if progress:
                progress.count(done)

    return count
