"""Hosting capacity, against a bisection in plain OpenDSS."""

import json
from dataclasses import replace

import numpy as np
import pytest

import harness
from benchmarks.hosting import shaped_feeder
from benchmarks.hosting_peer import SUN, Peer, first_failure, load, pv, with_no_band
from harness.opendss.feeder import Feeder
from harness.planning.hosting import capacity
from harness.planning.hosting.one_bus import bus_capacity, trip_step
from harness.planning.inputs.feeder_files import read_model
from harness.planning.thread_pools import thread_pool
from harness.report.documents import document
from harness.study.load_tables import NewUnit
from tests.oracle import session
from tests.support import TINY, UNGROUNDED, cli, record, tiny
from tests.years import job_on

KV = 12.47
WIDE = 0.87  # TINY falls to 0.90 pu at its peak


def hosted(path, kind, bus="south", study=None, **flags):
    study = dict(study or {})
    study["hosting"] = {"larger_sizes": []} | study.get("hosting", {})
    return harness.hosting(path, kind=kind, bus=bus, study=study, **{"v_min": WIDE, "threads": 1} | flags)


def row(outcome):
    return outcome.table.iloc[0]


def assert_just_under(ours_kw, peer_kw, within=0.01):
    assert (1 - within) * peer_kw <= ours_kw <= peer_kw


def phases_pu(dss):
    return np.array(dss.Circuit.AllBusMagPu())


@pytest.mark.parametrize("engine", ["zbus", "opendss"])
@pytest.mark.parametrize(("kind", "unit", "limit"), [("pv", pv, "v_max"), ("load", load, "v_min")])
def test_every_bus_is_just_under_the_bisection(write, engine, kind, unit, limit):
    found = hosted(path := write(TINY), kind, None, engine=engine)
    table = found.table.set_index("bus")
    assert (found.engine, set(table.index)) == (engine, {"src", "north", "east", "south", "west"})
    for bus in ("east", "west"):
        assert_just_under(table.kw[bus], Peer(path, v_min=WIDE).capacity(unit(bus, KV)))
        assert table.limited_by[bus] == limit
    assert table["where"]["south"] == "south"
    assert table.when["south"] == (
        "30 % of peak load, 100 % sun" if kind == "pv" else "100 % of peak load, with 2 % more load"
    )
    assert not table.already_outside.any()


@pytest.mark.parametrize("every_step", [True, False])
@pytest.mark.parametrize("kind", ["pv", "load"])
def test_a_year_of_shapes(write, monkeypatch, kind, every_step):
    """Without the budget for every step, the critical steps alone must find the hour that binds."""
    if not every_step:
        monkeypatch.setattr(capacity, "_NATIVE_BUDGET", 0)
    table = hosted(path := write(shaped_feeder(0)), kind, None, {"year": {"hours": 72}}).table.set_index("bus")
    unit = pv("b9", KV, "yearly=sun") if kind == "pv" else load("b9", KV)
    assert_just_under(table.kw["b9"], Peer(path, 72, WIDE, commands=SUN).capacity(unit), 0.01 if every_step else 0.02)
    assert table.every_step["b9"] == every_step


def test_a_customer_far_from_the_limit_may_bind_in_an_hour_of_their_own(write, monkeypatch):
    """The mill peaks at 03:00. The farm has less headroom at 19:00, but a unit at the mill hardly moves it."""
    monkeypatch.setattr(capacity, "_NATIVE_BUDGET", 0)
    shapes = {"evening": [0.3] * 18 + [1] + [0.3] * 5, "night": [0.1] * 2 + [1] + [0.1] * 21}
    shapes = [f"New Loadshape.{name} npts=24 interval=1 mult={values}" for name, values in shapes.items()]
    mill = (
        "New Line.mill bus1=src bus2=mill linecode=c length=10 units=km",
        "New Load.mill bus1=mill kv=12.47 kw=2200 pf=0.9 vminpu=0.7 yearly=night",
    )
    path = write(tiny(*shapes, "batchedit load..* yearly=evening", *mill))
    table = hosted(path, "load", None, {"year": {"hours": 24, "snapshot": "ignore"}}).table.set_index("bus")
    assert_just_under(table.kw["mill"], Peer(path, 24, WIDE).capacity(load("mill", KV)), 0.02)
    assert table.when["mill"].startswith("day 1, 03:00")


