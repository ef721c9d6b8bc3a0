"""Read LoadShapes out of OpenDSS."""

from collections import Counter
from dataclasses import replace

import numpy as np

from harness.model.errors import FeederError
from harness.model.shapes import Shape, ShapeUse
from harness.opendss.compiled import FIXED, Compiled, each

_CVR_MODEL = 4  # the only load model that reads a CVR curve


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
    values, interval_h = np.array(compiled.numbers(full_name, "temp")), compiled.number(full_name, "interval")
    hours = np.array(compiled.numbers(full_name, "hour")) if interval_h <= 0 else None
    return Shape(full_name, values, None, interval_h, hours)


def shape_followed(compiled: Compiled, element: str, prefix: str = "") -> str:
    """Its yearly shape, else its daily one; empty if it has neither."""
    return (compiled.query(element, f"{prefix}yearly") or compiled.query(element, f"{prefix}daily")).lower()


def read_shape_uses(compiled: Compiled) -> tuple[ShapeUse, ...]:
    """The shapes that something follows, leaving out flat placeholders."""
    followers: dict[tuple[str, str, str], int] = Counter()  # by the follower's class, the shape's class and its name
    for load in each(compiled.dss.Loads):
        followers["load", "loadshape", load.Yearly() if load.Status() != FIXED else ""] += 1
        if load.Model() == _CVR_MODEL:
            followers["cvrcurve", "loadshape", load.CVRCurve()] += 1
    for kind in ("pvsystem", "generator", "storage", "storagecontroller", "vsource", "isource"):
        for name in compiled.enabled(kind):
            followers[kind, "loadshape", shape_followed(compiled, name)] += 1
    for name in compiled.enabled("pvsystem"):
        followers["temperature", "tshape", shape_followed(compiled, name, "t")] += 1
    for name in compiled.enabled("capcontrol"):
        followers["capcontrol", "loadshape", compiled.query(name, "controlsignal").lower()] += 1
    uses = []
    for (kind, shape_class, name), count in followers.items():
        read = read_shape if shape_class == "loadshape" else read_temperature_shape
        if name and not (shape := read(compiled, name)).flat:
            uses.append(ShapeUse.of(kind, count, f"{shape_class}.{name}", shape))
    return tuple(replace(use, repeats=False) for use in uses) if uses and _dispatch_varies(compiled) else tuple(uses)


def _dispatch_varies(compiled: Compiled) -> bool:
    """Whether some unit runs out of fuel, or is dispatched by the circuit's price or load level and not by a shape."""
    generators = compiled.enabled("generator")
    modes = {compiled.query(name, "dispmode").lower() for name in compiled.enabled("storage")}
    dispatched = modes & {"loadlevel", "price"} or any(compiled.number(name, "dispvalue") for name in generators)
    return bool(dispatched) or any(compiled.flag(name, "usefuel") for name in generators)
