"""The offers of every kind of measure on one feeder, taken together."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from harness.model.errors import StudyError
from harness.model.plans.commands import Commands
from harness.model.plans.cost import Terms, any_default
from harness.model.plans.edits import EditSites
from harness.model.plans.measure import Candidates
from harness.model.plans.plan import Plan, of_kind, plan_of


class CandidateSet:
    def __init__(self, by_kind: Mapping[str, Candidates], barred: Collection[str] = ()) -> None:
        """The search may not use the kinds that are `barred`."""
        self.by_kind = dict(by_kind)
        self.in_use = {
            kind: candidates for kind, candidates in by_kind.items() if candidates.genes.slots and kind not in barred
        }
        self.edit_sites = EditSites.join([candidates.edit_sites for candidates in self.in_use.values()])
        # Each kind's columns among the ratio edits of a plan.
        self.ratio_columns: dict[str, slice] = {}
        self.ratios = 0
        for kind, candidates in self.by_kind.items():
            count = _ratio_count(candidates) if kind in self.in_use else 0
            self.ratio_columns[kind] = slice(self.ratios, self.ratios + count)
            self.ratios += count

    def illustrative(self, terms: Terms) -> bool:
        """Whether some price that a plan's cost may rest on is an invented default."""
        return any_default(terms, ["energy_per_kwh"]) or any(
            candidates.illustrative for candidates in self.in_use.values()
        )

    def split(self, plan: Plan) -> list[tuple[Candidates, Sequence[Any], slice]]:
        """For each kind in `plan`: its offer, its measures and its ratio columns. No measure is left out."""
        for measure in plan.measures:
            if getattr(measure, "kind", None) not in self.by_kind:
                raise StudyError(f"The plan holds {measure!r}, which is no measure that this release knows.")
        parts = (
            (candidates, of_kind(plan, kind), self.ratio_columns[kind]) for kind, candidates in self.by_kind.items()
        )
        return [(candidates, measures, columns) for candidates, measures, columns in parts if measures]

    def revise(self, plan: Plan, revise: Callable[[Candidates, Sequence[Any], slice], Sequence[Any]]) -> Plan:
        """`plan`, with each kind's measures replaced by what `revise` makes of them."""
        return plan_of(measure for part in self.split(plan) for measure in revise(*part))

    def commands(self, plan: Plan) -> Commands:
        out = Commands()
        for candidates, measures, columns in self.split(plan):
            candidates.write(measures, out, columns.start)
        return out


def _ratio_count(candidates: Candidates) -> int:
    genes = candidates.genes
    sites, settings = np.zeros((0, genes.slots), np.int64), np.zeros((0, genes.slots, genes.width), np.int64)
    return candidates.edits(sites, settings, 0).ratio_site.shape[1]
