"""Levels, controls, limits and cost, each judged by plain OpenDSS."""

import numpy as np
import pytest

import harness
from tests.oracle import plain, session
from tests.support import BW33, MODELS, NO_LIMITS, RIO, TINY, assert_same, record, saved, tiny

LEVELS = [{"name": "peak", "load": 1.0, "hours": 2000}, {"name": "light", "load": 0.3, "hours": 6000}]
LIGHT = ["set loadmult=0.3"]


def test_a_peak_only_plan_overvolts_at_night_and_the_multi_level_plan_does_not(write, tmp_path):
    spans = TINY.replace("north linecode=c length=4", "north linecode=c length=2.6")
    master = write(
        spans.replace("east linecode=c length=4", "east linecode=c length=6.4").replace("kw=1100", "kw=1000")
    )
    peak_only = harness.optimize(master, regulators=1)
    assert peak_only.feasible
    assert plain(master, saved(peak_only, tmp_path), LIGHT)["v_max"] > 1.05

    result = harness.optimize(master, regulators=1, study={"levels": LEVELS})
    assert result.feasible and b"regcontrol" in result.plan_dss
    for row, commands in zip(result.details.levels, ([], LIGHT), strict=True):
        solved = plain(master, saved(result, tmp_path), commands)
        assert solved["v_min"] >= 0.95 and solved["v_max"] <= 1.05
        assert_same(row.after, solved)


def test_switched_banks_follow_their_schedule_and_do_not_hunt_between_levels(tmp_path):
    levels = [{"name": n, "load": load} for n, load in (("peak", 1.0), ("mid", 0.65), ("night", 0.3))]
    study = {"objective": "losses", "capacitors": {"count": 2, "bank_kvar": 200}, "limits": NO_LIMITS, "levels": levels}
    result = harness.optimize(BW33, study=study)
    assert not result.warnings and max(len(bank.stages) for bank in result.plan.capacitors) == 2
    for k, level in enumerate(levels):
        dss, kvar = session(BW33, saved(result, tmp_path), [f"set loadmult={level['load']}"]), 0
        for name in dss.Capacitors.AllNames():
            dss.Capacitors.Name(name)
            kvar += dss.Capacitors.kvar() * sum(dss.Capacitors.States())
        assert kvar == sum((bank.kvar_by_level or [bank.kvar] * 3)[k] for bank in result.plan.capacitors)
    for load in np.arange(0.3, 1.0, 0.02):
        assert session(BW33, saved(result, tmp_path), [f"set loadmult={load}"]).Solution.ControlIterations() < 10


def test_generation_and_source_voltage_belong_to_a_level(tmp_path):
    levels = [{"name": "noon", "load": 0.5, "generation": 0.4, "source_pu": 1.03}]
    result = harness.optimize(RIO, capacitors=1, study={"levels": levels})
    by_hand = ["set loadmult=0.5", "pvsystem.roof.irradiance=0.4", "vsource.source.pu=1.03"]
    assert_same(result.after, plain(RIO, saved(result, tmp_path), by_hand))


def test_objectives_are_weighted_by_hours(write):
    def kvar(peak_hours):
        levels = [{"name": "peak", "hours": peak_hours}, {"name": "light", "load": 0.2, "hours": 8000 - peak_hours}]
        study = {
            "objective": "losses",
            "capacitors": {"count": 1, "switched": False},
            "limits": NO_LIMITS,
            "levels": levels,
        }
        return harness.optimize(write(TINY), study=study).plan.capacitors[0].kvar

    assert kvar(100) < kvar(7900) / 2


def test_a_new_regulator_waits_for_the_one_upstream_and_is_rated_for_its_load(tmp_path):
    result = harness.optimize(RIO, study={"regulators": {"count": 1, "include": "t5"}, "levels": LEVELS})
    (device,) = result.plan.regulators
    dss = session(RIO, saved(result, tmp_path))
    dss.Circuit.SetActiveElement("line.t5")
    assert 50 < max(dss.CktElement.CurrentsMagAng()[0:6:2]) <= device.rating_amps == 100
    assert device.delay_s > 30


