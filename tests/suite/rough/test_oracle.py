"""The rough benchmark is only as good as its oracle, so that is held against brute force."""

import numpy as np
import pytest

import omrel
from tests.suite.rough import KINDS, rough
from tests.suite.rough.brute_force import annealed, fails, plain_pf
from tests.suite.rough.generator import draw
from tests.suite.rough.study import solved, stored_optima

# Between them, these have every kind. The first two are cheap.
SEEDS = [1010, 1023, 1005, 1002, 1011]


def test_the_seeds_have_every_kind():
    assert {kind for seed in SEEDS for kind in rough(seed).kinds} == set(KINDS)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("seed", SEEDS)
def test_no_failure_is_nearer_than_beta_and_one_is_as_near(seed):
    problem = rough(seed)
    design = problem.best["beta"]
    beta = problem.beta(design)
    nearest = annealed(problem.case, design, beta.argmin(), count=500, narrowest=0.02)[1]
    assert beta.min() == pytest.approx(problem.targets["beta"], abs=2e-3)
    assert -1e-3 < nearest - beta.min() < 0.03


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("seed", SEEDS)
def test_pf_is_that_of_plain_sampling(seed):
    problem, count = rough(seed), 200_000
    design = 0.85 * problem.best["beta"]
    pf, sampled = problem.pf(design), plain_pf(problem.case, design, count)
    assert np.all(np.abs(pf - sampled) <= 4 * np.sqrt(pf / count + (0.007 * pf) ** 2))


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("seed", SEEDS)
def test_the_stored_optima_are_of_these_problems(seed):
    draft = draw(seed)
    costs = [list(map(draft.cost, each)) for each in (solved(draft), stored_optima()[seed])]
    assert costs[0] == pytest.approx(costs[1], rel=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1009, 1023, 1002])
def test_omrel_is_given_the_same_problem(seed):
    problem = rough(seed)
    design = 0.6 * problem.best["beta"]
    u = np.random.default_rng(0).normal(size=(100_000, len(problem.case.random)))
    pf = fails(problem.case, design, u).any(axis=1).mean()
    result = omrel.monte_carlo(problem.uncertain_model(design), seed=0)
    assert result.pf == pytest.approx(pf, rel=4 * result.cov + 0.01)
