"""Some edits cannot stand in one plan, although each makes sense alone. It takes no power flow to tell."""

from collections.abc import Sequence

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.edits import BY_KVAR, MODE, Edits, EditSites, ShuntSite


class Conflicts:
    """There are two sorts. Every site is chosen for the flow of today, so none is used where switching reverses or
    stops that flow. And nothing on a moved lateral is moved again, as a crew could not tell which phase was meant.
    """

    def __init__(self, sites: EditSites) -> None:
        opened = [{branch for branch, _ in layout.opened} for layout in sites.layouts]
        disturbed = [own.union(layout.reversed) for own, layout in zip(opened, sites.layouts, strict=True)]
        self._ratios = _overlaps(disturbed, [(site.branch,) for site in sites.ratios])
        self._shunts, self._banks = (_overlaps(disturbed, _sensed(some)) for some in (sites.shunts, sites.banks))
        self._series = _overlaps(opened, [site.branches for site in sites.series])
        moves = sites.phases
        spans = np.array([(site.downstream.start, site.downstream.stop) for site in moves], int).reshape(-1, 2, 1)
        ranks = np.array([site.rank for site in moves], int)
        self._nested = np.nonzero((spans[:, 0] <= ranks) & (ranks < spans[:, 1]))  # the outer sites, and the inner
        self._moves = len(moves)

    def count(self, edits: Edits) -> Array:
        """Return [plan] how many conflicts it has."""
        count = np.zeros(len(edits.layout))
        if edits.layout.shape[1]:
            layout = edits.layout
            count += self._ratios[layout, edits.ratio_site].sum(axis=1)
            count += self._series[layout, edits.series_site].sum(axis=1)
            count += (self._shunts[layout, edits.shunt_site] & (edits.shunt_control[..., MODE] == BY_KVAR)).sum(axis=1)
            count += (self._banks[layout, edits.bank_site] & (edits.bank_control[..., MODE] == BY_KVAR)).sum(axis=1)
        if len(self._nested[0]):
            moved = np.zeros((len(count), self._moves + 1), bool)  # an ABSENT site marks the extra last column
            moved[np.arange(len(count))[:, None], edits.phase_site] = True
            count += (moved[:, self._nested[0]] & moved[:, self._nested[1]]).sum(axis=1)
        return count


def _sensed(sites: Sequence[ShuntSite]) -> list[tuple[int, ...]]:
    return [site.feeding[:1] if site.feeding else () for site in sites]


def _overlaps(by_layout: Sequence[set[int]], by_site: Sequence[Sequence[int]]) -> Array:
    """Return [layout, site] whether they share a branch. Each axis ends with an entry that ABSENT reads."""
    table = np.zeros((len(by_layout) + 1, len(by_site) + 1), bool)
    for k, branches in enumerate(by_layout):
        table[k, :-1] = [not branches.isdisjoint(own) for own in by_site]
    return table
