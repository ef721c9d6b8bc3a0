"""A `Simulator` in a child process, called as if it were here."""

import atexit
import contextlib
import math
import os
import struct
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

from harness.model.errors import FeederError, SimulatorCrash, StudyError
from harness.model.network import Network
from harness.model.plan import Sites
from harness.opendss.context import dss_error
from harness.opendss.process import Process
from harness.opendss.script import Script, prepare
from harness.opendss.session import PROGRESS_FILE
from harness.opendss.simulator import Simulator

P = ParamSpec("P")
T = TypeVar("T")
TIMEOUT_VARIABLE = "HARNESS_OPENDSS_TIMEOUT"
_MAX_IDLE = 2

_idle: list[Process] = []  # starting OpenDSS takes most of a second, so children are used again
_simulators: dict[str, Simulator] = {}  # in the child, by scratch folder
_isolated = False
_lock = threading.Lock()


def run_in_this_process() -> None:
    """For a process that is itself watched by a parent, and so needs no child for OpenDSS."""
    global _isolated
    _isolated = True


def _acquire() -> Process | None:
    with _lock:
        while _idle:
            if (process := _idle.pop()).alive:
                return process
            process.close()
    return None if _isolated else Process()


def _release(process: Process | None) -> None:
    with _lock:
        if process and process.alive and len(_idle) < _MAX_IDLE:
            _idle.append(process)
        elif process:
            process.close()


@atexit.register
def _close_idle() -> None:
    while _idle:
        _idle.pop().close()


def timeout_s(size_bytes: int) -> float:
    """How long one compile and solve may take before it counts as a hang."""
    setting = os.environ.get(TIMEOUT_VARIABLE)
    if setting is None:
        return 30.0 + 10.0 * size_bytes / 2**20
    with contextlib.suppress(ValueError):
        if 0 < float(setting) < math.inf:
            return float(setting)
    raise StudyError(f"{TIMEOUT_VARIABLE} must be a number of seconds above 0, not '{setting}'.")


def read_script(master: Path, plan: Path | None = None, code_page: str | None = None) -> Script:
    process = _acquire()
    try:
        return process.call(600.0, prepare, master, plan, code_page) if process else prepare(master, plan, code_page)
    except SimulatorCrash as error:
        raise SimulatorCrash(f"{master}: OpenDSS {error} while reading the model.") from None
    finally:
        _release(process)


class Remote:
    def __init__(self, script: Script, network: Network | None = None) -> None:
        self.script, self._timeout_s = script, timeout_s(script.size)
        self._scratch = tempfile.TemporaryDirectory(prefix="harness-", ignore_cleanup_errors=True)
        self._process, self._opening = _acquire(), (script, network)
        self._opened = False

    def ask(self, solves: float, method: Callable[Concatenate[Simulator, P], T], *args: P.args, **_: P.kwargs) -> T:
        """Call a method that may take as long as `solves` compiles."""
        if not self._opened:
            self._call(1, _open, *self._opening)
            self._opened = True
        result: T = self._call(solves, _ask, method, args)
        return result

    def _call(self, solves: float, function: Callable[..., Any], *args: Any) -> Any:
        if self._process is None:
            return function(self._scratch.name, *args)
        try:
            return self._process.call(solves * self._timeout_s, function, self._scratch.name, *args)
        except SimulatorCrash as error:
            index = -1
            with contextlib.suppress(OSError, struct.error):
                (index,) = struct.unpack("q", Path(self._scratch.name, PROGRESS_FILE).read_bytes())
            hint = (
                f" If the model is only slow, set {TIMEOUT_VARIABLE} to more seconds." if "timed" in str(error) else ""
            )
            doing = "on this command" if index >= 0 else "while solving the model"
            raise SimulatorCrash(f"{self.script.place(index)}: OpenDSS {error} {doing}.{hint}") from None

    def close(self) -> None:
        if self._process is None or self._process.alive:
            with contextlib.suppress(SimulatorCrash):
                self._call(1, _close)
        _release(self._process)
        self._scratch.cleanup()


def _open(scratch: str, script: Script, network: Network | None) -> None:
    _simulators[scratch] = Simulator(script, Path(scratch), network)


def _ask(scratch: str, method: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    try:
        return method(_simulators[scratch], *args)
    except dss_error() as error:
        raise FeederError(f"{_simulators[scratch].script.path}: OpenDSS failed on this model: {error}") from None


def _close(scratch: str) -> None:
    if simulator := _simulators.pop(scratch, None):
        simulator.use_sites(Sites())  # lets go of its compiled circuits
