"""This designs CapControl settings that put in service the kvar which a plan wants at each load level."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.plans.measure import Sensor

_REMOTE_PENALTY = 0.1  # off a sensor's quality: one at the feeder head needs a link to the bank
_LATEST_DELAY_S = 15.0  # OpenDSS's default delay, and so the shortest that a new regulator has
_DELAY_SHARES = (0.4, 0.9)  # of the shortest delay of any other control, so that the stages act before it
# How far each setting lies across the gap between the levels that want the stage off and those that want it on.
# They straddle the middle, which leaves the control a dead band.
_ON_SHARE, _OFF_SHARE = 0.6, 0.4
_ROOM_WEIGHT = 5.0  # a little room against hunting is enough, so it limits the quality only when it is scarce
_LEAST_BAND = 1e-3  # of the largest reading, so that the settings stay apart once rounded

# [variant, bank] kvar in service, sensors, a level -> [variant, sensor] readings
SenseKvar = Callable[[Array, Sequence[Sensor], int], Array]


@dataclass(frozen=True)
class Stage:
    """A stage is one part of a switched bank, with the settings of its CapControl."""

    kvar: float
    mode: str  # "kvar" or "current"
    element: str
    terminal: int
    on: float
    off: float
    delay_s: float
    starts_on: bool


class _Step(NamedTuple):
    bank: int
    total_kvar: float  # in service at the bank once this step is on
    kvar: float


def design_stages(
    network: Network, buses: Sequence[int], schedules: Array, sense: SenseKvar
) -> list[tuple[Stage, ...]]:
    """Return each bank's stages, one for each step in its schedule. `schedules` are [bank, level] kvar."""
    steps = [
        _Step(bank, above, above - below)
        for bank, schedule in enumerate(schedules.tolist())
        for below, above in pairwise(sorted(set(schedule)))
    ]
    if not steps:
        return [() for _ in buses]
    # Far banks act first, and all before any other control, so that taps see the banks already as planned.
    steps.sort(key=lambda step: (-network.tree.depth[buses[step.bank]], -step.total_kvar))
    latest_s = min([_LATEST_DELAY_S, *(control.delay_s for control in network.controls if control.delay_s > 0)])
    delays_s = np.linspace(*_DELAY_SHARES, len(steps)) * latest_s

    eligible = {step.bank: _sensors(network, buses[step.bank]) for step in steps}
    sensors = list(dict.fromkeys(sensor for penalties in eligible.values() for sensor in penalties))
    wanted_on = np.array([schedules[step.bank] >= step.total_kvar for step in steps])  # [step, level]
    planned, flipped = _readings(schedules, steps, wanted_on, sensors, sense)

    stages: list[list[Stage]] = [[] for _ in buses]
    for k, step in enumerate(steps):
        options = []
        for sensor, penalty in eligible[step.bank].items():
            column = sensors.index(sensor)
            quality, on, off = _thresholds(planned[:, column], flipped[:, :, column], k, wanted_on[k])
            options.append((quality - penalty, sensor, on, off))
        _, sensor, on, off = max(options)
        settings = (round(on, 3), round(off, 3), round(float(delays_s[k]), 3))
        stages[step.bank].append(Stage(step.kvar, *sensor, *settings, starts_on=bool(wanted_on[k, 0])))
    return [tuple(of_bank) for of_bank in stages]


def _readings(
    schedules: Array, steps: Sequence[_Step], wanted_on: Array, sensors: Sequence[Sensor], sense: SenseKvar
) -> tuple[Array, Array]:
    """Read [level, sensor] with every step as planned, and [level, step, sensor] with that one step the other way."""
    by_level = []
    for level in range(schedules.shape[1]):
        variants = np.tile(schedules[:, level], (1 + len(steps), 1))
        for k, step in enumerate(steps):
            variants[1 + k, step.bank] += -step.kvar if wanted_on[k, level] else step.kvar
        by_level.append(sense(variants, sensors, level))
    seen = np.array(by_level)
    planned = np.nan_to_num(seen[:, 0])
    flipped = np.where(np.isfinite(seen[:, 1:]), seen[:, 1:], planned[:, None])  # one that fails counts as no change
    return planned, flipped


def _sensors(network: Network, bus: int) -> dict[Sensor, float]:
    """Return each sensor with its penalty. One reads the kvar towards the bank, or the load current beyond it."""
    tree = network.tree

    def feeding(mode: str, below: int) -> Sensor:
        branch = network.branches[tree.via[below]]
        return Sensor(mode, branch.full_name, branch.buses.index(tree.parent[below]) + 1)

    head = bus
    while tree.parent[tree.parent[head]] >= 0 and network.branches[tree.via[tree.parent[head]]].kind == "line":
        head = int(tree.parent[head])
    remote = [feeding("kvar", head), feeding("current", head)]
    local = [feeding("kvar", bus), *(feeding("current", int(child)) for child in np.flatnonzero(tree.parent == bus))]
    return dict.fromkeys(remote, _REMOTE_PENALTY) | dict.fromkeys(local, 0.0)


def _thresholds(planned: Array, flipped: Array, step: int, wanted_on: Array) -> tuple[float, float, float]:
    """Return a quality, and the `on` and `off` that drive one step to its planned state from either, at every level.

    The control closes when the reading is above `on`, and opens when it is below `off`. So, over the levels,

        while it is off:  max(reading where unwanted) < on  < min(reading where wanted)
        while it is on:   max(reading where unwanted) < off < min(reading where wanted)
    """
    while_off = np.where(wanted_on, flipped[:, step], planned)
    while_on = np.where(wanted_on, planned, flipped[:, step])
    gap_while_off = while_off[wanted_on].min() - while_off[~wanted_on].max()
    gap_while_on = while_on[wanted_on].min() - while_on[~wanted_on].max()
    on = while_off[~wanted_on].max() + _ON_SHARE * gap_while_off
    off = while_on[~wanted_on].max() + _OFF_SHARE * gap_while_on

    # The band must be wider than the step's own effect, or it would hunt at loads between the levels.
    step_effect = max((while_off - while_on).max(), 0.0)
    room = on - off - step_effect
    # And no other step, in the wrong state, should be able to push the reading across a setting.
    others_effect = np.abs(np.delete(flipped, step, axis=1) - planned[:, None]).max(initial=0.0)
    clearance = _OFF_SHARE * min(gap_while_off, gap_while_on) - others_effect

    scale = max(np.abs(planned).max(), np.abs(flipped).max()) + 1.0
    quality = min(clearance, _ROOM_WEIGHT * room) / scale  # the safety margin, as a share of the largest reading
    return float(quality), float(on), float(min(off, on - _LEAST_BAND * scale))
