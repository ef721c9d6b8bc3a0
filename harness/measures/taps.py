"""This measure moves the de-energised (off-circuit) tap of an existing transformer."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from harness.measures.shared.options import OptionCandidates
from harness.measures.shared.site_rules import locked, look_up
from harness.measures.shared.tables import listed, padded, side_by_side, unit_numbers
from harness.measures.shared.wording import on_phases, with_phase_tag
from harness.model.arrays import Array
from harness.model.feeder.equipment import OffLoadTap
from harness.model.feeder.network import Network
from harness.model.feeder.voltage_levels import MEDIUM_KV, bus_kv
from harness.model.plans.commands import Alteration, Commands, quoted
from harness.model.plans.context import Context
from harness.model.plans.edits import Edit, Edits, EditSites, WindingSite
from harness.model.plans.measure import Mark, Measure, Outage, Site, Terminal, Turn, Work, branch_terminal

# A plan has at most so many sites, as each needs an outage. The latter is for the many units of a secondary network.
MOST, MOST_IN_A_NETWORK = 3, 12
_POSITIONS = (0.95, 0.975, 1.0, 1.025, 1.05)  # the usual five, 2.5 % apart


@dataclass(frozen=True)
class TapSetting(Measure):
    kind: ClassVar[str] = "taps"
    noun: ClassVar[str] = "de-energised tap change"
    turn: ClassVar[Turn] = Turn.TAPS

    transformers: tuple[str, ...]  # without their class
    winding: int  # the supply side's, from 1
    before: tuple[float, ...]
    after: float
    phases: str | None = field(default=None, kw_only=True, compare=False)  # as `Phasing` names them

    def _names(self) -> tuple[str, ...]:
        return tuple(f"transformer.{name}" for name in self.transformers)

    def _effect(self) -> str:
        change = self.before[0] / self.after - 1
        return f"{'raises' if change > 0 else 'lowers'} its output by {100 * abs(change):.1f} %"

    def sentence(self) -> str:
        return (
            f"Move the de-energised tap of {', '.join(self._names())} (winding {self.winding}){on_phases(self.phases)} "
            f"from {listed(self.before)} to {self.after:g}, which {self._effect()}. This needs an outage."
        )

    def summary(self) -> str:
        return with_phase_tag(self.identity(), self.phases)

    def identity(self) -> str:
        return f"transformer.{self.transformers[0]}: tap {self.after:g}"

    def terminals(self, network: Network) -> tuple[Terminal, ...]:
        return tuple(branch_terminal(network, name) for name in self._names())

    def work(self, network: Network) -> Work:
        names = self._names()
        tap = f"Winding {self.winding} at tap {self.after:g} (today {listed(self.before)})"
        return Work(
            "Move a de-energised tap",
            ", ".join(names),
            settings=f"{tap}, which {self._effect()}.",
            sites=(Site(self.terminals(network)[0].bus),),
            equipment=names,
            outage=Outage("the transformer is de-energised while its tap is moved", names),
        )

    def mark(self, network: Network) -> Mark:
        branch = network.branches[network.branch_index[f"transformer.{self.transformers[0]}"]]
        return Mark("T", "^", f"tap {self.after:g}, {branch.full_name}", branch.buses)


class TapCandidates(OptionCandidates):
    """A site is the transformers that feed one bus. Its options are the positions that it is not on."""

    limits_only = True

    def __init__(self, context: Context) -> None:
        self._network = network = context.network
        sites = _find_sites(context) if TapSetting.kind in context.kinds else {}
        self._sites, study = list(sites.values()), context.study
        positions = [other_positions(site) for site in self._sites]
        self._members, self._positions = unit_numbers(self._sites), padded(positions, 1.0)
        super().__init__(
            slots=MOST_IN_A_NETWORK if study.rules.service_taps else MOST,
            buses=[bus for bus, _ in sites],
            prices=[[study.cost.visit] * len(taps) for taps in positions],
            complexity=[[tap in (_POSITIONS[0], _POSITIONS[-1]) for tap in taps] for taps in positions],
        )
        self.genes = replace(self.genes, high=len(_POSITIONS) - 1, starts=tuple((k,) for k in range(len(_POSITIONS))))
        windings = tuple(_winding(network, unit) for site in self._sites for unit in site)
        self.edit_sites = EditSites(windings=windings, needs=frozenset({Edit.WINDING_TAP}))
        self.priced_items = ("visit.tap",)
        self.illustrative = study.cost.illustrative(self.priced_items)

    def lasting(self, site: int, settings: tuple[int, ...]) -> tuple[str, ...]:
        return ()

    def edits(self, sites: Array, settings: Array, level: int) -> Edits:
        units = self._members[sites]
        taps = np.broadcast_to(self._positions[sites[..., None], settings], units.shape)
        return Edits.of(len(sites), winding_site=side_by_side(units), winding_tap=side_by_side(taps))

    def measures(self, slot: int, site: int, settings: Array, level: int | None) -> list[TapSetting]:
        return [tap_setting(self._network, self._sites[site], float(self._positions[site, settings[0]]))]

    def write(self, measures: Sequence[TapSetting], out: Commands, first_ratio: int) -> None:
        for measure in measures:
            for name, before in zip(measure.transformers, measure.before, strict=True):
                look_up(self._network.branch_index, f"transformer.{name}", "transformer")
                edit = f"edit {quoted('transformer.' + name)} wdg={measure.winding} tap="
                out.alterations.append(Alteration((f"{edit}{measure.after!r}",), (f"{edit}{before!r}",), "New taps"))


def tap_setting(network: Network, units: Sequence[OffLoadTap], tap: float) -> TapSetting:
    names = tuple(network.branches[unit.branch].name for unit in units)
    return TapSetting(names, units[0].winding + 1, tuple(unit.tap for unit in units), tap)


def _winding(network: Network, unit: OffLoadTap) -> WindingSite:
    bus = network.buses[network.branches[unit.branch].buses[unit.winding]]
    return WindingSite(unit.branch, unit.winding, unit.tap, bus.kv_ln * 1e3)


def other_positions(site: Sequence[OffLoadTap]) -> list[float]:
    return [
        tap
        for tap in _POSITIONS
        if all(unit.lowest <= tap <= unit.highest for unit in site) and any(abs(unit.tap - tap) > 1e-6 for unit in site)
    ]


def _find_sites(context: Context) -> dict[tuple[int, int], list[OffLoadTap]]:
    """Return the sites by the bus that they feed and their winding. Transformers in parallel are moved together.

    A tap does nothing for a regulated voltage, short of driving that regulator to its last tap.
    """
    network, tree, statistics = context.network, context.network.tree, context.statistics
    kv, barred = bus_kv(network), locked(network, context.study)
    regulated = {control.device for control in network.controls if control.winding}
    regulated_buses = np.array([control.bus for control in network.controls if control.winding], int)
    sites: dict[tuple[int, int], list[OffLoadTap]] = {}
    for unit in network.equipment.taps:
        branch = network.branches[unit.branch]
        supply, fed = branch.buses[unit.winding], max(branch.buses, key=lambda bus: tree.depth[bus])
        line_regulator = branch.name in regulated and np.isclose(kv[supply], kv[fed], rtol=0.1)
        # The one transformer that feeds a low-voltage network is its substation. Several count as service transformers.
        one_of_several = kv[fed] < MEDIUM_KV[0] and 2 * tree.size[fed] <= len(tree.order)
        allowed = statistics.services.of_bus[fed] < 0 and (context.study.rules.service_taps or not one_of_several)
        if tree.rank[fed] >= 0 and statistics.feeds_trouble[fed] and not line_regulator and allowed:
            sites.setdefault((fed, unit.winding), []).append(unit)

    def usable(fed: int, site: list[OffLoadTap]) -> bool:
        free = not any(network.branches[unit.branch].full_name in barred for unit in site)
        meshed = tree.looped[fed] and len(site) == 1
        all_regulated = not statistics.feeds_unregulated_trouble[fed] and tree.below(regulated_buses, fed).any()
        return bool(free and not meshed and not all_regulated and other_positions(site))

    return {key: sites[key] for key in sorted(sites, key=lambda key: tree.rank[key[0]]) if usable(key[0], sites[key])}
