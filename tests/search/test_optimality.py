import itertools

import numpy as np
import pytest

import harness
from benchmarks import generate
from harness.report.documents import document
from tests.oracle import plain, session
from tests.support import BW33, NO_LIMITS, TINY, opened

TWO_LEVELS = [{"name": "peak", "load": 1.0}, {"name": "light", "load": 0.3}]


def exhaustive(study):
    return study | {"search": {"method": "exhaustive"}}


def test_every_method_finds_what_a_plain_opendss_loop_finds(write):
    master, losses = write(TINY), {}
    for buses in itertools.combinations(("north", "east", "south", "west"), 2):
        for sizes in itertools.product((300, 600, 900), repeat=2):
            plan = frozenset(zip(buses, sizes, strict=True))
            losses[plan] = session(
                master, None, [f"new capacitor.{b} bus1={b} kv=12.47 kvar={q}" for b, q in plan]
            ).Circuit.Losses()[0]
    for method, engine in (
        ("default", "zbus"),
        ("default", "opendss"),
        ("paper", "gauss-seidel"),
        ("exhaustive", "auto"),
    ):
        result = harness.optimize(
            master,
            capacitors=2,
            bank_kvar=300,
            max_banks=3,
            objective="losses",
            method=method,
            engine=engine,
            **NO_LIMITS,
        )
        assert {(bank.bus, bank.kvar) for bank in result.plan.capacitors} == min(losses, key=losses.get)
        assert result.proven_optimal == (method == "exhaustive")
    assert result.evaluations == len(losses)


@pytest.mark.parametrize("seed", range(3))
def test_the_default_search_reaches_the_exhaustive_optimum(write, seed):
    master = write(generate.feeder(seed, 24, balanced=seed == 0))
    study = {"regulators": {"count": 1}, "capacitors": {"count": 1}, "seed": seed}
    proof = harness.optimize(master, study=exhaustive(study))
    assert proof.proven_optimal
    assert harness.optimize(master, study=study).plan == proof.plan


@pytest.mark.parametrize("levels", [[], TWO_LEVELS], ids=["one level", "two levels"])
@pytest.mark.parametrize("v_min", [0.96, 0.985])
def test_the_cheapest_plan_is_the_exhaustive_one(write, levels, v_min):
    master = write(generate.feeder(5, 10))
    devices = {"regulators": {"count": 1}, "capacitors": {"count": 2, "bank_kvar": 400, "max_banks": 3}}
    study = devices | {"objective": "cost", "levels": levels, "limits": {"v_min": v_min}}
    proof, found = (harness.optimize(master, study=s) for s in (exhaustive(study), study))
    assert proof.feasible and found.plan == proof.plan
    assert found.evaluations < proof.evaluations


@pytest.mark.parametrize("objectives", [["cost", "losses"], ["deviation", "losses"], ["cost", "deviation", "losses"]])
def test_the_pareto_front_is_the_exhaustive_one(write, tmp_path, objectives):
    master = write(generate.feeder(2, 9))
    study = {
        "capacitors": {"count": 2, "bank_kvar": 500, "max_banks": 3},
        "limits": NO_LIMITS,
        "pareto": {"objectives": objectives, "max_points": 500},
    }
    proof, found = (
        harness.optimize(master, study=exhaustive(study)),
        harness.optimize(master, study=study, out=tmp_path / "out"),
    )
    front = found.pareto
    assert len(front) > 3 and list(front["plan"]) == list(proof.pareto["plan"])
    assert list(front["plan"][front["knee"]]) == [found.plan]
    for k in (0, len(front) - 1):
        solved = plain(master, tmp_path / "out" / "pareto" / str(k + 1) / "plan.dss")
        assert front["losses_kw"][k] == pytest.approx(solved["losses_kw"])
    columns = [{"cost": "annual_equipment", "losses": "losses_kw"}.get(name, name) for name in objectives]
    assert not any((a <= b).all() for a, b in itertools.permutations(front[columns].to_numpy(), 2))


def test_a_space_too_large_is_refused_with_its_size():
    with pytest.raises(harness.StudyError, match="1,381,439,360 plans"):  # C(32, 4) * 14**4
        harness.optimize(BW33, capacitors=4, max_banks=14, method="exhaustive")


def test_the_same_seed_gives_the_same_search_on_any_number_of_threads():
    one, two = (harness.optimize("rio_claro", regulators=1, capacitors=1, seed=7, threads=n) for n in (1, 2))
    assert (one.plan, one.evaluations, one.plan_dss) == (two.plan, two.evaluations, two.plan_dss)


def test_a_plan_within_limits_beats_a_better_one_outside_them():
    free = harness.optimize(BW33, capacitors=2, max_banks=14, objective="losses", **NO_LIMITS)
    limited = harness.optimize(BW33, capacitors=2, max_banks=14, objective="losses")
    assert free.after.v_min < 0.95 <= limited.after.v_min and limited.feasible
    assert free.after.losses_kw < limited.after.losses_kw


def test_plans_that_do_not_converge_rank_last(write):
    banks = {"count": 1, "bank_kvar": 1000, "max_banks": 400, "include": "south"}
    master = write(TINY.replace("vminpu=0.7", "vminpu=0 vlowpu=0"))  # a huge bank collapses the voltage
    with opened(master, capacitors=banks) as bench:
        every_size = bench.space.batch(np.array([[0, size] for size in range(1, 401)]), 0)
        assert 50 < (~bench.zbus().solve(every_size).converged).sum() < 400
    study = exhaustive({"objective": "losses", "capacitors": banks, "limits": NO_LIMITS})
    assert harness.optimize(master, study=study).plan.capacitors[0].kvar == 1000
    assert harness.optimize(master, study=study, method="default").plan.capacitors[0].kvar == 1000


def test_effort_scales_the_search_and_never_costs_quality_here(write):
    master = write(generate.feeder(4, 150))
    low, high = (
        harness.optimize(master, regulators=1, capacitors=2, study={"search": {"effort": effort}})
        for effort in (0.1, 2)
    )
    assert high.evaluations > 3 * low.evaluations and high.after.deviation <= low.after.deviation


def test_a_search_that_runs_out_of_time_offers_only_what_it_has_chosen():
    result = harness.optimize(BW33, regulators=2, capacitors=2, time_limit=1e-6)
    assert len(result.plan.measures) == 1 and result.after.deviation < result.before.deviation / 1.5
    assert "the plan has fewer" in result.warnings[0] and "time limit" in result.warnings[1] and not result.interrupted
    assert "ran out of time" in document(result).verdict


def test_one_device_on_a_small_feeder_is_tried_at_every_site_in_every_size():
    """bw33 has 32 sites, so there are 32 plans for each size."""
    result = harness.optimize(BW33, capacitors=1, max_banks=20, objective="losses", **NO_LIMITS)
    assert result.evaluations >= 32 * 20
