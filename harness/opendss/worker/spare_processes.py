"""Starting OpenDSS takes most of a second, so idle child processes are kept and used again."""

import atexit
import threading

from harness.processes.process import Process

_most_idle = 2  # one for a feeder and one for the same feeder with a plan
_idle: list[Process] = []
_isolated = False
_lock = threading.Lock()


def run_in_this_process() -> None:
    """For a process that is itself watched by a parent, and so needs no child for OpenDSS."""
    global _isolated
    _isolated = True


def keep_none() -> None:
    global _most_idle
    _most_idle = 0


def acquire() -> Process | None:
    """None stands for this process."""
    with _lock:
        while _idle:
            if (process := _idle.pop()).alive:
                return process
            process.close()
    return None if _isolated else Process()


def start_one() -> None:
    """Have a process ready for a later `acquire`. It starts up while the caller goes on."""
    if not (_idle or _isolated) and _most_idle:
        release(Process())


def start_first() -> None:
    """Have a process load OpenDSS and our jobs for it, while the caller loads its own libraries."""
    process = Process()
    process.begin(_load_libraries, None)
    release(process, needed_next=True)


def _load_libraries(_: None) -> None:
    import harness.opendss.worker.jobs  # noqa: F401
    from harness.opendss.contexts import reference_context

    reference_context()


def release(process: Process | None, needed_next: bool = False) -> None:
    """With `needed_next`, one process is kept even after `keep_none`."""
    with _lock:
        if process and process.alive and len(_idle) < max(_most_idle, needed_next):
            _idle.append(process)
        elif process:
            process.close()


@atexit.register
def _close_idle() -> None:
    while _idle:
        _idle.pop().close()
