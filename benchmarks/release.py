"""A guard on the fixed costs of a study, against an earlier release in the same run. It needs the git history."""

import io
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from benchmarks import generate
from benchmarks.rig import (
    ROOT,
    Figure,
    Run,
    run_command,
)

RELEASE = "4fc3ecb"
TREE_VARIABLE, PYTHON_VARIABLE = "HARNESS_RELEASE_TREE", "HARNESS_RELEASE_PYTHON"  # of that release, if you have it
_SMALL_FEEDERS = 20  # in a batch, of 20 to 39 buses


@contextmanager
def _checked_out(commit: str) -> Iterator[Path]:
    archive = subprocess.check_output(["git", "archive", "--format=zip", commit], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        yield Path(folder)


@contextmanager
def _release() -> Iterator[tuple[Path, str]]:
    """Its tree, and the interpreter to run it with."""
    given, python = os.environ.get(TREE_VARIABLE), os.environ.get(PYTHON_VARIABLE) or sys.executable
    with ExitStack() as stack:
        tree = Path(given).absolute() if given else stack.enter_context(_checked_out(RELEASE))
        if not (tree / "harness").is_dir():
            sys.exit(f"{TREE_VARIABLE} must name a checkout of {RELEASE}, and {tree} is none.")
        yield tree, python


def _against(name: str, ours: Run, theirs: Run, most: float | None) -> Figure:
    """`most` is the share of the release's time that is allowed."""
    share = ours.seconds / theirs.seconds
    measured = f"{share:.2f}x ({ours.seconds:.1f} s against {theirs.seconds:.1f})"
    required = f"at most {most:.2f}x" if most else "reported"
    return Figure(f"{name}, against {RELEASE}", measured, required, not most or share <= most)


def small_studies(_: Path) -> Iterator[Figure]:
    """The README's first command with no kernel compiled, the same again, and batches of small feeders."""
    with _release() as release, tempfile.TemporaryDirectory() as folder:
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
