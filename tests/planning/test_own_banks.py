"""The feeder's own banks get the settings that only a run of the year shows to be needed."""

import pytest
from dss import DSSException

import harness
from tests.oracle import through
from tests.support import TINY, saved, tiny

STUDY = {"format_version": 2, "search": {"effort": 0.2, "runners_up": 0}}

# The bank lifts its bus by about 3 V, and its band is 1 V.
HUNTS = tiny(
    "New Capacitor.own bus1=south kv=12.47 kvar=700",
    "New CapControl.own capacitor=own element=Line.three terminal=2 type=voltage "
    "onsetting=119 offsetting=120 ptratio=60",
).replace("pu=1.0 ", "pu=1.03 ")

# The supply is set at the upper limit, so that it is over whenever the feeder leads.
LEADS = (
    TINY.replace("bus1=src basekv=12.47 pu=1.0 r1=0.01 x1=0.05 r0=0.01 x0=0.05", "bus1=grid basekv=115 pu=1.05")
    .replace(
        "New Linecode",
        "Edit Vsource.source r1=0.01 x1=20 r0=0.01 x0=20\n"
        "New Transformer.sub buses=[grid src] conns=[delta wye] kvs=[115 12.2] kvas=[9000 9000] xhl=3\n"
        "New Capacitor.own bus1=north kv=12.47 kvar=900\nNew Linecode",
    )
    .replace("length=4", "length=1")
    .replace("[12.47]", "[115 12.47]")
)


def test_a_bank_whose_step_crosses_its_band_no_longer_hunts(write, tmp_path):
    master = write(HUNTS)
    with pytest.raises(DSSException, match="Max Control Iterations"):
        through(master)
    result = harness.optimize(master, study=STUDY, measures="settings")
    assert [measure.kind for measure in result.plan.measures] == ["bank_settings"]
    assert through(master, saved(result, tmp_path))["bank_moves"] <= 2


def test_a_supply_bus_with_no_customer_gets_a_bank_setting_and_no_purchase(write, tmp_path):
    master = write(LEADS)
    result = harness.optimize(master, study=STUDY)
    before, after = through(master), through(master, saved(result, tmp_path))
    assert {bus for bus, hours in before["bus_hours"].items() if hours} == {"grid"}
    assert [measure.kind for measure in result.plan.measures] == ["bank_settings"]
    assert after["hours_outside"] == 0 and result.feasible
