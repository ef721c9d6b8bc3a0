"""`optimize --plan`: the user's own plan is priced and judged as ours are. Prices are by hand from the default list."""

import pytest

import harness
from harness.model.errors import FeederError, StudyError
from harness.planning.optimisation.nearest import nearest_row
from harness.planning.optimisation.year_search import YearSearch
from harness.report.verdict import verdict
from tests import oracle
from tests.service_feeders import bank, house, shop, town
from tests.support import CASES, assert_same, opened, record, tiny
from tests.tied_feeders import feeders, lateral

ELM = CASES / "elm"
QUICK = {"format_version": 3, "search": {"effort": 0.1}}
ANSI = QUICK | {"limits": {"preset": "ansi-c84.1-a"}}
ONE_REGULATOR = (ELM / "one_regulator.dss").read_text(encoding="utf-8")
SOLAR = "New PVSystem.{} bus1={} kv=12.47 kva={kva} pmpp={kw} vminpu=0.7 vmaxpu=1.3"

# By name: a model, the study, and the kinds of measure that its options must hold between them.
ROUND_TRIPS = {
    "banks and settings": (ELM / "Master.dss", ANSI, {"capacitors", "regulator_settings"}),
    "bank settings": (
        tiny("New Capacitor.big bus1=south kv=12.47 kvar=1500", "Edit Vsource.source pu=1.035"),
        QUICK | {"measures": "settings", "rules": {"bank_step": 0.1, "leading_kvar_share": 1.0},
                 "cost": {"bank_visit": 700.0, "demand_per_kw": 90.0}},
        {"bank_settings"},
    ),
    "regulator": (ELM / "Master.dss", ANSI | {"measures": "regulators"}, {"regulators"}),
    "fixed bank": (tiny(), QUICK | {"measures": "capacitors", "capacitors": {"switched": False}}, {"capacitors"}),
    "taps": (
        tiny("New Transformer.t buses=[grid src] kvs=[69 12.47] kvas=[9000 9000] xhl=3").replace(
            "bus1=src basekv=12.47", "bus1=grid basekv=69"
        ).replace("[12.47]", "[69 12.47]"),
        QUICK | {"measures": "taps", "limits": {"v_min": 0.94}},
        {"taps"},
    ),
    "phases": (
        feeders(([100] * 3, [50]), [], [lateral("regulator and switched bank", "x", "n3", 1, 300),
                                       lateral("line with a service and solar", "y", "n3", 1, 200),
                                       lateral("load", "z", "n2", 1, 300)]),
        QUICK | {"measures": "phases", "limits": {"v_min": 0.98}, "cost": {"phase_move": 100.0}},
        {"phases"},
    ),
    "switches": (
        feeders(([600] * 4, [100] * 4), [("n4", "s4", "switch control")]),
        QUICK | {"measures": "switches", "limits": {"v_min": 0.975}},
        {"switches"},
    ),
    "inverters": (
        tiny(SOLAR.format("big", "south", kva=5500, kw=5000)),
        QUICK | {"measures": "inverters", "limits": {"v_min": 0.85}},
        {"inverters"},
    ),
    "conductors": (
        tiny(),
        QUICK | {"measures": "conductors", "conductors": {"catalogue": [
            {"name": "big", "r1": 0.1, "x1": 0.3, "r0": 0.4, "x0": 1.0, "amps": 600, "price_per_km": 9000.0}
        ]}},
        {"conductors"},
    ),
    "services": (
        town([house("a", 2, kva=50), house("b", 3, kva=10, kw=22), shop("c", 4, kw=60, wire="thin", metres=300),
              bank("d", 5), house("e", 6, kva=25, kw=22, metres=110)]),
        QUICK | {"measures": "taps,conductors,transformers", "rules": {"service_taps": True}},
        {"conductors", "transformers"},
    ),
}  # fmt: skip


def judged(master, plan, study=ANSI, **arguments):
    """The user's plan is judged whatever the time limit is, so this spares the search."""
    return harness.optimize(master, study=study, plan=plan, time_limit=1e-3, **arguments)


def on_elm(write, script, study=ANSI):
    return judged(ELM / "Master.dss", write(script, "mine.dss"), study).details.yours


