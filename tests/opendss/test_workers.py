"""A large model is compiled ahead of each job. These tests have a small one count as large."""

import psutil
import pytest

from harness.model.errors import SimulatorCrash
from harness.model.plans.commands import Commands
from harness.model.power_flow.engine import Level
from harness.opendss.worker import proxy
from tests.oracle import session
from tests.support import opened, tiny

LONGER = "edit line.two length=9"


@pytest.fixture(autouse=True)
def every_model_is_large(monkeypatch):
    monkeypatch.setattr(proxy, "_WORTH_A_HEAD_START_BYTES", 0)


def test_a_job_sees_nothing_of_the_one_before(write):
    master = write(tiny())
    plan = Commands(first=[LONGER])
    bare, longer = (min(session(master, None, commands).Circuit.AllBusMagPu()) for commands in ([], [LONGER]))
    assert longer < bare - 0.01
    with opened(master) as bench:
        found = [bench.feeder.opendss.verify(each, Level()).states.v_pu.min() for each in (plan, Commands(), plan)]
    assert found == pytest.approx([longer, bare, longer], abs=1e-6)


def test_a_crash_between_jobs_is_reported_by_the_next(write):
    with opened(write(tiny())) as bench:
        for child in psutil.Process().children(recursive=True):
            if "serve()" in " ".join(child.cmdline()):
                child.kill()
                child.wait()
        with pytest.raises(SimulatorCrash, match="OpenDSS crashed or was killed"):
            bench.feeder.opendss.verify(Commands(), Level())
        assert bench.feeder.opendss.verify(Commands(), Level()).converged
