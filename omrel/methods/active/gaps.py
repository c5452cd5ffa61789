"""A branch of failure can hide between the runs, in directions that further runs then cover.

A run that is safe rules out every branch that it lies beyond.
"""

import numpy as np

from omrel.arrays import Array, Mask, dot, greedy_cover, norm, unit
from omrel.methods.active.event import SurrogateEvent
from omrel.probability.normal import beta_of
from omrel.surrogates.runs import Runs

_DIRECTIONS = 1500
_SHARE = 0.05  # A branch that adds less than this share of pf may stay hidden.
_BEYOND = (0.25, 0.7, 1.4, 2.1)  # Scouts lie so many standard deviations beyond such a branch.
_BEND = 0.06  # It may curve away by this much, for a square standard deviation aside.
_TELLING = -0.2  # Below this margin, a known failure hides any other.
_PLANES = 12  # So many tangent planes are taken, at the runs nearest to failing.
_STEEPER = 3.0  # Curvature does not explain so many times the fall of those planes.
_LEAST_YIELD = 0.012  # A run is worth making if it rules out this share of all directions.


def is_unexplained(event: SurrogateEvent, scouts: Runs, reach: float) -> Mask:
    """Tell by scout and mode if it fails far deeper than a boundary within `reach` explains.

    A smooth fit takes that for a local dent, where it may be a branch with larger units.
    """
    surrogate, experiment = event.surrogate, event.experiment
    runs = surrogate.runs.take(~surrogate.runs.has_failed)
    known, seen = surrogate.distances(runs), surrogate.distances(scouts)
    origin, result = experiment.features(np.zeros((1, event.dimension))), np.zeros(seen.shape, bool)
    for mode in event.columns[:-1][(seen[:, event.columns[:-1]] < -reach).any(axis=0)].tolist():
        rows = np.argsort(np.abs(known[:, mode]), kind="stable")[:_PLANES]
        slopes = surrogate.gradient(runs.points[rows], np.full(rows.size, mode))
        offsets = known[rows, mode] - dot(slopes, runs.points[rows])
        is_near = offsets + slopes @ origin[0] < reach * norm(slopes * experiment.scatter())
        planes = (offsets + scouts.points @ slopes.T).min(axis=1, where=is_near, initial=0.0)
        result[:, mode] = seen[:, mode] < _STEEPER * planes - reach
    return result


def gap_scouts(event: SurrogateEvent, pf: float, visited: Array, farthest: float) -> Array:
    """Choose points in u, by a greedy cover.

    In many dimensions no run rules out enough to be made.
    """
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
    ways = ways[~lie_beyond(witnesses).any(axis=0) & (margin(beta * ways) > 0)]
    if len(ways) < _LEAST_YIELD * _DIRECTIONS:
        return ways[:0]
    points = np.vstack([min(beta + more, farthest) * ways for more in _BEYOND])
    points = points[margin(points) > 0]
    chosen = greedy_cover(lie_beyond(points), _LEAST_YIELD * _DIRECTIONS)
    spare = np.setdiff1d(np.arange(len(points)), chosen)  # These go to workers that would idle.
    chosen += spare[: -len(chosen) % states.workers].tolist()
    return np.asarray(points[chosen])
