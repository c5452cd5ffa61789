import numpy as np
import pytest
from scipy import integrate, stats

from omrel import InputError
from omrel.arrays import unit
from omrel.methods.systems.bounds import MAX_DITLEVSEN, ditlevsen, independent

SF = stats.norm.sf


def one_factor(beta, loads):
    """Modes that share one variable and have one each, so that pf is a single integral."""
    own, z = np.sqrt(1 - loads**2), np.linspace(-14, 14, 2801)
    log_safe = stats.norm.logcdf((beta - np.outer(z, loads)) / own).sum(axis=1)
    pf = integrate.trapezoid(-np.expm1(log_safe) * stats.norm.pdf(z), z)
    return np.column_stack([loads, np.diag(own)]), pf


@pytest.mark.parametrize("seed", range(60))
def test_the_bounds_enclose_the_exact_value(seed):
    generator = np.random.default_rng(seed)
    count = generator.integers(1, 12)
    beta = generator.uniform(-1, 7) + generator.uniform(0, 1.5, count)
    alpha, exact = one_factor(beta, 0.995 * np.sin(generator.uniform(-1.6, 1.6, count)))
    (lower, upper), (least, most) = ditlevsen(beta, alpha).bounds, independent(beta, alpha).bounds
    chain = np.array([least, lower, exact, upper, most])
    assert (np.diff(chain) >= -1e-9 * exact).all()
    if count <= 2:
        assert upper - lower <= 1e-9 * exact


def test_repeated_and_opposed_modes():
    alpha = np.array([[1.0], [1.0], [1.0], [-1.0]])
    result = ditlevsen(np.array([3.0, 3.0, 3.5, 2.0]), alpha)
    assert result.pf == pytest.approx(SF(3) + SF(2), rel=1e-12)
    assert result.by_beta.sum() == pytest.approx(-stats.norm.pdf([2, 3]).sum())


@pytest.mark.parametrize("method", [ditlevsen, independent])
def test_gradients_match_finite_differences(method):
    generator = np.random.default_rng(1)
    beta, alpha = generator.uniform(2, 3, 7), unit(generator.normal(0.7, 1, (7, 4)))
    result = method(beta, alpha)
    for _ in range(5):
        shift, turn = 1e-6 * generator.normal(size=7), 1e-6 * generator.normal(size=(7, 4))
        (up, high), (down, low) = ((beta + s * shift, unit(alpha + s * turn)) for s in (1, -1))
        change = result.by_beta @ (up - down) + np.vdot(result.by_alpha, high - low)
        assert change == pytest.approx(method(up, high).pf - method(down, low).pf, rel=1e-6, abs=0)


@pytest.mark.parametrize("method", [ditlevsen, independent])
def test_infinite_indices(method):
    assert method(np.array([np.inf, 9.0]), np.eye(2)).pf == pytest.approx(SF(9), rel=1e-12, abs=0)
    assert method(np.array([np.inf, np.inf]), np.zeros((2, 2))).pf == 0
    assert method(np.array([-np.inf, 2.0]), np.eye(2)).pf == 1


@pytest.mark.slow
def test_a_thousand_modes():
    generator = np.random.default_rng(2)
    beta = generator.uniform(4.5, 6, 1000)
    alpha, exact = one_factor(beta, generator.uniform(0.2, 0.7, 1000))
    lower, upper = ditlevsen(beta, alpha).bounds
    assert 0.8 * exact < lower < exact < upper < 1.2 * exact


def test_too_many_modes_are_refused_unless_they_add_nothing():
    beta, alpha = np.full(MAX_DITLEVSEN + 1, 3.0), np.ones((MAX_DITLEVSEN + 1, 1))
    with pytest.raises(InputError, match="at most 3,000"):
        ditlevsen(beta, alpha)
    beta[1:] = 12
    assert ditlevsen(beta, alpha).pf == pytest.approx(SF(3))


@pytest.mark.parametrize("seed", range(5))
def test_a_few_partners_for_each_mode_keep_the_upper_bound_tight(seed):
    generator = np.random.default_rng(seed)
    beta = generator.uniform(3, 4.5, 80)
    alpha, exact = one_factor(beta, generator.uniform(0.5, 0.99, 80))
    screened, whole = ditlevsen(beta, alpha, needs_lower=False), ditlevsen(beta, alpha)
    assert screened.bounds[0] <= exact <= screened.pf
    assert screened.pf == pytest.approx(whole.pf, rel=2e-3)
