"""A new regulator leaves every sensor reading what it read before."""

import numpy as np
import pytest

import harness
from tests.oracle import plain, session
from tests.solvers.test_zbus import assert_alike
from tests.support import CASES, assert_same, opened, saved, tiny

ON_LINE_TWO = {"regulators": {"count": 1, "include": "two"}}
WATCHERS = (
    "New Monitor.m element=line.two terminal={end} mode=1 ppolar=no",
    "New Monitor.v element=line.two terminal={end} mode=0",
    "New Energymeter.e element=line.two terminal={end}",
    "New Sensor.s element=line.two terminal={end} kvbase=12.47",
    "Edit Sensor.s currents=[90 91 92]",
    "New Line.tie bus1=west bus2=south linecode=c",
    "New Relay.r monitoredobj=line.two monitoredterm={end} switchedobj=line.tie phasetrip=9999 groundtrip=9999",
    "New Fuse.f monitoredobj=line.two monitoredterm={end} ratedcurrent=9999",
    "New Capacitor.k bus1=east kv=12.47 kvar=300",
    "New CapControl.k capacitor=k element=line.two terminal={end} type=voltage ptratio=60 on=100 off=140",
    "Open Line.tie 1",
    "Open Capacitor.k 1",
)


def sample(dss, monitor):
    dss.Monitors.SampleAll()
    dss.Monitors.SaveAll()
    dss.Monitors.Name(monitor)
    values = [dss.Monitors.Channel(k)[-1] for k in (1, 3, 5)]
    assert all(values)
    return values


@pytest.mark.parametrize("per_phase", [False, True])
@pytest.mark.parametrize("end", [1, 2])
def test_sensors_stay_at_their_bus_and_devices_in_their_position(write, tmp_path, end, per_phase):
    text = tiny(*(line.format(end=end) for line in WATCHERS))
    master = write(text if end == 1 else text.replace("bus1=north bus2=east", "bus1=east bus2=north"))
    result = harness.optimize(master, study={"regulators": ON_LINE_TWO["regulators"] | {"per_phase": per_phase}})
    assert result.engine == "zbus" and result.plan.regulators[0].tap > 4
    before, after = session(master), session(master, saved(result, tmp_path))
    # The loads are constant power, so only the losses beyond the regulator change.
    assert sample(after, "m") == pytest.approx(sample(before, "m"), rel=0.01)
    assert sample(after, "v") == pytest.approx(sample(before, "v"), rel=0.001)
    assert after.Meters.CountBranches() > before.Meters.CountBranches() == 2
    after("? sensor.s.currents")
    assert "91" in after.Text.Result()
    for element in ("line.tie", "capacitor.k"):
        after.Circuit.SetActiveElement(element)
        assert after.CktElement.IsOpen(1, 0), element
    after("? relay.r.switchedobj")
    assert after.Text.Result().lower() == "line.tie"


def test_the_monitor_at_the_feeder_head_reads_the_whole_load(tmp_path):
    folder = CASES / "monitor_on_line"
    result = harness.optimize(folder / "Master.dss", study=folder / "study.toml")
    dss = session(folder / "Master.dss", saved(result, tmp_path))
    assert sum(sample(dss, "head")) == pytest.approx(2593.3, abs=0.1)


@pytest.mark.parametrize("engine", ["zbus", "opendss"])
def test_a_banks_voltage_sensor_stays_on_its_bus(engine):
    plan = harness.Plan((harness.Regulator("l3", 5),))
    solution = harness.solve(CASES / "bank_senses_line", plan=plan, engine=engine)
    assert solution.metrics.v_min == pytest.approx(0.95609, abs=1e-5)


@pytest.mark.parametrize("end", [1, 2])
@pytest.mark.parametrize(
    "control",
    ["voltage on=114 off=119", "current on=108 off=96", "current on=108 off=96 ctphase=max", "kvar on=900 off=100"],
)
def test_zbus_reads_a_sensor_on_a_regulated_line_as_opendss_does(write, end, control):
    bank = "New Capacitor.k bus1=east kv=12.47 kvar=150 states=[0]"
    master = write(tiny(bank, f"New CapControl.k capacitor=k element=line.two terminal={end} ctratio=1 type={control}"))
    with opened(master, regulators={"count": 2, "include": ["one", "two"]}, capacitors={"count": 1}) as bench:
        solved = assert_alike(bench, bench.random_plans(60, 0))
    assert len(np.unique(solved.own_controls)) == (1 if end == 2 and "kvar" in control else 2)  # those kvar flow out


def test_devices_on_a_four_wire_line_sense_and_feed_from_phase_to_neutral(tmp_path):
    master = CASES / "four_wire_lv" / "Master.dss"
    regulators = {"count": 1, "include": "l3", "control": "automatic"}
    result = harness.optimize(master, study={"regulators": regulators, "capacitors": {"count": 1, "bank_kvar": 5}})
    assert result.engine == "zbus" and result.agreement["plan_voltage_error_pu"] < 1e-6 and result.feasible
    assert_same(result.after, plain(master, saved(result, tmp_path)), ("losses_kw", "power_factor"))
    assert b".4.4.4" in result.plan_dss
