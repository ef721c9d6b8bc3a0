"""The search of large feeders: the reduced equivalent, the descents side by side, and the bounded archive."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import harness
from benchmarks import generate
from harness.model.power_flow import metrics
from harness.planning.inputs.limits import resolve_limits
from harness.search import tuning
from harness.search.evaluator import Evaluator
from harness.search.scoring import LOSSES, Scorer
from harness.study.schema import Study
from tests.solvers.test_ders import CURVES, ROOFS, VOLT_VAR
from tests.support import BW33, NO_LIMITS, RIO, opened, tiny


def scorer_of(bench):
    network, study = bench.feeder.network, Study()
    return Scorer(
        bench.space, network.points, [resolve_limits(network, bench.sites, study.limits)], [3000.0], study.cost
    )


@pytest.mark.parametrize("name", ["rio_claro", "generated", "inverters"])
def test_the_equivalent_is_near_opendss(write, name):
    texts = {"generated": generate.feeder(3, 400, balanced=False), "inverters": tiny(CURVES, ROOFS + VOLT_VAR)}
    with opened(write(texts[name]) if name in texts else RIO) as bench:
        engine, buses = bench.zbus(frozen=name == "rio_claro").equivalent()
        space = bench.space.thinned(buses)
        plans = space.batch(space.softened(space.random(np.random.default_rng(0), 12), 4), 0)
        ours, theirs = engine.solve(plans), bench.opendss(frozen=name == "rio_claro").solve(plans, detail=True)
    assert ours.converged.all() and np.ptp(theirs.v_pu, axis=0).max() > 0.02
    assert ours.v_pu == pytest.approx(theirs.v_pu, abs=2e-4) and ours.losses_kw == pytest.approx(
        theirs.losses_kw, rel=0.02
    )
    assert name != "generated" or len(space.blocks[0].open) < space.blocks[0].sites / 3


def test_the_kernel_sums_voltages_as_the_metrics_do():
    with opened(RIO) as bench:
        engine, plans, weights = (
            bench.zbus(),
            bench.random_plans(20, 0),
            scorer_of(bench).limit_weights[0],
        )
        weights = weights._replace(excess_weight=np.random.default_rng(0).random(len(weights.low_pu)))
        ours, theirs = engine.solve(plans, weights=weights), bench.opendss().solve(plans)
    assert not ours.v_pu.size and (ours.sums[ours.converged, 1] > 0).sum() > 10
    assert ours.sums[ours.converged] == pytest.approx(metrics.voltage_sums(theirs, weights)[ours.converged], abs=1e-5)


@pytest.mark.parametrize(
    "flags",
    [{"regulators": 1, "capacitors": 1, "max_banks": 3}, {"capacitors": 2, "max_banks": 3, "objective": "cost"}],
)
def test_screening_finds_the_exhaustive_optimum_on_any_number_of_cores(monkeypatch, flags):
    best = harness.optimize(RIO, method="exhaustive", **flags)
    monkeypatch.setattr(tuning, "WIDE_FROM", np.inf)
    monkeypatch.setattr(tuning, "FEWEST_SCREENED", 0)
    one, two = (harness.optimize(RIO, threads=threads, **flags) for threads in (1, 2))
    assert one.details.screened and one.plan == two.plan == best.plan and one.evaluations == two.evaluations


def test_the_archive_stays_within_its_bound_and_keeps_the_best(monkeypatch):
    monkeypatch.setattr(tuning, "ARCHIVE_BYTES", 100_000)
    with opened(BW33) as bench, ThreadPoolExecutor(1) as pool:
        evaluate, rng = Evaluator(scorer_of(bench), [bench.zbus()], LOSSES, pool, 1), np.random.default_rng(0)
        seen = np.vstack([evaluate(bench.space.random(rng, 100)) for _ in range(50)])
    assert evaluate.evaluations == 5000 and len(evaluate.kept) <= evaluate.kept.most + 100 < 600
    assert min(map(tuple, evaluate.archive()[1][:, [0, LOSSES]])) == min(map(tuple, seen[:, [0, LOSSES]]))


def test_a_small_archive_still_finds_the_exhaustive_optimum(monkeypatch):
    monkeypatch.setattr(tuning, "ARCHIVE_BYTES", 200_000)
    flags = {"capacitors": 2, "objective": "losses", "max_banks": 4, **NO_LIMITS}
    assert harness.optimize(BW33, **flags).plan == harness.optimize(BW33, method="exhaustive", **flags).plan


def test_a_planning_study_that_opendss_must_search_starts_from_the_shortlist_of_zbus(write):
    master = write(tiny("New PVSystem.p bus1=west kv=12.47 kva=100 pmpp=50", "New ExpControl.e vreg=1 slope=2"))
    study = {
        "format_version": 2,
        "measures": ["regulators"],
        "year": {"lightest": 0.96},
        "search": {"effort": 0.1, "runners_up": 0},
        "regulators": {"count": 1, "include": ["two"], "per_phase": False},
        "capacitors": {"count": 0},
    }
    result = harness.optimize(master, study=study, v_min=0.93)
    assert result.engine == "opendss" and result.details.screened and "shortlist" in "".join(result.warnings)
    assert result.feasible and len(result.plan.regulators) == 1
