"""Larger conductors and larger transformers are chosen alike: some are forced, and some are searched.

An overload that nothing else could relieve is forced. All of those make one site, each with the cheapest size that
will do, so that hundreds of them are one choice to the search. The other sites are the overloads that kvar might
relieve, and the elements that drop the most voltage on the way to an undervoltage.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, ClassVar

import numpy as np

from harness.measures.shared.options import OptionCandidates
from harness.measures.shared.site_rules import matching_any
from harness.measures.shared.tables import by_site
from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.feeder.voltage_levels import MEDIUM_KV, bus_kv
from harness.model.plans.commands import Alteration, Commands, Values, quoted
from harness.model.plans.context import Context
from harness.model.plans.edits import Edit, Edits, EditSites, SeriesSite

UPGRADES = ("conductors", "transformers")  # with either in a study, loading is a limit
_KVAR_MEASURES = ("settings", "capacitors", "inverters")  # these can supply kvar, and so lower a current
_RELIEF = 1.25  # the most overload that kvar are taken to relieve: that of a power factor of 0.8
_NEARLY = 0.95  # of its limit; a plan that lowers the voltage may overload such an element
_SPARE = 1.05  # that a forced size has if the catalogue allows, as the current moves with the voltage
_BUNDLES_IN_STAGES = 20  # of forced upgrades: a few for each year, and still quick to search
_MOST_OPTIONS, _MOST_SITES = 4, 40  # these bound the search's work, as OpenDSS builds each option of each site
_WORTH_A_SITE_PU = 1e-3  # a smaller rise of the voltage is a sixth of a tap


@dataclass(frozen=True)
class Larger:
    """This is one size that a branch could be replaced with."""

    name: str
    amps: float  # its normal rating; 0 if that is not stated
    ohms: float  # that drop the voltage, at its first terminal
    price: float
    properties: str  # that make the branch so
    reactance: float | None = None  # of a line's whole length, where it is known


Option = dict[int, Larger]  # by branch


def loading_limits(network: Network, study: Any) -> Array | None:
    """Return [branch] the most loading allowed, or None unless the study may upgrade. A default rating is no limit."""
    return stated_limits(network, study) if set(UPGRADES) & set(study.measures) else None


def stated_limits(network: Network, study: Any) -> Array:
    """Return [branch] the most loading allowed where the model states a rating, whether or not that is enforced."""
    return np.array([study.limits.max_loading if b.rated and b.stated_rating else np.inf for b in network.branches])


def fed_bus(network: Network, branch: int) -> int:
    return max(network.branches[branch].buses, key=lambda bus: network.tree.depth[bus])


def relievable(network: Network, study: Any, loading: Array) -> Array:
    """Tell [branch] whether kvar supplied downstream of it might bring it within its limit."""
    medium = bus_kv(network)[[fed_bus(network, k) for k in range(len(network.branches))]] >= MEDIUM_KV[0]
    return medium & (loading <= _RELIEF * study.limits.max_loading) & bool(set(_KVAR_MEASURES) & set(study.measures))


class Catalogue(ABC):
    """A catalogue knows what the lines, or the transformers, of one feeder could be replaced with."""

    table: ClassVar[str]  # its name among the measures, and its table in the study

    def __init__(self, network: Network, study: Any) -> None:
        self._network, self._study = network, study
        self.larger, self.rules = cache(self._larger), getattr(study, self.table)

    @property
    def illustrative(self) -> bool:
        """Tell whether some price that it can use is invented or filled in."""
        return bool(self._study.cost.illustrative(self.priced_items))

    @property
    @abstractmethod
    def priced_items(self) -> tuple[str, ...]:
        """Return the items of the study's [cost] table that it can use."""

    @abstractmethod
    def eligible(self) -> Sequence[int]:
        """Return the branches of its kind that may be replaced."""

    @abstractmethod
    def _larger(self, branch: int) -> dict[str, Larger]:
        """Return the sizes that are larger than this branch, by name."""

    @abstractmethod
    def ohms(self, branch: int) -> float:
        """Return the ohms that drop the voltage in the branch as it is, at its first terminal."""

    def runs(self, branches: Sequence[int], drops_pu: Array | None = None) -> list[list[int]]:
        """Group the branches that are replaced together. `drops_pu` are given where that is for an undervoltage."""
        return [[branch] for branch in branches]

    @abstractmethod
    def measures_of(self, option: Option) -> list[Any]:
        """Return the measures that an option stands for."""

    @abstractmethod
    def type_words(self, branch: int) -> str:
        """Describe the equipment that could replace this branch, whatever its size."""

    @abstractmethod
    def wanted(self, branch: int, amps: float) -> str:
        """Describe the size that the catalogue would need, for this branch to have that rating."""

    def _not_excluded(self, numbers: Collection[int], noun: str) -> list[int]:
        """Return those of these branches that are closed, are fed by a source, and are not excluded by the study."""
        branches, rank = self._network.branches, self._network.tree.rank
        barred = matching_any(self.rules.exclude, [branches[k].name for k in numbers], noun, f"{self.table}.exclude")
        live = (k for k in numbers if branches[k].intact and rank[branches[k].buses[0]] >= 0)
        return [k for k in live if branches[k].name not in barred]

    def _all_year(self, properties: str) -> str:
        """Return the edit such that no seasonal rating of the old size outlives it. The new size has one rating."""
        return f"{properties} seasons=1" if self._network.seasons else properties

    def options(self, run: Sequence[int], amps: Array) -> list[Option]:
        """Return the sizes that carry `amps` all along the run, cheapest first, less any that a cheaper one equals."""
        names = set.intersection(*(set(self.larger(branch)) for branch in run))
        every = sorted(({k: self.larger(k)[name] for k in run} for name in sorted(names)), key=price_of)
        kept: list[Option] = []
        for option in every:
            first = option[run[0]]
            equalled = any(o[run[0]].amps >= first.amps and o[run[0]].ohms <= 1.02 * first.ohms for o in kept)
            if not equalled and all(not new.amps or new.amps >= amps[k] for k, new in option.items()):
                kept.append(option)
        return kept if len(kept) <= _MOST_OPTIONS else [*kept[: _MOST_OPTIONS - 1], kept[-1]]

    def needed_amps(self, current: Array) -> Array:
        """Return [branch] the rating at which this current, in shares of `norm_amps`, would be just at the limit."""
        return current * [branch.norm_amps for branch in self._network.branches] / self._study.limits.max_loading

    def sizes(self, run: Sequence[int], needed: Array) -> list[Option]:
        """Return the options for an overloaded run, with some room to spare if the catalogue allows."""
        return self.options(run, needed * _SPARE) or self.options(run, needed)


