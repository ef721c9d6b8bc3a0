"""Plans as rows of integers."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness.model.plan import Sites
from harness.search.sites import Rules
from harness.search.space import Options, Space
from tests.support import RIO, opened


@pytest.fixture(scope="module")
def lay_out():
    with opened(RIO, Rules(single_phase=True)) as feeder:
        tree, sites = feeder.network.tree, feeder.sites

    def space(regulators, capacitors, per_phase, automatic, levels, may_omit, few=False):
        lines = [s for s in sites.regulators if not few or s.name in ("t5", "l1")]
        buses = [s for s in sites.capacitors if not few or s.name in ("mill", "farm", "pumps")]
        targets = (119.0, 120.0, 121.0) if automatic else ()
        options = Options(regulators, capacitors, 150.0, 2, may_omit, targets, tuple(range(levels)), levels > 1)
        return Space(tree, Sites(tuple(lines), tuple(buses), per_phase), options)

    return space


SHAPES = st.tuples(st.integers(0, 3), st.integers(1, 4), st.booleans(), st.booleans(), st.integers(1, 3), st.booleans())


def any_rows(space, seed):
    """Sites that repeat or are absent, and settings out of range."""
    rng = np.random.default_rng(seed)
    rows = rng.integers(-20, 21, (40, space.length))
    for kind in space.kinds:
        kind.view(rows)[:, :, 0] = rng.integers(-4, kind.sites, (40, kind.slots))
    return rows


@settings(max_examples=60)
@given(shape=SHAPES, seed=st.integers(0, 1000))
def test_any_row_becomes_a_plan_that_could_be_built(lay_out, shape, seed):
    space = lay_out(*shape)
    rows = any_rows(space, seed)
    tidy = space.canonical(rows)
    assert (space.canonical(tidy) == tidy).all()
    assert (space.counts(tidy) == space.counts(rows)).all()
    for kind in space.kinds:
        for devices in kind.view(tidy):
            present = devices[devices[:, 0] >= 0]
            assert (np.diff(present[:, 0]) > 0).all() and (present[:, 0] < kind.sites).all()
            assert ((kind.low <= present[:, 1:]) & (present[:, 1:] <= kind.high)).all()
            assert (devices[len(present) :] == [-1] + [0] * kind.width).all()
    for devices in space.kinds[1].view(tidy):
        steps = devices[devices[:, 0] >= 0, 1:]
        assert (steps[:, 0] >= 1).all() and (np.diff(steps, axis=1) <= 0).all()


@settings(max_examples=60)
@given(shape=SHAPES, seed=st.integers(0, 1000))
def test_the_order_of_the_devices_does_not_matter(lay_out, shape, seed):
    space, rng = lay_out(*shape), np.random.default_rng(seed)
    tidy = space.canonical(any_rows(space, seed))
    shuffled = tidy.copy()
    for kind in space.kinds:
        kind.view(shuffled)[:] = kind.view(tidy)[:, rng.permutation(kind.slots)]
    assert (space.canonical(shuffled) == tidy).all()


@settings(max_examples=30)
@given(shape=SHAPES, seed=st.integers(0, 1000))
def test_different_rows_are_different_plans(lay_out, shape, seed):
    space = lay_out(*shape, few=False)
    rows = np.unique(space.canonical(any_rows(space, seed)), axis=0)
    batches = [space.batch(rows, level) for level in range(shape[4])]
    plans = {tuple(batch.plan(k, space.sites) for batch in batches) for k in range(len(rows))}
    assert len(plans) == len(rows)


@pytest.mark.parametrize("may_omit", [False, True])
@pytest.mark.parametrize("shape", [(1, 1, False, False, 1), (1, 2, False, True, 2), (0, 2, False, False, 3)])
def test_the_size_is_the_number_of_distinct_rows(lay_out, shape, may_omit):
    space = lay_out(*shape, may_omit, few=True)
    values = []
    for kind in space.kinds:
        values += [range(-1, kind.sites), *[range(kind.low, kind.high + 1)] * kind.width] * kind.slots
    rows = np.unique(space.canonical(np.array(list(itertools.product(*values)))), axis=0)
    assert space.admissible(rows).sum() == space.size()
