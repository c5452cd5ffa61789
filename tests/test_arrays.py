from itertools import combinations

import numpy as np
import pytest

from omrel.arrays import covering_array


@pytest.mark.parametrize(
    ("size", "count"), [(2, 4), (3, 4), (4, 5), (5, 6), (10, 6), (11, 7), (35, 8), (126, 10)]
)
def test_any_two_variables_take_all_four_pairs_of_signs(size, count):
    """The counts are the least possible, by Kleitman and Spencer's theorem."""
    points = covering_array(np.ones(size, dtype=bool))
    assert len(points) == count and np.abs(points).min() >= 0.7
    for first, second in combinations(points.T > 0, 2):
        assert len(set(zip(first, second, strict=True))) == 4


def test_a_constant_stays_at_zero():
    points = covering_array(np.array([True, False, True, False, True]))
    assert len(points) == 4 and not points[:, 1::2].any()
