"""The directions in which a branch of failure could still hide, and runs that would show it.

A run that is safe rules out every branch that it lies beyond.
"""

import numpy as np

from omrel.arrays import Array, Mask, dot, greedy_cover, unit
from omrel.methods.active.event import Event
from omrel.probability.normal import beta_of

_DIRECTIONS = 1500
_SHARE = 0.05  # of pf: a branch that adds less may stay hidden
_BEYOND = (0.25, 0.7, 1.4, 2.1)  # standard deviations from such a branch to a scout
_BEND = 0.06  # by how much it may curve away, for a square standard deviation aside
_TELLING = -0.2  # the margin below which a known failure hides any other
_LEAST_YIELD = 0.012  # the share of all directions that is worth a run


def gap_scouts(event: Event, pf: float, visited: Array, farthest: float) -> Array:
    """Points in u, by a greedy cover. In many dimensions no run rules out enough to be made."""
    states = event.experiment.states
    varies = states.joint.varies
    ways = unit(np.random.default_rng(0).normal(size=(_DIRECTIONS, varies.size)) * varies)
    beta = float(beta_of(_SHARE * pf))
    if not 0 < beta < farthest:
        return ways[:0]

    def margin(points: Array) -> Array:
        return event.margin(event.mean(points))

    def lie_beyond(points: Array) -> Mask:
        along = points @ ways.T
        return np.asarray(along - _BEND * (dot(points, points)[:, None] - along**2) >= beta)

    witnesses = visited[margin(visited) > _TELLING]
    is_open = ~lie_beyond(witnesses).any(axis=0) & (margin(beta * ways) > 0)
    ways = ways[is_open]
    if len(ways) < _LEAST_YIELD * _DIRECTIONS:
        return ways[:0]
    points = np.vstack([min(beta + more, farthest) * ways for more in _BEYOND])
    points = points[margin(points) > 0]
    chosen = greedy_cover(lie_beyond(points), _LEAST_YIELD * _DIRECTIONS)
    spare = np.setdiff1d(np.arange(len(points)), chosen)  # for workers that would idle
    chosen += spare[: -len(chosen) % states.workers].tolist()
    return np.asarray(points[chosen])
