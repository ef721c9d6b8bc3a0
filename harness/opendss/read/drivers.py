"""Read what each load, generator and PV system follows through the year."""

import math
from dataclasses import replace

import numpy as np

from harness.model.drivers import Driver, Drivers, Status
from harness.model.inverter import Curve, Inverter
from harness.model.shapes import Shape
from harness.opendss.compiled import Compiled, each
from harness.opendss.read.shapes import read_shape, read_temperature_shape, shape_followed

_STATUS: tuple[Status, ...] = ("variable", "fixed", "exempt")  # by OpenDSS's code
_FIXED_KVAR_MODELS = (6, 7)
_SINGLE_PRECISION_FROM = 10_000  # points: beyond an hourly year, memory matters more than the eighth digit


class DriverReader:
    """Each method gives an element's driver, and the kW + j kvar that the driver's multipliers scale."""

    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        self._numbers = {Driver(): 0}
        self._shapes: dict[str, Shape] = {}
        self._unfollowed: list[str] = []

    def _number(self, driver: Driver) -> int:
        return self._numbers.setdefault(driver, len(self._numbers))

    def _shape(self, name: str) -> Shape | None:
        if name and name not in self._shapes:
            shape = read_shape(self._compiled, name)
            if len(shape.p) > _SINGLE_PRECISION_FROM:
                shape = replace(
                    shape, p=shape.p.astype(np.float32), q=None if shape.q is None else shape.q.astype(np.float32)
                )
            self._shapes[name] = shape
        return self._shapes.get(name)

    def _scaled(self, driver: Driver, kva: complex, kvar_per_kw: float) -> tuple[int, complex]:
        """A shape in kW replaces the rating. Its kvar are the shape's own, or else `kvar_per_kw` of its kW."""
        shape = self._shape(driver.shape)
        if shape is None or not shape.actual:
            return self._number(driver), kva
        reference = complex(*(part or 1.0 for part in (kva.real, kva.imag)))
        rated = (kva.real / reference.real, kva.imag / reference.imag)
        per_actual = (1 / reference.real, (kvar_per_kw if shape.q is None else 1.0) / reference.imag)
        return self._number(replace(driver, rated=rated, per_actual=per_actual)), reference

    def load(self, name: str) -> tuple[int, complex]:
        """The load must be the active one."""
        compiled, load = self._compiled, self._compiled.dss.Loads
        kva, pf, model = complex(load.kW(), load.kvar()), load.PF(), load.Model()
        driver = Driver("load", _STATUS[load.Status()], load.Yearly(), fixed_kvar=model in _FIXED_KVAR_MODELS)
        if model == 4 and load.CVRCurve():
            self._unfollowed.append(f"{name}, whose CVR factors follow a curve")
        place, shape, kvar_per_kw = load.Idx(), self._shape(driver.shape), 0.0
        if shape and shape.actual and pf:
            load.Idx(place)  # reading the shape may have made that the active object
            if [key for key in compiled.given_to_active() if key in ("pf", "kvar")][-1:] == ["pf"]:
                kvar_per_kw = math.copysign(math.sqrt(1 / pf**2 - 1), pf)
        return self._scaled(driver, kva, kvar_per_kw)

    def generator(self, name: str) -> tuple[int, complex]:
        compiled = self._compiled
        if compiled.number(name, "dispvalue") or compiled.flag(name, "usefuel"):
            self._unfollowed.append(f"{name}, which is dispatched or runs out of fuel")
        fixed = compiled.query(name, "status").lower().startswith("f")
        driver = Driver("generator", "fixed" if fixed else "variable", shape_followed(compiled, name))
        return self._scaled(driver, complex(compiled.number(name, "kw"), compiled.number(name, "kvar")), 0.0)

    def pv(self, name: str) -> tuple[int, complex]:
        compiled, kva = self._compiled, self._compiled.number(name, "kva")
        if max(compiled.number(name, key) for key in ("%pminnovars", "%pminkvarmax")) > 0:
            self._unfollowed.append(f"{name}, whose kvar limit changes with its output")
        shape, temperatures = shape_followed(compiled, name), shape_followed(compiled, name, "t")
        self._shape(shape)
        if temperatures:
            self._shapes[f"tshape.{temperatures}"] = read_temperature_shape(compiled, temperatures)
            temperatures = f"tshape.{temperatures}"
        driver = Driver("pv", shape=shape, inverter=read_inverter(compiled, name), temperature_shape=temperatures)
        return self._number(driver), complex(kva)

    def constant(self, kw: float) -> int:
        return self._number(Driver(rated=(kw, 0.0)))

    def drivers(self) -> Drivers:
        compiled, dss = self._compiled, self._compiled.dss
        for name in compiled.enabled("storage"):
            triggers = ("dischargetrigger", "chargetrigger")
            idle = compiled.query(name, "state").lower().startswith("i") and not shape_followed(compiled, name)
            resting = compiled.number(name, "%stored") >= 100 or compiled.number(name, "timechargetrig") <= 0
            if not (idle and resting) or any(compiled.number(name, key) for key in triggers):
                self._unfollowed.append(f"{name}, which charges and discharges")
        for name in (*compiled.enabled("vsource"), *compiled.enabled("isource")):
            if shape_followed(compiled, name):
                self._unfollowed.append(f"{name}, which follows a shape")
        return Drivers(
            drivers=tuple(self._numbers),
            shapes=tuple(self._shapes.values()),
            load_mult=dss.Solution.LoadMult(),
            generation_mult=dss.Solution.GenMult(),
            source_pu=next(source.PU() for source in each(dss.Vsources)),
            unfollowed=tuple(self._unfollowed),
        )


def read_curve(compiled: Compiled, name: str) -> Curve:
    if not name:
        return (), ()
    curves = compiled.dss.XYCurves
    curves.Name(name)
    xs = np.array(curves.XArray()) * curves.XScale() + curves.XShift()
    return tuple(xs.tolist()), tuple((np.array(curves.YArray()) * curves.YScale() + curves.YShift()).tolist())


def read_inverter(compiled: Compiled, name: str) -> Inverter:
    def share(key: str) -> float:
        return compiled.number(name, key) / (compiled.number(name, "kva") or 1.0)

    return Inverter(
        pmpp=share("pmpp"),
        irradiance=compiled.number(name, "irradiance"),
        temperature=compiled.number(name, "temperature"),
        most_kw=share("pmpp") * compiled.number(name, "%pmpp") / 100,
        cut_in=compiled.number(name, "%cutin") / 100,
        cut_out=compiled.number(name, "%cutout") / 100,
        efficiency=read_curve(compiled, compiled.query(name, "effcurve")),
        by_temperature=read_curve(compiled, compiled.query(name, "p-tcurve")),
    )