def test_new_controls_act_where_the_model_holds_its_own_off(write, tmp_path):
    master = write(RIO.read_text(encoding="utf-8") + "Set controlmode=off\n")
    result = harness.optimize(master, regulators=1, study={"levels": LEVELS})
    dss = session(master, saved(result, tmp_path))
    dss.Transformers.Name("reg_a")
    assert dss.Transformers.Tap() == 1 and result.plan.regulators[0].tap > 0
    assert_same(result.after, plain(master, saved(result, tmp_path)))


def test_the_time_series_matches_opendss_stepped_by_hand(write, tmp_path):
    master, loads = write(TINY), [0.3, 0.6, 1.0, 0.5]
    result = harness.optimize(master, regulators=1, study={"profile": {"load": loads, "step_hours": 2}})
    assert [result.levels["load"].min(), result.levels["load"].max()] == [0.3, 1.0]
    for when, plan in (("before", None), ("after", saved(result, tmp_path))):
        dss, kwh, hours, taps = session(master, plan, ["set loadmult=0.3"]), 0, 0, []
        for load in loads:
            dss(f"set loadmult={load}\nsolve")
            kwh += 2 * dss.Circuit.Losses()[0] / 1e3
            hours += 2 * (min(dss.Circuit.AllBusMagPu()) < 0.95 or max(dss.Circuit.AllBusMagPu()) > 1.05)
            taps.append(dss.RegControls.TapNumber() if dss.RegControls.First() else 0)
        row = result.time_series.loc[when]
        assert [row["energy_lost_kwh"], row["hours_outside_limits"]] == pytest.approx([kwh, hours], rel=1e-5)
        assert row["tap_operations"] == np.abs(np.diff(taps)).sum()
    assert result.time_series["hours_outside_limits"]["before"] > 0 < result.time_series["tap_operations"]["after"]


def test_switchings_are_counted_step_by_step(write):
    bank = "New Capacitor.k bus1=east kv=12.47 kvar=600 numsteps=2"
    master = write(tiny(bank, "New CapControl.k capacitor=k element=Line.two type=current ctratio=1 on=80 off=50"))
    loads = [1.0, 0.3, 1.0, 0.6, 0.2]
    result = harness.optimize(master, capacitors=0, study={"profile": {"load": loads}})
    dss, steps = session(master), []
    for load in loads:
        dss(f"set loadmult={load}\nsolve")
        dss.Capacitors.Name("k")
        steps.append(sum(dss.Capacitors.States()))
    assert result.time_series["switch_operations"]["before"] == np.abs(np.diff(steps)).sum() >= 4


def test_the_power_factor_is_held_both_lagging_and_leading(write, tmp_path):
    master = write(TINY)
    free = harness.optimize(master, capacitors=1, max_banks=30, **NO_LIMITS)
    assert plain(master, saved(free, tmp_path))["power_factor"] < 0.97
    limited = harness.optimize(master, capacitors=1, max_banks=30, pf_min=0.99, **NO_LIMITS)
    assert limited.feasible and plain(master, saved(limited, tmp_path))["power_factor"] >= 0.99
    lagging = harness.optimize(
        master, capacitors=1, max_banks=30, study={"limits": {"pf_min_leading": 1.0, **NO_LIMITS}}
    )
    assert session(master, saved(lagging, tmp_path)).Circuit.TotalPower()[1] < 0


def test_no_new_overload(write, tmp_path):
    master, study = (
        write(tiny("Edit Line.three normamps=70")),
        {"capacitors": {"count": 1, "max_banks": 30, "include": "south"}},
    )

    def amps(result):
        dss = session(master, saved(result, tmp_path))
        dss.Circuit.SetActiveElement("line.three")
        return dss.CktElement.CurrentsMagAng()[0]

    free = harness.optimize(master, study=study | {"limits": NO_LIMITS})
    assert amps(free) > 70 and "line.three" in free.warnings[0]
    assert amps(harness.optimize(master, study=study | {"limits": {"no_new_overload": True, **NO_LIMITS}})) <= 70


