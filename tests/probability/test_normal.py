import itertools

import numpy as np
import pytest
from scipy import integrate, stats

from omrel.probability.normal import beta_of, pair_probability, pair_slopes, pf_of

SF = stats.norm.sf


def by_quadrature(first, second, rho):
    """Conditions on the first mode, where the code integrates over the correlation."""
    first, second = max(first, second), min(first, second)
    spread = np.sqrt((1 - rho) * (1 + rho))

    def log_integrand(z):
        return -z * z / 2 + stats.norm.logsf((second - rho * z) / spread)

    near_step = second / rho + spread * np.array([-10, -3, 0, 3, 10])
    breaks = np.append(near_step, first + np.geomspace(1e-6, 10, 8))
    breaks = np.sort(breaks[(breaks > first) & (breaks < first + 20)])
    peak = log_integrand(np.append(breaks, first)).max()
    if peak < -690:
        return 0.0
    area = integrate.quad(
        lambda z: np.exp(log_integrand(z) - peak),
        *(first, first + 20),
        points=breaks,
        epsabs=0,
        epsrel=1e-11,
        limit=300,
    )[0]
    return area * np.exp(peak) / np.sqrt(2 * np.pi)


PAIRS = [(0, 0), (-2, 1), (-3, -3), (2, 2), (2, 2.001), (-2, 2), (1, 6), (8, 8), (7, 12), (20, 21)]


@pytest.mark.parametrize("rho", [-0.999999, -0.9, -0.3, 1e-9, 0.5, 0.99, 0.999999])
def test_pair_probability_keeps_its_relative_accuracy_in_the_tails(rho):
    expected = [by_quadrature(*pair, rho) for pair in PAIRS]
    found = pair_probability(*np.transpose(PAIRS), rho)
    assert found == pytest.approx(expected, rel=1e-8, abs=1e-290)


def test_perfect_correlation_and_none():
    first, second = np.transpose(PAIRS).astype(float)
    high, low = np.maximum(first, second), np.minimum(first, second)
    exact = {1: SF(high), 0: SF(first) * SF(second), -1: np.maximum(SF(high) - SF(-low), 0)}
    for rho, expected in exact.items():
        assert pair_probability(first, second, rho) == pytest.approx(expected, rel=1e-12, abs=0)
    assert pair_probability(9, -10, -1) == pytest.approx(SF(9) - SF(10), rel=1e-12, abs=0)


def test_the_last_step_to_perfect_correlation_has_no_jump():
    for sign, (first, second) in itertools.product((1, -1), [(3, -4), (8, -9), (-1, 0.5)]):
        near, at = (pair_probability(first, second, sign * rho) for rho in (1 - 1e-15, 1))
        assert near == pytest.approx(at, rel=1e-9, abs=0)


def test_sheppards_formula_at_the_origin():
    rho = np.linspace(-1, 1, 41)
    assert pair_probability(0, 0, rho) == pytest.approx(np.arccos(-rho) / (2 * np.pi), abs=1e-13)


def test_infinite_indices():
    found = pair_probability([np.inf, -np.inf, -np.inf], [1, 1, -np.inf], 0.4)
    assert found == pytest.approx([0, SF(1), 1], rel=1e-12, abs=0)


@pytest.mark.parametrize("point", [(1.0, 2.0, 0.6), (6.0, 5.0, -0.4), (-1.0, 3.0, 0.2)])
def test_pair_slopes_match_finite_differences(point):
    steps = 1e-5 * np.eye(3)
    differences = (
        pair_probability(*(point + steps).T) - pair_probability(*(point - steps).T)
    ) / 2e-5
    assert pair_slopes(*np.array(point)) == pytest.approx(differences, rel=1e-6, abs=0)


def test_beta_and_pf_are_inverses_far_out():
    beta = np.array([-5.0, 0.0, 9.0, 37.0, np.inf])
    assert beta_of(pf_of(beta)) == pytest.approx(beta, rel=1e-9)
