"""Regions of failure that no slope leads to."""

import numpy as np
import pytest
from scipy import special, stats

import omrel
from omrel.methods.sampling import hidden_regions
from tests.support import of_normals

N = special.ndtr
# Each is a threshold on the last of nine inputs, and the capacity before and past it.
SWITCHES = [(3.72, 5, -1), (2.3, 4.5, 2.5), (4.5, 5.5, 0.5)]


def switch(threshold, high, low):
    def margin(u):
        return {"g": np.where(u[:, 8] > threshold, low, high) - u[:, :8].sum(axis=1) / 8**0.5}

    exact = N(threshold) * N(-high) + N(-threshold) * N(-low)
    return of_normals(margin, 9, vectorized=True), exact


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("case", SWITCHES)
@pytest.mark.parametrize("method", [omrel.importance_sampling, omrel.subset_simulation])
def test_a_capacity_that_drops_past_a_switch(method, case, seed):
    model, exact = switch(*case)
    result = method(model, seed=seed)
    assert result.converged and result.pf == pytest.approx(exact, rel=3 * result.cov)


def test_subset_simulation_says_who_took_over_and_its_interval_holds_unconverged():
    model, exact = switch(*SWITCHES[0])
    results = [
        omrel.subset_simulation(model, samples=4000, target_cov=0.01, seed=s) for s in range(5)
    ]
    assert all("importance sampling" in each.method and not each.converged for each in results)
    assert sum(each.interval[0] <= exact <= each.interval[1] for each in results) >= 4


def corroding_tie():
    """Its output is its least margin in 50 years. The exact pf is by quadrature."""
    thickness, years, scale = 11.75, np.arange(1, 51), 200 * 6**0.5 / np.pi
    nodes, weights = special.roots_hermitenorm(60)

    def lognormal(mean, cov):
        return mean * np.exp(np.log1p(cov**2) ** 0.5 * nodes) / np.hypot(1, cov)

    capacity = np.multiply.outer(
        lognormal(300, 0.08), thickness - np.outer(lognormal(0.03, 0.4), years)
    )
    lasts = stats.gumbel_r.cdf(capacity.clip(min=0), 1000 - np.euler_gamma * scale, scale).prod(-1)
    model = omrel.UncertainModel.from_function(
        lambda fy, rate, load: {
            "g": (fy[:, None] * (thickness - rate[:, None] * years) - load).min(axis=1)
        },
        random={
            "fy": omrel.Lognormal(300, cov=0.08),
            "rate": omrel.Lognormal(0.03, cov=0.4),
            "load": omrel.Gumbel(np.full(50, 1000.0), 200),
        },
        vectorized=True,
    )
    return model, weights @ (1 - lasts) @ weights / (2 * np.pi)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_the_least_margin_of_fifty_years(seed):
    model, exact = corroding_tie()
    result = omrel.importance_sampling(model, seed=seed)
    assert result.converged and result.pf == pytest.approx(exact, rel=3 * result.cov)


def test_regions_that_are_left_over_end_in_no_convergence_and_a_wide_interval(monkeypatch):
    monkeypatch.setattr(hidden_regions, "MOST_REGIONS", 3)
    model, exact = corroding_tie()
    result = omrel.importance_sampling(model, samples=2000, seed=0)
    assert not result.converged and "not sampled" in repr(result)
    assert result.interval[0] <= exact <= result.interval[1]
