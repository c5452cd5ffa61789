"""Sorts a mode's runs into smooth pieces, and finds what lies between two that do not agree."""

from dataclasses import replace

import numpy as np

from omrel.arrays import Array, norm, ratio, spaced, unit
from omrel.methods.nonsmooth import constants as const
from omrel.methods.nonsmooth.continuity import Pairs
from omrel.methods.nonsmooth.cut_set import Jump, Piece
from omrel.methods.nonsmooth.edge import Edge
from omrel.methods.protocol import Oracle
from omrel.surrogates.fit import LocalFit, fit
from omrel.surrogates.runs import Runs


class FailedRun(Exception):
    """The model cannot run at the inputs that it holds."""


class Pieces:
    """It makes the runs of a nonsmooth search, and keeps those that have gradients."""

    def __init__(self, oracle: Oracle, precision: float = const.PRECISION) -> None:
        self.oracle, self.precision = oracle, precision
        self.runs = Runs(
            *(
                np.zeros(shape)
                for shape in ((0, oracle.is_random.size), 0, (0, oracle.is_random.size))
            )
        )
        self._trend: LocalFit | None = None  # A piece of one run borrows the trend of this fit.

    def pairs(self, starts: Runs, ends: Runs) -> Pairs:
        return Pairs(self.oracle.frame, starts, ends, self.oracle.least_slope)

    def distance(self, first: Array, second: Array) -> Array:
        frame = self.oracle.frame
        return norm(frame.coordinates(first, 0.0)[0] - frame.coordinates(second, 0.0)[0])

    def at(self, point: Array, within: float = 0.0) -> Piece:
        """Give the piece that a run shows there. A run in hand serves if it is `within` that."""
        distances = self.distance(self.runs.points, point)
        if distances.min(initial=np.inf) <= within:
            return self.through(self.runs.take(distances.argmin()))
        return self.through(self._run(point))

    def through(self, run: Runs) -> Piece:
        pairs = self.pairs(run, self.runs)
        rows = np.flatnonzero(pairs.is_one_piece)
        own = run.take(np.newaxis).joined(self.runs.take(rows[pairs.distance[rows].argsort()]))
        places = self.oracle.frame.coordinates(own.points, 0.0)[0]
        own = own.take(spaced(places, const.CONFIRMS, const.MOST_RUNS))
        found = fit(own, self.oracle.scales, like=self._trend, side=1.0)
        self._trend = found if len(own.values) > 1 and run.gradients.any() else self._trend
        return Piece(run, found)

    def lies_above(self, piece: Piece, run: Runs, slack: float = 0.0) -> bool:
        """Say whether the run refutes that piece. `slack` is for each unit of distance."""
        pair = self.pairs(piece.run, run)
        return bool(
            piece.at(run.points) - run.values
            > pair.slope * (const.PRECISION + slack * pair.distance)
        )

    def between(
        self, low: Runs, high: Runs, least: float | None = None
    ) -> tuple[Piece, Piece] | Jump:
        """Halve a segment whose rise is more than its ends explain, and keep the worse half.

        It ends at a jump, or at two pieces that meet in a crease. If `least` is given, it ends
        once the mismatch is less than that.
        """
        has_tried, first = False, self.pairs(low, high)
        is_audited = False
        while (pair := self.pairs(low, high)).distance > self.precision:
            # One cut explains a crease. What is left after that may be a wrong derivative.
            if not is_audited and (pair.distance < first.distance or not pair.may_be_crease):
                self.oracle.audit(low.points)
                is_audited = True
            if pair.distance < const.SURPRISE and pair.mismatch > pair.distance and not has_tried:
                if jump := self._jump(high, self.through(low)):
                    return jump
                has_tried = True  # It is steep, but continuous.
            middle = self._run(pair.meeting)
            halves = self.pairs(low, middle).mismatch, self.pairs(middle, high).mismatch
            low, high = (low, middle) if halves[0] > halves[1] else (middle, high)
            if self._have_met(low, high) if least is None else max(halves) < least:
                break
        return self.through(low), self.through(high)

    def _have_met(self, low: Runs, high: Runs) -> bool:
        """Say whether two runs lie on one piece, or on two that a crease can join."""
        if self.pairs(low, high).is_one_piece or not self.lies_above(self.through(high), low):
            return True
        return self.lies_above(self.through(low), high)

    def is_due(self, jump: Jump, point: Array, tolerance: float) -> bool:
        """Say whether a jump must be measured anew to be known within `tolerance` of `point`."""
        there, scale = jump.expected(point), tolerance / const.CONFIRMS
        is_rough = there.precision > 2 * scale * self.precision or there.may_have_turned(
            2 * scale * const.STEP
        )
        return bool(is_rough or norm(there.place - jump.edge.place) > tolerance)

    def found_again(self, jump: Jump, point: Array, clear: Array, tolerance: float) -> Jump | None:
        """Measure a jump where it is nearest to `point`, or return None if it has gone.

        Its normal is measured near the inputs `clear`, which lie farther from any corner.
        """
        tolerance = min(tolerance, 1.0)
        scale = max(tolerance / const.CONFIRMS, 1.0)
        expected = replace(jump.expected(point), precision=scale * self.precision)
        if not (found := self._found(expected, jump.drop, tolerance)):
            return None
        edge, sides = found
        edge = edge.following(sides.hint)
        miss, moved = norm(edge.place - expected.place), norm(edge.place - jump.edge.place)
        if miss > tolerance + const.SMOOTH_MISMATCH * moved or edge.may_have_turned(
            scale * const.STEP
        ):
            aside = edge.place + jump.expected(clear).place - expected.place
            if other := self._found(
                replace(edge, place=aside, precision=self.precision), sides.drop, const.CONFIRMS
            ):
                there = other[0].turned(other[1].is_beyond, self.oracle.inward)
                edge = replace(there, place=edge.place, origin=edge.place, precision=edge.precision)
        return self._fitted(edge, sides, jump.planes)

    def _found(self, expected: Edge, drop: float, tolerance: float) -> tuple[Edge, "_Sides"] | None:
        """The piece beyond needs a run in any case. If no rise is found, that run fell short."""
        for depth in tolerance / 3 + const.STEP * np.arange(3) ** 2:
            low = self.at(expected.frame.points(expected.place - depth * expected.normal))
            # The drop may have been far larger where it was last seen.
            slope = float(self.pairs(low.run, low.run).slope)
            sides = _Sides(
                self.oracle,
                low,
                min(drop, slope * (const.STEP + depth)) if low.run.gradients.any() else drop,
            )
            if (edge := expected.near(sides.is_beyond, depth)) and sides.has_jumped():
                return edge, sides
        return None

    def _jump(self, high: Runs, low: Piece) -> Jump | None:
        sides = _Sides(self.oracle, low, float(high.values - low.at(high.points)))
        edge = Edge.between(
            sides.is_beyond, self.oracle.frame, high.points, low.run.points, self.precision
        )
        if not sides.has_jumped():
            return None
        edge = edge.turned(sides.is_beyond, self.oracle.inward, sides.hint)
        return self._fitted(edge, sides, self.runs.take(slice(0)))

    def _fitted(self, edge: Edge, sides: "_Sides", earlier: Runs) -> Jump:
        """The planes are scaled alike in their leading input, and so are those of one function."""
        frame, point, lead = edge.frame, edge.sides[0], np.abs(edge.normal).argmax()
        gradient = edge.normal / frame.slopes(point, np.ones(point.size))
        normals = frame.slopes(earlier.points, earlier.gradients)
        scaled = earlier.gradients * ratio(edge.normal[lead], normals[:, lead])[:, None]
        is_near = norm(unit(normals) - edge.normal) < const.MOST_TURN
        planes = Runs(point[None], np.zeros(1), gradient[None]).joined(
            earlier._replace(gradients=scaled).take(is_near)
        )
        planes = planes.take(
            spaced(frame.coordinates(planes.points, 0.0)[0], const.STEP, const.MOST_RUNS)
        )
        return Jump(edge, sides.low, sides.drop, planes, fit(planes, self.oracle.scales, power=0.0))

    def has_crease(self, first: Runs, second: Runs) -> bool:
        """Where the tangents meet, a smooth output has a slope between theirs. A crease has not."""
        pair = self.pairs(first, second)
        middle = self._run(pair.meeting)
        changes = self.pairs(first, middle).change, self.pairs(middle, second).change
        return bool(min(changes) < const.LEAST_SHARE * max(changes))

    def _run(self, point: Array) -> Runs:
        runs = self.oracle.run(point[None])
        if runs.has_failed[0] or not runs.has_gradient[0]:
            raise FailedRun(point)
        self.runs = self.runs.joined(runs)
        return runs.take(0)


class _Sides:
    """It tells on which side of a jump a run lies, by how far it is above the piece beyond."""

    def __init__(self, oracle: Oracle, low: Piece, drop: float) -> None:
        self._oracle, self.low, self.drop = oracle, low, drop
        self._rises = {True: 0.0, False: drop}  # These are the last on either side.

    def is_beyond(self, point: Array) -> bool:
        rise = self._oracle.values(point[None]).item() - self.low.at(point)
        is_low = bool(rise < self.drop / 3)
        self._rises[is_low] = rise
        return is_low

    @property
    def hint(self) -> Array:
        return self._oracle.frame.slopes(self.low.run.points, self.low.run.gradients)

    def has_jumped(self) -> bool:
        """Take the drop between the last runs, and say if it stayed as they closed in."""
        expected, self.drop = self.drop, self._rises[False] - self._rises[True]
        return self.drop > abs(expected) / 3
