"""Points on the edge of the region where the model cannot run, each with its tangent plane.

The height over that edge is a limit state: about a distance in spreads, and negative where runs
fail. It is found and measured as the edge of a jump is.
"""

from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Mask, dot, norm, ratio, unit
from omrel.drivers.collapse import constants as const
from omrel.drivers.collapse.constants import PRECISION, SPACING
from omrel.methods.collapse.failed_runs import SHORT_OF_EDGE
from omrel.methods.nonsmooth.edge import Edge, crossing
from omrel.models.space import Placement
from omrel.models.true_model import TrueModel
from omrel.surrogates.frame import Frame, Scales


class Plane(NamedTuple):
    point: Array  # The model just runs at these inputs.
    gradient: Array
    origin: Array  # That gradient was measured here.

    def height(self, inputs: Array) -> Array:
        return dot(inputs - self.point, self.gradient)


class Edges:
    def __init__(self, true: TrueModel) -> None:
        self._true, self.planes = true, list[Plane]()
        self._nearest: dict[bytes, Plane | None] = {}

    def fails(self, inputs: Array) -> Mask:
        return np.asarray(np.isnan(self._true.outputs(inputs)[:, 0]))

    def governing(self, point: Array, place: Placement) -> Plane:
        """Give the plane that it lies lowest over, of the nearest ones on each face of the edge."""
        faces: list[Plane] = []
        for plane in sorted(self.planes, key=lambda each: _gap(point, each.point, place)):
            normals = unit(np.array([each.gradient for each in (plane, *faces)]) * place.spreads)
            if (normals[1:] @ normals[0] < const.SAME_FACE).all():
                faces.append(plane)
        return min(faces, key=lambda plane: float(plane.height(point)))

    def least_heights(self, inputs: Array, place: Placement) -> Array:
        """Give the height over the nearest plane, less what the edge may have bent on the way."""
        points, gradients, _ = map(np.array, zip(*self.planes, strict=True))
        gaps = norm(ratio(inputs[:, None] - points, place.spreads))
        nearest = gaps.argmin(axis=1)
        heights = dot(inputs - points[nearest], gradients[nearest])
        return np.asarray(heights - const.BEND * gaps.min(axis=1))

    def explains(self, failed: Array, place: Placement) -> bool:
        """Say whether it lies beyond a known plane, or as near as the edge may have bent."""
        if not self.planes:
            return False
        plane = self.governing(failed, place)
        bend = const.USUAL_BEND * (1 + _gap(failed, plane.point, place))
        return bool(plane.height(failed) < min(bend, const.STEEP))

    def short_of(self, probe: Array, place: Placement) -> Array:
        """Draw a probe back from the known edges, since it may pass another on its way to them."""
        for _ in range(3 if self.planes else 0):
            plane = self.governing(probe, place)
            start, end = plane.height(np.array([place.nominal, probe])) - SHORT_OF_EDGE
            if end < 0 < start:
                probe = place.nominal + (probe - place.nominal) * start / (start - end)
        return probe

    def way_in(self, plane: Plane, place: Placement) -> Array:
        """Step one spread towards failure, in the random inputs alone if that can be."""
        spreads = np.abs(place.spreads)
        normal = -unit(plane.gradient * spreads)
        random = normal * (place.random_spreads > 0)
        return np.asarray(spreads * unit(random if norm(random) > const.RANDOM_SHARE else normal))

    def plane_at(self, point: Array, place: Placement) -> Plane | None:
        """Give the plane where the edge is nearest to `point`, or None if it is nowhere near."""
        if point.tobytes() not in self._nearest:
            self._nearest[point.tobytes()] = self._search_from(point, place)
        return self._nearest[point.tobytes()]

    def _search_from(self, point: Array, place: Placement) -> Plane | None:
        near = min(self.planes, key=lambda plane: _gap(point, plane.point, place))
        if _gap(point, near.point, place) < const.ON_EDGE:
            return near
        plane = self.governing(point, place)
        way = self.way_in(plane, place)
        expected = float(ratio(-plane.height(point), dot(plane.gradient, way)))
        if self.fails(point[None])[0] and not self.explains(point, place):
            return self.plane_between(place.nominal, point, place)
        start, frame = point + expected * way, _frame(place)
        height = crossing(lambda height: self._is_beyond(start - height * way), PRECISION)
        if not np.isfinite(height):
            return None
        places, normal = frame.places(start - height * way), unit(plane.gradient * frame.unit)
        return self._kept(
            Edge(frame, places, normal, places, PRECISION, np.zeros(normal.size, bool)), place
        )

    def plane_between(self, good: Array, failed: Array, place: Placement) -> Plane | None:
        if self.fails(good[None])[0]:
            return None
        frame = _frame(place)
        edge = Edge.between(self._is_beyond, frame, good, failed, PRECISION)
        return self._kept(edge, place)

    def _is_beyond(self, point: Array) -> bool:
        return bool(self.fails(point[None])[0])

    def _kept(self, edge: Edge, place: Placement) -> Plane:
        """Measure the normal, unless that has been done close by."""
        point = edge.point
        close = [each for each in self.planes if _gap(point, each.origin, place) < SPACING]
        if not close:
            ways = np.sign(place.spreads)  # They keep a step within the bounds.
            normal = edge.turned(self._is_beyond, lambda _: ways).normal
            close = [Plane(point, normal / edge.frame.unit, point)]
        self.planes.append(close[0]._replace(point=point))
        return self.planes[-1]


def _frame(place: Placement) -> Frame:
    spreads = np.where(place.spreads == 0, 1.0, np.abs(place.spreads))
    return Scales(spreads, 0 * spreads).about(place.nominal)


def _gap(first: Array, second: Array, place: Placement) -> float:
    return float(norm(ratio(first - second, place.spreads)))
