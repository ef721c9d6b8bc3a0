"""Read LoadShapes out of OpenDSS."""

from collections import Counter
from dataclasses import replace

import numpy as np

from harness.model.errors import FeederError
from harness.model.time.shapes import Shape, ShapeUse
from harness.opendss.compiled import FIXED, Compiled, each
from harness.opendss.read.time_mode import CVR_MODEL, SHAPED_KINDS, TimeMode, dispatched_by_circuit


def read_shape(compiled: Compiled, name: str) -> Shape:
    edge = compiled.query(f"loadshape.{name}", "interpolation").lower() == "edge"
    shapes = compiled.dss.LoadShape
    shapes.Name(name)
    count, interval_h = shapes.Npts(), shapes.HrInterval()
    p, q = np.array(shapes.PMult())[:count], np.array(shapes.QMult())[:count]
    has_q = len(q) == len(p) and (len(q) > 1 or q.any())  # with none, OpenDSS hands back a single 0
    hours = np.array(shapes.TimeArray())[: len(p)] if interval_h <= 0 and len(p) > 1 else None
    if hours is not None and len(hours) < len(p):
        raise FeederError(f"{compiled.script.path}: loadshape.{name} has an interval of 0, but no hour for each point.")
    if hours is None and interval_h <= 0:
        interval_h = 1.0  # of a single point, which holds at every hour
    return Shape(name, p, q if has_q else None, interval_h, hours, bool(shapes.UseActual()), edge)


def read_temperature_shape(compiled: Compiled, name: str) -> Shape:
    full_name = f"tshape.{name}"
    values = np.array(compiled.query(full_name, "temp").strip("[]").replace(",", " ").split(), float)  # NaN too
    interval_h = compiled.number(full_name, "interval")
    hours = np.array(compiled.numbers(full_name, "hour")) if interval_h <= 0 else None
    return Shape(full_name, values, None, interval_h, hours)


def _finite(compiled: Compiled, name: str, shape: Shape) -> Shape:
    for values in (shape.p, shape.q, shape.hours):
        if values is not None and len(bad := np.flatnonzero(~np.isfinite(values))):
            problem = f"{compiled.script.path}: point {bad[0] + 1} of {name} is not a number, so no year can be run."
            raise FeederError(" ".join([problem, *compiled.script.shape_faults.get(name, ())]))
    return shape


def read_shape_uses(compiled: Compiled, mode: TimeMode) -> tuple[ShapeUse, ...]:
    """The shapes that something follows, leaving out flat placeholders."""
    followers: dict[tuple[str, str, str], int] = Counter()  # by the follower's class, the shape's class and its name
    for load in each(compiled.dss.Loads):
        followers["load", "loadshape", mode.of_load(load) if load.Status() != FIXED else ""] += 1
        if mode.reads_cvr_curves and load.Model() == CVR_MODEL:
            followers["cvrcurve", "loadshape", load.CVRCurve()] += 1
    for kind in SHAPED_KINDS:
        for name in compiled.enabled(kind):
            followers[kind, "loadshape", mode.of(name).shape] += 1
    for name in compiled.enabled("pvsystem"):
        followers["temperature", "tshape", mode.of(name, "t").shape] += 1
    for name in compiled.enabled("capcontrol"):
        followers["capcontrol", "loadshape", compiled.query(name, "controlsignal").lower()] += 1
    dispatched = dispatched_by_circuit(compiled)
    for name in dispatched:
        if compiled.query(name, "dispmode").lower() != "price":  # the load level is the circuit's default shape
            default = compiled.option("defaultyearly" if mode.name == "yearly" else "defaultdaily").lower()
            followers[name.partition(".")[0], "loadshape", default] += 1
    uses = []
    for (kind, shape_class, name), count in followers.items():
        read = read_shape if shape_class == "loadshape" else read_temperature_shape
        if name and not (shape := _finite(compiled, f"{shape_class}.{name}", read(compiled, name))).flat:
            uses.append(ShapeUse.of(kind, count, f"{shape_class}.{name}", shape))
    if dispatched or any(compiled.flag(name, "usefuel") for name in compiled.enabled("generator")):
        return tuple(replace(use, repeats=False) for use in uses)
    return tuple(uses)
