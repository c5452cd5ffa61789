"""Tests the model's own derivatives once more, where they matter."""

from omrel.arrays import Array
from omrel.drivers.first_order.estimate import Estimate


def audit(estimate: Estimate, runs: Array) -> None:
    """Test those of all outputs at the first of `runs`, or else at the means."""
    memory, place = estimate.surrogate.memory, estimate.states.place
    centre = runs[0] if memory.shares_runs and len(runs) else place.nominal
    memory.at(estimate.design).oracle(0).audit(centre)
