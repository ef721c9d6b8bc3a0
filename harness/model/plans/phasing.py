"""Name the phases that each measure of a plan is on, as they are once the plan's phase moves have been made."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from harness.model.feeder.laterals import PHASE_LETTERS, shifted
from harness.model.feeder.links import Links, find_links
from harness.model.feeder.network import PHASES, SQRT3, Network
from harness.model.feeder.voltage_levels import MEDIUM_KV
from harness.model.plans.measure import Measure, Terminal
from harness.model.plans.plan import Plan, plan_of


class Phasing:
    """This knows the true phases of a feeder's conductors, with one plan in place."""

    def __init__(self, network: Network, plan: Plan) -> None:
        self._network, self._shifts = network, np.zeros(len(network.buses), int)
        for measure in plan.measures:
            if shift := measure.phase_shift():
                self._shifts[list(measure.mark(network).moved)] += shift

    @cached_property
    def _links(self) -> Links:
        return find_links(self._network)

    def letters(self, measure: Measure) -> str:
        """Return the measure's phases with the plan, in the order of its units, such as "ABC" or "CA"."""
        return _letters(
            shifted(self._phases_today(terminal), int(self._shifts[terminal.serves]) + measure.phase_shift())
            for terminal in measure.terminals(self._network)
        )

    def letters_today(self, measure: Measure) -> str:
        """Return the phases that the same conductors have before any is moved."""
        return _letters(map(self._phases_today, measure.terminals(self._network)))

    def named(self, measure: Any) -> Any:
        """Return the measure with its `phases` filled in, if it is of a kind that has them."""
        letters = self.letters(measure) if hasattr(measure, "phases") else ""
        return replace(measure, phases=letters) if letters else measure

    def _phases_today(self, terminal: Terminal) -> tuple[int, ...]:
        return self._supply_phases(terminal.bus) or self._among(terminal.bus, terminal.nodes)

    def _among(self, bus: int, nodes: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(node for node in nodes if node in PHASES and node != self._network.buses[bus].neutral)

    def _supply_phases(self, bus: int) -> tuple[int, ...]:
        """Return the primary's phases that feed a low-voltage bus, or none if all three do.

        The nodes of a single-phase service are its legs, whose numbers say nothing of its phase.
        """
        network, first, supply = self._network, -1, bus
        while supply >= 0 and network.buses[supply].kv_ln * SQRT3 < MEDIUM_KV[0]:
            first, supply = supply, int(network.tree.parent[supply])
        if first < 0 or supply < 0:
            return ()
        units = [network.branches[k] for k in self._links.feeding[first]]
        nodes = dict.fromkeys(node for unit in units for node in unit.nodes[unit.buses.index(supply)])
        phases = self._among(supply, tuple(nodes))
        return phases if len(phases) < len(PHASES) else ()


def _letters(by_unit: Iterable[tuple[int, ...]]) -> str:
    return "".join(dict.fromkeys(PHASE_LETTERS[phase] for phases in by_unit for phase in phases))


def with_phases(network: Network, plan: Plan) -> Plan:
    """Return the plan with the `phases` of each measure filled in."""
    return plan_of(map(Phasing(network, plan).named, plan.measures))
