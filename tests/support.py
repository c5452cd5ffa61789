"""Small models for tests, and a reliability index that shares no code with omrel's searches."""

import os
import warnings
from importlib.util import find_spec

import numpy as np
import openmdao.api as om
import pytest
from scipy import optimize

import omrel
from problems import ten_bar_truss
from tests.sharing import once

PUBLISHED_AREAS = [9.6874, 0.1, 9.8070, 4.8126, 0.1, 0.1, 6.9534, 6.7815, 6.8035, 0.1]


def lacking(reason):
    """Skip where a module or a program is missing, except in CI, which must test with them all."""
    (pytest.fail if "CI" in os.environ else pytest.skip)(reason)


def require(name, find=find_spec):
    found = find(name)
    if found is None:
        lacking(f"{name} is not installed")
    return found


def genetic_driver():
    """A SimpleGADriver. Newer OpenMDAO deprecates it, and older needs another package for it."""
    with warnings.catch_warnings(action="ignore"):
        try:
            return om.SimpleGADriver()
        except RuntimeError as error:
            lacking(str(error))


def of_normals(function, count=2, **options):
    """A model of function(u), for a vector of independent standard normal variables."""
    random = {"u": omrel.Normal(np.zeros(count), 1)}
    return omrel.UncertainModel.from_function(function, random=random, **options)


def standard(g, size=2, **options):
    """A model of g(u1, u2, ...) in independent standard normal variables."""
    return of_normals(lambda u: {"g": g(*u)}, size, **options)


def model_of(g, correlation=None, **random):
    return omrel.UncertainModel.from_function(
        lambda **x: {"g": g(**x)}, random=random, correlation=correlation
    )


def truss_model():
    options = {key: ten_bar_truss.OPTIONS[key] for key in ("random", "limit_states")}
    return omrel.UncertainModel(ten_bar_truss.model, design=["area"], **options)


def nearest_distance(g, size, starts=8):
    """min ‖u‖ on g = 0, by SLSQP from several starts."""
    best = np.inf
    for start in np.random.default_rng(0).normal(size=(starts, size)):
        found = optimize.minimize(
            lambda u: u @ u, start, constraints={"type": "eq", "fun": g}, tol=1e-12
        )
        if abs(g(found.x)) < 1e-7 * max(1, abs(g(np.zeros(size)))):
            best = min(best, np.linalg.norm(found.x))
    return best


def problem_of(formulas, design, constraints, minimized="f", inputs=None, **options):
    """`design` maps names to (lower, start, upper). Each constraint holds at ≥ 0."""
    values = {name: float(start) for name, (_, start, _) in design.items()} | (inputs or {})
    problem = om.Problem(reports=False)
    formulas = om.ExecComp(formulas, do_coloring=False, **values)
    problem.model.add_subsystem("formulas", formulas, promotes=["*"])
    for name, (lower, _, upper) in design.items():
        problem.model.add_design_var(name, lower=lower, upper=upper)
    problem.model.add_objective(minimized)
    for name in constraints:
        problem.model.add_constraint(name, lower=0)
    problem.driver = omrel.SequentialDriver(**options)
    return problem.setup()


def solved(problem):
    """The driver's result, which must be a success."""
    success = problem.run_driver().success
    assert success, problem.driver.reliability.message
    return problem.driver.reliability


def optimum_of(study, **options):
    """The result of one of the studies in `problems`, for a test that needs no more of it."""
    usual = {"formulation": "pma", "surrogate": "local", "derivatives": "auto", **study.OPTIONS}
    changed = {key: value for key, value in options.items() if (key, value) not in usual.items()}
    return _optimum_of(study, **changed)


@once
def _optimum_of(study, **options):
    return solved(study.build(**options))


def solved_by_main(study, folder):
    """The problem as the study's `main` leaves it, and the folder that it ran in."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        problem = study.build()
        patch.setattr(study, "build", lambda: problem)
        study.main()
    assert problem.driver.reliability.success
    return problem, folder


class Counted(om.ExplicitComponent):
    """Wraps function(**inputs) -> outputs, logs its runs, and differentiates by complex step."""

    def __init__(self, function, inputs, outputs, partials="exact"):
        super().__init__()
        self.function, self.given, self.shapes, self.kind = function, inputs, outputs, partials
        self.points, self.linearizations = [], 0

    def setup(self):
        for name, value in self.given.items():
            self.add_input(name, value)
        for name, shape in self.shapes.items():
            self.add_output(name, shape=shape)
        if self.kind != "missing":
            self.declare_partials("*", "*")

    def compute(self, inputs, outputs):
        self.points.append(tuple(inputs.asarray()))
        for name, value in self.function(**{n: inputs[n] for n in self.given}).items():
            outputs[name] = value

    def compute_partials(self, inputs, partials):
        self.linearizations += 1
        for wrt in self.given if self.kind != "missing" else ():
            for column in range(inputs[wrt].size):
                point = {name: inputs[name].astype(complex) for name in self.given}
                point[wrt].flat[column] += 1e-30j
                for name, value in self.function(**point).items():
                    slope = np.ravel(np.imag(value)) / 1e-30
                    partials[name, wrt][:, column] = slope * (1.1 if self.kind == "wrong" else 1)
