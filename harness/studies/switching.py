"""From the steps that a plan wants at each level to CapControl settings that produce them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harness.model.arrays import Array
from harness.model.engine import Level
from harness.model.network import Network
from harness.model.plan import Capacitor, Plan, Stage
from harness.opendss.feeder import Feeder
from harness.opendss.workbench import Sensor

_REMOTE_PENALTY = 0.1  # a sensor at the feeder head needs a link to the bank


def with_controls(feeder: Feeder, plan: Plan, levels: Sequence[Level]) -> Plan:
    """Give each switched bank one stage for each step in its schedule."""
    network = feeder.network
    bus_of = {site.name: site.bus for site in feeder.sites.capacitors}
    stages = [(k, top, kvar) for k, bank in enumerate(plan.capacitors) for top, kvar in _steps(bank)]
    if not stages:
        return plan
    # Far banks act first, and all before any other control, so that taps see the banks already as planned.
    stages.sort(key=lambda stage: (-network.tree.depth[bus_of[plan.capacitors[stage[0]].bus]], -stage[1]))
    latest = min([15.0, *(control.delay_s for control in network.controls if control.delay_s > 0)])
    delays = np.linspace(0.4, 0.9, len(stages)) * latest

    near = {k: _sensors(network, bus_of[plan.capacitors[k].bus]) for k, _, _ in stages}
    sensors = list(dict.fromkeys(sensor for found in near.values() for sensor in found))
    wanted = np.array([[kvar >= top for kvar in plan.capacitors[k].kvar_by_level or ()] for k, top, _ in stages])
    readings = []  # [level, as planned and then with each stage flipped, sensor]
    for n, level in enumerate(levels):
        flips = [
            _changed(plan, n, k, -kvar if on else kvar) for (k, _, kvar), on in zip(stages, wanted[:, n], strict=True)
        ]
        readings.append(feeder.sense([plan._at_level(n), *flips], sensors, level))
    seen = np.array(readings)
    seen = np.where(np.isfinite(seen), seen, np.nan_to_num(seen[:, :1]))

    built: dict[int, list[Stage]] = {k: [] for k in near}
    for s, (k, _, kvar) in enumerate(stages):
        options = []
        for sensor, penalty in near[k].items():
            quality, on, off = _settings(seen[:, :, sensors.index(sensor)], s, wanted[s])
            options.append((quality - penalty, sensor, on, off))
        _, sensor, on, off = max(options)
        built[k].append(
            Stage(kvar, *sensor, round(on, 3), round(off, 3), round(float(delays[s]), 3), bool(wanted[s, 0]))
        )
    banks = (replace(bank, stages=tuple(built.get(k, ()))) for k, bank in enumerate(plan.capacitors))
    return replace(plan, capacitors=tuple(banks))


def _steps(bank: Capacitor) -> list[tuple[float, float]]:
    """For each stage, the kvar in service once it is on, and its own kvar."""
    values = sorted(set(bank.kvar_by_level or ()))
    return [(top, top - below) for below, top in zip(values, values[1:], strict=False)]


def _changed(plan: Plan, level: int, bank: int, kvar: float) -> Plan:
    banks = list(plan.capacitors)
    schedule = tuple(value + kvar for value in banks[bank].kvar_by_level or ())
    banks[bank] = replace(banks[bank], kvar_by_level=schedule)
    return replace(plan, capacitors=tuple(banks))._at_level(level)


def _sensors(network: Network, bus: int) -> dict[Sensor, float]:
    """The kvar that flow towards the bank, and the load current that flows on from it."""
    tree = network.tree

    def feeding(mode: str, below: int) -> Sensor:
        branch = network.branches[tree.via[below]]
        return mode, branch.full_name, branch.buses.index(tree.parent[below]) + 1

    head = bus
    while tree.parent[tree.parent[head]] >= 0 and network.branches[tree.via[tree.parent[head]]].kind == "line":
        head = int(tree.parent[head])
    sensors = dict.fromkeys([feeding("kvar", head), feeding("current", head)], _REMOTE_PENALTY)
    onward = [feeding("current", int(child)) for child in np.flatnonzero(tree.parent == bus)]
    return sensors | dict.fromkeys([feeding("kvar", bus), *onward], 0.0)


def _settings(seen: Array, stage: int, wanted: Array) -> tuple[float, float, float]:
    """Thresholds that drive the stage to its planned state from either state, and how safely they do."""
    planned, flipped = seen[:, 0], seen[:, 1 + stage]
    when_off, when_on = np.where(wanted, flipped, planned), np.where(wanted, planned, flipped)
    gaps = [reading[wanted].min() - reading[~wanted].max() for reading in (when_off, when_on)]
    on = when_off[~wanted].max() + 0.6 * gaps[0]
    off = when_on[~wanted].max() + 0.4 * gaps[1]
    scale = np.abs(seen).max() + 1.0
    # The band must be wider than the stage's own effect, or it would hunt at loads between the levels.
    room = on - off - max((when_off - when_on).max(), 0.0)
    disturbance = np.abs(np.delete(seen, 1 + stage, axis=1) - planned[:, None]).max()
    quality = min(0.4 * min(gaps) - disturbance, 5 * room) / scale
    return float(quality), float(on), float(min(off, on - 1e-3 * scale))
