"""Constraint generation and the building rules, driven directly and judged in plain OpenDSS."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest

import harness
from harness.model.power_flow.engine import LOWER_BAND_LIMIT
from harness.opendss.feeder import Feeder
from harness.planning.engines.choice import choose_engines
from harness.planning.inputs.feeder_files import read_model
from harness.planning.job import Effort
from harness.planning.optimisation import master as master_module
from harness.planning.optimisation.loop import generate_constraints
from harness.planning.optimisation.scenarios import ScenarioSet, level_of
from harness.planning.optimisation.year_search import YearSearch
from harness.planning.problem import pose
from harness.planning.verification import building_rules
from harness.planning.verification.building_rules import Breach
from tests.oracle import through
from tests.support import TINY
from tests.years import job_on

STUDY = {"format_version": 2, "measures": ["regulators"], "search": {"effort": 0.2}}


@contextmanager
def searching(master, more=None):
    with Feeder(read_model(master, None).script) as feeder, ThreadPoolExecutor(1) as pool:
        job = job_on(pool)
        problem = pose(feeder, harness.load_study(STUDY | (more or {})), job)
        yield YearSearch.start(problem, choose_engines(problem), Effort(job))


def best_after_the_loop(search):
    generate_constraints(search, search.aim(list(search.space.candidate_set.in_use)))
    return min((plan for plan in search.acceptable() if plan.feasible), key=lambda plan: plan.annual_cost)


def hours_outside(search, master, plan):
    commands = search.space.candidate_set.commands(search.space.plan(plan.row))
    (script := master.with_name("plan.dss")).write_bytes(search.problem.feeder.plan_script(commands))
    return through(master, script, loads=np.linspace(0.3, 1.02, 19))["hours_outside"]


def test_verification_adds_the_scenario_that_the_search_was_blind_to(write, monkeypatch):
    """The search starts from the lightest load alone, at which the feeder needs nothing."""

    def lightest(run):
        return level_of(run, int(np.argmin(run.year.by_step.source_kw)), LOWER_BAND_LIMIT)

    monkeypatch.setattr(master_module, "typical_levels", lambda run, *_: [(lightest(run), 8760.0)])
    monkeypatch.setattr(master_module, "extreme_levels", lambda bare, _: [lightest(bare.runs[0])])
    with searching(master := write(TINY), {"measures": ["regulators", "capacitors"]}) as search:
        assert search.violation(search.bare.row) == 0 < hours_outside(search, master, search.bare)
        plan = best_after_the_loop(search)
        assert max((level.load or 1.0) * level.growth for level in search.master.scenarios.hours) == pytest.approx(1.02)
        assert search.violation(search.bare.row) > 0 == hours_outside(search, master, plan)


def test_the_loop_ends_with_the_first_plan_that_teaches_it_nothing(write):
    with searching(master := write(TINY)) as search:
        scenarios = len(search.master.scenarios.hours)
        assert hours_outside(search, master, best_after_the_loop(search)) == 0
        assert len(search.effort.history) == 1 and len(search.master.scenarios.hours) == scenarios


def test_a_rule_that_is_added_to_the_list_bars_a_plan_and_says_so(write, monkeypatch):
    with searching(master := write(TINY)) as search:
        favourite = best_after_the_loop(search).row

    def not_the_favourite(plan):
        return Breach("a planted rule") if (plan.batch.rows[0] == favourite).all() else None

    monkeypatch.setattr(building_rules, "RULES", [*building_rules.RULES, not_the_favourite])
    with searching(master) as search:
        plan = best_after_the_loop(search)
        assert search.verify(favourite).inspection.breach.rule == "a planted rule" and search.violation(favourite) > 0
        assert (plan.row != favourite).any() and hours_outside(search, master, plan) == 0


def test_the_loop_gives_up_after_a_few_rounds_where_no_plan_is_feasible(write):
    with searching(write(TINY), {"limits": {"v_min": 0.985, "v_max": 1.001}, "measures": ["capacitors"]}) as search:
        generate_constraints(search, search.aim(["capacitors"]))
        assert not any(plan.feasible for plan in search.acceptable()) and 1 <= len(search.effort.history) <= 6


@pytest.mark.parametrize(("indifference", "buys_more"), [(0.0, True), (0.5, False)])
def test_on_a_reduced_feeder_no_more_is_bought_to_save_less_than_the_indifference(
    write, monkeypatch, indifference, buys_more
):
    """Losses are priced so that one small bank pays, and a further one pays a little more."""
    more = {
        "measures": ["capacitors"],
        "limits": {"v_min": 0.8},
        "cost": {"energy_per_kwh": 1.0},
        "capacitors": {"max_banks": 1},
        "rules": {"indifference": indifference},
    }
    with searching(write(TINY), more) as search:
        monkeypatch.setattr(ScenarioSet, "reduced", True)
        first = search.solve(search.aim(["capacitors"], one_of=["capacitors"]), 1.0, seed=1)
        later = search.solve(search.thrifty(search.aim(["capacitors"]), first), 1.0, seed=1)
        assert search.space.counts(first[None]).sum() == 1
        assert (search.space.counts(later[None]).sum() > 1) == buys_more
