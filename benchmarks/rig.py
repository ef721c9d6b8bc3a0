"""What the benchmarks share."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from harness.commands.optimize import optimize
from harness.opendss.feeder import Feeder
from harness.planning.engines.choice import choose_engines
from harness.planning.inputs.feeder_files import read_model
from harness.planning.optimisation.at_levels import objectives_of
from harness.planning.problem import Problem, pose_at_levels
from harness.planning.runtime import Deadline
from harness.search.evaluator import Evaluator
from harness.search.scoring import Scorer
from harness.study.flags import given_flags
from harness.study.loading import resolve

ROOT = Path(__file__).parents[1]
FEEDERS_VARIABLE = "HARNESS_FEEDERS"
BW33, BW69 = "baran_wu/bw33.dss", "baran_wu/bw69.dss"
IEEE123, IEEE8500 = "123Bus/IEEE123Master.dss", "8500-Node/Master.dss"
CKT5, J1 = "ckt5/Master_ckt5.dss", "J1/Master_withPV.dss"
MIXED = {"regulators": 2, "capacitors": 3}


@dataclass(frozen=True)
class Figure:
    name: str
    measured: str
    required: str
    met: bool


class Rig:
    """A study laid over a feeder, ready to score plans."""

    def __init__(self, problem: Problem) -> None:
        self.problem, chosen = problem, choose_engines(problem)
        # A native engine is timed alone, without the OpenDSS that a study falls back on.
        self.engines = [chosen.by_level[level] if chosen.native else chosen.at(level) for level in problem.levels]
        hours = [level.hours for level in problem.levels]
        self.scorer = Scorer(problem.space, problem.feeder.network.points, problem.limits, hours, problem.study.cost)

    def evaluator(self, pool: ThreadPoolExecutor, threads: int, **options: Any) -> Evaluator:
        return Evaluator(self.scorer, self.engines, objectives_of(self.problem.study)[0], pool, threads, **options)

    def rows(self, count: int) -> np.ndarray:
        """Random plans, with taps of up to 5 %."""
        space = self.problem.space
        return space.softened(space.random(np.random.default_rng(0), count), 2)

    def seconds_per_plan(self, threads: int, passes: int = 3) -> float:
        """Metrics included; the best of the passes."""
        rows, timings = self.rows(max(int(0.5 / self.engines[0].seconds_per_plan), 128)), []
        with ThreadPoolExecutor(threads) as pool:
            for _ in range(passes):
                began = time.perf_counter()
                self.evaluator(pool, threads).solve(rows)
                timings.append((time.perf_counter() - began) / len(rows))
        return min(timings)


@contextmanager
def rig(master: Path, frozen: bool, **flags: Any) -> Iterator[Rig]:
    """The flag `study` has the tables of a study file, for what no flag can say."""
    tables = {"search": {"freeze_controls": frozen}} | flags.pop("study", {})
    resolved = resolve(tables, given_flags(optimize, {"engine": "zbus", **flags}))
    with Feeder(read_model(master, None).script) as feeder:
        yield Rig(pose_at_levels(feeder, resolved, Deadline(resolved.search)))


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_mb: float  # of the command and all its children together
    record: dict[str, Any]
    plan_dss: bytes
    page_mb: float
    options_dss: dict[str, bytes]  # the plan.dss of each option of a planning study, by its name

    @property
    def rate(self) -> float:
        """Plans a second of its search."""
        return self.record["evaluations"] / self.record["search_seconds"]


def run_command(
    *args: object, writes: bool = True, tree: Path = ROOT, python: str = sys.executable, kernels: Path | None = None
) -> Run:
    """`harness` as the source tree `tree` has it, on the interpreter `python`, with `kernels` as numba's cache."""
    environment = os.environ | {"PYTHONPATH": str(tree)}  # so that its child processes run the same tree
    environment |= {"NUMBA_CACHE_DIR": str(kernels)} if kernels else {}
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out")
        command = [python, "-m", "harness", *map(str, args), *(["--out", str(out)] if writes else [])]
        began, peak = time.perf_counter(), 0
        with psutil.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, cwd=tree, env=environment
        ) as process:
            while process.poll() is None:
                with suppress(psutil.Error):
                    peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children(recursive=True))))
                with suppress(psutil.TimeoutExpired):
                    process.wait(0.25)
        seconds = time.perf_counter() - began
        record = json.loads((out / "result.json").read_bytes()) if writes else {}
        plan_dss = (out / "plan.dss").read_bytes() if "plan" in record else b""
        options = {option["name"]: (out / option["file"]).read_bytes() for option in record.get("options") or ()}
        page_mb = (out / "report.html").stat().st_size / 1e6 if writes else 0
        return Run(seconds, peak / 2**20, record, plan_dss, page_mb, options)


@cache
def compile_kernels(tree: Path = ROOT, python: str = sys.executable) -> None:
    """Have this tree compile what a planning study runs, outside any timing."""
    run_command("validate", "baran_wu_33", "--samples", 0, writes=False, tree=tree, python=python)
    run_command("simulate", "rio_claro_year", writes=False, tree=tree, python=python)


@contextmanager
def as_file(content: bytes, name: str = "plan.dss") -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, name).write_bytes(content)
        yield Path(folder, name)
