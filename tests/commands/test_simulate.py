import json

import pandas as pd
import pytest

import harness
from harness.model.outcome.simulation import simulation_fields
from harness.report.documents import document
from tests.oracle import session, through
from tests.support import MODELS, TINY, cli, record, tiny

RIO_YEAR = MODELS / "rio_claro_year" / "master.dss"
DAY = "0.4 0.35 0.35 0.4 0.5 0.6 0.7 0.8 0.8 0.75 0.7 0.7 0.7 0.7 0.75 0.8 0.9 1 1 0.95 0.8 0.7 0.6 0.5"
SHAPED = f"New Loadshape.day npts=24 interval=1 mult=[{DAY}]\nBatchedit Load..* daily=day"
REGULATOR = """\
New Transformer.reg buses=[north boosted] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.05 %loadloss=0.01
New RegControl.reg transformer=reg winding=2 vreg=122 band=1.5 ptratio=60 ctprim=100 r=2 x=2
Line.two.bus1=boosted"""
BANK = "New Capacitor.c bus1=south kv=12.47 kvar=600\nNew CapControl.c capacitor=c element=Line.three"
STORAGE = """\
New Loadshape.duty npts=24 interval=1 mult=[-1 -1 -1 -1 -1 0 0 0 0 0 0 0 0 0 0 0 0 1 1 1 1 0 0 0]
New Storage.s bus1=south kv=12.47 kwrated=400 kwhrated=9000 %stored=60 dispmode=follow daily=duty"""
FEEDERS = {
    "a regulator and a switched bank": ([SHAPED, REGULATOR, f"{BANK} type=kvar onsetting=550 offsetting=-200"], 1),
    "a bank on the clock": ([SHAPED, f"{BANK} type=time onsetting=7.5 offsetting=20.5"], 1),
    "kW on one phase, by the quarter hour": (
        [
            SHAPED,
            REGULATOR,
            "New Loadshape.kw npts=5 minterval=15 useactual=yes mult=[100 400 650 300 0] qmult=[20 90 300 50 0]",
            "New Load.one bus1=south.2 phases=1 kv=7.2 kw=1 yearly=kw vminpu=0.7",
        ],
        0.25,
    ),
    "PV and a generator": (
        [
            SHAPED,
            REGULATOR,
            "New Loadshape.sun npts=12 interval=2 mult=[0 0 0.1 0.5 0.9 1 0.8 0.4 0.05 0 0 0]",
            "New PVSystem.pv bus1=south kv=12.47 kva=2600 pmpp=2800 pf=-0.98 yearly=sun vmaxpu=1.3 vminpu=0.7",
            "New Generator.g bus1=west kv=12.47 kw=700 pf=1 yearly=day",
        ],
        1,
    ),
}


def for_hours(hours):
    return {"format_version": 2, "year": {"hours": hours}}


def assert_matches(totals, expected):
    for key in (
        "hours_outside",
        "buses_outside",
        "customers_outside",
        "customer_hours_outside",
        "tap_moves",
        "bank_moves",
    ):
        assert getattr(totals, key) == expected[key], key
    for key in ("v_min", "v_max", "losses_kwh"):
        assert getattr(totals, key) == pytest.approx(expected[key], rel=2e-5), key


@pytest.mark.parametrize("engine", ["zbus", "opendss"])
@pytest.mark.parametrize("name", FEEDERS)
def test_the_year_matches_plain_opendss(write, name, engine):
    lines, step_h = FEEDERS[name]
    master = write(tiny(*lines))
    found, expected = harness.simulate(master, engine=engine, study=for_hours(240)), through(master, None, 240, step_h)
    assert (found.engine, found.totals.steps) == (engine, 240 / step_h)
    assert expected["tap_moves"] + expected["bank_moves"] > 0
    assert_matches(found.totals, expected)


def test_a_whole_year_with_a_plan_is_the_same_on_any_number_of_cores(tmp_path):
    plan = tmp_path / "plan.dss"
    plan.write_text("batchedit regcontrol..* vreg=123.5\nedit capcontrol.bridge onsetting=900 offsetting=300", "utf-8")
    one, two = (harness.simulate(RIO_YEAR, plan=plan, threads=threads) for threads in (1, 2))
    assert (one.engine, one.totals.steps, one.totals) == ("zbus", 8760, two.totals)
    assert_matches(one.totals, through(RIO_YEAR, plan, 8760))
    assert one.details.confirmed.confirmation.voltage_error_pu < 1e-5


def test_storage_runs_in_opendss_with_the_reason(write, monkeypatch):
    monkeypatch.setattr(
        "harness.planning.engines.year_runner.WORTH_A_PROCESS", 0
    )  # in two parts, which the storage must join
    monkeypatch.setattr("harness.planning.inputs.year_length.common_period", lambda *_: None)
    master = write(tiny(SHAPED, REGULATOR, STORAGE))
    found = harness.simulate(master, study=for_hours(480), threads=2)
    assert found.engine == "opendss" and "storage.s, which charges" in "".join(found.warnings)
    assert_matches(found.totals, through(master, None, 480))
    with pytest.raises(harness.UnsupportedFeeder, match="storage.s"):
        harness.simulate(master, engine="zbus")


