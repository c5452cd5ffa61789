"""Holds the confirmed indices against every run of the study, which costs no further run.

A run that fails a mode at a distance r from the origin proves that its β is at most r.
"""

import numpy as np

from omrel.arrays import Array, Indices, Mask, norm
from omrel.errors import ConvergenceError
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.first_order.design_point import find_design_points
from omrel.models.design_model import LimitStatesAt
from omrel.models.true_model import TrueModel

_NOISE = 0.05  # in β: a rounded output can fail this far short of its design point


def heed_counterexamples(
    true: TrueModel, states: LimitStatesAt, found: DesignPoints, targets: Array, tolerance: float
) -> Indices:
    """Search again from each run that refutes a β and its target. Returns the modes that moved."""
    modes, points = _nearest_failures(true, states, np.minimum(found.beta, targets) - tolerance)
    if not modes.size:
        return modes
    varies, distance = states.joint.varies, norm(points)
    again = find_design_points(states, modes, points, varies=varies, tolerance=tolerance)
    is_nearer = again.converged & (again.beta < found.beta[modes])
    found.put(modes[is_nearer], again.take(is_nearer))
    for row in np.flatnonzero(found.beta[modes] > distance + _NOISE).tolist():
        raise ConvergenceError(
            f"A run shows that β is at most {distance[row]:.4g}, but no search finds a design "
            "point that near. g may have a pole or a narrow band of failure there.",
            states.modes[modes[row]],
            states.named(points[row]),
        )
    return np.asarray(modes[is_nearer])


def _nearest_failures(
    true: TrueModel, states: LimitStatesAt, reach: Array
) -> tuple[Indices, Array]:
    """The modes that a kept run fails within their `reach`, and for each the nearest such point."""
    physical, fails = _runs_at(true, states)
    # No correlated variable goes further than ‖u‖, and this test spares the costly inverse.
    ends = np.outer([-1.0, 1.0], np.full(states.dimension, max(reach.max(), 0.0)))
    lowest, highest = states.joint.from_correlated(ends)
    is_inside = np.isclose(physical.clip(lowest, highest), physical, rtol=1e-14, atol=0)
    chosen = is_inside.all(axis=1) & fails.any(axis=1)
    if not chosen.any():
        return np.zeros(0, dtype=int), physical[chosen]
    points = states.joint.to_standard(physical[chosen])
    distances = np.where(fails[chosen], norm(points)[:, None], np.inf)
    modes = np.flatnonzero(distances.min(axis=0) < reach)
    return modes, points[distances.argmin(axis=0)[modes]]


def _runs_at(true: TrueModel, states: LimitStatesAt) -> tuple[Array, Mask]:
    """The random values of the runs that could happen to this design, and the modes they fail.

    Where the design variables scatter, that includes the runs made for other designs.
    """
    space, modes, wires = true.space, true.modes, true.space.random_wires
    fixed = np.setdiff1d(np.arange(states.place.nominal.size), wires.slots)
    runs = [
        (wires.read(run.point), run.values[modes.rows])
        for run in true.store.kept()
        if run.values is not None and np.array_equal(run.point[fixed], states.place.nominal[fixed])
    ]
    # A random bound that is no input of the model is taken at its median.
    physical = states.joint.to_physical(np.zeros((len(runs), states.dimension)))
    physical[:, space.in_model], outputs = map(np.array, zip(*runs, strict=True))
    return physical, modes.margins(outputs, physical[:, modes.variable]) < 0