class UpgradeCandidates(OptionCandidates):
    """A site is some branches that are replaced together. Its options are their sizes, cheapest first."""

    limits_only = True

    def __init__(self, context: Context, catalogue: Catalogue) -> None:
        self._network, self.catalogue, self.illustrative = context.network, catalogue, catalogue.illustrative
        self.priced_items = catalogue.priced_items
        sites = list(_find_sites(context, catalogue)) if catalogue.table in context.kinds else []
        sites.sort(key=lambda site: self._network.tree.rank[self._first_bus(site[0])])
        self._options = [options for options, _ in sites]
        forced = tuple(k for k, (_, is_forced) in enumerate(sites) if is_forced)
        prices = [list(map(price_of, options)) for options in self._options]
        super().__init__(catalogue.rules.count + len(forced), list(map(self._first_bus, self._options)), prices)
        self._settled = by_site([row[0] if k in forced else 0.0 for k, row in enumerate(prices)])
        self.genes = replace(self.genes, starts=tuple(dict.fromkeys([(0,), (self.genes.high,)])), forced=forced)
        series = (
            SeriesSite(tuple(options[0]), tuple(map(self._commands, options)), is_forced)
            for options, is_forced in sites
        )
        self.edit_sites = EditSites(series=tuple(series), needs=frozenset({Edit.SERIES}))

    def _first_bus(self, options: Sequence[Option]) -> int:
        return min((fed_bus(self._network, branch) for branch in options[0]), key=self._network.tree.rank.__getitem__)

    def _commands(self, option: Option) -> tuple[str, ...]:
        branches = self._network.branches
        return tuple(f"edit {quoted(branches[k].full_name)} {new.properties}" for k, new in option.items())

    def edits(self, sites: Array, settings: Array, level: int) -> Edits:
        return Edits.of(len(sites), series_site=sites, series_option=settings[..., 0])

    def measures(self, slot: int, site: int, settings: Array, level: int | None) -> list[Any]:
        return self.catalogue.measures_of(self._options[site][settings[0]])

    def settled_capital(self, sites: Array, settings: Array) -> Array:
        return self._settled[sites].sum(axis=1)


