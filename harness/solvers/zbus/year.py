"""A year in zbus. Each lane takes one time block of it, and starts each step from the one before.

Controls remember, so a block starts a day early. If it then does not stand where the block before it ends, it is
run again from there. So the result is that of one run from the first step to the last. A year that
repeats itself is run in that way one period at a time.
"""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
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
from harness.solvers.zbus.records import BANK_STATE, RATIO
from harness.solvers.zbus.solver import NOTHING_MORE, Solver
from harness.solvers.zbus.standing import by_standing
from harness.solvers.zbus.step_log import Logged, StepLog
from harness.solvers.zbus.tables import Work
from harness.solvers.zbus.tally import STEP_ROWS, Tally, tally

_LEAD_IN_H = 24.0  # a day's swing takes most controls through their whole range
_STEPS_PER_GROUP = 4000  # of eight time blocks; a thread takes a group. Fixed, so that any number of cores agree
_MOST_GROUPS = 16
_MULTIPLIERS_AT_ONCE = 4_000_000  # 32 MB
_MOST_PERIODS_TRIED = (
    32  # short time blocks are often run twice, so controls that find no cycle get the rest in one run
)


_AS_SOLVED = ("losses_kw", "curtailed_kw", "source_kw", "source_kvar", "unbalance", "unbalanced_bus")  # of `States`


@dataclass(frozen=True)
class _Positions:
    """Of eight lanes, in the kernel's own records."""

    ratios: Array
    banks: Array

    @staticmethod
    def of(work: Work) -> "_Positions":
        return _Positions(work.ratios, work.bank_states).take(np.arange(WIDTH))

    @staticmethod
    def join(parts: list["_Positions"]) -> "_Positions":
        ratios, banks = [p.ratios for p in parts], [p.banks for p in parts]
        return _Positions(np.concatenate(ratios, dtype=RATIO), np.concatenate(banks, dtype=BANK_STATE))

    def take(self, lanes: Array) -> "_Positions":
        """Return a copy of those lanes. numpy's other ways to copy records go field by field, and are slow."""
        return _Positions(self.ratios.take(lanes, 0), self.banks.take(lanes, 0))

    def state(self, lane: int) -> Array:
        ratios, banks = self.ratios[lane], self.banks[lane]
        return np.concatenate([ratios["tap"].ravel(), ratios["facing"], banks["steps"] * banks["closed"]])

    def differ(self, other: "_Positions") -> tuple[Array, Array]:
        """[lane, ratio] and [lane, bank]"""
        taps = np.abs(self.ratios["tap"] - other.ratios["tap"]).max(axis=2, initial=0.0) > 1e-6
        taps |= self.ratios["facing"] != other.ratios["facing"]
        mine, theirs = self.banks, other.banks
        return taps, mine["steps"] * mine["closed"] != theirs["steps"] * theirs["closed"]


@dataclass(frozen=True)
class _Group:
    extremes: Extremes
    entered: _Positions
    left: _Positions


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


