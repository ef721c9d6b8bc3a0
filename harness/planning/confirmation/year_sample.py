"""Choose the steps of a year that OpenDSS solves to check zbus: the worst outputs, and each regime of the inputs.

A regime is a set of steps in which an input or a control is in one state, such as a shape that is negative or a tap at
its highest. An error in how zbus treats that state shows only in those steps, and need not make them look bad.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.circuit import Circuit
from harness.model.feeder.network import Network
from harness.model.plans.commands import Commands
from harness.model.power_flow.unbalance import UNBALANCE_SLACK
from harness.model.time.drivers import Driver, Drivers
from harness.model.time.year_run import YearRun
from harness.solvers.balance import node_places

# OpenDSS's work is counted in nodes solved, of which it does about 700,000 a second. No choice depends on the clock,
# so that results repeat.
_WORK_A_STEP = 200  # setting up a step and reading it, however small the feeder
_WHOLE_YEAR_WORK = 4_000_000  # a few seconds
_SAMPLE_WORK = 1_000_000
_SAMPLE_STEPS = (28, 400)  # the fewest and the most that a sample is allowed
_TIME_BLOCKS, _TIME_BLOCK_STEPS = 4, 6  # at random, for what no regime foresees, and to see the controls carry on
_SHORTEST_TIME_BLOCK = 2  # the regimes leave room for time blocks this long


@dataclass(frozen=True)
class Sample:
    spans: list[Array]  # each holds consecutive rows of the run
    regimes: int
    regimes_covered: int


def _work_a_step(run: YearRun, nodes: int) -> int:
    """Each regulator that moves has the feeder solved again."""
    return nodes * (1 + sum(device.winding > 0 for device in run.devices)) + _WORK_A_STEP


def _distinct_rows(run: YearRun) -> Array:
    """Return every row; or in a repeating year, those of each period in which the controls do something new."""
    rows = np.arange(len(run.steps))
    if not (period := run.year.period_of(run.steps)):
        return rows
    periods = rows[: len(rows) - len(rows) % period].reshape(-1, period)
    distinct = {run.by_step.positions[one].round(6).tobytes(): one for one in periods[::-1]}
    return np.sort(np.concatenate(list(distinct.values())))


def is_quick_in_opendss(run: YearRun, nodes: int) -> bool:
    """Tell whether OpenDSS would take only a few seconds over all of the run's steps."""
    steps = len(_distinct_rows(run))
    if period := run.year.period_of(run.steps):  # a further period shows the cycle, and a part of one ends the year
        steps += period + len(run.steps) % period
    return steps * _work_a_step(run, nodes) <= _WHOLE_YEAR_WORK


