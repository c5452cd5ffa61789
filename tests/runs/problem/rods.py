"""One rod, modelled in the many ways that OpenMDAO allows: stress = load / area, at most 1.

With load ~ Normal(4, 1), β = area − 4, so the least area at β = 3 is 7.
"""

from functools import partial

import numpy as np
import openmdao.api as om

import omrel

RANDOM = {"load": omrel.Normal(4, 1)}
LIMIT = omrel.LimitState("stress", upper=1.0)
QUIET = {"iprint": -1, "maxiter": 200, "atol": 1e-13, "rtol": 1e-13}


def formulas(*texts, **values):
    return om.ExecComp(list(texts), do_coloring=False, **values)


def group_of(*systems, nonlinear=None, linear=None):
    group = om.Group()
    for number, system in enumerate(systems):
        group.add_subsystem(f"part{number}", system, promotes=["*"])
    if nonlinear is not None:
        group.nonlinear_solver, group.linear_solver = nonlinear, linear or om.DirectSolver()
    return group


class Rod(om.ExplicitComponent):
    def initialize(self):
        self.options.declare("method", default="fd")
        self.options.declare("scaling", default={})

    def setup(self):
        self.add_input("load", 4.0)
        self.add_input("area", 6.0)
        self.add_output("stress", 1.0, **self.options["scaling"])

    def setup_partials(self):
        if self.options["method"]:
            self.declare_partials("*", "*", method=self.options["method"])

    def compute(self, inputs, outputs):
        outputs["stress"] = inputs["load"] / inputs["area"]


class MixedPartials(Rod):
    """OpenMDAO drops the method of an input that no design variable reaches."""

    def setup_partials(self):
        self.declare_partials("stress", "load", method="fd")
        self.declare_partials("stress", "area", method="cs")


class Colored(Rod):
    def setup_partials(self):
        self.declare_partials("*", "*", method="cs")
        self.declare_coloring("*", method="cs", show_summary=False)


class Remembering(Rod):
    """Its partials use what its last run left, as a factorization would be used."""

    def setup_partials(self):
        self.declare_partials("*", "*")

    def compute(self, inputs, outputs):
        outputs["stress"] = self.stress = inputs["load"] / inputs["area"]

    def compute_partials(self, inputs, partials):
        partials["stress", "load"] = 1 / inputs["area"]
        partials["stress", "area"] = -self.stress / inputs["area"]


class Products(Rod):
    """Matrix-free. In a direction that it lacks, it gives nothing, or raises."""

    def __init__(self, *modes, raises=False):
        super().__init__(method=None)
        self.modes, self.raises = modes, raises

    def compute_jacvec_product(self, inputs, d_inputs, d_outputs, mode):
        if mode not in self.modes and self.raises:
            raise NotImplementedError(mode)
        slopes = {"load": 1 / inputs["area"], "area": -inputs["load"] / inputs["area"] ** 2}
        for name in [name for name in slopes if name in d_inputs and mode in self.modes]:
            if mode == "fwd":
                d_outputs["stress"] += slopes[name] * d_inputs[name]
            else:
                d_inputs[name] += slopes[name] * d_outputs["stress"]


class Counting(Rod):
    """With a discrete input, and a discrete output that depends on the run."""

    def setup(self):
        super().setup()
        self.add_discrete_input("rods", 1)
        self.add_discrete_output("is_safe", True)

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        outputs["stress"] = inputs["load"] / inputs["area"] / discrete_inputs["rods"]
        discrete_outputs["is_safe"] = bool(outputs["stress"].real[0] < 0.9)


