"""Find the regulators that power flows back through, and give a new one the mode that suits it."""

import numpy as np

from harness.model.feeder.equipment import COGENERATION, LOCKED_FORWARD
from harness.model.feeder.network import Network
from harness.model.outcome.result import ReverseFlow
from harness.model.plans.candidate_set import CandidateSet
from harness.model.plans.commands import Commands
from harness.model.plans.plan import Plan
from harness.model.time.year_run import YearRun


def set_for_reverse_flow(candidate_set: CandidateSet, plan: Plan, run: YearRun) -> Plan:
    """`run` is the plan's year. Its figures hold for the revised plan, whose controls act just as they did."""
    kw = np.zeros(candidate_set.ratios)
    for ratio in candidate_set.commands(plan).ratios:
        kw[ratio.column] = run.reverse_kw.get(ratio.transformers[0], 0.0)
    return candidate_set.with_reverse_flow(plan, kw)


def reverse_flows(network: Network, commands: Commands, run: YearRun | None) -> tuple[ReverseFlow, ...]:
    """List the reverse flows through the feeder's own regulators, with the plan that `commands` make."""
    by_place: dict[tuple[int, str], ReverseFlow] = {}
    for unit in network.equipment.regulators:
        if kw := run and run.reverse_kw.get(network.branches[unit.branch].name):
            mode = COGENERATION if unit.name in commands.cogeneration else unit.reverse.mode
            mode = mode if unit.reverse.possible else LOCKED_FORWARD
            others = by_place[unit.bus, mode].controls if (unit.bus, mode) in by_place else ()
            by_place[unit.bus, mode] = ReverseFlow((*others, unit.name), network.buses[unit.bus].name, round(kw), mode)
    return tuple(by_place.values())
