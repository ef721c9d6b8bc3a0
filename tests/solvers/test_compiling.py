"""The compiler, on a kernel of a few lines. Each of its functions is also plain Python, which gives the answer."""

import os
import time
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np
import psutil
import pytest
from numba import config, njit

from harness.solvers.compiling import linking
from harness.solvers.compiling.sharing import Team
from harness.solvers.jit import compiled_for, inner


class Gain(NamedTuple):
    on: bool
    factor: complex


class Line(NamedTuple):
    count: int
    gain: Gain
    amps: np.ndarray


@inner
def _scaled(gain: Gain, amps: complex) -> tuple[complex, bool]:
    return amps * gain.factor * 2, gain.on


@inner
def _total(line: Line) -> complex:
    total = 0j
    for k in range(line.count):
        amps, on = _scaled(line.gain, line.amps[k])
        total += amps if on else 0j
    return total


def _kernel(line, out):
    out[0], out[1] = _total(line), _scaled(line.gain, 3.0)[0]


def kernel(large):
    return njit(_nrt=False, pipeline_class=partial(linking.KernelCompiler, large=large))(_kernel)


LINE = Line(2, Gain(True, 2 - 3j), np.array([1 + 2j, -4 + 0.5j, 100]))


@pytest.mark.parametrize("large", [False, True])
def test_a_kernel_gives_what_its_python_does_and_leaves_no_helper(large, monkeypatch):
    monkeypatch.setattr(config, "NUMBA_NUM_THREADS", 2)
    monkeypatch.setattr(config, "reload_config", lambda: None)
    expected, by_address, by_value = np.zeros((3, 2), complex)
    _kernel(LINE, expected)
    before, compiled = set(psutil.Process().children()), kernel(large)
    compiled_for(compiled, (LINE, by_address))(LINE, by_address)
    kernel(large)(LINE, by_value)
    assert list(by_address) == list(by_value) == list(expected) and expected.all()
    assert set(psutil.Process().children()) <= before
    with pytest.raises(TypeError, match="a field of Line"):
        compiled_for(compiled, (LINE, by_address))(LINE._replace(amps=None), by_address)


def _ready(_):
    """A helper needs nothing more than this module."""


def _who(task):
    """The test's own process waits until a helper has taken a task. A helper then answers, or dies."""
    parent, mark, dies = task
    if os.getpid() != parent:
        mark.touch()
        if dies:
            os._exit(1)
    deadline = time.monotonic() + 200
    while not mark.exists():
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return os.getpid()


@pytest.mark.parametrize("dies", [False, True])
def test_a_helper_takes_a_share_and_its_death_loses_no_task(dies, tmp_path, caplog):
    task, done_by = (os.getpid(), tmp_path / "taken", dies), []

    def finish(_, process):
        done_by.append(process)
        return [task] if len(done_by) == 1 else []

    with closing(Team()) as team:
        team.add_helper(_ready, None)
        team.work_off(_who, [task] * 3, finish, 1)
    assert len(done_by) == 4 and len(set(done_by)) == (1 if dies else 2)
    assert ("helped to compile crashed or was killed" in caplog.text) == dies
    assert not any(map(psutil.pid_exists, set(done_by) - {os.getpid()}))
