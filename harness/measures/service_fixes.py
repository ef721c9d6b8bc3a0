"""This finds the cheapest fix for one service: a tap, a larger transformer, larger conductors, or several of these.

A fix is chosen on a linear model around voltages that a power flow gave. A tap scales them all, and an element of less
impedance takes back that share of its own drop from every bus beyond it. The next power flow checks the choice.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from harness.measures.conductors.reconductoring import ConductorCatalogue
from harness.measures.shared.site_rules import locked
from harness.measures.shared.upgrades import Catalogue, Option, price_of
from harness.measures.taps import TapSetting, other_positions, tap_setting
from harness.measures.transformers import TransformerCatalogue
from harness.model.arrays import Array
from harness.model.feeder.equipment import OffLoadTap
from harness.model.feeder.network import Network
from harness.model.feeder.services import Service, Services, supply_pu
from harness.model.power_flow.metrics import LOADING_SLACK, YEAR_SLACK_PU, Limits
from harness.model.time.year_run import Extremes

SERVICE_KINDS = (TapSetting.kind, TransformerCatalogue.table, ConductorCatalogue.table)
_KIND_WORDS = dict(zip(SERVICE_KINDS, ("another tap", "a larger transformer", "larger conductors"), strict=True))
# Of the gain that the linear model promises. The drop is out of phase with the voltage, and a larger conductor has
# nearly the same reactance.
_GAIN_REALISED = 0.85
_WORTH_BUYING_PU = 1e-3  # a sixth of a tap; short of a full fix, a part that gives less than this is not bought


@dataclass(frozen=True)
class Fix:
    tap: float | None = None  # None leaves it as it is
    sizes: Option = field(default_factory=dict)


class Seen(NamedTuple):
    """These are the feeder's worst voltages and currents, with some fixes in place."""

    lowest_pu: Array  # [bus]
    highest_pu: Array
    under_pu: Array  # [bus] how far it is outside; negative where there is room
    over_pu: Array
    amps: Array  # [branch]
    overload: Array  # [branch] its loading beyond the limit, where its rating is stated; or 0
    supply_pu: tuple[Array, Array]  # [service] the lowest and the highest


class _Part(NamedTuple):
    """A part is the transformers of a service, or one of its lines, with what could replace them."""

    branches: tuple[int, ...]
    beyond: Array  # [bus of the service] it feeds that bus
    options: list[Option]  # the least that will carry its current comes first; an empty one leaves it as it is
    prices: Array  # [option]
    gains_pu: Array  # [option, at the lowest or the highest voltage] from its size at present
    drop_pu: float


