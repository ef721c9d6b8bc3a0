"""The cheapest fix for one service: a tap, a larger transformer, larger conductors, or several of these.

A fix is chosen on a linear model around voltages that a power flow gave. A tap scales them all, and an element of less
impedance takes back that share of its own drop from every bus beyond it. The next power flow checks the choice.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from harness.measures.conductors.reconductoring import ConductorCatalogue
from harness.measures.shared.site_rules import locked
from harness.measures.shared.upgrades import Catalogue, Option
from harness.measures.taps import TapSetting, other_positions
from harness.measures.transformers import TransformerCatalogue
from harness.model.arrays import Array
from harness.model.feeder.equipment import OffLoadTap
from harness.model.feeder.network import Network
from harness.model.feeder.services import Service, Services, supply_pu
from harness.model.plans.cost import any_default
from harness.model.power_flow.metrics import LOADING_SLACK, YEAR_SLACK_PU, Limits
from harness.model.time.year import Extremes

SERVICE_KINDS = (TapSetting.kind, TransformerCatalogue.table, ConductorCatalogue.table)
_KIND_WORDS = dict(zip(SERVICE_KINDS, ("another tap", "a larger transformer", "larger conductors"), strict=True))
# Of the gain that the linear model promises. The drop is out of phase with the voltage, and a larger conductor has
# nearly the same reactance.
_GAIN_REALISED = 0.85
_WORTH_BUYING_PU = 1e-3  # where there is no cure, a part that gives its customers less than this is not bought


@dataclass(frozen=True)
class Fix:
    tap: float | None = None  # None leaves it as it is
    sizes: Option = field(default_factory=dict)


class Seen(NamedTuple):
    """The feeder at its worst, with some fixes in place."""

    lowest_pu: Array  # [bus]
    highest_pu: Array
    under_pu: Array  # [bus] how far it is outside; negative where there is room
    over_pu: Array
    amps: Array  # [branch]
    overload: Array  # [branch] its loading beyond the limit, where its rating is stated; or 0
    supply_pu: tuple[Array, Array]  # [service] the lowest and the highest


class _Part(NamedTuple):
    """The transformers of a service, or one of its lines, with what could replace them."""

    catalogue: Catalogue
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

    def seen(self, extremes: Extremes, limits: Limits, fixes: Collection[Fix]) -> Seen:
        """`extremes` are those of the feeder with `fixes` in place."""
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

    def buses(self, number: int) -> Array:
        tree, first = self._network.tree, self._services.each[number].first_bus
        return tree.order[tree.rank[first] : tree.rank[first] + tree.size[first]]

    def _tap_units(self, service: Service) -> list[OffLoadTap]:
        """Empty unless all of its transformers have a tap that may be moved."""
        units = [self._taps.get(branch) for branch in service.transformers]
        return [unit for unit in units if unit] if all(units) else []

    def _parts(
        self, number: int, kinds: Collection[str], seen: Seen, present: Fix, loading_counts: bool
    ) -> list[_Part]:
        network, service, buses = self._network, self._services.each[number], self.buses(number)
        tree, outside = network.tree, np.maximum(seen.under_pu, seen.over_pu)[buses] > 0
        needed = seen.amps / self._study.limits.max_loading * loading_counts
        parts = []
        for bus in buses.tolist():
            first = bus == service.first_bus
            catalogue: Catalogue = self._transformers if first else self._lines
            branches, beyond = service.transformers if first else (int(tree.via[bus]),), tree.below(buses, bus)
            lead = branches[0]
            overloaded = any(
                self._stated[k] and needed[k] > self._rated_amps[k] * (1 + LOADING_SLACK) for k in branches
            )
            kind = "transformer" if first else "line"
            if not self._usable.issuperset(branches) or network.branches[lead].kind != kind:
                continue
            if not (overloaded or outside[beyond].any() or lead in present.sizes):
                continue
            options: list[Option] = []
            if catalogue.table in kinds and overloaded:
                options = catalogue.sizes(branches, needed)
            if catalogue.table in kinds and not options:
                options = [{}, *catalogue.options(branches, 0 * needed)]
            options = options or [{}]
            ohms = present.sizes[lead].ohms if lead in present.sizes else catalogue.ohms(lead)
            drops_pu = self._drops_pu(number, bus, ohms, seen, present)
            shares = np.array([1 - (o[lead].ohms if o else catalogue.ohms(lead)) / (ohms or np.inf) for o in options])
            shares *= np.where(shares > 0, _GAIN_REALISED, 1.0)
            prices = np.array([sum(new.price for new in option.values()) for option in options], float)
            parts.append(_Part(catalogue, branches, beyond, options, prices, np.outer(shares, drops_pu), drops_pu[0]))
        return parts

    def _drops_pu(self, number: int, bus: int, ohms: float, seen: Seen, present: Fix) -> Array:
        """Across the element that feeds `bus`, when the voltage is at its lowest and at its highest."""
        service, parent = self._services.each[number], self._network.tree.parent[bus]
        if bus != service.first_bus:
            return np.nan_to_num(
                [side[parent] - side[bus] for side in (seen.lowest_pu, seen.highest_pu)], posinf=0, neginf=0
            )
        # A transformer's ratio is seldom exactly that of the bases, so its drop is bounded by its current.
        lead, units = service.transformers[0], self._tap_units(service)
        volts = self._network.buses[self._network.branches[lead].buses[0]].kv_ln * 1e3
        most_pu, tap = seen.amps[lead] * ohms / volts, present.tap or (units[0].tap if units else 1.0)
        sides = zip(seen.supply_pu, (seen.lowest_pu, seen.highest_pu), strict=True)
        return np.clip([supply[number] / tap - own[bus] for supply, own in sides], -most_pu, most_pu)

    def cheapest(self, number: int, kinds: Collection[str], seen: Seen, present: Fix, loading_counts: bool) -> Fix:
        """The cheapest that should cure it; or else the one that leaves it least far outside."""
        return self._best(number, kinds, seen, present, loading_counts)[0]

    def estimated(self, number: int, seen: Seen) -> tuple[Fix, bool, bool]:
        """The cheapest of any kind, and whether it should cure the voltages and the overloads. None is in place."""
        fix, left_pu = self._best(number, SERVICE_KINDS, seen, Fix(), loading_counts=True)
        needed = seen.amps / (self._study.limits.max_loading + LOADING_SLACK)
        overloads = np.flatnonzero((self._services.of_branch == number) & (seen.overload > 0)).tolist()
        return fix, left_pu == 0, all(k in fix.sizes and fix.sizes[k].amps >= needed[k] for k in overloads)

    def _best(
        self, number: int, kinds: Collection[str], seen: Seen, present: Fix, loading_counts: bool
    ) -> tuple[Fix, float]:
        """Also gives the excess that it should leave. No tap is taken that trades a low voltage for a new high one."""
        buses, units = self.buses(number), self._tap_units(self._services.each[number])
        buses_judged = np.isfinite(seen.lowest_pu[buses])
        parts = self._parts(number, kinds, seen, present, loading_counts)
        found: list[tuple[Fix, Array, float]] = []
        for tap in (None, *(other_positions(units) if units and TapSetting.kind in kinds else ())):
            rise = (present.tap or units[0].tap) / (tap or units[0].tap) - 1 if units else 0.0
            low, high = (np.where(buses_judged, side[buses], 0.0) * rise for side in (seen.lowest_pu, seen.highest_pu))
            chosen, left_pu = _choose(parts, np.array([seen.under_pu[buses] - low, seen.over_pu[buses] + high]))
            sizes = {
                k: new for part, option in zip(parts, chosen, strict=True) for k, new in part.options[option].items()
            }
            if not found or not left_pu[found[0][1] == 0].any():
                found.append((Fix(tap, sizes), left_pu, abs(rise)))
        fix, left_pu, _ = min(
            found, key=lambda own: (np.ceil(own[1].sum() / _WORTH_BUYING_PU), self.price(own[0]), own[2])
        )
        return fix, float(left_pu.sum())

    def price(self, fix: Fix) -> float:
        return (self._study.cost.visit if fix.tap else 0.0) + sum(new.price for new in fix.sizes.values())

    def illustrative(self, fix: Fix) -> bool:
        """Whether its price rests on an invented default."""
        catalogues = (
            self._lines if self._network.branches[k].kind == "line" else self._transformers for k in fix.sizes
        )
        return bool(fix.tap) and any_default(self._study.cost, ["visit"]) or any(own.illustrative for own in catalogues)

    def least_price(self, number: int, kinds: Collection[str]) -> float:
        """Of the first thing that a fix of these kinds could do to it."""
        service, costs, prices = self._services.each[number], self._study.cost, []
        if TapSetting.kind in kinds and self._tap_units(service):
            prices.append(costs.visit)
        if self._transformers.table in kinds:
            prices.append(costs.transformer_installation * len(service.transformers))
        if self._lines.table in kinds:
            prices.append(costs.conductor_per_span)
        return float(min(prices, default=0.0))

    def measures(self, number: int, fix: Fix) -> list[Any]:
        service, measures = self._services.each[number], []
        if fix.tap:
            units = self._tap_units(service)
            names = tuple(self._network.branches[unit.branch].name for unit in units)
            measures.append(TapSetting(names, units[0].winding + 1, tuple(unit.tap for unit in units), fix.tap))
        transformers = {k: new for k, new in fix.sizes.items() if k in service.transformers}
        lines = {k: new for k, new in fix.sizes.items() if k not in transformers}
        return [*measures, *self._transformers.measures_of(transformers), *self._lines.measures_of(lines)]

    def lacking(self, number: int, kinds: Collection[str], seen: Seen, fix: Fix) -> str:
        """What it would take to cure a service that `fix`, the best of these kinds, leaves as `seen` has it.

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
        is_line = self._network.branches[branch].kind == "line"
        if branch in self._usable:
            return f"a {(self._lines if is_line else self._transformers).type_words(branch)} with a higher rating"
        if is_line:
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
        if part.catalogue is self._transformers:
            return f"a larger {branch.phases}-phase transformer, or a second one to share its load"
        return f"a larger {branch.phases}-phase low-voltage conductor, or a transformer nearer to its customers"


