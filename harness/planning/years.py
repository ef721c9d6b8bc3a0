"""Run plans through a year: in zbus where it can follow the feeder, and with OpenDSS having the last word."""

import copy
import logging
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import replace

import numpy as np

from harness.model.arrays import Array
from harness.model.circuit import Circuit
from harness.model.commands import Commands
from harness.model.edits import EditSites, SeriesSite
from harness.model.engine import Batch, Engine, Level, States
from harness.model.errors import UnsupportedFeeder
from harness.model.metrics import INVERTER_ERROR_PU
from harness.model.year import Confirmation, ConfirmedYear, Extremes, Question, Year, YearRun
from harness.opendss.engine import OpenDSSEngine
from harness.opendss.feeder import Feeder
from harness.opendss.worker.year_steps import Stepped, Stretch
from harness.planning.engine_choice import GUIDED, is_near
from harness.planning.thread_pools import thread_pool
from harness.report.progress import Progress
from harness.solvers.zbus import ZbusEngine
from harness.solvers.zbus.solver import Solver
from harness.solvers.zbus.year import run_year

log = logging.getLogger("harness")
_SAMPLED_STRETCHES, _STRETCH_STEPS = 4, 6
_WORTH_A_PROCESS = 400_000  # nodes times steps; below this, starting another OpenDSS takes longer than it saves
_NODE_STEPS_A_CALL = 4_000_000  # a few seconds of OpenDSS, after which progress is shown
_MOST_HANDED_OVER = 8  # steps at a band's edge; more than this are no accident of the iteration
_LEAD_IN_H = 48.0  # in which storage and controls forget where they started
# Two true solutions can differ by a tap (6e-3 pu) or a CVR load's jump at some steps, but not at most of them.
_USUAL_ERROR_PU, _RARE_ERROR_PU, _RARE_SHARE = 1e-4, 2e-3, 0.2
_PU_PER_LOADING = 0.01  # an error of 1 % in the peak loading counts as one of 1e-4 pu
_OUTSIDE_PU = 1e-5  # OpenDSS finds a step outside by this much, where zbus found the whole year within


