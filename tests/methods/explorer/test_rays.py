"""Bands of failure between the origin and a far design point."""

import numpy as np
import pytest
from scipy import optimize

import omrel
from tests.support import of_normals, standard


def resonance(centre, damping):
    def g(a, b):
        r = (1 + 0.1 * a) / (1 + 0.1 * centre)
        return 1 - 0.12 * (a - b / 2) - 2 * damping * r**2 / np.hypot(1 - r**2, 2 * damping * r)

    return g


def notch(centre, width):
    return lambda a, b: 5 - a + 0.3 * b - 6 * np.exp(-(((a - centre) / width) ** 2))


def nearest(g):
    """g is linear in b, which leaves a scan over a."""

    def distance(a):
        return np.hypot(a, g(a, 0.0) / (g(a, 1.0) - g(a, 0.0)))

    grid = np.linspace(0, 8, 160_001)
    best = grid[distance(grid).argmin()]
    bounds = best - 1e-4, best + 1e-4
    return optimize.minimize_scalar(distance, bounds=bounds, options={"xatol": 1e-10}).fun


CENTRES = [1.3, 1.77, 2.25, 2.6, 3.1]


@pytest.mark.parametrize("centre", CENTRES)
@pytest.mark.parametrize(
    ("band", "size"), [(resonance, 0.01), (resonance, 0.002), (notch, 0.3), (notch, 0.15)]
)
def test_the_near_edge_is_the_design_point(band, size, centre):
    g = band(centre, size)
    assert omrel.form(standard(g)).beta == pytest.approx([nearest(g)], abs=1e-3)


@pytest.mark.parametrize("centre", CENTRES)
def test_a_band_within_the_target_leaves_no_margin(centre):
    g, a = notch(centre, 0.15), np.linspace(0, 4, 400_001)
    least = g(a, -np.sqrt(16 - a**2)).min()
    assert omrel.inverse_form(standard(g), beta=4).performance == pytest.approx([least], abs=1e-4)


def test_a_band_in_a_mode_that_otherwise_cannot_fail():
    def g(a, b):
        return 2 + np.exp(-a) - 4 * np.exp(-(((a - 2.3) / 0.2) ** 2))

    assert omrel.form(standard(g)).beta == pytest.approx([optimize.brentq(g, 2, 2.3, args=0)])


def test_a_band_with_sheer_sides_is_not_passed_over():
    result = omrel.form(standard(lambda a, b: -1.0 if 1.7 < a < 2.25 else 5 - a))
    assert result.beta == pytest.approx([1.7], abs=2e-3)


def test_modes_that_lie_the_same_way_share_their_runs():
    one = omrel.form(of_normals(lambda u: {"g": 5 - u[0] - u[1]}))
    many = omrel.form(of_normals(lambda u: {"g": np.arange(1, 10) * (5 - u[0] - u[1])}))
    assert many.runs < one.runs + 9 * 4  # a point, its slopes and the check for a saddle
