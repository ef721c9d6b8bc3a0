"""Compare two stored results."""

import math
from dataclasses import replace
from pathlib import Path

from harness.measures import KINDS
from harness.model.errors import StudyError
from harness.model.outcome.comparison import Comparison, comparison_fields
from harness.model.paths import PathLike
from harness.report.documents import report_files
from harness.results.comparison import compare_results
from harness.results.csv_files import csv_bytes
from harness.results.folder import check_folder, write_folder
from harness.results.grading import Tolerances
from harness.results.schema import CompareRecord
from harness.results.writing import with_record


def compare(
    baseline: PathLike,
    new: PathLike,
    *,
    rel_tolerance: float = 1e-4,
    voltage_tolerance: float = 1e-5,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> Comparison:
    """Compare two results of `optimize`, `paper` or `batch`.

    Args:
        baseline: The earlier result: its folder, or its result.json.
        new: The later result.
        rel_tolerance: The share by which the objective, deviation, losses and power factor may differ.
        voltage_tolerance: The same for voltages, in pu.
        out: A folder for a page, a plot and a per-bus table. Default: nothing is written.
        overwrite: Replace an earlier result in `out`.
    """
    if not (0 <= rel_tolerance < math.inf and 0 <= voltage_tolerance < math.inf):
        raise StudyError("The tolerances must be numbers of 0 or more.")
    if out is not None:
        check_folder(Path(out), overwrite)
    outcome = compare_results(Path(baseline), Path(new), Tolerances(rel_tolerance, voltage_tolerance), KINDS)
    if out is None:
        return outcome
    files = {"buses.csv": csv_bytes(outcome.buses), **report_files(outcome)}
    write_folder(Path(out), with_record(CompareRecord(**comparison_fields(outcome)), files), overwrite)
    return replace(outcome, out=Path(out))
