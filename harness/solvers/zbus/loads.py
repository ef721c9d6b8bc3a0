"""Loads and sources as current injections, in all lanes at once."""

from typing import Any

from harness.model.arrays import Array
from harness.solvers.jit import inner
from harness.solvers.lanes import WIDTH, Lanes, if_at_most, load, spread, store
from harness.solvers.laws import lane_admittance
from harness.solvers.zbus.anderson import RING, mix, set_weights
from harness.solvers.zbus.tables import Tables, Work


@inner
def _across(volts: Array, law: Any, part: int) -> Lanes:
    return load(volts, law.a, part) - load(volts, law.b, part)


@inner
def accelerate(t: Tables, w: Work, turn: int, enabled: bool) -> None:
    """Set this iteration's weights, and the factor by which each group's voltages are corrected."""
    for g in range(len(t.leaders)):
        k = t.leaders[g]
        for part in range(2):
            newest = _across(w.volts, t.loads[k], part)
            store(w.load_history, g * RING + turn, part, newest)
            store(w.residuals, g * RING + turn, part, (newest - load(w.load_volts, k, part)) * t.loads[k].per_volt)
    for k in range(WIDTH):
        w.usable[turn, 0, k] = enabled and w.progress[k].since_move >= 2
    set_weights(w.residuals, w.usable, w.weights, turn)
    for g in range(len(t.leaders)):
        row = g * RING
        re, im = load(w.load_history, row + turn, 0), load(w.load_history, row + turn, 1)
        d_re = mix(w.load_history, row, 0, turn, w.weights) - re
        d_im = mix(w.load_history, row, 1, turn, w.weights) - im
        scale = 1.0 / (re * re + im * im + 1e-30)
        store(w.correction, g, 0, 1.0 + (d_re * re + d_im * im) * scale)
        store(w.correction, g, 1, (d_im * re - d_re * im) * scale)


@inner
def inject_loads(t: Tables, w: Work) -> Lanes:
    """Returns the watts drawn, and leaves the largest squared step of a load's voltage in `w.lanes`."""
    watts, step, ground = spread(0.0), spread(0.0), len(w.volts) - 1
    for k in range(len(t.loads)):
        law = t.loads[k]
        re, im, per_square = _across(w.volts, law, 0), _across(w.volts, law, 1), law.per_volt * law.per_volt
        d_re, d_im = re - load(w.load_volts, k, 0), im - load(w.load_volts, k, 1)
        change = (d_re * d_re + d_im * d_im) * per_square
        step = if_at_most(change, step, step, change)
        c_re, c_im = load(w.correction, law.group, 0), load(w.correction, law.group, 1)
        re, im = re * c_re - im * c_im, re * c_im + im * c_re
        store(w.load_volts, k, 0, re)
        store(w.load_volts, k, 1, im)
        square = re * re + im * im
        g, b = lane_admittance(law, square * per_square)
        watts += g * square
        g, b = g - law.stamp.real, b - law.stamp.imag
        i_re, i_im = g * re - b * im, g * im + b * re
        store(w.current, law.a, 0, load(w.current, law.a, 0) - i_re)
        store(w.current, law.a, 1, load(w.current, law.a, 1) - i_im)
        if law.b != ground:
            store(w.current, law.b, 0, load(w.current, law.b, 0) + i_re)
            store(w.current, law.b, 1, load(w.current, law.b, 1) + i_im)
    store(w.lanes, 0, 0, step)
    return watts


@inner
def inject_sources(t: Tables, w: Work) -> None:
    for source in t.sources:
        for c in range(source.first, source.first + source.size):
            store(w.current, t.nodes[c], 0, load(w.current, t.nodes[c], 0) + t.norton[c].real)
            store(w.current, t.nodes[c], 1, load(w.current, t.nodes[c], 1) + t.norton[c].imag)
