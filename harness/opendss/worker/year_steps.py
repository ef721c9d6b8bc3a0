"""Solve steps of a year in OpenDSS; taps, banks and storage carry over from one step to the next."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.plans.commands import Commands
from harness.model.plans.rewiring import connections_with
from harness.model.power_flow import metrics
from harness.model.power_flow.engine import States
from harness.model.time.periods import SAME_STATE, Block, run_periods
from harness.model.time.year_run import (
    ByStep,
    Device,
    Extremes,
    Moment,
    PeakCurrents,
    RunSpec,
    WorstHours,
    YearRun,
    nearness_to_limits,
)
from harness.opendss.approach import approach
from harness.opendss.compiled import Compiled, ControlState, each
from harness.opendss.dead_band_limits import regulators_at_band_limit, start_banks
from harness.opendss.levels import LevelSetter
from harness.opendss.read.gauges import read_gauges
from harness.opendss.read.phase_currents import SupplyMeter
from harness.opendss.read.reverse_flow import ReverseFlowMeter
from harness.opendss.read.states import StateReader
from harness.opendss.state import (
    dispatch_commands,
    read_switches,
    remembering_controls,
    reversed_controls,
    reversible_controls,
    switched_terminals,
)

# Well within the slack in the limits. Controls that still move after 100 rounds are hunting.
_SETTINGS = "set tolerance=1e-7 maxcontroliter=100"
# Inverters' controls take several rounds after each move of a tap. At an edge, regulators do after each bank's.
_MORE_ROUNDS = "set maxcontroliter=500"
_JUMPING_MODELS = (3, 4)  # of loads that can give a feeder two solutions, of which it keeps to the one that it is on
_LIVE_V = 50.0  # a node with less is a neutral or is dead, and its voltage is mostly rounding


@dataclass(frozen=True)
class TimeBlock:
    steps: Array  # of the year, in the order that they are solved
    lead_in: int = 0  # how many of the first only bring the devices to where they would be
    start: dict[Device, float] | None = None  # positions to start from; by default, where the last time block ended
    dispatch: tuple[str, ...] = ()  # commands that put storage as it starts
    approach_pu: float = 0.0  # if given, each step is reached from this much higher, with the devices at `start`


@dataclass(frozen=True)
class Stepped:
    run: YearRun
    # Positions and stored energy, after the first time block's lead-in and at the very end, to see if two runs join.
    entered: Array
    left: Array
    # For a time block that carries on from this run.
    end: dict[Device, float]
    dispatch: tuple[str, ...]


class Stepper:
    def __init__(self, compiled: Compiled, network: Network, plan: Commands, spec: RunSpec) -> None:
        """`compiled` has the plan applied, and is as modelled."""
        self._compiled, self._network, self._plan, self._spec = compiled, network, plan, spec
        self._reader, self._setter = StateReader(network, same_circuit=True), LevelSetter(compiled)
        self._reversible = bool(reversible_controls(compiled))
        self._last = compiled.control_state()
        self._storage = compiled.enabled("storage")
        self._inverters_remember = any(
            compiled.number(name, "%cutin") != compiled.number(name, "%cutout") for name in compiled.enabled("pvsystem")
        )
        self._worst: dict[int, tuple[float, Moment]] = {}  # for the lower limit and the upper: a rank, and its step
        self._supply = SupplyMeter(compiled, network)
        self._peak: PeakCurrents | None = None
        self._connections = connections_with(network, plan)
        self._reverse_flow = ReverseFlowMeter(network, plan, (name for name, _ in self._last.taps))
        self.devices = (
            *(Device(name, winding, self._tap_step(name, winding)) for name, winding in self._last.taps),
            *(Device(name, 0, 1.0) for name in self._last.banks),
        )

    def _tap_step(self, name: str, winding: int) -> float:
        unit = self._compiled.dss.Transformers
        unit.Name(name)
        unit.Wdg(winding)
        return float((unit.MaxTap() - unit.MinTap()) / unit.NumTaps())

    def _positions(self) -> list[float]:
        return [*self._last.taps.values(), *map(self._last.steps, self._last.banks)]

    def _memory(self) -> Array:
        return np.array([*self._positions(), *(self._compiled.number(name, "%stored") / 100 for name in self._storage)])

    def _put_at(self, start: dict[Device, float]) -> None:
        taps, banks = dict(self._last.taps), dict(self._last.banks)
        for device, position in start.items():
            if (device.name, device.winding) in taps:
                taps[device.name, device.winding] = position
            elif not device.winding and device.name in banks:
                banks[device.name] = (position > 0, tuple(int(k < position) for k in range(len(banks[device.name][1]))))
        self._compiled.restore(ControlState(taps, banks))

    def _begin(self, first: TimeBlock) -> None:
        """A year starts where `RunSpec.start` says, unless its devices are then put elsewhere."""
        compiled = self._compiled
        moot = first.start is not None and not remembering_controls(compiled) and not switched_terminals(compiled)
        if (start := self._spec.start(self._network.read_at)) and not moot:
            self._setter.set(start)
            compiled.solve()
            self._last = compiled.control_state()
        inverters = compiled.enabled("invcontrol") or compiled.enabled("expcontrol")
        compiled.run([_SETTINGS, *([_MORE_ROUNDS] if self._spec.band_limit or inverters else [])])

    def run(self, time_blocks: Sequence[TimeBlock]) -> Stepped:
        self._begin(time_blocks[0])
        with regulators_at_band_limit(self._compiled, self._spec.band_limit):
            blocks = [self._time_block(time_block) for time_block in time_blocks]
        steps = np.concatenate([time_block.steps[time_block.lead_in :] for time_block in time_blocks])
        by_step, extremes = ByStep.join([b.by_step for b in blocks]), Extremes.join([b.extremes for b in blocks])
        end, dispatch = dict(zip(self.devices, self._positions(), strict=True)), dispatch_commands(self._compiled)
        return Stepped(
            self._year_run(steps, by_step, extremes), blocks[0].entered, blocks[-1].left, end, tuple(dispatch)
        )

    def run_repeating(self, period: int) -> YearRun:
        """Run the whole of a year that repeats itself, skipping the periods that would be as earlier ones were."""
        steps = np.arange(len(self._spec.year))
        self._begin(TimeBlock(steps))

        def carry_on(own: Array) -> Block:
            entered = self._whole_state()
            return self._time_block(TimeBlock(own))._replace(entered=entered, left=self._whole_state())

        with regulators_at_band_limit(self._compiled, self._spec.band_limit):
            return self._year_run(steps, *run_periods(len(steps), period, carry_on))

    def _whole_state(self) -> Array:
        """All that a step hands on to the next. The voltages stand for the state of controls that cannot be read."""
        compiled, turned = self._compiled, reversed_controls(self._compiled)
        switches = read_switches(compiled, switched_terminals(compiled)).values()
        parts: list[Any] = [
            self._memory()[len(self.devices) if self._spec.band_limit else 0 :],  # at an edge, positions are set anew
            [opened for conductors in switches for opened in conductors],
            [name in turned for name in reversible_controls(compiled)],
        ]
        jumps = any(load.Model() in _JUMPING_MODELS for load in each(compiled.dss.Loads))
        if jumps or self._storage or self._inverters_remember or remembering_controls(compiled):
            # On this scale, voltages are the same if they are within the slack of the limits, as a share of each.
            parts.append(np.log(np.maximum(np.abs(compiled.volts()), _LIVE_V)) * SAME_STATE / metrics.YEAR_SLACK_PU)
        return np.concatenate([np.array(part, float) for part in parts])

    def _time_block(self, time_block: TimeBlock) -> Block:
        spec, network, points = self._spec, self._network, len(self._network.points.bus)
        steps = time_block.steps.tolist()
        by_step = ByStep.blank(len(steps) - time_block.lead_in, len(self.devices), len(spec.gauges))
        extremes = Extremes(
            np.full(points, np.inf),
            np.zeros(points),
            np.zeros(len(network.buses)),
            np.zeros(len(network.customers)),
            np.zeros(len(network.branches)),
            np.zeros(len(network.branches)),
            np.zeros(spec.ratio_sites.shape[1]),
        )
        states = self._reader.blank(1, spec.ratio_sites.shape[1], loading=True, detail=False)
        if time_block.start is not None:
            if self._inverters_remember and spec.year.on_shapes:
                self._replay_the_sun(steps[0])
            if self._reversible:  # only a solution turns them round
                self._solve(steps[0] if spec.band_limit else max(steps[0] - 1, 0))
            self._put_at(time_block.start)
        self._compiled.run(time_block.dispatch)
        for step in steps[: time_block.lead_in]:
            self._solve(step)
        entered = self._memory()
        for row, step in enumerate(steps[time_block.lead_in :]):
            status, usable = self._solve(step)
            if time_block.approach_pu and time_block.start is not None:
                self._put_at(time_block.start)
                status, usable = approach(self._compiled, time_block.approach_pu)
            by_step.solved[row], by_step.hunting[row] = status == "converged", status == "hunting"
            by_step.positions[row] = self._positions()
            if usable:
                self._reader.read(self._compiled, self._plan, states, 0)
                self._tally(states, by_step, row, extremes, spec.year.hours[step])
                self._keep_if_worst(states, step)
                by_step.gauged[row] = read_gauges(self._compiled, network, spec.gauges)
                if by_step.solved[row]:
                    self._reverse_flow.read(self._compiled)
                    self._keep_if_peak(float(states.source_kw[0]), step)
            else:
                by_step.v_min[row] = by_step.v_max[row] = by_step.losses_kw[row] = np.nan
                self._compiled.restore(self._last)
        return Block(by_step, extremes, entered, self._memory())

    def _replay_the_sun(self, step: int) -> None:
        """Leave each inverter on or off as the day before `step` would, with only one solution."""
        dss, year = self._compiled.dss, self._spec.year
        first = max(step - round(24 / (year.step_h or 1.0)), 0)
        self._solve(first)
        for hour in year.steps.hour[first + 1 : step].tolist():
            dss.Solution.DblHour(hour)
            dss.YMatrix.LoadsNeedUpdating(True)
            dss.YMatrix.GetPCInjCurr()

    def _year_run(self, steps: Array, by_step: ByStep, extremes: Extremes) -> YearRun:
        spec, connections = self._spec, self._connections
        worst = WorstHours(self._worst[0][1], self._worst[1][1]) if self._worst else None
        return YearRun(
            "opendss",
            spec.year,
            steps,
            by_step,
            extremes,
            self.devices,
            connections,
            spec.limits,
            worst,
            self._reverse_flow.most_kw,
            self._peak,
        )

    def _solve(self, step: int) -> tuple[str, bool]:
        """Also says whether its voltages mean anything: they do where only the controls fail to rest."""
        spec, compiled = self._spec, self._compiled
        level = spec.level(step)
        self._setter.set(level, *([spec.year.step_h * 3600] if spec.year.step_h else []))
        if spec.band_limit:
            start_banks(compiled, level, self._plan.reset_banks)
        status = compiled.solve()
        usable = status != "diverged" or compiled.last_step_pu() < metrics.LIMIT_CYCLE_PU
        if usable and status == "diverged" and self.devices:
            status = compiled.finish_controls(metrics.LIMIT_CYCLE_PU)
            usable = status != "diverged" or compiled.last_step_pu() < metrics.LIMIT_CYCLE_PU
        if usable:
            self._last = compiled.control_state()
        return ("converged" if usable and status == "diverged" else status), usable

    def _keep_if_worst(self, states: States, step: int) -> None:
        for side, rank in enumerate(nearness_to_limits(states.v_pu[0], self._spec.limits)):
            if side not in self._worst or rank > self._worst[side][0]:
                self._worst[side] = (rank, Moment(self._spec.year.when(step), self._reader.phasors(self._compiled)))

    def _keep_if_peak(self, source_kw: float, step: int) -> None:
        if self._peak is None or source_kw > self._peak.source_kw:
            self._peak = PeakCurrents(source_kw, self._spec.year.when(step), self._supply.read(self._compiled))

    def _tally(self, states: States, out: ByStep, row: int, extremes: Extremes, hours: float) -> None:
        spec, v_pu = self._spec, states.v_pu[0]
        excess = metrics.voltage_excess(states, spec.limits, metrics.YEAR_SLACK_PU)[0]
        under = v_pu < spec.limits.low_pu
        output_under, output_over = metrics.output_under_and_over(states, spec.limits, spec.ratio_sites)
        out.lowest_point[row], out.highest_point[row] = v_pu.argmin(), v_pu.argmax()
        out.v_min[row], out.v_max[row] = v_pu.min(), v_pu.max()
        out.under_pu[row] = max(excess[under].max(initial=0.0), output_under[0])
        out.over_pu[row] = max(excess[~under].max(initial=0.0), output_over[0])
        low_pu, high_pu = spec.target
        out.under_target_pu[row] = max((low_pu - v_pu).max() - metrics.YEAR_SLACK_PU, output_under[0])
        out.over_target_pu[row] = max((v_pu - high_pu).max() - metrics.YEAR_SLACK_PU, output_over[0])
        connections = self._connections
        load_excess = connections.worst(excess)
        out.customers_outside[row] = connections.count[load_excess > 0].sum()
        out.customer_pu[row] = connections.count @ load_excess
        extremes.load_hours[load_excess > 0] += hours
        outside = np.unique(self._network.points.bus[excess > 0])
        out.buses_outside[row] = len(outside)
        out.losses_kw[row], out.curtailed_kw[row] = states.losses_kw[0], states.curtailed_kw[0]
        out.source_kw[row], out.source_kvar[row] = states.source_kw[0], states.source_kvar[0]
        out.unbalance[row], out.unbalanced_bus[row] = states.unbalance[0], states.unbalanced_bus[0]
        out.loading[row] = states.loading[0].max(initial=0.0)
        extremes.bus_hours[outside] += hours
        np.minimum(extremes.point_min, v_pu, out=extremes.point_min)
        np.maximum(extremes.point_max, v_pu, out=extremes.point_max)
        np.maximum(extremes.branch_loading, states.loading[0], out=extremes.branch_loading)
        current = states.loading[0] / self._reader.loading.season_factors(self._compiled)
        np.maximum(extremes.branch_current, current, out=extremes.branch_current)
        np.maximum(extremes.ratio_amps, metrics.larger_current(states)[0], out=extremes.ratio_amps)
