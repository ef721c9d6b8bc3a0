"""Add up the loads' own kW, as rated and on their shapes."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from harness.model.time.own_load import OwnLoad
from harness.model.time.shapes import Shape
from harness.opendss.compiled import EXEMPT, FIXED, VARIABLE, Compiled, each
from harness.opendss.read.shapes import read_shape
from harness.opendss.read.time_mode import TimeMode

_NO_SHAPE = Shape("", np.ones(1), None, 1.0)


def read_own_load(compiled: Compiled, mode: TimeMode) -> tuple[OwnLoad, list[float]]:
    """Also gives each load's highest kW on its shape, in OpenDSS's order of the loads."""
    dss = compiled.dss
    loads = [(load.kW(), int(load.Status()), mode.of_load(load)) for load in each(dss.Loads)]
    rated: dict[int, float] = defaultdict(float)
    followers: dict[str, list[int]] = defaultdict(list)
    for number, (kw, status, name) in enumerate(loads):
        rated[status] += kw
        if status != FIXED:
            followers[name].append(number)
    kws, variable = np.array([kw for kw, _, _ in loads]), np.array([status == VARIABLE for _, status, _ in loads])
    peaks, unshaped_kw, constant_kw, resized = kws.copy(), 0.0, rated[FIXED], False
    curves: dict[tuple[object, ...], Shape] = {}
    for name, numbers in followers.items():
        shape = read_shape(compiled, name) if name else _NO_SHAPE
        p = shape.p if len(shape.p) else _NO_SHAPE.p
        sizes = np.ones(len(numbers)) if shape.actual else kws[numbers]
        peaks[numbers] = np.maximum(sizes * p.max(), sizes * p.min())
        if not shape.actual:
            sizes *= np.where(variable[numbers] | mode.multiplies_exempt_loads, dss.Solution.LoadMult(), 1.0)
        if shape.flat:
            scalable = variable[numbers] | shape.actual
            unshaped_kw += float(p[0] * sizes[scalable].sum())
            constant_kw += float(p[0] * sizes[~scalable].sum())
            resized |= shape.actual or bool(p[0] != 1) or shape.q is not None and bool((shape.q != 1).any())
        else:
            grid = (len(p), shape.interval_h, shape.edge, None if shape.hours is None else shape.hours.tobytes())
            so_far = curves[grid].p if grid in curves else 0.0
            curves[grid] = replace(shape, p=so_far + p * sizes.sum(), q=None, actual=True)
    by_status = rated[VARIABLE], rated[EXEMPT], rated[FIXED]
    return OwnLoad(*by_status, tuple(curves.values()), unshaped_kw, constant_kw, resized), peaks.tolist()
