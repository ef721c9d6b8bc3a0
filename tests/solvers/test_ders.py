"""Inverter controls and voltage-holding generators, against a tightly converged OpenDSS."""

import numpy as np
import pytest

import harness
from harness.model.power_flow.engine import Batch
from tests.oracle import session, through
from tests.solvers.test_zbus import BANK, LTC
from tests.support import opened, tiny

CURVES = """New XYcurve.vv npts=6 xarray=[0.5 0.92 0.98 1.02 1.08 1.5] yarray=[0.9 0.9 0 0 -0.9 -0.9]
New XYcurve.steep npts=4 xarray=[0.5 1.0 1.03 1.5] yarray=[1 1 -1 -1]
New XYcurve.short npts=2 xarray=[0.99 1.01] yarray=[0.1 -0.1]
New XYcurve.vw npts=4 xarray=[0.5 1.0 1.1 1.5] yarray=[1 1 0.2 0.2]"""
PV = "New PVSystem.p bus1=south kv=12.47 kva=3000 pmpp=2900 vminpu=0.6 vmaxpu=1.4 "
ROOFS = "\n".join(f"New PVSystem.r{k} bus1=east.{k} phases=1 kv=7.2 kva={300 * k} pmpp={250 * k}" for k in (1, 2, 3))
SERVICE = """New Transformer.s phases=1 windings=3 buses=[east.1 home.1.0 home.0.2] kvs=[7.2 0.12 0.12] kvas=[50 50 50]
New PVSystem.h bus1=home.1.2 phases=1 kv=0.24 kva=45 pmpp=30"""
VOLT_VAR, BY_LIMIT = "\nNew InvControl.i mode=voltvar vvc_curve1=vv ", "refreactivepower=varmax "
VOLT_WATT = "\nNew InvControl.i mode=voltwatt voltwatt_curve=vw "
GENERATOR = "New Generator.g bus1=south kv=12.47 kw=900 model=3 vpu=0.99 "
SECOND_GENERATOR = "New Generator.h bus1=west kv=12.47 kw=300 model=3 vpu=0.99 maxkvar=900 minkvar=-900"
KINDS = {
    "volt-var, of the kvar available": PV + VOLT_VAR,
    "kvar before kW": PV + VOLT_VAR + BY_LIMIT,
    "kW before kvar": PV + "wattpriority=yes" + VOLT_VAR + BY_LIMIT,
    "kvar limits": PV + "kvarmax=900 kvarmaxabs=500" + VOLT_VAR + BY_LIMIT,
    "steep": PV + VOLT_VAR.replace("=vv", "=steep") + BY_LIMIT + "deltaq_factor=0.1",
    "beyond its points": PV + VOLT_VAR.replace("=vv", "=short"),
    "volt-watt": PV + VOLT_WATT,
    "volt-watt, of the kW available": PV + "irradiance=0.9 pf=-0.97" + VOLT_WATT + "voltwattyaxis=pavailablepu",
    "both": PV + "%pmpp=95\nNew InvControl.i combimode=vv_vw vvc_curve1=vv voltwatt_curve=vw " + BY_LIMIT,
    "single-phase units": f"{PV}\n{ROOFS}{VOLT_VAR}{BY_LIMIT} monvoltagecalc=max",
    "some units": f"{PV}\n{ROOFS}{VOLT_VAR} derlist=[pvsystem.r2 pvsystem.p]",
    "delta, and another bus": PV + "conn=delta" + VOLT_VAR + "monbus=[east.1.2 east.3] monbusesvbase=[12470 7200]",
    "a service": SERVICE + VOLT_VAR + "monbus=[home.1.2] monbusesvbase=[240]",
    "cut out": PV
    + "irradiance=0.1 varfollowinverter=yes\n"
    + ROOFS.replace("kv=7.2", "kv=7.2 irradiance=0")
    + VOLT_VAR,
    "storage": "New Storage.s bus1=south kv=12.47 kwrated=900 kva=1000 state=discharging" + VOLT_VAR + BY_LIMIT,
    "idle storage": "New Storage.s bus1=south kv=12.47 kwrated=900 kva=1000" + VOLT_VAR,
    "with a regulator and a bank": f"{LTC}vreg=122\n{BANK}type=voltage on=116 off=124\n{PV}{VOLT_VAR}",
    "a generator": GENERATOR + "maxkvar=2500 minkvar=-2500",
    "a generator at its limits": GENERATOR + "maxkvar=500 minkvar=-200 conn=delta",
    "two generators": GENERATOR + "maxkvar=2500 minkvar=-2500\n" + SECOND_GENERATOR,
}


