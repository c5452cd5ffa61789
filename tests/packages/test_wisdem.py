import numpy as np
import pytest
from scipy import stats

from problems import tower
from tests.packages.reference import assert_cheap, assert_confirmed, counting, lognormal, recipe

SPREAD = 50 * 0.12 * 6**0.5 / np.pi
GUST = stats.gumbel_r(50 - np.euler_gamma * SPREAD, SPREAD)


def optimized(problem):
    with counting(problem.model.towerse.perf.tower) as runs:
        assert problem.run_driver().success
    return problem, len(runs)


@pytest.fixture(scope="module")
def study():
    return optimized(tower.build())


@pytest.fixture(scope="module")
def margins(study):
    problem = tower.deterministic()
    for name, value in study[0].driver.reliability.design.items():
        problem.set_val(name, value)

    def at(u):
        problem.set_val("env2.Uref", GUST.isf(stats.norm.sf(u[0])))
        problem.set_val("sigma_y_mat", lognormal(390e6, 0.06, u[1]))
        problem.set_val("rna_mass", 300e3 * (1 + 0.04 * u[2]))
        problem.run_model()
        used = [problem.get_val(name).ravel() for name in tower.UTILIZATIONS]
        return np.concatenate([*(1 - each for each in used), problem.get_val("tower.f1") - 0.23])

    return at


def test_beta_is_that_of_a_search_on_the_plain_model(study, margins):
    assert_confirmed(study[0].driver.reliability, margins, 3.3)


def test_nothing_fails_within_the_target_distance(margins):
    directions = stats.uniform_direction(3).rvs(150, random_state=0)
    assert min(margins(3.29 * direction).min() for direction in directions) > 0


def test_it_costs_at_most_three_deterministic_optimizations(study):
    assert_cheap("tower", study[1], optimized(tower.deterministic())[1])


def test_the_recipe_is_the_study(study):
    assert recipe("wisdem")["tower_mass"] == pytest.approx(study[0]["tower_mass"], rel=1e-4)
