"""A new kind of measure is one module, and one entry in `KINDS`."""

import itertools

import pytest

import harness
from harness.measures import KINDS
from harness.model.plans.candidates import Kind
from harness.opendss.engine import OpenDSSEngine
from tests.measures.shunt_reactors import KIND, PRICE_PER_KVAR, Reactor, ReactorCandidates, ReactorCommands
from tests.oracle import RANGE, plain, through
from tests.support import TINY, assert_same, record, saved, tiny

STUDY = {"objective": "cost", "regulators": {"count": 1}, "capacitors": {"count": 1}}
PLACES = list(itertools.product(("north", "east", "south", "west"), range(200, 2001, 200)))


@pytest.fixture
def overcompensated(write, monkeypatch):
    monkeypatch.setitem(KINDS, "reactors", KIND)
    return write(tiny("New Capacitor.big bus1=south kv=12.47 kvar=3600").replace("pu=1.0", "pu=1.02"))


def reactor_at(bus, kvar):
    return [f"new reactor.x bus1={bus} kv=12.47 kvar={kvar}"]


def cheapest_by_plain_opendss(master):
    def annual_cost(bus, kvar):
        solved = plain(master, None, reactor_at(bus, kvar))
        # At 8 % over 20 years the capital recovery factor is 0.10185, and upkeep is 2 %.
        return solved["v_max"] > 1.05, PRICE_PER_KVAR * kvar * 0.12185 + solved["losses_kw"] * 3000 * 0.08

    return Reactor(*min(PLACES, key=lambda place: annual_cost(*place)))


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


def test_without_a_primitive_edit_only_its_own_plans_go_to_opendss(overcompensated, monkeypatch):
    monkeypatch.setitem(KINDS, "reactors", Kind(Reactor, ReactorCommands))
    real, with_reactor = OpenDSSEngine.solve, []

    def solve(self, batch, **asked):
        with_reactor.extend(any("reactor" in name for name, _ in plan.elements) for plan in batch.commands())
        return real(self, batch, **asked)

    monkeypatch.setattr(OpenDSSEngine, "solve", solve)
    result = harness.optimize(overcompensated, capacitors=1, objective="cost")
    assert (result.plan.measures, result.engine) == ((cheapest_by_plain_opendss(overcompensated),), "zbus")
    # The base case is cross-checked in OpenDSS, and so is the plan without its one measure.
    assert with_reactor.count(False) <= 2 < with_reactor.count(True) < result.evaluations


def test_it_shares_a_plan_with_the_other_kinds(write, monkeypatch):
    monkeypatch.setitem(KINDS, "reactors", KIND)
    result = harness.optimize(write(TINY), regulators=1, capacitors=1, max_banks=3)
    assert [measure.kind for measure in result.plan.measures] == ["regulators", "capacitors", "reactors"]
    assert result.agreement["plan_voltage_error_pu"] < 1e-6


@pytest.mark.parametrize("candidates", [ReactorCandidates, ReactorCommands], ids=["primitive edits", "commands only"])
def test_a_planning_study_buys_the_smallest_that_meets_the_limits_all_year(write, tmp_path, monkeypatch, candidates):
    monkeypatch.setitem(KINDS, "reactors", Kind(Reactor, candidates))
    master = write(tiny("New Capacitor.big bus1=south kv=12.47 kvar=2000").replace("pu=1.0", "pu=1.02"))
    # With losses free of charge, the price alone decides.
    study = {"format_version": 2, "cost": {"energy_per_kwh": 0}, "search": {"effort": 0.2, "runners_up": 0}}
    result = harness.optimize(master, study=study, measures="reactors")

    enough = [place for place in PLACES if not through(master, loads=[0.3, 1], commands=reactor_at(*place))["excess"]]
    smallest = min(kvar for _, kvar in enough)
    assert through(master, loads=RANGE)["hours_outside"] and 200 < smallest < 2000
    assert result.feasible and result.plan.measures in [(Reactor(*place),) for place in enough if place[1] == smallest]
    assert result.cost.capital == PRICE_PER_KVAR * smallest
    assert not through(master, saved(result, tmp_path), loads=RANGE)["hours_outside"]
    assert_same(result.after, plain(master, saved(result, tmp_path)))
