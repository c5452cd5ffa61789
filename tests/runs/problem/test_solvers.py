"""A run fails exactly when its solvers have not converged, whatever they print or swallow."""

import numpy as np
import openmdao.api as om
import pytest
from openmdao.components import exec_comp

import omrel
from tests.runs.problem.rods import (
    QUIET,
    Balance,
    Products,
    Rod,
    beta_of,
    formulas,
    group_of,
    loop,
    newton,
    sized,
    submodel,
    uncertain,
)


def stress_at(model, load):
    """NaN if the run fails."""
    return 1 - model._at(None).sample(np.array([[load - 4.0]])).item()


def in_problem(system, **setup):
    return sized(system).setup(**setup)


@pytest.mark.parametrize("place", ["root", "group", "submodel"])
def test_a_solver_that_restarts_brings_back_no_old_inputs(place):
    solver = newton(restart_from_successful=True, err_on_non_converge=True)
    group = group_of(Balance(most_load=10), nonlinear=solver)
    sources = {"root": lambda: group, "group": lambda: group_of(group)}
    model = uncertain(sources.get(place, lambda: in_problem(submodel(group)))())
    found = [stress_at(model, load) for load in (9, 11, 3, 12, 5)]
    assert found == pytest.approx([9 / 6, np.nan, 3 / 6, np.nan, 5 / 6], nan_ok=True)


class Holder(Rod):
    """Runs a problem of its own."""

    def __init__(self, system):
        super().__init__()
        self.problem = in_problem(system)

    def compute(self, inputs, outputs):
        self.problem["load"], self.problem["area"] = inputs["load"], inputs["area"]
        self.problem.run_model()
        outputs["stress"] = self.problem["stress"]


class LateHolder(Holder):
    """Builds it in its first run."""

    def __init__(self, system):
        Rod.__init__(self)
        self.system, self.problem = system, None

    def compute(self, inputs, outputs):
        self.problem = self.problem or in_problem(self.system)
        super().compute(inputs, outputs)


class Passing(Holder):
    """Builds one for each run, and keeps none."""

    def __init__(self, system):
        Rod.__init__(self)
        self.sweeps = system.nonlinear_solver.options["maxiter"]

    def compute(self, inputs, outputs):
        self.problem = in_problem(loop(om.NonlinearBlockGS(maxiter=self.sweeps, iprint=-1)))
        super().compute(inputs, outputs)
        del self.problem


@pytest.mark.parametrize(
    "nest", [group_of, submodel, lambda s: submodel(submodel(s)), Holder, LateHolder, Passing]
)
def test_an_unconverged_solver_is_found_however_deep(nest):
    def rod(sweeps):
        return in_problem(nest(loop(om.NonlinearBlockGS(maxiter=sweeps, iprint=-1))))

    assert stress_at(uncertain(rod(99)), 3) == pytest.approx(0.5)
    model = uncertain(rod(3))
    assert np.isnan(stress_at(model, 3))
    with pytest.raises(omrel.ModelError, match=r"NLBGS.* failed to converge in 3"):
        omrel.form(model)


def test_under_an_outer_solver_only_the_last_run_of_an_inner_problem_counts():
    def rod(holder):
        inner = holder(loop(om.NonlinearBlockGS(maxiter=3, iprint=-1)))
        return uncertain(in_problem(group_of(inner, nonlinear=om.NonlinearBlockGS(**QUIET))))

    assert stress_at(rod(LateHolder), 3) == pytest.approx(0.5)  # it goes on where it stopped
    assert np.isnan(stress_at(rod(Passing), 3))


class Table(om.ExplicitComponent):
    def __init__(self, highest):
        super().__init__()
        self.highest = highest

    def setup(self):
        self.add_input("stress")
        self.add_output("echo", 0.0)
        self.declare_partials("echo", "stress", val=1.0)

    def compute(self, inputs, outputs):
        if inputs["stress"][0] > self.highest:
            raise om.AnalysisError("outside the table")
        outputs["echo"] = inputs["stress"]


SWALLOWING = {
    "Gauss-Seidel": lambda: om.NonlinearBlockGS(**QUIET),
    "on residuals": lambda: om.NonlinearBlockGS(use_apply_nonlinear=True, **QUIET),
    "Jacobi": lambda: om.NonlinearBlockJac(**QUIET),
    "Newton": lambda: newton(solve_subsystems=True),
}


@pytest.mark.parametrize("nest", [lambda table: table, group_of])
@pytest.mark.parametrize("solver", SWALLOWING)
def test_an_error_that_a_solver_swallows_fails_the_run(solver, nest):
    half = formulas("stress = 0.5 * (load / area + echo)", stress=0.0)
    group = group_of(half, nest(Table(highest=0.8)), nonlinear=SWALLOWING[solver]())
    model = uncertain(in_problem(group))
    assert [stress_at(model, load) for load in (3, 5.4, 4.2)] == pytest.approx(
        [0.5, np.nan, 0.7], nan_ok=True
    )
    with pytest.raises(omrel.ModelError, match="outside the table"):
        omrel.form(model)


