"""What each release wrote, and a program written against it, still open and run.

A folder named for a release's commit holds its example studies, results that it wrote, and the program.
Invented feeders are in its feeders/, and its results name them by a path from that folder.
Nothing in such a folder is ever refreshed.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import harness
from tests.support import record

HERE = Path(__file__).parent
PLANNING = HERE / "4fc3ecb"  # the first release with planning studies, which always judged the snapshot


def name(path):
    return path.relative_to(HERE).as_posix()


def keys(value, prefix=""):
    if isinstance(value, list):
        return {key for item in value for key in keys(item, prefix)}
    if isinstance(value, dict):
        return {found for key, item in value.items() for found in {f"{prefix}{key}", *keys(item, f"{prefix}{key}.")}}
    return set()


@pytest.mark.parametrize("program", sorted(HERE.glob("*/program.py")), ids=name)
def test_the_program_runs(program, tmp_path):
    done = subprocess.run([sys.executable, program, tmp_path], capture_output=True, encoding="utf-8", errors="replace")
    assert done.stdout.endswith("The program ran to its end.\n"), done.stderr


@pytest.mark.parametrize("stored", sorted(HERE.glob("*/results/*")), ids=name)
def test_a_stored_result_reruns_no_worse_and_loses_no_key_or_file(stored, tmp_path, monkeypatch):
    """A fixed study must give the same plan. The search of a planning study may improve."""
    monkeypatch.chdir(stored.parents[1])
    again = harness.rerun(stored, out=tmp_path / "again").out
    outcome, planning = harness.compare(stored, again), record(stored).get("study", {}).get("format_version") == 2
    assert outcome.verdict in (("same", "equivalent", "better") if planning else ("same",)), outcome.cases.to_string()
    assert not [what for what in outcome.changes["what"] if what.startswith(("feeder.sha256", "study."))]
    if planning:
        assert record(again)["study"]["year"]["snapshot"] == "judge"
    kept_keys, kept_files = keys(record(stored)), set(record(stored)["files"])
    if planning:  # which options there are, and what measures they have, is the search's to say
        kept_keys = {key for key in kept_keys if not key.startswith("runners_up.") and ".plan." not in key}
        kept_keys = {key for key in kept_keys if outcome.verdict == "same" or not key.startswith("plan.")}
        kept_files = {file for file in kept_files if "/" not in file}
    assert kept_keys <= keys(record(again)) and kept_files <= set(record(again)["files"])


def test_the_stored_planning_results_have_every_kind_of_measure():
    plans = [record(path.parent).get("plan", {}) for path in PLANNING.glob("results/*/result.json")]
    assert {kind for plan in plans for kind, measures in plan.items() if measures} == {
        "regulators", "capacitors", "regulator_settings", "bank_settings", "taps", "inverters", "conductors",
        "transformers",
    }  # fmt: skip


def test_a_stored_simulation_gives_the_same_figures_and_loses_no_key_or_column(tmp_path):
    stored, study = PLANNING / "simulation", {"format_version": 2, "year": {"hours": 48}}
    again = harness.simulate(PLANNING / record(stored)["feeder"], study=study, out=tmp_path / "again").out
    old, new = record(stored)["figures"], record(again)["figures"]
    numbers = {key: value for key, value in old.items() if isinstance(value, int | float) and key != "seconds"}
    assert {key: new[key] for key in numbers} == pytest.approx(numbers, rel=1e-4)
    assert keys(record(stored)) <= keys(record(again))
    for table in stored.glob("*.csv"):
        assert set(pd.read_csv(table)) <= set(pd.read_csv(again / table.name))


def test_a_planning_batch_goes_on_with_the_question_that_it_began_with(tmp_path):
    out = shutil.copytree(PLANNING / "results" / "planning_batch", tmp_path / "out")
    feeders = [PLANNING / case["feeder"] for case in record(out)["cases"]]
    shutil.rmtree(out / "bank_settings")
    for resumed in ({"taps": True, "bank_settings": False}, {"taps": True, "bank_settings": True}):
        table = harness.batch(feeders, out=out, jobs=1).table.set_index("name")
        assert table["resumed"].to_dict() == resumed and set(table["status"]) == {"done"}
    assert record(out / "bank_settings")["study"]["year"]["snapshot"] == "judge"
    assert list(table.index) == ["taps", "bank_settings"]  # the first has hours outside, and no customer-hours stored
    for changed in ({"year": {"snapshot": "ignore"}}, {"seed": 2}):
        with pytest.raises(harness.OutputError, match="different study"):
            harness.batch(feeders, study={"format_version": 2} | changed, out=out)


def test_a_study_that_names_its_snapshot_rule_asks_another_question(tmp_path):
    stored = PLANNING / "results" / "taps"
    newer, data = shutil.copytree(stored, tmp_path / "newer"), record(stored)
    data["study"]["year"]["snapshot"] = "auto"
    (newer / "result.json").write_text(json.dumps(data), encoding="utf-8")
    changes = harness.compare(stored, newer).changes
    assert changes[["what", "baseline", "new"]].to_numpy().tolist() == [["study.year.snapshot", "judge", "auto"]]


@pytest.mark.parametrize("stored", sorted(HERE.glob("*/results/batch")), ids=name)
def test_a_stored_batch_resumes(stored, tmp_path):
    out = shutil.copytree(stored, tmp_path / "out")
    feeders = [case["feeder"] for case in record(stored)["cases"]]
    table = harness.batch(feeders, study=stored.parents[1] / "studies" / "levels.toml", out=out).table
    assert list(table["resumed"]) == [True, True] and list(table["status"]) == ["done", "done"]


@pytest.mark.parametrize("path", sorted(HERE.glob("*/studies/*.toml")), ids=name)
def test_a_stored_study_opens(path):
    study = harness.load_study(path)
    assert study.format_version == (2 if path.stem == "planning" else 1)
    assert f'feeder = "{study.feeder}"' in path.read_text(encoding="utf-8")
