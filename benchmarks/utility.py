"""Feeders with their secondaries: a utility's own export against plain OpenDSS, and generated ones of two sizes."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from benchmarks import generate
from benchmarks.peers import Day
from benchmarks.rig import ROOT, Figure, Run, as_file, compile_kernels, run_command
from harness.study.schema import Study

_FOLDER = "cemig/PSAU13"
# The utility's own script; the same for plain OpenDSS, without its backslashes and plots; and a plan to beat.
_MASTER, _PLAIN, _ONE_REGULATOR = (f"{_FOLDER}/{name}.dss" for name in ("PSAU13AnualA", "plain", "one_regulator"))
_THREE_LATERALS = f"{_FOLDER}/three_laterals.dss"  # a plan of moves to beat
_WITH_SERVICES = b"""format_version = 2
measures = ["settings", "taps", "regulators", "capacitors", "conductors", "transformers"]
[rules]
service_taps = true
"""
_NODES = (3000, 30_000)


def _day(public: Path, *arguments: object) -> tuple[Day, float]:
    """Plain OpenDSS's day, and the seconds that its whole process takes."""
    command = [sys.executable, "-m", "benchmarks.peers", *map(str, (public / _PLAIN, *arguments))]
    began = time.perf_counter()
    printed = subprocess.check_output(command, cwd=ROOT)
    return Day(**json.loads(printed)), time.perf_counter() - began


@cache
def _today(public: Path) -> tuple[Day, float]:
    """The feeder as it is. Its seconds are the unit of time."""
    compile_kernels()
    return _day(public)


@cache
def _with_plan(public: Path, plan_dss: bytes) -> Day:
    with as_file(plan_dss) as plan:
        return _day(public, plan)[0]


@cache
def _planned(public: Path) -> Run:
    compile_kernels()
    return run_command("optimize", public / _MASTER)


def _in_units(run: Run, unit_s: float) -> str:
    return f"{run.seconds / unit_s:.2f} units ({run.seconds:.1f} s against {unit_s:.1f}); {run.peak_mb:.0f} MB"


def solve(public: Path) -> Iterator[Figure]:
    (peer, unit_s), run = _today(public), run_command("solve", public / _MASTER)
    yield Figure("PSAU13: solve --out", _in_units(run, unit_s), "1.5 units", run.seconds <= 1.5 * unit_s)
    totals = run.record["year"]["totals"]
    customers, a_day = totals["customers_outside"], totals["customer_hours_outside"] * 24 / totals["hours"]
    measured = f"{customers:,} against {peer.customers:,}; {a_day:,.1f} against {peer.customer_hours:,.1f}"
    met = abs(customers / peer.customers - 1) <= 0.02 and abs(a_day / peer.customer_hours - 1) <= 0.02
    yield Figure("Its customers outside, and customer-hours a day", measured, "within 2 %", met)


def _regulator_capital(amps: float) -> float:
    """Three units that carry this current with the building rules' headroom, at the default prices."""
    cost, needed = Study().cost, amps * (1 + Study().rules.regulator_headroom)
    return 3 * min(unit.price for unit in cost.regulators if unit.amps >= needed) + cost.regulator_installation


def plan(public: Path) -> Iterator[Figure]:
    (today, unit_s), run = _today(public), _planned(public)
    met = run.seconds <= 8 * unit_s and run.peak_mb < 2048
    yield Figure("PSAU13: optimize with no flags", _in_units(run, unit_s), "8 units, 2 GB", met)
    after = _with_plan(public, run.plan_dss)
    cut = 1 - after.customer_hours / today.customer_hours
    measured = f"{cut:.0%} ({after.customer_hours:,.0f} a day against {today.customer_hours:,.0f}); "
    measured += f"capital {run.record['cost']['capital']:,.0f}"
    yield Figure("The customer-hours that its plan cuts", measured, "30 %", cut >= 0.3 and not after.unsolved)

    rival = _day(public, public / _ONE_REGULATOR)[0]
    with_margin = _day(public, public / _ONE_REGULATOR, "--load-mult", 1 + Study().year.margin)[0]
    budget = _regulator_capital(with_margin.regulator_amps)
    capitals = {option["name"]: option["cost"]["capital"] for option in run.record["options"]}
    days = {name: _with_plan(public, run.options_dss[name]) for name in capitals if capitals[name] <= budget}
    best = min(days, key=lambda name: (days[name].unsolved, days[name].customer_hours))
    measured = f"{days[best].customer_hours:,.0f} customer-hours a day for {capitals[best]:,.0f} ({best}), "
    measured += f"against {rival.customer_hours:,.0f} for {budget:,.0f}"
    met = days[best].customer_hours <= rival.customer_hours
    yield Figure("Its best option for the capital of one_regulator.dss", measured, "as few", met)


