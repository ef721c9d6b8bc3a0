"""Phase moves and switching: the published optima, the known fixes, and zbus against OpenDSS on random ones."""

import statistics
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import harness
from benchmarks.peers import snapshot_losses_kw
from benchmarks.rig import CKT5, IEEE123, Figure, as_file
from harness.model.arrays import Array
from harness.model.feeder.switch_graph import OpenEdges, SwitchGraph
from harness.model.feeder.switching_order import Switching, switching_to
from harness.model.plans.context import BaseCaseStatistics
from harness.model.plans.edits import ABSENT
from harness.model.power_flow.engine import Level
from harness.opendss.engine import OpenDSSEngine
from harness.opendss.feeder import Feeder
from harness.planning.engines.crosscheck import TOLERANCE_PU, CrossCheck, cross_check
from harness.planning.inputs.candidates import make_candidates
from harness.planning.inputs.feeder_files import read_model
from harness.planning.inputs.layouts import study_switch_graph
from harness.search.space import Space
from harness.solvers.zbus import ZbusEngine
from harness.study.loading import resolve

# The best known losses in kW, and half of their last digit.
PUBLISHED = (
    ("literature/ties33.dss", "switches", 139.551, 5e-4),
    ("literature/ties118.dss", "switches", 869.730, 5e-4),
    ("literature/phases8.dss", "phases", 10.5869, 5e-5),
    ("literature/phases25.dss", "phases", 72.280, 5e-4),
)
_SEEDS, _RANDOM_PLANS, _LAYOUTS, _MOVES = 20, 40, 12, 3
_TIMED_PLANS, _TIMED_TURNS = 512, 9
_KNOWN_CAPITAL = 15_800  # of IEEE 123 at 1.4 times its load, besides the move of the lateral from line l107


def published(public: Path) -> Iterator[Figure]:
    for name, measure, best_kw, slack_kw in PUBLISHED:
        losses, seconds = [], []
        for seed in range(1, _SEEDS + 1):
            began = time.perf_counter()
            result = harness.optimize(public / name, as_modelled=True, measures=measure, objective="losses", seed=seed)
            seconds.append(time.perf_counter() - began)
            with as_file(result.plan_dss) as plan:
                losses.append(snapshot_losses_kw(public / name, plan))
        reached = sum(kw <= best_kw + slack_kw for kw in losses)
        measured = (
            f"{reached} of {_SEEDS}; {min(losses):.4f} to {max(losses):.4f} kW; {statistics.median(seconds):.1f} s"
        )
        yield Figure(f"{name}: seeds at or under {best_kw} kW", measured, "19", reached >= _SEEDS - 1)


def heavy_ieee123(public: Path) -> Iterator[Figure]:
    with as_file(f'redirect "{public / IEEE123}"\nset loadmult=1.4\n'.encode(), "master.dss") as master:
        result = harness.optimize(master, study={"format_version": 3, "limits": {"preset": "ansi-c84.1-a"}})
    options = result.options[result.options["feasible"]]
    moves = options["plan"].map(lambda plan: sum(measure.kind == "phases" for measure in plan.measures))
    least = (options["capital"] - moves * result.study["cost"]["phase_move"]).min()
    name = "IEEE 123 at 1.4 times its load, ANSI: the least capital besides the moves"
    yield Figure(name, f"{least:,.0f}", f"{_KNOWN_CAPITAL:,}", least <= _KNOWN_CAPITAL)


def _random_layout(graph: SwitchGraph, rng: np.random.Generator) -> OpenEdges:
    opened, switches = graph.today, [k for k, edge in enumerate(graph.edges) if edge.operable]
    for tie in rng.permutation(sorted(opened))[: rng.integers(1, len(opened) + 1)].tolist():
        others = (opened - {tie} | {k} for k in rng.permutation(switches).tolist() if k not in opened)
        opened = next((other for other in others if graph.radial(other)), opened)
    return opened


