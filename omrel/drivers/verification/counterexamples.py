"""Holds the confirmed indices against every run of the study, which costs no further run.

A run that fails a mode at a distance r from the origin proves that its β is at most r.
"""

import numpy as np

from omrel.arrays import Array, Indices, Mask, norm
from omrel.drivers.constants import ROUNDING
from omrel.drivers.verification import constants as const
from omrel.methods.first_order.descent import DesignPoints, descend
from omrel.models.design_model import LimitStatesAt
from omrel.models.true_model import TrueModel


def stray_design_points(
    true: TrueModel,
    states: LimitStatesAt,
    known: DesignPoints,
    is_wanted: Mask,
    reach: float,
    tolerance: float,
) -> DesignPoints:
    """Search from the runs that fail a mode on a side where it has no `known` design point.

    Beyond the target such a run refutes nothing, but its region may come nearer, and counts in a
    system. `reach` is how far out it may lie along any axis.
    """
    _, physical, margins = runs_at(true, states, within=1.0)
    fails = np.asarray((margins < 0) & is_wanted[: margins.shape[1]])
    fails &= is_within(states, physical, reach)[:, None]
    rows = np.flatnonzero(fails.any(axis=1))
    found = known.take(np.zeros(0, dtype=int))
    if not rows.size:
        return found
    points, fails = states.joint.to_standard(physical[rows]), fails[rows]
    fails[~np.isfinite(norm(points))] = False
    for _ in range(const.MOST_STRAYS):
        is_explained = np.asarray((points @ known.alpha.T > known.beta / 2) | (known.beta <= 0))
        for branch in np.flatnonzero(known.modes < fails.shape[1]).tolist():
            fails[is_explained[:, branch], known.modes[branch]] = False
        modes = np.flatnonzero(fails.any(axis=0))
        if not modes.size:
            break
        starts = np.where(fails[:, modes], norm(points)[:, None], np.inf).argmin(axis=0)
        fails[starts, modes] = False
        known = descend(states, modes, points[starts], tolerance=tolerance)
        known = known.take(known.converged & (known.beta > 0))
        found = found.joined(known)
    return found


def nearest_failures(true: TrueModel, states: LimitStatesAt, reach: Array) -> tuple[Indices, Array]:
    """Give the modes that a kept run fails within their `reach`, and the nearest such points."""
    inputs, physical, margins = runs_at(true, states)
    # The last column is for collapse, which a run fails by failing. Not every study has that mode.
    fails = np.column_stack([margins < 0, np.isnan(margins[:, 0])])[:, : reach.size]
    # No correlated variable goes further than ‖u‖, and this test spares the costly inverse.
    chosen = is_within(states, physical, max(reach.max(), 0.0)) & fails.any(axis=1)
    if not chosen.any():
        return np.zeros(0, dtype=int), physical[chosen]
    points = states.joint.to_standard(physical[chosen])
    fails = fails[chosen] & states.place.leads_to(points, inputs[chosen])[:, None]
    distances = np.where(fails, norm(points)[:, None], np.inf)
    modes = np.flatnonzero(distances.min(axis=0) < reach)
    return modes, points[distances.argmin(axis=0)[modes]]


def is_within(states: LimitStatesAt, physical: Array, reach: float) -> Mask:
    """Judge by quantiles, since a skewed load lies many more standard deviations out than that."""
    ends = np.outer([-1.0, 1.0], np.full(states.dimension, reach))
    nearest = physical.clip(*states.joint.from_correlated(ends))
    return np.asarray(np.isclose(nearest, physical, rtol=ROUNDING, atol=0).all(axis=1))


def runs_at(
    true: TrueModel, states: LimitStatesAt, within: float = 0.0
) -> tuple[Array, Array, Array]:
    """Give the inputs, random values and g of the runs `within` so many spreads of this design.

    Where the design variables scatter, that includes the runs made for other designs.
    """
    modes, nominal = true.modes, states.place.nominal
    fixed = np.setdiff1d(np.arange(nominal.size), true.space.random_wires.slots)
    slack = within * np.abs(states.place.spreads[fixed])
    inputs, outputs = true.kept_outputs()
    is_own = (np.abs(inputs - nominal)[:, fixed] <= slack).all(axis=1)
    inputs, outputs = inputs[is_own], outputs[is_own]
    if not is_own.any():
        return inputs, np.zeros((0, states.dimension)), outputs
    physical = states.place.physical(inputs)
    bounds = states.joint.elements(physical)[:, modes.variable]
    return inputs, physical, modes.margins(outputs, bounds)
