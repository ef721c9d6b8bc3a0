"""Services are listed and mended one by one, and plain OpenDSS bears out what is said of each."""

import pandas as pd
import pytest

import harness
from harness.report.documents import document
from harness.report.pages.plan_work import work_order
from tests.report.test_decision import words
from tests.service_feeders import a_day, bank, house, shop, town
from tests.support import saved

QUICK = {"format_version": 2, "search": {"effort": 0.1, "runners_up": 0}}
TAPS = QUICK | {"rules": {"service_taps": True}}
FIXES_ONLY = TAPS | {"measures": "taps,conductors,transformers"}
EVERY = TAPS | {"measures": "taps,regulators,conductors,transformers"}
MARGIN = 1.02
# The larger ones also give the catalogue its sizes.
SOUND = [
    house("h1", 1),
    house("h2", 2, phase=2, kva=50, kw=20),
    shop("s1", 2),
    shop("s2", 4, kva=150),
    bank("b1", 3, kva=50),
]
WEAK = [
    house("home", 5, kw=18, wire="thin", metres=160),
    shop("mill", 6, kw=65, wire="thin", metres=300),
    bank("farm", 7, kw=60, wire="thin", metres=260),
]
OVERLOADED = [house("busy", 2, kw=35, metres=10), house("huge", 3, kva=50, kw=75, wire="thin", metres=45)]


def by_name(result):
    """Its listed services, by the names that the builder gave them."""
    names = (problem.transformer.split(",")[0].removeprefix("transformer.") for problem in result.details.services)
    return {name.rstrip("1"): problem for name, problem in zip(names, result.details.services, strict=True)}


def commands_of(fix):
    """Written from what each measure says of itself, as a user would."""
    for measure in fix:
        if measure.kind == "taps":
            yield from (f"edit transformer.{name} wdg=1 tap={measure.after}" for name in measure.transformers)
        elif measure.kind == "conductors":
            for line, properties in zip(measure.lines, measure.properties, strict=True):
                yield f"edit line.{line} {properties}"
        else:
            yield f"edit transformer.{measure.transformer} {measure.properties}"


def assert_fixes_do_what_is_said(master, result):
    listed = by_name(result)
    fixed = a_day(master, commands=[c for problem in listed.values() for c in commands_of(problem.fix)], growth=MARGIN)
    for name, problem in listed.items():
        assert problem.voltage_cured == fixed[name]["within"], name
        assert problem.cured == (fixed[name]["within"] and fixed[name]["loading"] <= 1), name


def test_a_sound_primary_buys_nothing_and_each_weak_service_is_listed(write):
    master = write(town(SOUND + WEAK))
    result, today = harness.optimize(master, study=QUICK), a_day(master)
    listed = by_name(result)
    assert not result.plan.measures and not result.feasible and set(listed) == {"home", "mill", "farm"}
    for name, problem in listed.items():
        assert problem.customer_hours_outside == today[name]["customer_hours"] > 0
        assert (problem.customers, problem.cause, problem.checked, problem.in_plan) == (4, "service", True, False)
    # 260 m of low-voltage conductor rated 280 A, and one span.
    assert listed["farm"].price == pytest.approx(0.26 * 0.4 * (20_000 + 60 * 280) + 1000) and listed["farm"].kva == 75
    assert all(problem.cured for problem in listed.values())
    assert_fixes_do_what_is_said(master, result)
    assert "As it is, 12 customers are outside" in document(result).verdict
    assert not any("worth_of_a_cure" in said or "services.csv" in said for said in result.details.year.advice)


def test_solve_estimates_the_same_fixes(write, tmp_path):
    master = write(town(SOUND + WEAK + OVERLOADED))
    solved = harness.solve(master, out=tmp_path / "out")
    assert len(by_name(solved)) == 5 and not any(problem.checked for problem in solved.details.services)
    assert [name for name, problem in by_name(solved).items() if not problem.cured] == ["huge"]


