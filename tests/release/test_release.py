"""What each release wrote, and a program written against it, still open and run.

A folder named for a release's commit holds its example studies, results that it wrote, and the program.
Nothing in such a folder is ever refreshed.
"""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import harness
from tests.support import record

HERE = Path(__file__).parent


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
def test_a_stored_result_reruns_the_same_and_loses_no_key_or_file(stored, tmp_path):
    again = harness.rerun(stored, out=tmp_path / "again").out
    outcome = harness.compare(stored, again)
    assert outcome.verdict == "same", outcome.cases.to_string()
    assert "feeder.sha256" not in set(outcome.changes["what"])
    assert keys(record(stored)) <= keys(record(again))
    assert set(record(stored)["files"]) <= set(record(again)["files"])


@pytest.mark.parametrize("stored", sorted(HERE.glob("*/results/batch")), ids=name)
def test_a_stored_batch_resumes(stored, tmp_path):
    out = shutil.copytree(stored, tmp_path / "out")
    feeders = [case["feeder"] for case in record(stored)["cases"]]
    table = harness.batch(feeders, study=stored.parents[1] / "studies" / "levels.toml", out=out).table
    assert list(table["resumed"]) == [True, True] and list(table["status"]) == ["done", "done"]


@pytest.mark.parametrize("path", sorted(HERE.glob("*/studies/*.toml")), ids=name)
def test_a_stored_study_opens(path):
    study = harness.load_study(path)
    assert study.format_version == 1 and f'feeder = "{study.feeder}"' in path.read_text(encoding="utf-8")
