"""A new kind of measure is one module, and one entry in `KINDS`."""

import itertools

import pytest

import harness
from harness.measures import KINDS
from harness.model.plans.candidates import Kind
from tests.measures.shunt_reactors import KIND, PRICE_PER_KVAR, Reactor, ReactorCommands
from tests.oracle import plain
from tests.support import TINY, assert_same, record, tiny

STUDY = {"objective": "cost", "regulators": {"count": 1}, "capacitors": {"count": 1}}


@pytest.fixture
def overcompensated(write, monkeypatch):
    monkeypatch.setitem(KINDS, "reactors", KIND)
    return write(tiny("New Capacitor.big bus1=south kv=12.47 kvar=3600").replace("pu=1.0", "pu=1.02"))


def cheapest_by_plain_opendss(master):
    def annual_cost(bus, kvar):
        solved = plain(master, None, [f"new reactor.x bus1={bus} kv=12.47 kvar={kvar}"])
        # At 8 % over 20 years the capital recovery factor is 0.10185, and upkeep is 2 %.
        return solved["v_max"] > 1.05, PRICE_PER_KVAR * kvar * 0.12185 + solved["losses_kw"] * 3000 * 0.08

    places = itertools.product(("north", "east", "south", "west"), range(200, 2001, 200))
    return Reactor(*min(places, key=lambda place: annual_cost(*place)))


def test_it_is_searched_priced_written_stored_rerun_and_reported(overcompensated, tmp_path):
    best, out = cheapest_by_plain_opendss(overcompensated), tmp_path / "out"
    result = harness.optimize(overcompensated, study=STUDY, out=out)
    assert (result.plan.measures, result.engine, result.feasible) == ((best,), "zbus", True)
    assert result.cost.capital == PRICE_PER_KVAR * best.kvar and result.before.violations
    assert_same(result.after, plain(overcompensated, out / "plan.dss"))
    assert record(out)["plan"]["reactors"] == [{"bus": best.bus, "kvar": best.kvar}]
    assert best.sentence() in (out / "report.html").read_text(encoding="utf-8")
    assert f"L1: {best.summary()}" in [text.get_text() for text in harness.plots(result)["map"].legends[0].texts]
    assert harness.compare(out, harness.rerun(out, out=tmp_path / "again").out).verdict == "same"
    assert_same(harness.solve(overcompensated, plan=result.plan).metrics, result.after)

    del KINDS["reactors"]  # a release without it must not take the plan for an empty one
    with pytest.raises(harness.ResultError, match="'reactors', which is no measure"):
        harness.compare(out, out)
    with pytest.raises(harness.StudyError, match="no measure that this release knows"):
        harness.solve(overcompensated, plan=result.plan)
    KINDS["reactors"] = KIND


def test_without_a_primitive_edit_it_is_searched_with_opendss(overcompensated, monkeypatch):
    monkeypatch.setitem(KINDS, "reactors", Kind(Reactor, ReactorCommands))
    result = harness.optimize(overcompensated, capacitors=0, objective="cost")
    assert (result.plan.measures, result.engine) == ((cheapest_by_plain_opendss(overcompensated),), "opendss")
    assert "only OpenDSS commands can express" in "".join(result.warnings)


def test_it_shares_a_plan_with_the_other_kinds(write, monkeypatch):
    monkeypatch.setitem(KINDS, "reactors", KIND)
    result = harness.optimize(write(TINY), regulators=1, capacitors=1, max_banks=3)
    assert [measure.kind for measure in result.plan.measures] == ["regulators", "capacitors", "reactors"]
    assert result.agreement["plan_voltage_error_pu"] < 1e-6
