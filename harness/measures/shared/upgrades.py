"""What larger conductors and larger transformers have in common: which are forced, and which are searched.

An overload that nothing else could relieve is forced. All of those make one site, each with the cheapest size that
will do, so that hundreds of them are one choice to the search. The other sites are the overloads that kvar might
relieve, and the elements that drop the most voltage on the way to a sag.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.feeder.voltage_levels import MEDIUM_KV, bus_kv
from harness.model.plans.candidates import BuildingRules, Candidates, Genes, NativeEdits
from harness.model.plans.commands import Alteration, Commands, Values, quoted
from harness.model.plans.context import Context
from harness.model.plans.edits import Edit, Edits, EditSites, SeriesSite

UPGRADES = ("conductors", "transformers")
_KVAR_MEASURES = ("settings", "capacitors", "inverters")
_RELIEF = 1.25  # the most overload that kvar are taken to relieve: that of a power factor of 0.8
_NEARLY = 0.95  # of its limit; a plan that lowers the voltage may overload such an element
_SPARE = 1.05  # that a forced size has if the catalogue allows, as the current moves with the voltage
_MOST_OPTIONS, _MOST_SITES = 4, 40
_WORTH_A_SITE_PU = 1e-3  # a smaller rise of the voltage is a sixth of a tap


@dataclass(frozen=True)
class Larger:
    """One thing that a branch could be replaced with."""

    name: str
    amps: float  # its normal rating; 0 if that is not stated
    ohms: float  # that drop the voltage, at its first terminal
    price: float
    properties: str  # that make the branch so


Option = dict[int, Larger]  # by branch


def loading_limits(network: Network, study: Any) -> Array | None:
    """[branch] the most loading allowed; None unless the study may upgrade. A default rating is no limit."""
    return stated_limits(network, study) if set(UPGRADES) & set(study.measures) else None


def stated_limits(network: Network, study: Any) -> Array:
    """[branch] The most loading allowed on each whose rating the model states, whether or not that is enforced."""
    return np.array([study.limits.max_loading if b.rated and b.stated_rating else np.inf for b in network.branches])


def fed_bus(network: Network, branch: int) -> int:
    return max(network.branches[branch].buses, key=lambda bus: network.tree.depth[bus])


def relievable(network: Network, study: Any, loading: Array) -> Array:
    """[branch] kvar made beyond it might bring it within its limit."""
    medium = bus_kv(network)[[fed_bus(network, k) for k in range(len(network.branches))]] >= MEDIUM_KV[0]
    return medium & (loading <= _RELIEF * study.limits.max_loading) & bool(set(_KVAR_MEASURES) & set(study.measures))


class Catalogue(ABC):
    """What the lines, or the transformers, of one feeder could be replaced with."""

    table: ClassVar[str]  # its name among the measures, and its table in the study
    illustrative: bool  # some price is an invented default

    def __init__(self, network: Network, study: Any) -> None:
        self._network, self._study = network, study
        self.larger = cache(self._larger)

    @abstractmethod
    def eligible(self) -> Sequence[int]:
        """The branches of its kind that may be replaced."""

    @abstractmethod
    def _larger(self, branch: int) -> dict[str, Larger]:
        """By name: what the catalogue has that is larger than this branch."""

    @abstractmethod
    def ohms(self, branch: int) -> float:
        """As in `Larger`, of the branch as it is."""

    def runs(self, branches: Sequence[int], drops_pu: Array | None = None) -> list[list[int]]:
        """These branches, in the groups that are replaced together. `drops_pu` are given where that is for a sag."""
        return [[branch] for branch in branches]

    @abstractmethod
    def measures_of(self, option: Option) -> list[Any]:
        """Return the measures that an option stands for."""

    @abstractmethod
    def type_words(self, branch: int) -> str:
        """The sort of thing that could replace this branch, whatever its size."""

    @abstractmethod
    def wanted(self, branch: int, amps: float) -> str:
        """What the catalogue would need, for this branch to have that rating."""

    def _all_year(self, properties: str) -> str:
        """The edit, such that no seasonal rating of the old size outlives it: the new one has one rating."""
        return f"{properties} seasons=1" if self._network.seasons else properties

    def options(self, run: Sequence[int], amps: Array) -> list[Option]:
        """Those that carry `amps` in every branch of the run, cheapest first, less any that a cheaper one equals."""
        names = set.intersection(*(set(self.larger(branch)) for branch in run))
        every = sorted(({k: self.larger(k)[name] for k in run} for name in sorted(names)), key=_price)
        kept: list[Option] = []
        for option in every:
            first = option[run[0]]
            equalled = any(o[run[0]].amps >= first.amps and o[run[0]].ohms <= 1.02 * first.ohms for o in kept)
            if not equalled and all(not new.amps or new.amps >= amps[k] for k, new in option.items()):
                kept.append(option)
        return kept if len(kept) <= _MOST_OPTIONS else [*kept[: _MOST_OPTIONS - 1], kept[-1]]

    def needed_amps(self, current: Array) -> Array:
        """[branch] The rating with which this current, which is over `norm_amps`, would be just at the limit."""
        return current * [branch.norm_amps for branch in self._network.branches] / self._study.limits.max_loading

    def sizes(self, run: Sequence[int], needed: Array) -> list[Option]:
        """The options for a run that is overloaded, with some room to spare if the catalogue allows."""
        return self.options(run, needed * _SPARE) or self.options(run, needed)


class UpgradeCandidates(Candidates, NativeEdits, BuildingRules):
    """The setting is the number of an option, cheapest first. Subclasses give the catalogue, and make the measures."""

    limits_only = True

    def __init__(self, context: Context, catalogue: Catalogue) -> None:
        self._network, self._study = context.network, context.study
        self.catalogue, self.illustrative = catalogue, catalogue.illustrative
        sites = list(self._find_sites(context)) if catalogue.table in context.kinds else []
        sites.sort(key=lambda site: self._network.tree.rank[self._first_bus(site[0])])
        self._options = [options for options, _ in sites]
        most = max(map(len, self._options), default=1)
        self._prices = np.zeros((len(sites) + 1, most))  # an ABSENT site reads the last row
        for k, options in enumerate(self._options):
            self._prices[k, : len(options)] = list(map(_price, options))
        forced = tuple(k for k, (_, standing) in enumerate(sites) if standing)
        self._settled = self._prices[:, 0] * np.isin(np.arange(len(sites) + 1), forced)
        self.genes = Genes(
            slots=min(len(sites), getattr(context.study, self.catalogue.table).count + len(forced)),
            buses=tuple(map(self._first_bus, self._options)),
            low=0,
            high=most - 1,
            tops=np.array([len(options) - 1 for options in self._options], np.int64).reshape(-1, 1),
            starts=tuple((k,) for k in dict.fromkeys((0, most - 1))),
            movable=False,
            forced=forced,
        )
        series = (
            SeriesSite(tuple(options[0]), tuple(tuple(self._edits_of(option)) for option in options), standing)
            for options, standing in sites
        )
        self.edit_sites = EditSites(series=tuple(series), needs=frozenset({Edit.SERIES}))

    def _first_bus(self, options: Sequence[Option]) -> int:
        return min((fed_bus(self._network, branch) for branch in options[0]), key=self._network.tree.rank.__getitem__)

    def _edits_of(self, option: Option) -> Iterator[str]:
        return (f"edit {quoted(self._network.branches[k].full_name)} {new.properties}" for k, new in option.items())

    def _find_sites(self, context: Context) -> Iterator[tuple[list[Option], bool]]:
        """The options of each, and whether it is the forced one."""
        network, statistics, limits = self._network, context.statistics, loading_limits(self._network, self._study)
        share, needed = statistics.loading / limits, self.catalogue.needed_amps(statistics.current)
        may_be_relieved = relievable(network, self._study, statistics.loading)
        usable = [
            k for k in self.catalogue.eligible() if statistics.services.of_branch[k] < 0 and self.catalogue.larger(k)
        ]
        sagging = {k for k in usable if statistics.feeds_sag[fed_bus(network, k)]}

        curable = [k for k in usable if share[k] > 1 and (may_be_relieved[k] or self.catalogue.options([k], needed))]
        overloads = sorted(self._cured_together(curable, needed), key=lambda run: share[run].max())
        searched = [run for run in overloads if may_be_relieved[run].all()][
            : getattr(self._study, self.catalogue.table).count
        ]
        if forced := [
            found for run in overloads if run not in searched and (found := self.catalogue.sizes(run, needed))
        ]:
            yield _bundled(forced, sagging), True
        yield from ((found, False) for run in searched if (found := self.catalogue.options(run, needed / _RELIEF)))

        volts = np.array([network.buses[branch.buses[0]].kv_ln * 1e3 or np.inf for branch in network.branches])
        per_ohm_pu = needed * self._study.limits.max_loading / volts
        drops_pu = np.zeros(len(volts))
        drops_pu[usable] = per_ohm_pu[usable] * [self.catalogue.ohms(k) for k in usable]
        others = [k for k in usable if share[k] <= 1 and (share[k] > _NEARLY or k in sagging)]
        worth = []
        for run in self.catalogue.runs(others, drops_pu):
            if found := self.catalogue.options(run, needed):
                rise_pu = drops_pu[run].sum() - min(per_ohm_pu[run] @ [o[k].ohms for k in run] for o in found)
                worth.append((max(rise_pu, _WORTH_A_SITE_PU * share[run].max() / _NEARLY), found))
        worth.sort(key=lambda site: -site[0])
        yield from ((found, False) for rise_pu, found in worth[:_MOST_SITES] if rise_pu >= _WORTH_A_SITE_PU)

    def _cured_together(self, branches: Sequence[int], needed: Array) -> Iterator[list[int]]:
        """Runs; but where no one size will do for the whole of a run, its branches each alone."""
        for run in self.catalogue.runs(branches):
            yield from [run] if self.catalogue.options(run, needed) else ([branch] for branch in run)

    def edits(self, sites: Array, settings: Array, level: int) -> Edits:
        return Edits.of(len(sites), series_site=sites, series_option=settings[..., 0])

    def measures(self, slot: int, site: int, settings: Array, level: int | None) -> list[Any]:
        return self.catalogue.measures_of(self._options[site][settings[0]])

    def capital(self, sites: Array, settings: Array, amps: Array) -> Array:
        return self._prices[sites, settings[..., 0]]

    def settled_capital(self, sites: Array, settings: Array) -> Array:
        return self._settled[sites].sum(axis=1)

    def least_capital(self) -> float:
        return float(self._prices[:-1, 0].min())


def _price(option: Option) -> float:
    return sum(new.price for new in option.values())


def _bundled(runs: Sequence[list[Option]], sagging: set[int]) -> list[Option]:
    """The least size for every run; then with those that feed a sag one size larger, and so on."""
    most = max((len(sizes) for sizes in runs if sagging & set(sizes[0])), default=1)
    return [
        {
            k: new
            for sizes in runs
            for k, new in sizes[min(step, len(sizes) - 1) * bool(sagging & set(sizes[0]))].items()
        }
        for step in range(most)
    ]


def write_upgrade(out: Commands, full_name: str, properties: str, amps: float, promised: Values, reason: str) -> None:
    """`amps` is 0 where the new size has no stated rating."""
    if amps:
        out.ratings[full_name], promised = amps, promised | {"normamps": amps}
    edit = f"edit {quoted(full_name)} {properties}"
    out.alterations.append(Alteration((edit,), None, reason, {full_name: promised}))
