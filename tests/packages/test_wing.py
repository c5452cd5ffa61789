"""OpenAeroStruct's multipoint wingbox, by the script that it ships."""

from importlib.resources import files

import numpy as np
import pytest

import omrel
from tests.packages.reference import assert_cheap, assert_confirmed, closer, recipe

pytestmark = pytest.mark.filterwarnings("ignore")

MASS, CONSUMPTION = "W0_without_point_masses", "CT"
RANDOM = {
    "load_factor[1]": omrel.Normal(cov=0.04),  # that of the manoeuvre
    MASS: omrel.Normal(cov=0.02),
    CONSUMPTION: omrel.Normal(cov=0.02),
}
TRIM = {"alpha_maneuver": ["AS_point_1.L_equals_W"], "fuel_mass": ["fuel_diff"]}


def wingbox():
    script = files("openaerostruct") / "docs" / "wingbox_mpt_opt_example.py"
    names = {}
    exec(script.read_text(encoding="utf-8").partition("prob.run_driver()")[0], names)
    problem = names["prob"]
    problem.set_solver_print(-1)
    return problem


@pytest.fixture(scope="module")
def study():
    problem = recipe("wing", "equalities.md", prob=wingbox(), random=RANDOM)
    assert problem.driver.reliability.success
    return problem


def test_it_solves_the_trim_and_the_fuel_and_leaves_the_rule_on_lift(study):
    assert study.driver.reliability.solve_for == TRIM
    assert study["AS_point_0.CL"] == pytest.approx(0.5, abs=1e-4)


def test_beta_is_that_of_a_search_on_the_plain_model(study):
    problem = wingbox()
    problem.final_setup()
    for name in problem.model.get_design_vars():
        problem[name] = study[name]
    solve = closer(problem, dict.fromkeys(TRIM, ...), [each for (each,) in TRIM.values()])
    mass, consumption = problem[MASS].item(), problem[CONSUMPTION].item()

    def margins(u):
        problem["load_factor"] = [1, 2.5 * (1 + 0.04 * u[0])]
        problem[MASS], problem[CONSUMPTION] = (
            mass * (1 + 0.02 * u[1]),
            consumption * (1 + 0.02 * u[2]),
        )
        solve()
        room = problem["fuel_vol_delta.fuel_vol_delta"]
        return np.append(-problem["AS_point_1.wing_perf.failure"], room)

    assert_confirmed(study.driver.reliability, margins, 3, leeway=2)


def stock_runs(tolerance):
    stock = wingbox()
    stock.driver.options["tol"] = tolerance
    assert stock.run_driver().success
    return stock.model.iter_count


def test_it_costs_at_most_three_deterministic_optimizations(study):
    """With a looser tolerance than this, the stock driver stops over 0.3% short of its optimum."""
    assert_cheap("wingbox", study.driver.reliability.runs, stock_runs(1e-5), floor=60)


def test_so_it_does_with_the_loose_driver_of_the_script(study):
    problem = wingbox()
    tolerance, options = problem.driver.options["tol"], {"optimizer": problem.driver}
    problem.driver = omrel.SequentialDriver(random=RANDOM, beta=3, solve_for=True, **options)
    assert problem.run_driver().success
    result = problem.driver.reliability
    assert result.objective == pytest.approx(study.driver.reliability.objective, rel=tolerance)
    assert_cheap("wingbox, loose", result.runs, stock_runs(tolerance), floor=60)
