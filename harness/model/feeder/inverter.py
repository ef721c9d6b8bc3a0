"""The kW that a PV system has for a given irradiance, as OpenDSS works it out. `der` has its kvar."""

from dataclasses import dataclass

import numpy as np

from harness.model.arrays import Array

Curve = tuple[tuple[float, ...], tuple[float, ...]]  # x and y; empty for none
CUT_OUT = -1.0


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
    starts_on: bool = True

    @property
    def remembers(self) -> bool:
        """Whether there are outputs at which it may be either on or off."""
        return self.cut_in != self.cut_out

    def on_through(self, panel: Array) -> Array:
        """Whether it is on at the start, and after each of these steps."""
        on = np.append(self.starts_on, panel >= self.cut_in)
        decided = on | np.append(True, panel < self.cut_out)
        return on[np.maximum.accumulate(np.where(decided, np.arange(len(on)), 0))]

    def panel(self, irradiance: Array, temperature: Array) -> Array:
        return irradiance * self.pmpp * curve_at(self.by_temperature, temperature)

    def output(self, panel: Array, on: Array) -> tuple[Array, Array]:
        """The kW that it puts out with no kvar; and those that it would with no limit, or CUT_OUT."""
        unlimited = panel * curve_at(self.efficiency, panel)
        return np.where(on, np.minimum(unlimited, min(self.most_kw, 1.0)), 0.0), np.where(on, unlimited, CUT_OUT)
