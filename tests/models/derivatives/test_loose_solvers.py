"""Right derivatives of values that a solver leaves inexact, and wrong ones among such noise."""

import numpy as np
import openmdao.api as om
import pytest

import omrel
from tests.support import nearest_distance, solved

MOMENTS = {"head": (2.0, 0.1), "friction": (0.4, 0.04), "demand": (1.3, 0.05)}


class Duct(om.ImplicitComponent):
    def __init__(self, tolerance, error):
        super().__init__()
        self.error = error
        self.nonlinear_solver = om.NewtonSolver(
            solve_subsystems=False, atol=tolerance, rtol=1e-99, iprint=-1
        )
        self.linear_solver = om.DirectSolver()

    def setup(self):
        self.add_input("head"), self.add_input("friction"), self.add_output("flow")
        self.declare_partials("flow", "*")

    def apply_nonlinear(self, inputs, outputs, residuals):
        flow = outputs["flow"]
        residuals["flow"] = inputs["head"] - 0.5 * flow - inputs["friction"] * flow**2

    def linearize(self, inputs, outputs, partials):
        partials["flow", "flow"] = -0.5 - 2 * inputs["friction"] * outputs["flow"]
        partials["flow", "head"] = self.error
        partials["flow", "friction"] = -(outputs["flow"] ** 2)


def duct(tolerance, error=1.0, **options):
    group = om.Group()
    group.add_subsystem("duct", Duct(tolerance, error), promotes=["*"])
    group.add_subsystem("rating", om.ExecComp("margin = flow - demand"), promotes=["*"])
    random = {name: omrel.Normal(*moments) for name, moments in MOMENTS.items()}
    return omrel.UncertainModel(group, random=random, limit_states=["margin"], **options)


def exact_beta():
    def margin(u):
        head, friction, demand = (m + s * x for (m, s), x in zip(MOMENTS.values(), u, strict=True))
        return (np.sqrt(0.25 + 4 * friction * head) - 0.5) / (2 * friction) - demand

    return nearest_distance(margin, 3, starts=2)


def allowed(tolerance):
    """A residual over its slope is an error in the flow, whose margin scatters by 0.08."""
    return tolerance / 1.7 / 0.08


@pytest.mark.parametrize("tolerance", [1e-5, 1e-4, 1e-3, 1e-2])
@pytest.mark.parametrize("derivatives", ["auto", "model"])
def test_right_derivatives_are_not_blamed(tolerance, derivatives, recwarn):
    model = duct(tolerance, derivatives=derivatives)
    assert omrel.form(model).beta[0] == pytest.approx(exact_beta(), abs=allowed(tolerance))
    assert not [each for each in recwarn if "The model's" in str(each.message)]


@pytest.mark.filterwarnings("ignore:The model's response")
@pytest.mark.parametrize("tolerance", [1e-5, 1e-3, 1e-2])
@pytest.mark.parametrize("error", [0.0, 2.0])
def test_wrong_derivatives_do_not_pass_for_noise(tolerance, error):
    with pytest.warns(UserWarning, match="missing or wrong"):
        beta = omrel.form(duct(tolerance, error)).beta[0]
    assert beta == pytest.approx(exact_beta(), abs=allowed(tolerance))


@pytest.mark.parametrize("tolerance", [1e-4, 1e-3, 1e-2])
def test_the_driver_keeps_right_derivatives_and_finds_the_optimum(tolerance):
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("duct", Duct(tolerance, 1.0), promotes=["*"])
    rating = om.ExecComp(["margin = flow - demand", "cost = 2 * head"])
    problem.model.add_subsystem("rating", rating, promotes=["*"])
    problem.model.add_design_var("head", lower=0.5, upper=5)
    problem.model.add_objective("cost")
    problem.model.add_constraint("margin", lower=0)
    random = {name: omrel.Normal(*moments) for name, moments in MOMENTS.items()}
    random["head"] = omrel.Normal(std=MOMENTS["head"][1])
    problem.driver = omrel.SequentialDriver(random=random, beta=exact_beta())
    problem.setup().set_val("head", 3)
    result = solved(problem)
    assert "wrong" not in result.message and result.runs < 50
    # A standard deviation of the margin is worth 0.14 of head.
    assert result.design["head"] == pytest.approx(2, abs=0.14 * allowed(tolerance) + 1e-4)


def test_a_tight_solver_has_no_noise():
    model = duct(1e-13)
    omrel.form(model)
    assert not model._at(None).noise(np.arange(1)).any()