def test_with_regulators_the_gap_is_the_dead_band(write):
    path = write(shaped_feeder(0, regulated=True))
    found, unit = row(hosted(path, "load", "b9", {"year": {"hours": 24}}, v_min=0.95)), load("b9", KV)
    peer = Peer(path, 24)
    assert found.kw < 0.99 * peer.capacity(unit)
    edges = {edge: replace(peer, commands=with_no_band(v)).capacity(unit) for edge, v in (("low", 122), ("high", 124))}
    assert_just_under(found.kw, min(edges.values()))
    assert f"{min(edges, key=edges.get)} edge" in found.when


def test_the_first_size_that_fails_counts_though_a_larger_one_passes(write):
    """The voltage passes its limit at 1.05 pu, and the bank goes off only at 1.056 pu, which brings it back."""
    bank = "New Capacitor.c bus1=south kv=12.47 kvar=1200"
    control = "New Capcontrol.c capacitor=c element=line.three terminal=2 type=voltage ptratio=60 on=100 off=126.7"
    path, one_load = write(tiny(bank, control)), {"year": {"lightest": 1.0, "margin": 0, "snapshot": "ignore"}}

    def highest(kw):
        return phases_pu(session(path, commands=[pv("south", KV)(kw)])).max()

    def highest_with_bank_on(kw):
        return phases_pu(session(path, commands=[pv("south", KV)(kw), "set controlmode=off"])).max()

    first_kw = first_failure(lambda kw: highest_with_bank_on(kw) <= 1.05, 2000.0)
    assert highest(1.02 * first_kw) > 1.05 > highest(1.2 * first_kw)
    assert_just_under(row(hosted(path, "pv", study=one_load)).kw, first_kw)
    ceiling = {"hosting": {"max_kw": 1.2 * first_kw}}
    assert_just_under(row(hosted(path, "pv", study=one_load | ceiling)).kw, first_kw)


def test_only_a_stated_rating_binds(write):
    def within_rating(dss):
        dss.Circuit.SetActiveElement("line.spur")
        return max(dss.CktElement.CurrentsMagAng()[:6:2]) <= 60

    path = write(tiny("Edit Line.spur normamps=60"))
    for kind, unit in (("load", load), ("pv", pv)):
        found = row(hosted(path, kind, "west"))
        assert (found.limited_by, found["where"]) == ("rating", "line.spur")
        assert_just_under(found.kw, Peer(path, v_min=WIDE, also=within_rating).capacity(unit("west", KV)))
    # This takes over OpenDSS's default of 400 A.
    assert row(hosted(write(TINY), "load", "north", v_min=0.7)).kw > 400 * KV * 3**0.5


def test_unbalance_binds_a_unit_on_one_phase(write):
    def balanced(dss):
        shares = []
        for bus in ("east", "south", "west"):
            dss.Circuit.SetActiveBus(bus)
            shares.append(dss.Bus.SeqVoltages()[2] / dss.Bus.SeqVoltages()[1])
        return max(shares) <= 0.005

    found = row(hosted(path := write(TINY), "load", study={"limits": {"max_unbalance": 0.005}}, phases="b", v_min=0.8))
    assert (found.limited_by, found["where"], found.unit_phases) == ("unbalance", "south", "B")
    assert_just_under(found.kw, Peer(path, v_min=0.8, also=balanced).capacity(load("south.2", 7.2, "phases=1")))


def test_a_feeder_with_no_ground_takes_a_unit_in_delta(write):
    def within_line_to_line(kw):
        dss = session(path, commands=[load("south", KV, "conn=delta pf=0.9")(kw), "set loadmult=0.612"])
        dss.Circuit.SetActiveBus("south")
        return np.abs(np.array(dss.Bus.puVLL()).view(complex)).min() >= WIDE

    path, study = write(UNGROUNDED), {"year": {"heaviest": 0.6, "snapshot": "ignore"}}
    found = row(hosted(path, "load", pf=0.9, study=study))
    assert_just_under(found.kw, first_failure(within_line_to_line, 100.0))
    assert found.phase in ("AB", "BC", "CA")


def step_pu(path, kw, load_mult):
    dss = session(path, commands=[pv("south", KV)(kw), f"set loadmult={load_mult}"])
    before = phases_pu(dss)
    dss("disable pvsystem.peer\nset controlmode=off\nsolve")
    return np.abs(phases_pu(dss) - before).max()


@pytest.mark.parametrize("engine", ["zbus", "opendss"])
def test_the_step_on_a_trip_is_a_limit_only_if_the_study_says_so(write, engine):
    free = row(hosted(path := write(TINY), "pv", engine=engine))
    assert free.voltage_step_pu == pytest.approx(step_pu(path, free.kw, 1.02), abs=3e-5)
    assert (free.limited_by, free.voltage_step_bus) == ("v_max", "south")
    limited = row(hosted(path, "pv", study={"hosting": {"max_voltage_step": 0.03}}, engine=engine))
    assert limited.limited_by == "voltage_step"
    assert_just_under(limited.kw, first_failure(lambda kw: step_pu(path, kw, 1.02) <= 0.03, 100.0))


