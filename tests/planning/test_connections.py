"""New connections, against the same model edited by hand and against plain OpenDSS."""

import numpy as np
import pytest

import harness
from benchmarks import ahead
from tests.oracle import plain, session, through
from tests.service_feeders import town
from tests.support import CASES, TINY, record

ELM = CASES / "elm" / "Master.dss"
BANKS = {key: value for key, value in ahead.SMALL_STUDY.items() if key != "growth"}
DEPOT = {"name": "Bus depot", "bus": "n5", "kind": "load", "kw": 500, "pf": 0.95}
FARM = {"name": "farm", "bus": "n6", "kind": "pv", "kw": 3000}


def written(folder, text, name="master.dss"):
    (folder / name).write_text(text + "\n", encoding="utf-8")
    return folder / name


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return written(tmp_path_factory.mktemp("small"), ahead.SMALL_FEEDER)


def test_a_load_gets_the_plan_of_the_model_edited_by_hand_and_its_share(small, tmp_path):
    depot = "new load.depot bus1=n5 kv=12.47 kw={} pf=0.95 vminpu=0.7"
    edited = written(tmp_path, f"{ahead.SMALL_FEEDER}\n{depot.format(500)}")
    study = BANKS | {"limits": {"v_min": 0.956}}
    result = harness.optimize(small, study=study | {"connections": [DEPOT]}, out=tmp_path / "out")
    by_hand, anyway = harness.optimize(edited, study=study), harness.optimize(small, study=study)
    stored = record(result.out)
    assert result.plan == by_hand.plan and stored["capital_anyway"] == anyway.cost.capital > 0
    (connection,) = stored["connections"]
    assert connection["name"] == "Bus depot" and connection["capital"] == by_hand.cost.capital - anyway.cost.capital > 0
    assert plain(small, result.out / "plan.dss")["v_min"] == pytest.approx(by_hand.after.v_min, abs=1e-6)
    assert plain(edited, result.out / "changes.dss")["v_min"] == pytest.approx(by_hand.after.v_min, abs=1e-6)
    plan = written(tmp_path, anyway.plan_dss.decode(), "anyway.dss")
    for times, is_within in ((1.0, True), (1.03, False)):
        commands = [depot.format(times * connection["free_kw"]), "set loadmult=1.02"]
        assert (plain(small, plan, commands)["v_min"] >= 0.956) == is_within


@pytest.mark.slow
def test_pv_gets_its_trip_step_its_reverse_flow_and_a_setting_that_needs_no_upgrade(small, tmp_path):
    result = harness.optimize(
        small, study=BANKS | {"connections": [FARM], "inverters": {"curves": []}}, out=tmp_path / "out"
    )
    (farm,) = record(result.out)["connections"]
    unit = "new pvsystem.farm bus1=n6 kv=12.47 pmpp=3000 kva=3000 irradiance=1"
    steps = []
    for load in (0.3 * 1.02, 1.02):
        on, off = (session(small, None, [*more, f"set loadmult={load}"]) for more in ([unit], []))
        steps.append(np.abs(np.subtract(on.Circuit.AllBusMagPu(), off.Circuit.AllBusMagPu())).max())
    assert farm["trip_step"]["pu"] == pytest.approx(max(steps), rel=0.01) and farm["trip_step"]["bus"] == "n6"
    exported = session(small, result.out / "plan.dss", ["set loadmult=0.3"]).Circuit.TotalPower()[0]
    assert farm["new_reverse_flows"] == [{"where": "the source", "kw": pytest.approx(exported, abs=1)}]
    assert farm["free_kw"] < 3000 and farm["limited_by"]["limit"] == "v_max" and not result.feasible
    pf = float(farm["inverter_setting"].removeprefix("a power factor of ").partition(",")[0])
    assert "absorbing" in farm["inverter_setting"]
    assert through(small, commands=[f"{unit} pf={-pf}"])["v_max"] <= 1.05 < through(small, commands=[unit])["v_max"]


