import aviary.api as av
import numpy as np
import pytest

from problems import airliner
from tests.packages.reference import assert_cheap, assert_confirmed, closer, lognormal, recipe

CHOSEN = (av.Aircraft.Engine.SCALE_FACTOR, "traj.climb.t_duration")
MASS, DRAG = airliner.OPTIONS["random"]


def optimized(problem):
    assert problem.run_driver().success
    return problem, problem.model.iter_count


@pytest.fixture(scope="module")
def study():
    return optimized(airliner.build())


def test_beta_is_that_of_a_search_on_the_plain_model(study):
    result, problem = study[0].driver.reliability, airliner.deterministic()
    problem.final_setup()
    for name in problem.model.get_design_vars():
        problem.set_val(name, study[0].get_val(name))
    unknowns = {name: ... for name in problem.model.get_design_vars() if name not in CHOSEN}
    constraints = problem.model.get_constraints()
    close = closer(
        problem, unknowns, [n for n in constraints if constraints[n]["equals"] is not None]
    )
    mass, drag = problem.get_val(MASS).item(), problem.get_val(DRAG).item()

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
