"""Under the preset, each item comes out at the figure of NREL's DISCO cost workbooks."""

import numpy as np
import pytest

from harness.measures.conductors.reconductoring import ConductorCatalogue
from harness.measures.transformers import TransformerCatalogue
from harness.study.loading import resolve
from tests.support import RIO, opened, tiny

PRESET = {"preset": "nrel-disco"}
STUDY = resolve({"format_version": 3, "cost": PRESET})


def prices_of_larger(master, catalogue, branch):
    with opened(master) as bench:
        network = bench.feeder.network
        larger = catalogue(network, STUDY).larger(network.branch_index[branch])
    return {name: size.price for name, size in larger.items()}


def test_a_regulator_and_a_capacitor_bank_with_their_controllers():
    with opened(RIO, cost=PRESET) as bench:
        by_kind, trunk = bench.space.candidate_set.by_kind, [site.name for site in bench.sites.ratios].index("t1")
    amps = 10_000 / (3**0.5 * 13.2)
    assert by_kind["regulators"].capital(np.array([[trunk]]), np.zeros((1, 1, 1), int), np.array([[amps]])) == 165_000
    fixed_and_switched = np.array([[[2, 2], [8, 0]]])
    capital = by_kind["capacitors"].capital(np.array([[0, 1]]), fixed_and_switched, np.zeros((1, 0)))
    assert capital.tolist() == [[33_089, 33_089 + 3500]]


def test_a_bank_above_the_largest_size_is_filled_in():
    for max_banks, illustrative in ((16, False), (17, True)):
        with opened(RIO, cost=PRESET, capacitors={"bank_kvar": 150, "max_banks": max_banks}) as bench:
            assert bench.space.candidate_set.by_kind["capacitors"].illustrative == illustrative


@pytest.mark.parametrize(
    ("phases", "kind", "amps", "per_km"), [(3, "oh", 325, 820_210), (3, "ug", 370, 1_115_486), (1, "oh", 165, 426_509)]
)
def test_reconductoring(write, phases, kind, amps, per_km):
    nodes = ".1.2.3"[: 2 * phases]
    lines = (
        f"New Linecode.{name} nphases={phases} r1={ohms} x1=0.4 r0=2 x0=1 units=km normamps={rating} linetype={kind}\n"
        f"New Line.{name} phases={phases} bus1=west{nodes} bus2={name}{nodes} linecode={name} length=2 units=km"
        for name, ohms, rating in (("thin", 1.5, 100), ("thick", 0.5, amps))
    )
    assert prices_of_larger(write(tiny(*lines)), ConductorCatalogue, "line.thin")["thick"] == pytest.approx(2 * per_km)


@pytest.mark.parametrize(
    ("phases", "expected"),
    [
        (1, {15: 6600, 25: 6600, 50: 7000, 75: 7400, 100: 7800, 200: 15_600}),
        (3, {150: 14_800, 500: 20_600, 750: 24_750, 1000: 28_900}),
    ],
)
def test_transformers_at_between_and_beyond_the_published_sizes(write, phases, expected):
    nodes, kvs = (".1", "7.2 0.24") if phases == 1 else ("", "12.47 0.48")
    units = (
        f"New Transformer.t{kva} phases={phases} buses=[west{nodes} x{kva}{nodes}] kvs=[{kvs}] kvas=[{kva} {kva}]"
        for kva in (10, *expected)
    )
    master = write(tiny(*units).replace("voltagebases=[12.47]", "voltagebases=[12.47 0.48 0.416]"))
    prices = prices_of_larger(master, TransformerCatalogue, "transformer.t10")
    assert {float(kva): price for kva, price in prices.items()} == pytest.approx(expected)
