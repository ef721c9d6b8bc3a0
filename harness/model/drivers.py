"""How each load and generator changes from one level to another.

Those that change alike share a driver. Its two multipliers scale the kW and the kvar of their `Load.law`.
A PV system's law has no kvar, and its two numbers are those of `Inverter.output`.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from harness.model.arrays import Array
from harness.model.inverter import Inverter
from harness.model.shapes import Shape
from harness.model.year import Steps

Status = Literal["variable", "fixed", "exempt"]
_LOOK_BACK_STEPS = 8  # for an inverter between its cut-out and its cut-in: dawn and dusk are shorter than this


@dataclass(frozen=True)
class Driver:
    kind: Literal["constant", "load", "generator", "pv"] = "constant"
    status: Status = "variable"
    shape: str = ""
    rated: tuple[float, float] = (1.0, 1.0)  # the multipliers that give its rated kW and kvar
    per_actual: tuple[float, float] = (1.0, 1.0)  # multipliers for each kW and kvar of a shape that is in those
    fixed_kvar: bool = False
    inverter: Inverter | None = None
    temperature_shape: str = ""


@dataclass(frozen=True)
class Drivers:
    drivers: tuple[Driver, ...] = (Driver(),)
    shapes: tuple[Shape, ...] = ()
    load_mult: float = 1.0  # the model's own
    generation_mult: float = 1.0
    source_pu: float = 1.0
    unfollowed: tuple[str, ...] = ()  # what changes through the year in a way that these cannot express

    def multipliers(self, steps: Steps, growth: float = 1.0, step_h: float = 1.0) -> Array:
        """[step, driver, kW or kvar]"""
        shapes = {shape.name: shape for shape in self.shapes}
        out = np.ones((len(steps.load), len(self.drivers), 2))
        timed = bool(np.isfinite(steps.hour).all())
        for k, driver in enumerate(self.drivers):
            shape = shapes.get(driver.shape) if timed and driver.status != "fixed" else None
            if driver.inverter:
                temperatures = shapes.get(driver.temperature_shape) if timed else None
                p, q = _pv(driver.inverter, steps, shape, temperatures, step_h)
            elif shape and shape.actual:
                p, q = _from_shape(shape, steps.hour, driver.per_actual)
                if driver.kind == "load":
                    factor = growth * np.where(steps.unshaped_only * shape.flat, self._share(steps), 1.0)
                    p, q = p * factor, q * factor
            else:
                p, q = _from_shape(shape, steps.hour, (1.0, 1.0)) if shape else (np.ones(1), np.ones(1))
                p_factor, q_factor = self._factors(driver, shape, steps, growth, timed)
                p, q = p * p_factor * driver.rated[0], q * q_factor * driver.rated[1]
            out[:, k, 0] = p
            out[:, k, 1] = driver.rated[1] if driver.fixed_kvar else q
        return out

    def _factors(
        self, driver: Driver, shape: Shape | None, steps: Steps, growth: float, timed: bool
    ) -> tuple[Array, Array]:
        """What loadmult, genmult and growth do to it."""
        if driver.kind == "constant" or driver.status == "fixed":
            factor = np.full(1, growth if driver.kind == "load" else 1.0)
            return factor, factor
        if driver.kind == "generator":
            factor = np.where(np.isnan(steps.generation), self.generation_mult, steps.generation)
            return factor, factor
        follows = driver.status == "variable" or timed or steps.from_shape > 0
        p = np.where(np.isnan(steps.load), self.load_mult, steps.load)
        if steps.unshaped_only.any() and (driver.status != "variable" or shape and not shape.flat):
            p = np.where(steps.unshaped_only, self.load_mult, p)
        q = np.where(np.isnan(steps.reactive), p, steps.reactive)
        return np.where(follows, p, 1.0) * growth, np.where(follows, q, 1.0) * growth

    def _share(self, steps: Steps) -> Array:
        """The steps' load multipliers over the model's own."""
        return steps.load / self.load_mult if self.load_mult else np.ones(1)

    def source_scale(self, steps: Steps) -> Array:
        return np.where(np.isnan(steps.source_pu), 1.0, steps.source_pu / self.source_pu)


def _from_shape(shape: Shape, hours: Array, per_unit: tuple[float, float]) -> tuple[Array, Array]:
    p = shape.at(hours)
    return p * per_unit[0], (p if shape.q is None else shape.at(hours, reactive=True)) * per_unit[1]


def _pv(
    inverter: Inverter, steps: Steps, shape: Shape | None, temperatures: Shape | None, step_h: float
) -> tuple[Array, Array]:
    irradiance = np.where(np.isnan(steps.sun), inverter.irradiance, steps.sun * max(inverter.irradiance, 1.0))
    irradiance = irradiance * np.nan_to_num(steps.generation, nan=1.0)

    def panel(hours_ago: float) -> Array:
        hours = np.maximum(steps.hour - hours_ago, 0.0)
        temperature = temperatures.at(hours) if temperatures else np.full(1, inverter.temperature)
        return inverter.panel(irradiance * shape.at(hours) if shape else irradiance, temperature)

    now = panel(0.0)
    on = now >= inverter.cut_in
    undecided = ~on & (now >= inverter.cut_out)
    for back in range(1, _LOOK_BACK_STEPS + 1):
        if not undecided.any():
            break
        earlier = panel(back * step_h)
        on |= undecided & (earlier >= inverter.cut_in)
        undecided &= (earlier < inverter.cut_in) & (earlier >= inverter.cut_out)
    return inverter.output(now, on | undecided)
