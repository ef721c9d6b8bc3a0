from dataclasses import replace

import numpy as np
import pytest

import harness
from benchmarks import generate
from harness.model.engine import Level
from harness.model.plan import Batch
from harness.opendss.feeder import OpenDSSEngine
from harness.search.sites import Rules
from harness.solvers.zbus import ZbusEngine
from harness.studies.validate import random_plans
from tests.opendss.test_writeback import UNGROUNDED
from tests.support import RIO, TINY, assert_same, opened, plain, tiny

ZIPV = "zipv=[0.3 0.3 0.4 0.2 0.5 0.3 0.4]"
# South is at 0.92 pu, so these put a load in each region of its law.
REGIONS = {"normal": "kv=7.2 vminpu=0.8", "under": "kv=8.5 vminpu=0.9", "over": "kv=5.5", "low": "kv=15 vminpu=0.9"}


@pytest.mark.parametrize("model", range(1, 9))
def test_each_load_model_in_each_region(write, model):
    loads = [
        f"New Load.{name} bus1=south.{1 + k % 3} phases=1 {rating} kw=60 kvar=35 model={model} "
        f"cvrwatts=0.7 cvrvars=2.6 {ZIPV}"
        for k, (name, rating) in enumerate(REGIONS.items())
    ]
    master = write(tiny(*loads, "Edit Load.over status=fixed", "Edit Load.under status=exempt") + "Set loadmult=0.9\n")
    assert_same(harness.solve(master, engine="zbus").metrics, plain(master))


FOUR_WIRE = (
    "New Linecode.w nphases=4 units=km rmatrix=[.4|.06 .4|.06 .06 .4|.06 .06 .06 .6] xmatrix=[.8|.4 "
    ".8|.35 .4 .8|.4 .4 .4 .85]",
    "~ cmatrix=[9|-2 9|-1 -2 9|-1 -1 -1 8]",
    "New Line.w1 bus1=west.1.2.3.0 bus2=mid.1.2.3.4 phases=4 linecode=w length=1 units=km",
    "New Line.w2 bus1=mid.1.2.3.4 bus2=end.1.2.3.4 phases=4 linecode=w length=1 units=km",
    "New Reactor.earth phases=1 bus1=end.4 bus2=end.0 r=10 x=0",
    "New Load.w bus1=end.1.4 phases=1 kv=7.2 kw=200",
)
FEEDERS = {
    "generators": tiny(
        "New Generator.a bus1=west kv=12.47 kw=300 pf=0.95",
        "New Generator.b bus1=south.2 phases=1 kv=7.2 kw=90 vminpu=0.98",
        "New Generator.c bus1=east kv=12.47 kw=80 model=2 conn=delta",
        "New Generator.d bus1=south kv=12.47 kw=70 model=7 vminpu=0.98",
    ),
    "pv and storage": tiny(
        "New PVSystem.p bus1=south.1 phases=1 kv=7.2 kva=200 pmpp=180 irradiance=0.8 pf=-0.95",
        "New PVSystem.q bus1=south kv=12.47 kva=90 pmpp=80 pf=0.9 limitcurrent=yes vminpu=0.95",
        "New Storage.out bus1=east kv=12.47 kwrated=200 kva=200 kwhrated=900 state=discharging",
        "New Storage.in bus1=west kv=12.47 kwrated=100 kva=100 kwhrated=900 %stored=30 state=charging",
    ),
    "sources": tiny(
        "New Vsource.b bus1=west basekv=12.47 pu=0.99 angle=-1 r1=1 x1=4 r0=2 x0=9",
        "New Isource.i bus1=south.1 phases=1 amps=8 angle=-20",
    ),
    "floating wye load": tiny(
        "New Load.f bus1=south.1.2.3.4 kv=12.47 kw=200 model=2",
        "New Load.g bus1=south.1.4 phases=1 kv=7.2 kw=9 model=2",
    ),
    "fading load": tiny("New Load.z bus1=south kv=12.47 kw=5 model=8 vminpu=0.7 zipv=[1 0 0 1 0 0 0.914]"),
    "neutral wire": tiny(*FOUR_WIRE),
    "open phase": tiny(
        "New Line.x bus1=west bus2=far linecode=c", "New Load.x bus1=far kv=12.47 kw=90 model=2", "Open Line.x 1 2"
    ),
    "ungrounded": UNGROUNDED,
    "split phase": RIO.read_text(encoding="utf-8"),
    "meshed": generate.feeder(3, 60, balanced=False, loops=4),
}


@pytest.mark.parametrize("name", FEEDERS)
def test_agrees_with_opendss(write, name):
    (row,) = harness.validate(write(FEEDERS[name]), engine="zbus", samples=25).table.to_dict("records")
    assert row["passed"] and row["random_plans_compared"] >= 23, row
    assert [row["losses_kw"], row["source_kvar"]] == pytest.approx(
        [row["opendss_losses_kw"], row["opendss_source_kvar"]], rel=2e-5
    )


def both(feeder, plans, held=False):
    ours = ZbusEngine(feeder.network, feeder.circuit(Level()), feeder.sites, held).solve(
        plans, loading=True, detail=True
    )
    return ours, OpenDSSEngine(feeder, Level(), held).solve(plans, loading=True, detail=True)


