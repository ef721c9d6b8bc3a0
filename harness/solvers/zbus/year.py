"""A year in zbus. Each lane takes one time block of it, and starts each step from the one before.

Controls remember, so a block starts a day early. If it then does not stand where the block before it ends, it is
run again from there, until it rejoins its earlier run. So the result is that of one run from the first step to the
last. A year that repeats itself is run in that way one period at a time.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.commands import Commands
from harness.model.plans.edits import BY_KVAR, BY_VOLTAGE, MODE, TAP_STEP, Edits
from harness.model.plans.rewiring import connections_with
from harness.model.power_flow import metrics
from harness.model.power_flow.engine import Batch, States
from harness.model.time.periods import Block, run_periods
from harness.model.time.year_run import ByStep, Device, Extremes, RunSpec, YearRun
from harness.solvers.jit import announcing, compiled_for
from harness.solvers.lanes import WIDTH, rows
from harness.solvers.zbus.engine import YEAR_TOLERANCE_PU
from harness.solvers.zbus.gauges import read_gauges
from harness.solvers.zbus.iteration import CYCLING_IF_ACCELERATED, Settings
from harness.solvers.zbus.solver import NOTHING_MORE, Solver
from harness.solvers.zbus.standing import by_standing
from harness.solvers.zbus.step_log import Logged, StepLog
from harness.solvers.zbus.tables import Work
from harness.solvers.zbus.tally import STEP_ROWS, Tally, tally
from harness.solvers.zbus.time_blocks import Group, Leg, Positions, corrected_starts, lanes_of, legs_of

_LEAD_IN_H = 24.0  # a day's swing takes most controls through their whole range
_STEPS_PER_GROUP = 4000  # of eight time blocks; a thread takes a group. Fixed, so that any number of cores agree
_MOST_GROUPS = 16
_MULTIPLIERS_AT_ONCE = 4_000_000  # 32 MB
_MOST_PERIODS_TRIED = 32  # short time blocks are often run twice, so controls with no cycle get the rest in one run

_AS_SOLVED = ("losses_kw", "curtailed_kw", "source_kw", "source_kvar", "unbalance", "unbalanced_bus")  # of `States`


def run_year(
    solver: Solver,
    plan: Batch,
    spec: RunSpec,
    steps: Array,
    pool: Executor,
    on_progress: Callable[[int], None] = lambda _: None,
) -> YearRun:
    """`plan` is a batch of one. `on_progress` is told of each further number of steps done."""
    run = _Run(solver, plan, spec, pool, on_progress)
    if period := spec.year.period_of(steps):
        by_step, extremes = run_periods(len(steps), period, run.carry_on, _MOST_PERIODS_TRIED)
        on_progress(len(steps) - run.steps_solved)
    else:
        by_step, extremes, *_ = run.carry_on(steps)
    return YearRun("zbus", spec.year, steps, by_step, extremes, tuple(run.devices), run.connections, spec.limits)


class _Run:
    def __init__(
        self, solver: Solver, plan: Batch, spec: RunSpec, pool: Executor, on_progress: Callable[[int], None]
    ) -> None:
        self._solver, self._spec, self._pool, self._on_progress = solver, spec, pool, on_progress
        self._edits = plan.edits.take(np.zeros(WIDTH, int))
        attempts = [solver.latched(tables, spec.latched) for tables in solver.attempts]
        self._attempts = solver.with_standing(attempts, *by_standing(solver.problem, plan.edits))
        acting = solver.has_controls(self._edits)
        self._settings = Settings(YEAR_TOLERANCE_PU, acting, False, float(spec.band_limit), metrics.LIMIT_CYCLE_PU)
        if solver.accelerated:
            self._settings = self._settings._replace(cycling=CYCLING_IF_ACCELERATED)
        self._remembers = acting and not spec.band_limit
        network, commands = solver.network, plan.commands()[0]
        self.devices, self._read_positions = _devices(solver, self._edits, commands)
        self.connections = connections_with(network, commands)
        replaced = (network.branch_index[name] for name in commands.ratings)
        self._seasons = network.seasons and network.seasons.without(replaced)
        self.steps_solved = 0
        self._last: tuple[Positions, Positions] | None = None  # where the last call's time blocks began, and its end

    def carry_on(self, steps: Array) -> Block:
        """Solve these steps, with the controls starting where the last call left them."""
        count = min(2 * math.ceil(len(steps) / _STEPS_PER_GROUP / 4), _MOST_GROUPS) if len(steps) > 200 else 1
        length = math.ceil(len(steps) / (count * WIDTH))
        time_blocks, by_step = (
            math.ceil(len(steps) / length),
            ByStep.blank(len(steps), len(self.devices), len(self._spec.gauges)),
        )
        groups: dict[int, Group] = {}

        def solve(starts: Mapping[int, Positions | None]) -> None:
            group, earlier = partial(self._group, steps, length, by_step), map(groups.get, starts)
            found = (map if len(starts) == 1 else self._pool.map)(group, starts, starts.values(), earlier)
            groups.update(zip(starts, list(found), strict=True))

        solve(self._first_starts(count))
        # Each pass settles at least one more block, unless controls hunt: where they stop is chance, in OpenDSS too.
        for _ in range(time_blocks if self._remembers and not self._spec.walk else 0):
            if not (corrected := corrected_starts(list(groups.values()), time_blocks)):
                break
            solve(corrected)
        self.steps_solved += len(steps)
        extremes = Extremes.join([leg.extremes for group in groups.values() for leg in group.legs])
        year = self._spec.year
        first_and_next = year.steps.take([steps[0], min(steps[-1] + 1, len(year) - 1)])
        on_first, on_next = 1.0 * self._solver.drivers.inverters_on(first_and_next, year.step_h or 1.0)
        if not self._remembers:
            return Block(by_step, extremes, on_first, on_next)
        entered = Positions.join([group.entered for group in groups.values()])
        end = Positions.join([group.left for group in groups.values()]).take(np.array([time_blocks - 1]))
        self._last = entered, end
        return Block(by_step, extremes, np.append(entered.state(0), on_first), np.append(end.state(0), on_next))

    def _first_starts(self, groups: int) -> Mapping[int, Positions | None]:
        """The first time block starts where the last call ended. The rest are guessed to start as they did in that."""
        if self._last is None:
            return dict.fromkeys(range(groups))
        entered, end = self._last
        lanes = np.minimum(np.arange(groups * WIDTH), len(entered.ratios) - 1)
        starts = Positions.join([end, entered.take(lanes[1:])])
        return {group: starts.take(lanes_of(group)) for group in range(groups)}

    def _group(
        self, run_steps: Array, length: int, by_step: ByStep, index: int, start: Positions | None, earlier: Group | None
    ) -> Group:
        """Solve eight time blocks of `length` steps, and write their rows of `by_step`.

        Once every lane stands as it did in the `earlier` run of these blocks, the rest of that run is right.
        """
        solver, spec, step_h = self._solver, self._spec, self._spec.year.step_h
        work = solver.new_work(self._attempts[0], self._edits)
        states = States.blank(WIDTH, 0, self._edits.ratio_site.shape[1])
        # What is solved first sets where the controls start. A snapshot that is far too heavy is slow to converge.
        snapshot = spec.start(solver.network.read_at) if self._settings.acting else None
        level = snapshot or spec.level(int(run_steps[0]))
        solver.set_level(work, solver.multipliers(level), level)
        self._solve(work, states)  # as in OpenDSS; this also puts the plan in the lanes
        firsts = lanes_of(index) * length
        lead_in = min(math.ceil(_LEAD_IN_H / step_h), length) if self._remembers and step_h else 0
        if start:
            work.ratios[:], work.bank_states[:] = start.ratios, start.banks
        elif lead_in:
            for steps in self._in_parts(work, run_steps, firsts + np.arange(-lead_in, 0)[:, None]):
                for _ in self._each_solved(work, states, steps):
                    pass
        entered, legs = Positions.of(work), []
        for k, offsets in enumerate(legs_of(length, lead_in or length)):
            legs.append(self._leg(work, states, run_steps, firsts + offsets[:, None], by_step, not earlier))
            if earlier and not np.hstack(legs[k].left.differ(earlier.legs[k].left)).any():
                return Group(entered, (*legs, *earlier.legs[k + 1 :]))
        return Group(entered, tuple(legs))

    def _leg(self, work: Work, states: States, run_steps: Array, places: Array, by_step: ByStep, is_new: bool) -> Leg:
        """Solve and record the steps that have these [offset, lane] `places` in the run."""
        spec, out, amps = self._spec, self._new_tally(), np.zeros(states.amps.shape[1])
        for steps in self._in_parts(work, run_steps, places):
            own, places = places[: len(steps)], places[len(steps) :]
            wanted, hours, log = own < len(run_steps), spec.year.hours[steps], StepLog(len(steps), work, states, out)
            for k, usable in enumerate(self._each_solved(work, states, steps)):
                out.hours[:], out.counts[:] = hours[k], wanted[k] & usable
                self._set_seasons(out, spec.year.steps.hour[steps[k]])
                self._tally(work, out)
                log.note(k)
                if spec.gauges:
                    gauged = read_gauges(self._attempts[0], work, self._solver.network, spec.gauges)
                    by_step.gauged[own[k, wanted[k]]] = gauged[wanted[k]]
                self._on_progress(int(np.count_nonzero(wanted[k])) if is_new else 0)
            amps = np.maximum(amps, self._record(log.of_steps(wanted), by_step, own[wanted]))
        extremes = Extremes(
            point_min=out.point_extremes[:, 0].min(axis=1),
            point_max=out.point_extremes[:, 1].max(axis=1),
            bus_hours=out.bus_hours[:, 0].sum(axis=1),
            load_hours=out.load_hours[:, 0].sum(axis=1),
            branch_loading=out.branch_loading[:, 0].max(axis=1),
            branch_current=out.seasonal[:, 1].max(axis=1),
            ratio_amps=amps,
        )
        return Leg(extremes, Positions.of(work))

    @staticmethod
    def _in_parts(work: Work, run_steps: Array, places: Array) -> list[Array]:
        """Return the steps at these [offset, lane] places, in parts whose multipliers do not take much memory."""
        at_once = max(_MULTIPLIERS_AT_ONCE // work.multipliers.size, 1)
        return np.split(run_steps[np.clip(places, 0, len(run_steps) - 1)], range(at_once, len(places), at_once))

    def _each_solved(self, work: Work, states: States, steps: Array) -> Iterator[Array]:
        """Solve each row of these [offset, lane] steps in turn, and yield what `_solve` returns."""
        solver, year = self._solver, self._spec.year
        levels = year.steps.take(steps.ravel())
        multipliers = solver.drivers.multipliers(levels, self._spec.growth, year.step_h or 1.0)
        multipliers = multipliers.reshape(*steps.shape, -1, 2)
        scales = solver.drivers.source_scale(levels).reshape(steps.shape)
        clocks = np.nan_to_num(levels.hour, nan=solver.problem.hour).reshape(steps.shape)
        for k in range(len(steps)):
            work.multipliers[: multipliers.shape[2]] = multipliers[k].transpose(1, 2, 0)
            work.source_scale[:], work.hour[:] = scales[k], clocks[k]
            yield self._solve(work, states)

    def _solve(self, work: Work, states: States) -> Array:
        """[lane] whether its voltages mean anything: they do where only the controls fail to rest."""
        solver = self._solver
        for attempt, tables in enumerate([*self._attempts, self._attempts[-1]]):
            states.amps[:] = 0
            settings = self._settings._replace(patient=attempt > 0)
            solver.run(tables, work, self._edits, states, NOTHING_MORE, solver.start, settings)
            usable = states.converged | states.hunting
            work.carry_on[:] = usable
            if usable.all():
                break
        return usable

    def _set_seasons(self, out: Tally, hours: Array) -> None:
        if self._seasons and self._seasons.factors is not None and np.isfinite(hours).all():
            out.seasonal[:, 0] = self._seasons.factors[self._seasons.at(hours)].T

    def _new_tally(self) -> Tally:
        network, limits = self._solver.network, self._spec.limits
        extremes = rows(len(network.points.bus))
        extremes[:, 0] = np.inf
        seasonal = rows(len(network.branches))
        seasonal[:, 0] = 1.0
        return Tally(
            low_pu=limits.low_pu - metrics.YEAR_SLACK_PU,
            high_pu=limits.high_pu + metrics.YEAR_SLACK_PU,
            low_target_pu=self._spec.target.low_pu - metrics.YEAR_SLACK_PU,
            high_target_pu=self._spec.target.high_pu + metrics.YEAR_SLACK_PU,
            point_bus=np.ascontiguousarray(network.points.bus),
            connected_load=self.connections.load,
            connected_point=self.connections.point,
            customers=self.connections.count,
            rated=np.flatnonzero(self._attempts[0].elements["per_amp"]),
            hours=np.zeros(WIDTH),
            counts=np.zeros(WIDTH),
            step=rows(len(STEP_ROWS)),
            point_extremes=extremes,
            bus_hours=rows(len(network.buses)),
            excess=rows(len(network.points.bus)),
            load_hours=rows(len(network.customers)),
            branch_loading=rows(len(network.branches)),
            seasonal=seasonal,
        )

    def _tally(self, work: Work, out: Tally) -> None:
        arguments = (self._attempts[0], work, out)
        if not _compiled_tally:
            with announcing("zbus"):
                _compiled_tally.append(compiled_for(tally, arguments))
        _compiled_tally[0](*arguments)

    def _record(self, steps: Logged, by_step: ByStep, places: Array) -> Array:
        """Write these steps in those rows of `by_step`. Return [ratio] the largest current of each new regulator."""
        states, usable = steps.states, steps.states.converged | steps.states.hunting
        values: dict[str, Any] = dict(zip(STEP_ROWS, steps.figures.T, strict=True))
        under, over = metrics.output_under_and_over(states, self._spec.limits, self._edits.ratio_site[:1])
        outputs = {"under_pu": under, "under_target_pu": under, "over_pu": over, "over_target_pu": over}
        values |= {name: np.fmax(values[name], excess) for name, excess in outputs.items()}
        values |= {name: getattr(states, name) for name in _AS_SOLVED}
        if not usable.all():
            for name in values:
                values[name] = np.where(usable, values[name], np.nan if name in ("v_min", "v_max", "losses_kw") else 0)
        values |= {"solved": states.converged, "hunting": states.hunting, "positions": self._read_positions(steps)}
        for name, by_place in values.items():
            getattr(by_step, name)[places] = by_place
        return metrics.larger_current(states)[usable].max(axis=0, initial=0)


_compiled_tally: list[Callable[..., None]] = []  # numba's dispatcher would type the tables again at every step


def _devices(solver: Solver, edits: Edits, commands: Commands) -> tuple[list[Device], Callable[[Logged], Array]]:
    """Those that a control moves with this plan, and how to read their [step, device] positions."""
    problem, branches = solver.problem, solver.network.branches
    devices, slots, units = [], [], []
    for slot, control in enumerate(problem.tap_controls):
        if solver.attempts[0].tap_controls["owner"][slot] == slot:
            devices.append(Device(branches[control.element].name, control.tap_winding + 1, control.step))
            slots.append(slot)
            units.append(0)
    for ratio in commands.ratios:
        for unit, name in enumerate(ratio.transformers if edits.target_v[0, ratio.column] else ()):
            devices.append(Device(name, 2, TAP_STEP))
            slots.append(len(problem.tap_controls) + ratio.column)
            units.append(0 if problem.copies == 3 else unit)
    switched = {k: control.mode != "none" for k, control in enumerate(problem.bank_controls)}
    for site, values in zip(edits.bank_site[0].tolist(), edits.bank_control[0], strict=True):
        if site >= 0:
            switched[int(solver.attempts[0].set_bank_controls[site])] = values[MODE] in (BY_VOLTAGE, BY_KVAR)
    banks = [k for k in switched if switched[k]] + [len(switched) + slot for slot in commands.switched_shunts]
    own = [branches[control.element].name for control in problem.bank_controls]
    devices += [Device(own[k] if k < len(own) else commands.switched_shunts[k - len(own)], 0, 1.0) for k in banks]

    def read(steps: Logged) -> Array:
        return np.hstack([steps.taps[:, slots, units], steps.bank_steps[:, banks]])

    return devices, read
