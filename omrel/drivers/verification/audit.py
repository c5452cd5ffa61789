"""Tests the model's own derivatives once more, where they matter."""

import numpy as np

from omrel.arrays import Array, generic_directions, unit
from omrel.drivers.subproblems.estimate import Estimate

_STEP = 0.04  # standard deviations


def audit(estimate: Estimate, points: Array) -> None:
    """Make two runs close together, for the differentiator to hold against each other.

    They lie at the first of `points` in standard normal space, or else at the nominal inputs.
    """
    memory, place = estimate.surrogate.memory, estimate.states.place
    if not memory.true.derivatives.is_audited:
        return
    is_shared = memory.shares_runs and len(points)
    centre = estimate.states.inputs(points)[0] if is_shared else place.nominal
    generic = generic_directions(1, centre.size)[0]
    inward = np.where(place.signs == 0, generic, place.signs * np.abs(generic))
    step = _STEP * unit(inward * (place.spreads != 0)) * np.abs(place.spreads)
    memory.learn(np.array([centre, centre + step]), place)
