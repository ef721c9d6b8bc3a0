"""Today's code against the last release, in the same run. It needs git and the project's history."""

import io
import subprocess
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.rig import CKT5, IEEE123, IEEE8500, ROOT, Figure, Run, run_command

RELEASE = "cd5544b"
_PASSES = 2  # of each side, in turn; the better counts


@contextmanager
def released_tree() -> Iterator[Path]:
    archive = subprocess.check_output(["git", "archive", "--format=zip", RELEASE], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        run_command("validate", "baran_wu_33", "--samples", 0, writes=False, tree=Path(folder))  # compiles its kernels
        yield Path(folder)


def _rate(run: Run) -> float:
    return run.record["evaluations"] / run.record["search_seconds"]


def release(public: Path) -> Iterator[Figure]:
    with released_tree() as tree:
        for name in (IEEE123, CKT5, IEEE8500):
            arguments = ("optimize", public / name, "--regulators", 2, "--capacitors", 3)
            passes = [(run_command(*arguments), run_command(*arguments, tree=tree)) for _ in range(_PASSES)]
            ours, theirs = (max(runs, key=_rate) for runs in zip(*passes, strict=True))
            ratio, same = _rate(ours) / _rate(theirs), ours.record["plan"] == theirs.record["plan"]
            measured = f"{ratio:.2f}x ({_rate(ours):,.0f} plans a second against {_rate(theirs):,.0f}); "
            measured += "the same plan" if same else "another plan"
            yield Figure(f"{name}: search against the release", measured, "0.9x", ratio >= 0.9)
