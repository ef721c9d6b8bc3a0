"""Reproduce Carreño and Avilés (2022) on the reconstructed La Guayaquil feeder."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd

from harness.commands.solve import solve
from harness.model.outcome.reproduction import Reproduction
from harness.model.outcome.result import Result
from harness.model.paths import PathLike
from harness.model.plans.plan import Plan, plan_summary
from harness.planning.inputs.feeder_files import read_model
from harness.planning.pipeline import run_study
from harness.planning.runtime import Deadline, cores
from harness.report.documents import report_files
from harness.report.progress import progress_bar
from harness.results.csv_files import csv_bytes
from harness.results.folder import check_folder, default_folder, write_folder
from harness.results.schema import Case, PaperRecord
from harness.results.writing import result_files, with_record
from harness.study.bundled import DEFAULT_FEEDER
from harness.study.flags import Flag, Key, given_flags
from harness.study.loading import resolve
from harness.study.schema import Study

NOMINAL_KV = 13.8


@dataclass(frozen=True)
class Published:
    """A row of the paper's results; NaN where it gives no figure."""

    label: str
    regulators: int
    capacitors: int
    deviation: float
    cut_printed_percent: float
    below_5_percent: int
    lowest_kv: float
    power_factor: float
    devices: str


BASE = Published("base", 0, 0, 6.2249, np.nan, 49, np.nan, 0.89, "none")
SCENARIOS = {
    "scenario1": Published("1: 2 regulators", 2, 0, 0.5284, 90.77, 12, 12.7, np.nan, "buses 6, 20; taps 2, 15"),
    "scenario2": Published("2: 3 regulators", 3, 0, 0.409, 93.43, 6, 12.7, np.nan, "buses 2, 6, 12; taps 12, 13, 2"),
    "scenario3": Published("3: 2 capacitors", 0, 2, 3.966, 36.7, 49, 11.8, 0.97, "buses 19, 20"),
    "scenario4": Published("4: 3 capacitors", 0, 3, 2.7131, 56.7, 49, 12.23, 0.99, "buses 19, 20, 29"),
    "scenario5": Published(
        "5: 2 capacitors, then 3 regulators", 3, 2, 0.3879, 94.0, 5, 12.28, 0.97,
        "scenario 3's capacitors; buses 2, 5, 13; taps 12, 10, 15",
    ),
}  # fmt: skip
JOINT = "joint"


def paper(
    *,
    out: PathLike | bool | None = None,
    seed: Annotated[int | None, Key("seed")] = None,
    threads: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Reproduction:
    """The base case and the five scenarios by the paper's method, then our own search with scenario 5's devices.

    Args:
        out: A folder to write the results to, or True for a new one under results/. Default: nothing is written.
        seed: The same seed gives the same plans. Default: 1.
        threads: Cores to use. Default: all.
        overwrite: Replace an earlier result in `out`.
        progress: Show progress on standard error.
    """
    flags = given_flags(paper, locals())
    folder = default_folder("paper") if out is True else Path(out) if out else None
    if folder:
        check_folder(folder, overwrite)
    studies = {name: _study(row, flags, faithful=True) for name, row in SCENARIOS.items()}
    studies[JOINT] = _study(SCENARIOS["scenario5"], flags, faithful=False)
    model = read_model(DEFAULT_FEEDER, None)
    results = {}
    with progress_bar(progress) as bar:
        for name, study in studies.items():
            bar.prefix = f"{name}: "
            results[name] = run_study(model, study, cores(threads), Deadline(study.search), bar)
    outcome = Reproduction(_table(results), _buses(results), results, folder)
    if folder:
        files = {"table.csv": csv_bytes(outcome.table), "buses.csv": csv_bytes(outcome.buses)} | report_files(outcome)
        for name, result in results.items():
            files |= {f"{name}/{file}": data for file, data in result_files(result, report={}).items()}
        cases = [
            Case(name=name, folder=name, status="done", feeder=model.name, sha256=model.script.sha256)
            for name in results
        ]
        table = outcome.table.to_dict("records")
        record = PaperRecord(note=model.provenance, seed=studies[JOINT].seed, cases=cases, table=table)
        write_folder(folder, with_record(record, files), overwrite)
    return outcome


def _study(row: Published, flags: dict[str, Flag], faithful: bool) -> Study:
    method = {
        "engine": "gauss-seidel",
        "search": {"method": "paper", "acceleration": 1.8, "paper": {"sequential": True}},
    }
    devices = {
        "regulators": {"count": row.regulators},
        "capacitors": {"count": row.capacitors, "bank_kvar": 450, "max_banks": 1},
    }
    return resolve({**devices, "limits": {"preset": "arconel"}, **(method if faithful else {})}, flags)


def _figures(plan: Plan, engine: str, base_deviation: float | None) -> dict[str, Any]:
    solution = solve(DEFAULT_FEEDER, plan=plan, engine=engine)
    metrics, buses = solution.metrics, solution.buses
    own = buses[~buses["bus"].str.endswith("_out")].groupby("bus")["v_pu"].min()  # not the regulators' new buses
    return {
        "deviation": metrics.deviation,
        "cut_percent": 100 * (1 - metrics.deviation / base_deviation) if base_deviation else np.nan,
        "below_5_percent": int((own < 0.95).sum()),
        "outside_6_percent": int(((own - 1).abs() > 0.06).sum()),
        "lowest_kv": metrics.v_min * NOMINAL_KV,
        "power_factor": metrics.power_factor,
        "power_factor_side": "leading" if solution.source_kvar < 0 else "lagging",
    }


def _table(results: dict[str, Result]) -> pd.DataFrame:
    joint = replace(SCENARIOS["scenario5"], label="5, by our default joint search")
    cases = [(BASE, Plan(), "gauss-seidel"), *((row, results[n].plan, "gauss-seidel") for n, row in SCENARIOS.items())]
    rows: list[dict[str, Any]] = []
    base = results[JOINT].before.deviation
    for published, plan, engine in [*cases, (joint, results[JOINT].plan, "zbus")]:
        if published is not joint:
            cut = np.nan if published is BASE else 100 * (1 - published.deviation / BASE.deviation)
            figures = {k: v for k, v in vars(published).items() if k not in ("label", "regulators", "capacitors")}
            rows.append({"scenario": published.label, "source": "paper", "cut_percent": cut, **figures})
        for source in (engine, "opendss"):
            figures = _figures(plan, source, None if published is BASE else base)
            rows.append({"scenario": published.label, "source": source, **figures, "devices": plan_summary(plan)})
    order = ["scenario", "source", "deviation", "cut_percent", "cut_printed_percent", "below_5_percent"]
    return pd.DataFrame(rows)[
        [*order, "outside_6_percent", "lowest_kv", "power_factor", "devices", "power_factor_side"]
    ]


def _buses(results: dict[str, Result]) -> pd.DataFrame:
    """The Arconel 005/18 index is (V - Vn) / Vn * 100."""
    first = results[JOINT].buses["phase"] == "1"
    table = results[JOINT].buses.loc[first, ["bus", "distance"]].rename(columns={"distance": "distance_km"})
    voltages = {"base": results[JOINT].buses["before_pu"], **{name: r.buses["after_pu"] for name, r in results.items()}}
    for name, v_pu in voltages.items():
        table[f"{name}_kv"] = v_pu[first] * NOMINAL_KV
        table[f"{name}_arconel_percent"] = (v_pu[first] - 1) * 100
    return table.reset_index(drop=True)