def assert_mostly_alike(ours, theirs):
    """A decision on the very edge of a band may fall either way, but that is rare."""
    assert (ours.converged == theirs.converged).mean() >= 0.95
    solved = ours.converged & theirs.converged
    alike = solved & (np.abs(ours.v_pu - theirs.v_pu).max(axis=1) < 1e-6)
    assert alike.sum() >= 0.92 * solved.sum() > 10
    for field, tolerance in (("taps", 0), ("amps", 1e-3), ("loading", 1e-5), ("losses_kw", 5e-3), ("output_pu", 1e-6)):
        assert getattr(ours, field)[alike] == pytest.approx(
            getattr(theirs, field)[alike], abs=tolerance, nan_ok=True
        ), field


LTC = """Edit Line.two bus1=out
New Transformer.r buses=[north out] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1
New RegControl.r transformer=r winding=2 ptratio=60 band=2 """
BANK = """New Capacitor.k bus1=east kv=12.47 kvar=600 numsteps=2
New CapControl.k capacitor=k element=Line.two terminal=1 ctratio=1 ptratio=60 """
CONTROLS = {
    "line-drop compensation": LTC + "vreg=120 r=3 x=4 ctprim=200",
    "impedance compensation": LTC + "vreg=119 ldc_z=4 ctprim=200 ptphase=min maxtapchange=2",
    "remote bus and limit": LTC + "vreg=118 bus=south vlimit=129",
    "tap on the other winding": LTC + "vreg=122 tapwinding=1 ptphase=max",
    "kvar": BANK + "type=kvar on=400 off=-100 voltoverride=yes vmin=105 vmax=130",
    "current": BANK + "type=current on=120 off=100 ctphase=avg",
    "off without a plan": BANK + "type=voltage on=106 off=110",
    "voltage": BANK + "type=voltage on=116 off=121 ptphase=avg",
    "power factor": BANK + "type=pf on=0.96 off=-0.99",
    "both": LTC + "vreg=122 delay=40\n" + BANK + "type=kvar on=400 off=-100",
}


@pytest.mark.parametrize("name", [*CONTROLS, "rio_claro"])
def test_controls_react_as_in_opendss(write, name):
    with opened(
        write(tiny(CONTROLS[name], "New Load.u bus1=south.2 phases=1 kv=7.2 kw=90")) if name in CONTROLS else RIO
    ) as feeder:
        ours, theirs = both(feeder, random_plans(feeder, 60, 1))
    assert len(np.unique(theirs.own_controls[theirs.converged], axis=0)) > 1
    assert_mostly_alike(ours, theirs)


@pytest.mark.parametrize("name", ["split phase", "ungrounded", "neutral wire"])
@pytest.mark.parametrize("kind", ["per phase", "automatic", "automatic per phase"])
def test_new_devices_of_every_kind(write, name, kind):
    rng = np.random.default_rng(0)
    with opened(write(FEEDERS[name]), Rules(single_phase=True), per_phase="per phase" in kind) as feeder:
        plans = random_plans(feeder, 40, 2)
        if "automatic" in kind:
            plans = replace(plans, tap=0 * plans.tap, target_v=rng.uniform(116, 125, plans.target_v.shape))
        else:
            plans = replace(plans, tap=rng.integers(-6, 7, plans.tap.shape))
        assert_mostly_alike(*both(feeder, plans))


def test_a_plan_does_not_depend_on_its_neighbours_in_the_batch():
    with opened(RIO) as feeder:
        engine, plans = (
            ZbusEngine(feeder.network, feeder.circuit(Level()), feeder.sites, False),
            random_plans(feeder, 50, 0),
        )
    plans.kvar[::7] = 1e9  # hopeless neighbours
    together = engine.solve(plans)
    assert not together.converged[::7].any() and together.converged.sum() > 35
    for row in np.flatnonzero(together.converged):
        assert (engine.solve(plans[row : row + 1]).v_pu[0] == together.v_pu[row]).all()


def test_only_balanced_feeders_take_the_positive_sequence_path(write):
    for text, expected in ((TINY, True), (tiny("New Load.u bus1=south.2 phases=1 kv=7.2 kw=1"), False)):
        with opened(write(text)) as feeder:
            assert (
                ZbusEngine(feeder.network, feeder.circuit(Level()), feeder.sites, False).positive_sequence == expected
            )


def test_frozen_controls_stay_where_opendss_settled(write):
    with opened(RIO) as feeder:
        plans = random_plans(feeder, 20, 0)
        held, reference = both(feeder, plans, held=True)
        settled = feeder.verify(Batch.bare().plan(0, feeder.sites), Level()).states.own_controls
    assert (reference.own_controls == settled).all()
    assert_mostly_alike(held, reference)


def test_auto_says_why_it_leaves_zbus(write):
    inverter = (
        "New PVSystem.p bus1=south kv=12.47 kva=300 pmpp=200",
        "New XYcurve.vv npts=4 xarray=[0.5 0.9 1.1 1.5] yarray=[1 1 -1 -1]",
        "New InvControl.i mode=voltvar vvc_curve1=vv",
    )
    master = write(tiny(*inverter))
    result = harness.optimize(master, capacitors=1, max_banks=3)
    assert result.engine == "opendss" and "invcontrol.i" in result.warnings[0]
    with pytest.raises(harness.UnsupportedFeeder, match="invcontrol.i.*--engine opendss"):
        harness.optimize(master, capacitors=1, engine="zbus")