@pytest.mark.parametrize("name", KINDS)
def test_zbus_finds_the_point_that_opendss_converges_to(write, name):
    with opened(write(tiny(CURVES, KINDS[name]))) as bench:
        plans = bench.space.batch(bench.space.softened(bench.space.random(np.random.default_rng(0), 12), 4), 0)
        for batch in (Batch.bare(), plans):
            ours, theirs = bench.zbus().solve(batch), bench.opendss().solve(batch, detail=True)
            assert ours.converged.all() and theirs.converged.all()
            assert ours.v_pu == pytest.approx(theirs.v_pu, abs=2e-6)
            assert ours.curtailed_kw == pytest.approx(theirs.curtailed_kw, abs=0.1)
            assert ours.source_kvar == pytest.approx(theirs.source_kvar, abs=0.2)


def test_a_plan_with_inverters_does_not_depend_on_its_neighbours(write):
    with opened(write(tiny(CURVES, KINDS["single-phase units"]))) as bench:
        engine, plans = bench.zbus(), bench.random_plans(30, 0)
    together = engine.solve(plans)
    assert together.converged.all()
    for row in range(len(plans)):
        assert (engine.solve(plans[row : row + 1]).v_pu[0] == together.v_pu[row]).all()


SUN = "New Loadshape.sun npts=24 interval=1 mult=[0 0 0 0 0 0 .1 .3 .5 .7 .9 1 1 1 .9 .7 .5 .3 .1 0 0 0 0 0]"
TIGHT = "batchedit invcontrol..* voltagechangetolerance=1e-7 varchangetolerance=1e-5 activepchangetolerance=1e-5"


@pytest.mark.parametrize("name", ["kvar before kW", "both", "with a regulator and a bank", "a generator"])
def test_a_day(write, name):
    units = KINDS[name].replace("pmpp=2900", "pmpp=2990 daily=sun").replace("model=3", "model=3 yearly=sun")
    use = "New Loadshape.use npts=2 interval=12 mult=[1 0.9]"  # loads with no shape would go through a range
    master = write(tiny(CURVES, SUN, use, units, "batchedit load..* kw=200 daily=use"))
    found = harness.simulate(master, study={"format_version": 2, "year": {"hours": 48}}, engine="zbus")
    theirs = through(master, hours=48, commands=[TIGHT])
    assert found.engine == "zbus" and found.totals.tap_moves == theirs["tap_moves"]
    assert (found.totals.v_min, found.totals.v_max) == pytest.approx((theirs["v_min"], theirs["v_max"]), abs=1e-5)
    assert found.totals.losses_kwh == pytest.approx(theirs["losses_kwh"], rel=1e-4)


def test_what_is_curtailed_is_what_the_sun_offers_less_what_opendss_gives(write):
    master = write(tiny(CURVES, KINDS["volt-watt"], "batchedit load..* kw=100"))
    study = {"format_version": 2, "levels": [{"name": "noon", "hours": 1000}]}
    dss = session(master, commands=[TIGHT])
    dss.PVsystems.First()
    assert 2900 - dss.PVsystems.kW() > 500
    for engine in ("zbus", "opendss"):
        found = harness.simulate(master, study=study, engine=engine).totals
        assert found.curtailed_kwh == pytest.approx(
            1000 * (2900 - dss.PVsystems.kW()), rel=1e-2 if engine == "opendss" else 1e-4
        )


@pytest.mark.parametrize(
    ("more", "reason"),
    [("hysteresis_offset=-0.01", "has hysteresis"), ("voltage_curvex_ref=avg", "follows an average")],
)
def test_a_control_with_a_memory_is_left_to_opendss(write, more, reason):
    with pytest.raises(harness.UnsupportedFeeder, match=f"invcontrol.i, which {reason}"):
        harness.solve(write(tiny(CURVES, PV + VOLT_VAR + more)), engine="zbus")
