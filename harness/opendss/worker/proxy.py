"""`Jobs` in child processes, called as if they were here."""

import contextlib
import inspect
import math
import os
import queue
import struct
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from harness.model.errors import FeederError, SimulatorCrash, SimulatorTimeout, StudyError
from harness.model.feeder.network import Network
from harness.opendss.compiled import PROGRESS_FILE
from harness.opendss.contexts import dss_error
from harness.opendss.script.contents import Script
from harness.opendss.script.flatten import prepare
from harness.opendss.worker.jobs import ALLOWANCES, Jobs
from harness.opendss.worker.spare_processes import acquire, release, start_one

TIMEOUT_VARIABLE = "HARNESS_OPENDSS_TIMEOUT"
_READING_TIMEOUT_S = 600.0  # the largest model allowed is read in a few minutes
_WORTH_A_HEAD_START_BYTES = 2**20  # so large a model takes seconds to read, and will keep every worker busy

_jobs: dict[str, Jobs] = {}  # in the child, by scratch folder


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
    process, small = acquire(), False
    try:
        if process is None:
            return prepare(master, plan, code_page)
        script = process.call(_READING_TIMEOUT_S, prepare, master, plan, code_page)
        small = script.size <= _WORTH_A_HEAD_START_BYTES  # a large one leaves the process holding much memory
        return script
    except SimulatorCrash as error:
        raise SimulatorCrash(f"{master}: OpenDSS {error} while reading the model.") from None
    finally:
        release(process, needed_next=small)


class Proxy:
    """Has every job of `Jobs`, and is typed as one by its owner. Each of up to `workers` threads gets a process."""

    def __init__(self, script: Script, workers: int) -> None:
        self._script = script
        self.known_network: Network | None = None  # handed to processes that start later
        self._free: queue.LifoQueue[_Worker | None] = queue.LifoQueue()
        for _ in range(workers):
            self._free.put(None)  # started when first needed

    def __getattr__(self, job: str) -> Callable[..., Any]:
        if job not in ALLOWANCES:
            raise AttributeError(job)
        return partial(self._run, job)

    def _run(self, job: str, *arguments: Any, **keywords: Any) -> Any:
        given = inspect.signature(getattr(Jobs, job)).bind(None, *arguments, **keywords).arguments
        worker = self._free.get()
        try:
            if worker is None:
                worker = _Worker(self._script)
                if not self._free.empty() and self._script.size > _WORTH_A_HEAD_START_BYTES:
                    start_one()
                worker.call(1, _open, self._script, self.known_network)
            result = worker.call(ALLOWANCES[job](given), _do, job, arguments, keywords)
            if self._script.size > _WORTH_A_HEAD_START_BYTES:
                worker.compile_ahead()
        except BaseException:
            self._free.put(None)
            if worker:
                worker.close()
            raise
        self._free.put(worker)
        return result

    def close(self) -> None:
        while not self._free.empty():
            if worker := self._free.get():
                worker.close()


class _Worker:
    """One process, with a scratch folder for the feeder's data files."""

    def __init__(self, script: Script) -> None:
        self._script, self._timeout_s = script, timeout_s(script.size)
        self._scratch = tempfile.TemporaryDirectory(prefix="harness-", ignore_cleanup_errors=True)
        self._process = acquire()

    def call(self, compiles: float, function: Callable[..., Any], *arguments: Any) -> Any:
        if self._process is None:
            return function(self._scratch.name, *arguments)
        try:
            return self._process.call(compiles * self._timeout_s, function, self._scratch.name, *arguments)
        except SimulatorCrash as error:
            index = -1
            with contextlib.suppress(OSError, struct.error):
                (index,) = struct.unpack("q", Path(self._scratch.name, PROGRESS_FILE).read_bytes())
            doing = "on this command" if index >= 0 else "while solving the model"
            message = f"{self._script.place(index)}: OpenDSS {error} {doing}."
            if isinstance(error, SimulatorTimeout):
                message += f" If the model is only slow, set {TIMEOUT_VARIABLE} to more seconds."
            raise SimulatorCrash(message) from None

    def compile_ahead(self) -> None:
        """Most jobs start by compiling the model, which the process can do while the caller is at other work."""
        if self._process:
            self._process.begin(_compile_ahead, self._scratch.name)

    def close(self) -> None:
        if self._process and self._process.busy:  # a new process starts sooner than that would end
            self._process.close()
        if self._process is None or self._process.alive:
            with contextlib.suppress(SimulatorCrash):
                self.call(1, _close)
        release(self._process)
        self._scratch.cleanup()


def _open(scratch: str, script: Script, network: Network | None) -> None:
    _jobs[scratch] = Jobs(script, Path(scratch), network)


def _do(scratch: str, job: str, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    try:
        return getattr(_jobs[scratch], job)(*arguments, **keywords)
    except dss_error() as error:
        raise FeederError(f"{_jobs[scratch].script.path}: OpenDSS failed on this model: {error}") from None


def _compile_ahead(scratch: str) -> None:
    _jobs[scratch].compile_ahead()


def _close(scratch: str) -> None:
    if jobs := _jobs.pop(scratch, None):
        jobs.close()