class ServiceFixes:
    def __init__(self, network: Network, study: Any, services: Services) -> None:
        self._network, self._study, self._services = network, study, services
        self._lines, self._transformers = ConductorCatalogue(network, study), TransformerCatalogue(network, study)
        self._usable = {*self._lines.eligible(), *self._transformers.eligible()}
        barred, branches = locked(network, study), network.branches
        self._taps = {u.branch: u for u in network.equipment.taps if branches[u.branch].full_name not in barred}
        self._rated_amps = np.array([branch.norm_amps for branch in branches])
        self._stated = np.array([branch.rated and branch.stated_rating for branch in branches], bool)
        self._overload_amps = np.where(self._stated, self._rated_amps * (1 + LOADING_SLACK), np.inf)

    def seen(self, extremes: Extremes, limits: Limits, fixes: Collection[Fix]) -> Seen:
        """Compare the extremes of the feeder, with `fixes` in place, with its limits."""
        network, low, high = self._network, extremes.point_min, extremes.point_max

        def most_by_bus(values: Array) -> Array:
            most = np.full(len(network.buses), -np.inf)
            np.maximum.at(most, network.points.bus, values)
            return most

        ratings = self._rated_amps.copy()
        for branch, new in (size for fix in fixes for size in fix.sizes.items()):
            ratings[branch] = new.amps or ratings[branch]
        beyond = extremes.branch_loading - self._study.limits.max_loading - LOADING_SLACK
        return Seen(
            lowest_pu=-most_by_bus(-low),
            highest_pu=most_by_bus(high),
            under_pu=most_by_bus(limits.low_pu - YEAR_SLACK_PU - low),
            over_pu=most_by_bus(high - limits.high_pu - YEAR_SLACK_PU),
            amps=extremes.branch_current * ratings,
            overload=np.maximum(beyond, 0.0) * self._stated,
            supply_pu=supply_pu(network, self._services, extremes),
        )

    def _catalogue(self, branch: int) -> Catalogue:
        return self._lines if self._network.branches[branch].kind == "line" else self._transformers

    def buses(self, number: int) -> Array:
        tree, first = self._network.tree, self._services.each[number].first_bus
        return tree.order[tree.rank[first] : tree.rank[first] + tree.size[first]]

    def _tap_units(self, service: Service) -> list[OffLoadTap]:
        """Return the taps of a service's transformers, or none unless all of them may be moved."""
        units = [self._taps.get(branch) for branch in service.transformers]
        return [unit for unit in units if unit] if all(units) else []

    def _parts(self, number: int, kinds: Collection[str], seen: Seen, present: Fix, by_loading: bool) -> list[_Part]:
        service, buses, tree = self._services.each[number], self.buses(number), self._network.tree
        outside = np.maximum(seen.under_pu, seen.over_pu)[buses] > 0
        needed = seen.amps / self._study.limits.max_loading * by_loading
        parts = []
        for bus in buses.tolist():
            first = bus == service.first_bus
            branches, beyond = service.transformers if first else (int(tree.via[bus]),), tree.below(buses, bus)
            lead, catalogue = branches[0], self._catalogue(branches[0])
            if not self._usable.issuperset(branches) or first != (catalogue is self._transformers):
                continue
            overloaded = any(needed[k] > self._overload_amps[k] for k in branches)
            if not (overloaded or outside[beyond].any() or lead in present.sizes):
                continue
            options: list[Option] = [{}]
            if catalogue.table in kinds:
                sizes = catalogue.sizes(branches, needed) if overloaded else []
                options = sizes or [{}, *catalogue.options(branches, 0 * needed)]
            ohms = present.sizes[lead].ohms if lead in present.sizes else catalogue.ohms(lead)
            drops_pu = self._drops_pu(number, bus, ohms, seen, present)
            shares = np.array([1 - (o[lead].ohms if o else catalogue.ohms(lead)) / (ohms or np.inf) for o in options])
            shares *= np.where(shares > 0, _GAIN_REALISED, 1.0)
            prices = np.array(list(map(price_of, options)), float)
            parts.append(_Part(branches, beyond, options, prices, np.outer(shares, drops_pu), drops_pu[0]))
        return parts

    def _drops_pu(self, number: int, bus: int, ohms: float, seen: Seen, present: Fix) -> Array:
        """Return the drop across the element that feeds `bus`, at the lowest voltage and at the highest."""
        service, parent = self._services.each[number], self._network.tree.parent[bus]
        extremes_pu = (seen.lowest_pu, seen.highest_pu)
        if bus != service.first_bus:
            return np.nan_to_num([side[parent] - side[bus] for side in extremes_pu], posinf=0, neginf=0)
        # A transformer's ratio is seldom exactly that of the bases, so its drop is bounded by its current.
        lead, units = service.transformers[0], self._tap_units(service)
        volts = self._network.buses[self._network.branches[lead].buses[0]].kv_ln * 1e3
        most_pu, tap = seen.amps[lead] * ohms / volts, present.tap or (units[0].tap if units else 1.0)
        sides = zip(seen.supply_pu, extremes_pu, strict=True)
        return np.clip([supply[number] / tap - side[bus] for supply, side in sides], -most_pu, most_pu)

    def cheapest(self, number: int, kinds: Collection[str], seen: Seen, present: Fix, loading_counts: bool) -> Fix:
        """Return the cheapest fix that should meet the limits, or else the one that comes nearest to them."""
        return self._best(number, kinds, seen, present, loading_counts)[0]

    def estimated(self, number: int, seen: Seen) -> tuple[Fix, bool, bool]:
        """Return the cheapest fix of any kind, and whether it should end the voltage violations and the overloads."""
        fix, left_pu = self._best(number, SERVICE_KINDS, seen, Fix(), loading_counts=True)
        needed = seen.amps / (self._study.limits.max_loading + LOADING_SLACK)
        overloads = np.flatnonzero((self._services.of_branch == number) & (seen.overload > 0)).tolist()
        return fix, left_pu == 0, all(k in fix.sizes and fix.sizes[k].amps >= needed[k] for k in overloads)

    def _best(
        self, number: int, kinds: Collection[str], seen: Seen, present: Fix, loading_counts: bool
    ) -> tuple[Fix, float]:
        """Return the best fix and the excess that it should leave. No tap may trade one violation for the opposite."""
        buses, units = self.buses(number), self._tap_units(self._services.each[number])
        buses_judged = np.isfinite(seen.lowest_pu[buses])
        parts = self._parts(number, kinds, seen, present, loading_counts)
        trials: list[tuple[Fix, Array, float]] = []  # each has a fix, the excess that it leaves, and its tap's change
        for tap in (None, *(other_positions(units) if units and TapSetting.kind in kinds else ())):
            rise = (present.tap or units[0].tap) / (tap or units[0].tap) - 1 if units else 0.0
            low, high = (np.where(buses_judged, side[buses], 0.0) * rise for side in (seen.lowest_pu, seen.highest_pu))
            sizes, left_pu = _choose(parts, np.array([seen.under_pu[buses] - low, seen.over_pu[buses] + high]))
            if not trials or not left_pu[trials[0][1] == 0].any():
                trials.append((Fix(tap, sizes), left_pu, abs(rise)))
        fix, left_pu, _ = min(trials, key=lambda t: (np.ceil(t[1].sum() / _WORTH_BUYING_PU), self.price(t[0]), t[2]))
        return fix, float(left_pu.sum())

    def price(self, fix: Fix) -> float:
        return (self._study.cost.visit if fix.tap else 0.0) + price_of(fix.sizes)

    def illustrative(self, fix: Fix) -> bool:
        """Tell whether a fix's price rests on one that is invented or filled in."""
        invented_tap = bool(fix.tap) and self._study.cost.illustrative(["visit.tap"])
        return invented_tap or any(self._catalogue(branch).illustrative for branch in fix.sizes)

    def least_price(self, number: int, kinds: Collection[str]) -> float:
        """Return the price of the cheapest step that a fix of these kinds could take in a service."""
        service, costs = self._services.each[number], self._study.cost
        prices = {TapSetting.kind: costs.visit} if self._tap_units(service) else {}
        prices[self._transformers.table] = sum(map(self._transformers.least_price, service.transformers))
        prices[self._lines.table] = costs.price_of("secondary_per_span")
        return float(min((price for kind, price in prices.items() if kind in kinds), default=0.0))

    def measures(self, number: int, fix: Fix) -> list[Any]:
        service = self._services.each[number]
        taps = [tap_setting(self._network, self._tap_units(service), fix.tap)] if fix.tap else []
        transformers = {k: new for k, new in fix.sizes.items() if k in service.transformers}
        lines = {k: new for k, new in fix.sizes.items() if k not in transformers}
        return [*taps, *self._transformers.measures_of(transformers), *self._lines.measures_of(lines)]

    def lacking(self, number: int, kinds: Collection[str], seen: Seen, fix: Fix) -> str:
        """Say what a service still needs, where `fix` is the best of these kinds and leaves it as `seen` has it.

        Services are grouped by these words, so they hold none of its own names or figures. The voltage comes first.
        """
        if barred := [kind for kind in SERVICE_KINDS if kind not in kinds]:
            measures = self.measures(number, self.cheapest(number, SERVICE_KINDS, seen, fix, loading_counts=True))
            if wanted := [kind for kind in barred if any(measure.kind == kind for measure in measures)]:
                return f"{' and '.join(_KIND_WORDS[kind] for kind in wanted)}, which the study does not allow"
        needs = []
        if np.maximum(seen.under_pu, seen.over_pu)[self.buses(number)].max() > 0:
            needs.append(self._lacking_for_voltage(number, seen, fix))
        overloads = np.flatnonzero((self._services.of_branch == number) & (seen.overload > 0))
        needs += sorted({self._lacking_for_overload(branch) for branch in overloads.tolist()})
        return "; and ".join(needs)

    def _lacking_for_overload(self, branch: int) -> str:
        if branch in self._usable:
            return f"a {self._catalogue(branch).type_words(branch)} with a higher rating"
        if self._catalogue(branch) is self._lines:
            return "a way to replace an overloaded line that is a switch, a jumper or excluded"
        return "a way to replace an overloaded transformer that is locked or excluded"

    def _lacking_for_voltage(self, number: int, seen: Seen, fix: Fix) -> str:
        network, buses = self._network, self.buses(number)
        worst = int(np.argmax(np.maximum(seen.under_pu, seen.over_pu)[buses]))
        on_the_way = [part for part in self._parts(number, (), seen, fix, False) if part.beyond[worst]]
        excess_pu = max(seen.under_pu[buses[worst]], seen.over_pu[buses[worst]])
        if sum(abs(part.drop_pu) for part in on_the_way) < excess_pu or seen.over_pu[buses[worst]] > 0:
            return "a steadier voltage on the primary, or a transformer with other taps"
        part = max(on_the_way, key=lambda part: part.drop_pu)
        branch = network.branches[part.branches[0]]
        if branch.kind == "transformer":
            return f"a larger {branch.phases}-phase transformer, or a second one to share its load"
        return f"a larger {branch.phases}-phase low-voltage conductor, or a transformer nearer to its customers"


