"""Run a feeder through its year."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from harness.model.errors import StudyError
from harness.model.outcome.overloads import Overloads
from harness.model.outcome.simulation import Simulation, SimulationDetails, simulation_fields
from harness.model.paths import PathLike
from harness.model.plans.edits import EditSites
from harness.model.plans.plan import Plan
from harness.planning.base_case.year import simulated_year
from harness.planning.inputs.limits import resolve_limits
from harness.planning.inputs.own_plan import open_feeder, subject_notes
from harness.planning.inputs.study_names import require_known_measures, require_known_names
from harness.planning.outcome.loading import warn_of_overloads
from harness.planning.outcome.year_tables import device_table, step_table, year_bus_table
from harness.planning.runtime import collected_warnings, cores
from harness.report.documents import report_files
from harness.report.progress import progress_bar
from harness.results.csv_files import csv_bytes
from harness.results.folder import check_folder, write_folder
from harness.results.metered import allocation_files
from harness.results.schema import SimulateRecord
from harness.results.writing import with_record
from harness.study.flags import Key, given_flags
from harness.study.loading import StudyLike, resolve


def simulate(
    feeder: PathLike,
    *,
    plan: Plan | PathLike | None = None,
    study: StudyLike | None = None,
    engine: Annotated[str | None, Key("engine")] = None,
    v_min: Annotated[float | None, Key("limits.v_min")] = None,
    v_max: Annotated[float | None, Key("limits.v_max")] = None,
    encoding: Annotated[str | None, Key("encoding")] = None,
    threads: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Simulation:
    """Run a feeder through its year, with the controls acting.

    Args:
        feeder: A master file, a folder holding one, or a bundled model's name.
        plan: A `Plan`, a script of OpenDSS commands, or a result folder, to apply to the feeder first.
        study: A study, for its limits and its year: a file, a bundled example's name, a dictionary or a `Study`.
        engine: auto, zbus or opendss. Default: auto, which is zbus wherever it can follow the feeder.
        v_min: The lowest voltage allowed, in pu. Default: 0.95.
        v_max: The highest voltage allowed, in pu. Default: 1.05.
        encoding: The code page of files that are not UTF. Default: cp1252.
        threads: Cores to use. Default: all.
        out: A folder for a page, its plots and the tables. Default: nothing is written.
        overwrite: Replace an earlier result in `out`.
        progress: Show progress on standard error.
    """
    resolved, width = resolve(study, given_flags(simulate, locals())), cores(threads)
    require_known_measures(resolved)
    if resolved.engine == "gauss-seidel":
        raise StudyError("The gauss-seidel engine has no controls, so it cannot run a year. Use zbus or opendss.")
    if out is not None:
        check_folder(Path(out), overwrite)
    with collected_warnings() as warnings, progress_bar(progress) as bar:
        bar.stage("Loading the feeder")
        model, opened = open_feeder(feeder, plan, resolved, width, bar)
        with opened:
            require_known_names(opened.network, resolved)
            network, limits = opened.network, resolve_limits(opened.network, EditSites(), resolved.limits)
            confirmed, seconds = simulated_year(opened, resolved, width, bar)
        run = confirmed.run
        overloads = Overloads(network, run.extremes.branch_loading, resolved.limits.max_loading)
        warn_of_overloads(overloads)
    outcome = Simulation(
        feeder=model.name,
        engine=run.engine,
        year=run.year.description,
        totals=run.totals(),
        seconds=seconds,
        steps=step_table(network, run),
        buses=year_bus_table(network, run, limits),
        devices=device_table(run),
        warnings=tuple(warnings),
        details=SimulationDetails(confirmed, network, limits, overloads, subject_notes(model, plan)),
    )
    if out is None:
        return outcome
    tables = {f"{name}.csv": csv_bytes(getattr(outcome, name)) for name in ("steps", "buses", "devices")}
    record = SimulateRecord(feeder=model.name, figures=simulation_fields(outcome), warnings=warnings)
    with progress_bar(progress) as bar:
        bar.stage("Writing the results")
        write_folder(
            Path(out),
            with_record(record, tables | allocation_files(network.allocation) | report_files(outcome)),
            overwrite,
        )
    return replace(outcome, out=Path(out))
