"""Tests the model's own derivatives once more, where they matter."""

import numpy as np

from omrel.arrays import Array
from omrel.drivers.constants import NEAR, NEGLIGIBLE
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.first_order.rough import RoughModes
from omrel.drivers.verification.surprises import room_by_mode


def audit(estimate: Estimate, runs: Array) -> Array:
    """Test those of all outputs at the first of `runs`, or else at the means. Give that place."""
    memory, place = estimate.surrogate.memory, estimate.states.place
    centre = runs[0] if memory.shares_runs and len(runs) else place.nominal
    memory.at(estimate.design).oracle(0).audit(centre)
    return np.asarray(centre)


def audit_pieces(estimate: Estimate, rough: RoughModes, centre: Array) -> None:
    """Test each piece that binds, unless the first run or that at `centre` has done so."""
    if estimate.surrogate.memory.has_costly_gradients:
        return
    foci, modes = estimate.posterior.inputs[: estimate.count], estimate.surrogate.mode_of
    binds = estimate.room(NEGLIGIBLE) < NEAR
    for mode in np.flatnonzero(room_by_mode(estimate) < NEAR).tolist():
        pieces = (bundle := rough.bundle(estimate, mode)).pieces
        shown = [piece.run for each in bundle.cut_sets for piece in each.pieces]
        shown = shown or [pieces.nearest(focus) for focus in foci[binds & (modes == mode)]]
        pieces.audit(shown, [pieces.runs.take(0), pieces.nearest(centre)])
