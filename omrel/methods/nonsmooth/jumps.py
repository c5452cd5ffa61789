"""Finds a mode's jumps between its runs, and measures them again wherever they come to matter."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from omrel.arrays import Array, norm, ratio, spaced, unit
from omrel.methods.nonsmooth import constants as const
from omrel.methods.nonsmooth.edge import Edge
from omrel.methods.nonsmooth.pieces import Piece, Pieces
from omrel.methods.protocol import Oracle
from omrel.surrogates.fit import LocalFit, fit
from omrel.surrogates.runs import Runs


@dataclass(frozen=True, eq=False)
class Jump:
    """Beyond its edge, the output drops to the piece `low`."""

    edge: Edge
    low: Piece
    drop: float  # It is as true runs have shown it where the edge was last found.
    planes: Runs  # These are the edge's tangent planes so far, the latest first.
    fit: LocalFit  # It is fitted to them, and gives about the height over the edge.

    def height(self, inputs: Array) -> float:
        return float(self.fit.mean(inputs[None]).item())

    def lies_between(self, low: Runs, high: Runs) -> bool:
        return self.height(low.points) < 0 < self.height(high.points)

    def expected(self, inputs: Array) -> Edge:
        """Give the tangent plane that the fit has nearest to these inputs."""
        frame = self.edge.frame
        place = frame.places(inputs)
        for _ in range(3):
            (height,), (gradient,) = self.fit.predict(point := frame.points(place)[None])
            normal = frame.slopes(point[0], gradient)
            place = place - height * normal / (normal @ normal)
        return replace(self.edge, place=place, normal=unit(normal))

    def is_like(self, other: "Jump") -> bool:
        there = self.expected(other.edge.point)
        turn = norm(there.normal - other.edge.normal)
        return bool(turn < const.MOST_TURN and abs(self.height(other.edge.point)) < 1)


class Jumps:
    def __init__(self, pieces: Pieces) -> None:
        self.pieces, self._precision = pieces, pieces.oracle.precision
        self.known = list[Jump]()  # It holds the latest measurement of each edge.

    def between(
        self, low: Runs, high: Runs, is_explained: Callable[[Runs, Runs], bool]
    ) -> Jump | tuple[Runs, Runs]:
        """Close in on a rise until it proves a jump, or until two nearer runs explain it."""
        has_tried, ends = False, (low, high)
        for ends in self.pieces.bisect(low, high):
            if is_explained(*ends):
                break
            pair = self.pieces.pairs(*ends)
            is_sheer = pair.distance < min(const.SURPRISE, pair.mismatch) and not pair.may_be_crease
            if is_sheer and not has_tried:
                if jump := self._new(*ends):
                    return jump
                has_tried = True  # It is steep, but continuous.
        return ends

    def is_due(self, jump: Jump, point: Array, clear: Array, tolerance: float) -> bool:
        """Say whether a jump must be measured anew to be known within `tolerance` of `point`."""
        there, scale = jump.expected(point), max(2 * tolerance / const.CONFIRMS, 1.0)
        is_rough = there.precision > scale * self._precision
        is_far = norm(there.place - jump.edge.place) > tolerance
        has_turned = there.may_have_turned(jump.expected(clear).place, _reach(scale))
        return bool(is_rough or is_far or has_turned or self._is_blurred(there, tolerance))

    def _fineness(self, edge: Edge) -> float:
        """Near its bound an input hardly moves with u, so slight shares of the others count."""
        oracle, point = self.pieces.oracle, edge.point[None]
        gradient = edge.normal / edge.frame.slopes(point, np.ones(point.shape))
        by_point = oracle.standard_gradients(oracle.points(point)[0], gradient, np.zeros(1))
        shrinkage = ratio(norm(by_point), norm(edge.normal * oracle.is_random), 1.0)
        return float(np.clip(shrinkage.item(), const.CONFIRMS, 1.0))

    def _is_blurred(self, edge: Edge, tolerance: float) -> bool:
        return 2 * max(tolerance / const.CONFIRMS, 1.0) * self._fineness(edge) < edge.fineness

    def again(self, jump: Jump, point: Array, clear: Array, tolerance: float) -> Jump | None:
        """Measure a jump where it is nearest to `point`, or return None if it is not there.

        Its normal is measured near the inputs `clear`, which lie farther from any corner.
        """
        for other in self.known:  # Another cut set may have met it here already.
            if not self.is_due(other, point, clear, tolerance) and jump.is_like(other):
                return other
        tolerance = min(tolerance, 1.0)
        scale = max(tolerance / const.CONFIRMS, 1.0)
        expected = replace(jump.expected(point), precision=scale * self._precision)
        if not (found := self._found(expected, jump.drop, tolerance)):
            return None
        edge, sides = found[0].following(found[1].hint), found[1]
        miss, moved = norm(edge.place - expected.place), norm(edge.place - jump.edge.place)
        is_off = miss > tolerance + const.SMOOTH_MISMATCH * moved
        place = edge.place + jump.expected(clear).place - expected.place
        if (
            is_off
            or edge.may_have_turned(place, _reach(scale))
            or self._is_blurred(edge, tolerance)
        ):
            fineness = min(scale * self._fineness(edge), 1.0)
            aside = replace(edge, place=place, precision=self._precision, fineness=fineness)
            if found := self._found(aside, sides.drop, const.CONFIRMS):
                there = found[0].turned(found[1].is_beyond, self.pieces.oracle.inward)
                edge = replace(there, place=edge.place, precision=edge.precision)
        # A plane whose normal was measured elsewhere would bend the fit beside the new one.
        is_stale = jump.edge.may_have_turned(jump.edge.place, const.STEP)
        return self._kept(edge, sides, jump.planes.take(slice(int(is_stale), None)))

    def _found(self, expected: Edge, drop: float, tolerance: float) -> tuple[Edge, "_Sides"] | None:
        """The piece beyond needs a run in any case. If no rise is found, that run fell short."""
        pieces = self.pieces
        for depth in (tolerance / 3, const.STEP + const.REACH * tolerance):
            low = pieces.run(expected.frame.points(expected.place - depth * expected.normal))
            # The drop may have been far larger where it was last seen.
            most = (
                pieces.pairs(low, low).slope * (const.STEP + depth) if low.gradients.any() else drop
            )
            sides = _Sides(pieces.oracle, pieces.through(low), min(drop, float(most)))
            if (edge := expected.near(sides.is_beyond, depth)) and sides.has_jumped():
                return edge, sides
        return None

    def _new(self, low: Runs, high: Runs) -> Jump | None:
        oracle, piece = self.pieces.oracle, self.pieces.through(low)
        sides = _Sides(oracle, piece, float(high.values - piece.at(high.points)))
        edge = Edge.between(sides.is_beyond, oracle.frame, high.points, low.points, self._precision)
        if not sides.has_jumped():
            return None
        edge = edge.turned(sides.is_beyond, oracle.inward, sides.hint)
        return self._kept(edge, sides, self.pieces.runs.take(slice(0)))

    def _kept(self, edge: Edge, sides: "_Sides", earlier: Runs) -> Jump:
        """The planes are scaled alike in their leading input, and so are those of one function."""
        frame, point, lead = edge.frame, edge.point, np.abs(edge.normal).argmax()
        normals = frame.slopes(earlier.points, earlier.gradients)
        scaled = earlier.gradients * ratio(edge.normal[lead], normals[:, lead])[:, None]
        is_near = norm(unit(normals) - edge.normal) < const.MOST_TURN
        gradient = edge.normal / frame.slopes(point, np.ones(point.size))
        planes = Runs(point[None], np.zeros(1), gradient[None])
        planes = planes.joined(earlier._replace(gradients=scaled).take(is_near))
        planes = planes.take(spaced(frame.places(planes.points), const.STEP, const.MOST_RUNS))
        fitted = fit(planes, self.pieces.oracle.scales, power=0.0)
        jump = Jump(edge, sides.low, sides.drop, planes, fitted)
        same = [*map(jump.is_like, self.known), True].index(True)
        self.known[same : same + 1] = [jump]
        return jump


def _reach(scale: float) -> float:
    """Say how far a normal holds, for a tolerance that is so many times the finest."""
    return scale * min(2 * scale * const.CONFIRMS, const.STEP)


class _Sides:
    """It tells on which side of a jump a run lies, by how far it is above the piece beyond."""

    def __init__(self, oracle: Oracle, low: Piece, drop: float) -> None:
        self._oracle, self.low, self.drop = oracle, low, drop
        self._rises = {True: 0.0, False: drop}  # These are the last on either side.
        self.hint = oracle.frame.slopes(low.run.points, low.run.gradients)

    def is_beyond(self, point: Array) -> bool:
        rise = self._oracle.values(point[None]).item() - self.low.at(point)
        is_low = bool(rise < self.drop / 3)
        self._rises[is_low] = rise
        return is_low

    def has_jumped(self) -> bool:
        """Take the drop between the last runs, and say if it stayed as they closed in."""
        expected, self.drop = self.drop, self._rises[False] - self._rises[True]
        return self.drop > abs(expected) / 3
