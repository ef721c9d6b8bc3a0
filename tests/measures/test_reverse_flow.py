"""Regulators that generation sends power back through. Each plan is run in plain OpenDSS."""

import numpy as np
import pytest

import harness
from harness.planning.confirmation import year_sample
from harness.report.pages.plan_work import work_order
from tests.oracle import SWEEP, session, through
from tests.planning.test_planning_study import QUICK
from tests.planning.test_year_check import HOURS, RARE, shape, wave
from tests.support import CASES, record, saved, tiny

EXISTING = (CASES / "reverse_settings" / "Master.dss").read_text("utf-8")
MODE = "reversible=yes cogen=yes revvreg=125 revband=2"
ELM = "\n".join(
    [
        "New Circuit.elm basekv=69 pu=1.0 bus1=src mvasc3=800 mvasc1=700",
        "New Transformer.sub buses=[src b0] conns=[delta wye] kvs=[69 12.47] kvas=[12000 12000] xhl=7 %loadloss=0.6",
        "New RegControl.ltc transformer=sub winding=2 vreg=124 band=2 ptratio=60",
        "New Linecode.trunk nphases=3 r1=0.19 x1=0.39 r0=0.48 x0=1.2 units=km normamps=530",
        "New Linecode.tail nphases=3 r1=0.55 x1=0.46 r0=0.85 x0=1.3 units=km normamps=230",
        *(
            f"New Line.l{k} bus1=b{k - 1} bus2=b{k} linecode={'trunk' if k < 6 else 'tail'} length=1.2 units=km\n"
            f"New Load.d{k} bus1=b{k} kv=12.47 kw=330 pf=0.93"
            for k in range(1, 11)
        ),
        "New Capacitor.c1 bus1=b2 kvar=600 kv=12.47",
        "New PVSystem.farm bus1=b10 kv=12.47 pmpp=3000 kva=3000 irradiance=1 pf=1",
        "Set voltagebases=[69 12.47]\nCalcv",
    ]
)


def reverse_kw(master, plan, prefix, **steps):
    """The most that leaves the first windings of the transformers whose names begin so."""
    seen = []

    def read(dss):
        unit_kw = (dss.CktElement.TotalPowers()[0] for unit in dss.Transformers if unit.Name().startswith(prefix))
        seen.append(-sum(unit_kw))

    through(master, plan, before_step=read, **steps)
    return max(seen[1:])


@pytest.mark.parametrize(
    "mode, ending",
    [
        (MODE, ""),
        ("reversible=yes", ""),
        ("reversible=yes", "set maxcontroliter=100\nsolve"),  # which leaves the control facing the source
        ("reversible=yes revneutral=yes", ""),
    ],
)
def test_an_existing_regulator_is_given_reverse_settings_that_fix_the_year(write, tmp_path, mode, ending):
    stiffer = EXISTING.replace("pu=1.02", "pu=1.03") if "neutral" in mode else EXISTING
    master = write(stiffer.replace(MODE, mode) + ending)
    result = harness.optimize(master, study=QUICK, measures="settings")
    plan = saved(result, tmp_path)
    assert through(master, None, 48)["hours_outside"] > 0 == through(master, plan, 48)["hours_outside"]
    assert result.feasible and result.details.year.after.run.engine == "zbus"
    (flow,), said = result.details.reverse_flows, work_order(result)["settings"][0]
    assert flow.mode == "cogeneration" and flow.kw == pytest.approx(reverse_kw(master, plan, "rg", hours=48), abs=1)
    assert "everse set point" in said and f"{flow.kw:,.0f} kW in reverse" in said
    assert ("everse mode cogeneration" in said) == (mode != MODE)


def test_a_regulator_that_is_locked_forward_is_turned_to_cogeneration_where_that_helps(write, tmp_path):
    """At the peak its load side needs a high set point, and at noon a low one."""
    master = write(EXISTING.replace(MODE, "").replace("kw=1800", "kw=2900").replace("3500", "5200"))
    study = QUICK | {"rules": {"line_drop_compensation": False}}
    result = harness.optimize(master, study=study, measures="settings")
    assert result.feasible and "cogeneration (today locked forward)" in work_order(result)["settings"][0]
    assert through(master, saved(result, tmp_path), 48)["hours_outside"] == 0


@pytest.mark.slow
def test_a_new_regulator_in_reverse_flow_is_set_to_cogeneration_and_the_work_order_says_so(write, tmp_path):
    master = write(ELM)
    study = QUICK | {"limits": {"preset": "ansi-c84.1-a"}}
    result = harness.optimize(master, study=study, measures="regulators", out=tmp_path / "out")
    (device,), plan = result.plan.regulators, result.out / "plan.dss"
    assert device.reverse_kw == pytest.approx(reverse_kw(master, plan, "new_reg", loads=[0.3] * 3), abs=2)
    said = " ".join(work_order(result)["settings"])
    assert f"{device.reverse_kw:,.0f} kW in reverse" in said and "cogeneration mode" in said
    dss = session(master, plan)
    dss("? regcontrol.new_reg1_a.cogen")
    assert dss.Text.Result().lower().startswith(("y", "t")) and through(master, plan)["hours_outside"] == 0
    forward = through(master, plan, commands=["batchedit regcontrol.new_reg.* cogen=no"], loads=SWEEP)
    assert through(master, plan)["v_min_by_step"] == pytest.approx(forward["v_min_by_step"], abs=1e-6)
    (ltc,) = record(result.out)["reverse_flows"]
    assert ltc["controls"] == ["regcontrol.ltc"]
    assert ltc["kw"] == pytest.approx(reverse_kw(master, plan, "sub", loads=[0.3] * 3), abs=5)
    assert f"carries up to {ltc['kw']:,.0f} kW in reverse" in (result.out / "report.html").read_text("utf-8")
    assert harness.solve(master, plan=result.plan).metrics.v_max == pytest.approx(result.after.v_max, abs=1e-6)


def test_a_fixed_study_sets_the_mode_too_and_only_in_reverse_flow(write):
    study = {"regulators": {"control": "automatic", "include": ["one"]}}
    for kw in (100, 2000):
        master = write(tiny(f"New Generator.g bus1=south kv=12.47 kw={kw} pf=1"))
        result = harness.optimize(master, study=study, regulators=1, capacitors=0)
        assert bool(result.plan.regulators[0].cogeneration) == (b"cogen=yes" in result.plan_dss) == (kw == 2000)


def test_a_sample_finds_the_most_reverse_flow_though_no_shape_is_at_an_extreme(write, monkeypatch):
    monkeypatch.setattr(year_sample, "_WHOLE_YEAR_WORK", 0)
    load, sun, other = wave(), wave(), wave(3)
    load[RARE], sun[RARE], other[RARE] = 0.45, 0.85, 0.9
    lines = [shape("day", load), shape("sun", sun), shape("other", other)]
    lines.append("New Load.other bus1=s kv=12.47 kw=9000 yearly=other")
    text = "\n".join(line for line in EXISTING.splitlines() if "loadshape" not in line).replace(MODE, "")
    master = write(text.replace("new load.x", "\n".join([*lines, "new load.x"])).replace("daily", "yearly"))
    run = harness.simulate(master, study={"format_version": 2, "year": {"hours": HOURS}}).details.confirmed.run
    assert int(np.argmax(3500 * sun - 1800 * load)) == RARE
    assert run.reverse_kw["rg"] == pytest.approx(reverse_kw(master, None, "rg", hours=HOURS), abs=0.1)
