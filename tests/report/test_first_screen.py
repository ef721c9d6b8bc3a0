"""A page opens with what a manager needs, ranks its warnings, and shows no folder of the user's machine."""

from dataclasses import replace
from functools import partial

import pandas as pd
import pytest

import harness
from harness.model.outcome.ahead import PresentValue, Stage, StageItem, Timeline, YearAhead, YearState
from harness.model.time.year_run import RunSpec
from harness.planning.outcome.worse_voltages import warn_of_worse_voltages
from harness.planning.verification.harm import MORE_OUTSIDE, harm_words
from harness.planning.verification.verifier import Run, Verification
from harness.report import html
from harness.report.documents import document
from harness.report.paths import without_folders
from harness.report.plots.validation import errors
from harness.report.summary import summary as summary_of
from harness.report.terminal import show
from harness.report.warning_ranks import ranked
from harness.report.words import finding_sentence
from tests.service_feeders import house, town

WEAK = """
new circuit.weak basekv=12.47 bus1=head mvasc3=1e6 mvasc1=1e6
new line.trunk bus1=head bus2=mid r1=0.1 x1=0.1 r0=0.1 x0=0.1 c1=0 c0=0 length=1
new line.spur bus1=mid bus2=far r1=1 x1=8 r0=1 x0=8 c1=0 c0=0 length=1
new load.near bus1=mid kv=12.47 kw=100 kvar=30 numcust=5
new load.far bus1=far.2 phases=1 kv=7.2 kw=300 kvar=300 numcust=7 vminpu=0.7
set voltagebases=[12.47]
calcvoltagebases
buscoords nowhere.csv
"""


@pytest.fixture(scope="module")
def master(tmp_path_factory):
    path = tmp_path_factory.mktemp("first_screen") / "Jo O'Neil" / "private feeders" / "Master.dss"
    path.parent.mkdir(parents=True)
    path.write_text(WEAK, encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def planned(master):
    return harness.optimize(master, measures=["regulators"], threads=1, out=master.parent.parent / "plan")


def page_of(outcome):
    report = document(outcome)
    return html.page(report, {plot.name: b"" for plot in report.plots})


def test_a_plan_opens_with_the_problem_the_fix_its_cost_and_its_date(planned, capsys):
    summary = document(planned).summary
    assert summary.headline == "The plan meets the limits over the whole assumed range of load."
    assert summary.lines["Problem"].startswith("Today, 7 of 12 customers have low voltage, for ")
    assert summary.lines["Fix"].startswith("1 ") and "No customer is then outside" in summary.lines["Fix"]
    assert summary.lines["Cost"].startswith(f"{planned.cost.capital:,.0f} USD. Some prices are invented")
    assert summary.lines["When"].startswith("Now")
    page = page_of(planned)
    order = [
        page.index(text)
        for text in (summary.headline, *summary.lines.values(), "The verdict in detail")
        if "'" not in text
    ]
    assert order == sorted(order)
    show(planned)
    assert capsys.readouterr().out.startswith(f"{summary.headline}\nProblem: Today, 7 of 12")


def test_the_summary_owns_up_to_what_the_plan_lacks(planned):
    today = planned.details.diagnoses[0]
    details = replace(planned.details, diagnoses=(today, today), timed_out=True)
    summary = document(replace(planned, feasible=False, details=details)).summary
    assert "only a partial mitigation" in summary.headline and "ran out of time" in summary.headline
    assert "That leaves 7 customers outside" in summary.lines["Fix"]
    own_prices = replace(planned, cost=replace(planned.cost, illustrative=False))
    assert "invented" not in document(own_prices).summary.lines["Cost"]


def test_a_voltage_comes_with_its_phase_and_its_volts(planned):
    (worst,) = (finding for finding in planned.details.findings_before if finding.limit == "v_min")
    assert (worst.where, worst.phase) == ("bus far", "B")  # the one large load is on node 2
    assert f"({120 * worst.value:.1f} V) on phase B, under the limit of 0.95 pu (114 V)" in finding_sentence(worst, "")
    page = page_of(planned)
    assert "on phase B, past the limit" in page and "100 % of peak load" in page
    assert not [word for word in ("as modelled", "loadmult 1", "snapshot has") if word in page]


def test_harm_is_named_by_its_bus_and_phase(planned):
    found = planned.details.diagnoses[0]
    spec = RunSpec.plain(found.year.run.year, found.limits)
    weak, fixed = (Verification((Run(spec, side.year.run),), whole=True) for side in planned.details.diagnoses)
    lowest = found.totals.v_min
    assert f"undervoltage at bus 'far', on phase B: {lowest:.4f} pu" in harm_words(found.network, fixed, weak)
    assert harm_words(found.network, weak, weak) == MORE_OUTSIDE


def test_a_voltage_that_the_plan_takes_further_outside_gets_a_warning(planned, caplog):
    """The plan fixes this feeder, so to undo it is to cause the undervoltage of its seven far customers."""
    before, after = planned.details.diagnoses
    warn_of_worse_voltages(before, after, ())
    assert not caplog.messages
    warn_of_worse_voltages(after, before, ())
    (warning,) = caplog.messages
    assert warning.startswith("The plan causes or worsens undervoltage at 1 bus, with 7 customers.")
    assert warning.endswith(" V) on phase B.")


def test_the_first_screen_prices_the_services_that_the_plan_leaves(write, tmp_path):
    master = write(town([house("weak", 4, wire="thin", metres=250, kw=14), house("sound", 5)]))
    result = harness.optimize(master, measures=["regulators"], out=tmp_path / "out")
    (listed,) = pd.read_csv(result.out / "services.csv").itertuples()
    fix = document(result).summary.lines["Fix"]
    assert "Work on 1 service" in fix and f"would fix the voltage there for a further {listed.price:,.0f} USD." in fix
    assert "only on the primary" in page_of(result)


def test_a_plan_in_stages_gives_each_stage_its_year(planned):
    (measure,) = planned.plan.measures
    good = YearState(True, 0.96, 1.0, 0, 0.0, 0.0, None)
    years = [YearAhead(k, 1.0, 400.0, 0.0, replace(good, feasible=k < 2), good) for k in range(4)]
    stages = [
        Stage(year, 3, (StageItem(measure, price, "needed"),), planned.plan, True, (), b"", b"")
        for year, price in ((0, 1000.0), (2, 5000.0))
    ]
    timeline = Timeline(tuple(stages), tuple(years), PresentValue(0, 0), PresentValue(0, 0), True)
    staged = summary_of(replace(planned, details=replace(planned.details, timeline=timeline)))
    assert staged.headline == "The plan meets the limits up to year 3." and staged.lines["Cost"].startswith("6,000 USD")
    assert staged.lines["When"] == (
        "1,000 USD now and 5,000 USD by year 2. With nothing done, the feeder first fails in year 2."
    )


def test_only_a_known_warning_is_folded_away(planned):
    (coordinates,) = (warning for warning in planned.warnings if "nowhere.csv" in warning)
    longer, late = f"{coordinates} Nor are its loads read.", "The search stopped at its time limit of 5 s."
    warnings = [coordinates, "Something new.", longer, late, "A check."]
    assert ranked(warnings, ["A check."]) == (["A check.", late, "Something new.", longer], [coordinates])
    page = page_of(replace(planned, warnings=(coordinates, "Something new.")))
    assert page.index("Something new.") < page.index("<summary>1 routine warning") < page.index("nowhere.csv")


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("/home/jo/My Feeders/a.dss, line 3: using /srv/b.dss instead.", "a.dss, line 3: using b.dss instead."),
        (r'compile "C:\Users\Jo O Neil\OneDrive - Acme, Inc\a.dss"', 'compile "a.dss"'),
        (r"'\\server\share\a.csv' is in kW/km", "'a.csv' is in kW/km"),
        ("looking in /home/jo/feeder instead of 'D:/old/x'.", "looking in feeder instead of 'x'."),
        ("600/300/150 kvar, A / B / C, ../again, stages/year_0/",) * 2,
    ],
)
def test_a_path_is_cut_down_to_its_last_name(text, shown):
    assert without_folders(text) == shown


