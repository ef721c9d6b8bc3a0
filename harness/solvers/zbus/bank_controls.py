"""What a CapControl sees, and whether it wants its bank switched. A look returns a margin; see `controls`."""

import math
from typing import Any

import numpy as np

from harness.model.feeder.circuit import AVERAGE, HIGHEST, LOWEST
from harness.solvers.jit import inner
from harness.solvers.zbus.devices import (
    FLOW_SENSITIVITY,
    at,
    conductor_current,
    magnitude,
    shifted_current,
    shifted_voltage,
)
from harness.solvers.zbus.records import CURRENT, KVAR, TIME, VOLTAGE
from harness.solvers.zbus.series import extra_current
from harness.solvers.zbus.tables import Tables, Work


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
    amps = conductor_current(t, w.volts, lane, element, c) + extra_current(w, lane, control.monitored, c)
    return at(w.volts, t.nodes[element.first + c], lane), amps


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
def look_bank(t: Tables, w: Work, lane: int, control: Any, state: Any) -> float:
    volts = amps = 0.0
    power = 0j
    bank_phases = min(control.bank_phases, control.phases)
    for p in range(control.phases):
        v, i = _monitored(t, w, lane, control, control.terminal, p)
        power += v * i.conjugate() * (1e-3 * t.copies)
        if control.delta and p == control.pt_phase:
            v -= _monitored(t, w, lane, control, control.terminal, (p + 1) % bank_phases)[0]
        volts = _combine(control.pt_phase, p, control.phases, volts, magnitude(v) / control.pt_ratio)
        if p == control.ct_phase:  # OpenDSS reads a numbered phase at the first terminal, whichever is named
            amps = magnitude(_monitored(t, w, lane, control, 0, p)[1]) / control.ct_ratio
        elif control.ct_phase < 0 and p < bank_phases:
            amps = _combine(control.ct_phase, p, bank_phases, amps, magnitude(i) / control.ct_ratio)

    # Each is positive when it calls for that action, and scaled to about pu of voltage.
    if control.kind == VOLTAGE:
        close, trip = (control.on - volts) / control.off, (volts - control.off) / control.off
    elif control.kind == CURRENT:
        scale = FLOW_SENSITIVITY * amps + 1e-9
        close, trip = (amps - control.on) / scale, (control.off - amps) / scale
    elif control.kind == KVAR:
        scale = FLOW_SENSITIVITY * magnitude(power) + 1e-9
        close, trip = (power.imag - control.on) / scale, (control.off - power.imag) / scale
    elif control.kind == TIME:
        close, trip = _by_the_clock(control, w.hour[lane])
    else:  # power factors run from 0 to 2, leading above 1
        size = magnitude(power) + 1e-9
        pf = abs(power.real) / size if power.imag >= 0 else 2 - abs(power.real) / size
        on = control.on + 2 if control.on < 0 else control.on
        off = control.off + 2 if control.off < 0 else control.off
        enough = (power.imag - (control.step_kvar / 2 if state.closed else control.min_kvar)) / size
        close, trip = min(on - pf, enough) / FLOW_SENSITIVITY, (pf - off) / FLOW_SENSITIVITY
    if state.closed:
        trip = max(trip, volts / control.high_v - 1)
        close = close if state.steps < control.steps else -np.inf
    else:
        close, trip = max(close, 1 - volts / control.low_v if control.low_v > 0 else -np.inf), -np.inf
    state.wanted = -1 if trip > 0 else 1 if close > 0 else 0
    if state.wanted:
        state.delay_s = control.off_delay_s if trip > 0 else control.on_delay_s + control.dead_time_s * state.opened
    return min(abs(close), abs(trip))
