"""Starts from which a study once ended in a poor optimum, or in none."""

import numpy as np
import openmdao.api as om
import pytest
from openmdao.test_suite.scripts.circle_opt import CircleOpt
from scipy import special

import omrel
from tests.support import problem_of, solved


def test_a_disc_keeps_to_the_side_of_its_deterministic_optimum():
    """The thrust is largest at the start, so a safe design lies to either side."""
    formulas = ["f = -4 * a * (1 - a)**2", "g = 700 - 24.5 * a * (1 - a) * wind**2"]
    random = {"wind": omrel.Normal(10, 1.2)}
    result = solved(problem_of(formulas, {"a": (0, 0.5, 1)}, ["g"], random=random, beta=3))
    smaller = np.roots([1, -1, 700 / (24.5 * 13.6**2)]).min()
    assert result.design["a"] == pytest.approx(smaller, abs=1e-3)


@pytest.mark.slow
def test_equalities_that_are_written_as_narrow_bands():
    random = {"theta_con.theta": omrel.Normal(std=1e-6)}
    driver = omrel.SequentialDriver(random=random, beta=3, max_runs=100)
    result = solved(om.Problem(CircleOpt(), driver=driver, reports=False).setup(mode="fwd"))
    assert result.objective == pytest.approx(np.pi, abs=1e-3)


@pytest.mark.parametrize("lowest", [-6, -20])
def test_a_parallel_member_that_does_not_pay_is_given_up(lowest):
    problem = problem_of(
        ["g1 = a - u", "g2 = b - v", "f = 50 + a + 2 * b"],
        {"a": (lowest, 3, 6), "b": (lowest, 1, 6)},
        ["g1", "g2"],
        random=dict.fromkeys("uv", omrel.Normal(0, 1)),
        system=omrel.parallel("g1", "g2"),
        beta_system=3,
    )
    result = solved(problem)
    assert result.objective == pytest.approx(50 + 3 + 2 * lowest, abs=2e-3)
    assert special.ndtr(-result.beta).prod() <= special.ndtr(-3)


def test_a_parallel_system_from_a_start_whose_pf_underflows():
    names = "abc"
    problem = problem_of(
        ["f = (a**6 + b**6 + c**6) / 1e4", *(f"g{x} = {x} - load_{x}" for x in names)],
        dict.fromkeys(names, (5, 40, 50)),
        [f"g{x}" for x in names],
        random={f"load_{x}": omrel.Normal(5, 1) for x in names},
        system=omrel.parallel("ga", "gb", "gc"),
        system_method="multinormal",
        beta_system=3,
    )
    each = 5 - special.ndtri(special.ndtr(-3) ** (1 / 3))
    assert solved(problem).objective == pytest.approx(3 * each**6 / 1e4, rel=1e-3)


@pytest.mark.parametrize("upper", [20, None])
def test_a_start_where_no_variable_helps_alone(upper):
    problem = problem_of(
        ["f = x + y", "g = x * y - load"],
        dict.fromkeys("xy", (0, 0, upper)),
        ["g"],
        random={"load": omrel.Normal(5, 1)},
        beta=3,
        derivatives="fd",
    )
    assert solved(problem).objective == pytest.approx(2 * 8**0.5, rel=1e-3)


def test_an_unbounded_start_at_the_centre_of_a_circle_that_it_must_lie_on():
    problem = problem_of(
        ["f = x + y", "g = 9 + x - load", "radius = x**2 + y**2"],
        dict.fromkeys("xy", (None, 0, None)),
        ["g"],
        random={"load": omrel.Normal(5, 1)},
        beta=3,
    )
    problem.model.add_constraint("radius", equals=1)
    assert solved(problem.setup()).objective == pytest.approx(-(2**0.5), rel=1e-3)


def beam(**options):
    formulas = ["f = b * h", "g = 1 - 6 * moment / (b * h**2)"]
    options["random"] = {"moment": omrel.Normal(3, 0.2)}
    return problem_of(formulas, {"b": (1, 2, 5), "h": (1, 4, 5)}, ["g"], **options)


def test_an_optimizer_with_a_loose_tolerance_will_do():
    loose = om.ScipyOptimizeDriver(tol=1e-2, disp=False)
    assert solved(beam(beta=3, optimizer=loose)).objective == pytest.approx(21.6**0.5, rel=1e-3)


def test_the_users_optimizer_sets_the_design_for_a_real_target():
    """Only the real pf sees `t`, so an optimizer that gives up then must fail the study."""

    class FirstOrderOnly(om.ScipyOptimizeDriver):
        def run(self):
            return super().run() if "performance_lower_0" in self._cons else True

    problem = problem_of(
        ["f = d + 0.1 * t", "g = d - v - 0.12 * u**2 / t"],
        {"t": (0.9, 2, 9), "d": (1, 5, 9)},
        ["g"],
        random=dict.fromkeys("uv", omrel.Normal(0, 1)),
        pf=1e-3,
        seed=0,
        optimizer=FirstOrderOnly(disp=False),
    )
    assert not problem.run_driver().success
    result = problem.driver.reliability
    assert "stalled" in result.message
    assert result.sampling_runs > 0
