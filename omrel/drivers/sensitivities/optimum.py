"""The sensitivities that the driver's result holds. Each is worked out when first asked for."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from omrel.arrays import Array, Indices, norm
from omrel.drivers.loop.state import State
from omrel.drivers.objectives.objective import Objective
from omrel.drivers.sensitivities.lagrangian import Lagrangian, RealIndices
from omrel.drivers.subproblems.estimate import Estimate
from omrel.drivers.verification.verdict import Verdict
from omrel.errors import ConvergenceError
from omrel.methods.first_order.descent import descend
from omrel.methods.sensitivities import Sensitivities
from omrel.models.design_model import LimitStatesAt

_SAME_BETA, _SAME_WAY = 0.02, 0.15  # between a true design point and the surrogate's


class Optimum(NamedTuple):
    """Without a catalogue, so that it moves smoothly."""

    state: State
    real: RealIndices | None = None


class OptimumSensitivities:
    def __init__(self, of_modes: Sensitivities, of_objective: Callable[[], Array]) -> None:
        self.of_modes, self._find = of_modes, of_objective

    @classmethod
    def unknown(cls, states: LimitStatesAt) -> "OptimumSensitivities":
        """Of a design that the true model has not judged."""
        alpha = np.full((len(states.modes), states.dimension), np.nan)
        of_modes = Sensitivities(states.joint, states.variables, alpha[:, 0], alpha)
        return cls(of_modes, lambda: _unknown(states))

    @classmethod
    def at(
        cls, end: State, modes: Indices, optimum: Optimum | None, objective: Objective
    ) -> "OptimumSensitivities":
        """From the loop's last state, with a row for each of its `modes`. With a catalogue, that
        is not the `optimum`."""
        assert end.verdict is not None
        verdict, estimate, states = end.verdict, end.estimate, end.verdict.states

        def of_objective() -> Array:
            if optimum is None:
                return _unknown(states)
            state, real = optimum
            try:
                return Lagrangian(
                    state.estimate, objective, state.objective_scale, real
                ).by_moments()
            except ConvergenceError:  # of a joint design point
                return _unknown(states)

        beta = np.where(verdict.is_exact, verdict.found.beta, np.nan)
        alpha = _alpha(verdict, estimate)
        of_modes = Sensitivities(states.joint, states.variables, beta[modes], alpha[modes])
        return cls(of_modes, of_objective)

    @cached_property
    def of_objective(self) -> Array:
        """Two rows: by each variable's mean, and by its std."""
        result = self._find()
        result.flags.writeable = False
        return result

    def __getstate__(self) -> dict[str, Any]:
        """A result can be pickled, and the model that it came from cannot."""
        return {"of_modes": self.of_modes, "of_objective": self.of_objective}


def _unknown(states: LimitStatesAt) -> Array:
    return np.full((2, states.dimension), np.nan)


def _alpha(verdict: Verdict, estimate: Estimate) -> Array:
    """A run near a design point gives β to second order, but α only to first.

    The surrogate passes through that run, and knows how the normal turns from there.
    """
    true, states = verdict.found, estimate.states
    alpha, rows = true.alpha, np.flatnonzero(verdict.is_exact & np.isfinite(true.beta))
    if rows.size:
        branches = estimate.surrogate.governing(states.inputs(true.points[rows]), rows)
        found = descend(states, branches, true.points[rows], max_iterations=25, reach=15)
        agrees = found.converged & (np.abs(found.beta - true.beta[rows]) < _SAME_BETA)
        agrees &= norm(found.alpha - alpha[rows]) < _SAME_WAY
        alpha[rows[agrees]] = found.alpha[agrees]
    return alpha
