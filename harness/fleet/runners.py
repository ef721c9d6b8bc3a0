"""One feeder of a batch, with a process to itself while it runs: here, or beside a Dask worker."""

import gc
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from threading import Lock

import psutil

from harness.model.errors import SimulatorCrash
from harness.opendss.worker.spare_processes import run_in_this_process
from harness.planning.inputs.feeder_files import Model
from harness.processes.process import Process
from harness.results.folder import Files
from harness.study.schema import Study

Runner = Callable[[Model, Study, int, float], Files]
# A process starts at about a third of this. One that has grown past it is replaced, which frees its memory.
_MOST_KEPT_BYTES = 2**30


class Workers:
    """Loading the libraries takes longer than a small study does, so a process that did well takes another feeder."""

    def __init__(self) -> None:
        self._idle: list[Process] = []
        self._running: set[Process] = set()
        self._lock, self._closed = Lock(), False

    def run(self, model: Model, study: Study, threads: int, timeout_s: float) -> Files:
        """The model and the result's files travel by value, so no file system is shared."""
        process, keep = self._take(), False
        with tempfile.TemporaryDirectory(prefix="harness-", ignore_cleanup_errors=True) as scratch:
            try:
                files, size_bytes = process.call(timeout_s, _run, model, study, threads, scratch)
                keep = size_bytes < _MOST_KEPT_BYTES
                return files
            except SimulatorCrash as error:
                raise SimulatorCrash(f"{model.name}: its worker process {error}.") from None
            finally:
                self._give_back(process, keep)

    def _take(self) -> Process:
        with self._lock:
            while self._idle and not self._idle[-1].alive:
                self._idle.pop().close()
            process = self._idle.pop() if self._idle else Process()
            self._running.add(process)
            if self._closed:  # the batch was stopped while this feeder was being read
                process.close()
            return process

    def _give_back(self, process: Process, keep: bool) -> None:
        with self._lock:
            self._running.discard(process)
            if keep and not self._closed:
                self._idle.append(process)
            else:
                process.close()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for process in (*self._idle, *self._running):
                process.close()


def run_isolated(model: Model, study: Study, threads: int, timeout_s: float) -> Files:
    """Run one feeder in a new process. A Dask worker is never told that a batch has ended, so it can keep none."""
    with closing(Workers()) as workers:
        return workers.run(model, study, threads, timeout_s)


def _run(model: Model, study: Study, threads: int, scratch: str) -> tuple[Files, int]:
    """Also return the memory that this process is left with."""
    from harness.planning.inputs.outlook import studies_in
    from harness.planning.outcome.folder import study_files
    from harness.planning.pipeline import run_study
    from harness.planning.runtime import Deadline
    from harness.report.progress import Progress  # the parent needs none of these, and they are slow to load

    if not gc.get_freeze_count():  # the libraries stay, so no search for garbage need go through them
        gc.freeze()
    tempfile.tempdir = scratch  # so that the parent can tidy up after a crash
    if threads == 1:  # OpenDSS is not safe on several threads of one process
        run_in_this_process()
    files = study_files(run_study(model, study, threads, Deadline(study.search, studies=studies_in(study)), Progress()))
    gc.collect()  # which empties this feeder's OpenDSS contexts now, on this thread, and while its folder is there
    return files, psutil.Process().memory_info().rss


@contextmanager
def local_runner() -> Iterator[Runner]:
    with closing(Workers()) as workers:
        yield workers.run
