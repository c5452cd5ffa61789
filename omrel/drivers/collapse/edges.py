"""Points on the edge of the region where the model cannot run, each with its tangent plane.

The height over that edge is a limit state: about a distance in spreads, and negative where runs
fail. Bisection along a line measures it, and along lines beside that one its gradient.
"""

from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Mask, dot, norm, ratio, unit
from omrel.drivers.collapse import constants as const
from omrel.drivers.collapse.constants import PRECISION, SPACING
from omrel.errors import ConvergenceError
from omrel.methods.collapse.edge import crossings
from omrel.methods.collapse.failed_runs import SHORT_OF_EDGE
from omrel.models.space import Placement
from omrel.models.true_model import TrueModel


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
        width = const.USUAL_BEND * _gap(point + expected * way, plane.point, place)
        return self._measure(point + expected * way, way, place, max(width, const.ON_EDGE / 2))

    def plane_between(self, good: Array, failed: Array, place: Placement) -> Plane | None:
        if self.fails(good[None])[0]:
            return None
        step, length = failed - good, _gap(good, failed, place)
        share = crossings(self.fails, good[None], step, 1.0, 1.0, SPACING / length).item()
        return self._measure(good + share * step, step / length, place, SPACING / 2)

    def _measure(self, start: Array, way: Array, place: Placement, width: float) -> Plane | None:
        reached = crossings(self.fails, start[None], way, 0.0, width, PRECISION).item()
        if not np.isfinite(reached):
            return None
        point = start + (reached - PRECISION / 2) * way
        for known in self.planes:
            if _gap(point, known.origin, place) < SPACING:
                self.planes.append(known._replace(point=point))
                return self.planes[-1]
        self.planes.append(Plane(point, self._gradient(start + reached * way, way, place), point))
        return self.planes[-1]

    def _gradient(self, point: Array, way: Array, place: Placement) -> Array:
        """Measure how far along `way` the edge lies, as each input but the leading one moves."""
        spreads = place.spreads  # They are signed, so that a step stays within the bounds.
        along = ratio(way, spreads)
        lead = int(np.abs(along).argmax())
        others = np.flatnonzero((spreads != 0) & (np.arange(spreads.size) != lead))
        slopes = np.zeros(spreads.size)
        if self.planes:
            known = self.governing(point, place).gradient
            slopes = known * spreads / max(-float(known @ way), const.STEEP)
        for side in (SPACING, -SPACING):  # The other side is for a line that meets no edge.
            steps = np.eye(spreads.size)[others] * spreads + slopes[others, None] * way
            rises = crossings(
                self.fails,
                point + side * steps,
                way,
                0.0,
                3 * PRECISION,
                PRECISION,
                const.NORMAL_ERROR,
            )
            is_met = np.abs(rises) < 1
            slopes[others[is_met]] += rises[is_met] / side
            others = others[~is_met]
        if others.size:
            raise ConvergenceError(
                "The edge of the region where the model fails is too ragged to follow.",
                None,
                place.space.named_inputs(point),
            )
        slopes[lead] = 0.0
        slopes[lead] = (-1 - slopes @ along) / along[lead]
        slopes = unit(slopes)
        return ratio(slopes * (np.abs(slopes) > 2 * PRECISION / SPACING), spreads)


def _gap(first: Array, second: Array, place: Placement) -> float:
    return float(norm(ratio(first - second, place.spreads)))
