"""Today's code against earlier releases, in the same run. It needs git and the project's history."""

import io
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from benchmarks import peers
from benchmarks.rig import (
    CKT5,
    IEEE123,
    IEEE8500,
    J1,
    MIXED,
    ROOT,
    Figure,
    Run,
    as_file,
    compile_kernels,
    rig,
    run_command,
)
from harness.opendss.engine import OpenDSSEngine

RELEASE, PLANNING_RELEASE = "cd5544b", "4fc3ecb"  # the peers of fixed studies, and of planning studies
TREE_VARIABLE, PYTHON_VARIABLE = "HARNESS_RELEASE_TREE", "HARNESS_RELEASE_PYTHON"  # of the latter, if you have it
_KNOWN_CAPITAL = 97_000  # of the best plan known for IEEE 8500, which leaves one step of the sweep outside
_PASSES = 2  # of each side, in turn; the better counts


@contextmanager
def released_tree(commit: str = RELEASE) -> Iterator[Path]:
    archive = subprocess.check_output(["git", "archive", "--format=zip", commit], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        run_command("validate", "baran_wu_33", "--samples", 0, writes=False, tree=Path(folder))  # compiles its kernels
        yield Path(folder)


def study(public: Path) -> Iterator[Figure]:
    """IEEE 8500 with 2 regulators and 3 capacitors. The controls act on every side."""
    arguments = ("optimize", public / IEEE8500, "--regulators", 2, "--capacitors", 3, "--seed")
    with released_tree() as tree:
        passes = [(run_command(*arguments, seed), run_command(*arguments, seed, tree=tree)) for seed in range(1, 6)]
    ours, theirs = zip(*passes, strict=True)
    ends = sorted(run.record["after"]["deviation"] for run in ours)
    measured = (
        f"{', '.join(f'{end:.3f}' for end in ends)}; the release "
        f"{min(r.record['after']['deviation'] for r in theirs):.3f}"
    )
    yield Figure(
        "Deviation on five seeds", measured, "1.39", ends[-1] <= 1.39 and all(r.record["feasible"] for r in ours)
    )
    mine, released = (sum(run.seconds for run in runs) / len(runs) for runs in (ours, theirs))
    measured = f"{mine / released:.2f}x ({mine:.0f} s against {released:.0f})"
    yield Figure("The whole command against the release, mean of those", measured, "at most 1x", mine <= released)
    largest = max(run.peak_mb for run in ours)
    yield Figure("Memory, all processes", f"{largest:.0f} MB", "under 1 GB", largest < 1024)

    peer = run_command(*arguments, 1, "--engine", "opendss", "--time-limit", 60).rate
    rate = sum(run.rate for run in ours) / len(ours)
    measured = f"{rate / peer:.0f}x ({rate:,.0f} plans a second against {peer:.1f})"
    yield Figure(
        "The search, screening included, against that of the opendss engine", measured, "200x", rate >= 200 * peer
    )
    with rig(public / IEEE8500, frozen=False, **MIXED) as bench:
        ours_s = bench.seconds_per_plan(1)
        plans = bench.problem.space.batch(bench.rows(128)[:32], 0)
        engine = OpenDSSEngine(bench.problem.feeder, bench.problem.levels[0], frozen=False)
        engine.solve(plans[:1])
        clock = [time.perf_counter()]
        for k in range(len(plans)):
            engine.solve(plans[k : k + 1])
            clock.append(time.perf_counter())
        peer_s = float(np.median(np.diff(clock)))  # so that plans on which OpenDSS never settles do not flatter us
    measured = f"{peer_s / ours_s:.0f}x ({ours_s * 1e3:.1f} ms a plan against {peer_s * 1e3:.0f})"
    yield Figure("Random plans on the full feeder and one core, against the opendss engine", measured, "reported", True)


def fixed_searches(public: Path) -> Iterator[Figure]:
    with released_tree() as tree:
        for name in (IEEE123, CKT5):
            arguments = ("optimize", public / name, "--regulators", 2, "--capacitors", 3)
            passes = [(run_command(*arguments), run_command(*arguments, tree=tree)) for _ in range(_PASSES)]
            ours, theirs = (max(runs, key=lambda run: run.rate) for runs in zip(*passes, strict=True))
            measured = f"{ours.rate / theirs.rate:.2f}x ({ours.rate:,.0f} plans a second against {theirs.rate:,.0f}); "
            measured += "the same plan" if ours.record["plan"] == theirs.record["plan"] else "another plan"
            yield Figure(f"{name}: search against the release", measured, "0.9x", ours.rate >= 0.9 * theirs.rate)


def _planned_by_both(master: Path) -> tuple[Run, Run]:
    """A planning study with no flags, by today's code and then by the release."""
    given, python = os.environ.get(TREE_VARIABLE), os.environ.get(PYTHON_VARIABLE) or sys.executable
    with ExitStack() as stack:
        tree = Path(given).absolute() if given else stack.enter_context(released_tree(PLANNING_RELEASE))
        if not (tree / "harness").is_dir():
            sys.exit(f"{TREE_VARIABLE} must name a checkout of {PLANNING_RELEASE}, and {tree} is none.")
        compile_kernels()
        compile_kernels(tree, python)
        return run_command("optimize", master), run_command("optimize", master, tree=tree, python=python)


def _steps_outside(master: Path, plan_dss: bytes) -> int:
    with as_file(plan_dss) as plan:
        return peers.opendss_steps(master, plan, sweep=True).outside


def _compared(name: str, master: Path, ours: Run, theirs: Run) -> Iterator[Figure]:
    measured = f"{ours.seconds / theirs.seconds:.2f}x ({ours.seconds:.0f} s against {theirs.seconds:.0f}); "
    measured += f"{ours.peak_mb:.0f} MB"
    met = ours.seconds <= theirs.seconds / 2 and ours.peak_mb < 1024
    yield Figure(f"{name} with no flags: the whole command against {PLANNING_RELEASE}", measured, "0.5x, 1 GB", met)
    mine, released = ((_steps_outside(master, run.plan_dss), run.record["cost"]["capital"]) for run in (ours, theirs))
    measured = f"{mine[0]} steps outside for {mine[1]:,.0f}; the release {released[0]} for {released[1]:,.0f}"
    yield Figure(f"{name}: the two plans", measured, "fewer steps, or as many for no more capital", mine <= released)


def j1(public: Path) -> Iterator[Figure]:
    yield from _compared(J1, public / J1, *_planned_by_both(public / J1))


def ieee8500(public: Path) -> Iterator[Figure]:
    master = public / IEEE8500
    ours, theirs = _planned_by_both(master)
    yield from _compared(IEEE8500, master, ours, theirs)
    measured, met = "none", False
    for option in sorted(ours.record["options"], key=lambda option: option["cost"]["capital"]):
        if (outside := _steps_outside(master, ours.options_dss[option["name"]])) <= 1:
            capital = option["cost"]["capital"]
            measured, met = f"{capital:,.0f} ({option['name']}), {outside} outside", capital <= _KNOWN_CAPITAL
            break
    yield Figure(f"{IEEE8500}: the cheapest option with at most one step outside", measured, f"{_KNOWN_CAPITAL:,}", met)
    yield Figure(f"{IEEE8500}: its page", f"{ours.page_mb:.1f} MB", "under 8 MB", ours.page_mb < 8)
