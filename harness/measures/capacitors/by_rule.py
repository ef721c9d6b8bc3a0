"""Under building rules, a new capacitor bank has a catalogue size, a small voltage step and a local control."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from harness.measures.capacitors.capacitor import Capacitor, CapacitorCandidates, find_sites
from harness.measures.shared import local_controls as controls
from harness.measures.shared.site_rules import named_outright, one_to_a_section
from harness.measures.shared.tables import padded
from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.feeder.poles import find_poles
from harness.model.feeder.voltage_levels import MEDIUM_KV, bus_kv
from harness.model.plans.candidates import BuildingRules, Genes
from harness.model.plans.context import Context
from harness.model.plans.edits import Edit, Edits, EditSites, ShuntSite

_LOW_VOLTAGE_SCALE = 0.1  # 15 to 120 kvar, where the catalogue has 150 to 1,200
_SIZE, _CONTROL = 0, 1  # the columns of the settings


class CapacitorsByRule(CapacitorCandidates, BuildingRules):
    """The settings are the number of a size, and of a control; see `local_controls`."""

    def __init__(self, context: Context) -> None:
        super().__init__(context, _sites_by_rule(context))
        sites, rules = self._sites, context.study.rules
        self._kvar = padded(_sizes_kvar(context, sites))  # [site, size]
        self._controls, self._first_delay_s = (
            controls.LocalControls(context, sites),
            controls.first_new_delay_s(context),
        )

        tops = np.zeros((len(sites), 2), np.int64)
        tops[:, _SIZE] = (self._kvar * self._controls.step_per_kvar[:, None] <= rules.bank_step).sum(axis=1)[:-1] - 1
        if context.study.capacitors.switched:
            tops[:, _CONTROL] = [self._controls.last_choice(site) for site in range(len(sites))]
        largest = self._kvar.shape[1] - 1
        sizes = sorted({min(1, largest), largest // 2, largest})
        starts = tuple((size, control) for size in sizes for control in controls.USUAL_CONTROLS)
        self.genes = Genes(self.genes.slots, self.genes.buses, 0, int(tops.max(initial=0)), 2, tops=tops, starts=starts)
        self.edit_sites = EditSites(shunts=sites, needs=frozenset({Edit.SHUNT, Edit.CONTROLLED_SHUNT}))
        self._name_prices(self._kvar.max(initial=0.0), context.study.capacitors.switched)

    def _values(self, sites: Array, settings: Array, slots: Array) -> Array:
        """Return the controls' settings. Slots run outwards from the source, and the farthest bank acts first."""
        delay_s = self._first_delay_s + controls.DELAY_GAP_S * (self.genes.slots - 1 - slots)
        return self._controls.values(sites, settings[..., _CONTROL], self._kvar[sites, settings[..., _SIZE]], delay_s)

    def edits(self, sites: Array, settings: Array, level: int) -> Edits:
        kvar, values = self._kvar[sites, settings[..., _SIZE]], self._values(sites, settings, np.arange(sites.shape[1]))
        return Edits.of(len(sites), shunt_site=sites, kvar=kvar, shunt_control=values)

    def measures(self, slot: int, site: int, settings: Array, level: int | None) -> list[Capacitor]:
        control = self._controls.control(site, self._values(np.array(site), settings, np.array(slot)))
        return [Capacitor(self._sites[site].name, round(float(self._kvar[site, settings[_SIZE]]), 9), control=control)]

    def capital(self, sites: Array, settings: Array, amps: Array) -> Array:
        price = self.price(self._kvar[sites, settings[..., _SIZE]], settings[..., _CONTROL] != controls.FIXED)
        return np.where(sites >= 0, price, 0.0)

    def lasting(self, site: int, settings: tuple[int, ...]) -> tuple[str, ...]:
        return (f"size {settings[_SIZE]}", *["switch"] * (settings[_CONTROL] != controls.FIXED))

    def rule_violations(self, sites: Array, settings: Array) -> Array:
        """Count the kvar controls whose sensor would see too little."""
        has_signal = self._controls.has_signal(sites, self._kvar[sites, settings[..., _SIZE]])
        return (~has_signal & (settings[..., _CONTROL] >= controls.FIRST_BY_KVAR)).sum(axis=1)

    def steps_pu(self, sites: Array, settings: Array) -> Array:
        return self._kvar[sites, settings[..., _SIZE]] * self._controls.step_per_kvar[sites]


def _sites_by_rule(context: Context) -> list[ShuntSite]:
    """Keep the poles that have no capacitor bank yet, and where the smallest would not make too large a step."""
    network, poles = context.network, find_poles(context.network)
    taken = {poles.of_bus[network.branches[bank.branch].buses[0]] for bank in network.equipment.banks}
    named = named_outright(context.study.capacitors.include, "bus")
    sites = [
        site
        for site in find_sites(context)
        if (poles.outside_devices[site.bus] or site.name in named) and poles.of_bus[site.bus] not in taken
    ]
    steps = zip(sites, _sizes_kvar(context, sites), controls.steps_per_kvar(context, sites), strict=True)
    sites = [site for site, kvar, per_kvar in steps if kvar[0] * per_kvar <= context.study.rules.bank_step]
    return one_to_a_section(context, sites, [site.bus for site in sites])


def _sizes_kvar(context: Context, sites: Sequence[ShuntSite]) -> list[Array]:
    return sizes_kvar(context.network, context.study, [(site.bus, len(site.pairs)) for site in sites])


def sizes_kvar(network: Network, study: Any, sites: Sequence[tuple[int, int]]) -> list[Array]:
    """Return the sizes for each bus and number of units, smallest first. Each unit has a third of the kvar.

    They are those that the study lists; else those of the price list that whole banks make up; else whole banks.
    """
    multiples = study.capacitors.bank_kvar * np.arange(1, study.capacitors.max_banks + 1)
    priced = [item.kvar for item in study.cost.capacitors if np.isclose(item.kvar, multiples).any()]
    sizes = np.unique(study.rules.bank_sizes_kvar or (priced if len(priced) >= min(2, len(multiples)) else multiples))
    scaled = (bus_kv(network) < MEDIUM_KV[0]) & (not study.rules.bank_sizes_kvar)
    return [sizes * units / 3 * (_LOW_VOLTAGE_SCALE if scaled[bus] else 1) for bus, units in sites]
