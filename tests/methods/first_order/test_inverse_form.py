import math

import numpy as np
import pytest

import omrel
from tests.support import standard


def concave(a, b):
    """From Youn, Choi and Park (2003)."""
    return (np.exp(0.8 * (4 + 0.8 * a) - 1.2) + np.exp(0.7 * (5 + 0.8 * b) - 0.6) - 5) / 10


def least_on_circle(g, radius):
    angles = np.linspace(0, 2 * np.pi, 200_001)
    return g(radius * np.cos(angles), radius * np.sin(angles)).min()


def test_amv_fails_on_a_concave_limit_state_where_hmv_converges():
    with pytest.raises(omrel.ConvergenceError):
        omrel.inverse_form(standard(concave), beta=3, search="amv")
    hybrid, conjugate = (
        omrel.inverse_form(standard(concave), beta=3, search=s) for s in ("hmv", "cmv")
    )
    for result in (hybrid, conjugate):
        assert result.performance == pytest.approx([least_on_circle(concave, 3)], abs=1e-7)
    assert hybrid.runs < conjugate.runs


@pytest.mark.parametrize("search", ["amv", "cmv", "hmv"])
def test_every_search_solves_a_convex_limit_state(search):
    def g(a, b):
        return -np.exp(6 + 0.8 * a - 7) - (6 + 0.8 * b) + 10

    result = omrel.inverse_form(standard(g), beta=3, search=search)
    assert result.performance == pytest.approx([least_on_circle(g, 3)], abs=1e-6)


@pytest.mark.parametrize(
    ("g", "beta", "expected"),
    [
        (lambda a, b: 3 - b - 0.5 * a**2, 3, -2),  # a saddle at (0, 3)
        (lambda a, b: 3 - a * b, 3, -1.5),  # no slope at the start
        (lambda a, b: (a - 1) ** 2 - 0.1, 3, -0.1),  # safe on the sphere, but not inside it
        (lambda a, b: 1 + a**2, 3, 1),
        (lambda a, b: 2.0, 3, 2),
        (lambda a, b: 1 - a, -2, 3),
        (lambda a, b: 1 - a, 0, 1),
    ],
)
def test_hard_limit_states(g, beta, expected):
    assert omrel.inverse_form(standard(g), beta=beta).performance == pytest.approx(
        [expected], abs=1e-5
    )


def test_a_step_that_fails_is_shortened():
    def g(a, b):
        return 4 - a - 0.3 * b + 0.1 * a**2

    model = standard(lambda a, b: g(a, b) + 0 * math.sqrt(2.75 - a))
    assert omrel.inverse_form(model, beta=3).performance == pytest.approx(
        [least_on_circle(g, 3)], abs=1e-6
    )


@pytest.mark.parametrize("seed", range(12))
def test_performance_is_zero_exactly_at_the_reliability_index(seed):
    generator = np.random.default_rng(seed)
    slope, bend = generator.normal(size=4), 0.03 * generator.normal(size=(4, 4))
    offset = generator.uniform(0.5, 3) * generator.choice([-1, 1])
    model = standard(lambda *u: offset + slope @ u / np.linalg.norm(slope) + u @ bend @ u, 4)
    beta = omrel.form(model).beta[0]
    below, at, above = (
        omrel.inverse_form(model, beta=beta + d).performance[0] for d in (-0.01, 0, 0.01)
    )
    assert at == pytest.approx(0, abs=1e-6)
    assert below > 0 > above


def test_targets_by_limit_state_and_by_mode():
    model = omrel.UncertainModel.from_function(
        lambda x: {"a": [5 - x, 5 + x], "b": 5 - 2 * x}, random={"x": omrel.Normal(0, 1)}
    )
    result = omrel.inverse_form(model, beta={"a[1]": 3, "a": 1, "b": 2})
    assert result.performance == pytest.approx([4, 2, 1])
    with pytest.raises(omrel.InputError, match="no target for the mode 'b'"):
        omrel.inverse_form(model, beta={"a": 1})


def test_a_probability_is_no_target():
    model = standard(lambda a, b: 3 - a)
    with pytest.raises(omrel.InputError, match=r"give beta=3\.0902"):
        omrel.inverse_form(model, beta=1e-3)
    assert model.runs == 0


@pytest.mark.parametrize("size", [1, 5, 30])
def test_a_gap_that_closes_in_any_one_variable(size):
    for gap in range(0, size, 4):
        model = standard(lambda *u, gap=gap: 1 - 2 * max(u[gap] - 2, 0), size)
        assert omrel.inverse_form(model, beta=3).performance == pytest.approx([-1])


def test_a_lower_branch_elsewhere_on_the_sphere():
    def g(a, b):
        return 3 - a - b**3 / 4

    result = omrel.inverse_form(standard(g), beta=3)
    assert result.performance == pytest.approx([least_on_circle(g, 3)], abs=1e-6)
