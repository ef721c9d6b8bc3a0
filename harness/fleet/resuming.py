"""Each feeder's own folder in a batch, which is also what lets the batch resume."""

import logging
from pathlib import Path
from typing import Any

from harness.fleet.runners import Runner
from harness.fleet.summary import figures
from harness.model.errors import HarnessError, OutputError
from harness.planning.inputs.feeder_files import read_studied
from harness.results.folder import RECORD, check_folder, write_folder
from harness.results.reading import judging_the_snapshot, predates_snapshot_key, read_optimize_record, read_record
from harness.study.loading import resolve
from harness.study.schema import FIXED, PLANNING, Study, as_record, is_planning

log = logging.getLogger("harness")


def default_study_begun(folder: Path) -> Study | None:
    """Return the default study of an earlier format, if `folder` holds results of it. A batch begun so goes on so."""
    for path in (folder / RECORD, *sorted(folder.glob(f"*/{RECORD}"))):
        stored = getattr(read_record(path), "study", None) if path.is_file() else None
        for study in (Study(format_version=FIXED), Study(format_version=PLANNING)) if stored else ():
            if resolve(stored) == resolve(as_record(study)) or _is_earlier_run_of(path.parent, study):
                return study
    return None


def as_begun(folder: Path, study: Study) -> Study:
    """The study to go on with. Where finished feeders predate `year.snapshot`, the rest are judged as they were."""
    for path in sorted(folder.glob(f"*/{RECORD}")):
        if _is_earlier_run_of(path.parent, study):
            log.warning(
                'This batch began when the base case was always a limit, so it goes on with year.snapshot = "judge".'
            )
            return resolve(judging_the_snapshot(as_record(study)))
    return study


def _stored_study(place: Path) -> Study:
    return resolve(getattr(read_record(place), "study", None))


def _is_earlier_run_of(place: Path, study: Study) -> bool:
    """Whether `place` holds what the same command wrote before there was a `year.snapshot` to leave at its default."""
    if not is_planning(study) or study.year.snapshot != "auto" or not predates_snapshot_key(place):
        return False
    return _stored_study(place) == resolve(judging_the_snapshot(as_record(study)))


def check_resumable(folder: Path, names: list[str], settings: dict[str, Any], overwrite: bool) -> None:
    """The summary is only a view of the feeders' folders, so a batch that resumes may write it again."""
    if (folder / RECORD).is_file():
        resuming = overwrite or read_record(folder).kind == "batch"
    else:
        resuming = overwrite or any((folder / name / RECORD).is_file() for name in names)
    check_folder(folder, resuming, (RECORD, "summary.csv", "report.html"))
    study = resolve(settings)
    for place in () if overwrite else (folder, *(folder / name for name in names)):
        if (place / RECORD).is_file() and _stored_study(place) != study and not _is_earlier_run_of(place, study):
            raise OutputError(
                f"{place} holds a result of a different study. Choose another --out, or pass --overwrite."
            )


def run_or_resume(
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
        model, place = read_studied(feeder, study), folder / name
        row["sha256"] = model.script.sha256
        row["resumed"] = (place / RECORD).is_file() and not overwrite
        if not row["resumed"]:
            write_folder(place, run(model, study, threads, timeout_s), overwrite)
        record = read_optimize_record(place)
        if record.feeder.sha256 != model.script.sha256:
            raise OutputError(
                f"{feeder} has changed since {place} was written. Remove that folder, or pass --overwrite."
            )
        return row | {"status": "done"} | figures(record, place)
    except HarnessError as error:
        return row | {"error": str(error)}
    except Exception as error:  # even a fault of ours costs this feeder alone
        last_line = str(error).strip().splitlines()[-1:]
        return row | {"error": f"unexpected {type(error).__name__}: {last_line}", "faulted": True}