def test_weak_services_do_not_change_the_plan_for_the_primary(write):
    def plan(wire, metres):
        services = [house(f"w{k}x", 6 + k, phase=1 + k, kw=9, wire=wire, metres=metres) for k in range(3)]
        master = write(town(SOUND + services, km=12, town_kw=2400), f"{wire}.dss")
        return harness.optimize(master, study=QUICK, measures="regulators,conductors")

    sound, weak = plan("stout", 10), plan("thin", 300)
    assert sound.feasible and [measure.kind for measure in sound.plan.measures] == ["regulators"]
    assert [own.summary() for own in weak.plan.regulators] == [sound.plan.regulators[0].summary()]
    assert len(weak.details.services) == 3
    assert weak.details.work[0].price == sound.details.work[0].price
    assert all(line.startswith("w") for measure in weak.plan.others for line in measure.lines)


def test_thirty_weak_services_are_all_mended_and_the_result_can_be_used_again(write, tmp_path):
    many = [house(f"w{k}x", 1 + k % 8, 1 + k % 3, kw=14 + k % 5, wire="thin", metres=110 + 2 * k) for k in range(30)]
    master, out = write(town(SOUND + WEAK + many)), tmp_path / "out"
    result = harness.optimize(master, study=FIXES_ONLY, out=out)
    assert sum(not own["within"] for own in a_day(master).values()) == 33 == len(result.details.services)
    mended = a_day(master, out / "plan.dss", growth=MARGIN)
    assert result.feasible and all(own["within"] and own["loading"] <= 1 for own in mended.values())

    order = pd.read_csv(out / "work_order.csv")
    assert order["price"].sum() == pytest.approx(result.cost.capital, abs=0.5)
    assert result.services["price"].sum() == pytest.approx(result.cost.capital)
    by_place = {row.place: row for row in order.itertuples()}  # it is in the order of work, and the plan by kind
    assert len(by_place) == len(result.plan.measures)
    for measure in result.plan.measures:
        row = by_place[measure.work(result.details.network).place]
        service = (measure.transformers if measure.kind == "taps" else measure.lines)[0].partition("_")[0].rstrip("1")
        assert service in row[4] and f"bus '{service}_" in row.without_it
        assert row.price == pytest.approx(1500 if measure.kind == "taps" else measure.price, abs=0.01)

    for plan in (result.plan, out / "plan.dss"):
        assert harness.solve(master, plan=plan).metrics.v_min == pytest.approx(result.after.v_min, abs=1e-6)
    assert harness.simulate(master, plan=result.plan).totals.customers_outside == 0
    harness.rerun(out, out=tmp_path / "again")
    assert harness.compare(out, tmp_path / "again").verdict == "same"


@pytest.mark.parametrize(
    ("services", "engine"), [(SOUND + WEAK, "opendss"), ([*SOUND[2:4], WEAK[1]], "auto")], ids=["opendss", "balanced"]
)
def test_services_are_mended_whatever_the_engine(write, tmp_path, services, engine):
    master = write(town(services))
    result = harness.optimize(master, study=FIXES_ONLY, engine=engine)
    plan = saved(result, tmp_path)
    assert result.feasible and all(own["within"] for own in a_day(master, plan, growth=MARGIN).values())
    # The headroom ends where the first transformer reaches its rating.
    room = 1 + result.headroom
    assert [a_day(master, plan, growth=growth)["mill"]["loading"] > 1 for growth in (room, room + 0.01)] == [
        False,
        True,
    ]


@pytest.mark.parametrize(("count", "kinds"), [(1, ["taps"]), (60, ["regulators"])])
def test_one_ordinary_service_gets_a_tap_and_many_get_a_regulator(write, tmp_path, count, kinds):
    homes = [house(f"o{k}x", 8, 1 + k % 3, kw=10, wire="thin", metres=50) for k in range(count)]
    master = write(town(SOUND + homes, source_pu=1.0, km=5, town_kw=1500 - 10 * count))
    today = a_day(master)
    assert (
        today["p8"]["within"] and not today["o0x"]["within"] and today["p8"]["lowest"] - today["o0x"]["lowest"] < 0.05
    )
    result = harness.optimize(master, study=EVERY)
    assert result.feasible and [measure.kind for measure in result.plan.measures] == kinds
    assert result.cost.capital <= 1500 * count
    assert all(own["within"] for own in a_day(master, saved(result, tmp_path), growth=MARGIN).values())


