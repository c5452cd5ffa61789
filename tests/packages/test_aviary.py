import aviary.api as av
import numpy as np
import pytest

from problems import airliner
from tests.packages.reference import assert_cheap, assert_confirmed, lognormal, recipe

CHOSEN = (av.Aircraft.Engine.SCALE_FACTOR, "traj.climb.t_duration")
MASS, DRAG = airliner.OPTIONS["random"]


def optimized(problem):
    assert problem.run_driver().success
    return problem, problem.model.iter_count


@pytest.fixture(scope="module")
def study():
    return optimized(airliner.build())


def move(problem, variable, scaled_step):
    name, units, scaler = variable["source"], variable["units"], variable["total_scaler"]
    values = problem.get_val(name, units=units).copy()
    chosen = slice(None) if variable["indices"] is None else variable["indices"].flat()
    values.flat[chosen] += scaled_step / (1 if scaler is None else scaler)
    problem.set_val(name, values, units=units)


def closer(problem):
    """A function that solves the equalities by the chord method, on OpenMDAO's own totals."""
    problem.run_model()
    driver, constraints = problem.driver, problem.model.get_constraints()
    variables = problem.model.get_design_vars()
    unknowns = [name for name in variables if name not in CHOSEN]
    equalities = [name for name, meta in constraints.items() if meta["equals"] is not None]
    jacobian = problem.compute_totals(equalities, unknowns, "array", driver_scaling=True)

    def close():
        for _ in range(30):
            problem.run_model()
            residuals = driver.get_constraint_values()
            step = np.linalg.solve(jacobian, np.concatenate([residuals[n] for n in equalities]))
            if np.abs(step).max() < 1e-8:
                return
            for name in unknowns:
                own, step = np.split(step, [variables[name]["size"]])
                move(problem, variables[name], -own)
        pytest.fail("The reference did not close the mission.")

    return close


def test_beta_is_that_of_a_search_on_the_plain_model(study):
    result, problem = study[0].driver.reliability, airliner.deterministic()
    problem.final_setup()
    for name in problem.model.get_design_vars():
        problem.set_val(name, study[0].get_val(name))
    mass, drag, close = problem.get_val(MASS).item(), problem.get_val(DRAG).item(), closer(problem)

    def margins(u):
        problem.set_val(MASS, lognormal(mass, 0.06, u[0]))
        problem.set_val(DRAG, drag * (1 + 0.03 * u[1]))
        close()
        throttle = np.ravel([problem[f"traj.{p}.timeseries.throttle"] for p in ("climb", "cruise")])
        room = problem.get_val(av.Mission.Constraints.EXCESS_FUEL_MASS_CAPACITY)
        return np.concatenate([throttle, 1 - throttle, room])

    assert_confirmed(result, margins, 3)


def test_it_costs_at_most_three_deterministic_optimizations(study):
    assert_cheap("airliner", study[1], optimized(airliner.deterministic())[1])


def test_the_recipe_is_the_study(study):
    name = av.Mission.FUEL_MASS
    assert recipe("aviary")[name] == pytest.approx(study[0][name], rel=1e-4)
