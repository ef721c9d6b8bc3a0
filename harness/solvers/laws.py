"""Evaluate the load law of `harness.model.feeder.loads`, eight plans at a time or one."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from harness.model.arrays import Array
from harness.model.feeder.loads import Law
from harness.solvers.jit import inner
from harness.solvers.lanes import Lanes, any_at_most, if_at_most, inverse_root, quick_root, smaller, spread

LAW_FIELDS = [(name, "c16" if kind is complex else "f8") for name, kind in Law.__annotations__.items()]
_FADE = 1000.0  # OpenDSS fades a ZIPV load out as the logistic function of this times (v - cut-off)
# Roots and powers are slow. Where nearly all voltages lie, a polynomial in v squared is within 1e-9 of any law.
_USUAL_PU, _DEGREE = (0.88, 1.1), 8
_LOW_DEGREE = 6  # which is as good over a narrower range
_FIT_FIELDS = [
    *((name, "f8") for name in ("fit_low", "fit_high", "middle", "over_from")),  # in v squared
    ("terms", "c16", _DEGREE + 1),
    ("alike", "i8"),  # the real and the imaginary terms are the same
    ("short", "i8"),  # the low degree will do
]
_WELL_FITTED = 1e-8  # of the rated admittance


def law_table(laws: Sequence[Law], **columns: Array) -> Array:
    """A record for each law, with further named columns."""
    table = np.zeros(len(laws), np.dtype([*LAW_FIELDS, *((k, v.dtype) for k, v in columns.items())], align=True))
    for name, values in {**dict(zip(Law._fields, zip(*laws, strict=True), strict=False)), **columns}.items():
        table[name] = values
    return table


def with_polynomials(laws: Array) -> Array:
    """A table of laws with the columns that `lane_admittance` needs. A law that no polynomial fits gets none."""
    table = np.zeros(len(laws), np.dtype([*LAW_FIELDS, *_FIT_FIELDS], align=True))
    for name, _ in LAW_FIELDS:
        table[name] = laws[name]
    table["fit_low"], table["over_from"] = np.inf, table["v_max"] ** 2
    nodes = np.cos(np.pi * (np.arange(4 * _DEGREE) + 0.5) / (4 * _DEGREE))  # Chebyshev's
    for law in table:
        low, high = max(law["v_min"], law["v_low"], _USUAL_PU[0]) ** 2, min(law["v_max"], _USUAL_PU[1]) ** 2
        if high - low < 0.01 or law["dropout_v"] > _USUAL_PU[0] - 0.05:
            continue
        middle, half = (high + low) / 2, (high - low) / 2
        v = np.sqrt(middle + half * nodes)
        p = law["p"].real * v ** law["p_exponent"] + 1j * law["p"].imag * v ** law["q_exponent"]
        y = law["z"] + law["i"] / v + p / v**2
        terms = np.append(polynomial.polyfit(nodes, y, _LOW_DEGREE), np.zeros(_DEGREE - _LOW_DEGREE))
        law["short"] = np.abs(polynomial.polyval(nodes, terms) - y).max() < _WELL_FITTED / 10
        terms = terms if law["short"] else polynomial.polyfit(nodes, y, _DEGREE)
        if np.abs(polynomial.polyval(nodes, terms) - y).max() < _WELL_FITTED:
            law["fit_low"], law["middle"], law["terms"] = low, middle, terms / half ** np.arange(_DEGREE + 1)
            law["fit_high"] = high if law["v_max"] > _USUAL_PU[1] else np.inf
            law["alike"] = (y.real == y.imag).all()
    return table


@inner
def admittance(law: Any, v: float) -> complex:
    if v <= law.v_low:
        return law.low
    if v <= law.v_min:
        y = law.under_z + law.under_i / v
    elif v > law.v_max:
        y = law.over
    else:
        p = law.p
        if law.p_exponent != 0 or law.q_exponent != 0:
            p = complex(p.real * v**law.p_exponent, p.imag * v**law.q_exponent)
        y = law.z + law.i * (1 / v) + p * (1 / (v * v))
    return y * (1 / (1 + math.exp(_FADE * (law.dropout_v - v)))) if law.dropout_v > 0 else y


@inner
def _log(v: Lanes) -> Lanes:
    """4 atanh(z) with z from the square root: better than 1e-10 from 0.3 to 3."""
    root = quick_root(v)
    z = (root - 1.0) / (root + 1.0)
    s = z * z
    return z * (
        4.0 + s * (4 / 3 + s * (4 / 5 + s * (4 / 7 + s * (4 / 9 + s * (4 / 11 + s * (4 / 13 + s * (4 / 15)))))))
    )


@inner
def _exp(x: Lanes, halvings: int) -> Lanes:
    x = x * (1.0 / (1 << halvings))
    y = 1.0 + x * (1.0 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040)))))))
    for _ in range(halvings):
        y = y * y
    return y


@inner
def _power(v: Lanes, exponent: float) -> Lanes:
    if exponent == 3.0:
        return v * v * v
    if exponent == 2.0:
        return v * v
    if exponent == 1.0:
        return v
    return _exp(_log(v) * exponent, 4)


@inner
def _exact_admittance(law: Any, v_squared: Lanes) -> tuple[Lanes, Lanes]:
    u = inverse_root(v_squared + 1e-30)
    v = v_squared * u
    pg, pb = spread(law.p.real), spread(law.p.imag)
    in_use = any_at_most(if_at_most(v, law.v_min, np.inf, v), law.v_max)
    if in_use and (law.p_exponent != 0 or law.q_exponent != 0):
        pg, pb = pg * _power(v, law.p_exponent), pb * _power(v, law.q_exponent)
    g = if_at_most(v, law.v_max, law.z.real + u * (law.i.real + u * pg), law.over.real)
    b = if_at_most(v, law.v_max, law.z.imag + u * (law.i.imag + u * pb), law.over.imag)
    g = if_at_most(v, law.v_min, law.under_z.real + u * law.under_i.real, g)
    b = if_at_most(v, law.v_min, law.under_z.imag + u * law.under_i.imag, b)
    if law.dropout_v > 0:
        x = (law.dropout_v - v) * _FADE
        fade = 1.0 / (1.0 + _exp(if_at_most(x, -40.0, -40.0, if_at_most(x, 40.0, x, 40.0)), 8))
        g, b = g * fade, b * fade
    return if_at_most(v, law.v_low, law.low.real, g), if_at_most(v, law.v_low, law.low.imag, b)


@inner
def _polynomial(terms: Any, degree: int, part: int, x: Lanes) -> Lanes:
    """The even and the odd terms apart, which halves the chain of operations that wait for each other."""
    square = x * x
    even, odd = spread(terms[degree].imag if part else terms[degree].real), spread(0.0)
    for k in range(degree - 2, -1, -2):
        a, b = (terms[k].imag, terms[k + 1].imag) if part else (terms[k].real, terms[k + 1].real)
        even, odd = even * square + a, spread(b) if k == degree - 2 else odd * square + b
    return even + x * odd


@inner
def lane_admittance(law: Any, v_squared: Lanes) -> tuple[Lanes, Lanes]:
    """Conductance and susceptance. Each lane's come from the same formula, whatever the other lanes hold."""
    x, over = v_squared - law.middle, law.over_from
    if law.short:
        g, b = _polynomial(law.terms, _LOW_DEGREE, 0, x), _polynomial(law.terms, _LOW_DEGREE, 1, x)
    else:
        g = _polynomial(law.terms, _DEGREE, 0, x)
        b = g if law.alike else _polynomial(law.terms, _DEGREE, 1, x)
    g, b = if_at_most(v_squared, over, g, law.over.real), if_at_most(v_squared, over, b, law.over.imag)
    inside = smaller(v_squared - law.fit_low, law.fit_high - v_squared)
    if any_at_most(inside, 0.0):
        exact_g, exact_b = _exact_admittance(law, v_squared)
        g, b = if_at_most(inside, 0.0, exact_g, g), if_at_most(inside, 0.0, exact_b, b)
    return g, b