def identities(plan):
    return sorted(measure.identity() for measure in plan.measures)


def prices(yours):
    return [(item.kind, item.price) for item in yours.priced]


@pytest.mark.slow
@pytest.mark.parametrize("name", ROUND_TRIPS)
def test_our_own_plan_comes_back_with_its_price_and_verdict(name, write):
    master, study, kinds = ROUND_TRIPS[name]
    master = write(master) if isinstance(master, str) else master
    ours = {one.plan_dss: one for one in harness.optimize(master, study=study).details.choices.options[1:]}
    assert kinds <= {measure.kind for option in ours.values() for measure in option.plan.measures}
    for option in ours.values():
        for script in (option.plan_dss, *([option.changes_dss] if name == "phases" else [])):
            yours = judged(master, write(script, "mine.dss"), study).details.yours
            assert (yours.unpriced, yours.broken_rules, yours.cut_off) == ((), (), ())
            assert yours.option.feasible == option.feasible
            assert yours.option.cost.capital == pytest.approx(option.cost.capital)
            assert yours.option.cost.annual_cost == pytest.approx(option.cost.annual_cost, rel=1e-3)
            assert yours.option.year.customers_outside == option.year.customers_outside
            if script is option.plan_dss:
                assert identities(yours.option.plan) == identities(option.plan)


@pytest.mark.slow
def test_a_hand_written_regulator_is_priced_judged_stored_and_rerun(tmp_path):
    master, out, mine = ELM / "Master.dss", tmp_path / "out", tmp_path / "mine.dss"
    mine.write_text(ONE_REGULATOR, encoding="utf-8")
    result = harness.optimize(master, study=ANSI | {"measures": "capacitors"}, plan=mine, out=out)
    option, stored = result.options.loc["yours"], record(out)
    assert option["feasible"] and option["capital"] == 3 * 11_500 + 10_000  # 1,080 kVA at 7.2 kV is 150 A
    assert [one["chosen"] for one in stored["options"] if one["name"] == "yours"] == [False]
    assert "Your plan, with 44,500 USD of capital, meets the limits and the building rules" in verdict(result)
    assert "line l6: 124.5 V, 3 units of 150 A" in (out / "report.html").read_text(encoding="utf-8")
    figures = result.details.yours.option
    assert_same(figures.after, oracle.plain(master, mine), keys=("losses_kw", "v_min"), rel=1e-4)
    assert_same(
        figures.after, oracle.plain(master, out / "options" / "yours" / "plan.dss"), keys=("losses_kw", "v_min")
    )
    year = oracle.through(master, mine, loads=oracle.RANGE[:36] + oracle.RANGE[35::-1])
    assert figures.year.v_min == pytest.approx(year["v_min"], abs=1e-4)

    mine.unlink()
    harness.rerun(out, out=tmp_path / "again")
    again = record(tmp_path / "again")
    assert again["yours"] | {"source": ""} == stored["yours"] | {"source": ""}
    assert harness.compare(out, tmp_path / "again").verdict == "same"


