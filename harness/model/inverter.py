"""What a PV system puts out for a given irradiance, as OpenDSS works it out."""

from dataclasses import dataclass

import numpy as np

from harness.model.arrays import Array

Curve = tuple[tuple[float, ...], tuple[float, ...]]  # x and y; empty for none


def curve_at(curve: Curve, x: Array) -> Array:
    """An XYCurve: straight lines between its points, and on beyond its ends. 1 if there is none."""
    xs, ys = np.array(curve[0]), np.array(curve[1])
    if len(xs) < 2:
        return np.full(np.shape(x), ys[0] if len(ys) else 1.0)
    k = np.clip(np.searchsorted(xs, x) - 1, 0, len(xs) - 2)
    run = xs[k + 1] - xs[k]
    return ys[k] + (x - xs[k]) * (ys[k + 1] - ys[k]) / np.where(run, run, 1.0)


@dataclass(frozen=True)
class Inverter:
    """Powers are shares of its kVA, so that systems which differ only in size are one `Inverter`."""

    pmpp: float
    irradiance: float
    temperature: float
    most_kw: float  # %Pmpp
    cut_in: float
    cut_out: float
    efficiency: Curve
    by_temperature: Curve
    power_factor: float | None  # None if it holds `kvar`
    kvar: float
    most_kvar_out: float
    most_kvar_in: float
    vars_follow: bool  # no kvar while it is cut out
    watt_priority: bool
    pf_priority: bool

    def panel(self, irradiance: Array, temperature: Array) -> Array:
        return irradiance * self.pmpp * curve_at(self.by_temperature, temperature)

    def available(self, panel: Array, on: Array) -> Array:
        """The kW that it could put out."""
        return np.where(on, np.minimum(panel * curve_at(self.efficiency, panel), self.most_kw), 0.0)

    def output(self, panel: Array, on: Array) -> tuple[Array, Array]:
        """kW and kvar."""
        kw, pf = self.available(panel, on), self.power_factor
        kvar_per_kw = np.sign(pf) * np.sqrt(1 / pf**2 - 1) if pf else 0.0
        wanted = np.full(np.shape(kw), self.kvar) if pf is None else kw * kvar_per_kw
        kvar = np.clip(wanted, -self.most_kvar_in, self.most_kvar_out)
        keeps_pf = pf is not None and self.pf_priority
        if keeps_pf and kvar_per_kw:
            kw = kvar / kvar_per_kw
        if self.vars_follow:
            kvar = np.where(on, kvar, 0.0)
        if keeps_pf:
            beyond = np.maximum(np.hypot(kw, kvar), 1.0)
            return kw / beyond, kvar / beyond
        if self.watt_priority:
            kw = np.minimum(kw, 1.0)
            return kw, np.sign(kvar) * np.minimum(np.abs(kvar), np.sqrt(1 - kw**2))
        kvar = np.clip(kvar, -1.0, 1.0)
        return np.minimum(kw, np.sqrt(1 - kvar**2)), kvar
