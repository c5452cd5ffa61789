"""Optima that are far smaller than the start and the bounds suggest, or whose objective is zero."""

import numpy as np
import openmdao.api as om
import pytest

import omrel
from components.analytic import Analytic


def solve(formulas, start=(0, 0), mean=10.0, bounds=None, **options):
    model = Analytic(formulas=formulas, inputs={"x": start[0], "y": start[1], "s": mean})
    for name in "xy":
        model.add_design_var(name, **(bounds or {}))
    model.add_objective("f")
    for name in [formula[0] for formula in formulas[1:]]:
        model.add_constraint(name, lower=0)
    problem = om.Problem(model, reports=False)
    problem.driver = omrel.SequentialDriver(
        random={"s": omrel.Normal(mean, cov=0.1)}, limit_states=["g"], beta=3, **options
    )
    problem.setup()
    problem.run_driver()
    return problem.driver.reliability


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("surrogate", ["local", None])
@pytest.mark.parametrize(
    ("unit", "start", "bounds"),
    [(1e-4, (0, 0), None), (1e-2, (0, 0), {"lower": -1e3, "upper": 1e3}), (1, (1e4, -2e4), None)],
)
def test_the_optimum_does_not_depend_on_the_units(unit, start, bounds, surrogate):
    formulas = [f"f = (x / {unit} - 3)**2 + (y / {unit} + 1)**2", "g = s - x - y"]
    result = solve(formulas, start, unit, bounds, surrogate=surrogate)
    assert result.success
    assert result.objective == pytest.approx((2 - 0.7) ** 2 / 2, rel=1e-4)


def test_a_start_that_is_a_million_times_too_large_leaves_no_trace_in_the_tolerances():
    result = solve(["f = (x - 3)**2 + (y + 1)**2", "g = s - x - y"], (1e6, -2e6), 1.0)
    assert result.success
    assert result.objective == pytest.approx((2 - 0.7) ** 2 / 2, rel=3e-4)


def test_a_tiny_variable_does_not_drown_an_ordinary_one():
    result = solve(["f = (y - 2)**2 + 1 + 1e5 * x", "g = x - s"], mean=1e-5)
    assert result.success
    assert result.objective == pytest.approx(1 + 1.3, rel=1e-4)


def test_a_tiny_variable_may_enter_only_the_constraints():
    result = solve(["f = y", "g = y + 1e5 * x - s", "h = 1 - 1e5 * x"], (0, 20))
    assert result.success
    assert result.objective == pytest.approx(13 - 1, rel=1e-4)


def test_a_minimum_at_the_origin_is_not_chased_into_rounding():
    result = solve(["f = x**2 + 30 * y**2", "g = s - x - y"], (1, 2))
    assert result.success
    assert result.objective < 1e-12
    assert result.runs < 20


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "start", "best"),
    [
        ("100 * (y - x**2)**2 + (1 - x)**2", (-1.2, 1), (1, 1)),
        ("(1.5 - x + x*y)**2 + (2.25 - x + x*y**2)**2 + (2.625 - x + x*y**3)**2", (1, 1), (3, 0.5)),
    ],
    ids=["Rosenbrock", "Beale"],
)
def test_a_free_minimum_of_zero_is_no_stall(objective, start, best):
    result = solve([f"f = {objective}", "g = s - x - y"], start)
    assert result.success
    assert np.ravel(list(result.design.values())) == pytest.approx(best, abs=1e-3)


def test_an_optimizer_that_stops_on_a_free_slope_has_stalled():
    lazy = om.ScipyOptimizeDriver(tol=1e6, disp=False)
    result = solve(["f = (x - 3)**2 + y**2", "g = s - x - y"], (1, 1), optimizer=lazy)
    assert not result.success
    assert "stalled" in result.message
