"""What the driver does when it cannot deliver."""

import re

import numpy as np
import openmdao.api as om
import pytest

import omrel
from omrel import InputError, Normal, SequentialDriver
from problems import ten_bar_truss, youn_choi
from tests.support import Counted, problem_of, solved

UNIT = {"u": Normal(0, 1)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "options", "named"),
    [
        (youn_choi, {"beta": 8, "beta_system": None}, "'g3' has β"),
        (youn_choi, {"beta": 8, "beta_system": None, "surrogate": None}, "'g3' has β"),
        (youn_choi, {"beta_system": 9}, "the system has β.*'g"),
        (ten_bar_truss, {"beta": 4, "beta_system": None}, r"'abs_stress\[[02]\]' has β"),
    ],
)
def test_an_impossible_target_names_the_modes_at_fault(study, options, named):
    problem = study.build(**options)
    assert not problem.run_driver().success
    assert re.search(named, problem.driver.reliability.message)


def test_an_impossible_deterministic_constraint_is_named():
    problem = problem_of(
        ["f = x", "g = x - u", "cap = -1 - x"],
        {"x": (0, 5, 9)},
        ["g", "cap"],
        random=UNIT,
        beta=1,
        limit_states=["g"],
    )
    assert not problem.run_driver().success
    assert "'cap'" in problem.driver.reliability.message


def test_an_optimizer_that_gives_up_is_no_success():
    class Idle(om.ScipyOptimizeDriver):
        def run(self):
            return True

    problem = youn_choi.build(beta_system=None, optimizer=Idle())
    assert not problem.run_driver().success
    assert "stalled" in problem.driver.reliability.message


def test_running_out_of_cycles_is_no_success():
    problem = ten_bar_truss.build(maxiter=2)
    assert not problem.run_driver().success
    assert "not converged in 2 cycles" in problem.driver.reliability.message


def around(function, constraints, **options):
    part = Counted(function, {"x": 30.0, "u": 0.0}, dict.fromkeys(["f", *constraints], 1))
    problem = om.Problem(driver=SequentialDriver(random=UNIT, beta=3, **options), reports=False)
    problem.model.add_subsystem("part", part, promotes=["*"])
    problem.model.add_design_var("x", lower=0.1, upper=40)
    problem.model.add_objective("f")
    for name in constraints:
        problem.model.add_constraint(name, lower=0)
    return problem.setup()


def fragile(fails, how="raise", **options):
    """Least x with 16/x² ≤ 4 − u at β = 3, which is x = 4."""

    def function(x, u):
        if fails(x.real, u.real):
            if how == "raise":
                raise om.AnalysisError("the mesh is inverted")
            if how == "interrupt":
                raise KeyboardInterrupt
            return {"f": x, "g": np.nan}
        return {"f": x, "g": 4 - u - 16 / x**2}

    return around(function, ["g"], **options)


@pytest.mark.parametrize("surrogate", ["local", None])
@pytest.mark.parametrize("how", ["raise", "nan"])
def test_it_backs_off_from_runs_that_fail(how, surrogate):
    failures = []

    def fails(x, u):
        if x < 25 and not failures:  # a hole about whichever such design comes first
            failures.append(x.item())
        return x < 3.9 or (failures and abs(x - failures[0]) < 0.01 and x > 4.1)

    assert solved(fragile(fails, how, surrogate=surrogate)).objective == pytest.approx(4, rel=3e-4)
    assert failures


@pytest.mark.parametrize("surrogate", ["local", None])
def test_a_wall_of_failures_leaves_the_best_design(surrogate):
    problem = fragile(lambda x, u: x < 6, surrogate=surrogate)
    with pytest.raises(omrel.ModelError, match="mesh is inverted") as caught:
        problem.run_driver()
    assert caught.value.point["x"] < 6
    assert 6 <= problem["x"] < 6.5
    assert problem["g"] == pytest.approx(4 - 16 / problem["x"] ** 2)
    assert not problem.driver.reliability.success


def test_a_design_point_that_cannot_be_run_is_not_confirmed():
    with pytest.raises(omrel.ModelError) as caught:
        fragile(lambda x, u: u > 2).run_driver()
    assert caught.value.mode == "g"
    assert caught.value.point["u"] > 2


def test_a_far_mode_need_not_be_run_to_its_design_point():
    def function(x, u):
        return {"f": x, "g": x - u, "far": 12 - u if u.real < 6 else np.nan}

    result = solved(around(function, ["g", "far"]))
    assert result.converged.tolist() == [True, False]
    assert 3 <= result.beta[1] <= 12
    assert "lower bound" in result.message
    assert "≥" in str(result)


def test_an_interrupt_leaves_the_best_design():
    problem = fragile(lambda x, u: x < 6, "interrupt")
    with pytest.raises(KeyboardInterrupt):
        problem.run_driver()
    assert 6 <= problem["x"] < 30
    assert problem["u"] == 0


@pytest.mark.parametrize("surrogate", ["local", None])
@pytest.mark.parametrize(
    ("g", "least"),
    [("d - v - 0.5 * u**2", 5.0), ("d - u * v", 4.5), ("d - w - 0.25 * (u - v)**2", 5.0)],
)
def test_saddles_and_flat_starts_do_not_pass_for_safe(g, least, surrogate):
    random = {name: Normal(0, 1) for name in "uvw" if name in g}
    problem = problem_of(
        ["f = d", f"g = {g}"], {"d": (1, 8, 20)}, ["g"], random=random, beta=3, surrogate=surrogate
    )
    assert solved(problem).objective == pytest.approx(least, rel=3e-4)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"beta": None, "beta_system": None}, "no target"),
        ({"beta": 1e-4}, "probability"),
        ({"beta_system": 0.01}, "probability"),
        ({"beta": {"g4": 3}}, "Did you mean 'g"),
        ({"beta": {"g1": 3}, "beta_system": None}, "'g2' has no target"),
        ({"random": {"x3": Normal(1, 1)}}, "Did you mean 'x"),
        ({"random": {"g1": Normal(1, 1)}}, "computed"),
        ({"random": {"x1": Normal(5, 1)}}, "design sets its mean"),
        ({"limit_states": ["gg1"]}, "Did you mean 'g1'"),
        ({"system": omrel.parallel("g1", "gg2")}, "Did you mean 'g2'"),
        ({"correlation": {("x1", "x2"): 1.5}}, "impossible"),
        ({"formulation": "sora"}, "Choose from"),
        ({"calibrate": 5}, "calibrate"),
        ({"optimizer": "SLSQP"}, "must be an OpenMDAO driver"),
        (
            {"optimizer": om.ScipyOptimizeDriver(optimizer="BFGS")},
            r"\(BFGS\) cannot take constraints",
        ),
        ({"optimizer": om.DOEDriver()}, "DOEDriver cannot take constraints"),
    ],
)
def test_bad_input_is_refused_before_any_run(monkeypatch, options, complaint):
    monkeypatch.setattr(om.Group, "run_solve_nonlinear", lambda self: pytest.fail("it ran"))
    with pytest.raises(InputError, match=complaint):
        youn_choi.build(**options).run_driver()


def test_a_problem_that_is_too_large_is_refused():
    group = om.Group()
    group.add_subsystem("part", om.IndepVarComp("x", np.ones(200_001)), promotes=["*"])
    group.add_design_var("x")
    problem = om.Problem(
        group, SequentialDriver(random={"x": Normal(std=1)}, beta=3), reports=False
    )
    with pytest.raises(InputError, match="at most 200,000"):
        problem.setup().run_driver()
