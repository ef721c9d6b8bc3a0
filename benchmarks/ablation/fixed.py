"""Take each part out of the search of a fixed study, and search the same studies again."""

import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks import generate
from benchmarks.rig import BW33, BW69, IEEE123, IEEE8500, J1, MIXED, Figure, Rig, rig
from harness.model.plans.edits import ABSENT
from harness.opendss.engine import OpenDSSEngine
from harness.search import tuning
from harness.search.evaluator import Evaluator
from harness.search.fixed import default, descent, multistart
from harness.search.neighbourhoods import Neighbourhoods
from harness.search.scoring import ranking

SEEDS = (1, 2)
_WHOLE = "The whole search"
_TIE = 1e-5  # a plan within this share of the best one counts as the best
_TWO_LEVELS = [{"name": "peak", "load": 1.0}, {"name": "light", "load": 0.3}]


def _random_plans(evaluate: Evaluator, _: int, counts: tuple[int, ...], seed: int) -> np.ndarray:
    """Return as many random plans as a run of differential evolution would solve."""
    rows = evaluate.space.random(np.random.default_rng(seed), tuning.DE_POPULATION * tuning.DE_GENERATIONS)
    for block, count in zip(evaluate.space.blocks, counts, strict=True):
        block.split(rows)[0][:, count:] = ABSENT
    return rows


_VARIANTS: dict[str, Callable[[], AbstractContextManager[Any]]] = {
    _WHOLE: nullcontext,
    "No restarts": partial(patch.object, multistart, "_restarts", lambda *_: ()),
    "No differential evolution": partial(patch.object, multistart, "differential_evolution", _random_plans),
    "No perturbation": partial(patch.object, multistart, "_perturbed", lambda _, row, __: row),
    "One greedy order": partial(
        patch.object, multistart, "_greedy", lambda search: [search.complete(search.space.empty(), search.space.slots)]
    ),
    "No pairs of moves": partial(patch.object, Neighbourhoods, "in_pairs", lambda _, row: row[None]),
    "No retuning after a relocation": partial(patch.object, tuning, "RETUNE_ROUNDS", 0),
    "One probe refined": partial(patch.object, tuning, "REFINED_PROBES", 1),
    "No near misses on a shortlist": partial(
        patch.object, descent, "_promising", lambda scores, objective, count: ranking(scores, objective)[:count]
    ),
}


def _studies(public: Path, folder: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    """Yield each feeder with the arguments of its study."""

    def generated(seed: int, buses: int, balanced: bool = True) -> Path:
        (master := folder / f"{seed}.dss").write_text(generate.feeder(seed, buses, balanced), encoding="utf-8")
        return master

    three, four = {"regulators": 1, "capacitors": 2}, {"regulators": 2, "capacitors": 2}
    yield public / BW33, four
    yield public / BW69, four
    yield public / BW69, {"regulators": 1, "capacitors": 3, "objective": "cost"}
    yield public / "13Bus/IEEE13Nodeckt.dss", three | {"study": {"regulators": {"per_phase": True}}}
    yield public / IEEE123, MIXED
    yield Path("la_guayaquil"), MIXED
    yield generated(4, 150), three
    yield generated(1, 60, balanced=False), four | {"objective": "losses"}
    yield generated(5, 30), three | {"objective": "cost", "v_min": 0.985, "study": {"levels": _TWO_LEVELS}}


def _searched(bench: Rig, seed: int, seconds_per_plan: float | None = None) -> Evaluator:
    with ThreadPoolExecutor(1) as pool:
        evaluate = bench.evaluator(pool, 1)
        evaluate.seconds_per_plan = seconds_per_plan or evaluate.seconds_per_plan
        default.default_search(evaluate, evaluate.objective, seed)
    return evaluate


def multistart_parts(public: Path) -> Iterator[Figure]:
    """zbus solves the plans, but each is charged the opendss engine's work, so that every part has to pay its way."""
    runs = defaultdict(list)  # by variant: the gap to the best plan of any run of that study, and the plans solved
    with tempfile.TemporaryDirectory() as folder, patch.object(default, "screener_of", lambda _: None):
        for master, arguments in _studies(public, Path(folder)):
            with rig(master, frozen=False, **arguments) as bench:
                feeder, ends = bench.problem.feeder, []
                charge = sum(OpenDSSEngine(feeder, at, frozen=False).seconds_per_plan for at in bench.problem.levels)
                for name, variant in _VARIANTS.items():
                    with variant():
                        ends += [(name, _searched(bench, seed, charge)) for seed in SEEDS]
            least_violation, best = min(end.best for _, end in ends)
            for name, end in ends:
                gap = end.best[1] / best - 1 if end.best[0] <= least_violation else np.inf
                runs[name].append((gap, end.evaluations))
    for name, results in runs.items():
        gaps, plans = np.array(results).T
        measured = f"the best plan in {(gaps < _TIE).sum()} of {len(gaps)}; mean gap {gaps.mean():.1%}"
        yield Figure(name, f"{measured}; {plans.mean():,.0f} plans", "reported", True)


def screening(public: Path) -> Iterator[Figure]:
    """Two regulators and three capacitor banks are placed on large feeders, with and without the equivalent."""
    for name in (J1, IEEE8500):
        with rig(public / name, frozen=False, **MIXED) as bench:
            screened = _searched(bench, SEEDS[0]).best
            with patch.object(default, "screener_of", lambda _: None):
                plain = _searched(bench, SEEDS[0]).best
        measured = f"{screened[1]:.3f} against {plain[1]:.3f}"
        yield Figure(f"{name}: deviation with screening and without", measured, "less", screened < plain)
