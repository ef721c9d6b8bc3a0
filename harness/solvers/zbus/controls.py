"""RegControls and CapControls as OpenDSS runs them in a snapshot (its static control mode).

Each round, every control looks at the solved circuit; of those that want to move, the ones with the
shortest delay do. Each look also gives a margin: how far, in pu, the voltages could be off without changing
the decision. That lets a round be decided long before its power flow has fully converged.
"""

import math
from typing import Any

import numpy as np

from harness.model.circuit import AVERAGE, HIGHEST, LOWEST
from harness.model.edits import MAX_TAP, PT_VOLTS, TAP_STEP
from harness.solvers.jit import inner
from harness.solvers.zbus.devices import (
    at,
    conductor_current,
    set_new_taps,
    set_own_tap,
    shifted_current,
    shifted_voltage,
)
from harness.solvers.zbus.tables import CURRENT, KVAR, NEVER, TIME, VOLTAGE, Tables, Work

UNDECIDED, SETTLED, MOVED = 0, 1, 2
_FLOW_SENSITIVITY = 5.0  # relative change of a current or a power for 1 pu of voltage
_NEW_LOWEST, _NEW_HIGHEST = 1 - MAX_TAP * TAP_STEP, 1 + MAX_TAP * TAP_STEP


@inner
def _tap_change(boost: float, step: float, max_steps: int, can_raise: bool, can_lower: bool) -> tuple[float, float]:
    """Go 70 % of the way, but at least one tap. Also returns the margin."""
    if boost > 0 and not can_raise or boost < 0 and not can_lower:
        return 0.0, np.inf
    needed = np.rint(boost / step)
    margin = (0.5 - abs(boost / step - needed)) * step
    if needed == 0:
        return 0.0, margin
    count = min(max(math.trunc(0.7 * abs(needed * step) / step), 1), max_steps)
    return math.copysign(count * step, needed), margin


@inner
def _own_tap_sees(t: Tables, w: Work, lane: int, control: Any, slot: Any) -> tuple[float, float]:
    """The volts that a RegControl compares with its set point, and with its limit."""
    phase, sensed = max(control.phase, 0), 0j
    for p in range(control.phases):
        v = at(w.volts, control.sensed[p, 0], lane) - at(w.volts, control.sensed[p, 1], lane)
        if control.phase >= 0:
            better = p == control.phase
        else:
            better = p == 0 or (abs(v) > abs(sensed) if control.phase == HIGHEST else abs(v) < abs(sensed))
        if better:
            phase, sensed = p, v
    sensed *= 1 / control.sensed_pt_ratio
    local = abs(sensed)
    if control.remote:
        local = abs(at(w.volts, control.local[0], lane) - at(w.volts, control.local[1], lane)) / control.pt_ratio
    elif control.ldc_v != 0 or control.ldc_z_v != 0:
        c = control.winding * t.elements[control.element].conductors + phase
        amps = shifted_current(t, w.volts, lane, slot, c) * (slot.ratio[c] / control.ct_amps)
        sensed = (
            sensed + control.ldc_v * amps if control.ldc_z_v == 0 else abs(sensed) - abs(amps) * control.ldc_z_v + 0j
        )
    return abs(sensed), local


@inner
def _look_own_tap(t: Tables, w: Work, lane: int, control: Any, slot: Any) -> float:
    sensed, local = _own_tap_sees(t, w, lane, control, slot)
    error = control.target_v - sensed
    per_volt = control.pt_ratio / control.winding_v
    margin, outside = abs(abs(error) - control.band_v / 2) * per_volt, abs(error) > control.band_v / 2
    slot.delay_s = control.delay_s
    if control.inverse_time and error != 0:
        slot.delay_s /= min(10.0, 2 * abs(error) / control.band_v)
    if control.limit_v > 0:
        margin = min(margin, abs(local - control.limit_v) * per_volt)
        if local > control.limit_v:
            error, outside = control.limit_v - local, True
    slot.wanted[0] = 0.0
    if outside:
        boost, tap = error * per_volt * (1 if control.tap_winding == control.winding else -1), slot.tap[0]
        slot.wanted[0], room = _tap_change(
            boost, control.step, control.max_steps, tap < control.highest, tap > control.lowest
        )
        margin = min(margin, room)
    return margin


