"""Taps and capacitors as current injections, one lane at a time, so that the factors never change.

An element with primitive matrix y behind ratios T sees the voltages T V = V + e, and its nodes supply T i. The
factored matrix holds only y V, so each iteration draws the rest, T i - y V = (T - 1) i + y e:

    (1) i = y (V + e)                 which pairs the solved V with the e that produced it
    (2) e = (T - 1) V - j x T^2 i     where x is a new regulator's own reactance
    (3) draw (T - 1) i                through each winding
    (4) draw y e                      at every conductor of the element

If the plan also replaces the element, i includes what the new one carries beyond y; see `series`.
"""

import math
from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.solvers.jit import inner
from harness.solvers.zbus.anderson import mix_one
from harness.solvers.zbus.tables import Tables, Work

FLOW_SENSITIVITY = 5.0  # relative change of a current or a power for 1 pu of voltage


@inner
def at(volts: Array, node: int, lane: int) -> complex:
    return complex(volts[node, 0, lane], volts[node, 1, lane])


@inner
def draw(current: Array, node: int, lane: int, amps: complex) -> None:
    current[node, 0, lane] -= amps.real
    current[node, 1, lane] -= amps.imag


@inner
def squared(x: complex) -> float:
    return x.real * x.real + x.imag * x.imag


@inner
def magnitude(x: complex) -> float:
    """Several times quicker than `abs`, which guards against overflow."""
    return math.sqrt(squared(x))


@inner
def _y(t: Tables, element: Any, row: int, column: int) -> complex:
    """An entry of the element's primitive matrix. An unsigned index spares the test for a negative one."""
    return t.y[np.uint32(element.y + row * element.size + column)]


@inner
def conductor_current(t: Tables, volts: Array, lane: int, element: Any, c: int) -> complex:
    """(y V)[c]"""
    total = 0j
    for k in range(element.size):
        total += _y(t, element, c, k) * at(volts, t.nodes[element.first + k], lane)
    return total


@inner
def shifted_current(t: Tables, volts: Array, lane: int, slot: Any, c: int) -> complex:
    """(y (V + e) + j)[c]"""
    element = t.elements[slot.element]
    total = conductor_current(t, volts, lane, element, c) + slot.j[c]
    # A second ratio on the same element shares its e, so every conductor may have one.
    first, last = (slot.first, slot.first + slot.count) if slot.sibling < 0 else (0, element.size)
    for k in range(first, last):
        total += _y(t, element, c, k) * slot.e[k]
    return total


@inner
def shifted_voltage(t: Tables, volts: Array, lane: int, slot: Any, c: int) -> complex:
    return at(volts, t.nodes[t.elements[slot.element].first + c], lane) + slot.e[c]


