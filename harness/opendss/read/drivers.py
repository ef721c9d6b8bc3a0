"""Read what each load, generator and PV system follows through the year."""

from dataclasses import replace

import numpy as np

from harness.model.feeder.inverter import Curve, Inverter
from harness.model.feeder.loads import FIXED_KVAR_MODELS
from harness.model.time.drivers import Driver, Drivers, Status
from harness.model.time.own_load import OwnGrowth
from harness.model.time.shapes import Shape
from harness.opendss.compiled import Compiled, each
from harness.opendss.read.shapes import read_shape, read_temperature_shape
from harness.opendss.read.time_mode import CVR_MODEL, Followed, TimeMode

_STATUS: tuple[Status, ...] = ("variable", "fixed", "exempt")  # by OpenDSS's code
_ONE_KW = "harness_one_kw"  # a shape of our own; see `_kvar_per_kw`
_NO_KW = 1e-6  # the rounding in the output of an inverter that is off
_SINGLE_PRECISION_FROM = 10_000  # points: beyond an hourly year, memory matters more than the eighth digit


class DriverReader:
    """Each method gives an element's driver, and the kW + j kvar that the driver's multipliers scale."""

    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        self._mode, self._growth = TimeMode(compiled), year_growth(compiled)
        self._connections = {unit.element: number for number, unit in enumerate(compiled.script.units, 1)}
        self._has_one_kw = False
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

    def _scaled(self, driver: Driver, kva: complex) -> tuple[int, complex]:
        """A shape in kW replaces the rating."""
        shape = self._shape(driver.shape)
        if shape and shape.edge and shape.hours is not None and kva.imag:
            self._unfollowed.append(f"loadshape.{shape.name}, between whose hours OpenDSS drops the kvar")
        if shape is None or not shape.actual:
            return self._number(driver), kva
        reference = complex(*(part or 1.0 for part in (kva.real, kva.imag)))
        rated = (kva.real / reference.real, kva.imag / reference.imag)
        per_actual = (1 / reference.real, 1 / reference.imag)
        return self._number(replace(driver, rated=rated, per_actual=per_actual)), reference

    def load(self, name: str) -> tuple[int, complex]:
        """The load must be the active one. Its kW and kvar are of no use afterwards."""
        load = self._compiled.dss.Loads
        kva, model, status = complex(load.kW(), load.kvar()), load.Model(), _STATUS[load.Status()]
        fixed_kvar = model in FIXED_KVAR_MODELS
        driver = Driver("load", status, self._mode.of_load(load), fixed_kvar=fixed_kvar, year_growth=self._growth)
        if name in self._connections:
            driver = replace(driver, connection=self._connections[name])
        if model == CVR_MODEL and self._mode.reads_cvr_curves and load.CVRCurve():
            self._unfollowed.append(f"{name}, whose CVR factors follow a curve")
        place, shape = load.Idx(), self._shape(driver.shape)
        if shape and shape.actual and (shape.q is None or not shape.q.all()):
            driver = replace(driver, kvar_per_kw=self._kvar_per_kw(place))
        return self._scaled(driver, kva)

    def _kvar_per_kw(self, place: int) -> float:
        """What a load takes where its shape in kW has no kvar.

        That is by its power factor, if a flag is set that OpenDSS does not report. So it is given a shape of 1 kW.
        """
        dss = self._compiled.dss
        if not self._has_one_kw:
            self._compiled.run([f"new loadshape.{_ONE_KW} npts=1 mult=[1] useactual=yes"])
            self._has_one_kw = True
        dss.Loads.Idx(place)
        dss.Properties.Value("duty", _ONE_KW)
        return float(dss.Loads.kvar())

    def generator(self, name: str) -> tuple[int, complex]:
        compiled = self._compiled
        if compiled.number(name, "dispvalue") or compiled.flag(name, "usefuel"):
            self._unfollowed.append(f"{name}, which is dispatched or runs out of fuel")
        fixed = compiled.query(name, "status").lower().startswith("f")
        followed = self._mode.of(name)
        ahead_h = self._ahead_h(name, followed, "duty")
        driver = Driver("generator", "fixed" if fixed else "variable", followed.shape, ahead_h=ahead_h)
        return self._scaled(driver, complex(compiled.number(name, "kw"), compiled.number(name, "kvar")))

    def pv(self, name: str) -> tuple[int, complex]:
        compiled, kva = self._compiled, self._compiled.number(name, "kva")
        if max(compiled.number(name, key) for key in ("%pminnovars", "%pminkvarmax")) > 0:
            self._unfollowed.append(f"{name}, whose kvar limit changes with its output")
        if compiled.number(name, "%cutin") < compiled.number(name, "%cutout"):
            self._unfollowed.append(f"{name}, whose %cutin is below its %cutout")
        followed, temperatures = self._mode.of(name), self._mode.of(name, "t").shape
        self._shape(followed.shape)
        if temperatures:
            self._shapes[f"tshape.{temperatures}"] = read_temperature_shape(compiled, temperatures)
            temperatures = f"tshape.{temperatures}"
        driver = Driver(
            "pv", shape=followed.shape, inverter=read_inverter(compiled, name), temperature_shape=temperatures
        )
        ahead_h, connection = self._ahead_h(name, followed, "yearly", "duty"), self._connections.get(name, 0)
        return self._number(replace(driver, ahead_h=ahead_h, connection=connection)), complex(kva)

    def _ahead_h(self, name: str, followed: Followed, *shifted: str) -> float:
        """OpenDSS adds a unit's dutystart to the hour, where it reads the shape as one of `shifted`."""
        hours = self._compiled.number(name, "dutystart") if followed.read_as in shifted else 0.0
        if hours < 0:
            self._unfollowed.append(f"{name}, whose dutystart is negative")
        return hours

    def constant(self, kw: float) -> int:
        return self._number(Driver(rated=(kw, 0.0)))

    def _source_shape(self) -> str:
        """zbus scales all voltage sources alike, and no current source."""
        first, *others = self._compiled.enabled("vsource")
        name = self._mode.of(first).shape
        if (shape := self._shape(name)) and shape.actual:
            self._unfollowed.append(f"{first}, which follows a shape in kV")
        for other in others:
            other_pu = self._compiled.number(other, "pu") != self._compiled.number(first, "pu")
            if self._mode.of(other).shape != name or name and other_pu:
                self._unfollowed.append(f"{other}, whose voltage does not keep in step with that of {first}")
        currents = self._compiled.enabled("isource")
        self._unfollowed += [f"{other}, which follows a shape" for other in currents if self._mode.of(other).shape]
        return name

    def drivers(self) -> Drivers:
        compiled, dss = self._compiled, self._compiled.dss
        for name in compiled.enabled("storage"):
            triggers = ("dischargetrigger", "chargetrigger")
            idle = compiled.query(name, "state").lower().startswith("i") and not self._mode.of(name).shape
            resting = compiled.number(name, "%stored") >= 100 or compiled.number(name, "timechargetrig") <= 0
            if not (idle and resting) or any(compiled.number(name, key) for key in triggers):
                self._unfollowed.append(f"{name}, which charges and discharges")
        source_shape = self._source_shape()
        return Drivers(
            drivers=tuple(self._numbers),
            shapes=tuple(self._shapes.values()),
            load_mult=dss.Solution.LoadMult(),
            generation_mult=dss.Solution.GenMult(),
            source_pu=next(source.PU() for source in each(dss.Vsources)),
            source_shape=source_shape,
            multiplies_exempt_loads=self._mode.multiplies_exempt_loads,
            unfollowed=tuple(self._unfollowed),
        )


