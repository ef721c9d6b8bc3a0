"""One study over many feeders."""

import logging
import math
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd

from harness.model.errors import HarnessError, OutputError, StudyError
from harness.model.result import Fleet
from harness.report.progress import progress_bar
from harness.report.spreadsheet import csv_bytes
from harness.studies.fleet import list_feeders
from harness.studies.locate import read_model
from harness.studies.output import RECORD, check_folder, default_folder, write_folder
from harness.studies.record import outcome_files, read_record
from harness.studies.runtime import cores
from harness.studies.study import Study
from harness.studies.study_file import PathLike, StudyLike, resolve
from harness.studies.tasks import Runner, cluster_runner, local_runner
from harness.studies.verdict import plan_text

log = logging.getLogger("harness")
_FIGURES = (
    "feasible", "violations_before", "violations_after", "v_min_before", "v_min_after", "losses_kw_before",
    "losses_kw_after", "losses_saved_kw", "capital", "net_present_value", "illustrative_prices", "plan",
)  # fmt: skip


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
    """Optimise each feeder (files, folders or globs) into a folder of its own under `out`, and rank them.

    Feeders already finished there, with the same files and study, are not run again.
    """
    resolved = resolve(study)
    if not 0 < timeout < math.inf:
        raise StudyError(f"--timeout: must be a number of seconds above 0, not {timeout}.")
    asked = [feeders] if isinstance(feeders, str | os.PathLike) else feeders
    named = list_feeders(asked, None if isinstance(out, bool) else Path(out))
    homes = [Path(feeder).parent for feeder in named.values() if Path(feeder).is_absolute()]
    folder = default_folder("batch", homes) if isinstance(out, bool) else Path(out)
    settings = resolved._as_record()
    _check_resumable(folder, list(named), settings, overwrite)

    rows = []
    with ExitStack() as stack:
        bar, width = stack.enter_context(progress_bar(progress)), cores(jobs, "--jobs")
        if scheduler:
            run, slots = stack.enter_context(cluster_runner(scheduler))
            width = jobs or min(2 * slots, 1024)
        else:
            run = stack.enter_context(local_runner())
        pool = ThreadPoolExecutor(width)
        stack.callback(pool.shutdown, wait=False, cancel_futures=True)
        threads = max(cores(None) // min(width, len(named)), 1)
        bar.stage("Optimising feeders", len(named), "feeders")
        started = [
            pool.submit(_one, run, n, f, resolved, folder, threads, timeout, overwrite) for n, f in named.items()
        ]
        for future in as_completed(started):
            rows.append(future.result())
            bar.count(len(rows))
            if rows[-1]["status"] == "failed":
                log.warning("%s failed: %s", rows[-1]["name"], rows[-1]["error"])
    table = _ranked(rows)
    outcome = Fleet(bool((table["status"] == "done").all() and table["feasible"].all()), table, folder)
    cases = table.assign(folder=table["name"])[["name", "folder", "status", "feeder", "sha256", "error"]]
    record = {"passed": outcome.passed, "cases": cases.to_dict("records"), "seed": resolved.seed, "study": settings}
    write_folder(folder, outcome_files("batch", outcome, record, summary=csv_bytes(table)), overwrite=True)
    return outcome


def _check_resumable(folder: Path, names: list[str], settings: dict[str, Any], overwrite: bool) -> None:
    """The summary is only a view of the feeders' folders, so a batch that resumes may write it again."""
    if (folder / RECORD).is_file():
        resuming = overwrite or read_record(folder)["kind"] == "batch"
    else:
        resuming = overwrite or any((folder / name / RECORD).is_file() for name in names)
    check_folder(folder, resuming, (RECORD, "summary.csv", "report.html"))
    for place in () if overwrite else (folder, *(folder / name for name in names)):
        if (place / RECORD).is_file() and resolve(read_record(place).get("study")) != resolve(settings):
            raise OutputError(
                f"{place} holds a result of a different study. Choose another --out, or pass --overwrite."
            )


def _one(
    run: Runner, name: str, feeder: str, study: Study, folder: Path, threads: int, timeout_s: float, overwrite: bool
) -> dict[str, Any]:
    row: dict[str, Any] = {
        "name": name,
        "status": "failed",
        "feeder": feeder,
        "sha256": "",
        "resumed": False,
        "error": "",
    }
    try:
        model, place = read_model(feeder, study.encoding), folder / name
        row["sha256"] = model.script.sha256
        row["resumed"] = (place / RECORD).is_file() and not overwrite
        if not row["resumed"]:
            write_folder(place, run(model, study, threads, timeout_s), overwrite)
        record = read_record(place)
        if record["feeder"]["sha256"] != model.script.sha256:
            raise OutputError(
                f"{feeder} has changed since {place} was written. Remove that folder, or pass --overwrite."
            )
        return row | {"status": "done"} | _figures(record)
    except HarnessError as error:
        return row | {"error": str(error)}
    except Exception as error:  # even a fault of ours costs this feeder alone
        return row | {"error": f"unexpected {type(error).__name__}: {str(error).strip().splitlines()[-1:]}"}


def _figures(record: dict[str, Any]) -> dict[str, Any]:
    """Violations and lowest voltages are those of the worst level."""
    figures = {"feasible": record["feasible"], "plan": plan_text(record["plan"])}
    for when in ("before", "after"):
        figures[f"violations_{when}"] = max(level[when]["violations"] for level in record["levels"])
        figures[f"v_min_{when}"] = min(level[when]["v_min"] for level in record["levels"])
        figures[f"losses_kw_{when}"] = record[when]["losses_kw"]
    cost = record["cost"]
    return figures | {
        "losses_saved_kw": figures["losses_kw_before"] - figures["losses_kw_after"],
        "capital": cost["capital"],
        "net_present_value": cost["net_present_value"],
        "illustrative_prices": cost["illustrative"],
    }


def _ranked(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """By need (buses outside the limits), then by benefit (losses saved); failures last."""
    table = pd.DataFrame(rows, columns=["name", "status", *_FIGURES, "resumed", "feeder", "sha256", "error"])
    table = table.sort_values(["violations_before", "losses_saved_kw", "name"], ascending=[False, False, True])
    table.insert(0, "rank", range(1, len(table) + 1))
    return table.reset_index(drop=True)
