import tracemalloc

import numpy as np
import openmdao.api as om
import pytest
from scipy import optimize, stats
from scipy.spatial.distance import cdist

import omrel
from tests.probability.support import joint
from tests.support import model_of

LINE = np.linspace(0, 3, 30)
STANDARD = omrel.Normal(0, 1)


def shapes_of(field):
    """Points × modes, as the values of a standard normal field at each mode's unit vector."""
    variables = joint(t=field)
    return variables.elements(np.eye(field.modes))[:, field.modes :].T


def grid(count):
    return np.stack(np.meshgrid(*[np.linspace(0, 1, count)] * 2), axis=-1)


def test_the_eigenvalues_of_the_exponential_kernel_on_a_line():
    """On (−1, 1) at unit length they are 2 / (1 + ω²), where ω tan ω = 1 or ω cot ω = −1."""
    roots = [
        optimize.brentq(lambda w, k=k: w + np.arctan(w) - k * np.pi / 2, 0, 9) for k in (1, 2, 3, 4)
    ]
    points = (np.arange(400) + 0.5) / 200 - 1
    shapes = shapes_of(omrel.RandomField(STANDARD, points=points, length=1))
    assert (shapes**2).sum(axis=0)[:4] / 200 == pytest.approx(2 / (1 + np.square(roots)), rel=1e-3)


@pytest.mark.parametrize(("kernel", "power"), [("exponential", 1), ("gaussian", 2)])
@pytest.mark.parametrize("count", [10, 40], ids=["whole matrix", "low rank"])
def test_the_modes_hold_the_share_of_the_variance_and_no_more(kernel, power, count):
    field = omrel.RandomField(STANDARD, points=grid(count), length=0.8, kernel=kernel, variance=0.9)
    shapes, points = shapes_of(field), grid(count).reshape(-1, 2)
    exact = np.exp(-((cdist(points, points) / 0.8) ** power))
    shares = np.cumsum(np.linalg.eigvalsh(exact)[::-1]) / count**2
    assert field.modes == np.searchsorted(shares, 0.9) + 1
    assert 0.9 <= (shapes**2).sum() / count**2 <= shares[field.modes - 1] + 1e-9
    assert np.linalg.eigvalsh(exact - shapes @ shapes.T).min() > -1e-6


def test_a_point_has_the_marginal():
    field = omrel.RandomField(stats.gamma(3), points=LINE, length=1, variance=1)
    result = omrel.form(model_of(lambda t: 9 - t[7], t=field))
    assert result.pf == pytest.approx([stats.gamma(3).sf(9)], rel=1e-3)
    assert result.variables == tuple(f"t[mode {at + 1}]" for at in range(30))


def test_a_field_as_the_strength_of_each_element():
    strength = omrel.RandomField(omrel.Normal(10, 1), points=LINE[:3], length=1, variance=1)
    model = omrel.UncertainModel.from_function(
        lambda load: {"stress": load * np.array([1, 2, 3])},
        random={"load": omrel.Normal(2, 0.5), "strength": strength},
        limit_states=omrel.LimitState("stress", upper="strength"),
    )
    factors = np.array([1, 2, 3])
    assert omrel.form(model).beta == pytest.approx((10 - 2 * factors) / np.hypot(1, factors / 2))


def test_a_field_on_a_design_variable_has_exact_derivatives():
    weights, thickness = np.linspace(1, 2, 30), np.linspace(2, 1, 30)
    field = omrel.RandomField(omrel.Normal(cov=0.1), points=LINE, length=1, variance=1)
    model = omrel.UncertainModel.from_function(
        lambda t: {"g": weights @ t - 50}, random={"t": field}, design={"t": thickness}
    )
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("ria", omrel.RIAConstraint(model=model), promotes=["*"])
    problem.setup().run_model()
    covariance = 0.01 * np.outer(weights, weights) * np.exp(-np.abs(LINE[:, None] - LINE))
    std = (thickness @ covariance @ thickness) ** 0.5
    beta = (weights @ thickness - 50) / std
    slopes = weights / std - beta * covariance @ thickness / std**2
    assert problem["beta"] == pytest.approx([beta])
    assert problem.compute_totals("beta", "t")["beta", "t"][0] == pytest.approx(slopes, abs=1e-5)


