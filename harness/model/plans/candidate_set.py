"""A candidate set holds every kind of measure on one feeder, and applies their methods to a whole plan."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import StudyError
from harness.model.plans.candidates import BuildingRules, Candidates, Controls, NativeEdits, Ratings
from harness.model.plans.commands import Commands
from harness.model.plans.conflicts import Conflicts
from harness.model.plans.cost import Terms
from harness.model.plans.edits import Edits, EditSites
from harness.model.plans.measure import Sensor
from harness.model.plans.plan import Plan, of_kind, plan_of
from harness.model.power_flow.engine import Solved


class _NoEdits(NativeEdits):
    edit_sites = EditSites()

    def edits(self, sites: Array, settings: Array, level: int) -> Edits:
        return Edits.of(len(sites))


class _NoRules(BuildingRules):
    """This stands in for a kind that has no building rules."""


class CandidateSet:
    """This is the one place that asks which of the optional protocols a kind has.

    The search may not use the kinds that are `barred`, though a plan that holds them can still be written.
    """

    def __init__(self, by_kind: Mapping[str, Candidates], barred: Collection[str] = ()) -> None:
        self.by_kind = dict(by_kind)
        self.in_use = {
            kind: candidates for kind, candidates in by_kind.items() if candidates.genes.slots and kind not in barred
        }
        # The kinds in use that have no primitive edits, so that only OpenDSS can solve a plan that holds one.
        self.commands_only = tuple(kind for kind in self.in_use if not isinstance(by_kind[kind], NativeEdits))
        self.edit_sites = EditSites.join([self.native_edits(kind).edit_sites for kind in self.in_use])
        self.conflicts = Conflicts(self.edit_sites)
        # Each kind's columns among the ratio edits of a plan.
        self.ratio_columns: dict[str, slice] = {}
        self.ratios = 0
        for kind in self.by_kind:
            count = self._ratio_count(kind) if kind in self.in_use else 0
            self.ratio_columns[kind] = slice(self.ratios, self.ratios + count)
            self.ratios += count

    def _ratio_count(self, kind: str) -> int:
        genes = self.by_kind[kind].genes
        sites, settings = np.zeros((0, genes.slots), np.int64), np.zeros((0, genes.slots, genes.width), np.int64)
        return self.native_edits(kind).edits(sites, settings, 0).ratio_site.shape[1]

    def native_edits(self, kind: str) -> NativeEdits:
        """Return a kind's primitive edits, which are empty if it only has commands."""
        candidates = self.by_kind[kind]
        return candidates if isinstance(candidates, NativeEdits) else _NoEdits()

    def building_rules(self, kind: str) -> BuildingRules:
        """Return a kind's building rules, which find nothing if it has none."""
        candidates = self.by_kind[kind]
        return candidates if isinstance(candidates, BuildingRules) else _NoRules()

    def illustrative(self, terms: Terms) -> bool:
        """Tell whether some price that a plan's cost may rest on is invented or filled in."""
        invented = any(candidates.illustrative for candidates in self.in_use.values())
        return invented or terms.illustrative(["energy_per_kwh"])

    def commands(self, plan: Plan) -> Commands:
        """Write the plan as OpenDSS commands."""
        out = Commands()
        for kind, measures in self._by_kind(plan):
            self.by_kind[kind].write(measures, out, self.ratio_columns[kind].start)
        return out

    def checked(self, plan: Plan) -> Plan:
        """Return a user's plan as the feeder spells it. Raise `StudyError` for a measure that makes no sense."""
        return plan_of(one for kind, measures in self._by_kind(plan) for one in self.by_kind[kind].checked(measures))

    def rated(self, plan: Plan, amps: Array) -> Plan:
        """Return the plan with ratings that carry `amps`, which are by ratio edit."""
        revised = {kind: ratings.rated(part, amps[columns]) for kind, ratings, part, columns in self._of(plan, Ratings)}
        return self._replaced(plan, revised)

    def with_controls(
        self, plan: Plan, sense: Callable[[str, Sequence[Sequence[Any]], Sequence[Sensor], int], Array]
    ) -> Plan:
        """Return the plan with controls that follow its schedules. `sense` is a `Sense` that takes the kind first."""
        parts = self._of(plan, Controls)
        revised = {kind: controls.with_controls(part, partial(sense, kind)) for kind, controls, part, _ in parts}
        return self._replaced(plan, revised)

    def with_reverse_flow(self, plan: Plan, kw: Array) -> Plan:
        """Return the plan with settings that suit `kw`, the peak reverse flow through each ratio edit."""
        parts = self._of(plan, Controls)
        revised = {kind: controls.with_reverse_flow(part, kw[columns]) for kind, controls, part, columns in parts}
        return self._replaced(plan, revised)

    def as_solved(self, plan: Plan, levels: Sequence[Solved], steps_pu: Mapping[str, float] | None = None) -> Plan:
        """Return the plan with the positions that its controls reach, and any voltage steps measured, by bus."""
        revised = {
            kind: controls.as_solved(part, levels, columns.start, steps_pu or {})
            for kind, controls, part, columns in self._of(plan, Controls)
        }
        return self._replaced(plan, revised)

    def by_level(self, plan: Plan, levels: Sequence[Solved]) -> list[list[str]]:
        """Return rows for the report's table of load levels: a label, and then a cell for each level."""
        parts = self._of(plan, Controls)
        return [row for _, controls, part, columns in parts for row in controls.by_level(part, levels, columns.start)]

    def departures(self, wanted: Plan, reached: Plan, level_names: Sequence[str]) -> list[str]:
        """Return a warning for each place where a control does not do what the search wanted."""
        return [
            warning
            for kind, controls, part, _ in self._of(reached, Controls)
            for warning in controls.departures(of_kind(wanted, kind), part, level_names)
        ]

    def _by_kind(self, plan: Plan) -> list[tuple[str, Sequence[Any]]]:
        """Return each kind that the plan holds, with its measures. No measure is left out."""
        for measure in plan.measures:
            if getattr(measure, "kind", None) not in self.by_kind:
                raise StudyError(f"The plan holds {measure!r}, which is no measure that this release knows.")
        return [(kind, measures) for kind in self.by_kind if (measures := of_kind(plan, kind))]

    def _of(self, plan: Plan, protocol: type) -> Iterator[tuple[str, Any, Sequence[Any], slice]]:
        """Yield each kind in the plan that has this protocol, with its candidates, measures and ratio columns."""
        for kind, measures in self._by_kind(plan):
            if isinstance(self.by_kind[kind], protocol):
                yield kind, self.by_kind[kind], measures, self.ratio_columns[kind]

    def _replaced(self, plan: Plan, revised: Mapping[str, Sequence[Any]]) -> Plan:
        return plan_of(one for kind, measures in self._by_kind(plan) for one in revised.get(kind, measures))
