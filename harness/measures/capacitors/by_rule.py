"""New banks in a planning study: catalogue sizes, small voltage steps, and controls that sense at the bank."""

from collections.abc import Sequence

import numpy as np

from harness.measures.capacitors.capacitor import Capacitor, CapacitorCandidates
from harness.measures.shared import local_controls as controls
from harness.measures.shared.site_rules import one_to_a_section
from harness.model.arrays import Array
from harness.model.feeder.voltage_levels import MEDIUM_KV, bus_kv
from harness.model.plans.candidates import BuildingRules, Genes, Sense
from harness.model.plans.context import Context
from harness.model.plans.cost import any_default
from harness.model.plans.edits import Edit, Edits, EditSites, ShuntSite

_LOW_VOLTAGE_SCALE = 0.1  # 15 to 120 kvar, where the catalogue has 150 to 1,200
_SIZE, _CONTROL = 0, 1


class CapacitorsByRule(CapacitorCandidates, BuildingRules):
    """The settings are the number of a size, and of a control; see `local_controls`."""

    def __init__(self, context: Context) -> None:
        self._three_phase_kvar, self._rise = _sizes(context), controls.rise_per_kvar(context)
        self._low_voltage = (bus_kv(context.network) < MEDIUM_KV[0]) & (not context.study.rules.bank_sizes_kvar)
        super().__init__(context)
        sites, rules, switched = self._sites, context.study.rules, context.study.capacitors.switched
        # Each table has an extra last entry, which is what an ABSENT site reads.
        self._kvar = np.array([*map(self._sizes_at, sites), 0 * self._three_phase_kvar])
        self._step_per_kvar = np.array([*(controls.step_per_kvar(self._rise, site) for site in sites), 0.0])
        self._limits_v = np.array([*(controls.override_volts(context, site.bus) for site in sites), (0.0, 0.0)])
        self._largest_sensed = np.array([*(controls.sensed_kva(context, site) for site in sites), 0.0])
        self._sensor_share, self._first_delay_s = rules.sensor_share, controls.first_new_delay_s(context)

        tops = np.zeros((len(sites), 2), np.int64)
        tops[:, _SIZE] = (self._kvar * self._step_per_kvar[:, None] <= rules.bank_step).sum(axis=1)[:-1] - 1
        for k, site in enumerate(sites):
            if switched and not (site.delta and len(site.pairs) < 3):
                tops[k, _CONTROL] = controls.LAST_CONTROL if site.feeding else controls.FIRST_BY_KVAR - 1
        largest = len(self._three_phase_kvar) - 1
        sizes = sorted({min(1, largest), largest // 2, largest})
        starts = tuple((size, control) for size in sizes for control in controls.USUAL_CONTROLS)
        self.genes = Genes(self.genes.slots, self.genes.buses, 0, int(tops.max(initial=0)), 2, tops=tops, starts=starts)
        self.edit_sites = EditSites(shunts=sites, needs=frozenset({Edit.SHUNT, Edit.CONTROLLED_SHUNT}))
        self.illustrative = any_default(self._costs, ["capacitors", "capacitor_installation", "switching"])

    def _sizes_at(self, site: ShuntSite) -> Array:
        """A lateral's bank has a third of the kvar for each unit."""
        return self._three_phase_kvar * len(site.pairs) / 3 * (_LOW_VOLTAGE_SCALE if self._low_voltage[site.bus] else 1)

    def _find_sites(self, context: Context) -> tuple[ShuntSite, ...]:
        """Not where a bank already stands, or where even the smallest would make too large a step."""
        network = context.network
        taken = {network.branches[bank.branch].buses[0] for bank in network.equipment.banks}
        sites = [
            site
            for site in super()._find_sites(context)
            if site.bus not in taken
            and self._sizes_at(site)[0] * controls.step_per_kvar(self._rise, site) <= context.study.rules.bank_step
        ]
        return tuple(sites[k] for k in one_to_a_section(context, [site.bus for site in sites]))

    def _controls(self, sites: Array, settings: Array, slots: Array) -> Array:
        """Slots run outwards from the source, and the farthest bank acts first."""
        kvar = self._kvar[sites, settings[..., _SIZE]]
        delay_s = self._first_delay_s + controls.DELAY_GAP_S * (self.genes.slots - 1 - slots)
        steps_pu = self.steps_pu(sites, settings)
        return controls.control_values(settings[..., _CONTROL], kvar, steps_pu, self._limits_v[sites], delay_s)

    def edits(self, sites: Array, settings: Array, level: int) -> Edits:
        values = self._controls(sites, settings, np.arange(sites.shape[1]))
        return Edits.of(
            len(sites), shunt_site=sites, kvar=self._kvar[sites, settings[..., _SIZE]], shunt_control=values
        )

    def measures(self, slot: int, site: int, settings: Array, level: int | None) -> list[Capacitor]:
        place, values = self._sites[site], self._controls(np.array(site), settings, np.array(slot))
        kvar = round(float(self._kvar[site, settings[_SIZE]]), 9)
        return [Capacitor(place.name, kvar, control=controls.local_control(values, place, self._network))]

    def capital(self, sites: Array, settings: Array, amps: Array) -> Array:
        price = self._price(self._kvar[sites, settings[..., _SIZE]])
        return np.where(sites >= 0, price + self._costs.switching * (settings[..., _CONTROL] != controls.FIXED), 0.0)

    def least_capital(self) -> float:
        return float(self._price(self._kvar[:-1].min()))

    def rule_violations(self, sites: Array, settings: Array) -> Array:
        """A kvar sensor needs a signal of about the bank's own size."""
        faint = self._largest_sensed[sites] < self._sensor_share * self._kvar[sites, settings[..., _SIZE]]
        return (faint & (settings[..., _CONTROL] >= controls.FIRST_BY_KVAR)).sum(axis=1)

    def steps_pu(self, sites: Array, settings: Array) -> Array:
        return self._kvar[sites, settings[..., _SIZE]] * self._step_per_kvar[sites]

    def with_controls(self, measures: Sequence[Capacitor], sense: Sense) -> list[Capacitor]:
        return list(measures)


def _sizes(context: Context) -> Array:
    """Those that the study lists; else those of the price list that whole banks make up; else whole banks."""
    study = context.study
    multiples = study.capacitors.bank_kvar * np.arange(1, study.capacitors.max_banks + 1)
    priced = [item.kvar for item in study.cost.capacitors if np.isclose(item.kvar, multiples).any()]
    return np.unique(study.rules.bank_sizes_kvar or (priced if len(priced) >= min(2, len(multiples)) else multiples))
