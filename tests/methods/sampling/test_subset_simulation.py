import numpy as np
import pytest
from scipy import stats

import omrel
from tests.support import of_normals

SF = stats.norm.sf
CASES = {
    "a hundred variables": (lambda u: 5 - u.sum(axis=1) / 10, 100, SF(5)),
    "a sphere": (lambda u: 36 - np.square(u).sum(axis=1), 5, stats.chi2(5).sf(36)),
    "steps": (lambda u: np.floor(2 * (4 - u[:, 0])), 2, SF(4)),
    "pass or fail": (lambda u: np.sign(2 - u[:, 0]), 2, SF(2)),
    "rarely fails": (lambda u: np.sign(3.6 - u[:, 0]), 2, SF(3.6)),
    "the origin fails": (lambda u: u[:, 0] - 1, 1, SF(-1)),
}


def standard(function, count):
    return of_normals(lambda u: {"g": function(u), "tiny": 1e-9}, count, vectorized=True)


@pytest.mark.parametrize("name", CASES)
def test_limit_states_that_need_no_design_point(name):
    function, count, exact = CASES[name]
    result = omrel.subset_simulation(standard(function, count), target_cov=0.1, seed=0)
    assert result.converged and result.pf == pytest.approx(exact, rel=3 * result.cov)
    assert result.runs == result.samples


def test_a_budget_that_ends_before_failure_gives_only_a_bound():
    result = omrel.subset_simulation(standard(lambda u: 12 - u[:, 0], 2), samples=5000, seed=0)
    assert result.pf == 0 and not result.converged and result.samples <= 5000
    assert SF(12) < result.interval[1] < 1e-7


def test_too_few_samples_are_refused():
    with pytest.raises(omrel.InputError, match="1,000 or more"):
        omrel.subset_simulation(standard(lambda u: 3 - u[:, 0], 2), samples=500)
