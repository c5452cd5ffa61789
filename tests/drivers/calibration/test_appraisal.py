"""What a plain beta= says of the real probability, against samples that share no code with it."""

import pytest
from scipy.special import ndtr

from tests.suite import CASES, build, design_of, sampled_pf
from tests.support import solved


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
