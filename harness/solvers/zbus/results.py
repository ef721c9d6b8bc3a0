"""Turn a block of solved lanes into the arrays of `States`."""

from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.edits import TAP_STEP
from harness.model.power_flow.engine import DEVIATION_SUM, EXCESS_SUM, WORST_EXCESS, LimitWeights, States
from harness.model.power_flow.unbalance import TURN
from harness.solvers.jit import inner
from harness.solvers.lanes import WIDTH, Lanes, if_at_most, lane, larger, load, quick_root, smaller, spread, sqrt
from harness.solvers.zbus.devices import at, conductor_current, magnitude, shifted_current, shifted_voltage
from harness.solvers.zbus.series import replaced_loading
from harness.solvers.zbus.tables import Tables, Work


@inner
def point_pu(t: Tables, w: Work, p: int) -> Lanes:
    point = t.points[p]
    re = load(w.volts, point.a, 0) - load(w.volts, point.b, 0)
    im = load(w.volts, point.a, 1) - load(w.volts, point.b, 1)
    return quick_root((re * re + im * im) * point.per_square)


@inner
def write_voltages(t: Tables, w: Work, out: States) -> None:
    for p in range(out.v_pu.shape[1]):
        size = point_pu(t, w, p)
        for k in range(WIDTH):
            if w.progress[k].finished:
                out.v_pu[w.progress[k].row, p] = lane(size, k)
    for k in range(WIDTH):
        for p in range(out.phasors_pu.shape[1] if w.progress[k].finished else 0):
            across = at(w.volts, t.points[p].a, k) - at(w.volts, t.points[p].b, k)
            out.phasors_pu[w.progress[k].row, p] = across * t.point_scale[p]


@inner
def write_sums(t: Tables, w: Work, out: States, weights: LimitWeights) -> None:
    """As `metrics.voltage_sums`, without a search having to store and read back every voltage."""
    deviation = total = worst = spread(0.0)
    for p in range(len(weights.low_pu)):
        v = point_pu(t, w, p)
        excess = larger(larger(weights.low_pu[p] - v, v - weights.high_pu[p]), 0.0)
        deviation += (v - 1.0) * (v - 1.0) * weights.deviation_weight[p]
        total += excess * weights.excess_weight[p]
        worst = larger(worst, excess)
    for k in range(WIDTH if out.sums.shape[1] else 0):
        if w.progress[k].finished:
            row = w.progress[k].row
            out.sums[row, DEVIATION_SUM], out.sums[row, EXCESS_SUM] = lane(deviation, k), lane(total, k)
            out.sums[row, WORST_EXCESS] = lane(worst, k)


@inner
def write_unbalance(t: Tables, w: Work, out: States) -> None:
    """Do as `voltage_unbalance` does. The sequences go as Va - (Vb + Vc) / 2 +- j (Vb - Vc) sqrt(3) / 2."""
    worst = worst_at = spread(0.0)
    for bus in t.three_phases:
        b_re, b_im = load(w.volts, bus.b, 0), load(w.volts, bus.b, 1)
        c_re, c_im = load(w.volts, bus.c, 0), load(w.volts, bus.c, 1)
        re, im = load(w.volts, bus.a, 0) - (b_re + c_re) * 0.5, load(w.volts, bus.a, 1) - (b_im + c_im) * 0.5
        d_re, d_im = (c_im - b_im) * TURN.imag, (b_re - c_re) * TURN.imag
        one = (re + d_re) * (re + d_re) + (im + d_im) * (im + d_im)
        other = (re - d_re) * (re - d_re) + (im - d_im) * (im - d_im)
        square = smaller(one, other) / (larger(one, other) + 1e-30)
        worst_at = if_at_most(square, worst, worst_at, bus.bus)
        worst = larger(worst, square)
    worst = sqrt(worst)
    for k in range(WIDTH):
        if w.progress[k].finished:
            row = w.progress[k].row
            out.unbalance[row], out.unbalanced_bus[row] = lane(worst, k), lane(worst_at, k)


@inner
def largest_current(t: Tables, w: Work, element: Any) -> Lanes:
    largest = spread(0.0)
    for c in range(element.rated):
        re, im, weight = spread(0.0), spread(0.0), t.amp_weights[element.first + c]
        for k in range(element.size if weight else 0):
            node, y = t.nodes[element.first + k], t.y[element.y + c * element.size + k]
            a, b = load(w.volts, node, 0), load(w.volts, node, 1)
            re, im = re + y.real * a - y.imag * b, im + y.real * b + y.imag * a
        size = (re * re + im * im) * (weight * weight)
        largest = larger(size, largest)
    return sqrt(largest)


