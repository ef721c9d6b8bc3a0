"""Name what a plan makes worse than doing nothing does."""

from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.plans.rewiring import phases_with
from harness.model.power_flow.metrics import YEAR_SLACK_PU, Limits
from harness.planning.verification.verifier import Verification
from harness.report.maps.phases import phases_of
from harness.report.trade_words import voltage_words

MORE_OUTSIDE = "more customers, buses or hours are outside the limits than today, or they are further outside"


class Worsening(NamedTuple):
    """What a plan does to the voltages on one side of the limits. The arrays are by point."""

    violation: str
    further_pu: Array  # outside than the limit, or than today if it is already outside
    today_pu: Array
    planned_pu: Array


def worsenings(limits: Limits, today: tuple[Array, Array], planned: tuple[Array, Array]) -> list[Worsening]:
    """`today` and `planned` each have the lowest voltages and the highest."""
    (was_low, was_high), (low, high) = today, planned
    return [
        Worsening("undervoltage", np.minimum(was_low, limits.low_pu) - low, was_low, low),
        Worsening("overvoltage", high - np.maximum(was_high, limits.high_pu), was_high, high),
    ]


def harm_words(network: Network, bare: Verification, planned: Verification) -> str:
    """Name the voltage that the plan takes furthest outside its limit, beyond where it is today."""
    today, then, run = bare.as_modelled, planned.as_modelled, planned.runs[0]
    sides = worsenings(run.spec.limits, (today.point_min, today.point_max), (then.point_min, then.point_max))
    violation, further_pu, before, after = max(sides, key=lambda side: side.further_pu.max())
    if not further_pu[point := int(further_pu.argmax())] > YEAR_SLACK_PU:
        return MORE_OUTSIDE
    moved = phases_with(network, run.plan.commands()[0]) if run.plan is not None else ()
    bus, phase = network.buses[network.points.bus[point]].name, phases_of(network, moved).of_point[point]
    return (
        f"it causes or worsens {violation} at bus '{bus}', on {phase}: {voltage_words(after[point])}, against "
        f"{voltage_words(before[point])} today"
    )
