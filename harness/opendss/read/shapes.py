"""Read LoadShapes out of OpenDSS."""

import numpy as np

from harness.model.errors import FeederError
from harness.model.shapes import Shape
from harness.opendss.compiled import Compiled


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
