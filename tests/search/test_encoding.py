"""Plans as rows of integers."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness.planning.inputs.candidates import make_candidates
from harness.search.space import Space
from harness.study.loading import resolve
from tests.support import LATERALS, RIO, opened


@pytest.fixture(scope="module")
def lay_out():
    with opened(RIO) as bench:
        feeder = bench.feeder

    def space(regulators, capacitors, per_phase, automatic, levels, may_omit, few=False):
        lines = {"count": regulators, "per_phase": per_phase, "control": "automatic" if automatic else "fixed"}
        study = {
            "regulators": LATERALS | lines | {"include": ["t5", "l1"] if few else []},
            "capacitors": LATERALS | {"count": capacitors, "max_banks": 2, "include": ["mill", "farm", "pumps"] * few},
            "limits": {"v_min": 0.99, "v_max": 1.012},  # three set points
        }
        return Space(feeder.network.tree, make_candidates(feeder, resolve(study), tuple(range(levels))), may_omit)

    return space


SHAPES = st.tuples(st.integers(0, 3), st.integers(1, 4), st.booleans(), st.booleans(), st.integers(1, 3), st.booleans())


def any_rows(space, seed):
    """Sites that repeat or are absent, and settings out of range."""
    rng = np.random.default_rng(seed)
    rows = rng.integers(-20, 21, (40, space.length))
    for block in space.blocks:
        block.view(rows)[:, :, 0] = rng.integers(-4, block.sites, (40, block.slots))
    return rows


@settings(max_examples=60)
@given(shape=SHAPES, seed=st.integers(0, 1000))
def test_any_row_becomes_a_plan_that_could_be_built(lay_out, shape, seed):
    space = lay_out(*shape)
    rows = any_rows(space, seed)
    tidy = space.canonical(rows)
    assert (space.canonical(tidy) == tidy).all()
    assert (space.counts(tidy) == space.counts(rows)).all()
    for block in space.blocks:
        for devices in block.view(tidy):
            present = devices[devices[:, 0] >= 0]
            assert (np.diff(present[:, 0]) > 0).all() and (present[:, 0] < block.sites).all()
            assert ((block.low <= present[:, 1:]) & (present[:, 1:] <= block.high)).all()
            assert (devices[len(present) :] == [-1] + [0] * block.width).all()
    for devices in space.blocks[-1].view(tidy):
        steps = devices[devices[:, 0] >= 0, 1:]
        assert (steps[:, 0] >= 1).all() and (np.diff(steps, axis=1) <= 0).all()


@settings(max_examples=60)
@given(shape=SHAPES, seed=st.integers(0, 1000))
def test_the_order_of_the_devices_does_not_matter(lay_out, shape, seed):
    space, rng = lay_out(*shape), np.random.default_rng(seed)
    tidy = space.canonical(any_rows(space, seed))
    shuffled = tidy.copy()
    for block in space.blocks:
        block.view(shuffled)[:] = block.view(tidy)[:, rng.permutation(block.slots)]
    assert (space.canonical(shuffled) == tidy).all()


@settings(max_examples=30)
@given(shape=SHAPES, seed=st.integers(0, 1000))
def test_different_rows_are_different_plans(lay_out, shape, seed):
    space = lay_out(*shape, few=False)
    rows = np.unique(space.canonical(any_rows(space, seed)), axis=0)
    assert len({space.plan(row) for row in rows}) == len(rows)


@pytest.mark.parametrize("may_omit", [False, True])
@pytest.mark.parametrize("shape", [(1, 1, False, False, 1), (1, 2, False, True, 2), (0, 2, False, False, 3)])
def test_the_size_is_the_number_of_distinct_rows(lay_out, shape, may_omit):
    space = lay_out(*shape, may_omit, few=True)
    values = []
    for block in space.blocks:
        values += [range(-1, block.sites), *[range(block.low, block.high + 1)] * block.width] * block.slots
    rows = np.unique(space.canonical(np.array(list(itertools.product(*values)))), axis=0)
    assert space.admissible(rows).sum() == space.size()