def test_a_pump_at_noon_does_not_steer_a_feeder_that_sags_in_the_evening(write, tmp_path):
    pump = shop("pump", 8, kw=65, wire="thin", metres=70, shape="noon")
    master = write(town([pump], source_pu=1.02, km=9, town_kw=1900))
    today = a_day(master, growth=MARGIN)
    assert today["p8"]["within"] and 0 < today["p8"]["lowest"] - today["pump"]["lowest"] < 0.05
    result = harness.optimize(master, study=QUICK | {"year": {"snapshot": "ignore"}}, measures="regulators")
    assert not result.plan.measures and result.reachable_limits_met
    for (problem,) in (result.details.services, harness.solve(master, out=tmp_path / "out").details.services):
        assert problem.cause == "service" and problem.drop_pu > 0.05


def test_an_overload_with_no_size_on_offer_does_not_hide_a_cured_voltage(write):
    master = write(town([*SOUND, *OVERLOADED, house("vast", 4, 2, kva=50, kw=70, wire="thin", metres=45)]))
    result = harness.optimize(master, study=FIXES_ONLY)
    listed = by_name(result)
    assert_fixes_do_what_is_said(master, result)
    assert listed["busy"].cured and listed["busy"].price == 2500 + 40 * 50 and not listed["busy"].customers_outside
    assert listed["huge"].voltage_cured and not listed["huge"].cured and not result.feasible
    assert listed["huge"].lacking == listed["vast"].lacking
    assert "a 1-phase 7.2/0.12/0.12 kV transformer with a higher rating" in listed["huge"].lacking
    assert "fixes the voltage but not the overload" in words(result) and "For 2 services: a 1-phase" in words(result)


def test_a_conductor_that_the_catalogue_lacks_is_named(write):
    result = harness.optimize(write(town([*SOUND, shop("far", 5, kw=60, metres=1500)])), study=FIXES_ONLY)
    (problem,) = result.details.services
    assert not problem.voltage_cured and problem.lacking.startswith("a larger 3-phase low-voltage conductor")


def test_an_overloaded_drop_of_a_token_length_is_replaced(write):
    token = [
        "New Linecode.drop nphases=2 r1=2 x1=0.15 r0=2 x0=0.15 c1=0 c0=0 units=km normamps=60",
        "New Line.h2_token phases=2 bus1=h2_lv.1.2 bus2=h2_c.1.2 linecode=drop length=0.5 units=m",
        "New Load.h2_c phases=2 bus1=h2_c.1.2 kv=0.208 kw=20 pf=0.95 daily=evening",
    ]
    result = harness.optimize(write(town(SOUND, extra=token)), study=FIXES_ONLY)
    assert result.feasible and [measure.lines for measure in result.plan.measures] == [("h2_token",)]


def test_with_taps_alone_the_rest_of_each_fix_is_named(write):
    master = write(town(SOUND + WEAK))
    result = harness.optimize(master, study=TAPS, measures="taps")
    assert [measure.kind for measure in result.plan.measures] == ["taps"] * 3 and result.cost.capital == 4500
    assert {problem.lacking for problem in result.details.services} == {
        "larger conductors, which the study does not allow"
    }
    assert_fixes_do_what_is_said(master, result)


def test_a_fix_that_does_next_to_nothing_is_not_bought(write):
    result = harness.optimize(write(town(SOUND + WEAK)), study=QUICK, measures="transformers")
    assert not result.plan.measures and all(problem.cured for problem in result.details.services)


def test_the_budget_goes_to_the_most_customer_hours_for_the_money(write):
    result = harness.optimize(write(town(SOUND + WEAK)), study=FIXES_ONLY | {"limits": {"budget": 5000}})
    listed = by_name(result)
    assert not result.feasible and result.cost.capital == pytest.approx(listed["home"].price)
    assert [name for name, problem in listed.items() if problem.in_plan] == ["home"]
    assert all(problem.cured for problem in listed.values()) and len(work_order(result)) == len(listed["home"].fix)


def test_listed_prices_are_illustrative_even_where_the_plans_are_not(write, tmp_path):
    study = QUICK | {"cost": {"energy_per_kwh": 0.1, "visit": 900}}
    result = harness.optimize(write(town(SOUND + WEAK)), study=study, measures="taps", out=tmp_path / "out")
    assert not result.cost.illustrative and pd.read_csv(tmp_path / "out" / "services.csv")["illustrative_price"].all()
    assert "(USD, illustrative) in all" in words(result)
