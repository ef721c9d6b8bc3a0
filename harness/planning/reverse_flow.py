"""The regulators that power flows back through, and the mode that a new one is given for it."""

import numpy as np

from harness.model.commands import Commands
from harness.model.equipment import COGENERATION, LOCKED_FORWARD
from harness.model.network import Network
from harness.model.offers import Offers
from harness.model.plan import Plan
from harness.model.result import ReverseFlow
from harness.model.year import YearRun


def set_for_reverse_flow(offers: Offers, plan: Plan, run: YearRun) -> Plan:
    """`run` is the plan's year. Its figures hold for the revised plan, whose controls act just as they did."""
    kw = np.zeros(offers.ratios)
    for ratio in offers.commands(plan).ratios:
        kw[ratio.column] = run.reverse_kw.get(ratio.transformers[0], 0.0)
    return offers.revise(plan, lambda offer, own, columns: offer.with_reverse_flow(own, kw[columns]))


def reverse_flows(network: Network, commands: Commands, run: YearRun | None) -> tuple[ReverseFlow, ...]:
    """Through the feeder's own regulators, with the plan that `commands` make."""
    by_place: dict[tuple[int, str], ReverseFlow] = {}
    for unit in network.equipment.regulators:
        if kw := run and run.reverse_kw.get(network.branches[unit.branch].name):
            mode = COGENERATION if unit.name in commands.cogeneration else unit.reverse.mode
            mode = mode if unit.reverse.possible else LOCKED_FORWARD
            others = by_place[unit.bus, mode].controls if (unit.bus, mode) in by_place else ()
            by_place[unit.bus, mode] = ReverseFlow((*others, unit.name), network.buses[unit.bus].name, round(kw), mode)
    return tuple(by_place.values())
