"""The demand price and the list of prices, in whole studies."""

import pytest

import harness
from harness.report.documents import document
from harness.report.pages.plan_work import work_order
from tests.oracle import plain, session
from tests.report.test_decision import words
from tests.support import NO_LIMITS, TINY, record, tiny

QUICK = {"effort": 0.2, "runners_up": 0}
PRESET = {"preset": "nrel-disco"}
PRESENT_WORTH = 9.8181  # of 1 a year, from interest tables at 8 % for 20 years


def assert_priced_by_demand(result, before_kw, after_kw):
    """The study prices a kW at 400 and energy at nothing, and its plan is one capacitor bank."""
    cost, saving = result.cost, 400 * (before_kw - after_kw) - 0.02 * result.cost.capital
    assert len(result.plan.capacitors) == 1
    assert (cost.annual_demand_before, cost.annual_demand_after) == pytest.approx(
        (400 * before_kw, 400 * after_kw), 1e-3
    )
    assert cost.annual_cost == pytest.approx(cost.annual_equipment + 400 * after_kw, rel=1e-3)
    assert cost.net_present_value == pytest.approx(saving * PRESENT_WORTH - cost.capital, rel=1e-3)
    assert cost.payback_years == pytest.approx(cost.capital / saving, rel=1e-3)
    assert f"At the peak they rise by {before_kw - after_kw:.1f} kW" in work_order(result)["without_it"][0]


@pytest.mark.slow
def test_the_demand_price_buys_a_bank_for_the_heaviest_level(write, tmp_path):
    master, out = write(TINY), tmp_path / "out"
    levels = [{"name": "light", "load": 0.4, "hours": 8000}, {"name": "peak", "load": 1.1, "hours": 10}]
    study = {"objective": "cost", "limits": NO_LIMITS, "levels": levels, "search": QUICK}
    study |= {"capacitors": {"count": 1, "switched": False}, "regulators": {"count": 0}}
    assert not harness.optimize(master, study=study | {"cost": {"energy_per_kwh": 0}}).plan.measures
    result = harness.optimize(master, study=study | {"cost": {"energy_per_kwh": 0, "demand_per_kw": 400}}, out=out)
    losses_kw = [plain(master, plan, ["set loadmult=1.1"])["losses_kw"] for plan in (None, out / "plan.dss")]
    assert_priced_by_demand(result, *losses_kw)
    assert record(out)["cost"]["annual_demand_after"] == pytest.approx(400 * losses_kw[1], rel=1e-3)


def losses_at_the_peak_kw(master, plan):
    dss, steps = session(master, plan), []
    dss("set mode=daily stepsize=6h number=1 hour=0 controlmode=static")
    for _ in range(4):
        dss.Solution.Solve()
        steps.append((-dss.Circuit.TotalPower()[0], dss.Circuit.Losses()[0] / 1e3))
    return max(steps)[1]


@pytest.mark.slow
def test_the_demand_price_buys_a_bank_for_the_years_peak(write, tmp_path):
    shape = "New Loadshape.day npts=4 interval=6 mult=[0.5 0.6 1.1 0.7]"
    master, out = write(tiny(shape, "Batchedit Load..* daily=day")), tmp_path / "out"
    study = {"format_version": 3, "measures": "capacitors", "capacitors": {"count": 1}, "limits": NO_LIMITS}
    study |= {"rules": {"prefer": "least annual cost"}, "search": QUICK}
    assert not harness.optimize(master, study=study | {"cost": {"energy_per_kwh": 0}}).plan.measures
    result = harness.optimize(master, study=study | {"cost": {"energy_per_kwh": 0, "demand_per_kw": 400}}, out=out)
    assert_priced_by_demand(result, *(losses_at_the_peak_kw(master, plan) for plan in (None, out / "plan.dss")))


@pytest.mark.slow
def test_the_sources_are_reported_and_survive_a_rerun_and_a_resumed_batch(write, tmp_path):
    master, first, again = write(TINY), tmp_path / "first", tmp_path / "again"
    study = {"format_version": 3, "measures": "regulators,capacitors", "search": QUICK}
    study["cost"] = PRESET | {"switching": 4000}
    result = harness.optimize(master, study=study, out=first)
    assert {(price["key"], price["source"]) for price in record(first)["prices"]} == {
        ("cost.regulators", "published"),
        ("cost.regulators", "filled in"),
        ("cost.regulator_installation", "published"),
        ("cost.capacitors", "published"),
        ("cost.capacitor_installation", "published"),
        ("cost.switching", "study"),
        ("cost.energy_per_kwh", "invented"),
    }
    assert result.cost.illustrative and "NREL's DISCO cost workbooks (BSD-3-Clause)" in words(result)
    line = "Prices (nrel-disco): 1 the study's own, 4 published, 1 filled in, 1 invented."
    assert document(result).screen[-1].parts[-1] == line
    harness.rerun(first, out=again)
    assert record(again)["prices"] == record(first)["prices"] and harness.compare(first, again).changes.empty
    for resumed in (False, True):
        fleet = harness.batch([master], study=study, out=tmp_path / "batch", jobs=1)
        assert fleet.table["resumed"].tolist() == [resumed]


def test_published_and_own_prices_are_not_illustrative(write):
    study = {"cost": PRESET | {"energy_per_kwh": 0.08}, "search": QUICK}
    result = harness.optimize(write(TINY), study=study, regulators=0, capacitors=1)
    assert result.cost.capital == 33_089 and not result.cost.illustrative


@pytest.mark.slow
def test_each_setting_change_has_its_published_price():
    study = {"format_version": 2, "measures": "settings", "cost": PRESET, "search": QUICK}
    table = work_order(harness.optimize("rio_claro_year", study=study))
    assert set(zip(table["kind"], table["price"], strict=True)) == {
        ("regulator_settings", 500),
        ("bank_settings", 2000),
    }
