"""Solve a feeder once."""

import logging
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from importlib import import_module
from numbers import Real
from pathlib import Path
from typing import Annotated

import numpy as np

from harness.model.errors import NotConverged, StudyError, UnsupportedFeeder
from harness.model.feeder.services import ServiceProblem
from harness.model.outcome.diagnosis import Diagnosis
from harness.model.outcome.solution import Solution
from harness.model.paths import PathLike
from harness.model.plans.edits import EditSites
from harness.model.plans.plan import Plan
from harness.model.power_flow.engine import Batch, Engine, Level, States
from harness.model.power_flow.metrics import summarise, voltage_excess
from harness.model.time.allocation import allocation_fields
from harness.model.time.year_run import Moment
from harness.opendss.feeder import Feeder
from harness.planning.base_case.snapshot import base_case, shown_case
from harness.planning.inputs.limits import resolve_limits
from harness.planning.inputs.own_plan import open_feeder, subject_notes
from harness.planning.inputs.study_names import require_known_measures, require_known_names
from harness.planning.inputs.year_source import model_year
from harness.planning.outcome.bus_table import bus_table, limit_columns
from harness.planning.outcome.loading import warn_of_overloads
from harness.planning.runtime import collected_warnings, cores
from harness.report.documents import report_files
from harness.report.maps.geojson import geojson_files
from harness.report.progress import progress_bar
from harness.results.csv_files import csv_bytes
from harness.results.folder import Files, check_folder, write_folder
from harness.results.metered import allocation_files
from harness.results.schema import SolveRecord
from harness.results.writing import demand_record, service_files, services_record, with_record, year_figures
from harness.study.flags import Key, given_flags
from harness.study.loading import StudyLike, resolve
from harness.study.schema import Study

log = logging.getLogger("harness")
_WORTH_SAYING_PU = 1e-5
_SLOW_TO_IMPORT = ("numba", "scipy.sparse.linalg", "matplotlib.figure", "matplotlib.backends.backend_agg")


