"""Designs of many variables, each against a closed form or a program that SciPy solves."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import optimize, special

import omrel
from tests.suite.large import LOAD, RANDOM, Beam, load_at, mean_of, problem_of
from tests.support import solved


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("pieces", [300, 30_000])
def test_the_runs_do_not_grow_with_the_size(pieces):
    beam = Beam(pieces)
    result = solved(problem := beam.problem())
    assert 1 <= result.objective / beam.optimum(3) < 1.0002
    assert result.runs == problem.model.formulas.runs <= 40
    # The optimum goes as the cube root of the load, whose two moments grow together here.
    by_load = result.dobjective_dmean[0] + 0.2 * result.dobjective_dstd[0]
    assert by_load == pytest.approx(beam.optimum(3) / 3, rel=0.01)


def test_at_the_means():
    beam = Beam(2500)
    assert solved(beam.at_the_means()).objective == pytest.approx(beam.optimum_for(1), rel=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("target", ["pf", "pf_system"])
def test_a_real_target(target):
    beam = Beam(2500)
    result = solved(beam.problem(**{target: 1e-4}))
    assert result.objective == pytest.approx(beam.optimum(-special.ndtri(1e-4)), rel=2e-3)
    assert result.runs + result.sampling_runs <= 100


@pytest.mark.slow
def test_a_real_target_that_first_order_misses():
    """The sag goes as a sum of three squares, whose first-order pf is a tenth of the real one."""
    beam, means = Beam(500), np.array([1.0, 0.0, 0.0])

    def function(x, u):
        outputs = beam(x, np.array([u @ u]), np.ones(1))
        value, partials = outputs["g"]
        return outputs | {"g": (value, {"x": partials["x"], "u": 2 * u * partials["load"]})}

    random, start = {"u": omrel.Normal(means, 1)}, np.full(500, 2.0)
    result = solved(problem_of(function, start, (1e-3, 10), random, {"u": means}, pf=1e-3))
    capacity = 1 / np.mean(beam.arm**2 / result.design["x"] ** 3)
    assert 1 - special.chndtr(capacity, 3, 1) == pytest.approx(1e-3, rel=0.08)
    assert result.objective == pytest.approx(beam.optimum_for(capacity), rel=1e-3)


class Spans:
    """A beam in four spans, each a mode with a load of its own."""

    def __init__(self):
        self.arm, self.spans = Beam(1000).arm, np.kron(np.eye(4), np.ones(250))

    def __call__(self, x, load):
        terms = self.spans * self.arm**2 / x**3 / 250
        sags = terms.sum(axis=1)
        partials = {"x": 3 * load[:, None] * terms / x, "load": -np.diag(sags)}
        return {"f": mean_of(x), "g": (1 - load * sags, partials)}

    def problem(self, function=None, **options):
        random, inputs = {"load": omrel.Lognormal(np.ones(4), cov=0.2)}, {"load": np.ones(4)}
        start = np.full(1000, 2.0)
        return problem_of(function or self, start, (1e-3, 10), random, inputs, **options)

    def least_mean(self, beta):
        return ((self.spans @ np.sqrt(self.arm) / 250) ** (4 / 3) * load_at(beta) ** (1 / 3)).mean()


@pytest.mark.slow
def test_a_system_shares_its_risk_at_the_least_cost():
    spans = Spans()
    safety = {"type": "ineq", "fun": lambda beta: special.ndtri(special.ndtr(beta).prod()) - 3}
    best = optimize.minimize(spans.least_mean, np.full(4, 3.5), constraints=safety, tol=1e-12)
    result = solved(spans.problem(beta_system=3.0))
    assert result.objective == pytest.approx(best.fun, rel=3e-4)
    assert result.beta == pytest.approx(best.x, abs=0.05)


@pytest.mark.slow
def test_an_expected_cost():
    spans = Spans()
    best = optimize.minimize(
        lambda beta: spans.least_mean(beta) + 100 * (1 - special.ndtr(beta).prod()), np.full(4, 3.0)
    )
    result = solved(spans.problem(objective=omrel.ExpectedCost(100)))
    assert result.objective == pytest.approx(best.fun, rel=5e-4)


@pytest.mark.slow
def test_one_mode_with_a_design_point_for_each_span():
    spans = Spans()

    def worst(x, load):
        outputs = spans(x, load)
        values, partials = outputs["g"]
        at = values.argmin()
        return outputs | {"g": (values[at], {name: each[at] for name, each in partials.items()})}

    result = solved(spans.problem(worst))
    sags = spans.spans @ (spans.arm**2 / result.design["x"] ** 3) / 250
    assert (sags * load_at(3) <= 1).all()
    assert result.objective == pytest.approx(spans.least_mean(3.0), rel=2e-3)


@pytest.mark.slow
def test_a_random_field():
    beam = Beam(1000)
    field = omrel.RandomField(omrel.Lognormal(1, cov=0.15), points=beam.arm, length=0.3)
    random = {"load": LOAD, "modulus": field}
    result = solved(problem := beam.problem(random, modulus=np.ones(1000)))
    model = omrel.UncertainModel(problem, random=random, limit_states=["g"])
    assert omrel.form(model).beta == pytest.approx([3], abs=2e-3)
    # A modulus that varies as one is worse than any field, and one that is certain is better.
    of_load, of_modulus = np.log1p([0.2**2, 0.15**2])
    as_one = np.exp((of_modulus - of_load) / 2 + 3 * np.sqrt(of_load + of_modulus))
    assert beam.optimum_for(load_at(3)) < result.objective < beam.optimum_for(as_one)
    assert result.runs < 100


@pytest.mark.slow
@pytest.mark.parametrize("side", ["upper", "equals"])
def test_a_deterministic_constraint(side):
    beam = Beam(1000)
    is_root = beam.arm > 0.5

    def function(x, load):
        outputs = beam(x, load, np.ones(1))
        del outputs["g"][1]["modulus"]
        return outputs | {"root": (np.mean(x[is_root] ** 2), {"x": is_root * x / 250})}

    def stationary(multipliers):
        x = np.ones(1000)
        for _ in range(60):
            x = (np.exp(multipliers[0]) * beam.arm**2 / (1 + multipliers[1] * x * is_root)) ** 0.25
        return x

    def misses(multipliers):
        outputs = function(stationary(multipliers), load_at(3))
        return outputs["g"][0], outputs["root"][0] - 0.8

    best = stationary(optimize.fsolve(misses, [0, 0.4]))
    posed = function, np.full(1000, 2.0), (1e-3, 10), {"load": LOAD}
    result = solved(problem_of(*posed, constraints={"root": {side: 0.8}}))
    assert result.objective == pytest.approx(best.mean(), rel=3e-4)
    assert np.mean(result.design["x"][is_root] ** 2) == pytest.approx(0.8, rel=1e-4)


@pytest.mark.slow
def test_a_linear_program_ends_on_its_bounds():
    cost, strength = np.random.default_rng(0).uniform(1, 2, (2, 1000)) / 1000

    def function(x, load):
        partials = {"x": strength, "load": -0.4}
        return {"f": (cost @ x, {"x": cost}), "g": (strength @ x - 0.4 * load, partials)}

    best = optimize.linprog(cost, [-strength], [-0.4 * load_at(3)], bounds=(0, 1))
    result = solved(problem_of(function, np.ones(1000), (0, 1), {"load": LOAD}))
    assert result.objective == pytest.approx(best.fun, rel=1e-3)


@pytest.mark.slow
def test_targets_out_of_reach_are_no_success():
    beam = Beam(500)
    inputs = {"load": np.ones(1), "modulus": np.ones(1)}
    problem = problem_of(beam, np.full(500, 0.5), (1e-3, 0.7), RANDOM, inputs)
    assert not problem.run_driver().success
    assert problem.driver.reliability.status == "infeasible"


@pytest.mark.slow
def test_a_named_optimizer_is_heeded():
    class Counting(om.ScipyOptimizeDriver):
        calls = 0

        def run(self):
            Counting.calls += 1
            return super().run()

    beam = Beam(120)
    result = solved(beam.problem(optimizer=Counting(disp=False)))
    assert Counting.calls and result.objective == pytest.approx(beam.optimum(3), rel=1e-3)