def year_growth(compiled: Compiled) -> float:
    """The factor on every load that has no growth shape. Years 0 and 1 are both the model's own load."""
    solution = compiled.dss.Solution
    return float((1 + solution.PctGrowth() / 100) ** (solution.Year() - 1)) if solution.Year() else 1.0


def read_own_growth(compiled: Compiled) -> OwnGrowth:
    shaped = tuple(f"load.{load.Name()}" for load in each(compiled.dss.Loads) if load.Growth())
    return OwnGrowth(compiled.dss.Solution.Year(), year_growth(compiled), shaped)


def read_curve(compiled: Compiled, name: str) -> Curve:
    """The points as they are given: inverters and their controls ignore a curve's scales and shifts."""
    if not name:
        return (), ()
    curves = compiled.dss.XYCurves
    curves.Name(name)
    return tuple(np.array(curves.XArray()).tolist()), tuple(np.array(curves.YArray()).tolist())


def read_inverter(compiled: Compiled, name: str) -> Inverter:
    def share(key: str) -> float:
        return compiled.number(name, key) / (compiled.number(name, "kva") or 1.0)

    inverter = Inverter(
        pmpp=share("pmpp"),
        irradiance=compiled.number(name, "irradiance"),
        temperature=compiled.number(name, "temperature"),
        most_kw=share("pmpp") * compiled.number(name, "%pmpp") / 100,
        cut_in=compiled.number(name, "%cutin") / 100,
        cut_out=compiled.number(name, "%cutout") / 100,
        efficiency=read_curve(compiled, compiled.query(name, "effcurve")),
        by_temperature=read_curve(compiled, compiled.query(name, "p-tcurve")),
    )
    if not inverter.remembers:
        return inverter
    compiled.dss.Circuit.SetActiveElement(name)
    return replace(inverter, starts_on=bool(abs(sum(compiled.dss.CktElement.Powers()[::2])) > _NO_KW))
