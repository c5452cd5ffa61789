"""The bundled studies as another tool sees them, with runs counted inside the model."""

from collections import Counter
from dataclasses import dataclass, field
from types import ModuleType
from typing import NamedTuple

import numpy as np
import openmdao.api as om

from components.truss import Stresses
from problems import cantilever, short_column, ten_bar_truss, youn_choi


class Parameter(NamedTuple):
    name: str
    mean: float
    std: float
    is_lognormal: bool = False


@dataclass(frozen=True)
class Case:
    """A peer's random vector is a standard normal for each design variable that scatters, by
    `std` or by `cov`, and then the `parameters`.
    """

    title: str
    study: ModuleType
    optimum: float  # by an independent optimization in SciPy
    outputs: tuple[str, ...]  # the objective, and then the limit states
    start: tuple[float, ...]
    beta: float
    beta_system: float | None = None
    std: float = 0.0
    cov: float = 0.0
    parameters: tuple[Parameter, ...] = ()
    correlation: dict[tuple[int, int], float] = field(default_factory=dict)
    derivatives: str = "auto"

    @property
    def scattering(self):
        return len(self.start) if self.std or self.cov else 0

    def correlation_matrix(self):
        matrix = np.eye(self.scattering + len(self.parameters))
        for (first, second), value in self.correlation.items():
            matrix[first, second] = matrix[second, first] = value
        return matrix


def truss(title, optimum=1929.99, start=5.0, beta_system=2.0, **options):
    outputs, strength = ("weight", "abs_stress"), Parameter("strength", 25e3, 1250)
    stated = (title, ten_bar_truss, optimum, outputs, (start,) * 10, 2.0, beta_system)
    return Case(*stated, cov=0.05, parameters=(strength,), **options)


TIMED = truss("ten-bar system, from 7", start=7.0)
CASES = (
    truss("ten-bar system"),
    TIMED,
    truss("ten-bar system, differences", derivatives="fd"),
    truss("ten-bar, each β ≥ 2", 1840.4, beta_system=None),
    Case("Youn–Choi, β ≥ 3", youn_choi, 6.72566, ("cost", "g1", "g2", "g3"), (5, 5), 3.0, std=0.3),
    Case(
        "short column",
        short_column,
        216.7125,
        ("area", "g"),
        start=(10, 15),
        beta=2.5,
        parameters=(
            Parameter("P", 500, 100),
            Parameter("M", 2000, 400),
            Parameter("Y", 5, 0.5, is_lognormal=True),
        ),
        correlation={(0, 1): 0.5},
    ),
    Case(
        "cantilever",
        cantilever,
        9.52025,
        ("area", "stress", "displacement"),
        start=(2.5, 2.5),
        beta=3.0,
        parameters=(
            Parameter("R", 40_000, 2000),
            Parameter("E", 2.9e7, 1.45e6),
            Parameter("X", 500, 100),
            Parameter("Y", 1000, 100),
        ),
    ),
)


class Outcome(NamedTuple):
    settings: str
    design: np.ndarray | None  # None if the tool gave up
    runs: int
    gradients: int
    seconds: float = np.nan


def count_inside(problem):
    """Counts the calls of the component that does the model's work."""
    systems = problem.model.system_iter()
    (component,) = (each for each in systems if isinstance(each, Stresses | om.ExecComp))
    counts = Counter()

    def counted(name, method):
        def call(*arguments):
            counts[name] += 1
            return method(*arguments)

        return call

    component.compute = counted("runs", component.compute)
    component.compute_partials = counted("gradients", component.compute_partials)
    return counts


class PeerModel:
    """The objective and the limit states by design and random vector. No point is run twice
    for its values, whichever mode asks, and one linearization serves every mode.
    """

    def __init__(self, case):
        self.case, self._problem = case, om.Problem(case.study.model(), reports=False).setup()
        self._problem.final_setup()
        self.counts = count_inside(self._problem)
        declared = self._problem.model.get_design_vars()
        self.lower, self.upper = (
            np.concatenate([np.broadcast_to(each[end], each["size"]) for each in declared.values()])
            for end in ("lower", "upper")
        )
        self.design_names = list(declared)
        self._has_strength = case.study is ten_bar_truss  # which is no input of the model
        self._names = [*declared, *(p.name for p in case.parameters if not self._has_strength)]
        self._ends = np.cumsum([self._problem.get_val(name).size for name in self._names])
        self.modes = sum(self._problem.get_val(name).size for name in case.outputs[1:])
        self.means = np.array([0.0] * case.scattering + [each.mean for each in case.parameters])
        self._values, self._jacobians, self._standing_at = {}, {}, None

    def values(self, design, random):
        inputs = self._inputs(design, random)
        values = self._run(inputs[: self._ends[-1]]).copy()
        if self._has_strength:
            values[1:] = (inputs[-1] - values[1:]) / self.means[-1]
        return values

    def gradients(self, design, random):
        """By the design, and by the random vector."""
        case, inputs = self.case, self._inputs(design, random)
        jacobian = self._jacobian(inputs[: self._ends[-1]])
        if self._has_strength:
            jacobian = np.column_stack([jacobian, np.zeros(len(jacobian))])
            jacobian[1:] = (np.eye(inputs.size)[-1] - jacobian[1:]) / self.means[-1]
        by_input, by_parameter = np.split(jacobian, [len(design)], axis=1)
        if not case.scattering:
            return by_input, by_parameter
        by_design = by_input * (1 + case.cov * random[: case.scattering])
        return by_design, np.hstack([by_input * (case.std + case.cov * design), by_parameter])

    def _inputs(self, design, random):
        scatter, parameters = np.split(random, [self.case.scattering])
        drawn = (
            design + (self.case.std + self.case.cov * design) * scatter if scatter.size else design
        )
        return np.concatenate([drawn, parameters])

    def _run(self, inputs, stand_there=False):
        key = inputs.tobytes()
        if key not in self._values or (stand_there and key != self._standing_at):
            for name, value in zip(self._names, np.split(inputs, self._ends), strict=False):
                self._problem.set_val(name, value)
            self._standing_at = None
            self._problem.model.run_solve_nonlinear()
            outputs = [self._problem.get_val(name).ravel() for name in self.case.outputs]
            self._values[key], self._standing_at = np.concatenate(outputs), key
        return self._values[key]

    def _jacobian(self, inputs):
        if self.case.derivatives == "fd":
            steps, centre = np.diag(1e-6 * np.abs(inputs)), self._run(inputs)
            return np.column_stack([(self._run(inputs + s) - centre) / s.sum() for s in steps])
        key = inputs.tobytes()
        if key not in self._jacobians:
            self._run(inputs, stand_there=True)
            of, wrt = list(self.case.outputs), self._names
            self._jacobians[key] = self._problem.compute_totals(
                of, wrt, return_format="array"
            ).copy()
        return self._jacobians[key]

    def outcome(self, settings, design, seconds=np.nan):
        return Outcome(settings, design, self.counts["runs"], self.counts["gradients"], seconds)
