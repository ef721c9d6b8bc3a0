import pytest

import harness
from harness.measures.bank_settings import BankSetting
from harness.measures.conductors.reconductoring import Reconductoring
from harness.measures.inverters.settings import InverterSetting
from harness.measures.regulator_settings import RegulatorSetting
from harness.measures.taps import TapSetting
from harness.measures.transformers import TransformerUpgrade
from tests.support import LATERALS, RIO, opened, tiny


def names(master, **rules):
    with opened(master, regulators=rules, capacitors=rules) as bench:
        return {site.name for site in bench.sites.ratios}, {site.name for site in bench.sites.shunts}


def test_default_sites_are_three_phase_primary_and_beyond_the_substation():
    lines, buses = names(RIO)
    assert lines == {"t1", "t2", "t3", "t4", "t5", "t6", "t7", "b1"}
    assert buses == {"market", "school", "boosted", "bridge", "mill", "cross", "dairy", "pumps", "quarry"}


def test_laterals_when_allowed():
    lines, buses = names(RIO, **LATERALS)
    assert {"l1", "l2", "l3"} < lines and {"barrio", "farm", "ridge"} < buses and "house" not in buses


@pytest.mark.parametrize(
    ("extra", "expected"),
    [
        (["New Line.tie bus1=west bus2=east linecode=c"], {"one", "three"}),
        (["New Line.tie bus1=west bus2=east linecode=c", "Open Line.tie 1"], {"one", "two", "three", "spur"}),
        (["New Line.twin bus1=north bus2=east linecode=c"], {"one", "three", "spur"}),
        (["New Vsource.b bus1=west basekv=12.47"], {"two", "three"}),
        (["Open Line.three 2"], {"one", "two", "spur"}),
        (["Edit Line.spur switch=yes"], {"one", "two", "three"}),
    ],
    ids=["loop", "open tie", "parallel", "between sources", "open", "switch"],
)
def test_no_regulator_on_a_switch_an_open_line_or_a_loop(write, extra, expected):
    assert names(write(tiny(*extra)))[0] == expected


def test_sites_by_name_and_pattern():
    study = {"capacitors": {"count": 2, "include": ["M*", "Bus.PUMPS"], "exclude": "market"}}
    assert {bank.bus for bank in harness.optimize(RIO, study=study).plan.capacitors} == {"mill", "pumps"}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"count": 1, "include": ["pumsp"]}, "no bus 'pumsp'. Did you mean 'pumps'"),
        ({"count": 1, "include": ["farm"]}, "'farm' is no site"),
        ({"count": 1, "kv": 33}, "no 33 kV level"),
        ({"count": 10}, "10 capacitors, but the feeder has only 9"),
    ],
)
def test_impossible_sites_are_refused(table, message):
    with pytest.raises(harness.StudyError, match=message):
        harness.optimize(RIO, study={"capacitors": table})


MISNAMED = {
    "capacitor 'x'": BankSetting("market", ("x",), "always on", in_service=False),
    "regulator control 'x'": RegulatorSetting(("x",), ((120, 2, 0, 0),), ((122, 2, 0, 0),)),
    "transformer 'transformer.x'": TapSetting(("x",), 1, (1.0,), 0.975),
    "inverter 'x'": InverterSetting(("x",), power_factor=-0.95),
    "line 'line.x'": Reconductoring(("x",), "market", "school", 1.0, (), "big", 600, 1.0, ("linecode=big",)),
    "transformer 'transformer.y'": TransformerUpgrade("y", 25, 50, 7, 1.0, "kvas=[50 50]"),
}


@pytest.mark.parametrize("named", MISNAMED)
def test_a_plan_that_names_missing_equipment_is_refused(named):
    with pytest.raises(harness.StudyError, match=f"The feeder has no {named} to set"):
        harness.solve(RIO, plan=harness.Plan(others=[MISNAMED[named]]))
