"""A child process that runs our functions, so that a crash or a hang in OpenDSS costs only the child.

It is a plain subprocess, not multiprocessing: callers need no `__main__` guard, nothing is forked, and
it can be started from a Dask worker.
"""

import contextlib
import gc
import json
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from io import BufferedReader
from typing import Any, TypeVar

import psutil

from harness.model.errors import HarnessError, SimulatorCrash, SimulatorTimeout

T = TypeVar("T")
MAX_MEMORY_BYTES = 8 * 2**30
_BOOT = f"import json, sys; sys.path[:] = json.loads(sys.argv[1]); from {__name__} import serve; serve()"
# A large feeder is read into this many objects, which all stay; Python would search them for garbage after every 700.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_THREAD_POOLS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


class Process:
    def __init__(self) -> None:
        # Its own process group keeps Ctrl-C for the parent, which still needs the child to verify a plan.
        group: dict[str, Any] = {"start_new_session": True}
        if sys.platform == "win32":
            group = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOT, json.dumps(sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | dict.fromkeys(_THREAD_POOLS, "1"),
            **group,
        )
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._started = False
        self.busy = False  # with what `begin` has asked of it
        threading.Thread(target=_pump, args=(self._child.stdout, self._replies), daemon=True).start()

    @property
    def alive(self) -> bool:
        return self._child.poll() is None

    def call(self, timeout_s: float, function: Callable[..., T], *args: Any) -> T:
        """Run `function(*args)` in the child. Our own errors come back as they were raised."""
        try:
            if not self._started:  # a slow start is not the model's fault
                self._started = bool(self._wait(300.0))
            if self.busy:
                self._wait(timeout_s)
                self.busy = False
            self._send(function, args)
            succeeded, value = self._wait(timeout_s)
        except BaseException:
            self.close()
            raise
        if not succeeded:
            raise value
        return value

    def begin(self, function: Callable[[Any], None], argument: Any) -> None:
        """Have the child prepare for the next call, which waits for it. An error in that is dropped."""
        self.busy = True
        self._send(function, (argument,))

    def _send(self, function: Callable[..., Any], args: tuple[Any, ...]) -> None:
        assert self._child.stdin
        with contextlib.suppress(OSError, ValueError):  # a dead child is reported by _wait
            pickle.dump((function, args), self._child.stdin, pickle.HIGHEST_PROTOCOL)
            self._child.stdin.flush()

    def _wait(self, timeout_s: float) -> Any:
        deadline = time.monotonic() + timeout_s
        while time.monotonic() < deadline:
            try:
                reply = self._replies.get(timeout=0.1)
            except queue.Empty:
                with contextlib.suppress(psutil.Error):
                    child = psutil.Process(self._child.pid)
                    # On Windows a virtual environment's python.exe only launches the real one.
                    family = [child, *child.children()] if sys.platform == "win32" else [child]
                    if sum(member.memory_info().rss for member in family) > MAX_MEMORY_BYTES:
                        raise SimulatorCrash(f"went past the memory limit of {MAX_MEMORY_BYTES >> 30} GB") from None
                continue
            if reply is None:
                raise SimulatorCrash(f"crashed or was killed (exit code {self._child.wait()})")
            return reply
        raise SimulatorTimeout(f"timed out after {timeout_s:g} s")

    def close(self) -> None:
        self._child.kill()
        self._child.wait()
        with contextlib.suppress(OSError):
            assert self._child.stdin
            self._child.stdin.close()


def _pump(stream: BufferedReader, messages: "queue.SimpleQueue[Any]") -> None:
    with stream, contextlib.suppress(Exception):
        while stream.peek(1):
            messages.put(_receive(stream))
    messages.put(None)


def _receive(stream: BufferedReader) -> Any:
    """A reply holds no garbage, and searching it for some as it grows would take longer than reading it."""
    if not gc.isenabled():
        return pickle.load(stream)
    gc.disable()
    try:
        return pickle.load(stream)
    finally:
        gc.enable()


def serve() -> None:
    """The child's loop."""
    for number in (signal.SIGINT, signal.SIGTERM):  # the parent still needs it to confirm a plan, and kills it after
        signal.signal(number, signal.SIG_IGN)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)  # OpenDSS prints
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a dump could land in the user's feeder folder
    parent = psutil.Process().parent()

    def die_with_parent() -> None:
        while parent and parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)

    def watch() -> None:
        with contextlib.suppress(psutil.Error):
            die_with_parent()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    reply: tuple[bool, Any] = (True, None)
    while True:
        pickle.dump(reply, replies, pickle.HIGHEST_PROTOCOL)
        replies.flush()
        function, args = pickle.load(requests)
        try:
            reply = (True, function(*args))
        except HarnessError as error:
            reply = (False, error)
        except Exception:
            reply = (False, RuntimeError(f"in a child process:\n{traceback.format_exc()}"))
