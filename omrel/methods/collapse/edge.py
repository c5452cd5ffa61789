"""Find the nearest point of a region of which a run says only whether it lies inside.

Bisection finds the edge along a line, and along lines beside it finds the edge's normal. The
search then turns towards that normal, as HL-RF does.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from omrel.arrays import Array, Mask, generic_directions, norm, unit

IsInside = Callable[[Array], Mask]  # It takes points as rows, in one batch.

_PRECISION = 2e-4
_FIRST_WIDTH = 2e-3
_REACH = 12.0
# Lines lie so far apart. The long spacing is for a ragged or kinked edge.
_SHORT, _LONG = 0.05, 0.5
_ALIGNED, _NEARLY_ALIGNED = 0.01, 0.15  # These bound the angle between a point and its normal.
_CORNER = 0.5  # At a corner, the slopes to either side differ by at least this.
_MOST_TURNS = 30
_NUDGE = 0.1  # This moves the start off any plane of symmetry, in which it could end on a saddle.


class Edge(NamedTuple):
    """It holds a point on the edge, and the unit normal there, which points into the region."""

    point: Array
    normal: Array
    converged: bool

    @property
    def distance(self) -> float:
        return float(norm(self.point))

    def is_like(self, other: "Edge") -> bool:
        return bool(norm(self.point - other.point) <= 0.2 * self.distance)


def nearest_edges(
    is_inside: IsInside, known: Array, varies: Mask, most: int = 3, precision: float = _PRECISION
) -> list[Edge]:
    """Find locally nearest points, nearest first, from up to `most` of those `known` inside.

    The origin must lie outside.
    """
    edges: list[Edge] = []
    known = known[np.argsort(norm(known))] * varies
    for _ in range(most):
        if not len(known):
            break
        edge = nearest_edge(is_inside, known[0], varies, precision)
        if not any(map(edge.is_like, edges)):
            edges.append(edge)
        known = known[1:][(known[1:] - edge.point) @ edge.normal < -_LONG]
    return sorted(edges, key=lambda edge: edge.distance)


def nearest_edge(
    is_inside: IsInside, start: Array, varies: Mask, precision: float = _PRECISION
) -> Edge:
    """Search from a point inside, or one near the edge. `precision` is a distance."""

    def radius(direction: Array, guess: float, width: float) -> float:
        origin = 0 * direction[None]
        return float(crossings(is_inside, origin, direction, guess, width, precision)[0])

    reach, direction = norm(start).item(), unit(start)
    nudged = unit(direction + _NUDGE * unit(generic_directions(1, varies.size)[0] * varies))
    direction = nudged if is_inside(reach * nudged[None])[0] else direction
    distance, spacing, normal = radius(direction, reach, reach / 4), _SHORT, direction
    for _ in range(_MOST_TURNS if np.isfinite(distance) else 0):
        point = distance * direction
        normal, is_corner = _normal(is_inside, point, direction, varies, spacing, precision)
        angle = norm(normal - direction).item()
        if angle < max(_ALIGNED, 2 * precision / spacing):
            return Edge(point, direction, not is_corner)
        for share in (1.0, 0.5, 0.15):
            trial = unit(direction + share * (normal - direction))
            promised = distance * float(direction @ normal / (trial @ normal))
            reached = radius(trial, promised, max(_FIRST_WIDTH, (distance - promised) / 4))
            if reached < distance - 0.3 * (distance - promised):
                direction, distance = trial, reached
                break
        else:
            if spacing == _LONG or angle < _NEARLY_ALIGNED / 3:
                return Edge(point, direction, angle < _NEARLY_ALIGNED and not is_corner)
            spacing = _LONG
    return Edge(min(distance, reach) * direction, normal, False)


def crossings(
    is_inside: IsInside,
    bases: Array,
    direction: Array,
    guess: float,
    width: float = _FIRST_WIDTH,
    precision: float = _PRECISION,
    share: float = 0.0,
) -> Array:
    """Find how far along `direction` from each base the region begins, near `guess`.

    A distance is ±∞ if it begins nowhere. Each is found to `precision`, or to that `share` of how
    far it lies from the guess.
    """
    lows, highs = np.full((2, len(bases)), [[-np.inf], [np.inf]])
    trials, going = np.full(len(bases), guess), np.arange(len(bases))
    while going.size:
        inside = is_inside(bases[going] + trials[going, None] * direction)
        highs[going[inside]], lows[going[~inside]] = trials[going[inside]], trials[going[~inside]]
        low, high = lows[going], highs[going]
        is_open = np.isinf(high - low)
        nearer = np.where(inside, high, low)
        # Go outwards in growing steps, but never past the base, where the region may begin again.
        onward = nearer + np.where(inside, -width, width)
        onward = np.where((nearer > 0) & (onward < 0) & (guess > 0), 0.0, onward)
        trials[going] = np.where(is_open, onward, (low + high) / 2)
        allowed = np.maximum(precision, share * np.abs(nearer - guess))
        going = going[np.where(is_open, np.abs(nearer - guess) < _REACH, high - low > allowed)]
        width *= 3
    return np.asarray((lows + highs) / 2)


def _normal(
    is_inside: IsInside, point: Array, along: Array, varies: Mask, spacing: float, precision: float
) -> tuple[Array, bool]:
    """Find the normal from where the edge crosses lines beside `point`.

    The lines lie on one side, or on both if far apart. Two sides also tell whether the edge has a
    corner.
    """
    tangents = _tangents(along, varies)

    def slopes(chosen: Array, side: float) -> Array:
        bases = point + side * spacing * tangents[chosen]
        width = max(_FIRST_WIDTH, 4 * precision) * spacing / _SHORT
        found = side * crossings(is_inside, bases, along, 0.0, width, precision, 0.02) / spacing
        return np.where(np.isfinite(found), found, np.nan)

    ahead = slopes(np.arange(len(tangents)), 1.0)
    both = np.flatnonzero(np.isnan(ahead) | (spacing == _LONG))
    behind = slopes(both, -1.0)
    is_corner = spacing == _LONG and not (np.abs(ahead - behind) < _CORNER).all()
    ahead[both] = (np.fmin(ahead[both], behind) + np.fmax(ahead[both], behind)) / 2
    return unit(along - np.nan_to_num(ahead) @ tangents), is_corner


def _tangents(normal: Array, varies: Mask) -> Array:
    tangents = np.zeros((int(varies.sum()) - 1, varies.size))
    tangents[:, varies] = linalg.null_space(normal[varies][None]).T
    return tangents


def edge_curvatures(is_inside: IsInside, point: Array, normal: Array, varies: Mask) -> Array:
    """Return the principal curvatures, rising. Positive ones make the region smaller."""
    tangents = _tangents(normal, varies)
    first, second = np.triu_indices(len(tangents))
    offsets = _LONG * unit(tangents[first] + tangents[second])
    bases = point + np.concatenate([offsets, -offsets])
    rises = crossings(is_inside, bases, normal, 0.0, 0.01).reshape(2, -1)
    if not np.isfinite(rises).all():
        return np.full(len(tangents), np.nan)
    bends = np.zeros((len(tangents),) * 2)
    bends[first, second] = bends[second, first] = rises.sum(axis=0) / _LONG**2
    own = bends.diagonal()
    return np.linalg.eigvalsh(bends - (own + own[:, None]) / 2 + np.diag(own))
