"""Importance sampling where no search for a design point converges."""

import numpy as np
import pytest
from scipy import stats

import omrel
from tests.support import of_normals

SF = stats.norm.sf
CASES = {
    "a kink": (lambda u: max(2 - u[0], 1.5 - u[1]), 2, SF(2) * SF(1.5), 1500),
    "a kink of three": (lambda u: (1.5 - u[:3]).max(), 4, SF(1.5) ** 3, 4000),
    "pass or fail": (lambda u: np.sign(3.5 - u.sum()), 2, SF(3.5 / 2**0.5), 1500),
    "far out": (lambda u: np.sign(4.5 - u[0]), 2, SF(4.5), 1500),
    "on both sides": (lambda u: np.sign(3 - abs(u[0])), 2, 2 * SF(3), 1500),
    "of ten": (lambda u: np.sign(10 - u.sum()), 10, SF(10**0.5), 3000),
    "mostly failing": (lambda u: np.sign(u[0] - 1), 2, SF(-1), 1500),
    "a collapse": (lambda u: np.nan if u.sum() > 4.5 else 9 - u[0], 2, SF(4.5 / 2**0.5), 1500),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", CASES)
def test_the_estimate_holds(kind, seed):
    g, size, exact, most_runs = CASES[kind]
    on_error = "fail" if kind == "a collapse" else "raise"
    model = of_normals(lambda u: {"g": g(u)}, size)
    result = omrel.importance_sampling(model, target_cov=0.1, seed=seed, on_error=on_error)
    assert result.converged and result.pf == pytest.approx(exact, rel=0.3)
    assert result.runs <= most_runs


def test_a_stalled_mode_beside_a_smooth_one():
    model = of_normals(lambda u: {"smooth": 3 - u[0], "stepped": np.sign(3 - u[1])})
    result = omrel.importance_sampling(model, seed=0)
    assert result.pf == pytest.approx(1 - SF(-3) ** 2, rel=0.15)
    both = omrel.importance_sampling(model, system=omrel.parallel("smooth", "stepped"), seed=0)
    assert both.pf == pytest.approx(SF(3) ** 2, rel=0.15)
