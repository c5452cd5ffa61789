import numpy as np
import pytest
from scipy import special, stats

import omrel
from tests.probability.support import joint

FAMILIES = [omrel.Normal, omrel.Lognormal, omrel.Gumbel, omrel.Weibull, omrel.Gamma]
NODES, WEIGHTS = special.roots_hermitenorm(80)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("cov", [1e-6, 0.05, 0.6])
def test_parameters_are_the_variables_own_moments(family, cov):
    values = joint(x=family(40, cov=cov)).to_physical(NODES[:, None])[:, 0]
    assert WEIGHTS @ values == pytest.approx(40, rel=1e-9)
    assert np.sqrt(WEIGHTS @ (values - 40) ** 2) == pytest.approx(40 * cov, rel=1e-5)


def test_lognormal_has_the_right_native_parameters():
    logs = np.log(joint(x=omrel.Lognormal(500, 270)).to_physical(np.array([[0.0], [1.0]])))[:, 0]
    assert (logs[0], logs[1] - logs[0]) == pytest.approx((6.08667, 0.50585), abs=1e-5)


def test_gumbel_is_finite_far_out():
    value = joint(x=omrel.Gumbel(0.16, 0.064)).to_physical(np.array([9.0]))
    assert value == pytest.approx(2.30827, abs=1e-5)


@pytest.mark.parametrize("u", [-20.0, -9.0, 9.0, 30.0])
def test_tails_keep_their_probability(u):
    cases = [
        (omrel.Weibull(2, 2), stats.expon(scale=2)),
        (omrel.Gamma(6, 12**0.5), stats.gamma(3, scale=2)),
        (omrel.Gumbel(np.euler_gamma, np.pi / 6**0.5), stats.gumbel_r()),
        (stats.logistic(1, 2), stats.logistic(1, 2)),
    ]
    for given, reference in cases:
        value = joint(x=given).to_physical(np.array([u]))[0]
        tail = reference.logsf(value) if u > 0 else reference.logcdf(value)
        assert tail == pytest.approx(special.log_ndtr(-abs(u)), rel=1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_transforms_round_trip_and_have_the_right_slope(seed):
    generator = np.random.default_rng(seed)
    random = {
        f"x{at}": family(generator.uniform(1, 100), cov=generator.uniform(0.02, 0.5))
        for at, family in enumerate(FAMILIES)
    }
    random |= {"flat": omrel.Uniform(lower=-1, upper=3), "heavy": stats.t(9)}
    pairs = {("x0", "x1"): generator.uniform(-0.6, 0.6), ("x3", "flat"): generator.uniform(0, 0.8)}
    distribution, u = joint(pairs, **random), generator.uniform(-3, 3, size=7)
    assert distribution.to_standard(distribution.to_physical(u)) == pytest.approx(u, abs=1e-8)
    weights, steps = generator.normal(size=7), 1e-6 * np.eye(7)
    slopes = (distribution.to_physical(u + steps) - distribution.to_physical(u - steps)) / 2e-6
    assert distribution.standard_gradient(u, weights) == pytest.approx(slopes @ weights, rel=1e-5)


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda: omrel.Normal(1, -1), "negative"),
        (lambda: omrel.Normal(1), "std or cov"),
        (lambda: omrel.Normal(1, 1, cov=0.1), "not both"),
        (lambda: omrel.Normal(0, cov=0.1), "mean of zero"),
        (lambda: omrel.Normal(np.nan, 1), "finite"),
        (lambda: omrel.Normal([1, 2], [1, 2, 3]), "shapes"),
        (lambda: omrel.Lognormal(-1, 1), "positive mean"),
        (lambda: omrel.Uniform(lower=2, upper=1), "above"),
        (lambda: joint(x=stats.norm), "with its parameters"),
        (lambda: joint(x=stats.norm(0, -1)), "invalid parameters"),
        (lambda: joint(x=omrel.Normal(np.zeros(5001), 1)), "at most 5,000"),
    ],
)
def test_bad_distributions_are_refused(make, complaint):
    with pytest.raises(omrel.InputError, match=complaint):
        make()