class Years:
    """`engine` is auto, zbus or opendss."""

    def __init__(self, feeder: Feeder, engine: str, pool: Executor, threads: int, seed: int) -> None:
        self.feeder, self._pool, self._threads, self._seed = feeder, pool, threads, seed
        self._asked = engine
        self._circuit = None if engine == "opendss" else feeder.opendss.varying_circuit()
        self._solver: Solver | None = None
        self._nearest = self._circuit.nearest() if self._circuit and engine == "auto" else None
        self._guide: Solver | None = None
        self._sampling: dict[int, Future[tuple[Array, YearRun]]] = {}  # by the `id` of a run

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
    def solver(self) -> Solver | None:
        """None where OpenDSS runs the year."""
        return self._solver

    def with_edits(self, branches: Sequence[int], commands: Sequence[str]) -> "Years":
        """For plans whose commands all include these, which replace `branches` or move their taps."""
        years = copy.copy(self)
        if self._solver and branches:
            replaced = self.feeder.opendss.replacements([SeriesSite(tuple(branches), (tuple(commands),))])[0][0]
            years._solver = self._solver.with_replaced(dict(zip(branches, replaced, strict=True)))
        return years

    def engine_at(self, level: Level) -> Engine:
        return ZbusEngine(self._solver, level) if self._solver else OpenDSSEngine(self.feeder, level, held=False)

    def run(
        self, plan: Batch, question: Question, steps: Array | None = None, progress: Progress | None = None
    ) -> YearRun:
        """`plan` is a batch of one. By default, every step is run.

        Several threads may call this at once, unless they are those of this object's own pool, which it waits for.
        """
        steps = np.arange(len(question.year)) if steps is None else steps
        if not (solver := self._solver):
            return self.in_opendss(plan.commands()[0], question, steps, progress)
        run = run_year(solver, plan, question, steps, self._pool, _counter(progress))
        # Several regulators in series, all moving with no steps, now and then keep zbus from converging, and so do
        # loads at a jump in their law. OpenDSS can take over a step that has no history.
        lost = np.flatnonzero(~run.by_step.solved & ~run.by_step.hunting)
        if not (question.edge or len(steps) == 1) or not 0 < len(lost) <= _MOST_HANDED_OVER:
            return run
        theirs = self.in_opendss(plan.commands()[0], question, steps[lost])
        for name in vars(run.by_step).keys() - {"positions"}:
            getattr(run.by_step, name)[lost] = getattr(theirs.by_step, name)
        return replace(run, extremes=Extremes.join([run.extremes, theirs.extremes]))

    def start_confirming(self, plan: Commands, question: Question, run: YearRun) -> None:
        """Let another core get on with OpenDSS's part of `confirm`."""
        if run.engine != "opendss" and self._threads > 1 and self.feeder.network.large:
            self._sampling[id(run)] = self._pool.submit(self._sample, plan, question, run)

    def confirm(
        self, plan: Commands, question: Question, run: YearRun, whole: bool, progress: Progress | None = None
    ) -> ConfirmedYear:
        """OpenDSS solves the binding steps and a seeded sample. If it does not bear `run` out, it runs all of them."""
        if run.engine == "opendss":
            return ConfirmedYear(run, None)
        if not whole:
            started = self._sampling.pop(id(run), None)
            rows, sample = started.result() if started else self._sample(plan, question, run)
            ours, theirs = run.by_step, sample.by_step
            errors = np.maximum(np.abs(ours.v_min[rows] - theirs.v_min), np.abs(ours.v_max[rows] - theirs.v_max))
            errors = np.maximum(
                errors, _PU_PER_LOADING * np.abs(ours.loading[rows] - theirs.loading) / np.maximum(theirs.loading, 1)
            )
            errors = np.where(ours.solved[rows] == theirs.solved, np.nan_to_num(errors) * theirs.solved, np.inf)
            all_within = not (ours.under_pu.any() or ours.over_pu.any())
            missed = all_within and max(theirs.under_pu.max(), theirs.over_pu.max()) > _OUTSIDE_PU
            loose = plan.inverter_controls or any(unit.control for unit in self.feeder.network.equipment.generation)
            usual_pu = INVERTER_ERROR_PU if loose else _USUAL_ERROR_PU
            close = np.median(errors) <= usual_pu and np.mean(errors > _RARE_ERROR_PU) <= _RARE_SHARE
            if close and not missed:
                confirmation = Confirmation(len(rows), float(errors[np.isfinite(errors)].max()))
                return ConfirmedYear(replace(run, worst=sample.worst), confirmation)
            log.warning(
                "OpenDSS does not bear out zbus on %d steps of the year, so it runs all of them. The "
                "figures are its own.",
                np.count_nonzero(errors > _OUTSIDE_PU),
            )
        if progress:
            progress.stage("Running the year in OpenDSS", len(run.steps), "steps")
        return ConfirmedYear(self.in_opendss(plan, question, run.steps, progress), None)

    def _sample(self, plan: Commands, question: Question, run: YearRun) -> tuple[Array, YearRun]:
        """Each stretch starts from the taps and banks that zbus had just before it."""
        spans = _sampled_spans(run, np.random.default_rng(self._seed))
        stretches = []
        for rows in spans:
            positions = run.by_step.positions[max(rows[0] - 1, 0)].tolist()
            stretches.append(Stretch(run.steps[rows], start=dict(zip(run.devices, positions, strict=True))))
        size = sum(map(len, spans)) * len(self.feeder.network.nodes)
        parts = min(self._threads, 1 + size // _WORTH_A_PROCESS, len(spans))
        with thread_pool(parts) as pool:  # its own, as this may be running in the shared one
            done = pool.map(
                lambda k: self.feeder.opendss.year_steps(plan, question, stretches[k::parts]).run, range(parts)
            )
            return np.concatenate([rows for k in range(parts) for rows in spans[k::parts]]), YearRun.join(list(done))

    def in_opendss(self, plan: Commands, question: Question, steps: Array, progress: Progress | None = None) -> YearRun:
        """In parts, on all cores. A part that does not join the one before it is run again from where that ended."""
        if period := question.year.period_of(steps):
            run = self.feeder.opendss.repeating_year(plan, question, period)
            _counter(progress)(len(steps))
            return run
        size, step_h = len(steps) * len(self.feeder.network.nodes), question.year.step_h
        lead_in = 0 if question.edge else round(_LEAD_IN_H / step_h) if step_h else len(steps)
        parts = max(self._threads, size // _NODE_STEPS_A_CALL) if size > _WORTH_A_PROCESS else 1
        parts = max(min(parts, len(steps) // max(4 * lead_in, 1)), 1)
        edges, count = np.linspace(0, len(steps), parts + 1).astype(int).tolist(), _counter(progress)

        def solve(first: int, last: int, early: int) -> Stepped:
            stepped = self.feeder.opendss.year_steps(plan, question, [Stretch(steps[first - early : last], early)])
            count(last - first)
            return stepped

        early = [min(lead_in, first) for first in edges[:-1]]
        done = [solve(0, len(steps), 0)] if parts == 1 else list(self._pool.map(solve, edges, edges[1:], early))
        for k in range(1, parts if not question.edge else 0):
            before = done[k - 1]
            if not np.allclose(before.left, done[k].entered, rtol=0, atol=1e-4):
                stretch = Stretch(steps[edges[k] : edges[k + 1]], start=before.end, dispatch=before.dispatch)
                done[k] = self.feeder.opendss.year_steps(plan, question, [stretch])
        return YearRun.join([part.run for part in done])

    def require_agreement(self, confirmed: ConfirmedYear) -> None:
        """Leave zbus, if OpenDSS did not bear out its run of the feeder as it is."""
        if self._solver and confirmed.confirmation is None and self._asked == "auto":
            self._solver = self._circuit = None


def _typical(circuit: Circuit, year: Year) -> Level:
    """A step of middling load, among a few."""
    steps = np.unique(np.linspace(0, len(year) - 1, 23).astype(int))
    load = circuit.drivers.multipliers(year.steps.take(steps))[:, :, 0].sum(axis=1)
    return year.level(int(steps[np.argsort(load, kind="stable")[len(steps) * 2 // 3]]))


def _sampled_spans(run: YearRun, rng: np.random.Generator) -> list[Array]:
    """Rows of the run: each binding one, and a few stretches. In a repeating year, these share out one period."""
    count, binding = len(run.steps), binding_rows(run)
    if period := run.year.period_of(run.steps):
        stretches = []
        for share in np.array_split(np.arange(period), min(_SAMPLED_STRETCHES, period)):
            first = rng.integers(0, max(len(share) - _STRETCH_STEPS, 0) + 1)
            stretches.append(share[first : first + _STRETCH_STEPS])
        # Later periods differ from the first by rounding, which is no reason to solve the same step again.
        distinct: dict[tuple[int, bytes], int] = {}
        for row in (*np.concatenate(stretches).tolist(), *binding):
            distinct.setdefault((row % period, run.by_step.positions[row].round(6).tobytes()), row)
        binding = list(distinct.values())[sum(map(len, stretches)) :]
    else:
        firsts = rng.integers(0, max(count - _STRETCH_STEPS, 0) + 1, _SAMPLED_STRETCHES if count > 1 else 0)
        stretches = [np.arange(first, min(first + _STRETCH_STEPS, count)) for first in firsts]
    return [*(np.array([row]) for row in binding), *stretches]


def binding_rows(run: YearRun) -> list[int]:
    """Of the run: its extremes of voltage, excess, load and loading, and an unsolved step."""
    at = run.by_step
    worst_is_highest = (
        -at.v_min,
        at.v_max,
        at.under_pu,
        at.over_pu,
        at.source_kw,
        -at.source_kw,
        at.loading,
        1.0 * ~at.solved,
    )
    return sorted({int(np.argmax(np.nan_to_num(values, nan=-np.inf))) for values in worst_is_highest})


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
