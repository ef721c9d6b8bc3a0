"""OpenDSS's load and generator models as one law: current = y(v) * V, with v = |V| / base."""

from dataclasses import dataclass
from typing import NamedTuple

FIXED_KVAR_MODELS = (6, 7)  # whose kvar follow no multiplier


class Law(NamedTuple):
    """y(v) in siemens, piece by piece."""

    base_v: float
    v_low: float
    v_min: float
    v_max: float
    low: complex  # v <= v_low
    under_z: complex  # v <= v_min: under_z + under_i / v
    under_i: complex
    over: complex  # v > v_max
    z: complex  # otherwise: z + i / v + p / v**2,
    i: complex
    p: complex
    p_exponent: float = 0.0  # with p's real part times v**p_exponent
    q_exponent: float = 0.0  # and its imaginary part times v**q_exponent
    dropout_v: float = 0.0  # ZIPV loads fade out below this

    @property
    def jumps(self) -> bool:
        """Whether the power steps at v_min or v_max. A load just there gives the feeder two solutions, or none."""
        motor = self.z.imag != 0 and self.p.imag == 0 and self.over.imag != self.z.imag
        flips = self.under_z == 0 and self.under_i.imag * self.p.imag < 0
        return bool(self.p_exponent or self.q_exponent or motor or flips)


ADMITTANCES = tuple(name for name, kind in Law.__annotations__.items() if kind is complex)


@dataclass(frozen=True)
class Load:
    """One phase of a load, generator, PV system or storage unit, between two nodes."""

    name: str
    a: int
    b: int
    law: Law
    driver: int = 0  # whose multipliers scale it


def load_law(
    model: int,
    va: complex,
    base_v: float,
    limits: tuple[float, float, float],
    fixed_var: float = 0.0,
    cvr: tuple[float, float] = (1.0, 2.0),
    zipv: tuple[float, ...] = (),
) -> Law:
    """Load models 1 to 8. `va` is per phase at base voltage; `limits` are vlowpu, vminpu and vmaxpu."""
    v_low, v_min, v_max = limits
    y = va.conjugate() / base_v**2
    at_min = 1 / v_min**2 if v_min else 0.0
    at_max = 1 / v_max if v_max else 1.0

    def ramp(current_at_min: float) -> tuple[float, float]:
        # From v_low to v_min the current's magnitude runs in a straight line.
        slope = (current_at_min - v_low) / (v_min - v_low) if v_min > v_low else 1.0
        return slope, v_low * (1 - slope)

    if model == 2:
        return Law(base_v, *limits, y, y, 0j, y, y, 0j, 0j)
    if model in FIXED_KVAR_MODELS:
        g, b = complex(y.real), -1j * fixed_var / base_v**2
        z, p = (0j, g + b) if model == 6 else (b, g)
        return Law(base_v, *limits, y, g * at_min + b, 0j, g * at_max**2 + b, z, 0j, p)
    z, i, p = 0j, 0j, y
    if model == 5:
        i, p = y, 0j
    elif model == 8:
        z, i, p = (complex(y.real * zipv[k], y.imag * zipv[k + 3]) for k in range(3))
    (slope_i, rest_i), (slope_p, rest_p) = ramp(1.0), ramp(v_min * at_min)
    under = (z + i * slope_i + p * slope_p, i * rest_i + p * rest_p)
    law = Law(base_v, *limits, y, *under, z + i * at_max + p * at_max**2, z, i, p)
    if model == 3:
        return law._replace(z=1j * y.imag, p=complex(y.real))
    if model == 4:
        return law._replace(p_exponent=cvr[0], q_exponent=cvr[1])
    return law._replace(dropout_v=zipv[6]) if model == 8 else law


def generator_law(va: complex, base_v: float, v_min: float, v_max: float, limited_va: complex | None) -> Law:
    """Constant power (`va` drawn per phase), turning into an impedance outside v_min to v_max.

    With `limited_va`, the current under v_min is instead held at what that power takes at v_min.
    """
    y = va.conjugate() / base_v**2
    v_min = max(v_min, 1e-3)
    if limited_va is not None:
        return Law(base_v, 0.0, v_min, 1e3, y, 0j, limited_va.conjugate() / base_v**2 / v_min, y, 0j, 0j, y)
    return Law(base_v, 0.0, v_min, v_max, y, y / v_min**2, 0j, y / v_max**2, 0j, 0j, y)
