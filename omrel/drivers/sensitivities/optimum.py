"""The sensitivities that the driver's result holds. Each is worked out when first asked for."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from omrel.arrays import Array, norm
from omrel.constraints.searches import IndexSearch
from omrel.drivers.collapse.failed_runs import FailedRuns
from omrel.drivers.constants import BINDING, SHARP_SEARCH
from omrel.drivers.first_order.constants import SAME_POINT
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.loop.state import State
from omrel.drivers.sensitivities.lagrangian import Lagrangian
from omrel.drivers.verification.verdict import Verdict
from omrel.errors import ConvergenceError
from omrel.methods.sensitivities import Sensitivities
from omrel.models.design_model import LimitStatesAt


class OptimumSensitivities:
    def __init__(
        self, states: LimitStatesAt, end: State | None, optimum: State | None, failed: FailedRuns
    ) -> None:
        """Those of the modes are at the loop's `end`, which a catalogue moves off the `optimum`."""
        alpha = np.full((len(states.modes), states.dimension), np.nan)
        beta, self._count = alpha[:, 0], states.dimension
        if end and (verdict := end.verdict):
            modes = failed.governing(verdict.found.beta)
            beta = np.where(verdict.is_exact, verdict.found.beta, np.nan)[modes]
            alpha = _alpha(verdict, end.estimate)[modes]
        self.of_modes = Sensitivities(states.joint, states.variables, beta, alpha)
        self._optimum = optimum.estimate if optimum else None

    @cached_property
    def of_objective(self) -> Array:
        """It has two rows: by each variable's mean, and by its std."""
        result = np.full((2, self._count), np.nan)
        with suppress(ConvergenceError):  # A joint design point may be lost.
            result = Lagrangian(self._optimum).by_moments() if self._optimum else result
        result.flags.writeable = False
        return result

    def __getstate__(self) -> dict[str, Any]:
        """A result can be pickled, and the model that it came from cannot."""
        return {"of_modes": self.of_modes, "of_objective": self.of_objective}


def _alpha(verdict: Verdict, estimate: Estimate) -> Array:
    """A run near a design point gives β to second order, but α only to first.

    The surrogate passes through that run, and knows how the normal turns from there.
    """
    true, states = verdict.found, estimate.states
    alpha, rows = true.alpha, np.flatnonzero(verdict.is_exact & np.isfinite(true.beta))
    if rows.size:
        branches = estimate.surrogate.governing(states.inputs(true.points[rows]), rows)
        search = IndexSearch(estimate.surrogate, branches, SHARP_SEARCH, true.points[rows])
        found = search.solve(states)
        agrees = found.converged & (np.abs(found.beta - true.beta[rows]) < 2 * BINDING)
        agrees &= norm(found.alpha - alpha[rows]) < SAME_POINT
        alpha[rows[agrees]] = found.alpha[agrees]
    return alpha
