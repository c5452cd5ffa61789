"""Means and quantiles, against large samples of the formulas and optimizations of those."""

from itertools import product

import numpy as np
import openmdao.api as om
import pytest
from scipy import optimize, special, stats
from scipy.stats import qmc

import omrel
from omrel.drivers.objectives.kinds import Statistic
from problems import ten_bar_truss
from tests.support import optimum_of, problem_of, solved

U = special.ndtri(qmc.Sobol(8, rng=1).random(2**17)).T
KINDS = [omrel.Mean(), omrel.Mean(k=2), omrel.Quantile(0.95), omrel.Quantile(0.999)]
STEP = "minimum(maximum(1e12 * (D - 2), 0), 1)"
FORMULAS = {
    "ratio": "a + 3 * load**2 / a + (b - 2)**2 + b * wind",
    "bowl": "1 + 4 * (a * load - 3)**2 + (b - 2 * wind)**2 + 1 / a",
    "steep": "a + exp(1.5 * load * wind) / a + (b - 2)**2",
}


def lognormal(cov, u):
    sigma = np.sqrt(np.log1p(cov**2))
    return np.exp(sigma * u - sigma**2 / 2)


def statistic(kind, values):
    if isinstance(kind, omrel.Mean):
        return values.mean() + kind.k * values.std()
    return np.quantile(values, kind.q)


def sampled(formula, kind, design):
    names = {"load": lognormal(0.2, U[0]), "wind": 1 + 0.1 * U[1], "exp": np.exp}
    return statistic(kind, eval(formula, names | {"a": design[0], "b": design[1]}))


def plant(formula, load=(1, 0.2), **options):
    """Its one mode asks for a + b ≥ 4.45, and is moved by no variable of the objective."""
    random = {
        "load": omrel.Lognormal(*load),
        "wind": omrel.Normal(1, 0.1),
        "demand": omrel.Normal(4, 0.15),
    }
    design = dict.fromkeys("ab", (0.5, 4, 9))
    formulas = [f"f = {formula}", "g = a + b - demand"]
    return problem_of(formulas, design, ["g"], random=random, beta=3, **options)


def assert_optimal(formula, kind, result):
    design = np.hstack([result.design["a"], result.design["b"]])
    value = sampled(formula, kind, design)
    assert result.objective == pytest.approx(value, rel=5e-3)
    best = optimize.minimize(
        lambda x: sampled(formula, kind, x),
        design,
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda x: x.sum() - 4.45},
        options={"eps": 1e-3, "ftol": 1e-5},
    )
    assert value <= best.fun * (1 + 4e-3)  # to which the statistic itself is confirmed


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(("name", "kind"), list(product(FORMULAS, KINDS)), ids=str)
def test_the_optimum_is_that_of_a_large_sample(name, kind):
    assert_optimal(FORMULAS[name], kind, solved(plant(FORMULAS[name], objective=kind)))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bowl", "steep"])
def test_an_objective_that_is_no_power_law_stays_cheap(name):
    """Fitted in powers of the inputs, its tails take hundreds of runs."""
    kind = omrel.Mean(k=3)
    result = solved(plant(FORMULAS[name], objective=kind))
    assert_optimal(FORMULAS[name], kind, result)
    assert result.runs <= 90


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("options", [{"derivatives": "fd"}, {"surrogate": None}], ids=str)
def test_other_ways_to_run_the_model(options):
    kind = omrel.Mean(k=2)
    assert_optimal(
        FORMULAS["ratio"], kind, solved(plant(FORMULAS["ratio"], objective=kind, **options))
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", [omrel.Mean(k=2), omrel.Quantile(0.95)], ids=repr)
def test_the_truss_costs_at_most_twice_the_runs(kind):
    result = solved(ten_bar_truss.build(objective=kind))
    bars = 36 * np.repeat([1, 2**0.5], [6, 4]) * result.design["area"]
    k = kind.k if isinstance(kind, omrel.Mean) else special.ndtri(kind.q)
    assert result.nominal_objective == pytest.approx(bars.sum())
    assert result.objective == pytest.approx(bars.sum() + k * 0.05 * np.linalg.norm(bars), 1e-4)
    assert result.runs <= 2 * optimum_of(ten_bar_truss).runs


def test_an_objective_that_nothing_scatters_is_the_plain_one():
    result, plain = (
        solved(plant("a**2 + b**2 + 0 * load * wind", objective=o)) for o in (omrel.Mean(3), None)
    )
    assert result.objective == pytest.approx(plain.objective, rel=1e-5)
    assert result.objective == pytest.approx(result.nominal_objective, rel=1e-9)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (omrel.Mean(k=2), "mean - 2 std of f"),
        (omrel.Quantile(special.ndtr(2)), "2.27501% quantile"),
    ],
)
def test_scatter_is_taken_off_an_objective_that_is_maximized(kind, name):
    problem = om.Problem(reports=False)
    formulas = om.ExecComp(["f = a * price - a**2 / 2", "g = 20 - a - price"])
    problem.model.add_subsystem("sales", formulas, promotes=["*"])
    problem.model.add_design_var("a", lower=0.1, upper=9)
    problem.model.add_objective("f", scaler=-1)
    problem.model.add_constraint("g", lower=0)
    random = {"price": omrel.Normal(5, 0.5)}
    problem.driver = omrel.SequentialDriver(random=random, beta=3, objective=kind)
    result = solved(problem.setup())
    assert result.design["a"] == pytest.approx(4, rel=5e-3)
    assert result.objective == pytest.approx(8, rel=1e-3)
    assert name in repr(result)


