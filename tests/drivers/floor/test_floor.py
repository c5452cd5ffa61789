"""The floor, against closed forms. Most models here are smooth, and are made to count as rough."""

import warnings

import numpy as np
import pytest
from scipy import optimize, stats

import omrel
from omrel import Normal
from tests.support import problem_of, solved

pytestmark = pytest.mark.filterwarnings("ignore:The model is too rough")

norm = stats.norm
UV = dict.fromkeys("uv", Normal(0, 1))
ONE = {"d": (1, 5, 9)}


@pytest.fixture
def unlearnable(monkeypatch):
    for name in ("PATIENCE", "PER_FEATURE", "PER_GOAL"):
        monkeypatch.setattr(f"omrel.drivers.calibration.constants.{name}", 0)


def study(formulas=("f = d", "g = d - v"), design=ONE, held=("g",), **options):
    usual = {"random": UV, "pf": 1e-3, "calibrate": 0.05, "seed": 0}
    return problem_of([*formulas, "unused = u + v"], design, held, **usual | options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_six_variables_are_sized_by_an_output_that_only_passes_or_fails():
    """First order has no slope to go by. The cheapest way to a product has equal costs."""
    prices, names = np.array([1, 2, 3, 1, 2, 3.0]), "abcdhk"
    cost = " + ".join(f"{price} * {name}" for price, name in zip(prices, names, strict=True))
    formulas = [f"f = {cost}", f"g = 1 - 2.0 * (exp(0.3 * v) > {' * '.join(names)})"]
    result = solved(study(formulas, dict.fromkeys(names, (0.2, 2, 5))))
    best = 6 * (np.exp(0.3 * norm.isf(1e-3)) * prices.prod()) ** (1 / 6)
    assert result.objective == pytest.approx(best, rel=0.01)
    real = norm.sf(np.log(np.prod(list(result.design.values()))) / 0.3)
    assert real == pytest.approx(result.real_pf[0], rel=0.1) and result.real_pf[0] <= 1e-3
    assert "sign of g alone" in result.message


@pytest.mark.slow
def test_it_says_its_cost_before_it_begins(unlearnable, tmp_path):
    with pytest.warns(UserWarning, match="Plain sampling takes some 7,000 runs"):
        result = solved(study())
    assert 7000 / 2 < result.sampling_runs < 7000 * 2
    assert norm.sf(result.objective) == pytest.approx(0.97e-3, rel=0.1)
    assert np.isnan([result.dobjective_dmean, result.dobjective_dstd]).all()
    result.report(tmp_path / "floor.html")
    assert "too rough" in (tmp_path / "floor.html").read_text()


def test_a_user_can_stop_it_at_the_warning(unlearnable):
    problem = study()
    with warnings.catch_warnings(action="error", category=UserWarning), pytest.raises(UserWarning):
        problem.run_driver()
    assert problem.driver.result.model_evals < 50


@pytest.mark.parametrize(("most", "used"), [(1000, 50), (4000, 4000)])
def test_it_keeps_to_the_budget(unlearnable, most, used):
    problem = study(max_runs=most)
    assert not problem.run_driver().success
    assert problem.driver.reliability.status == "out_of_runs"
    assert f"max_runs={most}" in problem.driver.reliability.message
    assert problem.driver.result.model_evals <= used


@pytest.mark.slow
def test_a_sample_that_misses_its_cov_confirms_nothing(unlearnable, monkeypatch):
    monkeypatch.setattr("omrel.drivers.floor.constants.MOST_BLOCKS", 0)
    problem = study(calibrate=0.001)
    assert not problem.run_driver().success
    assert "did not reach its cov" in problem.driver.reliability.message


@pytest.mark.slow
def test_a_target_out_of_reach_is_infeasible(unlearnable):
    problem = study(design={"d": (1, 2, 2.5)})
    assert not problem.run_driver().success
    assert problem.driver.reliability.status == "infeasible"
    assert problem.get_val("d") == pytest.approx(2.5)


@pytest.mark.slow
def test_a_catalogue_and_constraints_that_do_not_scatter(unlearnable):
    formulas = ["f = d + c + t", "g = d - v", "wide = c - d**2", "link = t**3 - d"]
    design, sizes = dict.fromkeys("dct", (1, 5, 20)), {"d": [2, 3, 3.5, 4]}
    options = {"limit_states": ["g", "wide"], "catalogue": sizes}
    result = solved(study(formulas, design, ["g", "wide", "link"], **options))
    assert result.objective == pytest.approx(3.5 + 3.5**2 + 3.5 ** (1 / 3), rel=2e-3)
    assert result.design["c"] >= 3.5**2 and result.design["d"] == 3.5
    assert result.continuous_design["d"] == pytest.approx(norm.isf(1e-3), abs=0.04)


@pytest.mark.slow
def test_the_cost_of_failure(unlearnable):
    result = solved(study(pf=None, objective=omrel.ExpectedCost(1e3)))
    best = optimize.minimize_scalar(lambda d: d + 1e3 * norm.sf(d), bounds=(1, 9))
    assert result.objective == pytest.approx(best.fun, rel=0.01)


@pytest.mark.slow
def test_a_statistic(unlearnable, monkeypatch):
    monkeypatch.setattr("omrel.drivers.floor.scatter.REPORT_POINTS", 256)
    result = solved(study(["f = d * (1 + 0.1 * u)", "g = d - v"], objective=omrel.Mean(k=2)))
    assert result.objective == pytest.approx(1.2 * norm.isf(1e-3), rel=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_runs_that_fail_count_as_failures(unlearnable):
    result = solved(study(["f = d", "g = d - v + 0 * log(maximum(d - u, 0))"], on_error="fail"))
    assert 1 - norm.cdf(result.objective) ** 2 == pytest.approx(0.97e-3, rel=0.12)
