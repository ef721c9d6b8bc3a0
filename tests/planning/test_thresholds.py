import numpy as np
import pytest

from harness.model.feeder.network import Connections
from harness.model.power_flow.metrics import YEAR_SLACK_PU, Band
from harness.model.power_flow.scenario import Folding, Scenario
from harness.planning.optimisation.thresholds import Counter


@pytest.mark.parametrize("seed", range(3))
def test_the_counter_agrees_with_a_direct_count(seed):
    rng, loads, points = np.random.default_rng(seed), 200, 9
    # Each load has two voltages, which follow the same one of the engine's. The last of those has no load.
    folding = Folding(np.repeat(rng.integers(points - 1, size=loads), 2), rng.uniform(-0.03, 0.0, 2 * loads), points)
    groups = Connections(np.repeat(np.arange(loads), 2), np.arange(2 * loads), rng.integers(0, 5, loads))
    unlimited = np.repeat(rng.random(loads) < 0.1, 2)
    band = Band(np.where(unlimited, -np.inf, 0.95), np.where(unlimited, np.inf, 1.05))
    counter = Counter.of(groups, band, Scenario(None, folding, folding.unfolded(np.ones(points))))

    v_pu = rng.uniform(0.9, 1.1, (40, points))
    judged = folding.unfolded(v_pu)
    excess = np.maximum(band.low_pu - judged, judged - band.high_pu).reshape(40, loads, 2).max(axis=2) - YEAR_SLACK_PU
    count, weighted_pu = counter.totals(v_pu)
    assert count == pytest.approx((excess > 0) @ groups.count) and count.min() > 0
    assert weighted_pu == pytest.approx(np.maximum(excess, 0.0) @ groups.count)
    assert counter.by_point(v_pu).sum(axis=(1, 2)) == pytest.approx(count)
    assert not counter.by_point(np.full((1, points), np.nan)).any()
