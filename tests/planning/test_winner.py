"""What happens when OpenDSS does not bear out the plans that the search liked best."""

import pytest

import harness
from tests.oracle import plain, session
from tests.support import NO_LIMITS, assert_same, saved, tiny

# With the controls frozen the search takes this bank to be on, as it is without a plan.
BANK = "New Capacitor.k bus1=south kv=12.47 kvar=600\nNew CapControl.k capacitor=k element=Line.three terminal=2 "
FROZEN = {"freeze_controls": True, "method": "exhaustive"}


def test_reserves_are_tried_when_no_finalist_holds_the_limits(write, tmp_path):
    # The cheapest plans lift the bank's own bus past its off setting, and without it they fall short.
    master = write(tiny(BANK + "type=voltage ptratio=60 on=100 off=114.5"))
    banks = {"count": 1, "bank_kvar": 50, "max_banks": 40, "include": "south"}
    study = {"objective": "cost", "capacitors": banks, "search": FROZEN, "limits": {"v_min": 0.96}}
    result = harness.optimize(master, study=study | {"cost": {"energy_per_kwh": 0}})
    solved = session(master, saved(result, tmp_path))
    solved.Capacitors.Name("k")
    assert list(solved.Capacitors.States()) == [0]
    assert result.feasible and plain(master, saved(result, tmp_path))["v_min"] >= 0.96
    frozen = ["new capacitor.x bus1=south kv=12.47 kvar={}", "set controlmode=off"]
    smaller = [frozen[0].format(result.plan.capacitors[0].kvar - 4 * 50), frozen[1]]
    assert plain(master, None, smaller)["v_min"] >= 0.96  # so the search had at least four plans ahead of this one


def hunting_study(write, *sites):
    # The bank lifts its bus by 2.5 V, so it hunts wherever a plan leaves that bus a little under its settings.
    master = write(tiny(BANK + "type=voltage ptratio=60 on=111 off=111.5"))
    banks = {"count": 1, "bank_kvar": 600, "max_banks": 1, "include": sites}
    return master, {"capacitors": banks, "search": FROZEN, "limits": NO_LIMITS}


def test_a_finalist_that_hunts_is_dropped_with_the_devices_name(write, tmp_path):
    master, study = hunting_study(write, "south", "west")
    result = harness.optimize(master, study=study)
    assert "Dropped 1 finalist for hunting by capacitor.k." in result.warnings
    assert result.plan.capacitors[0].bus == "west"
    assert_same(result.after, plain(master, saved(result, tmp_path)))


def test_it_is_an_error_if_every_finalist_hunts(write):
    master, study = hunting_study(write, "south")
    with pytest.raises(harness.NotConverged, match="none of the best plans.*hunting by capacitor.k"):
        harness.optimize(master, study=study)
