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
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import generate, peers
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
_SMALL_FEEDERS = 20  # in a batch, of 20 to 39 buses


@contextmanager
def _checked_out(commit: str) -> Iterator[Path]:
    archive = subprocess.check_output(["git", "archive", "--format=zip", commit], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        yield Path(folder)


@contextmanager
def released_tree() -> Iterator[Path]:
    with _checked_out(RELEASE) as tree:
        run_command("validate", "baran_wu_33", "--samples", 0, writes=False, tree=tree)  # compiles its kernels
        yield tree


@contextmanager
def _planning_release() -> Iterator[tuple[Path, str]]:
    """Its tree, and the interpreter to run it with."""
    given, python = os.environ.get(TREE_VARIABLE), os.environ.get(PYTHON_VARIABLE) or sys.executable
    with ExitStack() as stack:
        tree = Path(given).absolute() if given else stack.enter_context(_checked_out(PLANNING_RELEASE))
        if not (tree / "harness").is_dir():
            sys.exit(f"{TREE_VARIABLE} must name a checkout of {PLANNING_RELEASE}, and {tree} is none.")
        yield tree, python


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
    with _planning_release() as (tree, python):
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


def _against(name: str, ours: Run, theirs: Run, most: float | None) -> Figure:
    """`most` is the share of the release's time that is allowed."""
    share = ours.seconds / theirs.seconds
    measured = f"{share:.2f}x ({ours.seconds:.1f} s against {theirs.seconds:.1f})"
    required = f"at most {most:.2f}x" if most else "reported"
    return Figure(f"{name}, against {PLANNING_RELEASE}", measured, required, not most or share <= most)


def small_studies(_: Path) -> Iterator[Figure]:
    """The README's first command with no kernel compiled, the same again, and batches of small feeders."""
    with _planning_release() as release, tempfile.TemporaryDirectory() as folder:
        sides = []
        for side, (tree, python) in enumerate(((ROOT, sys.executable), release)):
            subprocess.run([python, "-m", "compileall", "-q", tree / "harness"], check=True)  # as pip does
            sides.append(partial(run_command, tree=tree, python=python, kernels=Path(folder, f"kernels{side}")))
        first, second = ([run("optimize", "rio_claro_year") for run in sides] for _ in range(2))
        yield _against("The first run of rio_claro_year", first[0], first[1], 1 / 3)
        yield _against("Its second run", second[0], second[1], None)
        same = first[0].plan_dss == second[0].plan_dss
        yield Figure("The plans of those two runs", "the same" if same else "different", "the same", same)

        feeders, fixed = Path(folder, "feeders"), Path(folder, "fixed.toml")
        feeders.mkdir()
        for k in range(_SMALL_FEEDERS):
            (feeders / f"feeder{k}.dss").write_text(generate.feeder(k, 20 + k, balanced=k % 2 == 0), encoding="utf-8")
        fixed.write_text('objective = "losses"\n[capacitors]\ncount = 1\n', encoding="utf-8")
        for name, flags in (("planning studies", ()), ("fixed studies", ("--study", fixed))):
            ours, theirs = (run("batch", feeders, *flags) for run in sides)
            if any(case["status"] != "done" for run in (ours, theirs) for case in run.record["cases"]):
                raise RuntimeError(f"a feeder failed in the batch of {name}")
            yield _against(f"A batch of {_SMALL_FEEDERS} {name}", ours, theirs, 1 / 2)
