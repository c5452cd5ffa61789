import numpy as np
import pytest
from scipy import integrate, stats

import omrel
from omrel.probability.pearson import pearson


def skewness_and_kurtosis(frozen):
    skewness, excess = frozen.stats("sk")
    return float(skewness), float(excess) + 3


MEMBERS = [
    ("normal", stats.norm()),
    ("I", stats.beta(2, 5)),
    ("I", stats.beta(0.6, 0.9)),
    ("II", stats.beta(3, 3)),
    ("II", stats.uniform()),  # where the usual coefficients divide by zero
    ("III", stats.gamma(4)),
    ("III", stats.expon()),
    ("V", stats.invgamma(12)),
    ("VI", stats.betaprime(5, 14)),
    ("VII", stats.t(9)),
]


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(("kind", "frozen"), MEMBERS)
def test_a_member_of_the_system_is_found_from_its_moments(kind, frozen, way):
    skewness, kurtosis = skewness_and_kurtosis(frozen)
    shape = pearson(way * skewness, kurtosis)
    below, above = (shape.cdf, shape.sf)[::way]
    assert shape.kind == kind
    for tail in (1e-3, 0.3):
        low, high = way * (frozen.ppf([tail, 1 - tail]) - frozen.mean()) / frozen.std()
        assert [below(low), above(high)] == pytest.approx([tail, tail], rel=1e-8)


@pytest.mark.parametrize(
    ("kind", "skewness", "kurtosis"),
    [
        ("normal", 0, 3),
        ("I", -0.4, 2.7),
        ("II", 0, 2.4),
        ("III", 1, 4.5),
        ("IV", -0.5017, 5.194),
        ("IV", 0.02, 3.01),
        ("IV", 1, 5),
        ("V", *skewness_and_kurtosis(stats.invgamma(12))),
        ("VI", -1, 4.7),
        ("VII", 0, 4),
    ],
)
def test_each_type_has_the_moments_that_it_was_given(kind, skewness, kurtosis):
    shape = pearson(skewness, kurtosis)
    found = integrate.quad_vec(lambda x: x ** np.arange(5) * shape.pdf(x), -np.inf, np.inf)[0]
    assert shape.kind == kind
    assert found == pytest.approx([1, 0, 1, skewness, kurtosis], abs=1e-6)


@pytest.mark.parametrize("frozen", [stats.norm(), stats.gamma(9), stats.invgamma(30), stats.t(9)])
@pytest.mark.parametrize("gap", [1e-5, 2e-7, 1e-9, 1e-13])
def test_tails_are_continuous_across_the_borders(frozen, gap):
    skewness, kurtosis = skewness_and_kurtosis(frozen)
    x = np.array([-2.0, 4.0]) * frozen.std() + frozen.mean()
    for by_skewness, by_kurtosis in [(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (1, -1)]:
        shape = pearson(skewness + gap * by_skewness, kurtosis + gap * by_kurtosis)
        expected = [frozen.cdf(x[0]), frozen.sf(x[1])]
        assert [shape.cdf(-2), shape.sf(4)] == pytest.approx(expected, rel=1e-6 + 100 * gap)


def test_type_four_keeps_its_digits_far_into_the_tails():
    shape, student = pearson(2e-7, 4.0), stats.t(10, scale=0.8**0.5)
    assert shape.kind == "IV"
    for x in (6, 50, 1e4):
        assert [shape.cdf(-x), shape.sf(x)] == pytest.approx([student.sf(x)] * 2, rel=1e-4, abs=0)
    assert pearson(1e-6, 3 + 1e-6).cdf(-8) == pytest.approx(stats.norm.cdf(-8), rel=1e-3, abs=0)


@pytest.mark.parametrize("moments", [(1, 2), (2, 3), (0, np.inf), (np.nan, 3)])
def test_moments_that_no_density_has_are_refused(moments):
    with pytest.raises(omrel.InputError, match="kurtosis"):
        pearson(*moments)
