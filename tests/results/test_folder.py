import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import harness
from harness.results.folder import write_folder
from tests.support import TINY, snapshot


def result(tag, *extra):
    names = ["plan.dss", "buses.csv", *extra]
    return dict.fromkeys(names, tag.encode()) | {
        "result.json": json.dumps({"tag": tag, "files": [*names, "result.json"]}).encode()
    }


@pytest.fixture(params=["alone", "beside other files"])
def earlier(request, tmp_path):
    out = tmp_path / "out"
    write_folder(out, result("old", "pareto/1/plan.dss"), False)
    if request.param != "alone":
        (out / "notes.txt").write_bytes(b"mine")
    return out


def test_an_earlier_result_is_replaced_only_when_asked(earlier):
    before = snapshot(earlier)
    with pytest.raises(harness.OutputError, match="--overwrite"):
        write_folder(earlier, result("new"), False)
    assert snapshot(earlier) == before
    write_folder(earlier, result("new"), True)
    mine = {name: data for name, data in before.items() if name.name == "notes.txt"}
    assert snapshot(earlier) == {Path(name): data for name, data in result("new").items()} | mine
    assert [path.name for path in earlier.parent.iterdir()] == ["out"]


@pytest.mark.parametrize("failing", ["fsync", "rename"])
def test_a_full_disk_leaves_the_earlier_result_whole(earlier, monkeypatch, failing):
    before, calls = snapshot(earlier), []

    def second_fails(real):
        def call(*args):
            calls.append(args)
            if len(calls) == 2:
                raise OSError(errno.ENOSPC, "No space left on device")
            return real(*args)

        return call

    for owner, name in [(os, "fsync")] if failing == "fsync" else [(Path, "rename"), (Path, "replace")]:
        monkeypatch.setattr(owner, name, second_fails(getattr(owner, name)))
    with pytest.raises(harness.OutputError, match="No space left"):
        write_folder(earlier, result("new"), True)
    assert {name: data for name, data in snapshot(earlier).items() if not name.parts[0].startswith(".")} == before


KILLED = """
import os, pathlib, sys
from harness.results.folder import write_folder
steps = int(sys.argv[2])
def dying(real):
    def call(*args):
        global steps
        steps -= 1
        if steps < 0:
            os._exit(9)
        return real(*args)
    return call
os.fsync = dying(os.fsync)
pathlib.Path.rename, pathlib.Path.replace = dying(pathlib.Path.rename), dying(pathlib.Path.replace)
write_folder(pathlib.Path(sys.argv[1]), dict.fromkeys(["plan.dss", "buses.csv", "result.json"], b"new"), True)
"""


@pytest.mark.parametrize("steps", range(5))
def test_a_kill_at_any_step_leaves_the_earlier_result_whole(earlier, steps):
    assert subprocess.run([sys.executable, "-c", KILLED, earlier, str(steps)]).returncode == 9
    old = {Path(name): data for name, data in result("old", "pareto/1/plan.dss").items()}
    folders = [path.parent for path in earlier.parent.rglob("result.json")]
    assert any(old.items() <= snapshot(folder).items() for folder in folders)
    assert not (earlier / "result.json").exists() or old.items() <= snapshot(earlier).items()


def test_an_unwritable_folder_is_refused_before_the_search(write, monkeypatch):
    master = write(TINY)
    monkeypatch.setattr("harness.commands.optimize.run_study", None)
    with pytest.raises(harness.OutputError, match="is a file"):
        harness.optimize(master, capacitors=1, out=master / "out")


def test_the_default_folder_is_never_inside_the_feeders(write, tmp_path, monkeypatch):
    master = write(TINY)
    monkeypatch.chdir(master.parent)
    monkeypatch.setattr(Path, "home", lambda: tmp_path / "home")
    out = harness.optimize("master.dss", capacitors=0, out=True).out
    assert out.is_relative_to(tmp_path / "home") and list(master.parent.iterdir()) == [master]
