"""The best design nearby whose real indices meet their aims. It runs no model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Mask, missed_by, norm, ratio
from omrel.drivers.calibration.index import RealIndex
from omrel.drivers.loop.state import State
from omrel.drivers.subproblems.restoration import slsqp
from omrel.probability.normal import density, pf_of

_PENALTY = 30.0  # on a missed index, where the objective and each index vary by about one
_MET = 2e-4  # in β


class Step(NamedTuple):
    design: Array
    objective: float
    beta: Array  # of each real index
    shortfall: float  # the largest, in β; infinite if another constraint is missed


class Redesign:
    """The objective and the deterministic constraints come from the surrogate of `state`.

    So do the modes that are not `is_sampled`, which keep their first-order constraints: those
    that are far from failing, and those that do not scatter.
    """

    def __init__(
        self,
        state: State,
        is_sampled: Mask,
        indices: Sequence[RealIndex],
        aims: Array,
        prices: Array,
    ) -> None:
        """Each index has an aim, and a price that the objective pays for its failure."""
        self._prices, self._objective_scale = prices, state.objective_scale
        estimate, self._bounds = state.estimate, state.region.bounds
        self._margins, self._indices, self._aims = estimate.margins, indices, aims
        self._branches = np.flatnonzero(~is_sampled[estimate.surrogate.mode_of])
        self._points = self._margins.start.found.points[self._branches]
        self._rows = np.append(
            self._branches, np.arange(len(estimate.beta), self._margins.scale.size)
        )
        self._is_equality = self._margins.is_equality[self._rows]

    def within(self, centre: Array, limits: Array) -> Step:
        """No variable goes further from `centre` than its limit."""
        bounds = self._bounds
        count, slopes = len(self._indices), self._gradients(centre) * limits
        # With a price, or at a free minimum, the objective's own slope is no measure of it.
        least = 0.1 * self._objective_scale * float(np.mean(limits / self._margins.size))
        scale = np.append(max(np.abs(slopes[0]).sum(), least), norm(slopes[1:]))
        scale = np.maximum(scale, np.append(1e-300, np.full(scale.size - 1, 1e-3)))
        offset, is_soft = self._values(centre), np.arange(scale.size - 1) < count

        def design(x: Array) -> Array:
            return bounds.clip(centre + x[:-1] * limits)

        def objective(x: Array) -> tuple[float, Array]:
            value = (self._values(design(x))[0] - offset[0]) / scale[0] + _PENALTY * x[-1]
            return value, np.append(self._gradients(design(x))[0] * limits / scale[0], _PENALTY)

        def constraints(x: Array) -> Array:
            return np.asarray(self._values(design(x))[1:] / scale[1:] + is_soft * x[-1])

        def jacobian(x: Array) -> Array:
            by_step = self._gradients(design(x))[1:] * limits / scale[1:, None]
            return np.column_stack([by_step, is_soft])

        low = np.maximum(ratio(bounds.lower - centre, limits), -1)
        high = np.minimum(ratio(bounds.upper - centre, limits), 1)
        start = np.append(0 * centre, (-offset / scale)[1 : count + 1].max(initial=0.0))
        ends = np.append(low, 0.0), np.append(high, np.inf)
        is_equality = np.append(np.zeros(count, dtype=bool), self._is_equality)
        x = slsqp(objective, start, ends, constraints, jacobian, is_equality, 2e-5)
        return self._step(design(x))

    def _step(self, design: Array) -> Step:
        values, count = self._values(design), len(self._indices)
        surplus, others = values[1 : count + 1], values[count + 1 :]
        allowed = (self._margins.aim + self._margins.allowed)[self._rows]
        is_missed = missed_by(others, self._is_equality) > allowed
        shortfall = np.inf if is_missed.any() else max(-surplus.min(initial=0.0) - _MET, 0.0)
        return Step(design, float(values[0]), surplus + self._aims, shortfall)

    def _values(self, design: Array) -> Array:
        """The objective, each index above its aim, and the other constraints above theirs."""
        margins, states = self._margins, self._margins.model.at(design)
        nominal = margins.nominal.values(states)
        modes = np.zeros(0)
        if self._branches.size:
            modes = states.mode_values(self._points, self._branches)
        others = np.append(modes, nominal[1:]) / margins.scale[self._rows] - margins.aim[self._rows]
        beta = np.array([index.beta(design) for index in self._indices])
        return np.concatenate([nominal[:1] + self._prices @ pf_of(beta), beta - self._aims, others])

    def _gradients(self, design: Array) -> Array:
        margins, states = self._margins, self._margins.model.at(design)
        nominal = margins.nominal.gradients(states)
        others = nominal[1:]
        if self._branches.size:
            others = np.vstack([states.design_gradients(self._points, self._branches), others])
        slopes = np.reshape([index.gradient(design) for index in self._indices], (-1, design.size))
        rates = self._prices * density(np.array([index.beta(design) for index in self._indices]))
        return np.vstack(
            [nominal[0] - rates @ slopes, slopes, others / margins.scale[self._rows, None]]
        )
