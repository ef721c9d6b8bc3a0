"""Whole studies of the largest test feeders, with their controls acting. Plain OpenDSS judges the plans."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import peers
from benchmarks.rig import IEEE8500, J1, MIXED, Figure, as_file, compile_kernels, rig, run_command
from harness.opendss.engine import OpenDSSEngine

_KNOWN_CAPITAL = {J1: 6_000, IEEE8500: 97_000}  # of the best plans known


def fixed(public: Path) -> Iterator[Figure]:
    """Place 2 regulators and 3 capacitor banks on IEEE 8500."""
    arguments = ("optimize", public / IEEE8500, "--regulators", 2, "--capacitors", 3, "--seed")
    ours = [run_command(*arguments, seed) for seed in range(1, 6)]
    ends = sorted(run.record["after"]["deviation"] for run in ours)
    met = ends[-1] <= 1.39 and all(run.record["feasible"] for run in ours)
    yield Figure("Deviation on five seeds", ", ".join(f"{end:.3f}" for end in ends), "1.39", met)
    mean_s = np.mean([run.seconds for run in ours])
    yield Figure("The whole command, mean of those", f"{mean_s:.0f} s", "reported", True)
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


def planning(public: Path) -> Iterator[Figure]:
    compile_kernels()
    for name, known in _KNOWN_CAPITAL.items():
        run = run_command("optimize", public / name)
        with as_file(run.plan_dss) as plan:
            outside = peers.opendss_steps(public / name, plan, sweep=True).outside
        capital = run.record["cost"]["capital"]
        measured = f"{outside} steps outside, for {capital:,.0f}"
        yield Figure(f"{name}: its plan", measured, f"none, for {known:,}", not outside and capital <= known)
        measured = f"{run.seconds:.0f} s, {run.peak_mb:.0f} MB; a page of {run.page_mb:.1f} MB"
        yield Figure(f"{name}: the whole command", measured, "1 GB, 8 MB", run.peak_mb < 1024 and run.page_mb < 8)
