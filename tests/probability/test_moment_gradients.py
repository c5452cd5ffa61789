import numpy as np
import pytest
from scipy import stats

import omrel
from tests.probability.support import joint

KINDS = {
    "normal": omrel.Normal,
    "lognormal": omrel.Lognormal,
    "gumbel": omrel.Gumbel,
    "weibull": omrel.Weibull,
    "gamma": omrel.Gamma,
    "uniform": omrel.Uniform,
    "cut": lambda mean, std: omrel.Normal(mean, std, lower=9, upper=14),
    "within": lambda mean, std: omrel.Lognormal(mean, std, within=2),
    "scipy": lambda mean, std: stats.laplace(mean, std / 2**0.5),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("tie", [0, 0.6, omrel.Copula("clayton", tau=0.4)], ids=repr)
def test_they_match_declaring_other_moments(kind, tie):
    def at(mean, std):
        return joint({("a", "b"): tie}, a=KINDS[kind](mean, std), b=omrel.Lognormal(5, 2))

    u, weights = np.array([[-1.3, 2.0]]), np.array([[1.0, 3.0]])
    found = at(10, 2).moment_gradients(u, weights)
    for gradient, step in zip(found, 1e-3 * np.eye(2), strict=True):
        up, down = (at(*(each + np.array([10, 2]))).to_physical(u) for each in (step, -step))
        assert gradient[0, 0] == pytest.approx((weights * (up - down)).sum() / 2e-3, rel=1e-5)