def choose_sample(run: YearRun, circuit: Circuit, network: Network, plan: Commands, seed: int) -> Sample:
    """The binding steps come first, then the regimes that are states, the extremes, and then random time blocks."""
    drivers, nodes = circuit.drivers, len(network.nodes)
    rows, allowed = _distinct_rows(run), int(np.clip(_SAMPLE_WORK // _work_a_step(run, nodes), *_SAMPLE_STEPS))
    chosen = _without_repeats(run, binding_rows(run) + _most_reversed(run, circuit, network, plan, rows))
    regimes = covered = 0
    for packed in _regimes(run, drivers, rows):
        room = allowed - _TIME_BLOCKS * _SHORTEST_TIME_BLOCK - len(chosen)
        more, left = _cover(packed, len(rows), np.flatnonzero(np.isin(rows, chosen)), room)
        chosen += rows[more].tolist()
        regimes, covered = regimes + len(packed), covered + len(packed) - left
    length, rng = min((allowed - len(chosen)) // _TIME_BLOCKS, _TIME_BLOCK_STEPS), np.random.default_rng(seed)
    for share in np.array_split(rows, min(_TIME_BLOCKS, len(rows))):
        first = rng.integers(0, max(len(share) - length, 0) + 1)
        chosen += share[first : first + length].tolist()
    ordered = np.unique(chosen)
    return Sample(np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1), regimes, covered)


def _output(run: YearRun, drivers: Drivers, driver: Driver, rows: Array) -> Array:
    """Return [row] the multiplier of the driver's kW."""
    steps = run.year.steps.take(run.steps[rows])
    return replace(drivers, drivers=(driver,)).multipliers(steps, 1.0, run.year.step_h or 1.0)[:, 0, 0]


def binding_rows(run: YearRun) -> list[int]:
    """Return the rows of the run's extremes, such as those of voltage and of load, and of an unsolved step."""
    at = run.by_step
    voltages = (-at.v_min, at.v_max, at.under_pu, at.over_pu)
    worst_is_highest = [*voltages, at.source_kw, -at.source_kw, at.loading, at.losses_kw, 1.0 * ~at.solved]
    worst_is_highest += [at.unbalance] * bool(at.unbalance.max() > UNBALANCE_SLACK)
    return sorted({int(np.argmax(np.nan_to_num(values, nan=-np.inf))) for values in worst_is_highest})


def _most_reversed(run: YearRun, circuit: Circuit, network: Network, plan: Commands, rows: Array) -> list[int]:
    """Return, for each regulator that may see reverse flow, the row of the least net load downstream."""
    fed = list({*(unit.bus for unit in network.equipment.regulators), *(new.site.far_bus for new in plan.ratios)})
    if not fed:
        return []
    drivers, loads = circuit.drivers, circuit.loads
    buses = node_places(network)[0][[load.a or load.b for load in loads]]
    watts, driven = [load.law.low.real * load.law.base_v**2 for load in loads], [load.driver for load in loads]
    shares = np.array(
        [np.bincount(driven, watts * network.tree.below(buses, bus), len(drivers.drivers)) for bus in fed]
    )
    net = np.zeros((len(fed), len(rows)))
    for k in np.flatnonzero(shares.any(axis=0)):
        net += np.outer(shares[:, k], _output(run, drivers, drivers.drivers[k], rows))
    net[:, ~run.by_step.solved[rows]] = np.inf
    return rows[net.argmin(axis=1)[net.min(axis=1) < 0]].tolist()


def _without_repeats(run: YearRun, rows: list[int]) -> list[int]:
    """Later periods differ from the first by rounding, which is no reason to solve the same step again."""
    period = run.year.period_of(run.steps) or len(run.steps)
    return list({(row % period, run.by_step.positions[row].round(6).tobytes()): row for row in rows[::-1]}.values())


def _regimes(run: YearRun, drivers: Drivers, rows: Array) -> list[Array]:
    """Return the states and the extremes as [regime, row] in packed bits, since there may be thousands of shapes."""
    states: dict[bytes, Array] = {}
    extremes: dict[bytes, Array] = {}
    solved = run.by_step.solved[rows]  # any other step has no figures to compare

    def add(regimes: dict[bytes, Array], member: Array) -> None:
        if member[solved].any() and not member[solved].all():
            packed = np.packbits(member & solved)
            regimes[packed.tobytes()] = packed

    for series in _series(run, drivers, rows):
        # The signs are taken together: kvar that is zero while the kW is not is another state than both being zero.
        signs = sum(3**k * (1 + np.sign(np.nan_to_num(values)).astype(np.int8)) for k, values in enumerate(series))
        for state in np.flatnonzero(np.bincount(signs)):
            add(states, np.equal(signs, state))
        for values in series:
            add(extremes, values == values.max())
            add(extremes, values == values.min())
    for member in _control_states(run):
        add(states, member[rows])
    width = (len(rows) + 7) // 8
    return [np.array(list(regimes.values()), np.uint8).reshape(-1, width) for regimes in (states, extremes)]


def _series(run: YearRun, drivers: Drivers, rows: Array) -> Iterator[tuple[Array, ...]]:
    """Yield what changes through the year, by row: kW with its kvar, where there are both."""
    steps = run.year.steps.take(run.steps[rows])
    for values in (steps.load, steps.reactive, steps.generation, steps.sun, steps.source_pu):
        yield (values,)
    yield run.by_step.source_kw[rows], run.by_step.source_kvar[rows]  # reverse flow, and a leading power factor
    # The shapes are read as the model has them, and not through the drivers, which are a part of what is checked.
    for shape in drivers.shapes if np.isfinite(steps.hour).all() else ():
        yield tuple(shape.at(steps.hour, reactive) for reactive in ((False,) if shape.q is None else (False, True)))
    for driver in drivers.drivers:
        if driver.inverter:  # it cuts in and out while its shape is above zero
            output = _output(run, drivers, driver, rows)
            yield output, np.diff(1.0 * (output > 0), prepend=float(output[0] > 0))


def _control_states(run: YearRun) -> Iterator[Array]:
    """Mark the rows of each state of each device: moving up or down, a tap at either end, and each step of a bank."""
    for device, positions in zip(run.devices, run.by_step.positions.round(6).T, strict=True):
        moves = np.diff(positions, prepend=positions[0])
        yield from (moves > 0, moves < 0)
        for position in (positions.min(), positions.max()) if device.winding else np.unique(positions):
            yield positions == position


def _cover(packed: Array, count: int, taken: Array, room: int) -> tuple[list[int], int]:
    """Choose at most `room` more of the `count` steps by greedy set cover, each in the most regimes that have none.

    Also return how many regimes are left with none.
    """

    def having(step: int) -> Array:
        return (packed[:, step // 8] & (128 >> step % 8)) > 0

    def members(regimes: Array) -> Array:
        return sum((np.unpackbits(bits, count=count) for bits in packed[regimes]), np.zeros(count, np.int32))

    left = np.ones(len(packed), bool)
    for step in taken.tolist():
        left &= ~having(step)
    gains = members(left)
    chosen: list[int] = []
    while left.any() and len(chosen) < room:
        chosen.append(int(gains.argmax()))
        covered = left & having(chosen[-1])
        gains -= members(covered)
        left &= ~covered
    return chosen, int(left.sum())
