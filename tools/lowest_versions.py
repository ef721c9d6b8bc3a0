"""Run the tests in a fresh virtual environment that holds the lowest version of each dependency.

python tools/lowest_versions.py [PYTEST ARGUMENTS]
"""

import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]


def lowest_versions() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    bounds = (
        re.match(r"(.+?)>=([^,]+)", line) for line in [*project["dependencies"], *extras["dask"], *extras["test"]]
    )
    return [f"{bound[1]}=={bound[2]}" for bound in bounds if bound]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = Path(folder, "Scripts" if sys.platform == "win32" else "bin", "python")
        subprocess.run([python, "-m", "pip", "install", "-q", "-e", ROOT, *lowest_versions()], check=True)
        sys.exit(subprocess.run([python, "-m", "pytest", "-n", "auto", "-m", "", *sys.argv[1:]], cwd=ROOT).returncode)
