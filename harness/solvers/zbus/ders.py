"""Inverters and voltage-holding generators, inside the iteration and in all lanes at once.

Taking q = f(v) from the last voltage would diverge on a steep curve. So each unit allows for the rise s that its
change will cause, and goes to where its curve meets the feeder:

    q = f(v + s (q - q_last))

A solution has q = q_last, so s affects only how soon it is found. A generator that holds its voltage has a vertical f.
"""

from typing import Any

from harness.model.feeder.circuit import HIGHEST, LOWEST
from harness.model.feeder.der import Priority, Reference, VarMode
from harness.model.feeder.inverter import CUT_OUT
from harness.solvers.jit import inner
from harness.solvers.lanes import (
    WIDTH,
    Lanes,
    get,
    if_at_most,
    lane,
    larger,
    load,
    put,
    quick_root,
    smaller,
    spread,
    store,
)
from harness.solvers.zbus.anderson import RING, mix
from harness.solvers.zbus.tables import Tables, Work

_POWER_FACTOR, _KVAR, _VOLT_VAR = int(VarMode.POWER_FACTOR), int(VarMode.KVAR), int(VarMode.VOLT_VAR)
_AVAILABLE, _LIMIT = int(Reference.AVAILABLE), int(Reference.LIMIT)
_KEEPS_VARS, _KEEPS_WATTS, _KEEPS_RATIO = int(Priority.VAR), int(Priority.WATT), int(Priority.POWER_FACTOR)


