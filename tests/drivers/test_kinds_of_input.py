"""Each kind of uncertain input, in the driver."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import optimize, special, stats

import omrel
from tests.probability.kinds import BETA, KINDS, POINTS, WEIGHTS
from tests.support import problem_of, solved

CORRELATION = np.exp(-(((POINTS[:, None] - POINTS) / 2) ** 2))


def optimum(kind, **options):
    options = {"random": kind.random, "correlation": kind.correlation, "beta": BETA} | options
    driver = omrel.SequentialDriver(**options)
    return solved(om.Problem(kind.group(), driver=driver, reports=False).setup())


def field(marginal):
    return omrel.RandomField(marginal, points=POINTS, length=2, kernel="gaussian", variance=0.9999)


@pytest.mark.quick_cases(3)
@pytest.mark.parametrize("options", [{}, {"derivatives": "fd"}, {"surrogate": None}], ids=str)
@pytest.mark.parametrize("name", KINDS)
def test_the_optimum(name, options):
    result = optimum(KINDS[name], **options)
    assert KINDS[name].beta(result.objective) == pytest.approx(BETA, abs=3e-3)
    at_optimum = omrel.form(KINDS[name].model(), at=result.design)
    assert result.importance == pytest.approx(at_optimum.importance, abs=0.01)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("name", KINDS)
def test_the_real_probability_as_the_target(name):
    kind = KINDS[name]
    result = optimum(kind, beta=None, pf=0.01, seed=0)
    margins = kind.g(result.objective, np.random.default_rng(0).normal(size=(kind.size, 300_000)))
    assert np.mean(margins < 0) == pytest.approx(0.01, rel=0.1)


@pytest.mark.slow
def test_every_kind_at_once_on_workers_and_through_a_journal():
    every = {"d": "tolerance on the design", "x": "fit", "y": "copula", "field": "field"}
    random = {name: KINDS[kind].random[name] for name, kind in every.items()}
    kind, group = KINDS["copula"], KINDS["cut"].group
    options = {"random": random, "derivatives": "fd"}
    alone = optimum(kind, **options)
    first = optimum(kind, **options, workers=2, factory=group, journal="runs.db")
    again = optimum(kind, **options, journal="runs.db")
    assert alone.objective == first.objective == again.objective
    assert again.runs < 5 < first.runs
    again.report("page.html")


@pytest.mark.parametrize("derivatives", ["auto", "fd"])
def test_a_field_on_the_design_variables(derivatives):
    problem = om.Problem(reports=False)
    sums = om.ExecComp(["f = sum(t**2)", "g = sum(w * t) - 1"], t=np.full(12, 2.0), w=WEIGHTS)
    problem.model.add_subsystem("sums", sums, promotes=["*"])
    problem.model.add_design_var("t", lower=0.1, upper=5)
    problem.model.add_objective("f")
    problem.model.add_constraint("g", lower=0)
    random = {"t": field(omrel.Normal(cov=0.1))}
    problem.driver = omrel.SequentialDriver(random=random, beta=3, derivatives=derivatives)

    def margin(t):
        return WEIGHTS @ t - 1 - 0.3 * ((WEIGHTS * t) @ CORRELATION @ (WEIGHTS * t)) ** 0.5

    constraint = {"type": "ineq", "fun": margin}
    best = optimize.minimize(lambda t: t @ t, np.full(12, 2.0), constraints=constraint, tol=1e-10)
    assert solved(problem.setup()).objective == pytest.approx(best.fun, rel=1e-3)


def trimmed(**options):
    """The field reaches the limit state only through the equality."""
    formulas = ["f = d", "g = d - y", "balance = y - sum(w * t)"]
    design, inputs = {"d": (1, 9, 20), "y": (-20, 0, 20)}, {"t": np.ones(12), "w": WEIGHTS}
    options |= {"random": {"t": field(omrel.Normal(4, 1))}, "beta": 3}
    problem = problem_of(formulas, design, ["g"], inputs=inputs, **options)
    problem.model.add_constraint("balance", equals=0)
    return problem.setup()


def test_a_field_behind_an_equality():
    exact = 4 + 3 * (WEIGHTS @ CORRELATION @ WEIGHTS) ** 0.5
    assert solved(trimmed(solve_for=["y"])).objective == pytest.approx(exact, rel=1e-3)
    problem = trimmed()
    assert not problem.run_driver().success
    assert "'t' moves no limit state" in problem.driver.reliability.message


def test_a_noisy_surface_refuses_a_field():
    with pytest.raises(omrel.InputError, match=r"'field' is a RandomField.*default surrogate"):
        optimum(KINDS["field"], surrogate="mls")


@pytest.mark.parametrize("beta", [3, 6])
def test_a_high_target_under_a_tolerance_tends_to_the_worst_case(beta):
    random = {"x": omrel.Normal(4, 1, within=2)}
    problem = problem_of(["f = d", "g = d - x"], {"d": (1, 9, 20)}, ["g"], random=random, beta=beta)
    exact = 4 + stats.truncnorm(-2, 2).isf(special.ndtr(-beta))
    assert exact <= solved(problem).objective < exact + 1e-3


def test_a_run_for_another_design_refutes_nothing_if_it_cannot_happen():
    """The two move as one, so their difference does not scatter, and a may end just above b."""
    options = {
        "random": {"a": omrel.Normal(std=1), "b": omrel.Normal(5, 1), "c": omrel.Normal(0, 0.1)},
        "correlation": {("a", "b"): 1},
    }
    problem = problem_of(["f = a", "g = a - b - c"], {"a": (1, 4, 9)}, ["g"], beta=3, **options)
    assert solved(problem).objective == pytest.approx(5.3, abs=1e-3)