@inner
def _new_tap_errors(t: Tables, w: Work, lane: int, slot: Any) -> None:
    """Leaves, in `slot.wanted`, by how many pu each unit's control finds itself under its set point."""
    site = t.sites[slot.site]
    common = shifted_voltage(t, w.volts, lane, slot, slot.common) if slot.common >= 0 else 0j
    highest = at_highest = 0.0
    for unit in range(site.count):
        c = site.offset + site.units[unit]
        output = shifted_voltage(t, w.volts, lane, slot, c) - common
        sensed = output
        if slot.ldc_ohm != 0:
            sensed -= slot.ldc_ohm * shifted_current(t, w.volts, lane, slot, c)
        slot.wanted[unit] = slot.target_v / PT_VOLTS - abs(sensed) / site.unit_v
        if abs(output) > highest:
            highest, at_highest = abs(output), slot.wanted[unit]
    for unit in range(site.count if site.ganged else 0):
        slot.wanted[unit] = at_highest


@inner
def _look_new_tap(t: Tables, w: Work, lane: int, slot: Any) -> float:
    site, margin = t.sites[slot.site], np.inf
    _new_tap_errors(t, w, lane, slot)
    for unit in range(site.count):
        error = slot.wanted[unit]
        tap = slot.tap[unit]
        beyond = abs(error) - site.band_v / 2 / PT_VOLTS
        slot.wanted[unit] = 0.0
        margin = min(margin, abs(beyond))
        if beyond > 0:
            slot.wanted[unit], room = _tap_change(error, TAP_STEP, MAX_TAP, tap < _NEW_HIGHEST, tap > _NEW_LOWEST)
            margin = min(margin, room)
    return margin


@inner
def hold_edge(t: Tables, w: Work, lane: int, k: int, edge: float) -> float:
    """Move regulator k, with no steps, to where it holds an edge of its band. Returns the squared move, in pu.

    A winding's voltage goes as its tap, so  tap <- tap * wanted volts / sensed volts  would be exact if the load stood
    still. The iteration takes care of the rest.
    """
    slot, moved = w.ratios[lane, k], 0.0
    if k < len(t.tap_controls):
        control = w.tap_controls[lane, k]
        sensed, local = _own_tap_sees(t, w, lane, control, slot)
        error = control.target_v + edge * control.band_v / 2 - sensed
        if control.limit_v > 0:
            error = min(error, control.limit_v - local)
        share = error / max(local, 1.0) * (1 if control.tap_winding == control.winding else -1)
        tap = min(max(slot.tap[0] * (1 + share), control.lowest), control.highest)
        moved = abs(tap - slot.tap[0])
        set_own_tap(slot, control, tap)
    elif slot.site >= 0 and slot.target_v > 0:
        site = t.sites[slot.site]
        _new_tap_errors(t, w, lane, slot)
        for unit in range(site.count):
            error = slot.wanted[unit] + edge * site.band_v / 2 / PT_VOLTS
            tap = min(max(slot.tap[unit] * (1 + error), _NEW_LOWEST), _NEW_HIGHEST)
            moved = max(moved, abs(tap - slot.tap[unit]))
            slot.tap[unit], slot.wanted[unit] = tap, 0.0
        set_new_taps(slot, site)
    return moved * moved


@inner
def _combine(choice: int, p: int, phases: int, so_far: float, value: float) -> float:
    if choice == AVERAGE:
        return so_far + value / phases
    if choice == HIGHEST:
        return max(so_far, value)
    if choice == LOWEST:
        return value if p == 0 else min(so_far, value)
    return value if p == choice else so_far


