"""Taps and capacitors as current injections, one lane at a time, so that the factors never change.

An element with primitive matrix y behind ratios T acts as T' y T. With e = (T - 1) V from the last iterate,
it injects -(y e + (T - 1)' i), where i = y (V + e) pairs each solved V with the e that produced it.
"""

from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.solvers.jit import inner
from harness.solvers.zbus.anderson import mix_one
from harness.solvers.zbus.tables import MAX_CONDUCTORS, Tables, Work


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
def conductor_current(t: Tables, volts: Array, lane: int, element: Any, c: int) -> complex:
    """(y V)[c]"""
    total, y = 0j, element.y + c * element.size
    for k in range(element.size):
        total += t.y[y + k] * at(volts, t.nodes[element.first + k], lane)
    return total


@inner
def shifted_current(t: Tables, volts: Array, lane: int, slot: Any, c: int) -> complex:
    """(y (V + e))[c]"""
    element = t.elements[slot.element]
    total = conductor_current(t, volts, lane, element, c)
    for k in range(slot.first, slot.first + slot.count):
        total += t.y[element.y + c * element.size + k] * slot.e[k]
    return total


@inner
def shifted_voltage(t: Tables, volts: Array, lane: int, slot: Any, c: int) -> complex:
    return at(volts, t.nodes[t.elements[slot.element].first + c], lane) + slot.e[c]


@inner
def inject_ratio(t: Tables, w: Work, lane: int, k: int, turn: int) -> float:
    """Returns the squared change of e, in pu."""
    slot, step = w.ratios[lane, k], 0.0
    element, item = t.elements[slot.element], k * MAX_CONDUCTORS - 2 * slot.first
    first, last = slot.first, slot.first + slot.count
    for c in range(element.size):
        slot.u[c] = shifted_voltage(t, w.volts, lane, slot, c)
    for c in range(first, last):
        amps = 0j
        for r in range(element.size):
            amps += t.y[np.uint32(element.y + c * element.size + r)] * slot.u[r]
        slot.i[c] = mix_one(w.device_history, lane, item + 2 * c, turn, amps, w.weights)
    common = t.nodes[element.first + slot.common] if slot.common >= 0 else len(w.volts) - 1
    for c in range(first, last):
        ratio, node = slot.ratio[c], t.nodes[element.first + c]
        across = at(w.volts, node, lane) - at(w.volts, common, lane)
        e = mix_one(w.device_history, lane, item + 2 * c + 1, turn, across, w.weights) * (ratio - 1)
        if c != slot.common:
            e -= complex(0.0, slot.x_ohm * ratio * ratio) * slot.i[c]
        step = max(step, squared(e - slot.e[c]))
        slot.e[c] = e
        draw(w.current, node, lane, slot.i[c] * (ratio - 1))
        draw(w.current, common, lane, slot.i[c] * (1 - ratio))
    for r in range(element.size):
        total = 0j
        for c in range(first, last):
            total += t.y[np.uint32(element.y + r * element.size + c)] * slot.e[c]
        draw(w.current, t.nodes[element.first + r], lane, total)
    return step * slot.per_volt * slot.per_volt


@inner
def inject_new_bank(w: Work, lane: int, k: int, bank: Any, kvar: float, turn: int) -> float:
    """Returns the squared change of its voltage, in pu."""
    step = 0.0
    for unit in range(bank.count):
        a, b = bank.pairs[unit, 0], bank.pairs[unit, 1]
        across = at(w.volts, a, lane) - at(w.volts, b, lane)
        step = max(step, squared(across - w.bank_volts[lane, k, unit]))
        item = w.device_history.shape[1] - 1 - 3 * k - unit
        across = w.bank_volts[lane, k, unit] = mix_one(w.device_history, lane, item, turn, across, w.weights)
        amps = complex(0.0, kvar * bank.siemens_per_kvar) * across
        draw(w.current, a, lane, amps)
        draw(w.current, b, lane, -amps)
    return step / (bank.unit_v * bank.unit_v)


@inner
def inject_switched_bank(t: Tables, w: Work, lane: int, k: int, turn: int) -> None:
    """What a controlled bank draws beyond what the matrix holds."""
    control, state = t.bank_controls[k], w.bank_states[lane, k]
    element, item = t.elements[control.element], (w.ratios.shape[1] + k) * MAX_CONDUCTORS
    size, steps = element.size, state.steps * state.closed
    now, held = control.y + steps * size * size, control.y + control.settled_steps * size * size
    for c in range(size):
        newest = at(w.volts, t.nodes[element.first + c], lane)
        if now == held:
            w.device_history[lane, item + c, turn] = newest
            continue
        v = mix_one(w.device_history, lane, item + c, turn, newest, w.weights)
        for r in range(size):
            draw(w.current, t.nodes[element.first + r], lane, (t.y[now + r * size + c] - t.y[held + r * size + c]) * v)


@inner
def set_own_tap(slot: Any, control: Any, tap: float) -> None:
    slot.tap[0] = tap
    for c in range(slot.first, slot.first + slot.count):
        slot.ratio[c] = control.settled / tap  # a winding's admittances go as 1 / tap


@inner
def set_new_taps(slot: Any, site: Any) -> None:
    for unit in range(site.count):
        slot.ratio[site.offset + site.units[unit]] = slot.tap[unit]
