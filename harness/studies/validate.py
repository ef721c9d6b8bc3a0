"""Check the native engines against OpenDSS."""

import logging
import math
import os
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harness.model.circuit import Circuit
from harness.model.engine import Level
from harness.model.errors import StudyError, UnsupportedFeeder
from harness.model.plan import Batch, Plan, Sites
from harness.model.result import Validation
from harness.opendss.feeder import Feeder, OpenDSSEngine
from harness.report.spreadsheet import csv_bytes
from harness.search.sites import Rules, capacitor_sites, regulator_sites
from harness.search.space import Options, Space
from harness.solvers.balance import Unbalanced, require_balanced_sites
from harness.studies.crosscheck import TOLERANCE_PU, CrossCheck, cross_check
from harness.studies.engines import native_engine
from harness.studies.output import check_folder, write_folder
from harness.studies.planned import open_feeder
from harness.studies.record import outcome_files
from harness.studies.runtime import collected_warnings
from harness.studies.study_file import PathLike, resolve
from harness.studies.tables import bus_table

log = logging.getLogger("harness")
_NATIVE = ("zbus", "gauss-seidel")


def validate(
    feeders: PathLike | Sequence[PathLike],
    *,
    plan: Plan | PathLike | None = None,
    engine: str = "auto",
    tolerance: float = TOLERANCE_PU,
    samples: int = 20,
    seed: int | None = None,
    encoding: str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> Validation:
    """Solve each feeder, and `samples` random plans on it, natively and in OpenDSS, with controls held."""
    study = resolve(None, engine=engine, seed=seed)
    feeders = [feeders] if isinstance(feeders, str | os.PathLike) else list(feeders)
    if study.engine == "opendss":
        raise StudyError("--engine: OpenDSS is the reference here; choose auto, zbus or gauss-seidel.")
    if not 0 <= tolerance < math.inf or not 0 <= samples <= 100_000 or not feeders:
        raise StudyError("validate needs a feeder, a --tolerance of 0 or more, and --samples from 0 to 100,000.")
    if out is not None:
        check_folder(Path(out), overwrite)
    rows, tables = [], []
    with collected_warnings() as warnings:
        for feeder in feeders:
            for row, table in _validate_one(feeder, plan, study.engine, tolerance, samples, study.seed, encoding):
                rows.append(row)
                tables.append(table)
    flags = f" --plan {plan}" * isinstance(plan, str | os.PathLike) + f" --engine {study.engine}" * (
        study.engine != "auto"
    )
    flags += f" --tolerance {tolerance:g} --samples {samples} --seed {study.seed}"
    command = f"harness validate {' '.join(map(str, feeders))}{flags}"
    table, buses = pd.DataFrame(rows), pd.concat(tables, ignore_index=True)
    outcome = Validation(all(row["passed"] for row in rows), table, buses, tuple(warnings), command)
    if out is None:
        return outcome
    record = {"passed": outcome.passed, "checks": rows, "warnings": warnings}
    write_folder(Path(out), outcome_files("validate", outcome, record, buses=csv_bytes(buses)), overwrite)
    return replace(outcome, out=Path(out))


def _validate_one(
    name: PathLike,
    plan: Plan | PathLike | None,
    engine: str,
    tolerance: float,
    samples: int,
    seed: int,
    encoding: str | None,
) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    model, feeder = open_feeder(name, plan, encoding)
    if model.provenance:
        log.warning("%s", model.provenance)
    results, refusals = [], []
    with feeder:
        circuit, network = feeder.circuit(Level()), feeder.network
        sites = Sites(regulator_sites(network, Rules()), capacitor_sites(network, Rules()))
        for native in _NATIVE if engine == "auto" else (engine,):
            feeder.sites = sites if native == "zbus" else _balanced(sites)
            try:
                row, table = _compare(feeder, circuit, native, tolerance, samples, seed)
            except UnsupportedFeeder as error:
                refusals.append(error)
                log.info("%s does not apply to %s: %s.", native, name, error.__cause__)
                continue
            labels = {"feeder": str(name), "engine": native}
            results.append((labels | row, pd.concat([pd.DataFrame(labels, index=table.index), table], axis=1)))
    if not results:
        raise refusals[0]
    return results


def _balanced(sites: Sites) -> Sites:
    """Open-delta regulators unbalance a feeder, so such a feeder is tried with capacitors only."""
    try:
        require_balanced_sites(sites)
    except Unbalanced:
        return replace(sites, regulators=())
    return sites


def random_plans(feeder: Feeder, count: int, seed: int) -> Batch:
    """Up to two regulators at any tap and two banks that together carry up to half the feeder's kVA."""
    sites, network = feeder.sites, feeder.network
    options = Options(min(2, len(sites.regulators)), min(2, len(sites.capacitors)), network.source_kva / 32 + 1e-3, 8)
    space = Space(network.tree, sites, options)
    return space.batch(space.random(np.random.default_rng(seed), count), 0)


def _compare(
    feeder: Feeder, circuit: Circuit, name: str, tolerance: float, samples: int, seed: int
) -> tuple[dict[str, Any], pd.DataFrame]:
    engine, opendss = (native_engine(name, feeder, circuit, held=True), OpenDSSEngine(feeder, Level(), held=True))
    base = cross_check(engine, opendss, Batch.bare(), tolerance)
    began = time.perf_counter()
    opendss.solve(Batch.bare())
    opendss_seconds = time.perf_counter() - began
    plans, step = random_plans(feeder, samples, seed), 50
    checks = [base, *(cross_check(engine, opendss, plans[k : k + step], tolerance) for k in range(0, samples, step))]

    def over_all(field: str) -> np.ndarray:
        return np.concatenate([getattr(check, field) for check in checks])

    solved = np.concatenate([check.native.converged & check.reference.converged for check in checks])
    # Where a load sits on a jump in its law there may be no solution, or one that only one solver finds.
    excused = any(load.law.jumps for load in circuit.loads) and over_all("one_sided").mean() <= 0.25
    worst = float(over_all("error_pu").max()) if solved[0] else math.nan
    table = _errors(feeder, base)
    ranked = table.assign(size=table["error_pu"].abs()).sort_values("size", ascending=False, kind="stable")
    row = {
        "passed": bool(solved[0] and worst <= tolerance and (excused or not over_all("one_sided").any())),
        "tolerance_pu": tolerance,
        "max_voltage_error_pu": worst,
        "converged": bool(base.native.converged[0]),
        "max_magnitude_error_pu": float(table["error_pu"].abs().max()),
        "rms_magnitude_error_pu": float(np.sqrt((table["error_pu"] ** 2).mean())),
        "max_angle_error_deg": float(table["angle_error_deg"].abs().max()),
        "rms_angle_error_deg": float(np.sqrt((table["angle_error_deg"] ** 2).mean())),
        "worst_buses": list(ranked["bus"].drop_duplicates()[:3]),
    }
    for field in ("losses_kw", "source_kw", "source_kvar", "iterations"):
        row |= {
            field: getattr(base.native, field)[0].item(),
            f"opendss_{field}": getattr(base.reference, field)[0].item(),
        }
    return row | {
        "seconds": base.seconds,
        "opendss_seconds": opendss_seconds,
        "random_plans": samples,
        "random_plans_compared": int(solved[1:].sum()),
        "solved_by_one_side_only": int(over_all("one_sided").sum()),
        "second_solutions": int(np.count_nonzero(over_all("second_solution_pu"))),
        "second_solution_gap_pu": float(over_all("second_solution_pu").max()),
    }, table


def _errors(feeder: Feeder, check: CrossCheck) -> pd.DataFrame:
    ours, theirs = check.native.phasors_pu[0], check.reference.phasors_pu[0]
    ours = ours if check.native.converged[0] else np.full_like(ours, np.nan)
    return bus_table(
        feeder.network,
        native_pu=np.abs(ours),
        opendss_pu=np.abs(theirs),
        error_pu=np.abs(ours) - np.abs(theirs),
        angle_error_deg=np.degrees(np.angle(ours * theirs.conj())),
    )
