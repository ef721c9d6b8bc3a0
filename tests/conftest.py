import json
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

from tests.support import ROOT, missing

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
    folder = ROOT.parent / "shared" / "feeders"
    if not folder.is_dir():
        missing("the public IEEE and EPRI feeders are not in ../shared/feeders")
    return folder


@pytest.fixture(scope="session")
def referee(public):
    def judge(*args):
        return json.loads(subprocess.check_output([sys.executable, public.parent / "referee.py", *map(str, args)]))

    return judge