def _choose(parts: list[_Part], excess_pu: Array) -> tuple[Option, Array]:
    """Return the parts' new sizes, and the excess left under and over. `excess_pu` is [under or over, bus].

    It takes whichever change gives most for its price until nothing is outside, and then gives back what it can.
    """
    # [option, under or over, bus] what each does to the excess: a gain lowers the one and raises the other.
    effects = [part.gains_pu[:, :, None] * np.array([[-1.0], [1.0]]) * part.beyond for part in parts]
    chosen = [0] * len(parts)
    excess_pu = excess_pu + sum(effect[0] for effect in effects)

    def left(excess: Array) -> Any:
        return np.maximum(excess, 0.0).sum(axis=(-2, -1))

    counts = [len(effect) for effect in effects]
    owner, firsts = np.repeat(np.arange(len(parts)), counts), np.cumsum([0, *counts])[:-1]
    every, prices = (np.concatenate(side or [[]]) for side in (effects, [part.prices for part in parts]))
    while parts and left(excess_pu) > 0:
        replaced = (firsts + chosen)[owner]  # by each option of each part
        after_pu = excess_pu + every - every[replaced]
        remaining, extra = left(after_pu), np.maximum(prices - prices[replaced], 1.0)
        gain = left(excess_pu) - remaining
        worth = np.where((gain >= _WORTH_BUYING_PU) | (remaining == 0), gain / extra, 0.0)
        if not worth[best := int(worth.argmax())] > 0:
            break
        excess_pu, chosen[owner[best]] = after_pu[best], best - firsts[owner[best]]

    for k in sorted(np.flatnonzero(chosen).tolist(), key=lambda k: -parts[k].prices[chosen[k]]):
        option = int(np.argmax(left(excess_pu + effects[k] - effects[k][chosen[k]]) <= left(excess_pu) + 1e-12))
        excess_pu, chosen[k] = excess_pu + effects[k][option] - effects[k][chosen[k]], option
    sizes = {k: new for part, option in zip(parts, chosen, strict=True) for k, new in part.options[option].items()}
    return sizes, np.maximum(excess_pu, 0.0).sum(axis=1)
