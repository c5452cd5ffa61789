"""Rods under independent normal loads, whose probability of failure has a closed form."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import omrel
from problems import ten_bar_truss
from tests.support import optimum_of, problem_of, solved

PRICES = np.array([2.0, 0.5])


def rods(cost, start=9, upper=20, std=1.0, **options):
    return problem_of(
        ["g1 = a - load1", "g2 = b - load2", "f = 2 * a + 0.5 * b"],
        dict.fromkeys("ab", (1, start, upper)),
        ["g1", "g2"],
        random={"load1": omrel.Normal(4, std), "load2": omrel.Normal(4, 1)},
        objective=omrel.ExpectedCost(cost),
        **options,
    )


def least_cost(cost, lower=4.0, upper=20.0, std=1.0, is_parallel=False):
    def total(areas):
        beta = (areas - 4) / [std, 1]
        pf = special.ndtr(-beta).prod() if is_parallel else 1 - special.ndtr(beta).prod()
        return PRICES @ areas + cost * pf

    start, options = np.clip([7.0, 7.0], lower, upper), {"xatol": 1e-6, "fatol": 1e-9}
    bounds = [(lower, upper)] * 2
    return optimize.minimize(total, start, bounds=bounds, method="Nelder-Mead", options=options).fun


@pytest.mark.slow
@pytest.mark.parametrize(("cost", "start"), [(30, 9), (1e3, 2), (1e3, 19), (1e8, 9)])
def test_the_optimum_balances_weight_and_risk(cost, start):
    result = solved(rods(cost, start))
    assert result.objective == pytest.approx(least_cost(cost), rel=2e-4)
    risk = cost * special.ndtr(-result.beta_system)
    assert result.objective == pytest.approx(result.nominal_objective + risk)
    assert result.beta_system_target is None


@pytest.mark.slow
def test_a_parallel_system():
    result = solved(rods(1e4, system=omrel.parallel("g1", "g2"), beta=1))
    assert result.objective == pytest.approx(least_cost(1e4, 5, is_parallel=True), rel=5e-4)


@pytest.mark.slow
def test_targets_hold_where_they_ask_for_more_than_pays():
    assert solved(rods(100, beta=3.5)).objective == pytest.approx(least_cost(100, 7.5), rel=2e-4)
    assert solved(rods(100, beta_system=3.5)).beta_system == pytest.approx(3.5, abs=2e-3)
    assert solved(rods(1e5, beta_system=2)).objective == pytest.approx(least_cost(1e5), rel=2e-4)


def test_a_large_risk_that_cannot_be_helped_does_not_hide_one_that_can():
    """One rod fails once in six, and the other grows until its price outweighs its risk."""
    problem = problem_of(
        ["g1 = a - load1", "g2 = b - load2", "f = 2 * a + 0.5 * b"],
        {"a": (1, 5, 5), "b": (1, 9, 20)},
        ["g1", "g2"],
        random=dict.fromkeys(["load1", "load2"], omrel.Normal(4, 1)),
        objective=omrel.ExpectedCost(1e3),
    )
    beta = np.sqrt(2 * np.log(1e3 * special.ndtr(1) / (0.5 * np.sqrt(2 * np.pi))))
    assert solved(problem).design["b"] == pytest.approx(4 + beta, abs=0.03)


def test_bounds_may_forbid_the_safety_that_would_pay():
    result = solved(rods(1e4, start=5, upper=6))
    assert result.objective == pytest.approx(least_cost(1e4, upper=6), rel=1e-3)
    # The design stays, so only the risk of the first rod answers to its load.
    by_mean = 1e4 * stats.norm.pdf(2) * special.ndtr(2)
    assert result.dobjective_dmean[0] == pytest.approx(by_mean, rel=0.01)


def test_sensitivities_agree_with_solving_again():
    by_std = (least_cost(1e4, std=1.01) - least_cost(1e4, std=0.99)) / 0.02
    result = solved(rods(1e4))
    assert result.dobjective_dstd[0] == pytest.approx(by_std, rel=0.01)
    assert result.dobjective_dmean == pytest.approx(PRICES, rel=0.01)


def test_a_failure_that_costs_too_little_is_no_success():
    problem = rods(1.0)
    assert not problem.run_driver().success
    assert "no reliability pays" in problem.driver.reliability.message


@pytest.mark.slow
def test_a_catalogue_is_priced_with_its_risk():
    values = np.arange(4.3, 12, 0.7)
    a, b = np.meshgrid(values, values)
    totals = 2 * a + 0.5 * b + 1e4 * (1 - special.ndtr(a - 4) * special.ndtr(b - 4))
    result = solved(rods(1e4, catalogue=dict.fromkeys("ab", values)))
    assert result.objective == pytest.approx(totals.min(), rel=1e-5)


@pytest.mark.slow
def test_the_truss_lies_at_the_foot_of_its_trade_off_for_less_than_twice_the_runs():
    cost, free = 2e4, {"beta": None, "beta_system": None}
    result = solved(ten_bar_truss.build(objective=omrel.ExpectedCost(cost), **free))
    targets = result.beta_system + np.array([-0.1, 0, 0.1])
    curve = omrel.trade_off(ten_bar_truss.build(beta=None), beta_system=targets)
    totals = curve.objective + cost * special.ndtr(-targets)
    assert totals.argmin() == 1
    assert result.objective == pytest.approx(totals[1], rel=2e-4)
    assert result.runs <= 2 * optimum_of(ten_bar_truss).runs
