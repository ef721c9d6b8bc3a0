import re
from dataclasses import replace

import numpy as np
import pytest

import harness
from harness.model.power_flow.engine import Batch
from harness.opendss.worker.proxy import Proxy
from tests.oracle import RANGE, plain, through
from tests.support import CASES, LATERALS, RIO, TINY, assert_same, assert_unsolvable, opened, tiny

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


def assert_alike(bench, plans, frozen=False):
    """Every plan settles where it does in OpenDSS. Returns OpenDSS's states."""
    ours = bench.zbus(frozen).solve(plans, loading=True, detail=True)
    theirs = bench.opendss(frozen).solve(plans, loading=True, detail=True)
    assert (ours.converged == theirs.converged).all()
    assert_unsolvable(bench.feeder, plans, ~ours.converged)
    ours, solved = ours.take(ours.converged), theirs.take(theirs.converged)
    tolerances = {"v_pu": 1e-6, "taps": 0, "amps": 1e-3, "loading": 1e-5, "losses_kw": 5e-3, "output_pu": 1e-6}
    for field, tolerance in (tolerances | ({} if frozen else {"own_controls": 1e-9})).items():
        assert getattr(ours, field) == pytest.approx(getattr(solved, field), abs=tolerance, nan_ok=True), field
    return solved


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
    "by the clock, with an override": BANK + "type=time on=20 off=6 voltoverride=yes vmax=119\nSet hour=3",
    "both": LTC + "vreg=122 delay=40\n" + BANK + "type=kvar on=400 off=-100",
}


@pytest.mark.parametrize("name", [*CONTROLS, "rio_claro"])
def test_controls_react_as_in_opendss(write, name):
    master = write(tiny(CONTROLS[name], "New Load.u bus1=south.2 phases=1 kv=7.2 kw=90")) if name in CONTROLS else RIO
    with opened(master) as bench:
        solved = assert_alike(bench, bench.random_plans(60, 1))
    assert len(np.unique(solved.own_controls, axis=0)) > 1


@pytest.mark.parametrize("master", [RIO, CASES / "ungrounded", CASES / "neutral_wire"], ids=lambda path: path.name)
@pytest.mark.parametrize(("control", "per_phase"), [("fixed", True), ("automatic", False), ("automatic", True)])
def test_new_devices_of_every_kind(master, control, per_phase):
    regulators = LATERALS | {"control": control, "per_phase": per_phase}
    with opened(master, regulators=regulators, capacitors=LATERALS) as bench:
        rows = bench.space.softened(bench.space.random(np.random.default_rng(2), 40), 3)
        assert_alike(bench, bench.space.batch(rows, 0))


def test_a_plan_does_not_depend_on_its_neighbours_in_the_batch():
    with opened(RIO) as bench:
        engine, plans = bench.zbus(), bench.random_plans(50, 0)
    plans.edits.kvar[::7] = 1e9  # hopeless neighbours
    together = engine.solve(plans)
    assert np.flatnonzero(~together.converged).tolist() == list(range(0, 50, 7))
    for row in np.flatnonzero(together.converged):
        assert (engine.solve(plans[row : row + 1]).v_pu[0] == together.v_pu[row]).all()


def test_only_balanced_feeders_take_the_positive_sequence_path(write):
    for text, expected in ((TINY, True), (tiny("New Load.u bus1=south.2 phases=1 kv=7.2 kw=1"), False)):
        with opened(write(text)) as bench:
            assert bench.zbus().positive_sequence == expected


def test_frozen_controls_stay_where_opendss_settled():
    with opened(RIO) as bench:
        solved = assert_alike(bench, bench.random_plans(20, 0), frozen=True)
        assert (solved.own_controls == bench.fresh(Batch.bare(), 0).own_controls).all()


REVERSIBLE = LTC + "vreg=122 reversible=yes revvreg=117 revband=2 revthreshold=50"


def test_a_reversible_regulator_is_an_ordinary_one_where_power_cannot_reverse(write):
    with opened(write(tiny(REVERSIBLE))) as bench:
        assert_alike(bench, bench.random_plans(30, 1))


BEHIND = "New Generator.g bus1=south kv=12.47 kw=2150 pf=1 vminpu=0.5 vmaxpu=1.5"
REVERSALS = {
    "regulating the source side": REVERSIBLE + " revr=1 revx=2",
    "to neutral": REVERSIBLE + " revneutral=yes revdelay=10",
    "cogeneration": LTC + "vreg=122 cogen=yes revvreg=119 revband=3 revthreshold=50 revr=3 revx=1",
    "left reversed by the script": REVERSIBLE + " revvreg=119 revband=6",
}


