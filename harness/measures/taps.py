"""Another off-load tap on an existing transformer."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from harness.measures.shared.setting_changes import SettingCandidates, listed, require_known, side_by_side
from harness.measures.shared.site_rules import locked
from harness.model.arrays import Array
from harness.model.feeder.equipment import OffLoadTap
from harness.model.feeder.network import Network
from harness.model.feeder.voltage_levels import MEDIUM_KV, bus_kv
from harness.model.plans.candidates import Genes
from harness.model.plans.commands import Alteration, Commands, quoted
from harness.model.plans.context import Context
from harness.model.plans.edits import Edit, Edits, EditSites, WindingSite
from harness.model.plans.measure import Mark, Measure, Work

MOST, MOST_IN_A_NETWORK = 3, 12  # sites in one plan; the latter where the transformers of a secondary network count
_POSITIONS = (0.95, 0.975, 1.0, 1.025, 1.05)  # the usual five, 2.5 % apart


@dataclass(frozen=True)
class TapSetting(Measure):
    kind: ClassVar[str] = "taps"
    noun: ClassVar[str] = "tap change"

    transformers: tuple[str, ...]  # without their class
    winding: int  # the supply side's, from 1
    before: tuple[float, ...]
    after: float

    def sentence(self) -> str:
        names = ", ".join(f"transformer.{name}" for name in self.transformers)
        change = self.before[0] / self.after - 1
        return (
            f"Move the off-load tap of {names} (winding {self.winding}) from {listed(self.before)} to {self.after:g}, "
            f"which {'raises' if change > 0 else 'lowers'} its output by {100 * abs(change):.1f} %. "
            "This needs an outage."
        )

    def summary(self) -> str:
        return f"transformer.{self.transformers[0]}: tap {self.after:g}"

    def work(self, network: Network) -> Work:
        names = ", ".join(f"transformer.{name}" for name in self.transformers)
        settings = f"Winding {self.winding} at tap {self.after:g} (today {listed(self.before)}). This needs an outage."
        return Work("Move an off-load tap", names, settings=settings)

    def mark(self, network: Network) -> Mark:
        branch = network.branches[network.branch_index[f"transformer.{self.transformers[0]}"]]
        return Mark("T", "^", f"tap {self.after:g}, {branch.full_name}", branch.buses)


class TapCandidates(SettingCandidates):
    """The setting is the number of a position, among those that the site is not on."""

    limits_only = True

    def __init__(self, context: Context) -> None:
        network = context.network
        found = _find_sites(context) if TapSetting.kind in context.kinds else {}
        self._sites = list(found.values())
        super().__init__(context, self._sites)
        self._positions = np.ones((len(self._sites) + 1, len(_POSITIONS)))  # an ABSENT site reads the last row
        for k, site in enumerate(self._sites):
            self._positions[k, : len(other_positions(site))] = other_positions(site)
        self.genes = Genes(
            slots=min(len(self._sites), MOST_IN_A_NETWORK if context.study.rules.service_taps else MOST),
            buses=tuple(bus for bus, *_ in found),
            low=0,
            high=len(_POSITIONS) - 1,
            tops=np.array([[len(other_positions(site)) - 1] for site in self._sites], np.int64).reshape(-1, 1),
            starts=tuple((k,) for k in range(len(_POSITIONS))),
            movable=False,
        )
        windings = tuple(
            WindingSite(
                u.branch, u.winding, u.tap, network.buses[network.branches[u.branch].buses[u.winding]].kv_ln * 1e3
            )
            for site in self._sites
            for u in site
        )
        self.edit_sites = EditSites(windings=windings, needs=frozenset({Edit.WINDING_TAP}))

    def edits(self, sites: Array, settings: Array, level: int) -> Edits:
        units = self._members[sites]
        taps = np.broadcast_to(self._positions[sites[..., None], settings], units.shape)
        return Edits.of(len(sites), winding_site=side_by_side(units), winding_tap=side_by_side(taps))

    def measures(self, slot: int, site: int, settings: Array, level: int | None) -> list[TapSetting]:
        units = self._sites[site]
        names = tuple(self._network.branches[unit.branch].name for unit in units)
        after = float(self._positions[site, settings[0]])
        return [TapSetting(names, units[0].winding + 1, tuple(unit.tap for unit in units), after)]

    def complexity(self, sites: Array, settings: Array) -> Array:
        return (np.abs(self._positions[sites, settings[..., 0]] - 1) > 0.03).sum(axis=1)

    def checked(self, measures: Sequence[TapSetting]) -> Sequence[TapSetting]:
        names = [f"transformer.{name}" for measure in measures for name in measure.transformers]
        require_known(names, self._network.branch_index, "transformer")
        return measures

    def write(self, measures: Sequence[TapSetting], out: Commands, first_ratio: int) -> None:
        for measure in measures:
            for name, before in zip(measure.transformers, measure.before, strict=True):
                edit = f"edit {quoted('transformer.' + name)} wdg={measure.winding} tap="
                out.alterations.append(Alteration((f"{edit}{measure.after!r}",), (f"{edit}{before!r}",), "New taps"))


def other_positions(site: Sequence[OffLoadTap]) -> list[float]:
    return [
        tap
        for tap in _POSITIONS
        if all(unit.lowest <= tap <= unit.highest for unit in site) and any(abs(unit.tap - tap) > 1e-6 for unit in site)
    ]


def _ahead_of_a_regulator(network: Network, bus: int) -> bool:
    return bool(network.tree.below(np.array([c.bus for c in network.controls if c.winding], int), bus).any())


def _find_sites(context: Context) -> dict[tuple[int, int], list[OffLoadTap]]:
    """By the bus that they feed and their winding. Transformers in parallel must be moved together, or not at all.

    A tap does nothing for a voltage that a regulator holds, short of driving that regulator to its last tap.
    """
    network, tree, kv, barred = (
        context.network,
        context.network.tree,
        bus_kv(context.network),
        locked(context.network, context.study),
    )
    regulated = {control.device for control in network.controls if control.winding}
    sites: dict[tuple[int, int], list[OffLoadTap]] = {}
    for unit in network.equipment.taps:
        branch = network.branches[unit.branch]
        supply, fed = branch.buses[unit.winding], max(branch.buses, key=lambda bus: tree.depth[bus])
        line_regulator = branch.name in regulated and np.isclose(kv[supply], kv[fed], rtol=0.1)
        # The one transformer that feeds a low-voltage network is its substation. Several count as service transformers.
        one_of_several = kv[fed] < MEDIUM_KV[0] and 2 * tree.size[fed] <= len(tree.order)
        allowed = context.statistics.services.of_bus[fed] < 0 and (
            context.study.rules.service_taps or not one_of_several
        )
        if tree.rank[fed] >= 0 and not line_regulator and allowed:
            sites.setdefault((fed, unit.winding), []).append(unit)

    def usable(fed: int, site: list[OffLoadTap]) -> bool:
        free = not any(network.branches[unit.branch].full_name in barred for unit in site)
        meshed = tree.looped[fed] and len(site) == 1
        held_only = not context.statistics.feeds_unregulated_trouble[fed] and _ahead_of_a_regulator(network, fed)
        return bool(
            free and not meshed and context.statistics.feeds_trouble[fed] and not held_only and other_positions(site)
        )

    return {key: sites[key] for key in sorted(sites, key=lambda key: tree.rank[key[0]]) if usable(key[0], sites[key])}
