"""The IEEE and EPRI feeders, against plain OpenDSS and published optima."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import harness
from benchmarks import rewiring
from harness.model.plans.commands import Commands
from harness.model.plans.edits import EditSites
from harness.model.power_flow.engine import Batch
from harness.model.time.year_run import RunSpec
from harness.opendss.feeder import Feeder
from harness.planning.inputs.feeder_files import read_model
from harness.planning.inputs.limits import resolve_limits
from harness.planning.inputs.year_source import study_year
from tests.measures.test_upgrades import BIG, MIDDLING, assert_random_upgrades_agree
from tests.oracle import SWEEP, hours_outside, plain, through
from tests.support import NO_LIMITS, assert_same, assert_unsolvable, opened, saved, snapshot
from tests.years import runner_of

BW33, BW69, IEEE34, CKT5 = ("baran_wu/bw33.dss", "baran_wu/bw69.dss", "34Bus/ieee34Mod1.dss", "ckt5/Master_ckt5.dss")
RADIAL = [BW69, "13Bus/IEEE13Nodeckt.dss", IEEE34, "37Bus/ieee37.dss", "123Bus/IEEE123Master.dss"]
MESHED = "LVTestCaseNorthAmerican/Master.dss"
MASTERS = [
    BW33, *RADIAL, MESHED, CKT5, "4Bus-DY-Bal/4Bus-DY-Bal.DSS", "4Bus-OYOD-UnBal/4bus-OYOD-UnBal.dss",
    "J1/Master_withPV.dss", "J1/Master_noPV.dss", "8500-Node/Master.dss", "8500-Node/Master-unbal.dss",
]  # fmt: skip


@pytest.mark.parametrize("name", [*RADIAL, MESHED, CKT5])
def test_opendss_confirms_the_plan(public, tmp_path, name):
    counts = (
        {"regulators": 1, "capacitors": 1} if name in RADIAL else {"capacitors": 2, "bank_kvar": 300, "max_banks": 4}
    )
    result = harness.optimize(public / name, **counts)
    judged = plain(public / name, saved(result, tmp_path))
    assert result.engine == "zbus"
    assert_same(result.after, judged, ("losses_kw", "power_factor", *(() if "37" in name else ("v_min", "v_max"))))
    assert name != CKT5 or (result.before.violations, result.after.violations) == (18, 0)


@pytest.mark.parametrize("name", MASTERS)
def test_native_engines_agree_with_opendss(public, name):
    samples = 200 if name in (BW33, BW69) else 8
    table = harness.validate(public / name, samples=samples, seed=1).table
    assert table["passed"].all() and len(table) == (2 if name in (BW33, BW69) else 1)
    if left_out := samples - table["random_plans_compared"].min():
        with opened(public / name) as bench:
            plans = bench.random_plans(samples, seed=1)
            unsolved = ~bench.opendss(frozen=True).solve(plans).converged
            assert unsolved.sum() == left_out
            assert_unsolvable(bench.feeder, plans, unsolved)


@pytest.mark.parametrize(
    ("name", "flags", "metric", "optimum"),
    [
        (BW33, {"capacitors": 3, "objective": "losses"}, "losses_kw", pytest.approx(138.4162, abs=1e-4)),
        (BW33, {"capacitors": 2, "objective": "losses"}, "losses_kw", pytest.approx(141.9336, abs=1e-4)),
        (BW33, {"regulators": 2}, "deviation", pytest.approx(0.004012, abs=1e-6)),
        (BW69, {"capacitors": 2, "objective": "losses"}, "losses_kw", pytest.approx(146.6438, abs=1e-4)),
        (BW69, {"regulators": 2}, "deviation", pytest.approx(0.003125, abs=1e-6)),
    ],
)
def test_the_true_optima(public, name, flags, metric, optimum):
    assert (
        getattr(harness.optimize(public / name, bank_kvar=150, max_banks=14, **flags, **NO_LIMITS).after, metric)
        == optimum
    )


def test_ckt5_is_mended_with_no_flags(public, tmp_path):
    result = harness.optimize(public / CKT5)
    judged = plain(public / CKT5, saved(result, tmp_path))
    assert result.feasible and judged["v_min"] >= 0.95 and judged["v_max"] <= 1.05
    assert not result.plan.regulators and not result.plan.capacitors
    assert hours_outside(public / CKT5, hours=40 * 24)  # without the plan, it first fails on day 39
    assert hours_outside(public / CKT5, saved(result, tmp_path)) == []


def test_ieee_13_holds_over_the_sweep_for_little(public, tmp_path):
    master = public / "13Bus/IEEE13Nodeckt.dss"
    result = harness.optimize(master)
    assert result.feasible and result.cost.capital <= 15_000
    assert "taps" not in [measure.kind for measure in result.plan.measures]  # its regulators have range left
    assert through(master)["hours_outside"] > 0 == through(master, saved(result, tmp_path))["hours_outside"]


@pytest.mark.parametrize(("name", "kv"), [(BW69, []), (IEEE34, [24.9, 4.16])])
def test_one_plan_holds_at_peak_and_at_light_load(public, tmp_path, name, kv):
    levels = [{"name": "peak", "load": 1.0}, {"name": "light", "load": 0.4}]
    study = {
        "objective": "cost",
        "levels": levels,
        "regulators": {"count": 1, "kv": kv},
        "capacitors": {"count": 1, "kv": kv},
    }
    result = harness.optimize(public / name, study=study)
    # IEEE 34's source is set to 1.05 pu, and at light load its own capacitors lift the source bus a hair above that.
    assert {finding.where for finding in result.details.findings} <= {"bus sourcebus", "bus 800"}
    for row in result.details.levels:
        judged = plain(public / name, saved(result, tmp_path), [f"set loadmult={row.level.load}"])
        assert_same(row.after, judged)
        assert judged["v_min"] >= 0.95 and judged["v_max"] <= max(1.05, row.before.v_max)


def test_run_scripts_solve_and_leave_their_folders_alone(public):
    before, scripts = snapshot(public), sorted(public.glob("*/Run_*"))
    losses = {path.parent.name: harness.solve(path).metrics.losses_kw for path in scripts}
    assert [losses["ckt5"], losses["8500-Node"]] == pytest.approx([266.025, 1210.259], abs=1e-3)
    assert len(losses) == 4 and snapshot(public) == before


@pytest.mark.parametrize("name", ["123Bus/IEEE123Master.dss", "ckt5/Master_ckt5.dss"])
def test_zbus_agrees_with_opendss_on_random_upgrades(public, name):
    """All of IEEE 123's overhead lines have one conductor, so it needs a catalogue."""
    tables = {"conductors": {"catalogue": [BIG, MIDDLING]}} if name.startswith("123") else {}
    assert len(assert_random_upgrades_agree(public / name, 8, **tables).series) > 10


