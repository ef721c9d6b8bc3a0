"""Put a plan's edits in a lane, on top of the feeder's own devices."""

from typing import Any

import numpy as np

from harness.model.plans import edits
from harness.model.plans.edits import ALWAYS_OFF, ALWAYS_ON, BY_VOLTAGE, TAP_STEP, Edits
from harness.solvers.jit import inner
from harness.solvers.zbus.anderson import RING
from harness.solvers.zbus.devices import at, set_new_taps, set_own_tap, share_with_siblings
from harness.solvers.zbus.moves import install_moves
from harness.solvers.zbus.records import COGENERATION, FORWARD, KVAR, MAX_CONDUCTORS, NEVER, VOLTAGE
from harness.solvers.zbus.series import install_series
from harness.solvers.zbus.tables import Tables, Work

_DEAD_TIME_S = 300.0  # OpenDSS's default, for a bank to discharge before it closes again


@inner
def _clear(slot: Any, element: int, site: int) -> None:
    slot.element, slot.site = element, site
    slot.common = slot.sibling = -1
    slot.facing, slot.turning = FORWARD, 0
    slot.rank = slot.reach = 0
    slot.x_ohm = slot.target_v = slot.ldc_ohm = 0.0
    for c in range(MAX_CONDUCTORS):
        slot.ratio[c], slot.e[c], slot.j[c] = 1.0, 0j, 0j
    for unit in range(3):
        slot.tap[unit], slot.wanted[unit] = 1.0, 0.0


@inner
def _on_winding(t: Tables, slot: Any, element: int, winding: int, volts: float) -> None:
    _clear(slot, element, -1)
    slot.count = t.elements[element].conductors
    slot.first = winding * slot.count
    slot.per_volt = 1 / volts
    if t.nodes[t.elements[element].first + slot.first + slot.count - 1] == len(t.factors.inverse_pivot):
        slot.count -= 1  # a grounded neutral has no voltage to scale


@inner
def _install_ratios(t: Tables, w: Work, plans: Edits, row: int, k: int) -> None:
    own, new = len(t.tap_controls), plans.ratio_site.shape[1]
    for s in range(own):
        w.tap_controls[k, s] = t.tap_controls[s]
        control, slot = t.tap_controls[s], w.ratios[k, s]
        _on_winding(t, slot, control.element, control.tap_winding, control.winding_v)
        slot.facing = control.start_facing
        slot.rank, slot.reach, slot.numbers[0] = control.rank, control.reach, control.number
        if control.owner != s:  # it only looks, and moves its owner's tap
            slot.element, slot.count = -1, 0
        set_own_tap(slot, control, control.start)
        for c in range(slot.first, slot.first + slot.count):
            slot.e[c] = at(w.volts, t.nodes[t.elements[control.element].first + c], k) * (slot.ratio[c] - 1)
    for s in range(plans.tap_control.shape[1]):
        if plans.tap_control[row, s] >= 0:
            control = w.tap_controls[k, t.set_tap_controls[plans.tap_control[row, s]]]
            control.target_v = plans.tap_settings[row, s, edits.TARGET_V]
            control.band_v = plans.tap_settings[row, s, edits.BAND_V]
            control.ldc_v = complex(plans.tap_settings[row, s, edits.LDC_R], plans.tap_settings[row, s, edits.LDC_X])
            if plans.tap_settings[row, s, edits.REVERSE_V] > 0:
                control.on_reversal = COGENERATION
                control.reverse_target_v = plans.tap_settings[row, s, edits.REVERSE_V]
                control.threshold_w = plans.tap_settings[row, s, edits.REVERSE_W]
                control.reverse_delay_s = plans.tap_settings[row, s, edits.REVERSE_DELAY_S]
                control.reverse_band_v, control.reverse_ldc_v = control.band_v, control.ldc_v
                control.reverse_ldc_z_v = control.ldc_z_v
                slot = w.ratios[k, t.set_tap_controls[plans.tap_control[row, s]]]
                slot.facing = COGENERATION if slot.facing == COGENERATION else FORWARD
    for s in range(new):
        slot, index = w.ratios[k, own + s], plans.ratio_site[row, s]
        _clear(slot, t.sites[index].element if index >= 0 else -1, index)
        if index >= 0:
            site = t.sites[index]
            slot.first, slot.count = site.offset, t.elements[site.element].conductors
            slot.common = site.offset + site.common if site.common >= 0 else -1
            slot.x_ohm, slot.rank, slot.reach = site.x_ohm, site.rank, site.reach
            slot.per_volt = 1 / site.unit_v
            slot.target_v = plans.target_v[row, s]
            slot.delay_s = plans.delay_s[row, s]
            slot.ldc_ohm = plans.ldc_ohm[row, s]
            for unit in range(3):
                slot.numbers[unit] = site.numbers[unit]
                slot.tap[unit] = 1 + TAP_STEP * plans.tap[row, s, unit]
            set_new_taps(slot, site)
    for s in range(plans.winding_site.shape[1]):
        slot, index = w.ratios[k, own + new + s], plans.winding_site[row, s]
        _clear(slot, -1, -1)
        if index >= 0:
            winding = t.windings[index]
            _on_winding(t, slot, winding.element, winding.winding, winding.volts)
            for c in range(slot.first, slot.first + slot.count):
                slot.ratio[c] = winding.tap / plans.winding_tap[row, s]
    _link_siblings(w, k)


@inner
def _link_siblings(w: Work, k: int) -> None:
    count = w.ratios.shape[1]
    for s in range(count):
        slot = w.ratios[k, s]
        for ahead in range(1, count if slot.element >= 0 else 0):
            other = s + ahead - count if s + ahead >= count else s + ahead
            if w.ratios[k, other].element == slot.element:
                slot.sibling = other
                break
    for s in range(count):
        share_with_siblings(w, k, s)


