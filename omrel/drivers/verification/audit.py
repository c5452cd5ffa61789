"""Tests the model's own derivatives once more, where they matter."""

import numpy as np

from omrel.arrays import Array, generic_directions, unit
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.verification import constants as const
from omrel.log import purpose


@purpose("a test of the derivatives")
def audit(estimate: Estimate, runs: Array) -> None:
    """Make a run beside another, for the differentiator to hold against each other.

    That other has the inputs of the first of `runs`, or else the nominal ones.
    """
    memory, place = estimate.surrogate.memory, estimate.states.place
    if not memory.true.derivatives.is_audited:
        return
    centre = runs[0] if memory.shares_runs and len(runs) else place.nominal
    generic = generic_directions(1, centre.size)[0]
    inward = np.where(place.signs == 0, generic, place.signs * np.abs(generic))
    step = const.AUDIT_STEP * unit(inward * (place.spreads != 0)) * np.abs(place.spreads)
    memory.learn(np.array([centre, centre + step]), place)