@inner
def _monitored(t: Tables, w: Work, lane: int, control: Any, terminal: int, p: int) -> tuple[complex, complex]:
    """Voltage and current on conductor p of a terminal of the monitored element.

    The model's own sensor on the end of a line that gets a new regulator stays at the bus, and reads its input.
    """
    if control.monitored < 0:
        return at(w.volts, control.sensed[p], lane), 0j
    element = t.elements[control.monitored]
    own_end = control.terminal * element.conductors
    c = terminal * element.conductors + p
    for k in range(w.ratios.shape[1]):
        slot = w.ratios[lane, k]
        if slot.element == control.monitored:
            if slot.site >= 0 and (slot.first != own_end or not control.stays):  # it reads the line itself
                return shifted_voltage(t, w.volts, lane, slot, c), shifted_current(t, w.volts, lane, slot, c)
            c = own_end + p if slot.site >= 0 else c
            amps = shifted_current(t, w.volts, lane, slot, c) * slot.ratio[c]
            if c == slot.common:  # the windings return through it
                for other in range(slot.first, slot.first + slot.count):
                    amps += shifted_current(t, w.volts, lane, slot, other) * (1 - slot.ratio[other])
            return at(w.volts, t.nodes[element.first + c], lane), amps
    return at(w.volts, t.nodes[element.first + c], lane), conductor_current(t, w.volts, lane, element, c)


@inner
def _by_the_clock(control: Any, hour: float) -> tuple[float, float]:
    """Whether a time control calls for closing, and for tripping. After midnight it never closes, but stays closed."""
    time_of_day = hour - 24 * math.ceil(hour / 24 - 1) if hour > 24 else hour
    if control.off > control.on:
        close = control.on <= time_of_day < control.off
        trip = not close
    else:
        close = control.on <= time_of_day < 24
        trip = control.off <= time_of_day < control.on
    return (1.0 if close else -1.0), (1.0 if trip else -1.0)


@inner
def _look_bank(t: Tables, w: Work, lane: int, control: Any, state: Any) -> float:
    volts = amps = 0.0
    power = 0j
    bank_phases = min(control.bank_phases, control.phases)
    for p in range(control.phases):
        v, i = _monitored(t, w, lane, control, control.terminal, p)
        power += v * i.conjugate() * (1e-3 * t.copies)
        if control.delta and p == control.pt_phase:
            v -= _monitored(t, w, lane, control, control.terminal, (p + 1) % bank_phases)[0]
        volts = _combine(control.pt_phase, p, control.phases, volts, abs(v) / control.pt_ratio)
        if p == control.ct_phase:  # OpenDSS reads a numbered phase at the first terminal, whichever is named
            amps = abs(_monitored(t, w, lane, control, 0, p)[1]) / control.ct_ratio
        elif control.ct_phase < 0 and p < bank_phases:
            amps = _combine(control.ct_phase, p, bank_phases, amps, abs(i) / control.ct_ratio)

    # Each is positive when it calls for that action, and scaled to about pu of voltage.
    if control.kind == VOLTAGE:
        close, trip = (control.on - volts) / control.off, (volts - control.off) / control.off
    elif control.kind == CURRENT:
        scale = _FLOW_SENSITIVITY * amps + 1e-9
        close, trip = (amps - control.on) / scale, (control.off - amps) / scale
    elif control.kind == KVAR:
        scale = _FLOW_SENSITIVITY * abs(power) + 1e-9
        close, trip = (power.imag - control.on) / scale, (control.off - power.imag) / scale
    elif control.kind == TIME:
        close, trip = _by_the_clock(control, w.hour[lane])
    else:  # power factors run from 0 to 2, leading above 1
        size = abs(power) + 1e-9
        pf = abs(power.real) / size if power.imag >= 0 else 2 - abs(power.real) / size
        on = control.on + 2 if control.on < 0 else control.on
        off = control.off + 2 if control.off < 0 else control.off
        enough = (power.imag - (control.step_kvar / 2 if state.closed else control.min_kvar)) / size
        close, trip = min(on - pf, enough) / _FLOW_SENSITIVITY, (pf - off) / _FLOW_SENSITIVITY
    if state.closed:
        trip = max(trip, volts / control.high_v - 1)
        close = close if state.steps < control.steps else -np.inf
    else:
        close, trip = max(close, 1 - volts / control.low_v if control.low_v > 0 else -np.inf), -np.inf
    state.wanted = -1 if trip > 0 else 1 if close > 0 else 0
    if state.wanted:
        state.delay_s = control.off_delay_s if trip > 0 else control.on_delay_s + control.dead_time_s * state.opened
    return min(abs(close), abs(trip))