def test_a_budget_is_never_exceeded_and_the_binding_limit_is_named(write):
    result = harness.optimize(write(TINY), study={"limits": {"budget": 7000}})
    assert 0 < result.cost.capital <= 7000 and not result.feasible
    assert (result.details.findings[0].limit, result.details.findings[0].where) == ("v_min", "bus south")


def test_limits_by_voltage_level():
    def bands(**limits):
        buses = harness.optimize(RIO, capacitors=0, study={"limits": limits}).buses.set_index("bus")
        return [buses["lower_limit_pu"][name].iloc[0] for name in ("pumps", "house")]

    assert bands(preset="ANSI-C84.1-A") == [0.975, 0.95]
    assert bands(preset="arconel", by_kv=[{"kv": 0.208, "v_min": 0.9}]) == [0.94, 0.9]
    assert bands(primary_only=True) == pytest.approx([0.95, np.nan], nan_ok=True)


def test_violations_upstream_of_every_site_are_set_apart(write):
    master = write(TINY.replace("pu=1.0", "pu=1.06").replace("kw=1100", "kw=2500"))
    result = harness.optimize(master)
    assert not result.feasible and result.reachable_limits_met and result.after.v_min >= 0.95
    assert result.unmet_limits[["where", "reachable"]].to_numpy().tolist() == [["bus src", False]]


def test_limits_hold_at_a_new_regulators_output(write, tmp_path):
    master = write(TINY)
    result = harness.optimize(master, regulators=1, v_max=1.02, v_min=0.5)
    assert max(session(master, saved(result, tmp_path)).Circuit.AllBusMagPu()) <= 1.02


def test_a_sound_feeder_needs_nothing_but_is_told_what_would_pay(write, tmp_path):
    master, out = write(TINY), tmp_path / "out"
    result = harness.optimize(master, v_min=0.85, as_modelled=True, out=out)
    assert result.feasible and result.plan == harness.Plan()
    candidates = record(out)["worthwhile"]
    assert candidates["cost"]["net_present_value"] > 0 and candidates["cost"]["illustrative"]
    assert plain(master, out / candidates["file"])["losses_kw"] == pytest.approx(candidates["losses_kw"])


def test_runners_up_offer_a_way_round_each_site(tmp_path):
    result = harness.optimize(BW33, regulators=1, capacitors=1, out=tmp_path / "out")
    others = list(result.runners_up["plan"])
    assert any(plan.regulators[0].line != result.plan.regulators[0].line for plan in others)
    assert any(plan.capacitors[0].bus != result.plan.capacitors[0].bus for plan in others)
    assert (result.runners_up["deviation"] >= result.after.deviation).all()
    assert_same(record(tmp_path / "out")["runners_up"][0]["after"], plain(BW33, tmp_path / "out/runners_up/1/plan.dss"))


def test_frozen_controls_steer_the_search_but_not_the_figures(tmp_path):
    result = harness.optimize(RIO, capacitors=1, study={"search": {"freeze_controls": True}})
    assert result.agreement["plan_voltage_error_pu"] > 1e-3
    assert_same(result.after, plain(RIO, saved(result, tmp_path)))


@pytest.mark.parametrize("engine", ["zbus", "opendss"])
def test_both_engines_plan_for_several_levels(write, tmp_path, engine):
    master = write(TINY)
    study = {
        "levels": LEVELS,
        "capacitors": {"count": 1, "bank_kvar": 500, "max_banks": 2},
        "limits": {"pf_min": 0.96, **NO_LIMITS},
    }
    result = harness.optimize(master, study=study, engine=engine)
    assert result.engine == engine and result.feasible and result.plan.capacitors[0].stages
    assert_same(result.details.levels[1].after, plain(master, saved(result, tmp_path), LIGHT))


@pytest.mark.parametrize("example", sorted((MODELS / "studies").glob("*.toml")), ids=lambda path: path.stem)
def test_each_example_study_runs_and_opendss_confirms_it(tmp_path, example):
    result = harness.optimize(study=example)
    assert result.feasible and result.plan != harness.Plan()
    for row in result.details.levels:
        assert_same(row.after, plain(MODELS / result.feeder / "master.dss", saved(result, tmp_path), row.commands))