@inner
def inject_ratio(t: Tables, w: Work, lane: int, k: int, turn: int, current_weight: float) -> float:
    """Steps (1) to (4) above, for ratio k. Returns the squared change of e, in pu.

    Next to a stiff source, a wrong (T - 1) i moves no voltage, and shows only in the losses. So with a
    `current_weight`, its change counts too, as a share of the largest current.
    """
    slot = w.ratios[lane, k]
    element = t.elements[slot.element]
    first, last = slot.first, slot.first + slot.count  # the conductors that have a ratio
    ground = len(w.volts) - 1
    common = t.nodes[element.first + slot.common] if slot.common >= 0 else ground  # that the windings return to

    # (1) i = y (V + e)
    for c in range(element.size):
        slot.u[c] = shifted_voltage(t, w.volts, lane, slot, c)
    change, largest = 0.0, 1.0
    for c in range(first, last):
        amps = slot.j[c]
        for r in range(element.size):
            amps += _y(t, element, c, r) * slot.u[r]
        mixed = mix_one(w.ratio_current_history, lane, k, c - first, turn, amps, w.weights)
        change, largest = max(change, squared((mixed - slot.i[c]) * (slot.ratio[c] - 1))), max(largest, squared(amps))
        slot.i[c] = mixed

    step = 0.0
    for c in range(first, last):
        ratio = slot.ratio[c]
        node = t.nodes[element.first + c]
        # (2) e = (T - 1) V - j x T^2 i
        across = at(w.volts, node, lane) - at(w.volts, common, lane)
        e = mix_one(w.ratio_voltage_history, lane, k, c - first, turn, across, w.weights) * (ratio - 1)
        if c != slot.common:
            e -= complex(0.0, slot.x_ohm * ratio * ratio) * slot.i[c]
        step = max(step, squared(e - slot.e[c]))
        slot.e[c] = e
        # (3) draw (T - 1) i
        draw(w.current, node, lane, slot.i[c] * (ratio - 1))
        draw(w.current, common, lane, slot.i[c] * (1 - ratio))

    # (4) draw y e
    for r in range(element.size):
        amps = 0j
        for c in range(first, last):
            amps += _y(t, element, r, c) * slot.e[c]
        draw(w.current, t.nodes[element.first + r], lane, amps)
    return max(step * slot.per_volt * slot.per_volt, current_weight * current_weight * change / largest)


@inner
def share_with_siblings(w: Work, lane: int, k: int) -> None:
    """Ratios on other windings of the same element see this one's. They are linked in a ring."""
    slot = w.ratios[lane, k]
    other = slot.sibling
    while other >= 0 and other != k:
        sibling = w.ratios[lane, other]
        for c in range(slot.first, slot.first + slot.count):
            sibling.e[c], sibling.ratio[c] = slot.e[c], slot.ratio[c]
        other = sibling.sibling


@inner
def inject_new_bank(w: Work, lane: int, k: int, bank: Any, kvar: float, turn: int) -> float:
    """Returns the squared change of its voltage, in pu."""
    step = 0.0
    for unit in range(bank.count):
        a, b = bank.pairs[unit, 0], bank.pairs[unit, 1]
        across = at(w.volts, a, lane) - at(w.volts, b, lane)
        step = max(step, squared(across - w.bank_volts[lane, k, unit]))
        across = mix_one(w.new_bank_history, lane, k, unit, turn, across, w.weights)
        w.bank_volts[lane, k, unit] = across
        amps = complex(0.0, kvar * bank.siemens_per_kvar) * across
        draw(w.current, a, lane, amps)
        draw(w.current, b, lane, -amps)
    return step / (bank.unit_v * bank.unit_v)


@inner
def inject_switched_bank(t: Tables, w: Work, lane: int, k: int, turn: int) -> None:
    """What a controlled bank draws beyond what the matrix holds."""
    control, state = t.bank_controls[k], w.bank_states[lane, k]
    element = t.elements[control.element]
    size = element.size
    # Where the bank's matrices start in `t.y`: with the steps now in service, and with those that were factored.
    now = control.y + state.steps * state.closed * size * size
    factored = control.y + control.settled_steps * size * size
    for c in range(size):
        newest = at(w.volts, t.nodes[element.first + c], lane)
        if now == factored:
            w.switched_bank_history[lane, k, c, turn] = newest
            continue
        v = mix_one(w.switched_bank_history, lane, k, c, turn, newest, w.weights)
        for r in range(size):
            draw(
                w.current,
                t.nodes[element.first + r],
                lane,
                (t.y[now + r * size + c] - t.y[factored + r * size + c]) * v,
            )


@inner
def set_own_tap(slot: Any, control: Any, tap: float) -> None:
    slot.tap[0] = tap
    for c in range(slot.first, slot.first + slot.count):
        slot.ratio[c] = control.settled / tap  # a winding's admittances go as 1 / tap


@inner
def set_new_taps(slot: Any, site: Any) -> None:
    for unit in range(site.count):
        slot.ratio[site.offset + site.units[unit]] = slot.tap[unit]
