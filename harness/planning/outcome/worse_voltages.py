"""Warn of the voltages that a plan takes further outside their limits, as one that helps most customers may."""

import logging
from collections.abc import Sequence

import numpy as np

from harness.model.outcome.diagnosis import Diagnosis
from harness.model.text import counted
from harness.planning.verification.harm import worsenings
from harness.report.maps.phases import phases_of
from harness.report.trade_words import voltage_words

log = logging.getLogger("harness")
_MATERIAL_PU = 0.002  # a third of a tap, and a quarter of a volt; less is within the error of any model


def warn_of_worse_voltages(today: Diagnosis, planned: Diagnosis, phases_after: Sequence[str]) -> None:
    """`phases_after` are the true phases of the points with the plan, where it has moved a lateral."""
    network, was, now = planned.network, today.ever, planned.ever
    sides = worsenings(planned.limits, (was.lowest_pu, was.highest_pu), (now.lowest_pu, now.highest_pu))
    for violation, further_pu, before, after in sides:
        if (worse := further_pu > _MATERIAL_PU).any():
            point = int(np.nanargmax(further_pu))
            log.warning(
                "The plan causes or worsens %s at %s, with %s. Most of all, bus '%s' goes from %s to %s on %s.",
                violation,
                counted(int(planned.buses_at(worse).sum()), "bus"),
                counted(int(planned.customers_at(worse).sum()), "customer"),
                network.buses[network.points.bus[point]].name,
                voltage_words(before[point]),
                voltage_words(after[point]),
                phases_of(network, phases_after).of_point[point],
            )
