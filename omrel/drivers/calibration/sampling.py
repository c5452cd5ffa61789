"""The real probabilities by importance sampling, for a model that is too rough to learn."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from omrel.drivers.calibration.goals import SYSTEM, Goal, Sampled
from omrel.drivers.calibration.learning import cov_needed
from omrel.errors import ConvergenceError
from omrel.methods.sampling.importance_sampling import importance_sampling
from omrel.models.design_model import LimitStatesAt
from omrel.probability.events import series
from omrel.probability.normal import beta_of

_PILOT_COV = 0.1  # enough to clear a mode that is well above its target


class _Fixed:
    """A model that stays at one design."""

    def __init__(self, states: LimitStatesAt) -> None:
        self._states = states

    def _at(self, at: Mapping[str, Any] | None) -> LimitStatesAt:
        return self._states


def least_runs(goals: Sequence[Goal], cov: float) -> int:
    """What one round would take if each limit state were flat."""
    beta = beta_of([goal.pf for goal in goals]).clip(0)
    variance = np.expm1(beta**2 + special.log_ndtr(-2 * beta) - 2 * special.log_ndtr(-beta))
    return int(float(f"{variance.sum() / cov**2:.2g}"))


def sample(
    states: LimitStatesAt,
    goal: Goal,
    system: Any,
    cov: float,
    on_error: str,
    seeds: np.random.Generator,
) -> Sampled:
    """To `cov`, unless a small sample shows the goal to be met with room to spare."""
    event = system if goal.mode == SYSTEM else series(states.modes[goal.mode])
    for aim in dict.fromkeys([max(_PILOT_COV, cov), cov]):
        seed = int(seeds.integers(2**63))
        result = importance_sampling(
            _Fixed(states), system=event, target_cov=aim, seed=seed, on_error=on_error
        )
        found = Sampled.of(result.pf, result.interval)
        if cov_needed(goal, result.interval[1], 0.0) > aim / 2:
            return found
        if not result.converged:  # a wide interval would hold any target
            raise ConvergenceError(
                f"Sampling of {goal.name} did not reach its cov: β is between {found.low:.4g} and "
                f"{found.high:.4g}, against a target of {beta_of(goal.pf):.4g}."
            )
    return found
