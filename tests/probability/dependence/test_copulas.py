import numpy as np
import pytest
from scipy import integrate, special, stats

import omrel
from omrel import Copula
from tests.probability.support import joint

STANDARD = omrel.Normal(0, 1)
FRANK = 5.736282707019971  # its θ at τ = 1/2, from OpenTURNS
COPULAS = [
    Copula("gaussian", tau=-0.4),
    Copula("t", tau=0.5, dof=3),
    Copula("clayton", tau=0.5),
    Copula("gumbel", tau=0.5),
    Copula("frank", tau=0.5),
    Copula("frank", tau=-0.5),
]


def frank(theta):
    return lambda p, q: (
        -np.log(1 + np.expm1(-theta * p) * np.expm1(-theta * q) / np.expm1(-theta)) / theta
    )


def pair(copula):
    return joint({("a", "b"): copula}, a=STANDARD, b=STANDARD)


@pytest.mark.parametrize(
    ("copula", "cdf"),
    [
        (COPULAS[2], lambda p, q: (p**-2 + q**-2 - 1) ** -0.5),
        (COPULAS[3], lambda p, q: np.exp(-np.sqrt(np.log(p) ** 2 + np.log(q) ** 2))),
        (COPULAS[4], frank(FRANK)),
        (COPULAS[5], frank(-FRANK)),
    ],
)
def test_the_transform_inverts_the_derivative_of_the_copula(copula, cdf):
    u = np.random.default_rng(0).uniform(-4, 4, size=(50, 2))
    p, q = special.ndtr(pair(copula).to_physical(u)).T
    assert cdf(p + 1e-30j, q).imag / 1e-30 == pytest.approx(special.ndtr(u[:, 1]), rel=1e-6)


def test_the_t_copula_is_that_of_scipys_bivariate_t():
    rho = np.sin(np.pi / 4)
    density = stats.multivariate_t([0, 0], [[1, rho], [rho, 1]], df=3).pdf
    x, y = stats.t.ppf(special.ndtr(pair(COPULAS[1]).to_physical(np.array([2.0, -0.7]))), 3)
    below = integrate.quad(lambda each: density([x, each]), -np.inf, y)[0] / stats.t.pdf(x, 3)
    assert below == pytest.approx(special.ndtr(-0.7), rel=1e-6)


@pytest.mark.parametrize("copula", COPULAS, ids=repr)
def test_samples_have_the_tau_and_keep_their_marginals(copula):
    points = pair(copula).to_physical(np.random.default_rng(0).normal(size=(20_000, 2)))
    assert stats.kendalltau(*points.T).statistic == pytest.approx(copula.tau, abs=0.012)
    assert stats.kstest(points[:, 1], "norm").pvalue > 0.01


@pytest.mark.parametrize("family", ["t", "clayton", "gumbel", "frank"])
@pytest.mark.parametrize("tau", [1e-6, 0.3, 0.95])
def test_both_tails_keep_their_digits(family, tau):
    both = pair(Copula(family, tau=tau, dof=4 if family == "t" else None))
    u = np.array([[a, b] for a in (-9, -3, 0, 3, 9.0) for b in (-9, -3, 0, 3, 9.0)])
    assert both.to_standard(both.to_physical(u)) == pytest.approx(u, abs=1e-6)
    far = 4.5 * u
    assert np.isfinite([both.to_physical(far), both.standard_gradient(far, np.ones_like(u))]).all()


@pytest.mark.slow
def test_gradients_through_a_tree_beside_a_matrix():
    names = "abcdefgh"
    pairs = dict(zip(["ba", "bc", "cd", "be"], [*COPULAS[1:4], 0.4], strict=True))
    pairs |= {"fg": 0.3, "gh": 0.2, "fh": -0.2}
    whole = joint(
        {tuple(k): v for k, v in pairs.items()}, **dict.fromkeys(names, omrel.Gamma(5, 1))
    )
    u, weights = np.random.default_rng(1).normal(size=(2, 8))
    steps = 1e-4 * np.eye(8)
    slopes = (whole.to_physical(u + steps) - whole.to_physical(u - steps)) / 2e-4 @ weights
    assert whole.standard_gradient(u, weights) == pytest.approx(slopes, rel=1e-6)
    assert whole.physical_gradient(u, slopes) == pytest.approx(weights, rel=1e-5)
    points = whole.to_physical(np.random.default_rng(0).normal(size=(30_000, 8)))
    assert np.corrcoef(points.T)[[1, 5, 0], [4, 6, 5]] == pytest.approx([0.4, 0.3, 0], abs=0.02)


def test_wind_and_waves_are_extreme_together():
    model = omrel.UncertainModel.from_function(
        lambda a, b: {"wind": 3.5 - a, "wave": 3.5 - b},
        random={"a": STANDARD, "b": STANDARD},
        correlation={("a", "b"): COPULAS[3]},
        vectorized=True,
    )
    p = special.ndtr(3.5)
    result = omrel.importance_sampling(
        model, system=omrel.parallel("wind", "wave"), seed=0, target_cov=0.02
    )
    assert result.pf == pytest.approx(1 - 2 * p + p ** (2**0.5), rel=0.06)
    assert omrel.form(model).beta == pytest.approx([3.5, 3.5], abs=0.1)


def test_gaussian_copulas_may_cover_a_whole_group():
    pairs = dict.fromkeys(map(tuple, ["ab", "bc", "ac"]), Copula("gaussian", tau=1 / 3))
    factor = joint(pairs, **dict.fromkeys("abc", omrel.Gumbel(1, 1))).transform.factor
    assert factor @ factor.T == pytest.approx(np.where(np.eye(3), 1, 0.5))


def test_a_loop_is_refused_by_name():
    pairs = {("a", "d"): COPULAS[3], ("a", "b"): 0.2, ("b", "c"): 0.2, ("a", "c"): 0.2}
    with pytest.raises(omrel.InputError, match="'b', 'a', 'c' form a loop"):
        joint(pairs, **dict.fromkeys("abcd", STANDARD))


@pytest.mark.parametrize(
    ("family", "options", "complaint"),
    [
        ("joe", {"tau": 0.5}, "Choose from"),
        ("frank", {"tau": 1.2}, "from -1 to 1"),
        ("frank", {"tau": np.nan}, "from -1 to 1"),
        ("gumbel", {"tau": -0.2}, "negative"),
        ("t", {"tau": 0.2}, "needs dof"),
        ("clayton", {"tau": 0.2, "dof": 4}, "Only the t"),
    ],
)
def test_bad_copulas_are_refused(family, options, complaint):
    with pytest.raises(omrel.InputError, match=complaint):
        Copula(family, **options)
