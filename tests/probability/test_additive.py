import numpy as np
import pytest
from scipy import integrate, stats

from omrel.probability.additive import GRID, moments, probability_below_zero

UNIFORM = stats.norm.cdf(GRID)
EXPONENTIAL = -stats.norm.logsf(GRID)


def test_moments_are_those_of_a_sum_of_exponentials():
    found = moments(1.0, np.tile(EXPONENTIAL, (4, 1)))
    assert found == pytest.approx([5, 2, 1, 4.5])


def test_a_moment_that_does_not_exist_is_nan():
    student = np.sign(GRID) * stats.t(3.5).isf(stats.norm.sf(np.abs(GRID)))
    _, std, _, kurtosis = moments(0.0, student[None])
    assert std == pytest.approx((3.5 / 1.5) ** 0.5)
    assert np.isnan(kurtosis)


@pytest.mark.parametrize(
    ("constant", "terms", "expected"),
    [
        (2.0, [GRID], stats.norm.sf(2)),
        (7 * 5.0, [3 * GRID, -4 * GRID], stats.norm.sf(7)),
        (4 * 40**0.5, [GRID] * 40, stats.norm.sf(4)),
        (-1.0, [GRID, 1e-9 * GRID], stats.norm.cdf(1)),
        (30.0, [-EXPONENTIAL] * 3, stats.gamma(3).sf(30)),
        (-0.2, [GRID**2] * 3, stats.chi2(3).cdf(0.2)),
        (20.0, [-(GRID**2)] * 2, stats.chi2(2).sf(20)),
        (-0.01, [UNIFORM] * 3, 0.01**3 / 6),
        (0.001, [UNIFORM] * 3, 0.0),
        (-3.001, [UNIFORM] * 3, 1.0),
    ],
)
def test_probability_matches_closed_forms(constant, terms, expected):
    found = probability_below_zero(constant, np.array(terms))
    assert found == pytest.approx(expected, rel=3e-3, abs=0)


@pytest.mark.parametrize("sign", [1, -1])
def test_very_heavy_tails_do_not_coarsen_the_body(sign):
    term = stats.lognorm(2)

    def given(z):
        return stats.norm.pdf(z) * term.sf(30 + sign * np.exp(2 * z))

    expected = integrate.quad(given, -9, 9, points=[np.log(30) / 2])[0]
    terms = np.exp(2 * GRID) * np.array([[-1], [sign]])
    assert probability_below_zero(30.0, terms) == pytest.approx(expected, rel=3e-3)
