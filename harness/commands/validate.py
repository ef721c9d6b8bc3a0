"""Check the native engines against OpenDSS."""

import logging
import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import pandas as pd

from harness.model.errors import StudyError
from harness.model.outcome.validation import Validation
from harness.model.paths import PathLike
from harness.model.plans.plan import Plan
from harness.planning.engines.crosscheck import TOLERANCE_PU
from harness.planning.engines.validation import Trial, validate_feeder
from harness.planning.inputs.own_plan import open_feeder
from harness.planning.runtime import collected_warnings
from harness.report.documents import report_files
from harness.results.csv_files import csv_bytes
from harness.results.folder import check_folder, write_folder
from harness.results.schema import ValidateRecord
from harness.results.writing import with_record
from harness.study.flags import Key, given_flags
from harness.study.loading import resolve
from harness.study.schema import Study

log = logging.getLogger("harness")


def validate(
    feeders: PathLike | Sequence[PathLike],
    *,
    plan: Plan | PathLike | None = None,
    engine: Annotated[str, Key("engine")] = "auto",
    tolerance: float = TOLERANCE_PU,
    samples: int = 20,
    seed: Annotated[int | None, Key("seed")] = None,
    encoding: str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    acting: bool = False,
) -> Validation:
    """Solve each feeder, and random plans on it, natively and in OpenDSS.

    Args:
        feeders: One or several: master files, folders holding one, or bundled models' names.
        plan: A `Plan`, a script of OpenDSS commands, or a result folder, to apply to each feeder first.
        engine: zbus, gauss-seidel, or auto for each that applies.
        tolerance: The largest voltage error that passes, in pu.
        samples: How many random plans to try as well.
        seed: Of the random plans. Default: 1.
        encoding: The code page of files that are not UTF. Default: cp1252.
        out: A folder for a page, a plot and a per-bus table. Default: nothing is written.
        overwrite: Replace an earlier result in `out`.
        acting: Let the controls act on the random plans too. Default: they act only on the feeder itself.
    """
    study = resolve(None, given_flags(validate, locals()))
    feeders = [feeders] if isinstance(feeders, str | os.PathLike) else list(feeders)
    if study.engine == "opendss":
        raise StudyError("--engine: OpenDSS is the reference here; choose auto, zbus or gauss-seidel.")
    if not 0 <= tolerance < math.inf or not 0 <= samples <= 100_000 or not feeders:
        raise StudyError("validate needs a feeder, a --tolerance of 0 or more, and --samples from 0 to 100,000.")
    if out is not None:
        check_folder(Path(out), overwrite)
    checks = []
    with collected_warnings() as warnings:
        for name in feeders:
            model, feeder = open_feeder(name, plan, Study(encoding=encoding))
            with feeder:
                if model.provenance:
                    log.warning("%s", model.provenance)
                checks += validate_feeder(
                    str(name), feeder, study.engine, Trial(tolerance, samples, study.seed, acting)
                )
    command = ["harness validate", *map(str, feeders)]
    if isinstance(plan, str | os.PathLike):
        command.append(f"--plan {plan}")
    if study.engine != "auto":
        command.append(f"--engine {study.engine}")
    if acting:
        command.append("--acting")
    command.append(f"--tolerance {tolerance:g} --samples {samples} --seed {study.seed}")
    rows = [row for row, _ in checks]
    buses = pd.concat([table for _, table in checks], ignore_index=True)
    outcome = Validation(
        all(row["passed"] for row in rows), pd.DataFrame(rows), buses, tuple(warnings), " ".join(command)
    )
    if out is None:
        return outcome
    record = ValidateRecord(passed=outcome.passed, checks=rows, warnings=warnings)
    write_folder(Path(out), with_record(record, {"buses.csv": csv_bytes(buses), **report_files(outcome)}), overwrite)
    return replace(outcome, out=Path(out))