def _find_sites(context: Context, catalogue: Catalogue) -> Iterator[tuple[list[Option], bool]]:
    """Yield the options of each site, and whether it is forced."""
    network, study, statistics = context.network, context.study, context.statistics
    share, needed = statistics.loading / stated_limits(network, study), catalogue.needed_amps(statistics.current)
    may_be_relieved = relievable(network, study, statistics.loading)
    usable = [k for k in catalogue.eligible() if statistics.services.of_branch[k] < 0 and catalogue.larger(k)]
    feeds_low = {k for k in usable if statistics.feeds_undervoltage[fed_bus(network, k)]}

    fixable = [k for k in usable if share[k] > 1 and (may_be_relieved[k] or catalogue.options([k], needed))]
    overloads: list[list[int]] = []
    for run in catalogue.runs(fixable):  # where no one size will do for a whole run, each branch stands alone
        overloads += [run] if catalogue.options(run, needed) else [[branch] for branch in run]
    overloads.sort(key=lambda run: share[run].max())
    searched = [run for run in overloads if may_be_relieved[run].all()][: catalogue.rules.count]
    if forced := [sizes for run in overloads if run not in searched and (sizes := catalogue.sizes(run, needed))]:
        # They are in the order in which growth overloads them, so each bundle can have a year of its own.
        bundles = min(len(forced), _BUNDLES_IN_STAGES if study.in_stages else 1)
        for part in np.array_split(np.arange(len(forced)), bundles):
            yield _bundled([forced[k] for k in part], feeds_low), True
    yield from ((options, False) for run in searched if (options := catalogue.options(run, needed / _RELIEF)))

    volts = np.array([network.buses[branch.buses[0]].kv_ln * 1e3 or np.inf for branch in network.branches])
    per_ohm_pu = needed * study.limits.max_loading / volts
    drops_pu = np.zeros(len(volts))
    drops_pu[usable] = per_ohm_pu[usable] * [catalogue.ohms(k) for k in usable]
    others = [k for k in usable if share[k] <= 1 and (share[k] > _NEARLY or k in feeds_low)]
    worth = []
    for run in catalogue.runs(others, drops_pu):
        if options := catalogue.options(run, needed):
            rise_pu = drops_pu[run].sum() - min(per_ohm_pu[run] @ [o[k].ohms for k in run] for o in options)
            worth.append((max(rise_pu, _WORTH_A_SITE_PU * share[run].max() / _NEARLY), options))
    worth.sort(key=lambda site: -site[0])
    yield from ((options, False) for rise_pu, options in worth[:_MOST_SITES] if rise_pu >= _WORTH_A_SITE_PU)


def price_of(option: Option) -> float:
    return sum(new.price for new in option.values())


def _bundled(runs: Sequence[list[Option]], feeds_low: set[int]) -> list[Option]:
    """Join the runs' options: first the least sizes, and then each next size in the runs that feed an undervoltage."""
    runs = [sizes if feeds_low & set(sizes[0]) else sizes[:1] for sizes in runs]
    steps = range(max(map(len, runs)))
    return [{k: new for sizes in runs for k, new in sizes[min(step, len(sizes) - 1)].items()} for step in steps]


def write_upgrade(out: Commands, full_name: str, properties: str, amps: float, promised: Values, reason: str) -> None:
    """Add the edit that makes a branch larger. `amps` is 0 where the new size has no stated rating."""
    if amps:
        out.ratings[full_name], promised = amps, promised | {"normamps": amps}
    edit = f"edit {quoted(full_name)} {properties}"
    out.alterations.append(Alteration((edit,), None, reason, {full_name: promised}))
