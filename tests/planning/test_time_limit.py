"""A study that is cut short, by its time limit or by a signal, leaves a confirmed plan and says what is missing."""

import signal
import subprocess
import sys

import pytest

import harness
from harness.planning.runtime import Deadline
from harness.report.documents import document
from harness.report.progress import Progress
from tests.oracle import plain
from tests.planning.test_services import FIXES_ONLY, QUICK, SOUND, WEAK
from tests.service_feeders import a_day, town
from tests.support import RIO, TINY, assert_same, command, record, saved, tiny

LOW = town(SOUND + WEAK, km=12, town_kw=2400)
FIXED = {"regulators": 1, "capacitors": 0, "study": {"search": {"effort": 0.1}}}
no_signals = pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without telling it")


@pytest.fixture
def stages(monkeypatch):
    """The stages so far. Time runs out as the one named `last` begins."""

    class Stages(list):
        last = "never"

        def since_last(self):
            return self[[name.startswith(self.last) for name in self].index(True) + 1 :]

    seen = Stages()
    monkeypatch.setattr(Progress, "stage", lambda _, name, *__, **___: seen.append(name))
    monkeypatch.setattr(Deadline, "elapsed_s", property(lambda _: 1e6 * any(s.startswith(seen.last) for s in seen)))
    return seen


def test_with_no_time_a_planning_study_only_confirms_and_estimates(write, stages):
    stages.last = "Finding the sites"
    result = harness.optimize(write(LOW), study=QUICK)
    assert stages.since_last() == ["Confirming the plan with OpenDSS"] and not result.feasible
    assert "ran out of time" in document(result).verdict and "left no time for" in result.warnings[-1]
    assert len(result.details.services) >= 3 and not any(problem.checked for problem in result.details.services)
    assert all(problem.fix for problem in result.details.services if problem.cause == "service")


def test_with_no_time_the_services_still_get_a_first_fix(write, tmp_path, stages):
    stages.last = "Finding the sites"
    master = write(town(SOUND + WEAK))
    result = harness.optimize(master, study=FIXES_ONLY)
    assert stages.since_last() == ["Fixing the services", "Confirming the plan with OpenDSS"]
    assert result.feasible and all(own["within"] for own in a_day(master, saved(result, tmp_path)).values())


@pytest.mark.parametrize("last", ["Confirming the plan with OpenDSS", "Checking the plan over"])
def test_a_fixed_study_that_has_no_time_for_the_year_says_so(write, stages, last):
    stages.last = last
    result = harness.optimize(write(TINY.replace("kw=1100", "kw=500")), **FIXED)
    assert result.feasible and result.details.year is None and not stages.since_last()
    assert "in the base case. The study ended before it could check the rest of the year." in document(result).verdict
    assert "left no time for running the plan through the year" in result.warnings[-1]


def test_a_fixed_search_that_is_cut_short_says_so_and_proves_nothing():
    result = harness.optimize(RIO, regulators=2, capacitors=2, time_limit=1e-9)
    assert not result.proven_optimal and not result.feasible and len(result.plan.measures) < 4
    assert "ran out of time" in document(result).verdict


@pytest.mark.parametrize(
    "asked",
    [{"study": QUICK, "measures": "regulators"}, FIXED],
    ids=["planning", "fixed"],
)
def test_the_plan_is_on_disk_before_the_extras_start(write, tmp_path, monkeypatch, asked):
    def crash(*_):
        raise MemoryError

    master, out = write(TINY), tmp_path / "out"
    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr("harness.planning.pipeline.with_details", crash)
        harness.optimize(master, **asked, out=out)
    assert_same(record(out)["after"], plain(master, out / "plan.dss"))
    again = harness.rerun(out, out=tmp_path / "again")
    assert again.plan.regulators and again.plan_dss == (out / "plan.dss").read_bytes()
    assert harness.compare(out, out).verdict == "same" and harness.compare(out, tmp_path / "again").verdict


def terminated(arguments, at):
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, stdout=subprocess.PIPE, encoding="utf-8") as running:
        next(line for line in running.stderr if line.startswith(at))
        running.send_signal(signal.SIGTERM)
        said = "".join(running.communicate(timeout=200))
    assert running.returncode == 130 and "Traceback" not in said, said
    return said


@no_signals
def test_a_termination_signal_saves_the_plan(write, tmp_path):
    master, out = write(TINY), tmp_path / "out"
    said = terminated(command("optimize", master, "--engine", "opendss", "--out", out), "Searching")
    assert "interrupted" in said and record(out)["interrupted"] and (out / "report.html").exists()
    assert_same(record(out)["after"], plain(master, out / "plan.dss"))


@no_signals
def test_a_termination_signal_ends_a_batch_tidily(write, tmp_path):
    out = tmp_path / "out"
    terminated(command("batch", write(LOW), "--jobs", 1, "--out", out), "Optimising feeders")
    assert not list(tmp_path.rglob(".harness-*")) and not list(out.rglob("result.json"))


@pytest.mark.parametrize("run", [harness.solve, harness.simulate])
def test_the_stages_of_a_year_are_shown_from_loading_to_writing(write, tmp_path, capsys, run):
    run(write(tiny()), out=tmp_path / "out", progress=True)
    shown = [line.removesuffix("...") for line in capsys.readouterr().err.splitlines() if line.endswith("...")]
    assert shown[:3] == ["Loading the feeder", "Preparing the engine", "Running the year as it is"]
    assert shown[-1] == "Writing the results"
