"""A case as an OpenMDAO problem, with the runs counted inside the model."""

import numpy as np
import openmdao.api as om

import omrel

_STEP = 1e-30


class Formulas(om.ExplicitComponent):
    """One scalar input for each variable, the objective `f`, and the vector of outputs `g`."""

    def __init__(self, case, has_derivatives):
        super().__init__()
        self.case, self.has_derivatives = case, has_derivatives
        self.runs = self.gradients = 0

    def setup(self):
        nominal = self.case.nominal(self.case.start)
        for name in self.case.inputs:
            self.add_input(name, float(nominal[name]))
        self.add_output("f")
        self.add_output("g", shape=self.case.evaluate(nominal).size - 1)
        if self.has_derivatives:
            self.declare_partials("*", "*")

    def compute(self, inputs, outputs):
        self.runs += 1
        values = self.case.evaluate({name: inputs[name][0] for name in self.case.inputs})
        outputs["f"], outputs["g"] = values[0], values[1:]

    def compute_partials(self, inputs, partials):
        if not self.has_derivatives:
            return
        self.gradients += 1
        names = self.case.inputs
        steps = zip(names, 1j * _STEP * np.eye(len(names)), strict=True)
        slopes = self.case.evaluate({name: inputs[name] + step for name, step in steps}).imag
        for name, slope in zip(names, slopes / _STEP, strict=True):
            partials["f", name], partials["g", name] = slope[0], slope[1:]


def model(case, has_derivatives=True):
    group = om.Group()
    group.add_subsystem("formulas", Formulas(case, has_derivatives), promotes=["*"])
    for name, each in case.design.items():
        group.add_design_var(name, lower=each.lower, upper=each.upper, ref=each.ref)
    group.add_objective("f")
    if case.upper is None:
        group.add_constraint("g", lower=case.lower)
    else:
        group.add_constraint("g", upper=case.nominal(case.start).get(case.upper, case.upper))
    return group


def uncertainty(case):
    """The arguments that SequentialDriver and UncertainModel share."""
    random = {
        name: getattr(omrel, each.family)(each.mean, each.std, cov=each.cov)
        for name, each in case.random.items()
    }
    bound = {"lower": case.lower} if case.upper is None else {"upper": case.upper}
    return {
        "random": random,
        "correlation": case.correlation or None,
        "limit_states": [omrel.LimitState("g", **bound)],
    }


def build(case, derivatives="exact", start=None, **driver_options):
    """A problem that is ready for `run_driver`.

    With `derivatives="fd"` the model has no partials and the driver is told so. With "none" it has
    no partials and the driver must find that out. `pf=` or `pf_system=` replace the case's targets.
    """
    options = (
        uncertainty(case) | {"exact": {}, "none": {}, "fd": {"derivatives": "fd"}}[derivatives]
    )
    if not {"pf", "pf_system"} & driver_options.keys():
        options |= {"beta": case.beta, "beta_system": case.beta_system}
    problem = om.Problem(model(case, derivatives == "exact"), reports=False)
    problem.driver = omrel.SequentialDriver(**options | driver_options)
    problem.setup()
    for name, value in zip(case.design, case.start if start is None else start, strict=True):
        problem.set_val(name, value)
    return problem


def runs_of(problem):
    return problem.model.formulas.runs


def design_of(problem):
    return np.array([problem.get_val(name)[0] for name in problem.model.formulas.case.design])
