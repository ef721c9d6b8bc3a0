"""Take each part out of the search of a planning study, and plan the same feeders again."""

import logging
import multiprocessing
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import harness
from benchmarks import generate
from benchmarks.rig import BW33, IEEE123, ROOT, Figure
from harness.measures.shared import local_controls
from harness.planning.optimisation import loop, master, options, scenarios, scoring, year_search
from harness.planning.optimisation.master import MasterProblem
from harness.search import tuning

_ELM = ROOT / "tests" / "cases" / "elm"
_ANSI = {"limits": {"preset": "ansi-c84.1-a"}}
_SAME_COST = 1e-4  # of the annual cost; a smaller difference is not worth a planner's notice


class Part(NamedTuple):
    """An attribute, and what stands in for it. It is tried on `studies`, or else on those that call it."""

    owner: Any
    name: str
    without: Any
    studies: tuple[str, ...] = ()


_FEW = ("IEEE 13", "IEEE 13, ANSI", "elm, ANSI", "bw33", "generated")
PARTS = {
    "Verifying the next best plans": Part(loop, "_verify_next_best", lambda *_: None),
    "Falling back on simpler plans": Part(loop, "_fall_back", lambda _, failed, *__: failed),
    "Cuts on the voltages of one scenario": Part(MasterProblem, "_cut", lambda *_: None),
    "Halving the switched banks": Part(MasterProblem, "halve_switched_banks", lambda *_: False),
    "Descending from the last feasible plan": Part(year_search, "repair", lambda *_: None),
    "Adding only unforeseen failures": Part(MasterProblem, "_unforeseen", lambda _, failed, __: failed),
    "Retuning on the whole year": Part(options, "polish", lambda *_: None, _FEW),
    "The weight on doing harm": Part(scoring, "HARM", 1.0, _FEW),
    "Room at a stiff source": Part(master, "_PINNED_ROOM", 0.0, ("IEEE 34",)),
    "The estimate of curtailment": Part(master, "_FULL_SUN_HOURS", 0.0, ("elm with PV and inverters",)),
    "A third group of hours for the losses": Part(scenarios, "_LOSS_GROUPS", 2, _FEW),
    "The price of complexity in money": Part(scoring, "COMPLEXITY_PRICE", 0.0, _FEW),
    "The allowance on a bank's step": Part(local_controls, "_STEP_ALLOWANCE", (1.0, 0.0), _FEW),
    "The ladder of prices": Part(tuning, "PRICE_LADDER", (3000.0,) * 3, _FEW),
}


class Outcome(NamedTuple):
    feasible: bool
    annual_cost: float
    capital: float
    plans: int

    def __str__(self) -> str:
        return f"{self.annual_cost:,.0f} a year for {self.capital:,.0f}{'' if self.feasible else ', not feasible'}"


def _studies(public: Path, folder: Path) -> dict[str, tuple[Path, dict[str, Any]]]:
    (heavy := folder / "heavy.dss").write_text(f'redirect "{public / IEEE123}"\nset loadmult=1.4\n', encoding="utf-8")
    (made := folder / "made.dss").write_text(generate.feeder(3, 40, balanced=False), encoding="utf-8")
    ieee13, inverters = public / "13Bus/IEEE13Nodeckt.dss", {"measures": ["settings", "capacitors", "inverters"]}
    return {
        "IEEE 13": (ieee13, {}),
        "IEEE 13, ANSI": (ieee13, _ANSI),
        "elm, ANSI": (_ELM / "Master.dss", _ANSI),
        "elm with PV and inverters": (_ELM / "solar.dss", _ANSI | inverters),
        "elm with a wide margin": (_ELM / "Master.dss", _ANSI | {"year": {"margin": 0.28}}),
        "IEEE 34": (public / "34Bus/ieee34Mod1.dss", {}),
        "IEEE 123 at 1.4 times its load": (heavy, {}),
        "bw33": (public / BW33, {}),
        "generated": (made, {"limits": {"v_min": 0.985}}),
    }


def _planned(feeder: Path, tables: dict[str, Any]) -> Outcome:
    study = {"format_version": 2, "search": {"runners_up": 0}} | tables
    result = harness.optimize(feeder, study=study, threads=1)
    return Outcome(result.feasible, result.cost.annual_cost, result.cost.capital, result.evaluations)


def _with_and_without(name: str, feeder: Path, tables: dict[str, Any]) -> tuple[Outcome, dict[str, Outcome]]:
    logging.getLogger("harness").setLevel(logging.ERROR)
    acting = {title for title, part in PARTS.items() if name in part.studies}

    def watched(title: str, original: Any) -> Any:
        def noted(*arguments: Any) -> Any:
            acting.add(title)
            return original(*arguments)

        return noted

    for title, part in PARTS.items():
        if not part.studies:
            patch.object(part.owner, part.name, watched(title, getattr(part.owner, part.name))).start()
    whole = _planned(feeder, tables)
    patch.stopall()
    without = {}
    for title in sorted(acting):
        with patch.object(*PARTS[title][:3]):
            without[title] = _planned(feeder, tables)
    return whole, without


def planning_parts(public: Path) -> Iterator[Figure]:
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool,
    ):
        studies = _studies(public, Path(folder))
        runs = {name: pool.submit(_with_and_without, name, *study) for name, study in studies.items()}
        outcomes = {name: run.result() for name, run in runs.items()}
    for title in PARTS:
        pairs = {name: (whole, without[title]) for name, (whole, without) in outcomes.items() if title in without}
        changes = [
            f"{name}: {without} against {whole}"
            for name, (whole, without) in pairs.items()
            if whole.feasible != without.feasible or abs(without.annual_cost / whole.annual_cost - 1) > _SAME_COST
        ]
        plans = [sum(pair[side].plans for pair in pairs.values()) for side in (1, 0)]
        measured = f"{len(pairs)} studies, {plans[0]:,} plans against {plans[1]:,}. {'; '.join(changes) or 'No change'}"
        yield Figure(f"Without it: {title}", measured, "reported", True)
