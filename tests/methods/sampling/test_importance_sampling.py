import numpy as np
import pytest
from scipy import integrate, stats

import omrel
from omrel import k_of_n, parallel
from omrel.methods.sampling import importance_sampling
from omrel.methods.sampling.kernels import first_density
from omrel.methods.sampling.mixture import Kernel, Mixture
from omrel.methods.sampling.regions import Region
from tests import tiers
from tests.support import of_normals

SF = stats.norm.sf
Z = np.linspace(-12, 12, 4001)


def mean_over_z(values):
    return integrate.trapezoid(values * stats.norm.pdf(Z), Z)


def sampled(function, count, **options):
    model = of_normals(lambda u: {"g": function(u), "never": 1.0}, count, vectorized=True)
    return omrel.importance_sampling(model, **{"seed": 0, **options})


def shared(beta):
    return lambda u: beta - 0.6 * u[:, :1] - 0.8 * u[:, 1:]


def given(beta):
    return SF((beta - 0.6 * Z) / 0.8)


CASES = {
    "two design points": (
        lambda u: 5 - u[:, 1] - u[:, 0] ** 2 / 2,
        *(2, None, mean_over_z(SF(5 - Z**2 / 2))),
    ),
    "a branch that no search sees": (
        lambda u: np.minimum(3.2 - u[:, 0], 10 * (3.4 - u[:, 1])),
        *(3, None, 1 - SF(-3.2) * SF(-3.4)),
    ),
    "a sphere": (lambda u: 25 - np.square(u).sum(axis=1), 5, None, stats.chi2(5).sf(25)),
    "a hundred variables": (lambda u: 4 - u.sum(axis=1) / 10, 100, None, SF(4)),
    "a far tail": (lambda u: 12 - u[:, 0], 2, None, SF(12)),
    "the origin fails": (lambda u: u[:, 0] - 1, 2, None, SF(-1)),
    "twelve likely modes": (shared(2.2), 13, None, mean_over_z(1 - (1 - given(2.2)) ** 12)),
    "five in parallel": (lambda u: 1 - u, 5, parallel("g"), SF(1) ** 5),
    "184,756 cut sets": (
        shared(2.2),
        *(21, k_of_n(10, "g"), mean_over_z(stats.binom.sf(9, 20, given(2.2)))),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_hard_domains(name):
    function, count, system, exact = CASES[name]
    result = sampled(function, count, system=system, target_cov=0.04)
    assert result.converged and result.runs < 40_000
    assert result.pf == pytest.approx(exact, rel=3 * result.cov, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize(  # the last case takes a second a seed
    "name", tiers.sampled(list(CASES)[:-1], ["a far tail", "two design points"])
)
def test_intervals_stay_honest_on_hard_domains(name):
    function, count, system, exact = CASES[name]
    found = [sampled(function, count, system=system, seed=seed).interval for seed in range(100)]
    assert sum(lower <= exact <= upper for lower, upper in found) >= 90


@pytest.mark.parametrize("spread", [0.8, 1.0, 2.0])
@pytest.mark.parametrize("weighting", ["density", "equal", "fu-moses"])
def test_the_answer_does_not_depend_on_the_density(weighting, spread):
    beta = np.array([3.5, 3.7, 4.2])
    exact = mean_over_z(1 - np.prod([1 - given(each) for each in beta], axis=0))
    options = {"weighting": weighting, "spread": spread, "adapt": False, "samples": 40_000}
    result = sampled(shared(beta), 4, **options)
    assert result.samples == 40_000 and result.cov < 0.04
    assert result.pf == pytest.approx(exact, rel=3.5 * result.cov)


@pytest.mark.parametrize("adapt", [True, False])
def test_a_narrow_corner_at_the_origin_does_not_hide_a_likelier_mode(adapt):
    system = omrel.series(parallel(*(f"g[{i}]" for i in range(24))), "g[24]")
    beta = np.append(np.zeros(24), 4.6)
    result = sampled(lambda u: beta - u, 25, system=system, samples=20_000, adapt=adapt)
    assert result.pf == pytest.approx(SF(4.6) + 0.5**24, rel=0.12)


def test_the_three_weightings():
    centres = np.array([[3.0, 0.0], [2.0, 2.5], [-3.3, 0.0]])
    regions, normal = (
        [Region(centre, np.ones(1), centre[None], 1e-3) for centre in centres],
        stats.norm.pdf,
    )

    def shares(weighting):
        first = first_density(regions, 2, weighting, 1.5).shares[:3]
        return first / first.sum()

    heights = normal(centres).prod(axis=1)
    assert shares("equal") == pytest.approx(np.full(3, 1 / 3))
    assert shares("density") == pytest.approx(heights / heights.sum())
    mixed = normal(centres[:, None], centres, 1.5).prod(axis=2) @ shares("fu-moses")
    assert mixed / mixed.sum() == pytest.approx(heights / heights.sum())


def test_a_mixture_draws_from_the_density_that_it_weighs_by():
    shaped = Kernel(np.array([1.0, 0, 2]), 1.2, np.array([[0.6, 0.8, 0]]), np.array([0.5]))
    covariance = 1.44 * np.eye(3) + (0.25 - 1.44) * shaped.axes.T @ shaped.axes
    density = Mixture([shaped], np.ones(1))
    points = density.draw(np.random.default_rng(0), 40_000)
    assert np.cov(points.T) == pytest.approx(covariance, abs=0.04)
    own = stats.multivariate_normal(shaped.centre, covariance).pdf(points)
    assert density.weights(points) == pytest.approx(stats.norm.pdf(points).prod(axis=1) / own)


@pytest.mark.parametrize("size", [2, 12])
def test_a_stratified_draw_integrates_two_half_spaces(size):
    centres = np.array([3.0, -3.5])[:, None] * np.ones(size) / size**0.5
    density = Mixture.round(centres, np.array([1.0, 1.1]), np.array([3.0, 1.0]))
    points, weights = density.draw_stratified(np.random.default_rng(0))
    along = points.sum(axis=1) / size**0.5
    assert weights @ (along > 3) == pytest.approx(SF(3), rel=0.01)
    assert weights @ (along < -3.5) == pytest.approx(SF(3.5), rel=0.05)


def test_further_design_points_and_adaptation_each_save_runs():
    def both_sides(u):
        return 12 - np.square(u.sum(axis=1)) / 20

    paper = {"design_points": 1, "adapt": False}
    assert sampled(both_sides, 20, samples=3000, adapt=False).cov < 0.05
    assert sampled(both_sides, 20, samples=3000, **paper).pf < 0.6 * 2 * SF(12**0.5)
    function, count, system, _ = CASES["five in parallel"]
    fixed, adapted = (sampled(function, count, system=system, **each) for each in (paper, {}))
    assert adapted.runs < fixed.runs / 3


def test_an_open_ended_call_stops_and_says_why(monkeypatch):
    with pytest.warns(UserWarning, match="No failure was seen"):
        result = sampled(shared(3), 2, system="never", target_cov=0.01)
    assert result.pf == 0 and result.runs < 20_000
    monkeypatch.setattr(importance_sampling, "MOST_SAMPLES", 5000)
    with pytest.warns(UserWarning, match="cov of 0.001 was NOT reached"):
        result = sampled(shared(3), 2, target_cov=0.001)
    assert result.samples == 5000 and not result.converged


@pytest.mark.parametrize(
    "option", [{"weighting": "best"}, {"spread": 0}, {"design_points": 0}, {"adapt": "no"}]
)
def test_bad_options_are_named(option):
    with pytest.raises(omrel.InputError, match=next(iter(option))):
        sampled(shared(3), 2, **option)
