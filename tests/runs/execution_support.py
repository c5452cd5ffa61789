"""Models that log their own runs to a folder, so that tests can count across processes."""

import numpy as np
import openmdao.api as om

import omrel
from omrel.models.limit_state import LimitState
from omrel.models.space import InputSpace
from omrel.models.true_model import TrueModel
from omrel.runs.problem.factories import as_problem
from omrel.runs.problem.problem_evaluator import ProblemEvaluator
from tests.runs.process_support import log

RANDOM = {"strength": omrel.Normal(10.0, 1.0), "load": omrel.Normal(2.0, 0.5)}
# g = strength − 3·load is normal, with this mean over its standard deviation.
BETA = (10 - 3 * 2) / np.hypot(1, 3 * 0.5)


class Margin(om.ExplicitComponent):
    """g = strength − factor·lever·load, less one if `worn`."""

    def initialize(self):
        self.options.declare("folder", default=None)
        self.options.declare("factor", default=1.0)
        self.options.declare("units", default="kN")

    def setup(self):
        log(self.options["folder"], "build", ranks=self.comm.size)
        self.add_input("strength", 10.0, units=self.options["units"])
        self.add_input("load", 2.0, units=self.options["units"])
        self.add_input("lever", 3.0)
        self.add_discrete_input("worn", False)
        self.add_output("g", 0.0, units=self.options["units"])
        self.add_output("cost", 0.0)
        self.declare_partials("*", "*")

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        log(self.options["folder"], "run")
        demand = self.options["factor"] * inputs["lever"] * inputs["load"]
        outputs["g"] = inputs["strength"] - demand - discrete_inputs["worn"]
        outputs["cost"] = inputs["strength"]

    def compute_partials(self, inputs, partials, discrete_inputs):
        log(self.options["folder"], "gradient")
        partials["g", "strength"] = partials["cost", "strength"] = 1.0
        partials["g", "load"] = -self.options["factor"] * inputs["lever"]
        partials["g", "lever"] = -self.options["factor"] * inputs["load"]


def margin_problem(**options):
    return as_problem(Margin(**options))


def margin_model(source, **options):
    return omrel.UncertainModel(source, **{"random": RANDOM, "limit_states": ["g"]} | options)


def margin(strength, load):
    return {"g": strength - 3 * load}


def from_function(function=margin, **options):
    return omrel.UncertainModel.from_function(function, random=RANDOM, **options)


def true_model(problem):
    """As the driver builds it: on a problem of its own, with more than the limit states."""
    evaluator = ProblemEvaluator(problem)
    extra = [evaluator.output("cost")]
    space = InputSpace(evaluator, [evaluator.input("lever")], RANDOM, None, ())
    return TrueModel(evaluator, space, [LimitState("g")], "model", extra=extra)


def points(count, dimension=2):
    return np.random.default_rng(count).standard_normal((count, dimension))


def margins(u):
    """The closed form of g, as a column."""
    return (10 + u[:, :1]) - 3 * (2 + 0.5 * u[:, 1:])


def sample(model, u, at=None):
    return model._at(at).sample(u)
