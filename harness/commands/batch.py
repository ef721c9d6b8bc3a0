"""One study over many feeders."""

import logging
import math
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from pathlib import Path

from harness.fleet.cluster import cluster_runner
from harness.fleet.listing import list_feeders
from harness.fleet.resuming import as_begun, check_resumable, default_study_begun, run_or_resume
from harness.fleet.runners import local_runner
from harness.fleet.summary import ranked
from harness.model.errors import StudyError
from harness.model.outcome.fleet import Fleet
from harness.model.paths import PathLike
from harness.planning.inputs.study_names import require_known_measures
from harness.planning.runtime import cores, termination_as_interrupt
from harness.report.documents import report_files
from harness.report.progress import progress_bar
from harness.results.csv_files import csv_bytes
from harness.results.folder import default_folder, write_folder
from harness.results.schema import BatchRecord
from harness.results.writing import with_record
from harness.study.loading import StudyLike, resolve
from harness.study.meter.schema import FEEDER_NAME
from harness.study.schema import as_record

log = logging.getLogger("harness")


def batch(
    feeders: PathLike | Sequence[PathLike],
    *,
    study: StudyLike | None = None,
    out: PathLike | bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    timeout: float = 3600.0,
    overwrite: bool = False,
    progress: bool = False,
) -> Fleet:
    """Optimise each feeder into a folder of its own, and rank them.

    Args:
        feeders: One or several: master files, folders, globs, or bundled models' names.
        study: A study file, a bundled example's name, a dictionary with the file's keys, or a `Study`.
            Default: a planning study.
        out: The folder for the results, or True for a new one under results/. Feeders already finished there, with
            the same files and study, are not run again.
        jobs: Feeders at a time. Default: one for each core.
        scheduler: The address of a Dask scheduler to run on. Default: this machine.
        timeout: Give up on a feeder after this many seconds.
        overwrite: Run the feeders already finished in `out` again.
        progress: Show progress on standard error.
    """
    if study is None and not isinstance(out, bool) and not overwrite:
        study = default_study_begun(Path(out))
    resolved = resolve(study, kind="planning" if study is None else None)
    require_known_measures(resolved)
    if not 0 < timeout < math.inf:
        raise StudyError(f"--timeout: must be a number of seconds above 0, not {timeout}.")
    asked = [feeders] if isinstance(feeders, str | os.PathLike) else feeders
    named = list_feeders(asked, None if isinstance(out, bool) else Path(out))
    if resolved.metered and len(named) > 1 and FEEDER_NAME not in f"{resolved.metered.csv} {resolved.metered.meter}":
        log.warning(
            "Every feeder gets the same readings. For its own, put %s in metered.csv or metered.meter.", FEEDER_NAME
        )
    homes = [Path(feeder).parent for feeder in named.values() if Path(feeder).is_absolute()]
    folder = default_folder("batch", homes) if isinstance(out, bool) else Path(out)
    resolved = resolved if overwrite else as_begun(folder, resolved)
    settings = as_record(resolved)
    check_resumable(folder, list(named), settings, overwrite)

    rows = []
    with ExitStack() as stack:
        stack.enter_context(termination_as_interrupt())
        bar = stack.enter_context(progress_bar(progress))
        width = cores(jobs, "--jobs")
        if scheduler:
            run, width = stack.enter_context(cluster_runner(scheduler, jobs, timeout))
        else:
            run = stack.enter_context(local_runner())
        pool = ThreadPoolExecutor(width)
        stack.callback(pool.shutdown, wait=False, cancel_futures=True)
        threads = max(cores(None) // min(width, len(named)), 1)
        bar.stage("Optimising feeders", len(named), "feeders")
        started = [
            pool.submit(run_or_resume, run, n, f, resolved, folder, threads, timeout, overwrite)
            for n, f in named.items()
        ]
        for future in as_completed(started):
            rows.append(future.result())
            bar.count(len(rows))
            if rows[-1]["status"] == "failed":
                log.warning("%s failed: %s", rows[-1]["name"], rows[-1]["error"])
    table = ranked(rows)
    passed = bool((table["status"] == "done").all() and table["feasible"].all())
    outcome = Fleet(passed, table, folder, faulted=any("faulted" in row for row in rows))
    cases = table.assign(folder=table["name"])[["name", "folder", "status", "feeder", "sha256", "error"]]
    record = BatchRecord(passed=outcome.passed, cases=cases.to_dict("records"), seed=resolved.seed, study=settings)
    write_folder(
        folder, with_record(record, {"summary.csv": csv_bytes(table), **report_files(outcome)}), overwrite=True
    )
    return outcome
