"""Plans in stages. Plain OpenDSS judges each stage, and an enumeration in it gives the best schedule."""

import pandas as pd
import pytest

import harness
from benchmarks import ahead
from tests.oracle import plain, through
from tests.service_feeders import a_day, house, town
from tests.support import CASES, NO_LIMITS, record, tiny

ELM = CASES / "elm" / "Master.dss"


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    master = tmp_path_factory.mktemp("small") / "master.dss"
    master.write_text(ahead.SMALL_FEEDER, encoding="utf-8")
    return master


@pytest.fixture(scope="module")
def staged(small, tmp_path_factory):
    return harness.optimize(small, study=ahead.SMALL_STUDY, out=tmp_path_factory.mktemp("staged") / "out")


def volts(master, plan, factor):
    """Return the lowest and highest voltage as the load goes from 30 % to 102 % of a year's, and back."""
    shares = [percent / 100 for percent in (*range(30, 102, 2), *range(102, 28, -2))]
    seen = through(master, plan, loads=[share * factor for share in shares])
    return seen["v_min"], seen["v_max"]


def test_the_stages_are_the_best_of_every_schedule(staged, small):
    best = ahead.best_spending()
    assert len(best) > 1 and min(best) > 0
    assert dict(zip(staged.stages["year"], staged.stages["capital"], strict=True)) == best
    assert ahead.spending(small, search={"method": "exhaustive"}) == best


def test_each_stage_meets_the_limits_until_the_next_and_none_could_come_later(staged, small):
    stored, earlier = record(staged.out), None
    for stage in stored["stages"]:
        plan = staged.out / stage["file"]
        for year in (stage["year"], stage["last_year"]):
            low, high = volts(small, plan, 1.04**year)
            assert low >= 0.95 and high <= 1.05
        assert volts(small, earlier, 1.04 ** stage["year"])[0] < 0.95
        assert "load" not in plan.read_text(encoding="utf-8").lower()
        earlier = plan
    first = stored["growth"]["first_failing_year"]
    assert first == stored["stages"][0]["year"] and volts(small, None, 1.04 ** (first - 1))[0] >= 0.95
    assert earlier.read_bytes() == staged.plan_dss and stored["stages"][-1]["last_year"] == 8
    assert staged.feasible and staged.after.v_min == pytest.approx(plain(small, earlier)["v_min"], abs=1e-6)


def test_nothing_is_thrown_away_and_the_present_value_is_the_discounted_spending(staged):
    stored = record(staged.out)
    banks = [{(one["bus"], one["kvar"]) for one in stage["plan"]["capacitors"]} for stage in stored["stages"]]
    assert all(before < after for before, after in zip(banks, banks[1:], strict=False))
    discounted = sum(stage["capital"] / 1.08 ** stage["year"] for stage in stored["stages"])
    growth = stored["growth"]
    assert growth["present_value"]["capital"] == pytest.approx(discounted)
    assert growth["present_value_at_once"]["capital"] == growth["capital"] == staged.cost.capital
    assert growth["present_value"]["total"] < growth["present_value_at_once"]["total"]
    assert [year["load_factor"] for year in growth["years"]] == pytest.approx([1.04**year for year in range(9)])


def test_the_page_and_the_work_orders_give_each_job_its_year(staged):
    whole, page = pd.read_csv(staged.out / "work_order.csv"), (staged.out / "report.html").read_text(encoding="utf-8")
    assert dict(whole.groupby("year")["price"].sum()) == ahead.best_spending()
    for year, jobs in whole.groupby("year"):
        assert list(pd.read_csv(staged.out / f"stages/year_{year}/work_order.csv")["item"]) == list(jobs["item"])
        assert f"Year {year}" in page
    assert f"first fails in year {whole['year'].min()}" in page and (staged.out / "stages.png").exists()


@pytest.mark.slow
def test_a_stored_result_reruns_to_the_same_stages(staged):
    assert harness.rerun(staged.out).stages.equals(staged.stages)


def test_a_feeder_that_never_fails_gets_one_empty_stage(small):
    result = harness.optimize(small, study=ahead.SMALL_STUDY | {"growth": {"rate": 0.001, "years": 2}})
    assert result.feasible and not result.plan.measures and result.details.timeline.first_failing is None
    assert result.stages[["year", "last_year", "capital"]].to_numpy().tolist() == [[0, 2, 0]]