def solve(
    feeder: PathLike,
    *,
    plan: Plan | PathLike | None = None,
    study: StudyLike | None = None,
    engine: Annotated[str, Key("engine")] = "auto",
    v_min: Annotated[float | None, Key("limits.v_min")] = None,
    v_max: Annotated[float | None, Key("limits.v_max")] = None,
    encoding: Annotated[str | None, Key("encoding")] = None,
    load_mult: float | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Solution:
    """Solve one snapshot with the controls acting.

    Args:
        feeder: A master file, a folder holding one, or a bundled model's name.
        plan: A `Plan`, a script of OpenDSS commands, or a result folder, to apply to the feeder first.
        study: A study, for its limits, year and meters: a file, a bundled example's name, a dictionary or a `Study`.
        engine: zbus, gauss-seidel or opendss. For a single solution, auto is OpenDSS itself.
        v_min: The lowest voltage allowed, in pu. Default: 0.95.
        v_max: The highest voltage allowed, in pu. Default: 1.05.
        encoding: The code page of files that are not UTF. Default: cp1252.
        load_mult: Solve at this load multiplier, in place of the model's own. It does not change the year.
        out: A folder for a page of what is wrong, for which the year is run too. Default: nothing is written.
        overwrite: Replace an earlier result in `out`.
        progress: Show progress on standard error, where that year is run.
    """
    study = resolve(study, given_flags(solve, locals()))
    require_known_measures(study)
    if load_mult is not None and not (isinstance(load_mult, Real) and 0 <= load_mult < math.inf):
        raise StudyError(f"--load-mult: must be a number of 0 or more, not {load_mult!r}.")
    if out is not None:
        check_folder(Path(out), overwrite)
    name, threads = (
        "opendss" if study.engine == "auto" else study.engine,
        cores(None) if out is not None or study.metered else 1,
    )
    progress = progress and out is not None  # a snapshot alone is soon solved
    with collected_warnings() as warnings, progress_bar(progress) as bar:
        bar.stage("Loading the feeder")
        with ThreadPoolExecutor(1) as aside:  # this process would only wait while OpenDSS reads the model
            aside.map(import_module, _SLOW_TO_IMPORT if out is not None else ())
            model, opened = open_feeder(feeder, plan, study, threads, bar)
        with opened:
            require_known_names(opened.network, study)
            network, (level, reference) = opened.network, _solved(opened, study, load_mult)
            limits, loading, year = resolve_limits(network, EditSites(), study.limits), reference.loading[0], None
            states = reference if name == "opendss" else _natively(name, opened, level, reference, plan is not None)
            services: tuple[ServiceProblem, ...] = ()
            if out is not None:
                from harness.planning.base_case.year import year_and_services  # loads numba

                year, services = year_and_services(opened, study, threads, bar)
                peaks = year.run.extremes.branch_loading
                loading = np.maximum(loading, peaks) if year.run.year.demand.snapshot_judged else peaks
        snapshot = Moment(level.name, states.phasors_pu[0])
        found = Diagnosis(network, limits, (snapshot,), year, loading, study.limits.max_loading, services)
        found = replace(found, crs=study.map.crs, currency=study.cost.currency, subject=subject_notes(model, plan))
        # An overload says nothing of the model at a load that never comes.
        if year or level != Level() or not network.own_load.overstates(network.load_mult):
            warn_of_overloads(found.overloads)
    solution = Solution(
        feeder=model.name,
        engine=name,
        metrics=summarise(states, network.points, limits),
        buses=bus_table(network, v_pu=states.v_pu[0], outside_limits_pu=voltage_excess(states, limits)[0]),
        warnings=tuple(warnings),
        source_kvar=float(states.source_kvar[0]),
        details=found,
    )
    if out is None:
        return solution
    with progress_bar(progress) as bar:
        bar.stage("Writing the results")
        write_folder(Path(out), _files(solution, load_mult, study), overwrite)
    return replace(solution, out=Path(out))


def _solved(feeder: Feeder, study: Study, load_mult: float | None) -> tuple[Level, States]:
    if load_mult is not None:
        level = Level(f"loadmult {load_mult:g}", float(load_mult))
        return level, base_case(feeder, level)
    year = model_year(feeder.network, study.year)
    level, states = shown_case(feeder, year)
    if level == Level() and not year.demand.snapshot_judged:
        log.warning(
            "The base case has %s kW of load, but the loads' shapes peak at %s kW (%s), so it is not the design "
            "peak. `harness simulate` runs the year.",
            f"{year.demand.snapshot_kw:,.0f}",
            f"{year.demand.peak_kw:,.0f}",
            year.when(year.demand.peak_step),
        )
    return level, states


def _natively(name: str, feeder: Feeder, level: Level, reference: States, with_plan: bool) -> States:
    from harness.planning.engines.choice import native_engine, validate_advice  # loads numba

    frozen = name == "gauss-seidel"
    if level.hour is None:
        engine = native_engine(name, feeder, feeder.opendss.circuit(level), EditSites(), frozen)
    else:
        engine = _engine_on_shapes(name, feeder, level)
    states = engine.solve(Batch.bare(), detail=True)
    if not states.converged[0]:
        raise NotConverged(
            f"{feeder.script.path}: the {name} engine does not converge in {states.iterations[0]:,} iterations."
        )
    if frozen and feeder.network.controls and feeder.network.controls_on:
        log.warning("gauss-seidel has no controls: taps and capacitor banks stay where OpenDSS settled them.")
    if (gap := float(abs(states.v_pu - reference.v_pu).max())) > _WORTH_SAYING_PU:
        advice = validate_advice(feeder, acting=name == "zbus", engine=name)
        advice += " Give it the same --plan." if with_plan else ""
        log.warning("%s differs from OpenDSS by %.1e pu here. %s", name, gap, advice)
    return states


def _engine_on_shapes(name: str, feeder: Feeder, level: Level) -> Engine:
    from harness.solvers.zbus import Solver, ZbusEngine  # loads numba

    try:
        if name != "zbus":
            raise UnsupportedFeeder("it follows no shapes")
        return ZbusEngine(Solver(feeder.network, feeder.opendss.varying_circuit(), EditSites(), False, level), level)
    except UnsupportedFeeder as error:
        problem = f"the {name} engine cannot solve the year's peak: {error}"
        raise UnsupportedFeeder(f"{feeder.script.path}: {problem}. Use --engine opendss.") from None


def _files(solution: Solution, load_mult: float | None, study: Study) -> Files:
    found, allocation = solution.details, solution.details.network.allocation
    assert found.year
    extremes = found.year.run.extremes
    buses = solution.buses.assign(
        year_min_pu=extremes.point_min, year_max_pu=extremes.point_max, **limit_columns(found.limits)
    )
    record = SolveRecord(
        feeder=solution.feeder,
        engine=solution.engine,
        load_mult=load_mult,
        metrics=solution.metrics,
        year=year_figures(found.year),
        customers=found.customers,
        customers_affected=found.customers_affected,
        demand=demand_record(found),
        services=services_record(found.services, found),
        metered=allocation_fields(allocation) if allocation else None,
        warnings=list(solution.warnings),
    )
    services = service_files(found.services, study.cost.currency) | allocation_files(allocation)
    report = report_files(solution) | geojson_files([found])
    return with_record(record, {"buses.csv": csv_bytes(buses), **services, **report})
