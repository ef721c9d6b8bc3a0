"""What a RegControl sees, and how it wants its tap moved. Each look returns a margin; see `controls`."""

import math
from typing import Any

import numpy as np

from harness.model.feeder.circuit import HIGHEST
from harness.model.plans.edits import MAX_TAP, PT_VOLTS, TAP_STEP
from harness.solvers.jit import inner
from harness.solvers.zbus.devices import (
    FLOW_SENSITIVITY,
    at,
    magnitude,
    set_new_taps,
    set_own_tap,
    shifted_current,
    shifted_voltage,
    squared,
)
from harness.solvers.zbus.records import FORWARD, NEUTRAL, REVERSE
from harness.solvers.zbus.tables import Tables, Work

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
def _set_point(control: Any, facing: int) -> tuple[float, float]:
    """And the band."""
    if facing == FORWARD:
        return control.target_v, control.band_v
    return control.reverse_target_v, control.reverse_band_v


@inner
def _own_tap_sees(t: Tables, w: Work, lane: int, control: Any, facing: int) -> tuple[float, float]:
    """The volts that a RegControl compares with its set point, and with its limit."""
    slot, phase, sensed = w.ratios[lane, control.owner], max(control.phase, 0), 0j
    for p in range(control.phases):
        v = at(w.volts, control.sensed[p, 0], lane) - at(w.volts, control.sensed[p, 1], lane)
        if control.phase >= 0:
            better = p == control.phase
        else:
            higher = squared(v) - squared(sensed)
            better = p == 0 or (higher > 0 if control.phase == HIGHEST else higher < 0)
        if better:
            phase, sensed = p, v
    sensed *= 1 / control.sensed_pt_ratio
    local = size = magnitude(sensed)
    ldc_v = control.ldc_v if facing == FORWARD else control.reverse_ldc_v
    if control.remote:
        across = at(w.volts, control.local[0], lane) - at(w.volts, control.local[1], lane)
        local = magnitude(across) / control.pt_ratio
    elif control.ldc_v != 0 or control.ldc_z_v > 0:  # without these, OpenDSS ignores the reverse compensation too
        c = control.winding * t.elements[control.element].conductors + phase
        amps = shifted_current(t, w.volts, lane, slot, c) * (slot.ratio[c] / control.ct_amps)
        ldc_z_v = control.ldc_z_v if facing == FORWARD else control.reverse_ldc_z_v
        size = magnitude(sensed + ldc_v * amps) if control.ldc_z_v == 0 else abs(size - magnitude(amps) * ldc_z_v)
    return size / slot.tap[0] if facing == REVERSE else size, local


@inner
def look_at_flow(t: Tables, w: Work, lane: int, k: int) -> float:
    """Whether a reversible regulator wants to turn round. Returns the margin."""
    control, own = w.tap_controls[lane, k], w.ratios[lane, k]
    slot, element, entering = w.ratios[lane, control.owner], t.elements[control.element], 0j
    for c in range(control.winding * element.conductors, (control.winding + 1) * element.conductors):
        amps = shifted_current(t, w.volts, lane, slot, c) * slot.ratio[c]
        entering += at(w.volts, t.nodes[element.first + c], lane) * amps.conjugate()
    beyond_w = (entering.real if own.facing == FORWARD else -entering.real) - control.threshold_w
    own.turning = beyond_w > 0
    return abs(beyond_w) / (FLOW_SENSITIVITY * magnitude(entering) + 1e-9)


@inner
def look_own_tap(t: Tables, w: Work, lane: int, k: int) -> float:
    control, own = w.tap_controls[lane, k], w.ratios[lane, k]
    tap = w.ratios[lane, control.owner].tap[0]
    own.delay_s = control.delay_s
    if own.facing == NEUTRAL:
        own.delay_s = control.tap_delay_s
        own.wanted[0] = _tap_change(1 - tap, control.step, control.max_steps, True, True)[0]
        return np.inf
    sensed, local = _own_tap_sees(t, w, lane, control, own.facing)
    target_v, band_v = _set_point(control, own.facing)
    error, per_volt = target_v - sensed, control.pt_ratio / control.winding_v
    margin, outside = abs(abs(error) - band_v / 2) * per_volt, abs(error) > band_v / 2
    if control.inverse_time and sensed != control.target_v:
        own.delay_s /= min(10.0, 2 * abs(control.target_v - sensed) / control.band_v)
    if control.limit_v > 0:
        margin = min(margin, abs(local - control.limit_v) * per_volt)
        if local > control.limit_v:
            error, outside = control.limit_v - local, True
    if outside:
        boost = error * per_volt * (1 if control.tap_winding == control.winding and own.facing != REVERSE else -1)
        own.wanted[0], room = _tap_change(
            boost, control.step, control.max_steps, tap < control.highest, tap > control.lowest
        )
        margin = min(margin, room)
    return margin


