import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support import missing

pytest_plugins = ["tests.slow_list"]

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def write(tmp_path):
    def write_file(text, name="master.dss", encoding="utf-8"):
        path = tmp_path / "feeder" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return path

    return write_file


@pytest.fixture(scope="session")
def public():
    """The folder of public IEEE and EPRI feeders."""
    folder = os.environ.get("HARNESS_FEEDERS")
    if not folder or not Path(folder).is_dir():
        missing("HARNESS_FEEDERS does not name the folder of public feeders; see docs/benchmarks.md")
    return Path(folder).absolute()