def _corrected_starts(groups: list[_Group], time_blocks: int) -> dict[int, _Positions]:
    """For each group in which some time block did not start where the one before it ended."""
    entered, left = _Positions.join([g.entered for g in groups]), _Positions.join([g.left for g in groups])
    both, lanes = _Positions.join([entered, left]), np.arange(len(entered.ratios))[:, None]

    def corrected(records: Array, moved: Array) -> Array:
        # A device that ended the time block before where it began it will likely do so from its corrected start too.
        # So it starts where the last block that moved it left it, or else where the first block began.
        last_moved = np.maximum.accumulate(np.where(moved, len(lanes) + lanes, 0), axis=0)
        origins = np.where((lanes > 0) & (lanes < time_blocks), np.roll(last_moved, 1, axis=0), lanes)
        return records.take(origins * records.shape[1] + np.arange(records.shape[1]))

    starts = _Positions(*map(corrected, (both.ratios, both.banks), entered.differ(left)))
    wrong = np.flatnonzero(np.hstack(starts.differ(entered))[1:time_blocks].any(axis=1)) + 1
    return {group: starts.take(_lanes_of(group)) for group in np.unique(wrong // WIDTH).tolist()}


def _lanes_of(group: int) -> Array:
    return group * WIDTH + np.arange(WIDTH)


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
        self._last: tuple[_Positions, _Positions] | None = None  # where the last call's time blocks began, and its end

    def carry_on(self, steps: Array) -> Block:
        """Solve these steps, with the controls starting where the last call left them."""
        count = min(2 * math.ceil(len(steps) / _STEPS_PER_GROUP / 4), _MOST_GROUPS) if len(steps) > 200 else 1
        length = math.ceil(len(steps) / (count * WIDTH))
        time_blocks, by_step = (
            math.ceil(len(steps) / length),
            ByStep.blank(len(steps), len(self.devices), len(self._spec.gauges)),
        )
        groups: dict[int, _Group] = {}

        def solve(starts: Mapping[int, _Positions | None]) -> None:
            group = partial(self._group, steps, length, by_step, not groups)
            found = (map if len(starts) == 1 else self._pool.map)(group, starts, starts.values())
            groups.update(zip(starts, list(found), strict=True))

        solve(self._first_starts(count))
        # Each pass settles at least one more block, unless controls hunt: where they stop is chance, in OpenDSS too.
        for _ in range(time_blocks if self._remembers and not self._spec.walk else 0):
            if not (corrected := _corrected_starts(list(groups.values()), time_blocks)):
                break
            solve(corrected)
        self.steps_solved += len(steps)
        extremes = Extremes.join([group.extremes for group in groups.values()])
        year = self._spec.year
        first_and_next = year.steps.take([steps[0], min(steps[-1] + 1, len(year) - 1)])
        on_first, on_next = 1.0 * self._solver.drivers.inverters_on(first_and_next, year.step_h or 1.0)
        if not self._remembers:
            return Block(by_step, extremes, on_first, on_next)
        entered = _Positions.join([group.entered for group in groups.values()])
        end = _Positions.join([group.left for group in groups.values()]).take(np.array([time_blocks - 1]))
        self._last = entered, end
        return Block(by_step, extremes, np.append(entered.state(0), on_first), np.append(end.state(0), on_next))

    def _first_starts(self, groups: int) -> Mapping[int, _Positions | None]:
        """The first time block starts where the last call ended. The rest are guessed to start as they did in that."""
        if self._last is None:
            return dict.fromkeys(range(groups))
        entered, end = self._last
        lanes = np.minimum(np.arange(groups * WIDTH), len(entered.ratios) - 1)
        starts = _Positions.join([end, entered.take(lanes[1:])])
        return {group: starts.take(_lanes_of(group)) for group in range(groups)}

    def _group(
        self, run_steps: Array, length: int, by_step: ByStep, first_pass: bool, index: int, start: _Positions | None
    ) -> _Group:
        """Solve eight time blocks of `length` steps, and write their rows of `by_step`."""
        solver, spec = self._solver, self._spec
        work, out = solver.new_work(self._attempts[0], self._edits), self._new_tally()
        states = States.blank(WIDTH, 0, self._edits.ratio_site.shape[1])
        # What is solved first sets where the controls start. A snapshot that is far too heavy is slow to converge.
        snapshot = spec.start(solver.network.read_at) if self._settings.acting else None
        level = snapshot or spec.level(int(run_steps[0]))
        solver.set_level(work, solver.multipliers(level), level)
        self._solve(work, states)  # as in OpenDSS; this also puts the plan in the lanes
        if start:
            work.ratios[:], work.bank_states[:] = start.ratios, start.banks
        firsts, step_h = _lanes_of(index) * length, spec.year.step_h
        lead_in = min(math.ceil(_LEAD_IN_H / step_h), length) if self._remembers and step_h and not start else 0
        offsets = np.arange(-lead_in, length)
        entered, amps = _Positions.of(work), np.zeros(states.amps.shape[1])
        at_once = max(_MULTIPLIERS_AT_ONCE // work.multipliers.size, 1)
        for block in np.split(offsets, range(at_once, len(offsets), at_once)):
            places = firsts + block[:, None]  # [offset, lane] in the run
            steps = run_steps[np.clip(places, 0, len(run_steps) - 1)]
            levels = spec.year.steps.take(steps.ravel())
            multipliers = solver.drivers.multipliers(levels, spec.growth, step_h or 1.0)
            multipliers = multipliers.reshape(*steps.shape, -1, 2)
            scales = solver.drivers.source_scale(levels).reshape(steps.shape)
            clocks = np.nan_to_num(levels.hour, nan=solver.problem.hour).reshape(steps.shape)
            wanted, hours = (places < len(run_steps)) & (block >= 0)[:, None], spec.year.hours[steps]
            log = StepLog(len(block), work, states, out)
            for k, offset in enumerate(block.tolist()):
                if offset == 0:
                    entered = _Positions.of(work)
                work.multipliers[: multipliers.shape[2]] = multipliers[k].transpose(1, 2, 0)
                work.source_scale[:], work.hour[:] = scales[k], clocks[k]
                usable = self._solve(work, states)
                if offset >= 0:
                    out.hours[:], out.counts[:] = hours[k], wanted[k] & usable
                    self._set_seasons(out, spec.year.steps.hour[steps[k]])
                    self._tally(work, out)
                    log.note(k)
                    if spec.gauges:
                        gauged = read_gauges(self._attempts[0], work, solver.network, spec.gauges)
                        by_step.gauged[places[k, wanted[k]]] = gauged[wanted[k]]
                    self._on_progress(int(np.count_nonzero(wanted[k])) if first_pass else 0)
            amps = np.maximum(amps, self._record(log.of_steps(wanted), by_step, places[wanted]))
        extremes = Extremes(
            point_min=out.point_extremes[:, 0].min(axis=1),
            point_max=out.point_extremes[:, 1].max(axis=1),
            bus_hours=out.bus_hours[:, 0].sum(axis=1),
            load_hours=out.load_hours[:, 0].sum(axis=1),
            branch_loading=out.branch_loading[:, 0].max(axis=1),
            branch_current=out.seasonal[:, 1].max(axis=1),
            ratio_amps=amps,
        )
        return _Group(extremes, entered, _Positions.of(work))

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
