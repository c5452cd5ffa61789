"""One HL-RF step is exact for a plane."""

import numpy as np
import pytest

from omrel.methods.first_order.descent import hlrf_step


@pytest.mark.parametrize("offset", [10.0, -5.0])
def test_one_step_from_anywhere_reaches_the_design_point_of_a_plane(offset):
    points, gradient = np.random.default_rng(0).normal(size=(4, 2)), np.array([-3.0, 4.0])
    beta, alpha = hlrf_step(points, offset + points @ gradient, np.tile(gradient, (4, 1)))
    assert beta == pytest.approx(offset / 5)
    assert alpha == pytest.approx(np.tile([0.6, -0.8], (4, 1)))


def test_without_a_slope_the_index_is_infinite_with_the_sign_of_g():
    beta, alpha = hlrf_step(np.ones((2, 3)), np.array([2.0, -2.0]), np.zeros((2, 3)))
    assert beta.tolist() == [np.inf, -np.inf]
    assert not alpha.any()
