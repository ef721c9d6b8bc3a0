"""How each load and generator changes from one level to another.

Those that change alike share a driver. Its two multipliers scale the kW and the kvar of their `Load.law`.
A PV system's law has no kvar, and its two numbers are those of `Inverter.output`.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.inverter import CUT_OUT, Inverter
from harness.model.time.shapes import Shape
from harness.model.time.year import Steps

Status = Literal["variable", "fixed", "exempt"]


@dataclass(frozen=True)
class Driver:
    kind: Literal["constant", "load", "generator", "pv"] = "constant"
    status: Status = "variable"
    shape: str = ""
    rated: tuple[float, float] = (1.0, 1.0)  # the multipliers that give its rated kW and kvar
    per_actual: tuple[float, float] = (1.0, 1.0)  # multipliers for each kW and kvar of a shape that is in those
    kvar_per_kw: float = 0.0  # wherever such a shape has no kvar, or 0
    fixed_kvar: bool = False
    year_growth: float = 1.0  # of a load, in a model that sets a year
    ahead_h: float = 0.0  # it reads its shape this much later than the clock
    inverter: Inverter | None = None
    temperature_shape: str = ""
    connection: int = 0  # its place among the study's connections, from 1; 0 for what the model has


@dataclass(frozen=True)
class Drivers:
    drivers: tuple[Driver, ...] = (Driver(),)
    shapes: tuple[Shape, ...] = ()
    load_mult: float = 1.0  # the model's own
    generation_mult: float = 1.0
    source_pu: float = 1.0
    source_shape: str = ""  # that gives every voltage source's pu, in place of its own
    multiplies_exempt_loads: bool = True  # the load multiplier does, while they follow their shapes
    unfollowed: tuple[str, ...] = ()  # what changes through the year in a way that these cannot express

    def multipliers(self, steps: Steps, growth: float = 1.0, step_h: float = 1.0) -> Array:
        """[step, driver, kW or kvar]"""
        shapes = {shape.name: shape for shape in self.shapes}
        out = np.ones((len(steps.load), len(self.drivers), 2))
        timed, load_factor = bool(np.isfinite(steps.hour).all()), growth * steps.grown
        for k, driver in enumerate(self.drivers):
            shape = shapes.get(driver.shape) if timed and driver.status != "fixed" else None
            if driver.inverter:
                temperatures = shapes.get(driver.temperature_shape) if timed else None
                p, q = _pv(driver, steps, shape, temperatures, step_h)
            elif shape and shape.actual:
                p, q = _in_kw(driver, shape, steps.hour + driver.ahead_h)
                if driver.kind == "load":
                    factor = load_factor * np.where(steps.unshaped_only * shape.flat, self._share(steps), 1.0)
                    p, q = p * factor, q * factor
            else:
                p, q = _from_shape(shape, steps.hour + driver.ahead_h) if shape else (np.ones(1), np.ones(1))
                p_factor, q_factor = self._factors(driver, shape, steps, load_factor, timed)
                p, q = p * p_factor * driver.rated[0], q * q_factor * driver.rated[1]
                if driver.connection:
                    p, q = np.where(steps.connected < driver.connection, 0.0, np.broadcast_arrays(p, q))
            out[:, k, 0] = p
            out[:, k, 1] = driver.rated[1] if driver.fixed_kvar else q
        return out

    def _factors(
        self, driver: Driver, shape: Shape | None, steps: Steps, growth: Array, timed: bool
    ) -> tuple[Array, Array]:
        """What loadmult, genmult and growth do to it."""
        growth = growth * driver.year_growth
        if driver.kind == "constant" or driver.status == "fixed":
            factor = growth if driver.kind == "load" else np.ones(1)
            return factor, factor
        if driver.kind == "generator":
            factor = np.where(np.isnan(steps.generation), self.generation_mult, steps.generation)
            return factor, factor
        follows = driver.status == "variable" or timed and self.multiplies_exempt_loads or steps.from_shape > 0
        p = np.where(np.isnan(steps.load), self.load_mult, steps.load)
        if steps.unshaped_only.any() and (driver.status != "variable" or shape and not shape.flat):
            p = np.where(steps.unshaped_only, self.load_mult, p)
        q = np.where(np.isnan(steps.reactive), p, steps.reactive)
        return np.where(follows, p, 1.0) * growth, np.where(follows, q, 1.0) * growth

    def _share(self, steps: Steps) -> Array:
        """The steps' load multipliers over the model's own."""
        return steps.load / self.load_mult if self.load_mult else np.ones(1)

    def source_scale(self, steps: Steps) -> Array:
        if self.source_shape and np.isfinite(steps.hour).all():
            shape = next(shape for shape in self.shapes if shape.name == self.source_shape)
            return shape.at(steps.hour) / self.source_pu
        return np.where(np.isnan(steps.source_pu), 1.0, steps.source_pu / self.source_pu)

    def inverters_on(self, steps: Steps, step_h: float) -> Array:
        """[step, driver] Whether each inverter that remembers is on."""
        remembering = tuple(driver for driver in self.drivers if driver.inverter and driver.inverter.remembers)
        return replace(self, drivers=remembering).multipliers(steps, 1.0, step_h)[:, :, 1] != CUT_OUT


def _from_shape(shape: Shape, hours: Array) -> tuple[Array, Array]:
    p = shape.at(hours)
    return p, p if shape.q is None else shape.at(hours, reactive=True)


def _in_kw(driver: Driver, shape: Shape, hours: Array) -> tuple[Array, Array]:
    kw, kvar = shape.at(hours), 0.0 if shape.q is None else shape.at(hours, reactive=True)
    return kw * driver.per_actual[0], np.where(kvar == 0, kw * driver.kvar_per_kw, kvar) * driver.per_actual[1]


def _pv(
    driver: Driver, steps: Steps, shape: Shape | None, temperatures: Shape | None, step_h: float
) -> tuple[Array, Array]:
    inverter = driver.inverter
    assert inverter
    irradiance = np.where(np.isnan(steps.sun), inverter.irradiance, steps.sun * max(inverter.irradiance, 1.0))
    irradiance = irradiance * np.nan_to_num(steps.generation, nan=1.0)
    irradiance = np.where(steps.connected < driver.connection, 0.0, irradiance)

    def panel(irradiance: Array, hours: Array) -> Array:
        temperature = temperatures.at(hours) if temperatures else np.full(1, inverter.temperature)
        return inverter.panel(irradiance * shape.at(hours + driver.ahead_h) if shape else irradiance, temperature)

    now = panel(irradiance, steps.hour)
    on = now >= inverter.cut_in
    # Between its cut-out and its cut-in, an inverter stays as the earlier steps left it.
    undecided = ~on & (now >= inverter.cut_out)
    if not (shape or temperatures):
        return inverter.output(now, on | undecided)
    for sun in np.unique(irradiance[undecided]):
        rows = undecided & (irradiance == sun)
        earlier = np.maximum(np.ceil(steps.hour[rows] / step_h - 1e-6).astype(int) - 1, 0)  # how many steps
        hours = round(step_h * 3600, 9) * np.arange(1, earlier.max() + 1) / 3600
        on[rows] = inverter.on_through(panel(np.full(len(hours), sun), hours))[earlier]
    return inverter.output(now, on)