@pytest.mark.parametrize("engine", ["zbus", "opendss"])
def test_regulators_are_held_as_the_unit_trips(write, engine):
    regulator = (
        "New Transformer.r buses=[ahead north] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01",
        "New Regcontrol.r transformer=r winding=2 vreg=122 band=2 ptratio=60",
    )
    path = write(tiny(*regulator).replace("bus1=src bus2=north", "bus1=src bus2=ahead"))
    found = row(hosted(path, "pv", engine=engine, study={"year": {"lightest": 1.0}}))
    assert found.voltage_step_pu == pytest.approx(step_pu(path, found.kw, 1.02), rel=0.02)


def test_a_feeder_that_is_outside_may_get_no_materially_worse(write):
    found = hosted(path := write(TINY), "load", v_min=0.95)
    peer = Peer(path)
    today = np.array([v_pu for _, v_pu in peer.voltages()])

    def no_worse(kw):
        after = np.array([v_pu for _, v_pu in peer.voltages(load("south", KV)(kw))])
        return (after >= np.minimum(0.95, today - 0.001)).all()

    assert_just_under(row(found).kw, first_failure(no_worse, 10.0), 0.02)
    assert row(found).already_outside
    assert row(found).eased
    assert [(one.limit, one.where) for one in found.outside_today] == [("v_min", "south")]
    # The upper limit is met today, so it binds in full.
    assert_just_under(row(hosted(path, "pv", v_min=0.95)).kw, Peer(path, v_min=0).capacity(pv("south", KV)))


def test_steps_at_which_the_controls_hunt_today_are_warned_of(write):
    """The bank's own step is wider than its band."""
    bank = "New Capacitor.c bus1=south kv=12.47 kvar=1200"
    control = "New Capcontrol.c capacitor=c element=line.three terminal=2 type=voltage ptratio=60 on=115 off=116"
    found = hosted(write(tiny(bank, control)), "load", study={"year": {"snapshot": "ignore"}})
    assert any("finds no solution at" in warning for warning in found.warnings)
    assert row(found).limited_by == "no_solution"


def test_opendss_takes_over_what_zbus_cannot_solve(write):
    path = write(tiny("New Fault.leak bus1=west.1 phases=1 r=2000"))
    found = hosted(path, "load")
    assert found.engine == "opendss"
    assert any("in OpenDSS, which is slower" in warning for warning in found.warnings)
    assert_just_under(row(found).kw, Peer(path, v_min=WIDE).capacity(load("south", KV)))


def test_storage_carries_its_charge_through_the_year(write):
    """The battery is empty by the evening peak, so the peak taken by itself would allow too much."""
    day = "New Loadshape.day npts=24 interval=1 mult=[" + "0.5 " * 18 + "1 " * 6 + "]"
    battery = "New Storage.b bus1=south kv=12.47 kwrated=400 kva=400 kwhrated=2000 %stored=100 state=discharging"
    path = write(tiny(day, "batchedit load..* yearly=day", f"{battery} dispmode=external"))
    found = row(hosted(path, "load", study={"year": {"hours": 24}}))
    assert_just_under(found.kw, Peer(path, 24, WIDE).capacity(load("south", KV)))


def test_a_shape_from_a_csv_file(write, tmp_path):
    shape = [0.2] * 12 + [1.0] * 12
    (tmp_path / "unit.csv").write_text("kw\n" + "\n".join(str(50 * value) for value in shape), encoding="utf-8")
    (study := tmp_path / "study.toml").write_text(
        '[hosting]\nkind = "load"\nbuses = "south"\ncsv = "unit.csv"\nstep_hours = 1\nlarger_sizes = []\n'
        '[year]\nhours = 24\nsnapshot = "ignore"\n',
        encoding="utf-8",
    )
    path = write(
        tiny(
            "New Loadshape.day npts=24 interval=1 mult=[" + "1 " * 12 + "0.6 " * 12 + "]",
            "batchedit load..* yearly=day",
        )
    )
    peer = Peer(path, 24, WIDE, commands=f"new loadshape.own npts=24 interval=1 mult={shape}")
    found = harness.hosting(path, study=study, v_min=WIDE, threads=1)
    assert_just_under(row(found).kw, peer.capacity(load("south", KV, "yearly=own")))


