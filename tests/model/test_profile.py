import numpy as np
import pytest

from harness.model.time.profile import Profile, derive_levels


def test_levels_keep_both_extremes_and_a_year_of_hours():
    levels = derive_levels(Profile(np.array([0.3, 0.6, 0.6, 0.6, 0.62, 1.1]), None, np.ones(6)), 3)
    assert [(level.name, level.load) for level in levels] == [("peak", 1.1), ("minimum", 0.3), ("middle 1", 0.6)]
    assert [level.hours for level in levels] == pytest.approx([1460, 1460, 5840])


def test_the_hour_of_most_export_is_an_extreme_too():
    levels = derive_levels(Profile(np.array([0.3, 0.5, 1.0]), np.array([0.0, 1.0, 0.0]), np.ones(3)), 2)
    assert {(level.load, level.generation) for level in levels} == {(1.0, 0.0), (0.3, 0.0), (0.5, 1.0)}
