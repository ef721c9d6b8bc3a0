"""Find the most PV or load that each bus can take."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

from harness.model.errors import StudyError
from harness.model.outcome.hosting import Hosting, hosting_rows
from harness.model.paths import PathLike
from harness.model.plans.plan import Plan
from harness.planning.hosting.outcome import hosting_study
from harness.planning.inputs.own_plan import open_feeder, subject_notes
from harness.planning.inputs.study_names import require_known_measures, require_known_names
from harness.planning.job import Job
from harness.planning.runtime import Deadline, collected_warnings, cores
from harness.planning.thread_pools import thread_pool
from harness.report.documents import report_files
from harness.report.progress import progress_bar
from harness.results.csv_files import csv_bytes
from harness.results.folder import check_folder, write_folder
from harness.results.metered import allocation_files
from harness.results.schema import HostingRecord
from harness.results.writing import with_record
from harness.study.flags import Key, given_flags
from harness.study.loading import StudyLike, resolve
from harness.study.schema import as_record


def hosting(
    feeder: PathLike,
    *,
    kind: Annotated[str | None, Key("hosting.kind")] = None,
    bus: Annotated[str | Sequence[str] | None, Key("hosting.buses")] = None,
    pf: Annotated[float | None, Key("hosting.pf")] = None,
    phases: Annotated[int | str | None, Key("hosting.phases")] = None,
    plan: Plan | PathLike | None = None,
    study: StudyLike | None = None,
    engine: Annotated[str | None, Key("engine")] = None,
    v_min: Annotated[float | None, Key("limits.v_min")] = None,
    v_max: Annotated[float | None, Key("limits.v_max")] = None,
    time_limit: Annotated[float | None, Key("search.time_limit_s")] = None,
    encoding: Annotated[str | None, Key("encoding")] = None,
    threads: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Hosting:
    """Find the most PV or load that each bus can take through the year, with the controls acting.

    Args:
        feeder: A master file, a folder holding one, or a bundled model's name.
        kind: pv or load. It is needed unless the study gives `hosting.kind`.
        bus: The name of a bus, or several. Default: each bus of the primary that has the unit's phases.
        pf: The unit's power factor, with OpenDSS's sign. Default: 1.
        phases: How many phases the unit takes, or their letters, as in "a" or "bc". Default: 3.
        plan: A `Plan`, a script of OpenDSS commands, or a result folder, to apply to the feeder first.
        study: A study, for its limits, its year and its `[hosting]` table: a file, a dictionary or a `Study`.
        engine: auto, zbus or opendss. Default: auto, which is zbus wherever it can follow the feeder.
        v_min: The lowest voltage allowed, in pu. Default: 0.95.
        v_max: The highest voltage allowed, in pu. Default: 1.05.
        time_limit: Seconds after which no further bus, and no plan for a larger unit, is sought. Default: 600.
        encoding: The code page of files that are not UTF. Default: cp1252.
        threads: Cores to use. Default: all.
        out: A folder for a page, a map, the table and each named bus's unit. Default: nothing is written.
        overwrite: Replace an earlier result in `out`.
        progress: Show progress on standard error.
    """
    flags, width = given_flags(hosting, locals()), cores(threads)
    if out is not None:
        check_folder(Path(out), overwrite)
    with collected_warnings() as warnings, progress_bar(progress) as bar:
        resolved = resolve(study, flags, "planning")
        if not (resolved.hosting and resolved.hosting.kind):
            raise StudyError("Say what is to be connected: give --kind pv or --kind load, or hosting.kind in a study.")
        require_known_measures(resolved)
        deadline = Deadline(resolved.search)
        bar.stage("Loading the feeder")
        model, opened = open_feeder(feeder, plan, resolved, width, bar)
        with opened, thread_pool(width) as pool:
            require_known_names(opened.network, resolved)
            outcome, scripts = hosting_study(model.name, opened, resolved, Job(pool, width, deadline, bar))
    details = replace(outcome.details, subject=subject_notes(model, plan))
    outcome = replace(outcome, warnings=tuple(warnings), details=details)
    if out is None:
        return outcome
    record = HostingRecord(
        feeder=model.name,
        study=as_record(resolved),
        engine=outcome.engine,
        year=outcome.year,
        assumption=outcome.assumption,
        outside_today=[asdict(binding) for binding in outcome.outside_today],
        buses=hosting_rows(outcome),
        warnings=warnings,
    )
    with progress_bar(progress) as bar:
        bar.stage("Writing the results")
        files = {"hosting.csv": csv_bytes(outcome.table)} | scripts | allocation_files(opened.network.allocation)
        write_folder(Path(out), with_record(record, files | report_files(outcome)), overwrite)
    return replace(outcome, out=Path(out))