class Balance(om.ImplicitComponent):
    """Nonlinear in its state. It cannot run above `most_load`."""

    def __init__(self, most_load=np.inf, **scaling):
        super().__init__()
        self.most_load, self.scaling = most_load, scaling

    def setup(self):
        self.add_input("load", 4.0)
        self.add_input("area", 6.0)
        self.add_output("stress", 1.0, **self.scaling)
        self.declare_partials("*", "*")

    def apply_nonlinear(self, inputs, outputs, residuals):
        if inputs["load"].real[0] > self.most_load:
            raise om.AnalysisError("the load is outside the table")
        gap = outputs["stress"] * inputs["area"] - inputs["load"]
        residuals["stress"] = gap + 0.01 * gap**3

    def linearize(self, inputs, outputs, partials):
        slope = 1 + 0.03 * (outputs["stress"] * inputs["area"] - inputs["load"]) ** 2
        partials["stress", "stress"] = slope * inputs["area"]
        partials["stress", "area"] = slope * outputs["stress"]
        partials["stress", "load"] = -slope


def newton(**options):
    return om.NewtonSolver(**{"solve_subsystems": False} | QUIET | options)


def loop(nonlinear, linear=None):
    halves = formulas("stress = 0.5 * (load / area + echo)"), formulas("echo = stress")
    return group_of(*halves, nonlinear=nonlinear, linear=linear)


def submodel(system):
    inner = om.Problem(group_of(system), reports=False)
    return om.SubmodelComp(problem=inner, inputs=["load", "area"], outputs=["stress"])


def approximated(system, method="fd"):
    group = group_of(system)
    group.approx_totals(method)
    return group


def gusted():
    """A part that no design variable reaches, which an optimizer runs only once."""
    return group_of(formulas("force = 2 * load"), formulas("stress = force / 2 / area"))


RODS = {
    "formula": lambda: formulas("stress = load / area"),
    "differences": Rod,
    "mixed partials": MixedPartials,
    "colored partials": Colored,
    "remembering": Remembering,
    "discrete": Counting,
    "scaled": partial(Rod, method="cs", scaling={"ref": 0.3, "ref0": 0.1, "res_ref": 7.0}),
    "forward only": partial(Products, "fwd"),
    "matrix-free": partial(Products, "fwd", "rev"),
    "upstream of the design": gusted,
    "approximated group": lambda: approximated(gusted()),
    "approximated loop": lambda: approximated(loop(om.NonlinearBlockGS(**QUIET)), "cs"),
    "Newton": lambda: group_of(Balance(ref=3.0, res_ref=0.2, lower=0.0), nonlinear=newton()),
    "Newton that restarts": lambda: group_of(
        Balance(), nonlinear=newton(restart_from_successful=True, err_on_non_converge=True)
    ),
    "Broyden": lambda: group_of(Balance(), nonlinear=om.BroydenSolver(**QUIET)),
    "Krylov": lambda: loop(newton(), om.ScipyKrylov(assemble_jac=True, iprint=-1)),
    "cached adjoints": lambda: loop(newton(), om.DirectSolver(rhs_checking=True)),
    "Aitken": lambda: loop(
        om.NonlinearBlockGS(use_aitken=True, **QUIET), om.LinearBlockGS(**QUIET)
    ),
    "Jacobi": lambda: loop(om.NonlinearBlockJac(**QUIET), om.LinearBlockJac(**QUIET)),
    "submodel": lambda: submodel(loop(om.NonlinearBlockGS(**QUIET))),
}


def sized(system, driver=None, name=None):
    """The rod as an optimization of its area, not yet set up."""
    model = group_of(system, formulas("mass = 2 * area"))
    model.set_input_defaults("area", 6.0)
    model.set_input_defaults("load", 4.0)
    model.add_design_var("area", lower=1, upper=20, ref=5.0)
    model.add_objective("mass")
    model.add_constraint("stress", upper=1.0, ref=0.5)
    return om.Problem(model, driver, name=name, reports=False)


def uncertain(source, **options):
    return omrel.UncertainModel(source, **{"random": RANDOM, "limit_states": [LIMIT]} | options)


def beta_of(source, **options):
    return omrel.form(uncertain(source, **options)).beta[0]