def test_no_picture_shows_a_folder(master):
    titles = {panel.get_title() for panel in errors(harness.validate(master, engine="zbus", samples=0)).axes}
    assert titles == {"Master.dss: zbus"}


def test_no_page_shows_a_folder(master, planned):
    broken = master.parent.parent / "broken" / "Master.dss"
    broken.parent.mkdir()
    broken.write_text("new circuit.broken\nredirect missing.dss\n", encoding="utf-8")
    outcomes = [
        planned,
        harness.solve(master),
        harness.simulate(master, threads=1),
        harness.validate(master),
        harness.hosting(master, kind="load", threads=1),
        harness.compare(planned.out, planned.out),
        harness.batch(broken.parent, out=planned.out.parent / "batch", jobs=1),
    ]
    for outcome in outcomes:
        if hasattr(outcome, "warnings"):
            outcome = replace(outcome, warnings=(*outcome.warnings, f"{master}, line 9: look here."))
            assert "<li>Master.dss, line 9: look here." in page_of(outcome)
        page = page_of(outcome)
        assert not [name for name in ("Neil", "private feeders", master.parents[2].name) if name in page]


@pytest.mark.parametrize(
    "command", [harness.solve, harness.simulate, partial(harness.hosting, kind="pv")], ids=["solve", "year", "hosting"]
)
def test_a_page_says_that_the_feeder_is_invented_and_that_a_plan_is_applied(command, tmp_path):
    (plan := tmp_path / "north" / "bank.dss").parent.mkdir()
    plan.write_text("New Capacitor.mine bus1=cross kv=13.2 kvar=150", "utf-8")
    pages = []
    for name, given in (("bare", None), ("planned", plan)):
        command("rio_claro", plan=given, out=tmp_path / name)
        pages.append((tmp_path / name / "report.html").read_text("utf-8"))
    assert all("rio_claro is an invented feeder." in page for page in pages)
    assert ["The plan bank.dss is applied" in page for page in pages] == [False, True]