@inner
def _within(x: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return smaller(larger(x, low), high)


@inner
def _room(used: Lanes) -> Lanes:
    """What the kVA leave for kW beside these kvar, or the reverse."""
    return quick_root(larger(1.0 - used * used, 0.0))


@inner
def _sensed_pu(t: Tables, w: Work, unit: Any) -> Lanes:
    sensed = spread(0.0)
    for k in range(unit.sensed):
        pair = t.ders.sensed[unit.first_sensed + k]
        re = load(w.volts, pair.a, 0) - load(w.volts, pair.b, 0)
        im = load(w.volts, pair.a, 1) - load(w.volts, pair.b, 1)
        v = quick_root((re * re + im * im) * pair.per_square)
        if unit.phase >= 0:
            sensed = v if k == unit.phase else sensed
        elif unit.phase == HIGHEST:
            sensed = larger(sensed, v)
        elif unit.phase == LOWEST:
            sensed = smaller(sensed, v) if k else v
        else:
            sensed += v * (1 / unit.sensed)
    return sensed


@inner
def _meeting(t: Tables, curve: Any, without: Lanes, rise: float, base_out: Lanes, base_in: Lanes) -> Lanes:
    """The output y = f(without + rise * y), on a falling curve of straight lines."""
    points = t.ders.curve_points
    share = points[curve.first_point, 1]
    y = output = share * (base_out if share > 0 else base_in)
    reached_from = points[curve.first_point, 0] - rise * y  # the voltage `without` that leads to this point
    for k in range(curve.first_point + 1, curve.first_point + curve.points):
        next_y = points[k, 1] * (base_out if points[k, 1] > 0 else base_in)
        next_from = points[k, 0] - rise * next_y
        if points[k, 1] != points[k - 1, 1]:
            output += (next_y - y) * _within((without - reached_from) / (next_from - reached_from + 1e-30), 0.0, 1.0)
        y, reached_from = next_y, next_from
    return output


@inner
def _wanted_kvar(t: Tables, unit: Any, control: Any, v: Lanes, kw: Lanes, last_kw: Lanes, last_kvar: Lanes) -> Lanes:
    if control.mode == _POWER_FACTOR:
        return kw * control.value
    if control.mode == _KVAR:
        return spread(control.value)
    if control.mode != _VOLT_VAR:
        return last_kvar + (control.value - v) * (1 / unit.pu_per_kvar)
    without = v - unit.pu_per_kvar * last_kvar
    if unit.points:  # its volt-watt curve has just moved the voltage too
        most_kw = _room(last_kvar) if control.priority == _KEEPS_VARS else spread(1.0)
        without += unit.pu_per_kw * (smaller(kw, most_kw) - last_kw)
    base_out = base_in = _room(kw) if control.reference == _AVAILABLE else spread(1.0)
    if control.reference == _LIMIT:
        base_out, base_in = spread(unit.most_kvar_out), spread(unit.most_kvar_in)
    return _within(_meeting(t, control, without, unit.pu_per_kvar, base_out, base_in), 0.0 - base_in, base_out)


@inner
def _within_kva(control: Any, kw: Lanes, kvar: Lanes) -> tuple[Lanes, Lanes]:
    if control.priority == _KEEPS_RATIO:
        kw = kvar * (1 / control.value) if control.value != 0 else kw
        beyond = larger(quick_root(kw * kw + kvar * kvar), 1.0)
        return kw / beyond, kvar / beyond
    if control.priority == _KEEPS_WATTS:
        kw = _within(kw, -1.0, 1.0)
        return kw, _within(kvar, 0.0 - _room(kw), _room(kw))
    if control.priority == _KEEPS_VARS:
        kvar = _within(kvar, -1.0, 1.0)
        return _within(kw, 0.0 - _room(kvar), _room(kvar)), kvar
    return kw, kvar


@inner
def _output(t: Tables, w: Work, k: int, last_kw: Lanes, last_kvar: Lanes) -> tuple[Lanes, Lanes]:
    unit = t.ders.units[k]
    v, offered, panel = _sensed_pu(t, w, unit), load(w.multipliers, unit.driver, 0), load(w.multipliers, unit.driver, 1)
    if unit.solar:
        offered = _within(panel, 0.0, unit.most_kw)
    if unit.points:
        base = spread(unit.watt_base) if unit.watt_base > 0 else larger(panel, 0.0)
        allowed = _meeting(t, unit, v - unit.pu_per_kw * last_kw, unit.pu_per_kw, base, base)
        offered = if_at_most(panel, CUT_OUT, 0.0, smaller(offered, smaller(allowed, base)))
    kw, kvar, chosen, waiting = offered, last_kvar, load(w.var_controls, k, 0), spread(1.0)
    for j in range(WIDTH):  # once for each control that some lane has
        if lane(waiting, j):
            control, other = t.ders.var_controls[int(lane(chosen, j))], chosen - lane(chosen, j)
            wanted = _wanted_kvar(t, unit, control, v, offered, last_kw, last_kvar)
            wanted = _within(wanted, -unit.most_kvar_in, unit.most_kvar_out)
            if unit.solar and unit.vars_follow:
                wanted = if_at_most(panel, CUT_OUT, 0.0, wanted)
            own_kw, own_kvar = _within_kva(control, offered, wanted)
            kw, kvar = if_at_most(other * other, 0.0, own_kw, kw), if_at_most(other * other, 0.0, own_kvar, kvar)
            waiting = if_at_most(other * other, 0.0, 0.0, waiting)
    return kw, kvar


@inner
def regulate(t: Tables, w: Work, turn: int) -> Lanes:
    """Set each unit's multipliers. Returns the largest squared step, in pu of the voltage that it will move."""
    step = curtailed_kw = spread(0.0)
    idle = get(w.idle)
    for k in range(len(t.ders.units)):
        unit = t.ders.units[k]
        last_kw, last_kvar = load(w.multipliers, unit.output, 0), load(w.multipliers, unit.output, 1)
        kw, kvar = _output(t, w, k, last_kw, last_kvar)
        by_kw, by_kvar = (kw - last_kw) * unit.pu_per_kw, (kvar - last_kvar) * unit.pu_per_kvar
        step = larger(step, by_kw * by_kw + by_kvar * by_kvar)
        if unit.solar:
            curtailed_kw += larger(load(w.multipliers, unit.driver, 0) - kw, 0.0) * unit.kva
        for part, (new, last) in enumerate(((kw, last_kw), (kvar, last_kvar))):
            store(w.der_history, k * RING + turn, part, new)
            mixed = mix(w.der_history, k * RING, part, turn, w.weights)
            store(w.multipliers, unit.output, part, if_at_most(idle, 0.0, mixed, last))
    put(w.curtailed_kw, curtailed_kw)
    return step
