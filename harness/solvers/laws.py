"""Evaluate the load law of `harness.model.loads`, eight plans at a time or one."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.model.loads import Law
from harness.solvers.jit import inner
from harness.solvers.lanes import Lanes, if_at_most, rough_inverse_root, spread

LAW_FIELDS = [(name, "c16" if kind is complex else "f8") for name, kind in Law.__annotations__.items()]
_FADE = 1000.0  # OpenDSS fades a ZIPV load out as the logistic function of this times (v - cut-off)


def law_table(laws: Sequence[Law], **columns: Array) -> Array:
    """A record for each law, with further named columns."""
    table = np.zeros(len(laws), np.dtype([*LAW_FIELDS, *((k, v.dtype) for k, v in columns.items())], align=True))
    for name, values in {**dict(zip(Law._fields, zip(*laws, strict=True), strict=False)), **columns}.items():
        table[name] = values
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
def _inverse_root(x: Lanes) -> Lanes:
    u = rough_inverse_root(x)
    return u * (1.5 - 0.5 * x * u * u)  # one Newton step: good to 1e-14


@inner
def _log(v: Lanes) -> Lanes:
    """4 atanh(z) with z from the square root: better than 1e-10 from 0.3 to 3."""
    root = v * _inverse_root(v + 1e-30)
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
def lane_admittance(law: Any, v_squared: Lanes) -> tuple[Lanes, Lanes]:
    """Conductance and susceptance."""
    u = _inverse_root(v_squared + 1e-30)
    v = v_squared * u
    pg, pb = spread(law.p.real), spread(law.p.imag)
    if law.p_exponent != 0 or law.q_exponent != 0:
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
