import numpy as np
import pytest

import omrel
from omrel.surrogates.moving_least_squares import fit_quadratic

STAR = np.concatenate([np.zeros((1, 2)), np.eye(2), -np.eye(2)])


def quadratics(points):
    x, y = points.T
    return np.column_stack([3 + 2 * x - y + 4 * y**2, 1e9 - 5e8 * x**2, 0 * x + 0.1])


def test_recovers_quadratics_about_any_centre():
    points = np.random.default_rng(0).normal(size=(12, 2))
    value, gradient, curvature = fit_quadratic(points, quadratics(points), np.array([1.0, -2.0]))
    assert value == pytest.approx([23, 5e8, 0.1])
    scale = np.array([[1], [1e9], [1]])
    assert gradient / scale == pytest.approx(np.array([[2, -17], [-1, 0], [0, 0]]), abs=1e-10)
    assert curvature / scale == pytest.approx(np.array([[0, 8], [-1, 0], [0, 0]]), abs=1e-10)
    assert not gradient[2].any()


def test_weights_are_the_quartic_spline_over_twice_the_third_distance():
    x = np.array([0.0, 0.5, -1.0, 1.5, 2.5])
    r = np.abs(x[:4]) / 2
    weights = 1 - 6 * r**2 + 8 * r**3 - 3 * r**4
    expected = np.polyfit(x[:4], np.exp(x[:4]), 2, w=np.sqrt(weights))[::-1] * [1, 1, 2]
    fit = fit_quadratic(x[:, None], np.exp(x)[:, None], np.zeros(1))
    assert [part.item() for part in fit] == pytest.approx(expected)


def test_reaches_past_near_points_that_lie_in_a_line_and_skips_failed_runs():
    points = np.concatenate([np.outer(np.arange(1, 7), [0.01, 0]), STAR, [[0.0, 0.1]]])
    values = quadratics(points)
    values[-1] = np.nan
    assert fit_quadratic(points, values, np.zeros(2))[1][0] == pytest.approx([2, -1])


@pytest.mark.parametrize("points", [STAR[:4], np.outer(np.arange(9), [1, 2]), np.zeros((6, 2))])
def test_a_singular_fit_is_an_error(points):
    with pytest.raises(omrel.ConvergenceError, match="singular"):
        fit_quadratic(points, quadratics(points), np.zeros(2))
