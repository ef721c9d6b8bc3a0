"""A verdict says no more than was shown, a plan that exists is found, and what blocks one is named."""

import numpy as np
import pytest

import harness
from benchmarks import cures
from harness.report.verdict import verdict
from tests.oracle import through
from tests.support import CASES, TINY, record, saved, tiny

QUICK = {"format_version": 2, "search": {"effort": 0.2, "runners_up": 0}}
ELM = CASES / "elm"

# Three banks that are switched by voltage. In some mixes of their states, the far end is lower than at either edge.
MIXED = tiny(
    *(
        f"New Capacitor.{bus} bus1={bus} kv=12.47 kvar={kvar}\nNew CapControl.{bus} capacitor={bus} "
        f"element=Capacitor.{bus} type=voltage onsetting={on} offsetting={off} ptratio=60 delay={delay}"
        for bus, kvar, on, off, delay in (
            ("east", 600, 122, 126.5, 30),
            ("south", 300, 120, 123.5, 30),
            ("west", 900, 119, 123.5, 50),
        )
    )
).replace("pu=1.0 ", "pu=1.03 ")


def planned(case, **arguments):
    return harness.optimize(CASES / case / "Master.dss", study=CASES / case / "study.toml", **arguments)


def test_one_week_is_not_called_a_year():
    said = verdict(planned("one_week_only"))
    assert through(CASES / "one_week_only" / "Master.dss", hours=8760, step_h=73)["hours_outside"] > 2000
    assert "throughout the 168 hours studied" in said and "all year" not in said


def test_the_headroom_stops_at_a_stated_rating_and_says_what_it_covers(tmp_path):
    said = verdict(planned("thermal_headroom", out=tmp_path))
    assert "The voltage and loading headroom is 5 % more load, beyond which line.one reaches its rating." in said
    year = record(tmp_path)["year"]
    assert (year["headroom_covers"], year["headroom_limited_by"]["where"]) == (["voltage", "loading"], "line.one")


@pytest.mark.parametrize("rating", ["", "normamps=100"], ids=["not stated", "passed already"])
def test_a_headroom_that_leaves_out_loading_says_so(write, rating):
    master = write(TINY.replace("units=km\n", f"units=km {rating}\n", 1))
    result = harness.optimize(master, study=QUICK | {"limits": {"v_min": 0.85}}, measures="taps")
    lowest = [through(master, loads=[1 + result.headroom + more])["v_min"] for more in (0, 0.01)]
    assert lowest[0] >= 0.85 > lowest[1]
    assert "The voltage headroom is" in verdict(result) and "does not cover loading" in verdict(result)


def test_the_far_end_is_not_out_of_reach():
    result = planned("far_end")
    assert result.headroom is None and all(finding.reachable for finding in result.details.findings)
    assert {finding.where for finding in result.details.findings} == {"bus south", "bus east"}
    assert "upstream" not in verdict(result) and "What blocks a plan is not allowing the measure" in verdict(result)
    assert "regulators" in " ".join(result.details.year.advice)


def test_a_source_that_is_set_too_high_is_out_of_reach(write):
    result = harness.optimize(write(TINY.replace("pu=1.0 ", "pu=1.052 ")), study=QUICK)
    assert [(finding.where, finding.reachable) for finding in result.details.findings] == [("bus src", False)]
    assert "only ahead of the feeder" in verdict(result) and result.headroom is None


@pytest.mark.parametrize(
    ("restriction", "key"),
    [
        ({"limits": {"budget": 3000}}, "limits.budget"),
        ({"regulators": {"count": 0}, "capacitors": {"count": 0}, "limits": {"v_min": 0.9}}, "regulators.count"),
    ],
)
def test_what_blocks_a_plan_is_found_by_trial(write, tmp_path, restriction, key):
    result = harness.optimize(write(TINY), study=QUICK | restriction, out=tmp_path / "out")
    assert not result.feasible and f"What blocks a plan is {key}:" in verdict(result)
    assert record(tmp_path / "out")["year"]["blocked_by"]["lifted"] == [key]


@pytest.mark.slow
def test_a_building_rule_that_blocks_a_plan_is_named(write):
    """Only banks can mend a power factor, and on so weak a supply the smallest moves the voltage by over 3 %."""
    weak = TINY.replace("x1=0.05 r0=0.01 x0=0.05", "x1=40 r0=0.01 x0=40").replace("kw=900", "kw=90")
    master = write(weak.replace("kw=1100", "kw=110").replace("kw=500", "kw=50"))
    limits = {"v_min": 0.9, "v_max": 1.1, "pf_min": 0.9, "pf_min_leading": 0.3}
    study = QUICK | {"limits": limits, "rules": {"leading_kvar_share": 10}}
    assert harness.optimize(master, study=study).details.year.blocked_by.lifted == ("rules.bank_step",)


@pytest.mark.slow
def test_a_measure_that_is_not_allowed_and_far_cheaper_is_named():
    result = harness.optimize(ELM / "solar.dss", study=ELM / "ansi.toml")
    assert "does not allow the measure inverters, which would be far cheaper" in verdict(result)
    assert result.details.year.cheaper.capital < result.cost.capital / 2


@pytest.mark.slow
def test_a_plan_is_shown_where_one_regulator_meets_the_limits(tmp_path):
    loads = np.linspace(0.3, 1.28, 50).tolist()
    result = harness.optimize(ELM / "Master.dss", study=ELM / "margin.toml")
    for plan in (ELM / "one_regulator.dss", saved(result, tmp_path)):
        seen = through(ELM / "Master.dss", plan, loads=loads + loads[::-1])
        assert seen["v_min"] >= 0.975 and seen["v_max"] <= 1.05
    assert result.feasible


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(cures.KINDS)))
def test_a_generated_feeder_with_a_proven_fix_gets_a_plan(seed):
    case = cures.curable(seed)
    assert not cures.meets_limits(case.master, case.study) and cures.is_cured(seed)


def test_a_mix_of_states_that_neither_edge_shows_is_found_and_mended(write, tmp_path):
    master, low_pu = write(MIXED), 0.959
    jumps = np.random.default_rng(7).uniform(0.3, 1.02, 600).tolist()
    assert through(master, loads=jumps)["v_min"] < low_pu < through(master)["v_min"]
    result = harness.optimize(master, study=QUICK | {"limits": {"v_min": low_pu}})
    assert [finding.level for finding in result.details.findings_before if "random walk" not in finding.level] == []
    assert result.details.findings_before and result.feasible
    assert through(master, saved(result, tmp_path), loads=jumps)["v_min"] >= low_pu
