"""Look after what surrounds a job: its cores, its warnings, its time limit, and the signals that end it."""

import logging
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from harness.model.errors import StudyError
from harness.report.progress import Progress
from harness.study.schema import Search

log = logging.getLogger("harness")
DEFAULT_TIME_LIMIT_S = 600.0
# SIGBREAK is Ctrl-Break on Windows, where a process cannot catch its termination.
_ENDING_SIGNALS = tuple(getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name))


def cores(asked: int | None, flag: str = "--threads") -> int:
    if asked is not None and not 1 <= asked <= 1024:
        raise StudyError(f"{flag}: must be from 1 to 1024, not {asked}.")
    return asked or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Keep this thread's warnings for the result, besides showing them."""
    messages: list[str] = []
    thread = threading.get_ident()

    def note(record: logging.LogRecord) -> bool:
        if record.thread != thread or record.levelno < logging.WARNING or getattr(record, "passing", False):
            return True
        repeated = record.getMessage() in messages
        if not repeated:
            messages.append(record.getMessage())
        return not repeated

    log.addFilter(note)
    try:
        yield messages
    finally:
        log.removeFilter(note)


@contextmanager
def muted_warnings() -> Iterator[None]:
    """Neither show nor keep this thread's warnings."""
    thread = threading.get_ident()

    def from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread

    log.filters.insert(0, from_elsewhere)  # ahead of the one that collects them
    try:
        yield
    finally:
        log.removeFilter(from_elsewhere)


@contextmanager
def labelled_warnings(label: str) -> Iterator[None]:
    """Put `label` ahead of each of this thread's warnings."""
    thread = threading.get_ident()

    def add_label(record: logging.LogRecord) -> bool:
        if record.thread == thread and record.levelno >= logging.WARNING:
            record.msg, record.args = label + record.getMessage(), ()
        return True

    log.filters.insert(0, add_label)  # ahead of the one that collects them
    try:
        yield
    finally:
        log.removeFilter(add_label)


class Deadline:
    """When a command is to wind up: at its time limit, counted from now, or as soon as it is interrupted."""

    def __init__(self, search: Search, interrupt: threading.Event | None = None, studies: int = 1) -> None:
        """The default limit is for each of the `studies` that the command amounts to."""
        default_s = DEFAULT_TIME_LIMIT_S * studies if search.method == "default" else math.inf
        self.limit_s = search.time_limit_s or default_s
        self._began, self._interrupt = time.perf_counter(), interrupt or threading.Event()

    @property
    def elapsed_s(self) -> float:
        return time.perf_counter() - self._began

    @property
    def left_s(self) -> float:
        return 0.0 if self.interrupted else self.limit_s - self.elapsed_s

    @property
    def interrupted(self) -> bool:
        return self._interrupt.is_set()

    @property
    def passed(self) -> bool:
        return self.left_s <= 0


class OutOfTime(Exception):
    """The deadline has passed in the middle of work that the result can do without."""


class UntilDeadline(Progress):
    """Shows progress, and raises `OutOfTime` at the first report of it after the deadline."""

    def __init__(self, shown: Progress, deadline: Deadline) -> None:
        super().__init__()
        self._shown, self._deadline = shown, deadline

    def stage(self, name: str, total: int | None = None, unit: str = "plans") -> None:
        if self._deadline.passed:
            raise OutOfTime
        self._shown.stage(name, total, unit)

    def count(self, done: int) -> None:
        if self._deadline.passed:
            raise OutOfTime
        self._shown.count(done)


def warn_of_skipped(deadline: Deadline, skipped: Sequence[str]) -> None:
    cause = "The study was interrupted before" if deadline.interrupted else "The time limit left no time for"
    log.warning("%s %s. The plan itself is confirmed.", cause, "; ".join(skipped))


@contextmanager
def catching_interrupt() -> Iterator[threading.Event]:
    """The first Ctrl-C or termination signal only sets the event, so that the best plan so far can be confirmed.

    Ctrl-C after that aborts. A further termination signal does not, as job managers may send it twice.
    """
    event = threading.Event()

    def handle(number: int, _: object) -> None:
        if event.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        if not event.is_set():
            event.set()
            os.write(2, b"\nInterrupted: confirming the best plan so far. Press Ctrl-C to abandon it.\n")

    with _handling(_ENDING_SIGNALS, handle):
        yield event


@contextmanager
def termination_as_interrupt() -> Iterator[None]:
    """A termination signal raises `KeyboardInterrupt`, so that it tidies up as Ctrl-C does."""
    with _handling(_ENDING_SIGNALS, signal.default_int_handler):
        yield


@contextmanager
def _handling(numbers: Sequence[int], handler: Callable[[int, Any], None]) -> Iterator[None]:
    """Only the main thread can handle signals, and a handler that is not Python's cannot be put back."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    previous = {n: signal.signal(n, handler) for n in numbers if on_main_thread and signal.getsignal(n) is not None}
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)