@inner
def moves_in_steps(t: Tables, w: Work, lane: int, k: int, band_limit: float) -> bool:
    """Even at an edge, controls that share a tap keep their bands, and so does one that regulates the source side."""
    if k >= len(t.tap_controls):
        return band_limit == 0
    return band_limit == 0 or w.tap_controls[lane, k].shared or w.ratios[lane, k].facing == REVERSE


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
        slot.wanted[unit] = slot.target_v / PT_VOLTS - magnitude(sensed) / site.unit_v
        if magnitude(output) > highest:
            highest, at_highest = magnitude(output), slot.wanted[unit]
    for unit in range(site.count if site.ganged else 0):
        slot.wanted[unit] = at_highest


@inner
def look_new_tap(t: Tables, w: Work, lane: int, slot: Any) -> float:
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
def _lifted_upstream(w: Work, lane: int, slot: Any, unit: int) -> float:
    return w.ratios[lane, slot.above[unit, 0]].lifted[slot.above[unit, 1]] if slot.above[unit, 0] >= 0 else 0.0


@inner
def regulate_to_band_limit(t: Tables, w: Work, lane: int, k: int, band_limit: float) -> float:
    """Move regulator k, with no steps, to where it holds an edge of its band. Returns the squared move, in pu.

    A winding's voltage goes as its tap, so  tap <- tap * wanted volts / sensed volts  would be exact if the load stood
    still. The iteration takes care of the rest. It leaves to the regulators upstream what they have just done, since
    several in series would otherwise all correct the same error.
    """
    slot, moved = w.ratios[lane, k], 0.0
    for unit in range(3):
        slot.lifted[unit] = _lifted_upstream(w, lane, slot, unit)
    if moves_in_steps(t, w, lane, k, band_limit):
        return 0.0
    if k < len(t.tap_controls):
        control = w.tap_controls[lane, k]
        sensed, local = _own_tap_sees(t, w, lane, control, slot.facing)
        target_v, band_v = _set_point(control, slot.facing)
        error = target_v + band_limit * band_v / 2 - sensed
        if control.limit_v > 0:
            error = min(error, control.limit_v - local)
        raises = 1 if control.tap_winding == control.winding else -1
        tap = slot.tap[0] * (1 + raises * (error / max(local, 1.0) - slot.lifted[0]))
        tap = min(max(1.0 if slot.facing == NEUTRAL else tap, control.lowest), control.highest)
        moved = abs(tap - slot.tap[0])
        slot.lifted[0] += raises * (tap / slot.tap[0] - 1)
        set_own_tap(slot, control, tap)
    elif slot.site >= 0 and slot.target_v > 0:
        site = t.sites[slot.site]
        _new_tap_errors(t, w, lane, slot)
        upstream = slot.lifted[0]
        for unit in range(site.count):
            error = slot.wanted[unit] + band_limit * site.band_v / 2 / PT_VOLTS
            error -= upstream if site.ganged else slot.lifted[unit]
            tap = min(max(slot.tap[unit] * (1 + error), _NEW_LOWEST), _NEW_HIGHEST)
            moved = max(moved, abs(tap - slot.tap[unit]))
            slot.lifted[unit] += tap / slot.tap[unit] - 1
            slot.tap[unit], slot.wanted[unit] = tap, 0.0
        set_new_taps(slot, site)
    return moved * moved


@inner
def move_taps(t: Tables, w: Work, lane: int, k: int) -> None:
    slot = w.ratios[lane, k]
    if k < len(t.tap_controls):
        control = w.tap_controls[lane, k]
        owner = w.ratios[lane, control.owner]
        set_own_tap(owner, control, min(max(owner.tap[0] + slot.wanted[0], control.lowest), control.highest))
    else:
        for unit in range(3):
            slot.tap[unit] = min(max(slot.tap[unit] + slot.wanted[unit], _NEW_LOWEST), _NEW_HIGHEST)
        set_new_taps(slot, t.sites[slot.site])