def _choose(parts: list[_Part], excess_pu: Array) -> tuple[list[int], Array]:
    """An option for each part, and the excess that they leave under and over. `excess_pu` is [under or over, bus].

    It takes whichever change gives most for its price until nothing is outside, and then gives back what it can.
    """
    # [option, under or over, bus] what each does to the excess: a gain lowers the one and raises the other.
    effects = [part.gains_pu[:, :, None] * np.array([[-1.0], [1.0]]) * part.beyond for part in parts]
    chosen = [0] * len(parts)
    excess_pu = excess_pu + sum(effect[0] for effect in effects)

    def left(excess: Array) -> Any:
        return np.maximum(excess, 0.0).sum(axis=(-2, -1))

    while left(excess_pu) > 0:
        best_worth, best = 0.0, None
        for k, (part, effect) in enumerate(zip(parts, effects, strict=True)):
            remaining = left(excess_pu + effect - effect[chosen[k]])
            gain, extra = left(excess_pu) - remaining, np.maximum(part.prices - part.prices[chosen[k]], 1.0)
            worth = np.where((gain >= _WORTH_BUYING_PU) | (remaining == 0), gain / extra, 0.0)
            if worth.max() > best_worth:
                best_worth, best = worth.max(), (k, int(worth.argmax()))
        if best is None:
            break
        k, option = best
        excess_pu, chosen[k] = excess_pu + effects[k][option] - effects[k][chosen[k]], option

    for k in sorted(np.flatnonzero(chosen).tolist(), key=lambda k: -parts[k].prices[chosen[k]]):
        option = int(np.argmax(left(excess_pu + effects[k] - effects[k][chosen[k]]) <= left(excess_pu) + 1e-12))
        excess_pu, chosen[k] = excess_pu + effects[k][option] - effects[k][chosen[k]], option
    return chosen, np.maximum(excess_pu, 0.0).sum(axis=1)
