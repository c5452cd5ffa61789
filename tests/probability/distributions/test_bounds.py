import numpy as np
import pytest
from scipy import special, stats

import omrel
from tests.probability.support import joint, quantiles
from tests.support import model_of

Z = np.array([-5, -2, 0.3, 1, 5])
WHOLE = {
    omrel.Normal: stats.norm(2, 2),
    omrel.Lognormal: stats.lognorm(np.log(2) ** 0.5, scale=2**0.5),
    omrel.Gumbel: stats.gumbel_r(2 - np.euler_gamma * 24**0.5 / np.pi, 24**0.5 / np.pi),
    omrel.Weibull: stats.expon(scale=2),
    omrel.Gamma: stats.expon(scale=2),
}


@pytest.mark.parametrize("family", WHOLE)
@pytest.mark.parametrize(
    ("cut", "ends"),
    [
        ({"lower": 1, "upper": 6}, (1, 6)),
        ({"lower": 3}, (3, np.inf)),
        ({"upper": 0.5}, (-np.inf, 0.5)),
        ({"within": 2}, (-2, 6)),
        ({"within": 0.5, "lower": 1.5}, (1.5, 3)),
    ],
)
def test_the_probability_is_shared_out_between_the_bounds(family, cut, ends):
    whole, given = WHOLE[family], family(2, 2, **cut)
    values, mass = quantiles(given, Z), np.diff(whole.cdf(ends))
    assert (whole.cdf(values) - whole.cdf(ends[0])) / mass == pytest.approx(
        special.ndtr(Z), rel=1e-6
    )
    assert (whole.sf(values) - whole.sf(ends[1])) / mass == pytest.approx(
        special.ndtr(-Z), rel=1e-6
    )
    cut_off, u = joint(x=given), Z[:, None]
    assert cut_off.to_standard(values[:, None]) == pytest.approx(u, abs=1e-6)
    slopes = cut_off.standard_gradient(u, np.ones_like(u))[:, 0]
    assert slopes == pytest.approx(stats.norm.pdf(Z) * mass / whole.pdf(values), rel=1e-6)
    low, high = np.clip(ends, *whole.support())
    assert cut_off.mean == pytest.approx(whole.expect(lb=low, ub=high, conditional=True), rel=1e-5)


@pytest.mark.parametrize("ends", [(9, 12), (-40, -30), (25, np.inf), (-3, 3)])
def test_a_cut_far_out_in_a_tail(ends):
    values = quantiles(omrel.Normal(0, 1, lower=ends[0], upper=ends[1]), Z)
    assert values == pytest.approx(stats.truncnorm(*ends).ppf(special.ndtr(Z)), rel=1e-9)


def test_the_tails_keep_their_digits_at_a_bound_and_away_from_it():
    near, far = quantiles(omrel.Normal(0, 1, lower=0), [-9, 20])
    assert near == pytest.approx(special.ndtr(-9) * (np.pi / 2) ** 0.5, rel=1e-9, abs=0)
    assert far == pytest.approx(-special.ndtri(special.ndtr(-20) / 2), rel=1e-12)


def test_a_mode_beyond_the_tolerance_cannot_fail():
    given = omrel.Normal(10, 1, within=3)
    assert omrel.form(model_of(lambda x: x - 6.9, x=given)).beta == [np.inf]
    exact = -special.ndtri(stats.truncnorm(-3, 3).cdf(-2.99))
    assert omrel.form(model_of(lambda x: x - 7.01, x=given)).beta == pytest.approx(
        [exact], rel=1e-4
    )


def test_arrays_may_mix_open_sides_and_constants():
    given = omrel.Normal([0, 0, 5], [1, 1, 0], lower=[0, -np.inf, 1])
    assert joint(x=given).to_physical(np.zeros(3)) == pytest.approx([special.ndtri(0.75), 0, 5])


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda: omrel.Normal(0, 1, lower=2, upper=2), "at or above"),
        (lambda: omrel.Normal(0, 1, within=0), "positive within"),
        (lambda: omrel.Normal(0, 1, lower=np.nan), "must be numbers"),
        (lambda: omrel.Normal(0, 1, lower=4, within=3), "no probability"),
        (lambda: omrel.Normal(0, 0, lower=4), "no probability"),
        (lambda: omrel.Lognormal(1, 1, upper=-1), "no probability"),
        (lambda: omrel.Uniform(1, 1, lower=0, upper=2), "either both"),
        (lambda: omrel.Uniform(lower=0), "either both"),
    ],
)
def test_bad_bounds_are_refused(make, complaint):
    with pytest.raises(omrel.InputError, match=complaint):
        make()
