"""The primary's problem and the services' own, told apart. The problems are written by hand."""

from dataclasses import replace

import pandas as pd
import pytest

import harness
from harness.measures.taps import TapSetting
from harness.model.feeder.services import ServiceProblem
from harness.model.outcome.result import WorkItem
from harness.planning.outcome.folder import study_files
from harness.report.documents import document
from harness.report.pages.plan_work import work_order
from harness.report.terminal import show
from harness.results.folder import write_folder
from tests.oracle import session
from tests.planning.test_planning_study import QUICK, short
from tests.report.test_decision import words
from tests.report.test_page import visit
from tests.support import record, tiny

WEAK_SERVICE = short(
    tiny(
        "New Transformer.shop buses=[west yard] kvs=[12.47 0.48] kvas=[150 150] xhl=4",
        "New Line.drop bus1=yard bus2=shop r1=0.12 x1=0.03 r0=0.12 x0=0.03 c1=0 c0=0",
        "New Load.shop bus1=shop kv=0.48 kw=140 pf=0.95 numcust=7 vminpu=0.7",
    ),
    1.03,
).replace("[12.47]", "[12.47 0.48]")
TAP = TapSetting(("shop",), 1, (1.0,), 0.975)
FIXED = ServiceProblem(
    transformer="transformer.shop", bus="west", kva=150.0, customers=7, customers_outside=5,
    customer_hours_outside=1200.0, lowest_pu=0.9, highest_pu=1.0, drop_pu=0.1, peak_loading=0.98, cause="service",
    fix=(TAP,), price=1500.0, cured=True, checked=True, in_plan=False, lacking="",
)  # fmt: skip
SHORT_OF_A_SIZE = replace(FIXED, customers_outside=2, cured=False, checked=False, lacking="a transformer of 300 kVA")
SUPPLIED_LOW = replace(FIXED, customers_outside=3, cause="primary", fix=(), price=0.0, cured=False)
PROBLEMS = (FIXED, SHORT_OF_A_SIZE, SUPPLIED_LOW)


@pytest.fixture(scope="module")
def master(tmp_path_factory):
    path = tmp_path_factory.mktemp("services") / "master.dss"
    path.write_text(WEAK_SERVICE, encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def result(master):
    return harness.optimize(master, study=QUICK, measures="settings")


def with_problems(result, problems, **more):
    diagnoses = tuple(replace(found, services=problems) for found in result.details.diagnoses)
    return replace(result, details=replace(result.details, diagnoses=diagnoses, services=problems, **more))


@pytest.mark.parametrize("v_min", [0.95, 0.99])
def test_solve_says_whether_the_primary_itself_is_outside(master, v_min):
    dss = session(master)
    volts = zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True)
    low = {node[:-2] for node, v in volts if v < v_min}
    primary = len(low - {"yard", "shop"})
    assert "shop" in low and primary == (0 if v_min == 0.95 else 2)
    solved = harness.solve(master, v_min=v_min)
    solved = replace(solved, details=replace(solved.details, services=PROBLEMS))
    state = f"outside its limits at {primary} buses" if primary else "within its limits"
    assert (
        f"The primary itself is {state}; the services' own voltage drop puts 7 customers outside, at 2 service "
        "transformers; the primary's voltage puts 3 customers outside, at 1 service transformer."
    ) in document(solved).verdict
    assert "Service transformers outside by their own drop | 2, with 7 customers outside" in words(solved)
    assert "transformer.shop: tap 0.975 | 1,500 | full fix, not in the plan" in words(solved)