def test_differences_by_modes_with_units_fixed_points_and_a_second_field():
    scatter, weights = np.where(LINE < 0.5, 0, 0.2), np.linspace(1, 2, 30) / 45
    smooth = {"points": LINE, "length": 2, "kernel": "gaussian"}
    random = {
        "t": omrel.RandomField(omrel.Lognormal(1, scatter, units="cm"), **smooth),
        "T": omrel.RandomField(omrel.Gumbel(20, 5, units="degC"), **smooth),
    }

    def form(derivatives):
        inputs = {"t": {"shape": 30, "units": "m"}, "T": {"shape": 30, "units": "K"}}
        component = om.ExecComp("g = 4.2 - sum(w * T / t) / 1e4", w=weights, **inputs)
        options = {"random": random, "limit_states": ["g"], "derivatives": derivatives}
        return omrel.form(omrel.UncertainModel(component, **options))

    exact, differenced = form("model"), form("fd")
    assert differenced.beta == pytest.approx(exact.beta, abs=1e-4)
    assert differenced.alpha == pytest.approx(exact.alpha, abs=1e-3)
    assert differenced.runs < 15 * exact.runs


def test_a_field_that_is_rounded_on_its_way_into_a_deck():
    field = omrel.RandomField(omrel.Normal(5, 1), points=LINE, length=2, kernel="gaussian")
    with pytest.warns(UserWarning, match="response to 't' is rounded"):
        result = omrel.form(model_of(lambda t: 7 - t.round(2).mean(), t=field))
    std = np.exp(-(((LINE[:, None] - LINE) / 2) ** 2)).mean() ** 0.5
    assert result.beta == pytest.approx([2 / std], abs=0.01)


@pytest.mark.slow
def test_ten_thousand_points_take_little_memory_and_a_run_for_each_mode():
    tracemalloc.start()
    try:
        field = omrel.RandomField(STANDARD, points=grid(100), length=0.5, kernel="gaussian")
        result = omrel.form(model_of(lambda t: 2 - t.mean(), t=field))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    line = np.linspace(0, 1, 100)
    std = np.exp(-(((line[:, None] - line) / 0.5) ** 2)).mean()  # the kernel is a product
    assert result.beta == pytest.approx([2 / std], rel=1e-4)
    assert result.runs < 6 * field.modes < 100
    assert peak < 400e6  # half of the kernel's matrix


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"length": 0}, "length must be a positive"),
        ({"kernel": "matern"}, "Choose from"),
        ({"variance": 99}, "share"),
        ({"points": [0, np.nan]}, "finite"),
        ({"points": np.zeros((2, 30))}, "a row for each point"),
        ({"points": np.zeros(100_001)}, "at most 100,000"),
        ({"marginal": stats.poisson(2)}, "continuous"),
    ],
)
def test_bad_fields_are_refused(options, complaint):
    with pytest.raises(omrel.InputError, match=complaint):
        omrel.RandomField(**{"marginal": STANDARD, "points": LINE, "length": 1} | options)


def test_a_field_must_fit_its_input_and_stand_alone():
    field = omrel.RandomField(STANDARD, points=LINE, length=1)
    with pytest.raises(omrel.InputError, match=r"'t' has 30 points.*\(29,\)"):
        component = om.ExecComp("g = sum(t)", t=np.ones(29))
        omrel.UncertainModel(component, random={"t": field}, limit_states=["g"])
    with pytest.raises(omrel.InputError, match="independent"):
        model_of(lambda t, x: x, {("t[3]", "x"): 0.5}, t=field, x=STANDARD)
