"""The user's own driver as `optimizer=`, and the declarations that it was used with."""

import numpy as np
import openmdao.api as om
import pytest

import omrel
from tests.runs.problem.rods import RANDOM, RODS, formulas, group_of, sized


def area_with(problem, optimizer):
    problem.driver = omrel.SequentialDriver(random=RANDOM, beta=3.0, optimizer=optimizer)
    assert problem.setup().run_driver().success
    return problem["area"].item()


@pytest.mark.parametrize("method", ["SLSQP", "COBYLA"])
def test_a_driver_that_has_run_serves_and_then_runs_its_own_problem_again(method):
    driver = om.ScipyOptimizeDriver(optimizer=method, disp=False)
    if method == "SLSQP":
        driver.declare_coloring(show_summary=False)
    own = sized(RODS["formula"](), driver).setup()
    assert own.run_driver().success
    before = dict(driver.options.items()), dict(driver.opt_settings), driver.iter_count

    assert area_with(sized(RODS["formula"]()), driver) == pytest.approx(7, abs=2e-3)
    assert (dict(driver.options.items()), driver.opt_settings, driver.iter_count) == before
    assert driver.get_design_var_values()["area"] == pytest.approx(4 / 5, abs=1e-3)
    own["load"] = 5.0
    assert own.run_driver().success and own["area"] == pytest.approx(5, abs=1e-3)
    assert area_with(own, driver) == pytest.approx(7, abs=2e-3)


@pytest.mark.parametrize("has_run", [False, True])
def test_its_recorder_stays_idle_and_keeps_what_it_has(tmp_path, has_run):
    driver, file = om.ScipyOptimizeDriver(disp=False), tmp_path / "cases.sql"
    driver.add_recorder(om.SqliteRecorder(file))
    problem = sized(RODS["formula"](), driver)
    if has_run:
        problem.setup().run_driver()
    before = file.read_bytes() if has_run else None
    with pytest.warns(UserWarning, match="recorder stays idle"):
        assert area_with(problem, driver) == pytest.approx(7, abs=2e-3)
    assert (file.read_bytes() if file.exists() else None) == before


def test_shgo_is_refused_by_name():
    shgo = om.ScipyOptimizeDriver(optimizer="shgo")
    with pytest.raises(omrel.InputError, match="shgo cannot be used"):
        omrel.SequentialDriver(random=RANDOM, beta=3.0, optimizer=shgo)


@pytest.mark.parametrize(
    "bounds",
    [
        {"lower": 1.0, "upper": 1.0, "indices": [0]},
        {"lower": 1.0, "upper": 1.0, "indices": [0], "ref": 3.0, "ref0": 0.1},
        {"lower": np.array([1.0, -50]), "upper": np.array([1.0, 50])},
    ],
)
def test_equal_bounds_are_an_equality(bounds):
    """a + b ≥ 4 + 3 and a − b = 1."""
    texts = "mass = a + 2 * b", "g = a + b - load", "gap = (a - b) * both"
    model = group_of(formulas(*texts, a=6.0, b=6.0, both=np.ones(2), gap=np.ones(2)))
    for name in "ab":
        model.add_design_var(name, lower=0, upper=10)
    model.add_objective("mass")
    model.add_constraint("g", lower=0)
    model.add_constraint("gap", **bounds)
    problem = om.Problem(model, omrel.SequentialDriver(random=RANDOM, beta=3.0), reports=False)
    assert problem.setup().run_driver().success
    assert [problem["a"].item(), problem["b"].item()] == pytest.approx([4, 3], abs=2e-3)


def test_equal_bounds_fix_a_design_variable():
    model = group_of(formulas("mass = a + 2 * b", "g = a + b - load", a=6.0, b=6.0))
    model.add_design_var("a", lower=0, upper=10)
    model.add_design_var("b", lower=2, upper=2)
    model.add_objective("mass")
    model.add_constraint("g", lower=0)
    problem = om.Problem(model, omrel.SequentialDriver(random=RANDOM, beta=3.0), reports=False)
    assert problem.setup().run_driver().success
    assert [problem["a"].item(), problem["b"].item()] == pytest.approx([5, 2], abs=2e-3)
