"""Price each measure of a plan, and find what would break without it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.feeder.services import Services
from harness.model.outcome.result import Finding, Without, WorkItem
from harness.model.plans.edits import ABSENT
from harness.model.plans.measure import Measure
from harness.model.plans.plan import of_kind
from harness.model.power_flow.metrics import YEAR_SLACK_PU
from harness.planning.confirmation.confirmed import Built, Trial
from harness.planning.verification.findings import Located
from harness.search.space import Block, Space


def work_items(
    network: Network, space: Space, built: Built, unmet: Sequence[Finding], trial: Trial | None
) -> Iterator[WorkItem]:
    """Yield an item for each measure on the primary. `unmet` are the limits that the whole plan does not meet."""
    row, plan, amps = built.row, built.on_primary, built.amps
    missed_by = {(finding.limit, finding.where): abs(finding.value - finding.bound) for finding in unmet}
    blocks = {block.kind: block for block in space.blocks}

    def worsening(finding: Finding) -> float:
        return abs(finding.value - finding.bound) - missed_by.get((finding.limit, finding.where), 0.0)

    @cache
    def leaving_out(kind: str, slots: tuple[int, ...]) -> tuple[list[Finding], Without | None]:
        lesser = row
        for slot in reversed(slots):  # so that the others keep their numbers
            lesser = space.without(lesser, (blocks[kind], slot))
        findings, without = trial(lesser) if trial else ((), None)
        return sorted((f for f in findings if worsening(f) > YEAR_SLACK_PU), key=worsening, reverse=True), without

    for kind in dict.fromkeys(measure.kind for measure in plan.measures):
        block = blocks[kind]
        capital = block.candidates.capital(
            *block.split(row[None]), amps[None, space.candidate_set.ratio_columns[kind]]
        )[0]
        replaced = _replaced_by_slot(network, block, row)
        for k, work in enumerate(measure.work(network) for measure in of_kind(plan, kind)):
            slots = tuple(slot for slot, names in enumerate(replaced) if not names.isdisjoint(work.replaces)) or (k,)
            worse, without = leaving_out(kind, slots)
            if without and work.replaces and any(replaced[slot].difference(work.replaces) for slot in slots):
                # Others were left out with it, so it answers only for its own overload.
                worse = [finding for finding in worse if finding.where in work.replaces] or worse
                without = Without(None, None, None)
            price = work.price if work.replaces else float(capital[k])
            yield WorkItem(price, without and replace(without, breaks=worse[0] if worse else None))


def service_items(
    network: Network,
    services: Services,
    fixes: Sequence[Measure],
    unfixed: Sequence[Located],
    setting_change: float,
) -> Iterator[WorkItem]:
    """Yield an item for each fix. It answers for what `unfixed`, the worst first, finds in its own service."""
    overloads = {finding.where: finding for finding, _ in unfixed if finding.limit == "overload"}
    of_service = {services.of_bus[bus]: finding for finding, bus in reversed(unfixed) if bus is not None}
    for fix in fixes:
        work, service = fix.work(network), services.of_bus[list(fix.mark(network).buses)].max()
        overload = next((overloads[name] for name in work.replaces if name in overloads), None)
        breaks = overload or of_service.get(service)
        yield WorkItem(work.price if work.replaces else setting_change, Without(breaks, None, None))


def _replaced_by_slot(network: Network, block: Block, row: Array) -> list[set[str]]:
    series, sites = block.native.edit_sites.series, block.split(row[None])[0][0]
    return [{network.branches[k].full_name for k in series[site].branches} for site in sites[sites != ABSENT] if series]
