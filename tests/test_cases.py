"""Run every validation case under tests/cases; its README has the format."""

import inspect
import re
import shutil
import tomllib
from decimal import Decimal
from pathlib import Path

import pytest

import harness
from tests.oracle import plain
from tests.support import assert_same, saved

CASES = Path(__file__).parent / "cases"
KEYS = {
    "command", "feeder", "arguments", "engines", "values", "at_least", "at_most", "warns", "never_warns", "refused",
    "reproduces",
}  # fmt: skip


def checks():
    for folder in sorted(path for path in CASES.iterdir() if path.is_dir()):
        for k, check in enumerate(tomllib.loads((folder / "expected.toml").read_text(encoding="utf-8"))["check"], 1):
            for engine in check.get("engines", [None]):
                yield pytest.param(folder, check, engine, id=f"{folder.name}-{k}-{engine or check['command']}")


def read(value, path):
    for step in path.split("."):
        key = int(step) if step.isdigit() else step
        value = value[key] if step.isdigit() or isinstance(value, dict) else getattr(value, step)
    return list(value) if isinstance(value, tuple) else value


def expectation(written):
    if isinstance(written, str) and re.fullmatch(r"-?\d+(\.\d+)?", written):
        return pytest.approx(float(written), abs=10.0 ** Decimal(written).as_tuple().exponent, rel=0)
    return written


@pytest.mark.parametrize(("folder", "check", "engine"), list(checks()))
def test_case(tmp_path, folder, check, engine):
    assert set(check) <= KEYS and set(check) - {"command", "feeder", "arguments", "engines"}
    folder = shutil.copytree(folder, tmp_path / "case")
    function, master = getattr(harness, check["command"]), folder / check.get("feeder", "Master.dss")
    arguments = check.get("arguments", {}) | ({"engine": engine} if engine else {})
    if (folder / "study.toml").exists() and "study" in inspect.signature(function).parameters:
        arguments.setdefault("study", folder / "study.toml")
    if "refused" in check:
        with pytest.raises(harness.HarnessError, match=check["refused"]):
            function(master, **arguments)
        return
    outcome = function(master, **arguments)
    values = check.get("values", {})
    assert {path: read(outcome, path) for path in values} == {path: expectation(v) for path, v in values.items()}
    for path, bound in check.get("at_least", {}).items():
        assert read(outcome, path) >= bound, path
    for path, bound in check.get("at_most", {}).items():
        assert read(outcome, path) <= bound, path
    warnings = "\n".join(outcome.warnings)
    assert [pattern for pattern in check.get("warns", []) if not re.search(pattern, warnings)] == [], warnings
    assert [pattern for pattern in check.get("never_warns", []) if re.search(pattern, warnings)] == [], warnings
    if check.get("reproduces"):
        assert_same(outcome.after, plain(master, saved(outcome, tmp_path)))