@pytest.mark.parametrize("outer", SWALLOWING)
def test_an_inner_solver_may_be_held_to_a_few_sweeps(outer):
    third = formulas("stress = (load / area + echo + far) / 3")
    inner = group_of(
        third, formulas("echo = stress"), nonlinear=om.NonlinearBlockGS(maxiter=2, iprint=-1)
    )
    whole = group_of(inner, formulas("far = stress"), nonlinear=SWALLOWING[outer]())
    assert beta_of(in_problem(whole)) == pytest.approx(2, abs=1e-5)


def test_an_outer_solver_does_not_excuse_an_inner_one_that_is_stuck():
    stuck = group_of(Balance(lower=0.9), nonlinear=newton(maxiter=5))
    whole = group_of(stuck, formulas("far = stress"), nonlinear=om.NonlinearBlockGS(**QUIET))
    model = uncertain(in_problem(whole))
    assert np.isnan(stress_at(model, 3)) and stress_at(model, 6) == pytest.approx(1)


@pytest.mark.parametrize("rtol", [0.5, 1e-2])
@pytest.mark.parametrize("nest", [submodel, group_of])
def test_a_loose_outer_solver_does_not_excuse_a_failed_one_that_it_cannot_see(nest, rtol):
    failing = group_of(Balance(), nonlinear=newton(maxiter=1))
    loose = om.NonlinearBlockGS(maxiter=1 if nest is group_of else 5, rtol=rtol, iprint=-1)
    whole = group_of(nest(failing), formulas("far = stress"), nonlinear=loose)
    stress = stress_at(uncertain(in_problem(whole)), 3)
    assert np.isnan(stress) or stress == pytest.approx(0.5, rel=1e-4)


class Springs(om.ImplicitComponent):
    """Each stretches by 2 under a load of 1e8, where rounding alone exceeds the default atol."""

    HARDENING = np.linspace(1e6, 1e7, 20)

    def setup(self):
        self.add_input("load")
        self.add_output("x", np.ones(20))
        self.declare_partials("x", "load", val=-1.0)
        self.declare_partials("x", "x", rows=range(20), cols=range(20))

    def apply_nonlinear(self, inputs, outputs, residuals):
        x = outputs["x"]
        residuals["x"] = 5e7 * x + self.HARDENING * (x**3 - 4 * x) - inputs["load"]

    def linearize(self, inputs, outputs, partials):
        partials["x", "x"] = 5e7 + self.HARDENING * (3 * outputs["x"] ** 2 - 4)


@pytest.mark.parametrize("raises", [False, True])
def test_a_warm_start_that_is_already_converged_is_no_failure(raises):
    solver = om.NewtonSolver(solve_subsystems=False, iprint=-1, err_on_non_converge=raises)
    springs = group_of(Springs(), nonlinear=solver)
    options = {"random": {"load": omrel.Normal(9.97e7, 1e5)}, "derivatives": "fd"}
    limit = omrel.LimitState("x", upper=2.0, indices=[0])
    assert beta_of(springs, limit_states=[limit], **options) == pytest.approx(3, abs=1e-3)


@pytest.mark.parametrize("raises", [False, True])
@pytest.mark.parametrize("direction", ["fwd", "rev"])
def test_derivatives_take_the_direction_that_a_component_has(direction, raises):
    rod = in_problem(Products(direction, raises=raises))
    assert beta_of(rod, derivatives="model") == pytest.approx(2, abs=1e-6)


def test_an_unconverged_linear_solver_gives_no_derivatives():
    slow = om.LinearBlockGS(maxiter=2, iprint=-1)
    model = uncertain(in_problem(loop(om.NonlinearBlockGS(**QUIET), slow)), derivatives="model")
    (finished,) = model._true.evaluator.evaluate(np.array([[3.0]]), [np.array([0])])
    assert finished.values == pytest.approx(0.5) and np.isnan(finished.gradient).all()


def test_a_failed_run_is_tried_again_after_the_solver_is_mended():
    group = loop(om.NonlinearBlockGS(maxiter=3, iprint=-1))
    model = uncertain(in_problem(group))
    with pytest.raises(omrel.ModelError):
        omrel.form(model)
    group.nonlinear_solver.options["maxiter"] = 99
    assert omrel.form(model).beta == pytest.approx(2, abs=1e-5)


def test_a_failed_run_is_tried_again_from_a_better_first_guess():
    problem = in_problem(group_of(Balance(), nonlinear=newton(maxiter=8)))
    problem["stress"], model = 1e6, uncertain(problem)
    with pytest.raises(omrel.ModelError):
        omrel.form(model)
    problem["stress"] = 1.0
    assert omrel.form(model).beta == pytest.approx(2, abs=1e-5)


def test_a_formula_fails_as_its_function_does(monkeypatch):
    def looked_up(load):
        if load.real[0] > 5:
            raise (om.AnalysisError if load.real[0] < 7 else KeyError)("outside the table")
        return load

    monkeypatch.setitem(exec_comp._expr_dict, "looked_up", looked_up)
    model = uncertain(in_problem(formulas("stress = looked_up(load) / area")))
    assert stress_at(model, 3) == pytest.approx(0.5) and np.isnan(stress_at(model, 6))
    with pytest.raises(RuntimeError, match="outside the table"):
        stress_at(model, 8)
