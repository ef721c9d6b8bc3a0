"""Run a batch's feeders on a Dask cluster, and say why if it cannot."""

import hashlib
import math
import pickle
import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from harness.fleet.runners import Runner, run_isolated
from harness.model.errors import HarnessError, SimulatorCrash, StudyError
from harness.planning.inputs.feeder_files import Model
from harness.results.folder import Files
from harness.study.schema import Study

_CONNECT_S = 15.0
_FIRST_WORKER_S = 120.0  # time for a job scheduler to start one
_NO_WORKER_S = 30.0  # time for a nanny to replace one that died
_START_UP_S = 60.0  # a worker's own start, on top of a feeder's time-out
_POLL_S = 1.0
_IN_FLIGHT_PER_SLOT = 2  # so that no worker waits for a model to arrive
_RESUME = "Mend the cluster, and run the same command with the same --out to resume."


@cache
def fingerprint() -> str:
    """Of the package's source, since two checkouts can share a version number. Line ends do not count."""
    package = Path(__file__).parents[1]
    sources = sorted((path.relative_to(package).as_posix(), path) for path in package.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes().replace(b"\r\n", b"\n") for _, path in sources)).hexdigest()


def run_on_worker(expected: str, arguments: bytes) -> Files | None:
    """None if this worker holds another version. The arguments stay packed until that is known."""
    return run_isolated(*pickle.loads(arguments)) if expected == fingerprint() else None


class _Call:
    """Unpickles into a call of `run_on_worker`. So only bytes pass the scheduler, which needs none of our code."""

    def __init__(self, *arguments: Any) -> None:
        self._arguments = arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return run_on_worker, (fingerprint(), pickle.dumps(self._arguments))


class _Cluster:
    def __init__(self, client: Any, address: str, queue_depth: int) -> None:
        self._client, self._address, self._queue_depth = client, address, queue_depth
        self._lost = ""  # once the cluster is of no use, why; the remaining feeders then fail at once
        self._asking = threading.Lock()

    def run(self, model: Model, study: Study, _: int, timeout_s: float) -> Files:
        from distributed import KilledWorker

        try:
            self._require_cluster()
            task = self._client.submit(pickle.loads, pickle.dumps(_Call(model, study, 1, timeout_s)), pure=False)
            files = self._result(task, timeout_s)
        except KilledWorker:
            raise SimulatorCrash(f"{model.name}: each Dask worker that took it died. {_RESUME}") from None
        except (ImportError, AttributeError) as error:
            cause = f"a Dask worker lacks opendss-harness, or holds another version of it ({error})"
            raise SimulatorCrash(f"{model.name}: {cause}. {_RESUME}") from None
        except _Lost as error:
            raise SimulatorCrash(f"{model.name}: {error}. {_RESUME}") from None
        except (OSError, CancelledError, RuntimeError) as error:
            if self._client.status == "running" and not isinstance(error, CancelledError):
                raise
            self._lost = f"the Dask scheduler at {self._address} is gone"
            raise SimulatorCrash(f"{model.name}: {self._lost}. {_RESUME}") from None
        if files is None:
            raise SimulatorCrash(f"{model.name}: a Dask worker holds another version of opendss-harness. {_RESUME}")
        return files

    def _require_cluster(self) -> None:
        if not self._lost and self._client.status != "running":
            self._lost = f"the Dask scheduler at {self._address} is gone"
        if self._lost:
            raise _Lost(self._lost)

    def _result(self, task: Any, timeout_s: float) -> Files | None:
        began = last_worker_seen = time.monotonic()
        while not task.done():
            self._require_cluster()
            now = time.monotonic()
            if self._has_workers():
                last_worker_seen = now
            elif now - last_worker_seen > min(_NO_WORKER_S, timeout_s / 2):
                self._lost = f"the Dask cluster at {self._address} has no workers left"
            if now - began > self._queue_depth * timeout_s + _START_UP_S:
                task.cancel()
                raise _Lost(f"no Dask worker gave an answer within the time-out of {timeout_s:g} s")
            time.sleep(min(_POLL_S, timeout_s / 10))
        try:
            return task.result(timeout=_START_UP_S)
        except TimeoutError:
            raise _Lost("its Dask worker left before it handed the result over") from None

    def _has_workers(self) -> bool:
        with self._asking:
            try:
                return bool(self._client.nthreads())
            except OSError:
                self._lost = f"the Dask scheduler at {self._address} is gone"
                return False


class _Lost(HarnessError):
    """The cluster cannot finish a feeder."""


@contextmanager
def cluster_runner(address: str, jobs: int | None, timeout_s: float) -> Iterator[tuple[Runner, int]]:
    """Also gives the number of feeders to keep in flight."""
    try:
        from distributed import Client
    except ImportError:
        raise StudyError('--scheduler needs Dask: install this package with its "dask" extra.') from None
    try:
        client = Client(address, timeout=min(_CONNECT_S, max(timeout_s, _POLL_S)), set_as_default=False)
    except (OSError, ValueError) as error:
        raise StudyError(f"--scheduler: cannot reach a Dask scheduler at {address}: {error}.") from None
    with client:
        wait_s = min(_FIRST_WORKER_S, timeout_s)
        try:
            client.wait_for_workers(1, timeout=wait_s)
        except TimeoutError:
            raise StudyError(f"--scheduler: no worker joined the Dask cluster at {address} in {wait_s:g} s.") from None
        slots = max(sum(client.nthreads().values()), 1)
        width = jobs or min(_IN_FLIGHT_PER_SLOT * slots, 1024)
        yield _Cluster(client, address, math.ceil(width / slots)).run, width
