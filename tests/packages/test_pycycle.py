import numpy as np
import pytest

from problems import turbojet
from tests.packages.reference import assert_cheap, assert_confirmed, recipe


def optimized(problem):
    """Every component is inside Newton's loop, so the runs are counted at the root."""
    assert problem.run_driver().success
    return problem, problem.model.iter_count


@pytest.fixture(scope="module")
def study():
    return optimized(turbojet.build())


def test_beta_is_that_of_a_search_on_the_plain_model(study):
    result, problem = study[0].driver.reliability, turbojet.deterministic()
    problem.model.nonlinear_solver.options.update({"atol": 1e-9, "rtol": 1e-12})
    for name, value in result.design.items():
        problem.set_val(name, value)

    def margins(u):
        problem.set_val("compressor.eff", 0.85 + 0.01 * u[0])
        problem.set_val("turbine.eff", 0.88 + 0.01 * u[1])
        problem.run_model()
        thrust = problem.get_val(turbojet.THRUST, units="kN")
        return np.append(thrust - 36, 1350 - problem.get_val(turbojet.TEMPERATURE, units="degK"))

    assert_confirmed(result, margins, 3)
    assert result.beta == pytest.approx([3, 3], abs=5e-3)  # which fixes both design variables


def test_it_costs_at_most_three_deterministic_optimizations(study):
    assert_cheap("turbojet", study[1], optimized(turbojet.deterministic())[1])


def test_the_recipe_is_the_study(study):
    name = "performance.TSFC"
    assert recipe("pycycle")[name] == pytest.approx(study[0][name], rel=1e-4)