@pytest.mark.slow
def test_growth_past_any_plan_is_met_for_as_long_as_it_can_be(small):
    result = harness.optimize(small, study=ahead.SMALL_STUDY | {"growth": {"rate": 0.4, "years": 3}})
    feasible = [year.after.feasible for year in result.details.timeline.years]
    assert not result.feasible and feasible[0] and not feasible[-1] and feasible == sorted(feasible, reverse=True)


def test_a_bank_comes_in_the_year_from_which_it_pays(small, tmp_path):
    cost = ahead.SMALL_STUDY["cost"] | {"energy_per_kwh": 0.012}
    study = ahead.SMALL_STUDY | {"cost": cost, "limits": {"v_min": 0.8}, "growth": {"rate": 0.1, "years": 6}}
    result = harness.optimize(small, study=study | {"capacitors": {"count": 1, "switched": False}}, out=tmp_path / "o")
    ((stage,), plan) = record(result.out)["stages"], result.out / "plan.dss"
    year, shares = stage["year"], [percent / 100 for percent in range(30, 102, 2)]

    def saving(year):
        kwh = [through(small, one, loads=[share * 1.1**year for share in shares])["losses_kwh"] for one in (None, plan)]
        return 0.012 * (kwh[0] - kwh[1]) * 8760 / len(shares)

    a_year = stage["capital"] * (0.08 / (1 - 1.08**-20) + result.study["cost"]["upkeep"])
    assert year > 0 and stage["items"][0]["reason"] == "pays"
    assert stage["items"][0]["saving"] == pytest.approx(saving(year), rel=1e-3)
    assert saving(year) > a_year and saving(year - 1) < 1.2 * a_year  # 1.1 times is the rule, and the rest a tie-break


@pytest.mark.parametrize("engine", ["zbus", "opendss"])
def test_fixed_and_exempt_loads_grow_too(tmp_path, engine):
    extra = [f"New Load.{name} bus1=south kv=12.47 kw=200 status={name} vminpu=0.7" for name in ("fixed", "exempt")]
    (master := tmp_path / "master.dss").write_text(tiny(*extra), encoding="utf-8")
    study = {"growth": {"rate": 0.1, "years": 2}, "measures": ["taps"], "engine": engine, "limits": NO_LIMITS}
    years = harness.optimize(master, study=study | {"year": {"lightest": 0.9}}).details.timeline.years
    for year in (1, 2):
        grown = [f"edit load.{name} kw={200 * 1.1**year}" for name in ("fixed", "exempt")]
        expected = plain(master, None, [f"set loadmult={1.1**year}", *grown])
        assert years[year].before.v_min == pytest.approx(expected["v_min"], abs=1e-5)


def test_the_models_own_growth_is_named(tmp_path):
    text = tiny("New Growthshape.town npts=1 year=[1] mult=[1.03]", "Edit Load.a growth=town") + "set year=2\n"
    (master := tmp_path / "master.dss").write_text(text, encoding="utf-8")
    study = {"growth": {"rate": 0.01, "years": 1}, "measures": ["taps"], "limits": NO_LIMITS, "year": {"lightest": 0.9}}
    warnings = harness.optimize(master, study=study).warnings
    assert any("sets year=2" in one for one in warnings) and any("load.a" in one and "aside" in one for one in warnings)


def test_each_service_gets_its_fix_in_the_year_that_it_needs_it(tmp_path):
    homes = [house("near", 2, kw=25), house("far", 6, kw=22)]
    (master := tmp_path / "master.dss").write_text(town(homes, town_kw=300), encoding="utf-8")
    sizes = [{"kva": kva, "price": 100.0 * kva, "phases": 1} for kva in (37.5, 50.0)]
    study = {"measures": ["transformers"], "transformers": {"catalogue": sizes}, "growth": {"rate": 0.05, "years": 7}}
    result = harness.optimize(master, study=study, out=tmp_path / "out")
    stages = record(result.out)["stages"]
    overloaded = {
        name: next(year for year in range(8) if a_day(master, growth=1.02 * 1.05**year)[name]["loading"] > 1)
        for name in ("near", "far")
    }
    assert len(set(overloaded.values())) == 2 and [stage["year"] for stage in stages] == sorted(overloaded.values())
    for stage in stages:
        seen = a_day(master, result.out / stage["file"], growth=1.02 * 1.05 ** stage["last_year"])
        assert all(seen[name]["loading"] <= 1 for name in overloaded)