@pytest.mark.parametrize("name", REVERSALS)
def test_regulators_turn_round_as_in_opendss(write, name):
    text = tiny(REVERSALS[name], BEHIND) + ("Set maxcontroliter=99\nSolve\n" if "script" in name else "")
    with opened(write(text)) as bench:
        solved = assert_alike(
            bench, bench.space.batch(bench.space.softened(bench.space.random(np.random.default_rng(1), 30), 4), 0)
        )
    with opened(write(tiny(LTC + "vreg=122", BEHIND))) as bench:
        assert (solved.own_controls != bench.fresh(Batch.bare(), 0).own_controls).any()


@pytest.mark.parametrize("name", list(REVERSALS)[:3])
def test_regulators_turn_round_and_back_through_a_year(write, name):
    master = write(tiny(REVERSALS[name], BEHIND.replace("2150", "1300")))
    found, theirs = harness.simulate(master, engine="zbus"), through(master, loads=RANGE)
    assert not found.warnings and found.totals.tap_moves == theirs["tap_moves"] > 3
    assert (found.totals.v_min, found.totals.v_max) == pytest.approx((theirs["v_min"], theirs["v_max"]), abs=1e-5)


SECOND = "\nNew RegControl.s transformer=r winding=2 ptratio=60 "
SEVERAL = {
    "on one tap": LTC + "vreg=122 band=5 ptphase=1" + SECOND + "band=5 vreg=123 ptphase=2 delay=20",
    "on two windings": LTC + "vreg=122" + SECOND + "tapwinding=1 band=4 vreg=122 delay=5",
}


@pytest.mark.parametrize("name", SEVERAL)
def test_several_controls_on_one_transformer(write, name):
    master = write(tiny(SEVERAL[name], "New Load.u bus1=south.2 phases=1 kv=7.2 kw=90"))
    with opened(master) as bench:
        assert len(np.unique(assert_alike(bench, bench.random_plans(40, 1)).own_controls, axis=0)) > 3
    found, theirs = harness.simulate(master, engine="zbus"), through(master, loads=RANGE)
    assert not found.warnings and found.totals.v_min == pytest.approx(theirs["v_min"], abs=1e-5)


DYNAMIC = ("New PVSystem.p bus1=south kv=12.47 kva=300 pmpp=200", "New ExpControl.e vreg=1 slope=20")


def test_auto_says_why_it_leaves_zbus_and_that_zbus_draws_up_the_shortlist(write):
    master = write(tiny(*DYNAMIC))
    result = harness.optimize(master, capacitors=1, max_banks=3)
    assert result.engine == "opendss" and "expcontrol.e" in result.warnings[0] and "shortlist" in result.warnings[1]
    assert (
        result.details.screened
        and result.plan == harness.optimize(master, capacitors=1, max_banks=3, method="exhaustive").plan
    )
    with pytest.raises(harness.UnsupportedFeeder, match="expcontrol.e.*--engine opendss"):
        harness.optimize(master, capacitors=1, engine="zbus")


def test_absurd_trial_plans_do_not_cause_a_fallback(write):
    small = TINY.replace("basekv=12.47", "basekv=0.4").replace("kv=12.47", "kv=0.4").replace("[12.47]", "[0.4]")
    small = re.sub(r"length=\d", "length=0.02", re.sub(r"kw=\d+", "kw=13", small))
    result = harness.optimize(write(small), study={"objective": "cost", "capacitors": {"count": 4}})
    assert result.engine == "zbus"


def test_validate_sees_a_control_that_zbus_gets_wrong_and_auto_says_how_to_see_it(write, monkeypatch):
    def circuit(proxy, level, settable=False):
        whole = proxy._run("circuit", level)
        return replace(whole, bank_controls=tuple(replace(c, on=100.0, off=105.0) for c in whole.bank_controls))

    master = write(tiny(BANK + "type=voltage on=100 off=125"))
    assert harness.validate(master, samples=4, acting=True, engine="zbus").passed
    monkeypatch.setattr(Proxy, "circuit", circuit, raising=False)
    result = harness.optimize(master, capacitors=1, max_banks=2)
    assert result.engine == "opendss" and "--engine zbus --acting` has the details" in result.warnings[0]
    for acting in (False, True):
        (row,) = harness.validate(master, samples=4, acting=acting, engine="zbus").table.to_dict("records")
        assert not row["passed"] and not row["controls_agree"]