GANGED = """\
new transformer.g phases=3 buses=[b6r b6] kvs=[12.47 12.47] kvas=[4000 4000] xhl=0.01 %loadloss=0.0001
new regcontrol.g transformer=g winding=2 vreg=124 band=2 ptratio=60 delay=45
line.l6.bus2=b6r
calcv
"""
THREE_UNITS = "\n".join(
    f"new capacitor.u{k} bus1=b9.{k} phases=1 kv=7.2 kvar=100\nnew capcontrol.u{k} capacitor=u{k} "
    f"element=capacitor.u{k} type=voltage ptratio=60 on=120 off=125 delay=40 delayoff=40"
    for k in (1, 2, 3)
)
HAND_WRITTEN = {
    # 4,000 kVA at 12.47 kV is 185 A, for which the next size is 219 A.
    GANGED: [("regulators", 3 * 13_500 + 10_000)],
    THREE_UNITS: [("capacitors", 3200 + 3000 + 4000)],
    "New Capacitor.Mine Bus1=B8 kV=12.47 kvar=600\nsolve": [("capacitors", 4500 + 3000)],
    "disable capacitor.c1": [("bank_settings", 1500)],
    "edit capacitor.c1 enabled=no\nedit line.l6 linecode=acsr336\nedit transformer.sub kvas=[15000 15000]": [
        ("bank_settings", 1500),
        ("conductors", 1.2 * (20_000 + 60 * 530) + 1000),
        ("transformers", 40 * 15_000 + 2500),
    ],
    "new capcontrol.k capacitor=c1 element=line.l2 type=kvar ptratio=1 ctratio=1 on=400 off=-400 delay=30": [
        ("bank_settings", 1500 + 4000)
    ],
    "regcontrol.ltc.vreg=125\nedit transformer.sub wdg=1 tap=0.975": [("regulator_settings", 1500), ("taps", 1500)],
    "disable regcontrol.ltc\nedit transformer.sub wdg=2 tap=1.04": [("regulator_settings", 1500)],
    "disable line.l6\nnew line.big bus1=b5 bus2=b6 linecode=acsr336 length=1200 units=m": [
        ("conductors", 1.2 * (20_000 + 60 * 530) + 1000)
    ],
    "edit regcontrol.ltc vreg=124\nedit line.l3 bus1=b2.1.2.3 length=1200 units=m\nedit line.l4 linecode=acsr336\n"
    "edit load.d1 kw=330\nenable capacitor.c1\n"
    "new monitor.m element=line.l1\ncalcv\nsolve\nshow voltages": [],
}


@pytest.mark.slow
@pytest.mark.parametrize("script", HAND_WRITTEN, ids=range(len(HAND_WRITTEN)))
def test_measures_are_recognised_however_they_are_written(script, write):
    yours = on_elm(write, script)
    assert prices(yours) == [(kind, pytest.approx(price)) for kind, price in HAND_WRITTEN[script]]
    assert yours.unpriced == ()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "element"),
    [
        ("batchedit load..* kw=100", "load.d1"),
        ("vsource.source.pu=1.02", "vsource.source"),
        ("set loadmult=0.5", "options"),
        ("edit line.l9 length=0.1", "line.l9"),
        ("new loadshape.s npts=2 interval=12 mult=(file=s.csv)\nedit load.d3 daily=s", "load.d3"),
    ],
)
def test_a_change_of_the_question_is_listed_and_warned_of(script, element, write):
    write("0.5\n1\n", "s.csv")
    result = judged(ELM / "Master.dss", write(script, "mine.dss"))
    yours = result.details.yours
    assert not yours.priced and yours.unpriced[0].element == element and yours.unpriced[0].changes_the_question
    assert any("changes the question" in warning for warning in result.warnings)
    assert "answers another question" in verdict(result)


@pytest.mark.slow
@pytest.mark.parametrize("script", ["open line.l10 term=1", "disable line.l10", "disable load.d10"])
def test_a_plan_that_cuts_off_a_customer_fails(script, write):
    result = judged(ELM / "Master.dss", write(ONE_REGULATOR + script, "mine.dss"))
    assert result.details.yours.cut_off == ("load.d10",) and not result.options.loc["yours", "feasible"]
    assert "cuts off 1 load" in verdict(result)


@pytest.mark.slow
def test_it_says_where_and_when_a_plan_fails(write):
    """With this set point plain OpenDSS keeps the limits, but not with the tap changer at the bottom of its band."""
    mine = write("edit regcontrol.ltc vreg=125 band=1.5", "mine.dss")
    assert oracle.through(ELM / "Master.dss", mine, loads=oracle.RANGE)["v_min"] > 0.975
    yours = judged(ELM / "Master.dss", mine).details.yours
    worst = yours.findings[0]
    assert not yours.option.feasible and (worst.limit, worst.where) == ("v_min", "bus b10")
    assert "2 % more load" in worst.level and "low edge" in worst.level


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "rules", "broken"),
    [
        (ONE_REGULATOR.replace("1080", "360").replace("delay=45", "delay=10"), {},
         {"regulators' ratings", "the least delay of a new control"}),
        (ONE_REGULATOR.replace("l6", "l2").replace("b5", "b1").replace("1080", "2000"), {},
         {"the spacing of regulators"}),
        ("new capacitor.x bus1=b10 kv=12.47 kvar=2000", {}, {"a bank's voltage step", "leading kvar", "bank sizes"}),
        ("new capacitor.x bus1=b2 kv=12.47 kvar=150", {}, {"one bank to a bus"}),
        ("edit regcontrol.ltc vreg=120", {"lock": "ltc"}, {"locked equipment", "doing no harm"}),
        ("new line.x bus1=b1 bus2=b10 linecode=acsr10 length=3 units=km", {}, {"radial operation"}),
    ],
    ids=range(6),
)  # fmt: skip
def test_it_names_the_building_rules_that_are_broken(script, rules, broken, write):
    assert broken <= {one.rule for one in on_elm(write, script, ANSI | {"rules": rules}).broken_rules}


