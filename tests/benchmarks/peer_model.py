"""A case of the suite as another tool sees it, with every run counted."""

from typing import NamedTuple

import numpy as np
import openmdao.api as om

from tests.suite.model import model
from tests.suite.space import Space, physical

FAMILIES = ("Normal", "Lognormal", "Gumbel", "Weibull")  # in the order that Dakota keeps them


class OutOfRuns(RuntimeError):
    """The tool has spent its budget."""


class Outcome(NamedTuple):
    design: np.ndarray | None  # None if the tool gave up
    runs: int


class PeerModel:
    """The objective and the limit states by design and random vector.

    The random vector is a standard normal for each design variable that scatters, and then the
    `parameters`. The peers get what a careful user would give them: large limit states scaled to
    about one, the design's `sizes` for their optimizers, no point run twice whichever mode asks,
    and one linearization for all modes.
    """

    def __init__(self, case, derivatives="exact", most_runs=np.inf):
        self.case, self.runs = case, 0
        self._is_exact, self._most_runs = derivatives == "exact", most_runs
        self.scattering = [name for name, each in case.random.items() if each.mean is None]
        fixed = [(name, each) for name, each in case.random.items() if each.mean is not None]
        self.parameters = dict(sorted(fixed, key=lambda item: FAMILIES.index(item[1].family)))
        self.means = np.r_[[0.0] * len(self.scattering), [p.mean for p in self.parameters.values()]]
        slopes = Space(case).linearized(case.start, np.zeros(len(case.random)))[1]
        spans = 10 * np.linalg.norm(slopes, axis=1)
        decades = np.round(np.log10(np.where(spans > 0, spans, 1.0)))
        self._scales = 10 ** np.where(decades > 1, decades, 0)
        self.sizes = 10 ** np.round(np.log10(case.bounds[1] / 10))
        self.modes = len(self._scales)
        self._values, self._jacobians = {}, {}

    def correlation_matrix(self):
        names = [*self.scattering, *self.parameters]
        matrix = np.eye(len(names))
        for pair, value in self.case.correlation.items():
            i, j = map(names.index, pair)
            matrix[i, j] = matrix[j, i] = value
        return matrix

    def values(self, design, random):
        inputs, bound = self._inputs(np.r_[design, random])
        return self._margins(self._outputs(inputs), bound)

    def gradients(self, design, random):
        """By the design, and by the random vector."""
        point = np.r_[design, random]
        inputs = self._inputs(point)[0]
        moved, bound = self._inputs(point[:, None] + 1e-30j * np.eye(point.size))
        outputs = self._outputs(inputs) + 1j * (self._jacobian(inputs) @ moved.imag).T
        slopes = self._margins(outputs, bound).imag.T / 1e-30
        return np.split(slopes, [len(design)], axis=1)

    def _inputs(self, point):
        """What the formulas take, and the bound on their outputs."""
        case, count = self.case, len(self.case.design)
        values = dict(zip(case.design, point, strict=False))
        values |= zip(self.parameters, point[count + len(self.scattering) :], strict=True)
        for name, z in zip(self.scattering, point[count:], strict=False):
            each, mean = case.random[name], values[name]
            std = each.std if each.cov is None else each.cov * mean
            values[name] = physical(each.family, mean, std, z)
        return np.array([values[name] for name in case.inputs]), values.get(case.upper, case.upper)

    def _margins(self, outputs, bound):
        objective, rest = np.split(outputs, [1], axis=-1)
        margins = rest - self.case.lower if bound is None else np.asarray(bound)[..., None] - rest
        return np.concatenate([objective, margins / self._scales], axis=-1)

    def _outputs(self, inputs):
        key = inputs.tobytes()
        if key not in self._values:
            if self.runs >= self._most_runs:
                raise OutOfRuns
            self.runs += 1
            self._values[key] = self._run(inputs)
        return self._values[key]

    def _jacobian(self, inputs):
        key = inputs.tobytes()
        if key not in self._jacobians:
            self._jacobians[key] = (self._linearize if self._is_exact else self._differences)(
                inputs
            )
        return self._jacobians[key]

    def _differences(self, inputs):
        centre, steps = self._outputs(inputs), np.diag(1e-6 * np.where(inputs, np.abs(inputs), 1))
        return np.column_stack([(self._outputs(inputs + s) - centre) / s.sum() for s in steps])

    def _run(self, inputs):
        return self.case.evaluate(dict(zip(self.case.inputs, inputs, strict=True)))

    def _linearize(self, inputs):
        return self._run(inputs[:, None] + 1e-30j * np.eye(inputs.size)).imag.T / 1e-30


class OpenMDAOPeerModel(PeerModel):
    """Through the same OpenMDAO model that omrel runs, so that times compare."""

    def __init__(self, case):
        super().__init__(case)
        self._problem, self._standing_at = om.Problem(model(case), reports=False).setup(), None
        self._problem.final_setup()

    def _run(self, inputs):
        for name, value in zip(self.case.inputs, inputs, strict=True):
            self._problem.set_val(name, value)
        self._problem.model.run_solve_nonlinear()
        self._standing_at = inputs.tobytes()
        return np.r_[self._problem.get_val("f"), self._problem.get_val("g")]

    def _linearize(self, inputs):
        if inputs.tobytes() != self._standing_at:
            self._run(inputs)
        totals = self._problem.compute_totals(["f", "g"], self.case.inputs, return_format="array")
        return totals.copy()
