"""Name what a plan makes worse than doing nothing does."""

import numpy as np

from harness.model.feeder.network import Network
from harness.model.plans.rewiring import phases_with
from harness.model.power_flow.metrics import YEAR_SLACK_PU
from harness.planning.verification.verifier import Verification
from harness.report.maps.phases import phases_of
from harness.report.trade_words import voltage_words

MORE_OUTSIDE = "more customers, buses or hours are outside the limits than today, or they are further outside"


def harm_words(network: Network, bare: Verification, planned: Verification) -> str:
    """Name the voltage that the plan takes furthest outside its limit, beyond where it is today."""
    today, then, run = bare.as_modelled, planned.as_modelled, planned.runs[0]
    low, high = run.spec.limits.low_pu, run.spec.limits.high_pu
    sides = (
        (np.minimum(today.point_min, low) - then.point_min, "undervoltage", today.point_min, then.point_min),
        (then.point_max - np.maximum(today.point_max, high), "overvoltage", today.point_max, then.point_max),
    )
    worsening, violation, before, after = max(sides, key=lambda side: side[0].max())
    if not worsening[point := int(worsening.argmax())] > YEAR_SLACK_PU:
        return MORE_OUTSIDE
    moved = phases_with(network, run.plan.commands()[0]) if run.plan is not None else ()
    bus, phase = network.buses[network.points.bus[point]].name, phases_of(network, moved).of_point[point]
    return (
        f"it causes or worsens {violation} at bus '{bus}', on {phase}: {voltage_words(after[point])}, against "
        f"{voltage_words(before[point])} today"
    )