def test_sensitivities_are_those_of_the_statistic():
    kind, formula = omrel.Mean(k=2), FORMULAS["ratio"]
    result = solved(plant(formula, objective=kind))
    a, b = result.design["a"], result.design["b"]

    def value(mean, std):  # the one mode does not feel the load, so the design may stay
        load = mean * lognormal(std / mean, U[0])
        return statistic(
            kind, eval(formula, {"a": a, "b": b, "load": load, "wind": 1 + 0.1 * U[1]})
        )

    by_mean, by_std = optimize.approx_fprime([1, 0.2], lambda moments: value(*moments), 1e-5)
    assert result.dobjective_dmean[0] == pytest.approx(by_mean, rel=0.01)
    assert result.dobjective_dstd[0] == pytest.approx(by_std, rel=0.01)


def tailed(tail, kind, **options):
    """Its cost is a + tail(D), for a standard normal D, and its one mode asks for a ≥ 7."""
    problem = om.Problem(reports=False)
    formulas = om.ExecComp(["g = a - S", f"f = a + {tail}"], a=8.0, **options)
    problem.model.add_subsystem("formulas", formulas, promotes=["*"])
    problem.model.add_design_var("a", lower=1, upper=20)
    problem.model.add_objective("f")
    problem.model.add_constraint("g", lower=0)
    random = {"S": omrel.Normal(4, 1), "D": omrel.Normal(0, 1)}
    problem.driver = omrel.SequentialDriver(random=random, beta=3, objective=kind, max_runs=200)
    return problem.setup()


def by_quadrature(tail, kind, a):
    scores = np.linspace(-8, 8, 160_001)
    names = {"D": scores, "a": a, "maximum": np.maximum, "minimum": np.minimum, "exp": np.exp}
    values, weights = a + eval(tail, names), stats.norm.pdf(scores) * 1e-4
    if isinstance(kind, omrel.Quantile):  # Every tail here rises with D.
        return np.interp(special.ndtri(kind.q), scores, values)
    return weights @ values + kind.k * np.sqrt(weights @ (values - weights @ values) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tail", "kind"),
    [
        ("50 * maximum(D - 3, 0)", omrel.Quantile(0.9999)),
        ("50 * maximum(D - 2.5, 0)", omrel.Mean(k=2)),
        ("20 * maximum(D - 1.3, 0)**2", omrel.Quantile(0.95)),
        ("minimum(3 * exp(D / 2), 6)", omrel.Mean(k=2)),
        (f"20 * {STEP}", omrel.Mean()),
        (f"{STEP} * (10 + 50 * (D - 2))", omrel.Mean(k=2)),
        ("300 * maximum(D - 0.3 * a, 0)", omrel.Quantile(0.999)),
    ],
    ids=str,
)
def test_a_penalty_a_cap_or_a_step_in_the_tail_counts(tail, kind):
    result = solved(tailed(tail, kind, do_coloring=False))
    value = by_quadrature(tail, kind, result.design["a"][0])
    assert result.objective == pytest.approx(value, rel=5e-3)
    # Only the last penalty pays for a larger design, up to where it leaves the quantile.
    best = special.ndtri(0.999) / 0.3 if "0.3 * a" in tail else 7
    assert value <= 1.02 * by_quadrature(tail, kind, best)


@pytest.mark.slow
def test_a_penalty_whose_derivative_is_missing_counts():
    """ExecComp finds its sparsity at the means, where the penalty has no slope."""
    with pytest.warns(UserWarning, match="missing or wrong"):
        result = solved(tailed("50 * maximum(D - 2, 0)", omrel.Quantile(0.99)))
    assert result.objective == pytest.approx(7 + 50 * (special.ndtri(0.99) - 2), rel=4e-3)


@pytest.mark.slow
def test_an_objective_that_the_surrogate_cannot_follow_is_no_success():
    problem = plant("a + b + 2 * sin(300 * load * wind)", objective=omrel.Quantile(0.9), maxiter=25)
    assert not problem.run_driver().success
    assert np.isnan(problem.driver.reliability.objective)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: omrel.Mean(-1), "at least zero"),
        (lambda: omrel.Mean("2"), "must be a number"),
        (lambda: omrel.Quantile(95), "such as 0.95"),
        (lambda: omrel.Quantile(np.nan), "such as 0.95"),
        (lambda: omrel.ExpectedCost(0), "positive"),
        (lambda: plant("a", objective="f"), "add_objective"),
        (lambda: plant("a", objective=omrel.Mean), r"omrel.Mean\(\)"),
    ],
)
def test_bad_input_is_refused(make, cause):
    with pytest.raises(omrel.InputError, match=cause):
        make()


class Shortfall(Statistic):
    """The mean of the worst tenth."""

    def _influence(self, values, weights):
        order, result = np.argsort(-values), np.empty(values.size)
        result[order] = np.diff(np.cumsum(weights[order]).clip(max=0.1), prepend=0) / 0.1
        return result


def test_a_new_kind_of_statistic_is_one_short_class():
    """The cost is linear in the demand, so it is least at the root of the demand's shortfall."""
    problem = problem_of(
        ["f = size + demand / size", "g = 9 * size - demand"],
        {"size": (1, 5, 10)},
        ["g"],
        random={"demand": omrel.Normal(5, 1)},
        beta=2,
        objective=Shortfall(),
    )
    demand = 5 + stats.norm.pdf(stats.norm.isf(0.1)) / 0.1
    assert solved(problem).objective == pytest.approx(2 * demand**0.5, rel=1e-3)
