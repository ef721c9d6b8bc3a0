import inspect
import json
import re
import signal
import subprocess
import sys

import pytest

import harness
from benchmarks import generate
from harness.cli.app import app
from tests.oracle import plain
from tests.support import RIO, TINY, assert_same, cli, command, record, snapshot

KEYS = {"deviation", "losses_kw", "v_min", "v_max", "power_factor", "violations"}


def test_optimize_writes_a_result_that_opendss_confirms(tmp_path):
    done = cli("optimize", "rio_claro", "--regulators", 1, "--capacitors", 1, cwd=tmp_path)
    (out,) = (tmp_path / "results").iterdir()
    stored = record(out)
    assert done.returncode == 0 and done.stdout.startswith("The plan meets the limits")
    assert {"plan.dss", "buses.csv", "report.html", "voltage_profile.png"} < set(stored["files"])
    assert set(stored["before"]) == KEYS and stored["format_version"] == 1 and stored["engine"] == "zbus"
    assert_same(stored["before"], plain(RIO))
    assert_same(stored["after"], plain(RIO, out / "plan.dss"))
    assert_same(json.loads(cli("solve", RIO, "--plan", out / "plan.dss", "--json").stdout), stored["after"])
    before = snapshot(out)
    assert cli("optimize", RIO, "--capacitors", 1, "--out", out).returncode == 2 and snapshot(out) == before


def test_unmet_limits_come_first_and_exit_1(write, tmp_path):
    done = cli("optimize", write(TINY), "--capacitors", 1, "--max-banks", 1, "--out", tmp_path / "out")
    assert done.returncode == 1 and done.stdout.startswith("The limits are not met")
    assert done.stdout.index("Undervoltage: bus 'south' is at") < done.stdout.index("The plan\n")
    assert record(tmp_path / "out")["feasible"] is False


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere.dss"], "no such file"),
        (["baran_wu_33", "--regulators", 33], "only 32 regulator sites"),
        (["baran_wu_33", "--capacitors", -1], "--capacitors"),
        (["baran_wu_33", "--v-min", "nan"], "--v-min"),
        (["baran_wu_33", "--engine", "quick"], "--engine"),
    ],
)
def test_refusals_exit_2_and_leave_nothing(tmp_path, arguments, message):
    done = cli("optimize", *arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "") and message in done.stderr
    assert not list(tmp_path.iterdir())


def test_validate_prints_json_alone_and_exits_1_past_the_tolerance():
    done = cli("validate", "la_guayaquil", "--json", "--samples", 2, "--tolerance", 1e-15)
    rows = json.loads(done.stdout)
    assert done.returncode == 1 and "reconstruction" in done.stderr
    assert [(row["feeder"], row["engine"], row["passed"]) for row in rows] == [
        ("la_guayaquil", e, False) for e in ("zbus", "gauss-seidel")
    ]


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C cannot be sent to a single process on Windows")
def test_ctrl_c_writes_the_best_plan_so_far(write, tmp_path):
    master, out = write(generate.feeder(1, 200)), tmp_path / "out"
    arguments = command("optimize", master, "--regulators", 3, "--capacitors", 3, "--engine", "opendss", "--out", out)
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, stdout=subprocess.PIPE, encoding="utf-8") as running:
        next(line for line in running.stderr if line.startswith("Searching"))
        running.send_signal(signal.SIGINT)
        said = running.communicate(timeout=200)[0]
    assert running.returncode == 130 and "interrupted" in said and record(out)["interrupted"]
    assert_same(record(out)["after"], plain(master, out / "plan.dss"))


def test_help_loads_no_heavy_library():
    probe = "import sys, harness.cli.app; print(sorted({'numpy', 'numba', 'pandas', 'pydantic'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", probe]).strip() == b"[]"
    assert all(name in cli("--help").stdout for name in ("optimize", "solve", "validate", "paper", "compare", "batch"))


def test_every_public_name_loads():
    assert all(getattr(harness, name).__name__ == name for name in harness.__all__)


@pytest.mark.parametrize("command", app.registered_commands, ids=lambda command: command.callback.__name__)
def test_a_commands_flags_are_its_functions_arguments(command):
    flags = set(inspect.signature(command.callback).parameters) - {"as_json"}
    assert flags == set(inspect.signature(getattr(harness, command.callback.__name__)).parameters) - {"progress"}


@pytest.mark.parametrize(
    "name", [name for name in harness.__all__ if name.islower()] + ["Plan", "Regulator", "Capacitor"]
)
def test_every_argument_is_documented(name):
    documented = re.findall(r"^    (\w+):", inspect.getdoc(getattr(harness, name)), re.MULTILINE)
    assert documented == list(inspect.signature(getattr(harness, name)).parameters)


def test_an_unexpected_error_never_exits_1():
    broken = "import harness, harness.cli.app as app; harness.solve = lambda **_: 1 / 0; app.main()"
    done = subprocess.run([sys.executable, "-c", broken, "solve", "rio_claro"], capture_output=True, encoding="utf-8")
    assert done.returncode == 3 and "ZeroDivisionError" in done.stderr and "not expected" in done.stderr


def test_it_runs_with_nowhere_to_cache_its_kernels(tmp_path):
    # Root can write anywhere, so numba is given no places to try.
    nowhere = (
        "from numba.core import caching as c; c.CacheImpl._locator_classes = []; import harness.__main__ as m; m.main()"
    )
    arguments = [sys.executable, "-c", nowhere, "solve", "baran_wu_33", "--engine", "gauss-seidel", "--json"]
    done = subprocess.run(arguments, capture_output=True, encoding="utf-8")
    assert done.returncode == 0 and "no writable folder for the kernel cache" in done.stderr
    assert json.loads(done.stdout)["losses_kw"] == pytest.approx(202.68, abs=0.005)
