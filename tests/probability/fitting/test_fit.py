import numpy as np
import pytest
from scipy import integrate, special, stats

import omrel
from tests.probability.support import joint, quantiles

COUPONS = np.array([281.0, 296, 270, 305, 288, 279, 293])
TRUE = {
    "normal": stats.norm(10, 3),
    "lognormal": stats.lognorm(0.6, scale=10),
    "gumbel": stats.gumbel_r(10, 2),
    "weibull": stats.weibull_min(5, scale=10),
    "gamma": stats.gamma(4, scale=2),
}


@pytest.mark.parametrize(("count", "factor"), [(3, 3.37), (5, 2.33), (10, 1.92)])
@pytest.mark.parametrize("family", ["normal", "lognormal"])
def test_the_fractile_factors_of_en_1990(family, count, factor):
    data = np.linspace(1, 2, count) ** 2
    given = omrel.fit(np.exp(data) if family == "lognormal" else data, family=family)
    (fractile,) = quantiles(given, [special.ndtri(0.05)])
    fractile = np.log(fractile) if family == "lognormal" else fractile
    assert (data.mean() - fractile) / data.std(ddof=1) == pytest.approx(factor, abs=0.006)


def test_a_widened_normal_is_students_t_far_into_the_tails():
    z = np.linspace(-7, 7, 29)
    exact = np.sign(z) * stats.t.isf(special.ndtr(-abs(z)), 6) * (8 / 7) ** 0.5
    found = quantiles(omrel.fit(COUPONS, family="normal"), z)
    assert (found - COUPONS.mean()) / COUPONS.std(ddof=1) == pytest.approx(
        exact, rel=1e-7, abs=1e-9
    )


@pytest.mark.parametrize("family", ["gumbel", "weibull", "gamma"])
def test_widening_is_the_average_over_the_posterior(family):
    data, value = np.array([8.1, 9.5, 10.2, 11.9, 12.4, 9.0]), 6.0
    first, second = np.meshgrid(np.linspace(-1.5, 1.5, 601), np.linspace(-5, 2.5, 401))
    if family == "gumbel":  # a flat prior on the location and on the logarithm of the scale
        each = stats.gumbel_r(10 + 15 * first, 1.5 * np.exp(-second))
    elif family == "weibull":  # the same for its logarithm
        each = stats.weibull_min(7 * np.exp(second), scale=10 * np.exp(first))
    else:  # flat on the logarithms of the order and the mean
        each = stats.gamma(40 * np.exp(second), scale=np.exp(first - second) / 4)
    with np.errstate(over="ignore"):
        weights = special.softmax(sum(map(each.logpdf, data)))
        exact = (weights * each.cdf(value)).sum()
    z = joint(x=omrel.fit(data, family=family)).to_standard(np.array([value]))
    assert special.ndtr(z) == pytest.approx([exact], rel=5e-3)


@pytest.mark.parametrize("family", ["gumbel", "weibull", "gamma"])
def test_plain_fits_are_scipys_likeliest(family):
    data = TRUE[family].rvs(40, random_state=0)
    kind = TRUE[family].dist
    fitted = kind(*kind.fit(data, **({} if family == "gumbel" else {"floc": 0})))
    found = quantiles(omrel.fit(data, family=family, predictive=False), [-2, 2])
    assert found == pytest.approx(fitted.ppf(special.ndtr([-2, 2])), rel=1e-4)


def test_the_ranking_is_by_likelihood():
    totals = {}
    for name, each in TRUE.items():
        held = {} if name in ("normal", "gumbel") else {"floc": 0}
        totals[name] = each.dist.logpdf(COUPONS, *each.dist.fit(COUPONS, **held)).sum()
    exact = dict(zip(totals, special.softmax(list(totals.values())), strict=True))
    assert omrel.fit(COUPONS, family="normal").ranking == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("family", TRUE)
def test_a_large_sample_finds_its_family(family, capsys):
    given = omrel.fit(TRUE[family].rvs(3000, random_state=1))
    assert given.family == family
    assert quantiles(given, [-1, 2]) == pytest.approx(
        TRUE[family].ppf(special.ndtr([-1, 2])), rel=0.04
    )
    text = capsys.readouterr().out
    assert "too small" not in text
    assert "poorly" not in text


def test_a_small_sample_says_that_it_cannot_tell(capsys):
    given = omrel.fit(COUPONS)
    text = capsys.readouterr().out
    assert text.strip() == str(given)
    assert "too small to tell" in text
    assert all(name in text for name in TRUE)


def test_two_populations_fit_poorly():
    data = np.concatenate([stats.norm(mean, 1).rvs(40, random_state=0) for mean in (20, 35)])
    assert "fits poorly" in str(omrel.fit(data, family="normal"))


@pytest.mark.quick_cases(9)
@pytest.mark.parametrize("family", TRUE)
@pytest.mark.parametrize(
    "data", [[1, 2, 30], 2e11 + 1e6 * np.array([1, 2, 4, 4.5]), COUPONS * 1e-9]
)
def test_the_map_is_monotone_and_smooth_whatever_the_scale(family, data):
    given, u = joint(x=omrel.fit(data, family=family)), np.linspace(-2, 2, 401)[:, None]
    values, slopes = given.to_physical(u), given.standard_gradient(u, np.ones_like(u))
    assert integrate.simpson(slopes[:, 0], x=u[:, 0]) == pytest.approx(np.ptp(values), rel=1e-2)
    assert given.to_standard(values) == pytest.approx(u, abs=1e-6)
    far = given.to_physical(np.linspace(-38, 38, 200)[:, None])[:, 0]
    assert np.isfinite(far).all()
    assert (np.diff(far) >= 0).all()


@pytest.mark.parametrize(
    ("data", "options", "complaint"),
    [
        ([1, None, 3, np.nan, " ", 4], {}, "blanks.* 1, 3, 4"),
        (np.ma.array([1, 2, 3, 4], mask=[0, 0, 1, 0]), {}, "blanks.* 2"),
        ([1, 2], {}, "at least 3"),
        ([], {}, "at least 3"),
        ([0.1] * 7, {}, "constant"),
        ([1, 2, "n/a"], {}, r"data\[2\] is 'n/a'"),
        ([1, 2, np.inf], {}, "finite"),
        (np.eye(3), {}, "one list"),
        ("coupons.csv", {}, "one list"),
        ([1, -2, 3], {"family": "weibull"}, r"data\[1\] is -2"),
        ([1, 2, 3], {"family": "cauchy"}, "Choose from"),
    ],
)
def test_bad_data_are_refused(data, options, complaint):
    with pytest.raises(omrel.InputError, match=complaint):
        omrel.fit(data, **options)