def phases(public: Path) -> Iterator[Figure]:
    alone, rival = (
        run_command("optimize", public / _MASTER, "--measures", "phases"),
        _day(public, public / _THREE_LATERALS)[0],
    )
    after, moves = _with_plan(public, alone.plan_dss), len(alone.record["plan"].get("phases", ()))
    measured = f"{after.customer_hours:,.0f} a day with {moves} moves, against {rival.customer_hours:,.0f}"
    met = after.customer_hours <= rival.customer_hours and moves <= 3
    yield Figure("PSAU13, phases alone: customer-hours, against three_laterals.dss", measured, "as few", met)
    with as_file(b"format_version = 2\n", "study.toml") as study:
        without = run_command("optimize", public / _MASTER, "--study", study).record["cost"]
    cost = _planned(public).record["cost"]
    measured = "; ".join(f"{cost[key]:,.0f} against {without[key]:,.0f}" for key in ("capital", "annual_cost"))
    met = all(cost[key] <= without[key] * (1 + 1e-6) for key in ("capital", "annual_cost"))
    yield Figure("With no flags, against no phases: capital; annual cost", measured, "no more", met)


def services(public: Path) -> Iterator[Figure]:
    today, without = _today(public)[0], _planned(public)
    with as_file(_WITH_SERVICES, "study.toml") as study:
        run = run_command("optimize", public / _MASTER, "--study", study)
    after = _with_plan(public, run.plan_dss)
    left = after.customer_hours / today.customer_hours
    lacking = run.record["services"]["fixes"]["lacking"] if run.record["services"] else {}
    measured = f"{left:.1%} ({after.customer_hours:,.1f} a day); capital {run.record['cost']['capital']:,.0f}; "
    measured += f"it names what the catalogue lacks for {sum(lacking.values())} services"
    met = (left <= 0.1 or bool(lacking)) and not after.unsolved
    name = "PSAU13 with transformers, conductors and service taps: customer-hours left"
    yield Figure(name, measured, "a tenth, or what is lacking is named", met)
    measured = f"{run.seconds / without.seconds:.2f}x ({run.seconds:.0f} s against {without.seconds:.0f}); "
    measured += f"{run.peak_mb:.0f} MB"
    yield Figure("The whole command, against that with no flags", measured, "2x", run.seconds <= 2 * without.seconds)


def planning_by_size(_: Path) -> Iterator[Figure]:
    compile_kernels()
    runs = []
    for nodes in _NODES:
        with as_file(generate.utility_feeder(0, nodes).encode(), "master.dss") as master:
            runs.append(run_command("optimize", master))
    small, large = runs
    name = f"Planning {_NODES[1]:,} nodes against {_NODES[0]:,}"
    measured = f"{large.seconds / small.seconds:.1f}x ({large.seconds:.0f} s against {small.seconds:.0f})"
    yield Figure(f"{name}: time", measured, "at most 12x", large.seconds <= 12 * small.seconds)
    measured = f"{large.peak_mb / small.peak_mb:.1f}x ({large.peak_mb:.0f} MB against {small.peak_mb:.0f})"
    yield Figure(f"{name}: memory, all processes", measured, "at most 12x", large.peak_mb <= 12 * small.peak_mb)