@inner
def loading_behind_ratio(t: Tables, w: Work, k: int, slot: Any) -> float:
    element, amps = t.elements[slot.element], 0.0
    for c in range(element.rated):
        ratio = slot.ratio[c] if slot.site < 0 else 1.0
        amps = max(amps, magnitude(shifted_current(t, w.volts, k, slot, c)) * ratio * t.amp_weights[element.first + c])
    return amps * element.per_amp


@inner
def _place_in(rising: Array, value: int) -> int:
    """Or -1."""
    low, high = 0, len(rising) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rising[middle] < value else (low, middle)
    return low if rising[low] == value else -1


@inner
def write_loading(t: Tables, w: Work, out: States, branches: Array) -> None:
    """The largest phase current of any winding, over its rating. `branches` are in rising order."""
    for column in range(len(branches)):
        element = t.elements[branches[column]]
        loading = largest_current(t, w, element) * element.per_amp
        for k in range(WIDTH):
            if w.progress[k].finished:
                out.loading[w.progress[k].row, column] = lane(loading, k)
    for k in range(WIDTH if len(branches) else 0):
        row, finished = w.progress[k].row, w.progress[k].finished
        for s in range(w.ratios.shape[1] if finished else 0):
            place = _place_in(branches, w.ratios[k, s].element)
            if place >= 0:
                out.loading[row, place] = loading_behind_ratio(t, w, k, w.ratios[k, s])
        for s in range(w.progress[k].replaced if finished else 0):
            place = _place_in(branches, w.replaced[k, s].element)
            if place >= 0:
                out.loading[row, place] = replaced_loading(t, w, k, w.replaced[k, s])


@inner
def write_powers(t: Tables, w: Work, out: States, row: int, k: int, load_watts: float) -> None:
    """Losses are what the sources give, less what loads and shunt elements take."""
    delivered, watts = 0j, -load_watts
    for source in t.sources:
        for c in range(source.size):
            scale = w.source_scale[k] if source.is_voltage_source else 1.0
            amps = t.norton[source.first + c] * scale - conductor_current(t, w.volts, k, source, c)
            power = at(w.volts, t.nodes[source.first + c], k) * amps.conjugate()
            watts += power.real
            delivered += power if c < source.conductors else 0j
    for e in t.lossy_shunts:
        shunt = t.elements[e]
        for c in range(shunt.size):
            amps = conductor_current(t, w.volts, k, shunt, c)
            watts -= (at(w.volts, t.nodes[shunt.first + c], k) * amps.conjugate()).real
    scale = t.copies / 1e3
    out.losses_kw[row], out.curtailed_kw[row] = watts * scale, w.curtailed_kw[k]
    out.source_kw[row], out.source_kvar[row] = delivered.real * scale, delivered.imag * scale


@inner
def write_regulators(t: Tables, w: Work, out: States, row: int, k: int) -> None:
    own = len(t.tap_controls)
    for s in range(out.own_controls.shape[1]):
        if s < own:
            out.own_controls[row, s] = w.ratios[k, t.tap_controls[s].owner].tap[0]
        else:
            out.own_controls[row, s] = w.bank_states[k, s - own].steps * w.bank_states[k, s - own].closed
    for s in range(out.amps.shape[1]):
        slot = w.ratios[k, own + s]
        if slot.element < 0:
            continue
        site = t.sites[slot.site]
        for p in range(site.pairs):
            a, b = site.judged[p, 0], site.judged[p, 1]
            across = shifted_voltage(t, w.volts, k, slot, site.offset + a)
            across -= shifted_voltage(t, w.volts, k, slot, site.offset + b) if b >= 0 else 0j
            out.output_pu[row, s, p] = magnitude(across) / site.unit_v
        for unit in range(site.count):
            out.amps[row, s] = max(out.amps[row, s], magnitude(slot.i[site.offset + site.units[unit]]))
        for unit in range(site.count * t.copies):
            out.taps[row, s, unit] = np.rint((slot.tap[unit % site.count] - 1) / TAP_STEP)
