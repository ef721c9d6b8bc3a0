import numpy as np
import pytest

from harness.model.cost import Prices, appraise

PRICES = Prices(
    np.array([300.0, 600.0]), np.array([3000.0, 4000.0]), 1000.0, 500.0,
    np.array([100.0, 219.0]), np.array([9000.0, 12000.0]), 2000.0, 0.02, 0.1, 20, 0.08,
)  # fmt: skip


def test_appraisal_matches_a_hand_calculation():
    cost = appraise(PRICES, 10_000, 100_000, 70_000, "USD", False)
    # Interest tables at 8 % for 20 years: present worth 9.8181, capital recovery 0.10185.
    assert cost.annual_equipment == pytest.approx(1018.5 + 200, rel=1e-4)
    assert cost.annual_cost == pytest.approx(1218.5 + 7000, rel=1e-4)
    assert cost.net_present_value == pytest.approx(2800 * 9.8181 - 10_000, rel=1e-4)
    assert cost.payback_years == pytest.approx(10_000 / 2800)


def test_a_plan_that_saves_nothing_never_pays_back():
    assert appraise(PRICES, 10_000, 100_000, 99_000, "USD", False).payback_years is None


def test_a_regulator_gets_the_smallest_rating_that_carries_its_load():
    capital = PRICES.regulator_capital(np.array([100.0, 100.1, 50.0]), np.array([3, 2, 0]))
    assert capital.tolist() == [29_000, 26_000, 0]


def test_bank_prices_between_and_beyond_the_catalogue():
    capital = PRICES.capacitor_capital(np.array([450.0, 1200.0, 0.0]), np.array([0, 2, 0]))
    assert capital.tolist() == [3500 + 1000, 8000 + 1000 + 1000, 0]
