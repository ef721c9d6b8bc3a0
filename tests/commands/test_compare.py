import json
import shutil

import pytest

import harness
from harness.report.documents import document
from tests.support import CASES, NO_LIMITS, ROOT, TINY, cli, record, tiny

STUDY = {"objective": "losses", "capacitors": {"count": 1, "bank_kvar": 300}, "limits": NO_LIMITS}


@pytest.fixture
def run(write, tmp_path):
    def optimize(name, text=TINY, **capacitors):
        return harness.optimize(
            write(text), study=STUDY | {"capacitors": STUDY["capacitors"] | capacitors}, out=tmp_path / name
        ).out

    return optimize


def test_a_rerun_passes_and_a_heavier_load_is_caught(run, write, tmp_path):
    baseline = run("baseline")
    assert (
        harness.compare(baseline, harness.rerun(baseline / "result.json", out=tmp_path / "again").out).verdict == "same"
    )
    write(TINY.replace("kw=1100", "kw=1150"))
    heavier = harness.rerun(baseline, out=tmp_path / "heavier")
    assert "has changed" in heavier.warnings[0]
    done = cli("compare", baseline, heavier.out, "--json", "--out", tmp_path / "diff")
    answer = json.loads(done.stdout)
    assert (done.returncode, answer["verdict"]) == (1, "regression")
    assert "feeder.sha256" in [change["what"] for change in answer["changes"]]
    assert (tmp_path / "diff" / "overlay.png").stat().st_size > 10_000
    assert cli("compare", baseline, heavier.out, "--rel-tolerance", 0.5, "--voltage-tolerance", 0.1).returncode == 0


def test_a_worse_plan_is_a_regression_and_the_reverse_is_better(run):
    best, worse = run("best"), run("worse", include="west")
    assert harness.compare(best, worse).verdict == "regression"
    outcome = harness.compare(worse, best)
    assert outcome.verdict == "better" and "study.capacitors.include" in set(outcome.changes["what"])


def test_a_regression_that_comes_from_prices_or_levels_says_so_in_words(write, tmp_path):
    study = {
        "objective": "cost",
        "capacitors": {"count": 1},
        "limits": NO_LIMITS,
        "levels": [{"name": "peak", "hours": 900}],
    }
    changes = {
        "prices": {"cost": {"energy_per_kwh": 0.1}},
        "load levels": {"levels": [{"name": "peak", "load": 1.1, "hours": 900}]},
    }
    baseline = harness.optimize(write(TINY), study=study, out=tmp_path / "monday").out
    for cause, change in changes.items():
        outcome = harness.compare(
            baseline, harness.optimize(write(TINY), study=study | change, out=tmp_path / "friday", overwrite=True).out
        )
        verdict = document(outcome).verdict
        assert verdict.startswith("Regression: friday is worse than the baseline, monday.")
        assert f"differ in their {cause}," in verdict and outcome.cases["reason"][0].endswith(cause)
    assert outcome.changes.set_index("what")["new"]["study.levels"] == "name peak, load 1.1, hours 900"
    assert "Regression" in outcome._repr_html_() and "{&#39;" not in outcome._repr_html_()


def test_an_equally_good_plan_is_no_regression(run):
    twins = tiny("New Line.twin bus1=north bus2=other linecode=c length=2 units=km", "New Load.d like=c bus1=other")
    assert harness.compare(run("a", twins, include="west"), run("b", twins, include="other")).verdict == "equivalent"


def test_what_cannot_be_compared_is_refused(run, write, tmp_path):
    baseline = run("baseline")
    others = {
        "minimised losses": harness.optimize(write(TINY), capacitors=1, out=tmp_path / "deviation").out,
        "different feeders": harness.optimize("baran_wu_33", study=STUDY, out=tmp_path / "other").out,
        "of optimize.*of paper": ROOT / "results" / "baselines" / "paper",
        "no result folder": tmp_path,
    }
    for message, change in (
        ("not 99", {"format_version": 99}),
        ('integer, not "1"', {"format_version": "1"}),
        ("damaged", {"after": {}}),
    ):
        others[message] = shutil.copytree(baseline, tmp_path / message)
        (others[message] / "result.json").write_text(json.dumps(record(baseline) | change), encoding="utf-8")
    for message, other in others.items():
        with pytest.raises(harness.ResultError, match=message):
            harness.compare(baseline, other)


@pytest.mark.parametrize("name", ["la_guayaquil", "paper", "rio_claro_profile"])
def test_the_baselines_still_hold(tmp_path, name):
    baseline = ROOT / "results" / "baselines" / name
    outcome = harness.compare(baseline, harness.rerun(baseline, out=tmp_path / name).out)
    assert outcome.verdict == "same", outcome.cases.to_string()
    assert "feeder.sha256" not in set(outcome.changes["what"])


@pytest.mark.slow
def test_other_measures_are_another_question(tmp_path):
    def planned(name, measures):
        study = {"format_version": 2, "measures": measures, "search": {"effort": 0.1, "runners_up": 0}}
        return harness.optimize(CASES / "stated_400", study=study, out=tmp_path / name).out

    conductors, taps = planned("conductors", ["conductors"]), planned("taps", ["taps"])
    outcome = harness.compare(conductors, taps)
    assert outcome.verdict in ("better", "regression") and "differ in their measures," in document(outcome).verdict
