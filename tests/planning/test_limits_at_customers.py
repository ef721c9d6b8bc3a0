"""limits.at = "customers", against plain OpenDSS."""

import numpy as np
import pytest

import harness
from harness.planning.inputs.limits import bus_bands, resolve_limits
from harness.report.documents import document
from harness.study.schema import Limits
from tests.oracle import RANGE, session
from tests.planning.test_planning_study import QUICK
from tests.support import TINY, opened, saved, tiny

AT_CUSTOMERS = {"limits": {"at": "customers"}}
KEY = 'limits.at = "customers"'
# The source is over the limit, and the customers are within it at every load, since they are all behind a step down.
HIGH_SOURCE = (
    tiny(
        "New Transformer.buck buses=[src bucked] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.05 taps=[1 0.97]",
        "Edit Line.one bus1=bucked",
        "Batchedit Load..* kw=500",
    )
).replace("pu=1.0 ", "pu=1.07 ")
SERVICE = (
    "New Transformer.shop buses=[north yard] kvs=[12.47 0.48] kvas=[300 300] xhl=2",
    "New Line.drop bus1=yard bus2=shop r1=0.01 x1=0.01 r0=0.01 x0=0.01 c1=0 c0=0",
    "New Load.shop bus1=shop kv=0.48 kw=100",
)


def ranges_by_bus(master, plan=None):
    """The lowest and highest voltage of each bus over the assumed range, and the buses that have a load."""
    dss, seen = session(master, plan), {}
    for load in RANGE:
        dss.Solution.LoadMult(load)
        dss.Solution.Solve()
        for node, v in zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True):
            seen.setdefault(node.rpartition(".")[0], []).append(v)
    loaded = {dss.CktElement.BusNames()[0].partition(".")[0] for _ in dss.Loads}
    return {bus: (min(own), max(own)) for bus, own in seen.items()}, loaded


def outside(ranges):
    return {bus for bus, (low, high) in ranges.items() if low < 0.95 - 1e-5 or high > 1.05 + 1e-5}


def test_loads_and_service_transformers_keep_their_band(write):
    asked = Limits(at="customers", wider_by=0.03)
    with opened(write(tiny(*SERVICE).replace("[12.47]", "[12.47 0.48]"))) as bench:
        network = bench.feeder.network
        limits = resolve_limits(network, bench.sites, asked)
    bands = {
        network.buses[bus].name: (round(low, 6), round(high, 6))
        for bus, low, high in zip(network.points.bus, limits.low_pu, limits.high_pu, strict=True)
    }
    assert bands == dict.fromkeys(["north", "east", "south", "west", "shop"], (0.95, 1.05)) | dict.fromkeys(
        ["src", "yard"], (0.92, 1.08)
    )
    assert len(limits.output_low_pu) > 1 and limits.output_low_pu[:-1] == pytest.approx(0.92)
    assert limits.output_high_pu[:-1] == pytest.approx(1.08)
    assert [set(own) for own in bus_bands(network, asked)] == [{0.95}, {1.05}]


def test_a_feeder_that_fails_only_where_it_has_no_customer_is_told_so(write, tmp_path):
    master = write(HIGH_SOURCE)
    ranges, loaded = ranges_by_bus(master)
    assert outside(ranges) == {"src"} and "src" not in loaded
    planned = harness.optimize(master, study=QUICK, measures="settings")
    for outcome in (harness.solve(master), harness.simulate(master), planned):
        assert KEY in document(outcome).verdict and not document(outcome).good
    assert harness.simulate(master, study=AT_CUSTOMERS).totals.hours_outside == 0
    for study in (QUICK | AT_CUSTOMERS, AT_CUSTOMERS):
        result = harness.optimize(master, study=study)
        assert result.feasible and not result.plan.measures and KEY not in document(result).verdict
    too_narrow = {"limits": {"at": "customers", "wider_by": 0.01}}
    assert harness.simulate(master, study=too_narrow).totals.hours_outside == pytest.approx(8760)


def test_a_customer_who_is_outside_keeps_the_key_out_of_the_verdict(write):
    assert KEY not in document(harness.simulate(write(TINY))).verdict


def test_a_plan_that_leaves_only_such_buses_says_so(write, tmp_path):
    master = write(HIGH_SOURCE.replace("kw=500", "kw=900"))
    result = harness.optimize(master, study=QUICK, measures="capacitors")
    assert "south" in outside(ranges_by_bus(master)[0])
    assert outside(ranges_by_bus(master, saved(result, tmp_path))[0]) == {"src"}
    assert "The plan leaves only buses with no customer" in document(result).verdict


def test_ieee_13_is_outside_only_at_its_loads(public):
    master = public / "13Bus" / "IEEE13Nodeckt.dss"
    ranges, loaded = ranges_by_bus(master)
    everywhere, at_customers = (harness.simulate(master, study=study).buses for study in (None, AT_CUSTOMERS))
    assert "rg60" in outside(ranges) - loaded
    assert set(everywhere["bus"][everywhere["outside_limits_pu"] > 0]) == outside(ranges)
    served = loaded | {"633"}  # which feeds its one service transformer
    assert set(at_customers["bus"][at_customers["outside_limits_pu"] > 0]) == outside(ranges) & served
    assert set(at_customers["bus"][np.isclose(at_customers["upper_limit_pu"], 1.05)]) == served
