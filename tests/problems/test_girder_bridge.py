import numpy as np
import pytest
from scipy import stats

import omrel
from problems import girder_bridge
from tests.tiers import campaign


def lognormal(mean, cov):
    return stats.lognorm(np.sqrt(np.log1p(cov**2)), scale=mean / np.sqrt(1 + cov**2))


def by_quadrature():
    """Given steel, dead load and traffic, girders are independent, and a span is a Markov chain."""
    z, w = np.polynomial.hermite_e.hermegauss(24)
    w /= w.sum()
    dead = 1300 * (1 + 0.08 * z)
    steel = 380 / np.sqrt(1 + 0.06**2) * np.exp(np.sqrt(np.log1p(0.06**2)) * z)[:, None]
    scale, t = 2600 * 0.18 * 6**0.5 / np.pi, np.linspace(-7, 7, 141)
    traffic = stats.gumbel_r(2600 - np.euler_gamma * scale, scale).isf(stats.norm.sf(t))
    last_holds, last_yields = 1.0, 0.0
    for share in girder_bridge.SHARES:
        yields = lognormal(11.5, 0.08).cdf((dead + share * traffic[:, None, None]) / steel)
        last_holds, last_yields = (last_holds + last_yields) * (1 - yields), last_holds * yields
    stands = last_holds + last_yields
    rho = 0.5154  # Liu and Der Kiureghian's table, for two Gumbel variables at 0.5
    pair = stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]]).pdf(np.dstack(np.meshgrid(t, t)))
    return 1 - np.einsum("ab,aij,bij,i,j->", pair / pair.sum(), stands, stands, w, w, optimize=True)


def test_the_methods_agree_with_quadrature():
    model, system, exact = girder_bridge.build_model(), girder_bridge.collapse(), by_quadrature()
    sampled = omrel.importance_sampling(model, system=system, target_cov=0.01, seed=0)
    assert sampled.interval[0] <= exact <= sampled.interval[1]
    first = omrel.system_reliability(omrel.form(model), system=system, method="multinormal")
    assert first.beta == pytest.approx(stats.norm.isf(exact), abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("samples", [4_000_000, campaign(40_000_000)])
def test_importance_sampling_agrees_with_a_long_monte_carlo_run(samples):
    model, system = girder_bridge.build_model(), girder_bridge.collapse()
    long = omrel.monte_carlo(model, system=system, samples=samples, seed=0)
    short = omrel.importance_sampling(model, system=system, target_cov=0.01, seed=0)
    assert short.pf == pytest.approx(long.pf, rel=1.96 * np.hypot(long.cov, short.cov))


@pytest.mark.slow
def test_the_study_prints_a_line_for_each_method(capsys):
    girder_bridge.main()
    rows = capsys.readouterr().out.splitlines()[3:]
    assert [float(row[24:34]) for row in rows] == pytest.approx([by_quadrature()] * 6, rel=0.15)
