"""The scores of a planning study's search, against hand calculations on made-up power flows."""

from dataclasses import replace
from math import sqrt
from types import SimpleNamespace

import numpy as np
import pytest

from harness.model.plans.edits import BY_KVAR, MODE, Edits
from harness.model.power_flow.engine import LimitWeights, States
from harness.model.power_flow.metrics import Limits
from harness.planning.optimisation.cuts import Cuts
from harness.planning.optimisation.scoring import Barred, Bounds, Hardship, YearScorer
from harness.search.scoring import CAPITAL, COST, LOSSES, VIOLATION, keeps_rules
from harness.study.schema import Study
from tests.planning.test_loop import searching
from tests.support import TINY

ANNUAL_SHARE = 0.12185  # at 8 % over 20 years the capital recovery factor is 0.10185, and upkeep is 2 %
LOW, HIGH = np.full(2, 0.95), np.full(2, 1.05)
LIMITS = Limits(LOW, HIGH, np.zeros(1), np.full(1, 2.0), np.full(1, np.inf))
NO_BRANCHES = np.zeros(0, int), np.zeros(0), np.zeros(0)


def engine(v_pu=(1.0, 1.0), losses_kw=10.0, served_kw=1000.0, kvar=0.0, converged=True):
    def solve(batch, **_):
        states = States.blank(len(batch), 2, batch.ratios)
        states.converged[:], states.v_pu[:], states.losses_kw[:] = converged, v_pu, losses_kw
        states.source_kw[:], states.source_kvar[:] = served_kw + losses_kw, kvar
        return states

    return SimpleNamespace(solve=solve)


@pytest.fixture(scope="module")
def scorer(tmp_path_factory):
    """It has two scenarios, which stand for 6,000 and 2,000 hours. The second voltage weighs three times."""
    (master := tmp_path_factory.mktemp("tiny") / "master.dss").write_text(TINY, encoding="utf-8")
    with searching(master, {"measures": ["capacitors"]}) as search:
        return YearScorer(
            space=search.space,
            points=search.problem.network.points,
            limits=[LIMITS] * 2,
            hours=[6000.0, 2000.0],
            terms=Study().cost,
            bounds=Bounds(100.0, 1000.0, *NO_BRANCHES),
            barred=Barred(step_pu=1.0),
            weights=[LimitWeights(LOW, HIGH, np.zeros(2), np.array([1.0, 3.0]))] * 2,
            served_kw=[1000.0] * 2,
            usual_losses_kw=10.0,
            sunniest=0,
            curtailment_price=0.0,
            payback_margin=0.1,
        )


def one_bank(space):
    """Return the row of the smallest fixed bank, 150 kvar, at the first three-phase site."""
    rows = np.tile(space.empty(), (space.blocks[0].sites, 1))
    space.blocks[0].view(rows)[:, 0, 0] = np.arange(len(rows))
    rows = space.canonical(rows)
    return next(row for row in rows if (bank := space.plan(row).capacitors[0]).kvar == 150 and not bank.control)


def score(scorer, *engines, row=None):
    return scorer.solve(engines, (scorer.space.empty() if row is None else row)[None])[0]


def test_losses_are_weighted_by_the_hours_that_each_scenario_stands_for(scorer):
    scored = score(scorer, engine(losses_kw=10), engine(losses_kw=30))
    assert scored[VIOLATION] == 0 and scored[LOSSES] == pytest.approx(15)
    assert scored[COST] == pytest.approx(0.08 * (10 * 6000 + 30 * 2000))


def test_losses_that_fall_because_customers_draw_less_are_no_saving(scorer):
    assert score(scorer, *[engine(served_kw=900)] * 2)[LOSSES] == pytest.approx(10 * 1.1**2)


def test_a_measure_costs_its_annuity_with_the_payback_margin_and_a_little_for_its_complexity(scorer):
    bare, with_bank = (score(scorer, engine(), engine(), row=row) for row in (None, one_bank(scorer.space)))
    assert with_bank[CAPITAL] == 5500  # 2,500 for the bank and 3,000 for its site
    assert 0 < with_bank[COST] - bare[COST] - 1.1 * ANNUAL_SHARE * 5500 < 0.05 * ANNUAL_SHARE * 5500


def test_a_violation_is_concave_so_that_fixing_one_scenario_beats_easing_two(scorer):
    one = score(scorer, engine((0.91, 0.94)), engine())[VIOLATION]
    assert one == pytest.approx(0.05 + sqrt(0.04) + 0.1 * sqrt(0.04 + 3 * 0.01))
    assert one < score(scorer, *[engine((0.93, 0.945))] * 2)[VIOLATION]


def test_no_solution_is_worse_than_any_voltage_and_none_at_all_ranks_last(scorer):
    unsolved = score(scorer, engine(converged=False), engine())[VIOLATION]
    assert score(scorer, engine((0.7, 0.7)), engine())[VIOLATION] < unsolved < np.inf
    assert np.isinf(score(scorer, *[engine(converged=False)] * 2)).all()


def test_a_bank_that_hunts_twice_may_no_longer_be_switched():
    def banks(kvar, mode=BY_KVAR, site=3):
        control = np.zeros((1, 2, 6))
        control[..., MODE] = mode
        return Edits.of(1, shunt_site=np.array([[1, site]]), kvar=np.array([[150.0, kvar]]), shunt_control=control)

    once = Cuts(Barred(1.0)).on_hunting(banks(600))
    assert not once.barred.hunting_banks and not once.on_hunting(banks(600, site=4)).barred.hunting_banks
    assert once.on_hunting(banks(600)).barred.hunting_banks == ((3, 600),)
    assert once.on_hunting(banks(600, mode=0)) is once


@pytest.mark.parametrize("rule", ["leading kvar", "budget", "barred plan", "voltage step"])
def test_a_broken_rule_outweighs_any_gain_in_voltage(scorer, rule):
    row = one_bank(scorer.space)
    stricter = {
        "budget": {"budget": 5499.0},
        "barred plan": {"barred": Barred(1.0, rows=(row,))},
        "voltage step": {"barred": Barred(1e-6)},
    }
    within = [engine(kvar=-101.0 if rule == "leading kvar" else -99.0)] * 2
    broken = score(replace(scorer, **stricter.get(rule, {})), *within, row=row)
    far_outside = score(scorer, *[engine((0.88, 0.88))] * 2, row=row)
    assert keeps_rules(np.array([broken, far_outside])).tolist() == [False, True]
    assert broken[VIOLATION] > far_outside[VIOLATION]


def test_hardship_is_half_for_the_hours_and_half_for_how_far_outside():
    assert Hardship(1000.0, 20.0).of(500.0, 5.0) == (0.5 + 0.25) / 2
