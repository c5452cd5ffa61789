"""Many modes, the limits, and what a large study prints and keeps."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import special

import omrel
from tests.suite.large import LOAD, Beam, Planes, mean_of, problem_of


@pytest.fixture(scope="module")
def planes():
    planes = Planes(600)
    problem, solves = planes.problem(), []
    problem.final_setup()
    solve = problem.model.run_solve_linear
    problem.model.run_solve_linear = lambda mode: (solves.append(mode), solve(mode))
    assert problem.run_driver().success
    return planes, problem.driver.reliability, solves


@pytest.mark.slow
def test_many_modes_cost_what_the_few_that_bind_cost(planes):
    planes, result, solves = planes
    assert result.objective == pytest.approx(planes.optimum(3), rel=1e-4)
    assert result.runs <= 45
    assert len(solves) <= 8 * result.runs  # Each input takes one, and not each mode.


@pytest.mark.slow
def test_each_of_many_indices_is_exact_or_a_lower_bound(planes):
    planes, result, _ = planes
    beta, is_exact = planes.beta(result.design["x"]), result.converged
    assert is_exact[beta < 3.1].all() and (result.beta >= 3).all()
    assert result.beta[is_exact] == pytest.approx(beta[is_exact], abs=1e-6)
    assert (result.beta[~is_exact] <= beta[~is_exact] + 1e-6).all()
    failures = planes.by_random @ np.random.default_rng(0).normal(size=(3, 30_000)) > beta[:, None]
    assert result.beta_system <= -special.ndtri(failures.any(axis=0).mean()) + 0.1


@pytest.mark.slow
def test_the_table_has_the_weakest_of_many_modes(planes):
    planes, result, _ = planes
    lines = str(result).splitlines()
    listed = {line.split()[0] for line in lines if line.startswith("g[")}
    assert {f"g[{at}]" for at in np.argsort(planes.beta(result.design["x"]))[:3]} <= listed
    assert len(lines) < 40 and lines[-1].startswith(f"{600 - len(listed)} with more room")


@pytest.mark.slow
def test_a_long_array_takes_one_row_and_is_kept_once(tmp_path):
    problem = Beam(5000).problem()
    assert problem.run_driver().success
    result = problem.driver.reliability
    assert len(str(result).splitlines()) < 15 and "x, 5,000 elements" in str(result)
    assert [len(cycle["design"]) for cycle in result.history[-3:]] == [0, 0, 1]
    assert result.history[-1]["design"]["x"] == pytest.approx(result.design["x"])
    result.report(page := tmp_path / "beam.html")
    assert "x, 5,000 elements" in page.read_text(encoding="utf-8")
    assert page.stat().st_size < 200_000


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"optimizer": om.ScipyOptimizeDriver(optimizer="COBYLA")}, "COBYLA"),
        ({"surrogate": None}, "surrogate=None"),
        ({"surrogate": "mls"}, "mls"),
        ({"catalogue": {"x": [1, 2]}}, "catalogue"),
        ({"objective": omrel.Mean(), "beta": 3}, "Mean"),
        ({"derivatives": "fd"}, "Finite differences"),
    ],
)
def test_a_dense_option_is_refused_by_name_before_any_run(options, named):
    problem = Beam(2001).problem(**options)
    with pytest.raises(omrel.InputError, match=f"{named}.* at most 2,000"):
        problem.run_driver()
    assert problem.model.formulas.runs == 0


def test_wrong_derivatives_of_many_variables_are_refused():
    def function(x, load):
        return {"f": mean_of(x), "g": (x.mean() - load, {"x": np.ones(x.size), "load": -1.0})}

    problem = problem_of(function, np.full(2001, 3.0), (0, 9), {"load": LOAD})
    with pytest.raises(omrel.InputError, match=r"'g' are missing or wrong.* at most 2,000"):
        problem.run_driver()
    assert problem.model.formulas.runs < 20


def test_too_many_derivatives_are_refused_before_any_run():
    def function(x, load):
        return {"f": mean_of(x), "g": (np.ones(2000) - load, {"load": -np.ones(2000)})}

    problem = problem_of(function, np.ones(4000), (0, 9), {"load": LOAD})
    with pytest.raises(omrel.InputError, match="8,000,000 derivatives"):
        problem.run_driver()
    assert problem.model.formulas.runs == 0
