"""Price each measure of a plan, and find what would break without it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from harness.model.arrays import Array
from harness.model.metrics import YEAR_SLACK_PU
from harness.model.network import Network
from harness.model.result import Finding, Without, WorkItem
from harness.search.space import Space

# Takes a row. Gives the limits that it does not meet, and the rest of what is said of it.
Trial = Callable[[Array], tuple[Sequence[Finding], Without]]


def work_items(
    network: Network, space: Space, row: Array, amps: Array, unmet: Sequence[Finding], trial: Trial | None
) -> Iterator[WorkItem]:
    """In the order of the plan's measures. `amps` are those of its ratio edits, and `unmet` is what it leaves."""
    missed_by = {(finding.limit, finding.where): abs(finding.value - finding.bound) for finding in unmet}

    def worsening(finding: Finding) -> float:
        return abs(finding.value - finding.bound) - missed_by.get((finding.limit, finding.where), 0.0)

    for block, slot in space.places(row):
        sites, settings = block.split(row[None])
        capital = block.offer.capital(sites, settings, amps[None, space.offers.ratio_columns[block.kind]])[0, slot]
        made = block.offer.measure(slot, int(sites[0, slot]), settings[0, slot], None)
        measures = made if isinstance(made, list) else [made]
        findings, without = trial(space.without(row, (block, slot))) if trial else ((), None)
        worse = sorted((f for f in findings if worsening(f) > YEAR_SLACK_PU), key=worsening, reverse=True)
        for measure, price in zip(measures, block.offer.itemised(measures, float(capital)), strict=True):
            if without and len(measures) > 1:  # they were left out together, so each answers for its own overload
                replaced = measure.work(network).replaces
                own = [finding for finding in worse if finding.where in replaced] or worse
                yield WorkItem(price, Without(own[0] if own else None, None, None))
            else:
                yield WorkItem(price, without and replace(without, breaks=worse[0] if worse else None))