def test_each_service_is_listed_with_its_fix_and_its_price(result, tmp_path):
    listed = with_problems(result, PROBLEMS)
    said = words(listed)
    figures = "150 kVA | 5 of 7 | 1,200 | 0.900 pu (108.0 V) to 1.000 pu (120.0 V) | 0.100 | 98"
    assert f"transformer.shop, {figures} | de-energised tap change, transformer.shop: tap 0.975" in said
    assert "partial fix, estimated, not in the plan" in said and "the primary is the cause" in said
    assert "In all | 10 of 21 | 3,600 |" in said and "For 1 service: a transformer of 300 kVA" in said
    assert "rules.service_taps = true" in said
    write_folder(tmp_path / "out", study_files(listed), False)
    table, stored = pd.read_csv(tmp_path / "out" / "services.csv"), record(tmp_path / "out")["services"]
    assert list(table["fix"].fillna("")) == list(listed.services["fix"]) == [TAP.sentence(), TAP.sentence(), ""]
    assert list(table["fix_suffices"]) == [True, False, False] and stored["transformers"] == 1
    assert stored["after"] == {
        "primary_buses_outside": 0, "own_drop": 2, "own_drop_customers": 7, "from_primary": 1,
        "from_primary_customers": 3, "overloaded_only": 0,
    }  # fmt: skip
    assert stored["fixes"] == {
        "listed": 3, "with_a_fix": 2, "fix_suffices": 1, "only_estimated": 1, "in_plan": 0, "price": 3000,
        "price_in_plan": 0, "lacking": {"a transformer of 300 kVA": 1},
    }  # fmt: skip
    assert harness.compare(tmp_path / "out", tmp_path / "out").verdict == "same"


def test_what_is_left_in_a_service_is_not_said_to_be_upstream(result):
    findings = tuple(replace(finding, reachable=False) for finding in result.details.findings)
    objective = replace(result.details.objective, violation=0.0)
    verdict = document(with_problems(result, (FIXED,), findings=findings, objective=objective)).verdict
    assert "the primary meets its limits, and what is left is the services' own" in verdict
    assert "upstream" not in verdict
    findings += (replace(findings[0], where="bus src"),)
    verdict = document(with_problems(result, (FIXED,), findings=findings, objective=objective)).verdict
    assert "ahead of the feeder, where the supply sets the voltage, and behind service transformers" in verdict


def test_a_plan_with_hundreds_of_fixes_fits_a_screen_and_a_page(result, capsys):
    fixes = [replace(TAP, after=0.9 + k / 1e4) for k in range(800)]
    problems = tuple(replace(FIXED, fix=(fix,), in_plan=True) for fix in fixes)
    plan = harness.Plan(others=fixes)
    chosen = replace(result.details.choices.chosen, plan=plan, plan_dss=b"many", name="fewest customers outside")
    choices = replace(result.details.choices, chosen=chosen, options=(result.details.choices.options[0], chosen))
    many = with_problems(replace(result, plan=plan), problems, choices=choices, work=(WorkItem(1500.0, None),) * 800)
    show(many)
    screen, said = capsys.readouterr().out.splitlines(), words(many)
    assert len(screen) <= 50 and max(map(len, screen)) <= 100 and "  - 800 de-energised tap changes" in screen
    assert len(said.splitlines()) < 250 and "775 more" in said and "To put the fixes in a plan" not in said
    assert "The plan has 800 of the fixes, at 1,200,000." in said
    after = harness.plots(many)["map"].axes[1]  # they are all in one place, so one mark stands for them
    assert [len(line.get_xdata()) for line in after.lines if line.get_label() == "800 de-energised tap changes"] == [1]
    assert "×800" in [text.get_text() for text in after.texts]
    order = work_order(many)
    assert (
        order["item"].iloc[-1] == "T800" and "5 customers outside, for 1,200 customer-hours" in order["without_it"][0]
    )


def test_the_table_of_services_fits_a_desktop_with_a_utilitys_long_names(browser, result, tmp_path):
    name = "mdv201_hn_2_082_abc62250_1b"
    long = replace(SHORT_OF_A_SIZE, transformer=f"transformer.{name}", fix=(TapSetting((name,), 1, (1.0,), 0.975),))
    write_folder(tmp_path / "out", study_files(with_problems(result, (long, FIXED))), overwrite=False)
    with visit(browser, tmp_path / "out", viewport={"width": 1280, "height": 800}) as page:
        hidden = page.locator(".scroll:has(table)").evaluate_all("all => all.map(e => e.scrollWidth - e.clientWidth)")
        assert len(hidden) > 5 and not any(hidden)


def test_solve_gives_the_fixes_in_the_studys_currency(master, tmp_path):
    outcome = harness.solve(master, study={"cost": {"currency": "BRL"}}, out=tmp_path / "out")
    assert "(BRL, illustrative) in all" in (outcome.out / "report.html").read_text(encoding="utf-8")