@pytest.mark.slow
def test_a_plan_object_has_its_regulator_sized_by_its_current(write):
    """Line l6 carries 5 x 330 kW at 0.93, or 82 A; with the margin and 20 % to spare, that is just over 100 A."""
    yours = judged(ELM / "Master.dss", harness.Plan([harness.Regulator("l6", target_v=124.0)])).details.yours
    assert prices(yours) == [("regulators", 3 * 11_500 + 10_000)] and not yours.broken_rules
    assert prices(on_elm(write, yours.option.changes_dss)) == prices(yours)


@pytest.mark.slow
def test_the_search_starts_from_it_and_the_verdict_says_if_it_is_cheaper(write, monkeypatch):
    """The study may buy only regulators, and the user's plan does with a bank and a setting."""
    starts, solve = [], YearSearch.solve

    def noting(search, aim, share, seed, promised=None, start=None):
        starts.extend([] if start is None else identities(search.space.plan(start)))
        return solve(search, aim, share, seed, promised, start)

    monkeypatch.setattr(YearSearch, "solve", noting)
    mine = write(
        f"{THREE_UNITS.replace('on=120 off=125', 'on=121 off=123.5')}\nedit regcontrol.ltc vreg=125 band=1.5",
        "mine.dss",
    )
    study = ANSI | {"measures": "settings,regulators", "rules": {"lock": "c1"}}
    result = harness.optimize(ELM / "Master.dss", study=study, plan=mine)
    assert starts == ["regcontrol.ltc: set point 125 V, band 1.5 V"]
    assert result.cost.capital > 11_700 and "is cheaper than the search's" in verdict(result)


def test_the_nearest_plan_in_the_search_space():
    plan = harness.Plan([harness.Regulator("l6", tap=5)], [harness.Capacitor("b9", 440.0)])
    with opened(ELM / "Master.dss", regulators={"count": 2}, capacitors={"count": 2, "bank_kvar": 150.0}) as bench:
        nearest = bench.space.plan(nearest_row(bench.feeder.network, bench.space, plan))
    assert identities(nearest) == ["bus b9 450.0 kvar", "line l6 tap 5"]


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (None, r"mine\.dss: there is no such plan file"),
        ("! mine\nnew capacitor.x bus1=b9 kvarr=300", r"mine\.dss, line 2: .*kvarr"),
        ("new capacitor.x bus1=b99 kv=12.47 kvar=300", r"mine\.dss, line 1: nothing connects bus 'b99'"),
        ("\nnew capacitor.c1 bus1=b9 kv=12.47 kvar=300", r"mine\.dss, line 2: .*c1"),
        (THREE_UNITS.replace("on=120 off=125", "on=117 off=117.1"), r"mine\.dss: .*hunting by capacitor\.u1"),
    ],
)
def test_a_bad_plan_is_refused_before_anything_is_run(script, message, write, tmp_path, monkeypatch):
    monkeypatch.setattr("harness.planning.pipeline.pose", None)
    with pytest.raises(FeederError, match=message):
        harness.optimize(ELM / "Master.dss", plan=write(script, "mine.dss") if script else tmp_path / "mine.dss")


def test_a_fixed_study_refuses_a_plan():
    with pytest.raises(StudyError, match="--plan needs a planning study"):
        harness.optimize(ELM / "Master.dss", regulators=1, plan=ELM / "one_regulator.dss")
