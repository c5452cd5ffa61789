import numpy as np
import pytest
from scipy import stats

import omrel


def model_of(function, vectorized=True):
    random = {"r": omrel.Lognormal(10, 1), "s": omrel.Lognormal(7, 1.4)}
    return omrel.UncertainModel.from_function(function, random=random, vectorized=vectorized)


def margin(r, s):
    return {"g": r - s}


EXACT = stats.norm.sf(np.log(10 / 7 * np.sqrt(1.04 / 1.01)) / np.sqrt(np.log(1.04 * 1.01)))


@pytest.mark.parametrize("method", ["plain", "lhs", "sobol"])
@pytest.mark.parametrize("samples", [1, 7, 1234])
def test_runs_equal_samples_however_the_model_is_called(method, samples):
    results = []
    for vectorized in (True, False):
        model = model_of(margin, vectorized)
        results.append(omrel.monte_carlo(model, samples=samples, seed=3, method=method))
        assert results[-1].runs == results[-1].samples == model.runs == samples
    assert results[0].to_dict() == results[1].to_dict()


def test_the_plain_interval_is_the_exact_binomial_one():
    result = omrel.monte_carlo(model_of(margin), samples=1e3, seed=0)
    expected = stats.binomtest(round(result.pf * 1000), 1000).proportion_ci()
    assert result.interval == pytest.approx(tuple(expected))
    assert result.cov == pytest.approx(np.sqrt((1 - result.pf) / (1000 * result.pf)))


@pytest.mark.parametrize(("method", "gain"), [("lhs", 1.1), ("sobol", 3)])
def test_stratified_designs_are_credited_with_their_smaller_error(method, gain):
    model = model_of(margin)
    found = [omrel.monte_carlo(model, samples=2**15, seed=s, method=method) for s in range(8)]
    assert gain * np.mean([each.cov for each in found]) < np.sqrt((1 - EXACT) / EXACT / 2**15)
    assert all(each.pf == pytest.approx(EXACT, rel=4 * each.cov) for each in found)


def test_replicates_that_agree_exactly_do_not_claim_certainty():
    model = model_of(lambda r, s: {"g": r - 10 / np.sqrt(1.01)})  # fails below the median
    result = omrel.monte_carlo(model, samples=1024, seed=0, method="sobol")
    assert result.pf == 0.5 and result.interval[0] < 0.499 and result.cov > 0


def test_a_function_whose_first_runs_fail():
    def mostly_broken(r, s):
        return {"g": np.where(r < 12, np.nan, 1.0) if r > 11 else 1 / 0}

    result = omrel.monte_carlo(model_of(mostly_broken, False), samples=500, seed=0, on_error="fail")
    assert result.runs == 500 > result.failed_runs == round(500 * result.pf) > 450
    with pytest.raises(omrel.ModelError, match="ZeroDivisionError"):
        omrel.monte_carlo(model_of(lambda r, s: 1 / 0, False), samples=500, on_error="fail")


def test_the_default_limit_is_reported():
    model = omrel.UncertainModel.from_function(
        lambda x: {"g": 4.5 - x}, random={"x": omrel.Normal(0, 1)}, vectorized=True
    )
    with pytest.warns(UserWarning, match="cov of 0.05 was NOT reached"):
        result = omrel.monte_carlo(model, seed=0)
    assert result.samples == 10**7 and not result.converged
    with pytest.raises(omrel.InputError, match="method='halton'"):
        omrel.monte_carlo(model, method="halton")
