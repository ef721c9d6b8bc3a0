import numpy as np

from tests.support import LATERALS, RIO, opened

COST = {
    "capacitors": [{"kvar": 300, "price": 3000}, {"kvar": 600, "price": 4000}],
    "capacitor_installation": 1000,
    "switching": 500,
    "regulators": [{"amps": 100, "price": 9000}, {"amps": 219, "price": 12_000}],
    "regulator_installation": 2000,
}


def test_a_regulator_gets_the_smallest_rating_that_carries_its_load():
    with opened(RIO, cost=COST, regulators=LATERALS) as bench:
        candidates, lines = bench.space.candidate_set.by_kind["regulators"], [site.name for site in bench.sites.ratios]
    sites = np.array([[lines.index("t1"), lines.index("l1"), -1]])  # three units, two, and none
    capital = candidates.capital(sites, np.zeros((1, 3, 1), int), np.array([[100.0, 100.1, 50.0]]))
    assert capital.tolist() == [[29_000, 26_000, 0]]


def test_bank_prices_between_and_beyond_the_catalogue():
    with opened(RIO, cost=COST, capacitors={"bank_kvar": 150}) as bench:
        candidates = bench.space.candidate_set.by_kind["capacitors"]
    banks_by_level = np.array([[[3, 3, 3], [8, 4, 0], [0, 0, 0]]])
    capital = candidates.capital(np.array([[0, 1, -1]]), banks_by_level, np.zeros((1, 0)))
    assert capital.tolist() == [[3500 + 1000, 8000 + 1000 + 2 * 500, 0]]