def behind_a_substation(folder, source_pu):
    step_down = "new transformer.sub buses=[grid n0] kvs=[69 12.47] kvas=[20000 20000] xhl=1 %loadloss=0.1"
    text = ahead.SMALL_FEEDER.replace("bus1=n0 basekv=12.47 pu=1.02", f"bus1=grid basekv=69 pu={source_pu}")
    text = text.replace("set voltagebases=[12.47]", f"{step_down}\nset voltagebases=[69 12.47]")
    (master := folder / "master.dss").write_text(text, encoding="utf-8")
    return master


@pytest.mark.slow
def test_a_tap_goes_back_when_a_solar_farm_connects(tmp_path):
    master, farm = behind_a_substation(tmp_path, 1.015), {"name": "farm", "bus": "n1", "kind": "pv", "kw": 6000}
    study = {"measures": ["taps", "regulators"], "connections": [farm | {"year": 5}], "regulators": {"count": 1}}
    result = harness.optimize(master, study=study, out=tmp_path / "out")
    first, last = record(result.out)["stages"]
    assert [(item["kind"], item["reason"]) for item in first["items"]] == [("taps", "needed")]
    assert {(item["kind"], item["reason"]) for item in last["items"]} == {("taps", "undone"), ("regulators", "needed")}
    with_farm = through(
        master, result.out / first["file"], commands=["redirect " + str(result.out / "connections.dss")]
    )
    assert with_farm["v_max"] > 1.05 >= volts(master, result.out / last["file"], 1.0)[1]
    assert "Go back to today's settings" in set(pd.read_csv(result.out / "work_order.csv").query("year == 5")["action"])


def test_a_tap_puts_off_a_regulator(tmp_path):
    master = behind_a_substation(tmp_path, 1.0)
    study = {"measures": ["taps", "regulators"], "growth": {"rate": 0.15, "years": 4}, "regulators": {"count": 1}}
    result = harness.optimize(master, study=study, out=tmp_path / "out")
    first, *_, last = stages = record(result.out)["stages"]
    assert [item["kind"] for item in first["items"]] == ["taps"] and last["plan"]["regulators"] and result.feasible
    for stage in stages:
        for year in (stage["year"], stage["last_year"]):
            low, high = volts(master, result.out / stage["file"], 1.15**year)
            assert low >= 0.95 - 1e-5 and high <= 1.05 + 1e-5


def test_each_overloaded_span_is_replaced_in_its_own_year(tmp_path):
    amps = {"spur": 28, "three": 84}
    edits = [f"Edit Line.{name} normamps={rating}" for name, rating in amps.items()]
    (master := tmp_path / "master.dss").write_text(tiny(*edits), encoding="utf-8")
    heavy = {"name": "heavy", "price_per_km": 1e4, "amps": 600.0, "r1": 0.1, "x1": 0.4, "r0": 0.3, "x0": 1.2}
    study = {"measures": ["conductors"], "conductors": {"catalogue": [heavy]}, "limits": {"v_min": 0.8}}
    result = harness.optimize(master, study=study | {"growth": {"rate": 0.05, "years": 7}})
    assert result.feasible and len(result.stages) == 2 and result.stages["capital"].sum() == result.cost.capital


@pytest.mark.parametrize(
    ("study", "cause"),
    [
        ({"growth": {"rate": 2.5, "years": 10}}, "as in 0.025 for 2.5 %"),
        ({"growth": {"rate": 0.02}}, "growth.years: this key is required"),
        ({"format_version": 1, "growth": {"rate": 0.02, "years": 3}}, "growth is for planning studies"),
    ],
)
def test_a_wrong_growth_table_is_refused(study, cause):
    with pytest.raises(harness.StudyError, match=cause):
        harness.load_study(study)


@pytest.mark.slow
def test_ten_years_of_elm(tmp_path):
    study = {"limits": {"preset": "ansi-c84.1-a"}, "growth": {"rate": 0.025, "years": 10}}
    result = harness.optimize(ELM, study=study, out=tmp_path / "out")
    stored, earlier = record(result.out), None
    for stage in stored["stages"]:
        plan = result.out / stage["file"]
        for year in (stage["year"], stage["last_year"]):
            low, high = volts(ELM, plan, 1.025**year)
            assert low >= 0.975 - 1e-5 and high <= 1.05 + 1e-5
        # Its tap changer may rest anywhere in a band of 1.5 V, and a sweep finds only one of those places.
        assert volts(ELM, earlier, 1.025 ** stage["year"])[0] < 0.975 + 1.5 / 120
        earlier = plan
    assert len(stored["stages"]) > 1 and stored["growth"]["present_value"]["capital"] < result.cost.capital < 30_000
