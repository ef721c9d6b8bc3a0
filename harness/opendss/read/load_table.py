"""Read what an allocation needs to know of the loads."""

from collections import Counter

import numpy as np

from harness.model.time.allocation import LoadTable
from harness.opendss.compiled import FIXED, Compiled, each
from harness.opendss.read.shapes import read_shape
from harness.opendss.read.time_mode import TimeMode


def read_load_table(compiled: Compiled) -> LoadTable:
    mode = TimeMode(compiled)
    loads = [(load.kvar(), load.Status() == FIXED, mode.of_load(load)) for load in each(compiled.dss.Loads)]
    names = tuple(name for _, _, name in loads)
    ranges = Counter((load.Vminpu(), load.Vmaxpu()) for load in each(compiled.dss.Loads))
    return LoadTable(
        kvar=np.array([kvar for kvar, _, _ in loads]),
        fixed=np.array([fixed for _, fixed, _ in loads], bool),
        shape_names=names,
        shapes={name: read_shape(compiled, name) for name in set(names) - {""}},
        mode=mode.name,
        keeps_power_pu=max(ranges, key=ranges.__getitem__, default=None),
    )