@inner
def _move_taps(t: Tables, w: Work, lane: int, k: int) -> None:
    slot = w.ratios[lane, k]
    if slot.site < 0:
        control = w.tap_controls[lane, k]
        set_own_tap(slot, control, min(max(slot.tap[0] + slot.wanted[0], control.lowest), control.highest))
    else:
        for unit in range(3):
            slot.tap[unit] = min(max(slot.tap[unit] + slot.wanted[unit], _NEW_LOWEST), _NEW_HIGHEST)
        set_new_taps(slot, t.sites[slot.site])


@inner
def _wants(slot: Any) -> bool:
    return slot.wanted[0] != 0 or slot.wanted[1] != 0 or slot.wanted[2] != 0


@inner
def control_round(t: Tables, w: Work, lane: int, step_pu: float, taps_step: bool) -> int:
    """`step_pu` is how far the voltages may still be off, or 0 if the power flow has converged."""
    soonest = np.inf
    for k in range(w.ratios.shape[1]):
        slot = w.ratios[lane, k]
        slot.margin = np.inf
        if not taps_step:
            continue
        if k < len(t.tap_controls):
            slot.margin = _look_own_tap(t, w, lane, w.tap_controls[lane, k], slot)
        elif slot.element >= 0 and slot.target_v > 0:
            slot.margin = _look_new_tap(t, w, lane, slot)
        if _wants(slot):
            soonest = min(soonest, slot.delay_s)
    for k in range(w.bank_states.shape[1]):
        control, state = w.bank_controls[lane, k], w.bank_states[lane, k]
        state.wanted, state.delay_s = 0, min(control.on_delay_s, control.off_delay_s)
        if control.kind == NEVER:
            state.delay_s = state.margin = np.inf
        elif state.delay_s <= soonest:
            state.margin = _look_bank(t, w, lane, control, state)
            soonest = min(soonest, state.delay_s if state.wanted else np.inf)
    if soonest == np.inf:
        return SETTLED if step_pu == 0 else UNDECIDED
    for k in range(w.ratios.shape[1]):
        if w.ratios[lane, k].delay_s <= soonest and w.ratios[lane, k].margin < step_pu:
            return UNDECIDED
    for k in range(w.bank_states.shape[1]):
        if w.bank_states[lane, k].delay_s <= soonest and w.bank_states[lane, k].margin < step_pu:
            return UNDECIDED
    for k in range(w.ratios.shape[1]):
        if _wants(w.ratios[lane, k]) and w.ratios[lane, k].delay_s == soonest:
            _move_taps(t, w, lane, k)
    for k in range(w.bank_states.shape[1]):
        state = w.bank_states[lane, k]
        if state.wanted and state.delay_s == soonest:
            state.steps = min(max(state.steps + state.wanted, 0), w.bank_controls[lane, k].steps)
            state.closed = int(state.steps > 0)
            state.opened |= 1 - state.closed
    return MOVED


@inner
def is_hunting(w: Work, lane: int, taps_step: bool) -> bool:
    """Count a round; true if the rounds are used up, or the devices stand where they stood before."""
    digest, rounds = 0.0, w.progress[lane].rounds
    for k in range(w.ratios.shape[1] if taps_step else 0):
        for unit in range(3):
            digest += np.rint(w.ratios[lane, k].tap[unit] * 1e6) * math.sin(1.0 + 3 * k + unit)
    for k in range(w.bank_states.shape[1]):
        state = w.bank_states[lane, k]
        digest += (4 * state.steps + 2 * state.closed + state.opened) * math.cos(1.0 + k)
    repeats = 0
    for k in range(rounds - 1):  # the last round may only have closed a round-off gap to a tap limit
        repeats += w.visited[lane, k] == digest
    w.visited[lane, rounds] = digest
    w.progress[lane].rounds = rounds + 1
    return repeats > 0 or rounds + 1 == w.visited.shape[1]
