"""Under building rules, a new regulator is automatic phase by phase, has spare rating, and is far from any other."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from harness.measures.capacitors import capacitor
from harness.measures.regulators.regulator import Regulator, RegulatorCandidates, find_sites
from harness.measures.shared.local_controls import DELAY_GAP_S, first_new_delay_s
from harness.measures.shared.site_rules import named_outright, one_to_a_section
from harness.measures.shared.tables import by_site, padded
from harness.measures.shared.wording import CT_AMPS
from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.feeder.poles import find_poles
from harness.model.plans.candidates import BuildingRules, Genes
from harness.model.plans.context import Context
from harness.model.plans.edits import ABSENT, PT_VOLTS, Edits, RatioSite

_RISES_V = np.array([0.0, 1.0, 2.0, 3.0, 4.0, 6.0])  # from no load to the year's peak; 6 V is half of the usual limits
_DELAY_GAP_S = 15.0  # the usual grading between regulators in series
_TARGET, _RISE = 0, 1  # the columns of the settings


class RegulatorsByRule(RegulatorCandidates, BuildingRules):
    """The settings are the numbers of a set point, and of a rise with the load."""

    limits_only = True
    _no_compensation = " r=0 x=0"  # since a trial edits the last plan's control into this one's

    def __init__(self, context: Context) -> None:
        rules = context.study.rules
        self._headroom, near = 1 + rules.regulator_headroom, Nearness(context.network, rules.regulator_spacing_km)
        super().__init__(context, _sites_by_rule(context, near, self._headroom), control="automatic")
        sites = self._sites
        if not sites:
            return
        # Whole half volts, inside the set points whose band just touches a limit.
        self._targets_v = np.unique(np.floor(2 * self._targets_v - 1e-6) / 2)[min(len(self._targets_v) - 1, 1) :]
        peaks = context.statistics.peak_amps[[site.branch for site in sites]]
        self._ct_amps = np.array([*(min(CT_AMPS, key=lambda amps: abs(amps - peak)) for peak in peaks), 1.0])
        self._unit_v = by_site([site.unit_v for site in sites])
        after_banks_s = first_new_delay_s(context) + DELAY_GAP_S * capacitor.MOST
        self._first_delays_s = np.maximum(self._delay_ranges_s[:, 0] + _DELAY_GAP_S, after_banks_s)
        buses = np.array([*(site.bus for site in sites), ABSENT])
        self._too_near = padded([np.isin(buses, list(near.of([site.bus]))) for site in sites], False)  # [site, site]

        highest = len(self._targets_v) - 1
        tops = np.tile([highest, 0], (len(sites), 1))
        wye = np.array([site.common < 0 or len(site.units) == len(site.judged) > 1 for site in sites])
        tops[wye & (peaks > 0) & rules.line_drop_compensation, _RISE] = len(_RISES_V) - 1
        starts = tuple((max(highest - below, 0), 0) for below in (0, 3, 7, 12))
        self.genes = Genes(self.genes.slots, self.genes.buses, 0, int(tops.max()), 2, tops=tops, starts=starts)

    def _delays_s(self, sites: Array, slots: Array) -> Array:
        """Return delays that come after every capacitor bank's, and grow outwards from the source."""
        return self._first_delays_s[sites] + _DELAY_GAP_S * slots

    def edits(self, sites: Array, settings: Array, level: int) -> Edits:
        ldc_ohm = _RISES_V[settings[..., _RISE]] / PT_VOLTS * self._unit_v[sites] / self._ct_amps[sites]
        return super().edits(sites, settings, level)._replace(ldc_ohm=ldc_ohm)

    def measures(self, slot: int, site: int, settings: Array, level: int | None) -> list[Regulator]:
        (device,) = super().measures(slot, site, settings, level)
        rise_v = float(_RISES_V[settings[_RISE]])
        return [replace(device, ldc_r_v=rise_v, ct_amps=float(self._ct_amps[site])) if rise_v else device]

    def lasting(self, site: int, settings: tuple[int, ...]) -> tuple[str, ...]:
        return ()

    def rule_violations(self, sites: Array, settings: Array) -> Array:
        first, second = (sites[:, slots] for slots in np.triu_indices(sites.shape[1], 1))
        return self._too_near[first, second].sum(axis=1)

    def complexity(self, sites: Array, settings: Array) -> Array:
        return (settings[..., _RISE] > 0).sum(axis=1)


class Nearness:
    """Buses are near if one span or none lies between them, or less than `spacing_km` of line."""

    def __init__(self, network: Network, spacing_km: float) -> None:
        self._spacing_km, tree = spacing_km, network.tree
        self._links: list[list[tuple[int, int, float]]] = [[] for _ in network.buses]  # bus, spans, km
        for bus in tree.order[tree.parent[tree.order] >= 0].tolist():
            branch, parent = network.branches[tree.via[bus]], int(tree.parent[bus])
            if branch.kind == "line" and not branch.switch:
                spans, km = 1, math.inf if branch.length_km is None else branch.length_km
            elif math.isclose(network.buses[bus].kv_ln, network.buses[parent].kv_ln, rel_tol=0.1):
                spans, km = 0, 0.0
            else:  # a transformer to another voltage level counts as one span
                spans, km = 1, math.inf
            self._links[bus].append((parent, spans, km))
            self._links[parent].append((bus, spans, km))

    def of(self, buses: Iterable[int]) -> set[int]:
        near = set()
        waiting = [(bus, -1, 0, 0.0) for bus in set(buses)]
        while waiting:
            bus, came_from, spans, km = waiting.pop()
            if spans <= 1 or km < self._spacing_km:
                near.add(bus)
                waiting += [(to, bus, spans + n, km + more) for to, n, more in self._links[bus] if to != came_from]
        return near


def _sites_by_rule(context: Context, near: Nearness, headroom: float) -> list[RatioSite]:
    """Keep the spans that feed a violation, and are not near an existing regulator."""
    network = context.network
    regulated = [network.branch_index.get(f"transformer.{c.device}") for c in network.controls if c.winding]
    crowded = near.of(bus for k in regulated if k is not None for bus in network.branches[k].buses)
    poles, named = find_poles(network), named_outright(context.study.regulators.include, "line")
    sites = [
        replace(site, per_phase=True, max_amps=site.max_amps / headroom)
        for site in find_sites(context)
        if context.statistics.feeds_trouble[site.far_bus] and site.bus not in crowded
        if poles.of_bus[site.bus] != poles.of_bus[site.far_bus] or site.name in named
    ]
    return one_to_a_section(context, sites, [site.far_bus for site in sites])