def test_every_place_that_fails_is_named_and_so_is_the_rule_that_blocks_the_fix(public):
    """Without phase moves, the only plan known has capacitor banks on the two regulators' own terminals."""
    study = {"format_version": 3, "limits": {"preset": "ansi-c84.1-a"}, "search": {"effort": 0.2, "runners_up": 0}}
    result = harness.optimize(public / IEEE34, study=study)
    assert {"bus 814", "bus 890"} <= {finding.where for finding in result.details.findings}
    lifted = result.details.year.blocked_by.lifted
    assert "rules.bank_step" in lifted and set(lifted) <= {"rules.bank_step", "rules.leading_kvar_share"}


def test_two_regulators_in_series_move_together_to_their_optimum(public):
    """With this seed every restart ends with both one span too far out. An exhaustive search gives the optimum."""
    result = harness.optimize(public / BW69, regulators=2, seed=6, **NO_LIMITS)
    assert result.after.deviation == pytest.approx(0.003125, abs=1e-6)


@pytest.mark.slow
def test_ieee_8500_keeps_its_margin_while_its_supply_bus_is_brought_within_the_limits(public, tmp_path):
    """Its 115 kV bus is over whenever the feeder leads. The quickest way to stop that costs a customer the margin."""
    master = public / "8500-Node/Master.dss"
    result = harness.optimize(master)
    assert result.feasible and len(result.plan.regulators) == 1
    assert through(master, saved(result, tmp_path), loads=[*SWEEP, 1.02])["hours_outside"] == 0


@pytest.mark.slow
def test_no_step_of_a_utilitys_day_is_stopped_short_of_its_solution(public):
    """Behind its weakest services the accelerated iteration stalls for a while, up to 0.0007 pu from the solution."""
    script = read_model(public / "cemig/PSAU13/PSAU13AnualA.dss", None).script
    with Feeder(script) as feeder, ThreadPoolExecutor(1) as pool:
        study = harness.load_study({"format_version": 2})
        year = study_year(feeder, study)
        spec, day = RunSpec.plain(year, resolve_limits(feeder.network, EditSites(), study.limits)), np.arange(96)
        runner = runner_of(feeder, "zbus", year, pool)
        ours, theirs = runner.run(Batch.bare(), spec, day), runner.in_opendss(Commands(), spec, day)
    assert ours.by_step.v_min == pytest.approx(theirs.by_step.v_min, abs=1e-4)


@pytest.mark.parametrize(("name", "measure", "best_kw", "slack_kw"), rewiring.PUBLISHED)
def test_moves_and_switching_reach_the_published_losses(public, tmp_path, name, measure, best_kw, slack_kw):
    result = harness.optimize(public / name, as_modelled=True, measures=measure, objective="losses", seed=7)
    assert plain(public / name, saved(result, tmp_path))["losses_kw"] <= best_kw + slack_kw
    assert result.feasible == result.reachable_limits_met == (result.after.v_min >= 0.95)


@pytest.mark.parametrize("part", [rewiring.agreement, rewiring.heavy_ieee123])
def test_the_figures_of_moves_and_switching(public, part):
    assert not [figure for figure in part(public) if not figure.met]
