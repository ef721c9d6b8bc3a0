"""Throughput, scaling, memory and whole commands."""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from benchmarks import generate, peers
from benchmarks.rig import BW69, CKT5, IEEE123, IEEE8500, J1, MIXED, Figure, rig, run_command
from harness.search.fixed.default import default_search
from harness.solvers.zbus import ZbusEngine

_TURNS = 9  # of each side, one after the other, since a shared machine's speed drifts


def throughput(public: Path) -> Iterator[Figure]:
    for name in (IEEE123, CKT5, J1, IEEE8500):
        with rig(public / name, frozen=True, **MIXED) as bench:
            buses = bench.problem.space.candidate_set.edit_sites.shunts
            loop = peers.opendss_loop(public / name, buses[len(buses) // 2])
            turns = [(loop(0.5), bench.seconds_per_plan(1, 1), bench.seconds_per_plan(2, 1)) for _ in range(_TURNS)]
            with ThreadPoolExecutor(1) as pool:
                evaluate, began = bench.evaluator(pool, 1), time.perf_counter()
                default_search(evaluate, evaluate.objective, seed=1)
                searching = (time.perf_counter() - began) / evaluate.evaluations
        peer, one, two = np.array(turns).T
        ratios, required = peer / one, 20 if name == IEEE123 else 70
        ratio, gain = np.median(ratios), np.median(one / two)
        measured = f"{ratio:.0f}x, from {ratios.min():.0f} to {ratios.max():.0f} "
        measured += f"({np.median(one) * 1e6:.0f} us a plan against {np.median(peer) * 1e6:.0f})"
        yield Figure(f"{name}: one core against the OpenDSS loop", measured, f"{required}x", ratio >= required)
        yield Figure(f"{name}: two cores against one", f"{gain:.2f}x", "1.6x", gain >= 1.6)
        measured = f"{np.median(peer) / searching:.0f}x ({searching * 1e6:.0f} us a plan)"
        yield Figure(f"{name}: a whole search on one core against that loop", measured, "reported", True)
    with rig(public / BW69, frozen=True, **MIXED) as bench:
        problem, one = bench.problem, bench.seconds_per_plan(1)
        plans = problem.space.batch(bench.rows(5000), 0)
        peer, lowest = peers.power_grid_model_s(
            problem.feeder.network,
            problem.feeder.opendss.circuit(problem.levels[0]),
            problem.space.candidate_set.edit_sites,
            plans.edits,
        )
        ours = (
            bench.engines[0].solve(replace(plans, edits=plans.edits._replace(tap=0 * plans.edits.tap))).v_pu.min(axis=1)
        )
        if np.abs(ours - lowest).max() > 1e-5:
            raise RuntimeError("power-grid-model solved a different problem")
    measured = f"{peer / one:.1f}x ({one * 1e6:.1f} us a plan against {peer * 1e6:.1f})"
    yield Figure(f"{BW69}: one core against power-grid-model", measured, "3x", peer / one >= 3)


def commands(public: Path) -> Iterator[Figure]:
    for label, flags in (
        ("two capacitors", ["--capacitors", 2, "--bank-kvar", 300, "--max-banks", 4]),
        ("as modelled", ["--as-modelled"]),
    ):
        run = run_command("optimize", public / CKT5, *flags)
        left = run.record["after"]["violations"]
        yield Figure(
            f"ckt5, {label}", f"{run.seconds:.0f} s, {left} buses outside", "30 s, none", run.seconds < 30 and not left
        )
    seconds = run_command("paper").seconds
    yield Figure("harness paper", f"{seconds:.0f} s", "under 60 s", seconds < 60)
    seconds = min(run_command("--help", writes=False).seconds for _ in range(3))
    yield Figure("harness --help", f"{seconds:.2f} s", "under 0.5 s", seconds < 0.5)


def scaling(_: Path) -> Iterator[Figure]:
    seconds, megabytes = [], []
    with tempfile.TemporaryDirectory() as folder:
        for nodes in (8500, 85_000):
            master = Path(folder, f"{nodes}.dss")
            lines = generate.elements(0, nodes // 3)
            master.write_text(
                generate.script([*lines, "New Load.odd bus1=b1.1 phases=1 kv=7.2 kw=50"]), encoding="utf-8"
            )
            with rig(master, frozen=True, **MIXED) as bench:
                feeder, space = bench.problem.feeder, bench.problem.space
                seconds.append(bench.seconds_per_plan(1))
                circuit = feeder.opendss.circuit(bench.problem.levels[0])
                tracemalloc.start()
                engine = ZbusEngine.of(feeder.network, circuit, space.candidate_set.edit_sites, frozen=True)
                bench.scorer.solve([engine], space.random(np.random.default_rng(0), engine.chunk))
                megabytes.append(tracemalloc.get_traced_memory()[1] / 2**20)
                tracemalloc.stop()
    for name, (small, large), unit in (
        ("time a plan", np.array(seconds) * 1e6, "us"),
        ("peak memory", megabytes, "MB"),
    ):
        measured = f"{large / small:.1f}x ({large:.0f} {unit} against {small:.0f})"
        yield Figure(f"85,000 nodes against 8,500: {name}", measured, "at most 15x", large / small <= 15)


def memory(_: Path) -> Iterator[Figure]:
    def children_mb() -> float:
        return float(sum(child.memory_info().rss for child in psutil.Process().children()) / 2**20)

    with rig(Path("rio_claro"), frozen=False, engine="opendss", **MIXED) as bench:
        sizes = []
        for rows in np.array_split(bench.rows(11_000), 110):
            bench.scorer.solve(bench.engines, rows)
            sizes.append(children_mb())
    growth = sizes[-1] - sizes[9]
    yield Figure(
        "opendss engine: growth over 10,000 plans",
        f"{growth:.1f} MB on {sizes[9]:.0f}",
        "flat",
        growth < 0.05 * sizes[9],
    )


@contextmanager
def _on_cores(count: int) -> Iterator[None]:
    """Keep this process and its children to so many cores. A lone job would otherwise share its feeder among all."""
    process = psutil.Process()
    if not hasattr(process, "cpu_affinity"):
        sys.exit("The part fleet needs a system that can keep a process to some of its cores, such as Linux.")
    every = process.cpu_affinity()
    process.cpu_affinity(every[:count])
    try:
        yield
    finally:
        process.cpu_affinity(every)


def fleet(_: Path) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        for k in range(100):
            Path(folder, f"feeder{k}.dss").write_text(
                generate.feeder(k, 20 + k % 20, balanced=k % 2 == 0), encoding="utf-8"
            )
        settings = Path(folder, "study.toml")
        settings.write_text('objective = "losses"\n[capacitors]\ncount = 1\n', encoding="utf-8")
        runs = []
        for count in (1, 2):
            with _on_cores(count):
                runs.append(run_command("batch", folder, "--study", settings, "--jobs", count))
    one, two = (60 * sum(case["status"] == "done" for case in run.record["cases"]) / run.seconds for run in runs)
    measured = f"{two / one:.2f}x ({two:.1f} feeders a minute against {one:.1f})"
    yield Figure("batch of 100 feeders: two cores against one", measured, "1.7x", two / one >= 1.7)
