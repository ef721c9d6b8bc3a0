"""Run the year, correct the loads by what each meter still lacks, and run it again.

Nearly all of a change in the loads reaches the meter, so each run cuts the error by the marginal losses' share.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import NotConverged
from harness.model.plans.commands import Alteration, Commands
from harness.model.plans.edits import EditSites
from harness.model.power_flow.engine import Batch
from harness.model.time.allocation import KVA, Gauge
from harness.model.time.readings import TimeAxis
from harness.model.time.year_run import ByStep, RunSpec
from harness.opendss.feeder import Feeder
from harness.planning.allocation.shapes import allocation_commands, scaled_classes
from harness.planning.allocation.zones import Zone
from harness.planning.engines.year_runner import YearRunner
from harness.planning.inputs.limits import resolve_limits
from harness.planning.inputs.year_source import metered_year
from harness.planning.job import Job
from harness.planning.runtime import muted_warnings
from harness.solvers.zbus.year import run_year
from harness.study.schema import Study

_CLOSE = 1e-3  # of a meter's peak, which is a tenth of what a good meter is accurate to
_MOST_STEPS = 0.99  # that must be so close. In the rest, a tap or a bank may move to and fro between runs
_MOST_RUNS = 9
_STALLED = 0.8  # of the last run's error
_SMOOTH_RUNS = 2  # the first finds the kvar of the lines and the banks, and the second the states that the banks take
_BACK_OFF = 0.6  # of the loads at a step that has no solution, as when the first guess has left out large known loads
_HOPELESS = 0.1  # of the peak; a power flow that is this far out at most steps is not of the feeder that was metered
_TOO_HEAVY = "the feeder has no solution at the metered load. Check the readings' units, and metered.multiplier."


class Match(NamedTuple):
    loads: list[Array]  # by zone: [step, group] kW + j kvar
    wanted: list[Array]  # by zone: [step, phase] at its meter
    solved: list[Array]  # the same, from the power flow; NaN at a step that has no solution


def match(feeder: Feeder, zones: Sequence[Zone], axis: TimeAxis, mode: str, study: Study, job: Job) -> Match:
    loads = [zone.first_guess(net) for zone, net in zip(zones, _net(zones, [z.target.kva for z in zones]), strict=True)]
    run, network = _runner(feeder, zones, loads, axis, mode, study, job), feeder.network
    # A switched bank is on or off by the load's own kvar, and either state can be made to match the meter. So the kvar
    # first follow the kW, which leaves the banks to their controls, and are only then matched step by step.
    switched = network.controls_on and any(not control.winding for control in network.controls)
    smooth_runs, last_error = _SMOOTH_RUNS * (switched and any(zone.target.has_angle for zone in zones)), np.inf
    for count in range(1, _MOST_RUNS + 1):
        job.progress.stage(f"Allocating the load, run {count}", axis.count, "steps")
        found = _compared(zones, loads, at := run(loads))
        usable = at.solved | at.hunting
        shortfalls = [np.nan_to_num(wanted - solved) for wanted, solved in zip(found.wanted, found.solved, strict=True)]
        error = max(_error(*pair) for pair in zip(shortfalls, found.wanted, strict=True))
        settled = error <= _CLOSE or count > smooth_runs + 1 and error > _STALLED * last_error
        if settled and usable.mean() >= _MOST_STEPS:
            break
        loads = [zone.changed(own, net) for zone, own, net in zip(zones, loads, _net(zones, shortfalls), strict=True)]
        if count <= smooth_runs:
            loads = [
                _smoothed(own) if z.place.gauge and z.target.has_angle else own
                for z, own in zip(zones, loads, strict=True)
            ]
        for zone, own in zip(zones, loads, strict=True):
            own[~usable] *= _BACK_OFF if zone.place.gauge else 1.0
        last_error = error
    lacking = np.nan_to_num(np.abs((found.wanted[0] - found.solved[0]).sum(axis=1)), nan=np.inf)
    if np.median(lacking) > _HOPELESS * np.abs(zones[0].target.kva.sum(axis=1)).max():
        raise NotConverged(f"{feeder.script.path}: {_TOO_HEAVY}")
    return found


def _net(zones: Sequence[Zone], at_meters: Sequence[Array]) -> list[Array]:
    """Return what each meter has, less what the next meters downstream of it have."""
    return [own - sum(at_meters[k] for k in zone.beyond) for zone, own in zip(zones, at_meters, strict=True)]


def _compared(zones: Sequence[Zone], loads: list[Array], at: ByStep) -> Match:
    found, gauged = Match(loads, [], []), iter(at.gauged.transpose(1, 0, 2, 3))
    for zone, own in zip(zones, loads, strict=True):
        if zone.place.gauge is None:
            solved = own @ zone.shares.T
            found.wanted.append(zone.target.kva if zone.target.has_angle else solved)
            found.solved.append(solved)
            continue
        reading = next(gauged).copy()
        reading[:, KVA] *= zone.place.sign
        solved = np.where((at.solved | at.hunting)[:, None], reading[:, KVA], np.nan)
        reading[~(at.solved | at.hunting)] = 0.0
        found.wanted.append(zone.target.wanted(reading))
        found.solved.append(
            solved if zone.target.by_phase else np.repeat(solved.mean(axis=1, keepdims=True), 3, axis=1)
        )
    return found


def _error(shortfall: Array, wanted: Array) -> float:
    return float(np.quantile(np.abs(shortfall).max(axis=1), _MOST_STEPS) / (np.abs(wanted).max() or 1.0))


def _smoothed(kva: Array) -> Array:
    """Put each group's kvar on the straight line against its kW that fits them best."""
    kw, kvar = kva.real - kva.real.mean(axis=0), kva.imag
    slope = (kw * kvar).sum(axis=0) / np.maximum((kw * kw).sum(axis=0), 1e-12)
    return kva.real + 1j * (kvar.mean(axis=0) + slope * kw)


