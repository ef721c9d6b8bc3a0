import pytest

from harness.model.plans.cost import appraise
from harness.study.prices import Costs

PRICES = Costs(upkeep=0.02, energy_per_kwh=0.1, lifetime_years=20, discount_rate=0.08)


def test_appraisal_matches_a_hand_calculation():
    cost = appraise(PRICES, 10_000, 100_000, 70_000, False, peak_kw=(30, 20))
    # Interest tables at 8 % for 20 years: present worth 9.8181, capital recovery 0.10185.
    assert cost.annual_equipment == pytest.approx(1018.5 + 200, rel=1e-4)
    assert cost.annual_cost == pytest.approx(1218.5 + 7000, rel=1e-4)
    assert cost.net_present_value == pytest.approx(2800 * 9.8181 - 10_000, rel=1e-4)
    assert cost.payback_years == pytest.approx(10_000 / 2800)


def test_a_plan_that_saves_nothing_never_pays_back():
    assert appraise(PRICES, 10_000, 100_000, 99_000, False, peak_kw=(30, 20)).payback_years is None
