"""Finds the nearest points of a region of which a run says only whether it lies inside.

Such a region is a flat piece behind a jump, so the bundle search for jumps finds its edge too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from omrel.arrays import Array, Mask, generic_directions, norm, unit
from omrel.methods.first_order.constants import NEAR
from omrel.methods.nonsmooth.bundle import Bundle
from omrel.methods.nonsmooth.constants import CONFIRMS, PRECISION, STEP
from omrel.methods.nonsmooth.cut_set import Radii
from omrel.methods.nonsmooth.edge import crossing
from omrel.surrogates.frame import Scales
from omrel.surrogates.runs import Runs

IsInside = Callable[[Array], Mask]  # It takes points as rows, in one batch.

REACH = 12.0  # No edge is sought, and no probe goes, farther out than this.
_FINE = PRECISION / 4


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


def nearest_edges(is_inside: IsInside, known: Array, varies: Mask, most: int = 3) -> list[Edge]:
    """Find locally nearest points, nearest first, from up to `most` of those `known` inside.

    The origin must lie outside.
    """
    edges: list[Edge] = []
    known = known[np.argsort(norm(known))] * varies
    for _ in range(most):
        if not len(known):
            break
        edge = nearest_edge(is_inside, known[0], varies)
        if not any(map(edge.is_like, edges)):
            edges.append(edge)
        known = known[1:][(known[1:] - edge.point) @ edge.normal < -STEP]
    return sorted(edges, key=lambda edge: edge.distance)


def nearest_edge(is_inside: IsInside, start: Array, varies: Mask, precision: float = _FINE) -> Edge:
    """Search from a point inside. `precision` is a distance."""
    # On a plane of symmetry, the search could end on a saddle.
    nudged = start + NEAR * norm(start) * unit(generic_directions(1, varies.size)[0] * varies)
    start = nudged if is_inside(nudged[None])[0] else start
    bundle = Bundle(_Indicator(is_inside, varies, precision))
    bundle.pieces.run(0 * start)
    bundle.begin_at(bundle.pieces.run(start))
    radii = Radii(0.0, REACH)
    found = bundle.search(radii, max(precision / PRECISION, 1.0) * CONFIRMS / 2)
    point = (found or bundle.worst_points(radii))[0].point
    point = point if point.any() else start
    return Edge(point, unit(point), bool(found) and found[0].beta < REACH)


def edge_curvatures(is_inside: IsInside, point: Array, normal: Array, varies: Mask) -> Array:
    """Return the principal curvatures, rising. Positive ones make the region smaller."""
    tangents = np.zeros((int(varies.sum()) - 1, varies.size))
    tangents[:, varies] = linalg.null_space(normal[varies][None]).T
    first, second = np.triu_indices(len(tangents))
    offsets = STEP * unit(tangents[first] + tangents[second])

    def depth(base: Array) -> float:
        return -crossing(lambda height: is_inside((base - height * normal)[None])[0], _FINE / 4)

    aside = np.array([depth(point + each) + depth(point - each) for each in offsets])
    depths = aside - 2 * depth(point)
    if not np.isfinite(depths).all():
        return np.full(len(tangents), np.nan)
    bends = np.zeros((len(tangents),) * 2)
    bends[first, second] = bends[second, first] = depths / STEP**2
    own = bends.diagonal()
    return np.linalg.eigvalsh(bends - (own + own[:, None]) / 2 + np.diag(own))


class _Indicator:
    """It is an `Oracle` on standard normal space, whose output is −1 inside and 1 outside."""

    mode, unit, side, least_slope, noise = 0, 1.0, 1.0, 0.0, 0.0

    def __init__(self, is_inside: IsInside, varies: Mask, precision: float) -> None:
        self._is_inside, self.varies, self.is_random = is_inside, varies, varies
        self.scales, self.precision = Scales(np.ones(varies.size), np.zeros(varies.size)), precision
        self.frame = self.scales.about(np.zeros(varies.size))

    def inputs(self, points: Array) -> Array:
        return points

    def points(self, inputs: Array) -> Array:
        return inputs

    def inward(self, point: Array) -> Array:
        return np.where(point > 0, -1.0, 1.0) * self.varies

    def values(self, inputs: Array) -> Array:
        return np.where(self._is_inside(inputs), -1.0, 1.0)

    def run(self, inputs: Array) -> Runs:
        return Runs(inputs, self.values(inputs), 0 * inputs)

    def audit(self, point: Array) -> None:
        """It has no derivatives that could be wrong."""

    def limit(self, point: Array) -> float:
        return 0.0

    def standard_gradients(self, point: Array, by_input: Array, shares: Array) -> Array:
        return by_input

    def pin(self, point: Array, by_input: Array, share: float) -> None:
        """Its caller takes the normal from the point."""
