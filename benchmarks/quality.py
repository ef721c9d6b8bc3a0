"""Accuracy against OpenDSS, and how often the search finds the true optimum."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np

import harness
from benchmarks.rig import BW33, BW69, CKT5, IEEE123, IEEE8500, J1, MIXED, Figure, Rig, rig
from harness.opendss.engine import OpenDSSEngine
from harness.search.evaluator import Stop
from harness.search.fixed.default import default_search
from harness.search.fixed.paper import Settings, paper_search

CONTROLLED = ("13Bus/IEEE13Nodeckt.dss", "34Bus/ieee34Mod1.dss", "37Bus/ieee37.dss", IEEE123, CKT5, J1, IEEE8500)
OTHERS = (
    BW33, BW69, "4Bus-DY-Bal/4Bus-DY-Bal.DSS", "4Bus-OYOD-UnBal/4bus-OYOD-UnBal.dss",
    "LVTestCaseNorthAmerican/Master.dss", "J1/Master_noPV.dss", "8500-Node/Master-unbal.dss",
)  # fmt: skip
# From an exhaustive search with an independent ladder solver and ideal regulators; to the last digit given.
OPTIMA = (
    (BW33, "capacitors", 3, "losses", 138.4162, 1e-4),
    (BW33, "capacitors", 2, "losses", 141.9336, 1e-4),
    (BW33, "regulators", 2, "deviation", 0.004012, 1e-6),
    (BW69, "capacitors", 2, "losses", 146.6438, 1e-4),
    (BW69, "regulators", 2, "deviation", 0.003125, 1e-6),
)
SEEDS = 20


def accuracy(public: Path) -> Iterator[Figure]:
    for name in (*CONTROLLED, *OTHERS):
        (row,) = harness.validate(public / name, engine="zbus").table.to_dict("records")
        measured = f"{row['max_voltage_error_pu']:.0e} pu, bare and on {row['random_plans_compared']} of 20 plans"
        if row["second_solutions"]:
            measured += f"; {row['second_solutions']} on a second solution, {row['second_solution_gap_pu']:.0e} pu away"
        yield Figure(f"{name}: controls held", measured, "1e-6 pu", row["passed"])
    for name in CONTROLLED:
        with rig(public / name, frozen=False, **MIXED) as bench:
            plans = bench.problem.space.batch(bench.rows(40), 0)
            ours = bench.engines[0].solve(plans, detail=True)
            theirs = OpenDSSEngine(bench.problem.feeder, bench.problem.levels[0], frozen=False).solve(
                plans, detail=True
            )
        both = ours.converged & theirs.converged
        match = ~(np.abs(ours.own_controls - theirs.own_controls)[both] > 1e-6).any(axis=1)
        worst = np.abs(ours.v_pu - theirs.v_pu)[both].max()
        measured = f"taps and banks match in {match.sum()} of {both.sum()}; worst {worst:.0e} pu"
        yield Figure(f"{name}: controls acting", measured, "reported", True)


def _race(bench: Rig, pool: ThreadPoolExecutor, seed: int) -> tuple[float, float, float]:
    """The default search's best value and its time, then plain DE's best in that same time."""
    ours, began = bench.evaluator(pool, 2), time.perf_counter()
    default_search(ours, ours.objective, seed)
    seconds = time.perf_counter() - began
    plain = bench.evaluator(pool, 2, must_stop=lambda: time.perf_counter() - began > 2 * seconds)
    with suppress(Stop):
        paper_search(plain, Settings(30, 10**6, 0.5, 0.9, 10.0, 10.0, False), seed, [])
    return ours.best[1], seconds, plain.best[1]


def optimality(public: Path) -> Iterator[Figure]:
    for name, kind, count, objective, optimum, digit in OPTIMA:
        flags = {kind: count, "objective": objective, "bank_kvar": 150, "max_banks": 14, "v_min": 0.5, "v_max": 1.5}
        with rig(public / name, frozen=False, **flags) as bench, ThreadPoolExecutor(2) as pool:
            ours, seconds, plain = np.array([_race(bench, pool, seed) for seed in range(SEEDS)]).T
        hits, plain_hits = (int((values < optimum + 2 * digit).sum()) for values in (ours, plain))
        measured = f"{hits} of {SEEDS} seeds, slowest {seconds.max():.1f} s; plain DE {plain_hits} of {SEEDS}"
        yield Figure(f"{name}: {count} {kind}", measured, "19 of 20, 5 s", hits >= 19 and seconds.max() < 5)
