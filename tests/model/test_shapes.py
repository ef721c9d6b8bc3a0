"""Shapes, against what OpenDSS makes of them in a daily run."""

import numpy as np
import pytest

import harness
from harness.model.time.shapes import step_ends_h
from tests.oracle import session
from tests.support import opened, tiny

SHAPES = {
    "hourly": "npts=5 interval=1 mult=[.2 .4 .6 .8 1]",
    "coarse, with qmult": "npts=4 interval=1.5 mult=[.4 .6 .8 .6] qmult=[.8 1.2 1.6 1.2]",
    "minutes": "npts=7 minterval=20 mult=[.2 .4 .6 .8 1 .3 .5]",
    "hour array": "npts=4 interval=0 hour=[0 1 2.5 4] mult=[1 .3 .5 .2] qmult=[.1 .9 .2 .4]",
    "edges": "npts=4 interval=1 interpolation=edge mult=[.4 .6 .8 .5]",
    "hour array with edges": "npts=3 interval=0 interpolation=edge hour=[0 2 5] mult=[.4 .6 .8]",
    "one point": "npts=1 interval=1 mult=[.7]",
}


@pytest.mark.parametrize("name", SHAPES)
def test_a_shape_is_read_at_any_hour_as_opendss_reads_it(write, name):
    master = write(tiny(f"New Loadshape.s {SHAPES[name]}", "Edit Load.c kw=100 kvar=100 daily=s"))
    with opened(master) as bench:
        (shape,) = bench.feeder.opendss.load_shapes(["s"])
    dss, drawn = session(master), []
    dss("set mode=daily stepsize=15m number=1")
    for _ in range(60):
        dss("solve")
        dss.Circuit.SetActiveElement("load.c")
        drawn.append(np.array(dss.CktElement.TotalPowers()[:2]) / 100)
    hours = 0.25 * np.arange(1, 61)
    assert shape.at(hours) == pytest.approx(np.array(drawn)[:, 0], abs=1e-5)
    assert shape.q is None or shape.at(hours, reactive=True) == pytest.approx(np.array(drawn)[:, 1], abs=1e-5)
    assert step_ends_h([shape])[-1] == pytest.approx(shape.period_h)


def test_a_profile_of_shapes_with_differing_intervals_and_fixed_and_exempt_loads(write):
    master = write(
        tiny(
            "New Loadshape.day npts=4 interval=1 mult=[.4 .6 1 .7] qmult=[.3 .9 1.2 .5]",
            "New Loadshape.sun npts=8 minterval=30 mult=[0 .2 .5 1 .9 .6 .2 0]",
            "New PVSystem.p bus1=south kv=12.47 kva=900 pmpp=800 %cutin=0 %cutout=0 daily=sun vminpu=0.7",
            "Batchedit load..* daily=day",
            "Edit Load.a status=fixed",
            "Edit Load.b status=exempt",
        )
    )
    profile = {"loadshape": "day", "generation_loadshape": "sun"}
    run = harness.optimize(master, capacitors=0, study={"profile": profile}).time_series.loc["before"]
    dss, kwh, lowest = session(master), 0, []
    dss("set mode=daily stepsize=30m number=1")
    for _ in range(8):
        dss("solve")
        kwh += dss.Circuit.Losses()[0] / 2e3
        lowest.append(min(dss.Circuit.AllBusMagPu()))
    assert [run["hours"], run["energy_lost_kwh"], run["v_min"]] == pytest.approx([4, kwh, min(lowest)], rel=1e-5)
