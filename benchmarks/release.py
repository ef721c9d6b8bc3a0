"""Today's code against the last release, in the same run. It needs git and the project's history."""

import io
import subprocess
import tempfile
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.rig import CKT5, IEEE123, IEEE8500, MIXED, ROOT, Figure, rig, run_command
from harness.opendss.engine import OpenDSSEngine

RELEASE = "cd5544b"
_PASSES = 2  # of each side, in turn; the better counts


@contextmanager
def released_tree() -> Iterator[Path]:
    archive = subprocess.check_output(["git", "archive", "--format=zip", RELEASE], cwd=ROOT)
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
    with rig(public / IEEE8500, held=False, **MIXED) as bench:
        ours_s = bench.seconds_per_plan(1)
        plans = bench.problem.space.batch(bench.rows(128)[:32], 0)
        engine = OpenDSSEngine(bench.problem.feeder, bench.problem.levels[0], held=False)
        engine.solve(plans[:1])
        clock = [time.perf_counter()]
        for k in range(len(plans)):
            engine.solve(plans[k : k + 1])
            clock.append(time.perf_counter())
        peer_s = float(np.median(np.diff(clock)))  # so that plans on which OpenDSS never settles do not flatter us
    measured = f"{peer_s / ours_s:.0f}x ({ours_s * 1e3:.1f} ms a plan against {peer_s * 1e3:.0f})"
    yield Figure("Random plans on the full feeder and one core, against the opendss engine", measured, "reported", True)


def release(public: Path) -> Iterator[Figure]:
    with released_tree() as tree:
        for name in (IEEE123, CKT5):
            arguments = ("optimize", public / name, "--regulators", 2, "--capacitors", 3)
            passes = [(run_command(*arguments), run_command(*arguments, tree=tree)) for _ in range(_PASSES)]
            ours, theirs = (max(runs, key=lambda run: run.rate) for runs in zip(*passes, strict=True))
            measured = f"{ours.rate / theirs.rate:.2f}x ({ours.rate:,.0f} plans a second against {theirs.rate:,.0f}); "
            measured += "the same plan" if ours.record["plan"] == theirs.record["plan"] else "another plan"
            yield Figure(f"{name}: search against the release", measured, "0.9x", ours.rate >= 0.9 * theirs.rate)
        ours, theirs = (run_command("optimize", public / IEEE8500, tree=source) for source in (ROOT, tree))
    measured = (
        f"{ours.seconds / theirs.seconds:.1f}x ({ours.seconds:.0f} s against {theirs.seconds:.0f}); "
        f"{ours.peak_mb:.0f} MB"
    )
    met = ours.seconds <= 3 * theirs.seconds and ours.peak_mb < 1024
    yield Figure(f"{IEEE8500} with no flags: the year against the release's one snapshot", measured, "3x, 1 GB", met)
    yield Figure("Its page", f"{ours.page_mb:.1f} MB", "under 8 MB", ours.page_mb < 8)