def test_opendss_overrules_a_wrong_native_year(write, monkeypatch):
    master = write(tiny(SHAPED))
    monkeypatch.setattr("harness.model.time.drivers._from_shape", lambda shape, hours: (0.5 + 0 * hours,) * 2)
    found = harness.simulate(master, study=for_hours(48))
    assert found.engine == "opendss" and "does not bear out zbus" in "".join(found.warnings)
    assert_matches(found.totals, through(master, None, 48))


def test_placeholder_shapes_count_as_none_and_the_range_is_labelled(write):
    master = write(tiny("New Loadshape.flat npts=1 interval=1 mult=[1]", "Batchedit Load..* yearly=flat"))
    found, rising = harness.simulate(master), [k / 100 for k in range(30, 101, 2)]
    expected = through(master, loads=rising + rising[::-1])
    assert "assumed range" in found.year and found.totals.hours == pytest.approx(8760)
    assert (
        found.totals.hours_outside == pytest.approx(expected["hours_outside"] * 8760 / 72) and expected["hours_outside"]
    )
    assert found.totals.v_min == pytest.approx(expected["v_min"], abs=1e-5)


def test_the_command_prints_json_writes_its_folder_and_exits_0_whatever_the_voltages(write, tmp_path):
    out = tmp_path / "out"
    done = cli("simulate", write(tiny(SHAPED)), "--json", "--out", out)
    figures = json.loads(done.stdout)
    keys = (
        "engine steps hours_outside hours_under hours_over hours_unsolved v_min v_max losses_kwh tap_moves bank_moves"
    )
    assert done.returncode == 0 and {*keys.split(), "seconds"} <= set(figures) and "Running the year" in done.stderr
    steps, buses = pd.read_csv(out / "steps.csv"), pd.read_csv(out / "buses.csv")
    assert (steps["outside_limits_pu"] > 0).sum() == figures["hours_outside"] == buses["bus_hours_outside"].max() > 0
    assert figures["worst_buses"][0]["bus"] == "south" and figures["worst_steps"][0]["when"].endswith(
        ("18:00", "19:00")
    )
    assert {"report.html", "envelope.png", "year_map.png"} <= set(record(out)["files"])


def test_gauss_seidel_is_refused(write):
    with pytest.raises(harness.StudyError, match="no controls"):
        harness.simulate(write(TINY), engine="gauss-seidel")


def test_ckt5_matches_a_yearly_run_of_plain_opendss(public, tmp_path):
    master, plan = public / "ckt5" / "Master_ckt5.dss", tmp_path / "plan.dss"
    plan.write_text("batchedit capcontrol..* type=voltage ptratio=60 onsetting=121.5 offsetting=125", "utf-8")
    bare, cured = (harness.simulate(master, plan=given).totals for given in (None, plan))
    assert (bare.hours_outside, cured.hours_outside) == (31, 0)
    assert [bare.losses_kwh, cured.losses_kwh] == pytest.approx([759_100, 752_800], rel=2e-4)
    assert cured.bank_moves == pytest.approx(445, rel=0.05)


def test_the_page_names_the_phase_and_gives_a_tap_in_steps(write):
    """The regulator has 32 steps of 0.625 %, and OpenDSS says where it stands at the day's peak."""
    extra = "New Load.b_only bus1=south.2 phases=1 kv=7.2 kw=500 pf=0.9"
    outcome = harness.simulate(master := write(tiny(extra, SHAPED, REGULATOR)), v_min=0.99)
    hours, buses, devices = (
        next(section for section in document(outcome).sections if section.title == title).parts[0].rows[0]
        for title in ("The worst hours", "The worst buses", "Tap changers and capacitor banks")
    )
    assert hours[1].endswith("at bus 'south', phase B") and buses[:2] == ["south", "phase B"]
    at_peak = next(iter(session(master).RegControls)).TapNumber()
    assert abs(int(devices[-1].removeprefix("tap ")) - at_peak) <= 1 < at_peak  # its band is two steps wide


@pytest.mark.parametrize("engine", ["zbus", "opendss"])
@pytest.mark.parametrize("script_solves", [False, True])
def test_a_profile_starts_from_the_taps_that_the_script_leaves(write, engine, script_solves):
    """The band is so wide that the tap rests higher if it comes down from the peak than if it rises from neutral."""
    master = write(tiny(REGULATOR.replace("vreg=122 band=1.5", "vreg=124 band=5")) + "\nsolve" * script_solves)
    dss = session(master, None, ["set loadmult=0.6"])
    outcome = harness.simulate(master, study={"format_version": 2, "profile": {"load": [0.6, 0.6]}}, engine=engine)
    assert outcome.engine == engine
    assert outcome.devices["lowest"][0] == pytest.approx(1 + 0.00625 * next(iter(dss.RegControls)).TapNumber())


def test_the_worst_hours_of_a_day_that_repeats_are_different_hours(write):
    """The shape's five highest values are 1, 0.95, 0.9, 0.8 and 0.75, and the voltage is lowest at those."""
    outcome = harness.simulate(write(tiny(SHAPED)), v_min=0.999)
    worst = simulation_fields(outcome)["worst_steps"]
    shape = DAY.split()
    assert [shape[(row["step"] - 1) % 24] for row in worst] == ["1", "0.95", "0.9", "0.8", "0.75"]
