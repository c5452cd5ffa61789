"""What a plain beta= says of the real probability, against samples that share no code with it."""

import numpy as np
import pytest
from scipy.special import ndtr

import omrel
from tests.suite import CASES, build, design_of, sampled_pf
from tests.support import problem_of, solved


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "effect"),
    [("sine-3", "less safe"), ("youn-choi-min", "less safe"), ("exponential", "heavier")],
)
def test_a_curved_limit_state_is_remarked_on(name, effect):
    problem = build(CASES[name])
    result = solved(problem)
    assert result.first_order_misleads
    assert effect in result.message
    assert "pf=" in result.message
    assert "real pf, roughly" in repr(result)
    assert result.sampling_runs == 0
    assert result.sampled_beta is None
    real = sampled_pf(CASES[name], design_of(problem)).pf
    assert result.real_pf[0] == pytest.approx(real[0], rel=0.3)


def test_a_system_is_remarked_on():
    result = solved(build(CASES["exponential"], beta=None, beta_system=3))
    assert "for the system" in result.message
    assert "pf_system=" in result.message
    assert result.real_pf_system < 0.8 * ndtr(-result.beta_system)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["cantilever", "speed-reducer", "youn-choi-system", "mirror-point"]
)
def test_nearly_linear_problems_stay_quiet(name):
    result = solved(build(CASES[name]))
    assert not result.first_order_misleads
    assert "pf" not in repr(result)


@pytest.mark.slow
def test_a_mode_with_a_crease_gets_no_rough_pf():
    """On the fits at its design point, the capped load's pf would be that of a plane."""
    formulas = ["capped = 1 + strength - minimum(load, 1.5) / a", "plain = 4 * a - load", "f = a"]
    random = {"load": omrel.Normal(0, 1), "strength": omrel.Normal(0, 0.1)}
    design = {"a": (0.5, 4, 9)}
    beta = {"capped": 3, "plain": 7.9}
    result = solved(problem_of(formulas, design, ["capped", "plain"], random=random, beta=beta))
    assert np.isnan(result.real_pf[0])
    assert result.real_pf[1] == pytest.approx(ndtr(-4 * result.design["a"][0]), rel=0.1)
    assert "no real pf for 'capped'" in result.message