@inner
def _put_in_series(t: Tables, w: Work, k: int) -> None:
    """Sort the ratios from the source outwards, and give each unit the nearest one upstream on its phase."""
    for s in range(w.ratios.shape[1]):
        place = s
        while place and w.ratios[k, w.outwards[k, place - 1]].rank > w.ratios[k, s].rank:
            w.outwards[k, place] = w.outwards[k, place - 1]
            place -= 1
        w.outwards[k, place] = s
    for place in range(w.ratios.shape[1]):
        slot = w.ratios[k, w.outwards[k, place]]
        for unit in range(3):
            slot.above[unit, 0], slot.lifted[unit] = -1, 0.0
        for earlier in range(place):
            other = w.ratios[k, w.outwards[k, earlier]]
            if not other.rank < slot.rank < other.rank + other.reach:
                continue
            for unit in range(3):
                for theirs in range(t.sites[other.site].count if other.site >= 0 else 1):
                    if other.numbers[theirs] in (0, max(slot.numbers[unit], 1)):
                        slot.above[unit, 0], slot.above[unit, 1] = w.outwards[k, earlier], theirs


@inner
def _set_local_control(control: Any, sensor: Any, values: Any, row: int, s: int) -> None:
    mode = values[row, s, edits.MODE]
    control.kind = NEVER if mode in (ALWAYS_ON, ALWAYS_OFF) else VOLTAGE if mode == BY_VOLTAGE else KVAR
    control.start_closed = mode == ALWAYS_ON
    control.start_steps = control.steps if mode == ALWAYS_ON else 0
    if control.kind == NEVER:
        return
    control.monitored = sensor.monitored if control.kind == KVAR else -1
    control.terminal, control.stays, control.latched = sensor.terminal, 0, -1
    control.phases, control.bank_phases, control.delta = sensor.phases, sensor.bank_phases, sensor.delta
    control.pt_phase, control.pt_ratio = sensor.pt_phase, sensor.pt_ratio
    control.ct_phase, control.ct_ratio = 0, 1.0
    for p in range(3):
        control.sensed[p] = sensor.sensed[p]
    control.on, control.off = values[row, s, edits.ON], values[row, s, edits.OFF]
    control.low_v = values[row, s, edits.LOW_V] if control.kind == KVAR else -np.inf
    control.high_v = values[row, s, edits.HIGH_V] if control.kind == KVAR else np.inf
    control.on_delay_s = control.off_delay_s = values[row, s, edits.DELAY_S]


@inner
def _install_banks(t: Tables, w: Work, plans: Edits, row: int, k: int) -> None:
    own = len(t.bank_controls)
    for s in range(own):
        w.bank_controls[k, s] = t.bank_controls[s]
    for s in range(plans.bank_site.shape[1]):
        site = plans.bank_site[row, s]
        if site >= 0:
            control = w.bank_controls[k, t.set_bank_controls[site]]
            control.dead_time_s = _DEAD_TIME_S if control.kind == NEVER else control.dead_time_s
            _set_local_control(control, t.bank_sensors[site], plans.bank_control, row, s)
    for s in range(plans.shunt_site.shape[1]):
        control, site = w.bank_controls[k, own + s], plans.shunt_site[row, s]
        control.steps, control.dead_time_s = 1, _DEAD_TIME_S
        control.kind, control.start_closed, control.start_steps = NEVER, 0, 0
        if site >= 0:
            _set_local_control(control, t.shunt_sensors[site], plans.shunt_control, row, s)
    for s in range(w.bank_states.shape[1]):
        control, state = w.bank_controls[k, s], w.bank_states[k, s]
        state.closed, state.steps = control.start_closed, control.start_steps


@inner
def _install_ders(t: Tables, w: Work, plans: Edits, row: int, k: int) -> None:
    for d in range(len(t.ders.units)):
        unit = t.ders.units[d]
        w.var_controls[d, 0, k] = unit.own
        w.multipliers[unit.output, 0, k], w.multipliers[unit.output, 1, k] = unit.start_kw, unit.start_kvar
    for s in range(plans.inverter_site.shape[1]):
        if plans.inverter_site[row, s] >= 0:
            site = t.ders.sites[plans.inverter_site[row, s]]
            for d in range(site.first_unit, site.first_unit + site.units):
                w.var_controls[t.ders.site_units[d], 0, k] = site.first_control + plans.var_control[row, s]


@inner
def install(t: Tables, w: Work, plans: Edits, row: int, k: int, band_limit: float) -> None:
    """Put plan `row` in lane k. Unless the lane carries on, devices start where the feeder's script left them."""
    if not w.carry_on[k]:
        _install_ratios(t, w, plans, row, k)
        if band_limit != 0:
            _put_in_series(t, w, k)
        _install_banks(t, w, plans, row, k)
        _install_ders(t, w, plans, row, k)
        install_series(t, w, plans, row, k)
        install_moves(w, plans, row, k)
        for history in (w.ratio_current_history, w.ratio_voltage_history, w.switched_bank_history, w.new_bank_history):
            for device in range(history.shape[1]):
                for item in range(history.shape[2]):
                    for age in range(RING):
                        history[k, device, item, age] = 0
    for s in range(w.bank_states.shape[1]):
        control, state = w.bank_controls[k, s], w.bank_states[k, s]
        state.opened = 0
        if band_limit != 0 and control.kind != NEVER:
            state.steps = control.latched if control.latched >= 0 else control.steps if band_limit > 0 else 0
            state.closed = state.steps > 0
    progress = w.progress[k]
    progress.row = row
    progress.since_move = progress.since_best = progress.rounds = 0
