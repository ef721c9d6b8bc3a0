"""One feeder of a batch, in a process of its own: here, or beside a Dask worker."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from threading import Event

from harness.model.errors import SimulatorCrash
from harness.opendss.worker.process import Process
from harness.opendss.worker.spare_processes import run_in_this_process
from harness.planning.inputs.feeder_files import Model
from harness.results.folder import Files
from harness.study.schema import Study

Runner = Callable[[Model, Study, int, float], Files]
_running: set[Process] = set()


def run_isolated(model: Model, study: Study, threads: int, timeout_s: float, ended: Event | None = None) -> Files:
    """The model and the result's files travel by value, so no file system is shared."""
    process = Process()
    _running.add(process)
    if ended and ended.is_set():  # the batch was stopped while this feeder was being read
        process.close()
    with tempfile.TemporaryDirectory(prefix="harness-", ignore_cleanup_errors=True) as scratch:
        try:
            return process.call(timeout_s, _run, model, study, threads, scratch)
        except SimulatorCrash as error:
            raise SimulatorCrash(f"{model.name}: its worker process {error}.") from None
        finally:
            process.close()
            _running.discard(process)


def _run(model: Model, study: Study, threads: int, scratch: str) -> Files:
    from harness.planning.outcome.folder import study_files
    from harness.planning.pipeline import run_study
    from harness.planning.runtime import Deadline
    from harness.report.progress import Progress  # the parent needs none of these, and they are slow to load

    tempfile.tempdir = scratch  # so that the parent can tidy up after a crash
    if threads == 1:  # OpenDSS is not safe on several threads of one process
        run_in_this_process()
    result = run_study(model, study, threads, Deadline(study.search), Progress())
    return study_files(result)


@contextmanager
def local_runner() -> Iterator[Runner]:
    ended = Event()
    try:
        yield partial(run_isolated, ended=ended)
    finally:
        ended.set()
        for process in list(_running):
            process.close()