@pytest.mark.parametrize("engine", ["zbus", pytest.param("opendss", marks=pytest.mark.slow)])
def test_a_connection_counts_only_from_its_year_and_has_its_kw_then(small, tmp_path, engine):
    connections = [DEPOT | {"year": 2}, FARM | {"kw": 300, "year": 1}]
    study = BANKS | {"connections": connections, "growth": {"rate": 0.01, "years": 3}, "engine": engine}
    study |= {"year": {"lightest": 0.9}, "capacitors": {"count": 1, "switched": False, "include": ["n6"]}}
    result = harness.optimize(small, study=study, out=tmp_path / "out")
    stored = record(result.out)
    assert [one["name"] for one in stored["connections"]] == ["farm", "Bus depot"]
    assert [(stage["year"], stage["connections"]) for stage in stored["stages"]] == [(1, ["farm"]), (2, ["Bus depot"])]
    assert "load." not in (result.out / "stages/year_1/plan.dss").read_text(encoding="utf-8")
    depot = f"new load.depot bus1=n5 kv=12.47 kw={500 / 1.01**2} pf=0.95 vminpu=0.7"
    for year, figures in enumerate(stored["growth"]["years"]):
        commands = [*[depot] * (year >= 2), f"set loadmult={1.01**year}"]
        assert figures["before"]["v_min"] == pytest.approx(plain(small, None, commands)["v_min"], abs=1e-5)
    shares = [one["capital"] for one in stored["connections"]]
    assert stored["capital_anyway"] + sum(shares) == stored["growth"]["capital"] and shares[1] > 0


def test_a_shape_from_a_file_is_followed_and_is_stored(tmp_path):
    master = written(tmp_path, town([]))
    written(tmp_path, "kW\n" + "\n".join(["400"] * 5 + ["0"] * 19), "night.csv")
    table = '[[connections]]\nname = "night"\nbus = "p8"\nkind = "load"\nkw = 4000\nshape = "night.csv"'
    result = harness.optimize(master, study=written(tmp_path, f'measures = ["taps"]\n{table}', "study.toml"))
    night = ["new loadshape.n npts=24 mult=[" + "1 " * 5 + "0 " * 19 + "]"]
    night.append("new load.n bus1=p8 kv=12.47 kw=4000 pf=1 daily=n vminpu=0.7")
    expected = through(master, hours=24, commands=night)
    assert result.year.loc["before", "v_min"] == pytest.approx(expected["v_min"], abs=1e-5)
    assert result.year.loc["before", "losses_kwh"] == pytest.approx(365 * expected["losses_kwh"], rel=1e-4)
    assert result.study["connections"][0]["shape"] == [1.0] * 5 + [0.0] * 19


@pytest.mark.parametrize("cell", ["", "about 100"])
def test_a_shape_whose_first_value_is_spoilt_is_refused_and_not_moved_by_an_hour(tmp_path, cell):
    rows = [f"2025-01-01 {hour:02}:00,{cell if hour == 0 else 100 + hour}" for hour in range(24)]
    shape = written(tmp_path, "\n".join(["time,kW", *rows]), "shape.csv")
    with pytest.raises(harness.StudyError, match=f"line 2: '{cell}' in column 2 is not a number"):
        harness.load_study({"connections": [DEPOT | {"csv": str(shape)}]})


def test_our_own_plan_with_its_connection_is_judged_alike_as_the_users(small, tmp_path):
    study = BANKS | {"connections": [DEPOT]}
    ours = harness.optimize(small, study=study, out=tmp_path / "out")
    yours = harness.optimize(small, study=study, plan=ours.out).options.loc["yours"]
    assert yours["feasible"] and yours["capital"] == ours.cost.capital > 0
    assert yours["annual_cost"] == pytest.approx(ours.cost.annual_cost)


def test_other_commands_say_that_they_set_the_connections_aside(small):
    assert any("set aside" in one for one in harness.simulate(small, study={"connections": [DEPOT]}).warnings)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"bus": "sooth"}, "no bus 'sooth'.*south"),
        ({"phases": 1}, "has phases abc. Say which"),
        ({"bus": "south.1", "phases": "b"}, "do not agree"),
        ({"shape": "winter"}, "no LoadShape 'winter'"),
        ({"kind": "wind"}, "connections.kind"),
        ({"year": 6}, "after growth.years"),
    ],
)
def test_a_wrong_connection_is_refused(tmp_path, change, cause):
    study = {"growth": {"rate": 0.01, "years": 5}, "connections": [DEPOT | {"bus": "south"} | change]}
    with pytest.raises(harness.StudyError, match=cause):
        harness.optimize(written(tmp_path, TINY), study=study)


def test_a_new_regulator_in_cogeneration_mode_can_be_simulated(tmp_path):
    """OpenDSS crashes if it is asked for the powers of a transformer that was added after its last solution."""
    plan = harness.Plan((harness.Regulator("l4", target_v=121.5, rating_amps=150, cogeneration=True),))
    assert harness.simulate(ELM, plan=plan).totals.tap_moves > harness.simulate(ELM).totals.tap_moves
