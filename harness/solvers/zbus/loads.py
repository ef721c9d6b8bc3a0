"""Loads and sources as current injections, in all lanes at once."""

from typing import Any

from harness.model.arrays import Array
from harness.solvers.jit import inner
from harness.solvers.lanes import WIDTH, Lanes, get, if_at_most, larger, load, put, spread, store
from harness.solvers.laws import lane_admittance
from harness.solvers.zbus.anderson import RING, mix, set_weights
from harness.solvers.zbus.tables import Tables, Work


@inner
def _across(volts: Array, item: Any, part: int) -> Lanes:
    return load(volts, item.a, part) - load(volts, item.b, part)


@inner
def accelerate(t: Tables, w: Work, turn: int) -> None:
    """Set this iteration's weights, and the factor by which each group's voltages are corrected."""
    for k in range(WIDTH):
        w.since_move[k] = w.progress[k].since_move
    since_move, groups = get(w.since_move), len(t.leaders) if len(w.weights) > 1 else 0
    for g in range(groups):
        k = t.leaders[g]
        for part in range(2):
            newest = _across(w.volts, t.loads[k], part)
            store(w.load_history, g * RING + turn, part, newest)
            residual = if_at_most(since_move, 0.0, 0.0, (newest - load(w.load_volts, k, part)) * t.loads[k].per_volt)
            store(
                w.changes,
                g * RING + turn,
                part,
                if_at_most(since_move, 1.0, 0.0, residual - load(w.residuals, g, part)),
            )
            store(w.residuals, g, part, residual)
    set_weights(w.changes, w.residuals, w.gram, w.weights, turn, len(w.weights) - 1)
    for g in range(groups):
        row = g * RING
        re, im = load(w.load_history, row + turn, 0), load(w.load_history, row + turn, 1)
        d_re = mix(w.load_history, row, 0, turn, w.weights) - re
        d_im = mix(w.load_history, row, 1, turn, w.weights) - im
        scale = 1.0 / (re * re + im * im + 1e-30)
        store(w.correction, g, 0, 1.0 + (d_re * re + d_im * im) * scale)
        store(w.correction, g, 1, (d_im * re - d_re * im) * scale)


@inner
def inject_loads(t: Tables, w: Work, step: Lanes) -> Lanes:
    """Returns the watts drawn. Leaves in `w.load_step` the largest squared step of a load's voltage, or `step`."""
    watts = spread(0.0)
    ground, accelerated = len(w.volts) - 1, len(w.weights) > 1
    for k in range(len(t.loads)):
        item = t.loads[k]
        re, im = _across(w.volts, item, 0), _across(w.volts, item, 1)
        d_re, d_im = re - load(w.load_volts, k, 0), im - load(w.load_volts, k, 1)
        change = (d_re * d_re + d_im * d_im) * item.per_square
        step = larger(change, step)
        if accelerated:
            c_re, c_im = load(w.correction, item.group, 0), load(w.correction, item.group, 1)
            re, im = re * c_re - im * c_im, re * c_im + im * c_re
        store(w.load_volts, k, 0, re)
        store(w.load_volts, k, 1, im)
        square = re * re + im * im
        law = t.laws[item.law]
        g, b = lane_admittance(law, square * item.per_square)
        g = g * item.conductance * load(w.multipliers, item.driver, 0)
        b = b * item.susceptance * load(w.multipliers, item.driver, 1)
        watts += g * square
        stamp = t.stamps[k]
        i_re, i_im = (g - stamp.rr) * re - (b + stamp.ri) * im, (b - stamp.ir) * re + (g - stamp.ii) * im
        store(w.current, item.a, 0, load(w.current, item.a, 0) - i_re)
        store(w.current, item.a, 1, load(w.current, item.a, 1) - i_im)
        if item.b != ground:
            store(w.current, item.b, 0, load(w.current, item.b, 0) + i_re)
            store(w.current, item.b, 1, load(w.current, item.b, 1) + i_im)
    put(w.load_step, step)
    return watts


@inner
def inject_sources(t: Tables, w: Work) -> None:
    for source in t.sources:
        scale = get(w.source_scale) if source.is_voltage_source else spread(1.0)
        for c in range(source.first, source.first + source.size):
            store(w.current, t.nodes[c], 0, load(w.current, t.nodes[c], 0) + scale * t.norton[c].real)
            store(w.current, t.nodes[c], 1, load(w.current, t.nodes[c], 1) + scale * t.norton[c].imag)
