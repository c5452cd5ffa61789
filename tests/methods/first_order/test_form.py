import json
import math

import numpy as np
import pytest
from scipy import stats

import omrel
from problems import youn_choi
from tests.support import PUBLISHED_AREAS, nearest_distance, standard, truss_model

from_function = omrel.UncertainModel.from_function


def test_published_truss_indices():
    result = omrel.form(truss_model(), at={"area": PUBLISHED_AREAS})
    published = [2.6772, 7.1498, 2.6712, 2.6685, 7.1716, 7.1498, 2.6668, 2.6733, 2.6691, 3.9913]
    assert result.beta == pytest.approx(published, abs=1e-3)
    bounds = -stats.norm.ppf(omrel.system_reliability(result).bounds)
    assert bounds == pytest.approx([2.1146, 2.0388], abs=1e-3)
    independent = omrel.system_reliability(result, method="independent")
    assert independent.beta == pytest.approx(2.0045, abs=1e-3)


def test_published_youn_choi_indices():
    random, names = youn_choi.OPTIONS["random"], list(youn_choi.LIMIT_STATES)
    model = omrel.UncertainModel(
        youn_choi.model(), random=random, limit_states=names, design=random.keys()
    )
    result = omrel.form(model, at={"x1": 3.4749, "x2": 3.3619})
    assert result.beta == pytest.approx([3.2107, 3.1943, 9.7994], abs=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_linear_gaussian_closed_form(seed):
    generator = np.random.default_rng(seed)
    mean, std, weights = (
        generator.normal(size=4),
        generator.uniform(0.1, 9, 4),
        generator.normal(size=4),
    )
    matrix, offset = np.corrcoef(generator.normal(size=(4, 9))), generator.uniform(-5, 15)
    model = from_function(
        lambda x: {"g": offset + weights @ x},
        random={"x": omrel.Normal(mean, std)},
        correlation=matrix,
    )
    covariance = matrix * np.outer(std, std)
    spread = np.sqrt(weights @ covariance @ weights)
    beta, result = (offset + weights @ mean) / spread, omrel.form(model)
    assert result.beta == pytest.approx([beta], abs=1e-7)
    assert result.design_point[0] == pytest.approx(
        mean - beta * covariance @ weights / spread, abs=1e-5
    )
    shares = (weights * std) ** 2
    assert result.importance[0] == pytest.approx(shares / shares.sum(), abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_beta_ignores_the_scale_of_g_and_the_order_of_variables(seed):
    generator = np.random.default_rng(seed)
    covs, scale = generator.uniform(0.05, 0.25, 3), 10 ** generator.uniform(-12, 12)
    random = {
        "r": omrel.Weibull(30, cov=covs[0]),
        "s": omrel.Gumbel(4, cov=covs[1]),
        "t": omrel.Lognormal(2, cov=covs[2]),
    }

    def beta(random, scale):
        model = from_function(
            lambda r, s, t: {"g": scale * (r - s * t**1.3)},
            random=random,
            correlation={("s", "t"): 0.4},
        )
        return omrel.form(model).beta

    assert beta(dict(reversed(random.items())), scale) == pytest.approx(beta(random, 1), abs=1e-6)


HARD = {
    "the origin fails": (lambda a, b: a - 1, -1),
    "the origin is on the surface": (lambda a, b: 0.2 * a + b, 0),
    "a saddle": (lambda a, b: 3 - b - 0.5 * a**2, 5**0.5),
    "a saddle where the origin fails": (lambda a, b: b + 0.5 * a**2 - 3, -(5**0.5)),
    "no slope at the start": (lambda a, b: 3 - a * b, 6**0.5),
    "no slope, and the other signs": (lambda a, b: 3 + a * b, 6**0.5),
    "a circle of design points": (lambda a, b: 9 - a**2 - b**2, 3),
    "a nearer branch of a maximum": (lambda a, b: 2.9 - max(2 + 0.3 * a, 1 + 1.5 * b), 1.9 / 1.5),
    "a nearer point with no slope towards it": (lambda a, b: 3 - a - 0.2 * max(b, 0) ** 8, None),
    "a plateau": (lambda a, b: 1 - max(a - 3, 0), 4),
    "a band that a step jumps over": (lambda a, b: (a - 1) ** 2 - 0.09, 0.7),
    "a root that raises": (lambda a, b: math.sqrt(3 + a) - 0.3, 2.91),
    "a power that turns complex": (lambda a, b: float(3 + a) ** 0.5 - 0.3, 2.91),
    "an asymptote": (lambda a, b: np.exp(-a) - 1e-3, np.log(1e3)),
    "a slope that is slight at first": (lambda a, b: 1 - np.exp(2 * (a - 11)), 11),
    "a constant": (lambda a, b: 2.0, np.inf),
    "a positive minimum": (lambda a, b: (a - 1) ** 2 + 0.1, np.inf),
    "certain failure": (lambda a, b: -1 - a**2, -np.inf),
}


@pytest.mark.parametrize("kind", HARD)
def test_hard_limit_states(kind):
    g, beta = HARD[kind]
    beta = nearest_distance(lambda u: g(*u), 2) if beta is None else beta
    result = omrel.form(standard(g))
    assert result.beta == pytest.approx([beta], abs=1e-5)
    assert result.pf == pytest.approx([stats.norm.sf(beta)], rel=1e-4)


@pytest.mark.parametrize(
    "g",
    [
        lambda a, b: (10 + 5 * a) ** 4 + 2 * (10 + 5 * b) ** 4 - 20,
        lambda a, b: (10 + 5 * a) ** 3 + (9.9 + 5 * b) ** 3 - 18,
        lambda a, b: 3 - b + 4 * (a - 1) ** 2,
    ],
)
def test_curvature_that_makes_plain_steps_cycle(g):
    expected = nearest_distance(lambda u: g(*u), 2)
    assert omrel.form(standard(g)).beta == pytest.approx([expected], abs=1e-5)


@pytest.mark.parametrize("size", [3, 8, 25])
@pytest.mark.parametrize("sign", [-1, 1])
def test_a_saddle_between_two_of_many_variables(size, sign):
    model = standard(lambda *u: 3 - u[-1] - 0.25 * (u[0] + sign * u[1]) ** 2, size)
    assert omrel.form(model).beta == pytest.approx([5**0.5], abs=1e-5)


def test_further_design_points_are_modes_in_series():
    result = omrel.form(standard(lambda a, b: 3 - b - 0.5 * a**2), design_points=3)
    assert result.modes == ("g", "g#2")
    assert sorted(result.design_point.tolist()) == pytest.approx(
        np.array([[-2, 1], [2, 1]]), abs=1e-3
    )
    assert omrel.system_reliability(result).pf == pytest.approx(2 * stats.norm.sf(5**0.5), rel=1e-3)


def test_another_modes_run_disproves_a_far_design_point():
    def modes(u):
        return {"hidden": min(6 - u[0], 20 - 10 * u[1]), "other": 3 - u[1]}

    result = omrel.form(from_function(modes, random={"u": omrel.Normal([0, 0], 1)}))
    assert result.beta == pytest.approx([2, 3], abs=1e-6)


def test_wild_scales():
    moments = {"P": (10, 2), "L": (8, 0.1), "W": (1e-4, 2e-5), "T": (6e5, 1e5)}
    random = {name: omrel.Normal(*pair) for name, pair in moments.items()}
    model = from_function(lambda P, L, W, T: {"g": W * T - P * L / 4}, random=random)
    assert omrel.form(model).beta == pytest.approx([2.94418], abs=1e-5)


@pytest.mark.parametrize(
    "family", [omrel.Normal, omrel.Lognormal, omrel.Gumbel, omrel.Weibull, omrel.Gamma]
)
def test_a_constant_has_no_importance(family):
    random = {"c": family(3, 0), "x": omrel.Normal(0, 1)}
    result = omrel.form(from_function(lambda c, x: {"g": c - x}, random=random))
    assert result.beta == pytest.approx([3])
    assert result.importance[0] == pytest.approx([0, 1])


@pytest.mark.parametrize("bounded", [omrel.Uniform(lower=-1, upper=1), stats.beta(2, 3)])
def test_a_bounded_variable_that_cannot_fail(bounded):
    result = omrel.form(from_function(lambda x: {"g": 1.2 - x}, random={"x": bounded}))
    assert (result.beta[0], result.pf[0], result.converged[0]) == (np.inf, 0, True)


def test_an_iteration_limit_is_no_convergence():
    model = standard(lambda a, b: np.exp(0.2 * a + 1.4) - b)
    with pytest.raises(omrel.ConvergenceError, match="limit of iterations") as caught:
        omrel.form(model, max_iterations=1)
    assert caught.value.mode == "g"
    assert caught.value.point["u"].shape == (2,)
    flagged = omrel.form(model, max_iterations=1, strict=False)
    assert not flagged.converged[0]
    assert np.isnan([flagged.beta[0], flagged.pf[0], *flagged.design_point[0]]).all()
    with pytest.raises(omrel.ConvergenceError):
        omrel.system_reliability(flagged)


def test_a_step_function_has_its_design_point_on_the_step():
    result = omrel.form(standard(lambda a, b: 1.0 if a < 2.5 else -1.0))
    assert result.beta == pytest.approx([2.5], abs=2e-3)


def test_a_design_point_where_the_model_cannot_run():
    with pytest.raises(omrel.ModelError, match="math domain") as caught:
        omrel.form(standard(lambda a, b: 3 - a + 0 * math.sqrt(2 - a)))
    assert caught.value.mode == "g"
    assert caught.value.point["u"][0] == pytest.approx(2, abs=0.01)


def test_the_result_is_frozen_plain_and_printable():
    result = omrel.form(standard(lambda a, b: 3 - a))
    with pytest.raises(ValueError, match="read-only"):
        result.beta[0] = 9
    with pytest.raises(AttributeError):
        result.runs = 0
    assert json.loads(json.dumps(result.to_dict()))["beta"] == pytest.approx([3])
    assert "0.0013499" in str(result)
    assert "<td>u[0]</td>" in result._repr_html_()
