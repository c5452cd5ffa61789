"""The dual method and the multipliers, against SciPy's dense solvers."""

import numpy as np
import pytest
from scipy import optimize

from omrel.drivers.subproblems.multipliers import lagrange_multipliers
from omrel.drivers.subproblems.quadratic import Constraints, Quadratic


@pytest.mark.parametrize("seed", range(5))
def test_the_dual_gives_the_primal_optimum(seed):
    generator = np.random.default_rng(seed)
    program = Quadratic(
        generator.normal(size=12), generator.uniform(0.5, 5, 12), -np.ones(12) / 2, np.ones(12)
    )
    is_equality = np.array([True, False, False, False])
    curvatures = generator.uniform(0, 1, (4, 12)) * ~is_equality[:, None]
    surplus = generator.uniform(-0.3, 0.3, 4)
    rows = Constraints(surplus, generator.normal(size=(4, 12)), curvatures, is_equality)
    best = optimize.minimize(
        lambda step: program.cost @ step + program.curvature @ step**2 / 2,
        np.zeros(12),
        bounds=optimize.Bounds(program.lower, program.upper),
        constraints=[
            {"type": "eq", "fun": lambda step: rows.at(step)[:1]},
            {"type": "ineq", "fun": lambda step: rows.at(step)[1:]},
        ],
        tol=1e-12,
    )
    assert program.solve(rows, penalty=1e3)[0] == pytest.approx(best.x, abs=1e-3)


def test_a_constraint_out_of_reach_costs_its_penalty():
    program = Quadratic(np.zeros(2), np.ones(2), -np.ones(2), np.ones(2))
    rows = Constraints(np.array([-9.0]), np.array([[1, 0.1]]), np.zeros((1, 2)), np.zeros(1, bool))
    step, multipliers = program.solve(rows, penalty=5.0)
    assert step == pytest.approx([1, 0.5]) and multipliers == pytest.approx([5])


@pytest.mark.parametrize("seed", range(5))
def test_bounds_need_no_multipliers_of_their_own(seed):
    generator = np.random.default_rng(seed)
    normals = generator.normal(size=(3, 40))
    gradient = generator.normal(size=40) + [2, 1, -1] @ normals
    is_bound = generator.integers(3, size=40) == [[0], [1]]
    columns = np.vstack([normals, np.eye(40)[is_bound[0]], -np.eye(40)[is_bound[1]]])
    expected, residual = optimize.nnls(columns.T, gradient)
    found, left = lagrange_multipliers(gradient, normals, is_bound)
    assert found == pytest.approx(expected[:3], abs=1e-6)
    assert np.linalg.norm(left) == pytest.approx(residual)