def random_space(feeder: Feeder, rng: np.random.Generator, measures: str = "phases,switches") -> Space:
    """Return a space with every lateral, some random layouts, and two new devices of each kind that is named."""
    devices = {"count": 2, "single_phase": True}
    tables = {"phases": {"count": _MOVES}, "regulators": devices, "capacitors": devices | {"max_banks": 2}}
    study, network = resolve({"as_modelled": True, "measures": measures, **tables}), feeder.network
    switchings: list[Switching] = []
    if graph := study_switch_graph(network, study):
        layouts = dict.fromkeys(_random_layout(graph, rng) for _ in range(_LAYOUTS))
        switchings += filter(None, (switching_to(network, graph, one) for one in layouts if one != graph.today))
    candidates = make_candidates(feeder, study, statistics=BaseCaseStatistics.empty(network), switchings=switchings)
    return Space(network.tree, candidates, may_omit=True)


def random_rows(space: Space, rng: np.random.Generator, count: int) -> Array:
    """Return plans with no conflict, in which each slot is empty a third of the time."""
    rows = space.softened(space.random(rng, count), 4)
    for block in space.blocks:
        block.split(rows)[0][rng.random((count, block.slots)) < 1 / 3] = ABSENT
    rows = space.canonical(rows)
    return rows[space.candidate_set.conflicts.count(space.batch(rows, 0).edits) == 0]


def zbus_on(feeder: Feeder, space: Space, frozen: bool) -> ZbusEngine:
    return ZbusEngine.of(feeder.network, feeder.opendss.circuit(Level()), space.candidate_set.edit_sites, frozen)


def against_opendss(feeder: Feeder, space: Space, rows: Array, frozen: bool) -> CrossCheck:
    reference = OpenDSSEngine(feeder, Level(), frozen)
    return cross_check(zbus_on(feeder, space, frozen), reference, space.batch(rows, 0), TOLERANCE_PU)


def agreement(public: Path) -> Iterator[Figure]:
    for name in (IEEE123, CKT5, PUBLISHED[1][0]):
        with Feeder(read_model(public / name, None).script) as feeder:
            space = random_space(feeder, rng := np.random.default_rng(0))
            check = against_opendss(feeder, space, random_rows(space, rng, _RANDOM_PLANS), frozen=False)
        sites, solved = space.candidate_set.edit_sites, check.native.converged & check.reference.converged
        measured = f"{check.error_pu.max():.0e} pu on {solved.sum()} of {len(solved)} plans; "
        measured += f"{len(sites.phases)} sites for a move, and {len(sites.layouts)} layouts"
        met = check.error_pu.max() <= TOLERANCE_PU and 2 * solved.sum() > len(solved)
        yield Figure(f"{name}: random moves and layouts, controls acting", measured, "1e-6 pu", bool(met))


def speed(public: Path) -> Iterator[Figure]:
    """The plans without moves are solved by an engine that has no site for one, as in a study without `phases`."""
    for name in (IEEE123, CKT5):
        with Feeder(read_model(public / name, None).script) as feeder:
            rng = np.random.default_rng(0)
            plain, moving = (random_space(feeder, rng, kinds) for kinds in ("capacitors", "capacitors,phases"))
            engines = [zbus_on(feeder, space, frozen=False) for space in (plain, moving)]
        rows = moving.random(rng, _TIMED_PLANS)
        batches = plain.batch(rows[:, moving.blocks[-1].offset :], 0), moving.batch(rows, 0)
        ratios = []
        for _ in range(_TIMED_TURNS):
            seconds = []
            for engine, batch in zip(engines, batches, strict=True):
                began = time.perf_counter()
                engine.solve(batch)
                seconds.append(time.perf_counter() - began)
            ratios.append(seconds[1] / seconds[0])
        ratio = statistics.median(ratios)
        yield Figure(f"{name}: two banks and three moves, against the banks alone", f"{ratio:.2f}x", "2x", ratio <= 2)
