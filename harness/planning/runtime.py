"""What surrounds a job: its cores, its warnings, and Ctrl-C."""

import logging
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from harness.model.errors import StudyError

log = logging.getLogger("harness")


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
def catching_interrupt() -> Iterator[threading.Event]:
    """The first Ctrl-C only sets the event, so that the best plan so far can be confirmed; a second one aborts."""
    event = threading.Event()
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield event
        return

    def handle(*_: object) -> None:
        if event.is_set():
            raise KeyboardInterrupt
        event.set()
        os.write(2, b"\nInterrupted: confirming the best plan so far. Press Ctrl-C again to abandon it.\n")

    previous = signal.signal(signal.SIGINT, handle)
    try:
        yield event
    finally:
        signal.signal(signal.SIGINT, previous)