def test_growth_scales_the_existing_load_and_not_the_unit(write):
    path, study = write(TINY), harness.load_study({"format_version": 3, "limits": {"v_min": WIDE}})
    with Feeder(read_model(path, None).script) as feeder, thread_pool(1) as pool:
        job, site = job_on(pool), (feeder.network.bus_index["south"], (1, 2, 3))
        grown = bus_capacity(feeder, study, job, "load", *site, NewUnit(), growth=1.1)
        capped = bus_capacity(feeder, study, job, "load", *site, NewUnit(), ceiling_kw=50)
        step = trip_step(feeder, study, job, *site, NewUnit(), 1000.0)
    larger = "edit load.a kw=990\nedit load.b kw=1210\nedit load.c kw=550"
    assert_just_under(grown.kw, Peer(path, v_min=WIDE, commands=larger).capacity(load("south", KV)))
    assert grown.confirmed
    assert (capped.kw, capped.binding.limit) == (50, "max_kw")
    assert (step.pu, step.bus) == (pytest.approx(step_pu(path, 1000, 1.02), abs=2e-5), "south")


def test_the_time_limit_leaves_buses_out_and_says_so(write):
    found = hosted(write(TINY), "load", None, time_limit=1e-3)
    assert len(found.table) == 1
    assert any("no time for 4 of the 5 buses" in warning for warning in found.warnings)
    assert "left out 4 other buses, which may take less" in document(found).verdict


def test_growth_and_connections_are_set_aside(write):
    ahead = {
        "growth": {"rate": 0.1, "years": 5},
        "connections": [{"name": "a", "bus": "east", "kind": "load", "kw": 9}],
    }
    found = hosted(path := write(TINY), "load", study=ahead)
    assert any("[growth] and [[connections]], so they are set aside" in warning for warning in found.warnings)
    assert row(found).kw == row(hosted(path, "load")).kw


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"kind": None}, "--kind pv or --kind load"),
        ({"kind": "wind"}, "--kind"),
        ({"bus": "soutth"}, "no bus 'soutth'.*south"),
        ({"phases": "1"}, "Say which"),
        ({"phases": 1, "bus": None}, "No bus of the primary"),
        ({"pf": 0.1}, "--pf"),
    ],
)
def test_refusals(write, flags, message):
    with pytest.raises(harness.StudyError, match=message):
        hosted(write(TINY), **{"kind": "pv"} | flags)


@pytest.mark.slow
def test_the_command_after_a_plan_and_its_folder(write, tmp_path):
    path, plan, out = write(TINY), tmp_path / "mine.dss", tmp_path / "out"
    plan.write_text(bank := "new capacitor.mine bus1=south kv=12.47 kvar=600", encoding="utf-8")
    flags = ("--kind", "load", "--bus", "South", "--bus", "west", "--v-min", WIDE, "--plan", plan, "--out", out)
    done = cli("hosting", path, *flags, "--json")
    rows, peer = json.loads(done.stdout), Peer(path, v_min=WIDE, commands=bank)
    assert (done.returncode, [one["bus"] for one in rows], record(out)["buses"]) == (0, ["south", "west"], rows)
    assert_just_under(rows[0]["kw"], peer.capacity(load("south", KV)))
    unit = f'redirect "{out / "units" / "south.dss"}"'
    assert peer.passes(unit)
    assert not peer.passes(f"{unit}\n{load('south', KV)(0.01 * rows[0]['kw'])}")
    assert {"hosting.csv", "map.png"} <= set(record(out)["files"])
    assert tmp_path.name not in (out / "report.html").read_text(encoding="utf-8")
    for refused in (lambda: harness.rerun(out), lambda: harness.compare(out, out)):
        with pytest.raises(harness.ResultError, match="results of hosting cannot be"):
            refused()


@pytest.mark.slow
def test_a_larger_unit_is_hosted_by_its_plan(write, tmp_path):
    study = {"measures": ["capacitors"], "hosting": {"larger_sizes": [1.5, 100]}}
    found = hosted(path := write(TINY), "load", study=study, out=tmp_path / "out")
    hosted_size, too_large = found.larger_sizes
    (folder,) = (tmp_path / "out" / "larger_sizes").iterdir()
    unit = load("south", KV)(hosted_size.kw)
    assert hosted_size.kw == pytest.approx(1.5 * row(found).kw, rel=1e-3)
    assert not Peer(path, v_min=WIDE).passes(unit)
    assert Peer(path, v_min=WIDE, commands=f'redirect "{folder / "plan.dss"}"').passes(unit)
    assert hosted_size.capital > 0
    assert too_large.capital is None