def _runner(
    feeder: Feeder, zones: Sequence[Zone], first: Sequence[Array], axis: TimeAxis, mode: str, study: Study, job: Job
) -> Callable[[Sequence[Array]], ByStep]:
    """Return a function that runs the year with any loads. zbus keeps the factors that it has for the `first`."""
    network, year, steps = feeder.network, metered_year(axis), np.arange(axis.count)
    gauges: tuple[Gauge, ...] = tuple(zone.place.gauge for zone in zones if zone.place.gauge)
    spec = replace(RunSpec.plain(year, resolve_limits(network, EditSites(), study.limits)), gauges=gauges)

    def commands(loads: Sequence[Array]) -> Commands:
        lines = allocation_commands(network, scaled_classes(network, zones, loads), axis, mode, light_step)
        return Commands(alterations=[Alteration(tuple(lines), None, "The allocated load")])

    def in_opendss(loads: Sequence[Array]) -> ByStep:
        return runner.in_opendss(commands(loads), spec, steps, job.progress).by_step

    def in_zbus(loads: Sequence[Array]) -> ByStep:
        assert runner.engines.solver
        scaled = zip(scaled_classes(network, zones, loads), sizes, strict=True)
        solver = runner.engines.solver.with_shapes([one.over(*size).shape(axis) for one, size in scaled])
        return run_year(solver, Batch.bare(), spec, steps, job.pool).by_step

    light_step = int(np.argsort(_total_kw(first))[axis.count // 10])  # its snapshot is the likeliest to be solved
    sizes = [one.sizes(light_step) for one in scaled_classes(network, zones, first)]
    asked = "opendss" if study.engine == "opendss" else "auto"
    try:
        circuit = None if asked == "opendss" else feeder.opendss.varying_circuit(commands(first))
    except NotConverged:
        raise NotConverged(f"{feeder.script.path}: {_TOO_HEAVY}") from None
    with muted_warnings():  # the run of the allocated year will say why, if zbus cannot follow the feeder
        runner = YearRunner.of(feeder, asked, year, job, study.seed, circuit=circuit)
    return in_zbus if runner.native else in_opendss


def heaviest_step(loads: Sequence[Array]) -> int:
    return int(_total_kw(loads).argmax())


def _total_kw(loads: Sequence[Array]) -> Array:
    return np.sum([own.real.sum(axis=1) for own in loads], axis=0)
