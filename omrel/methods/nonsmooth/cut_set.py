"""A cut set fails where all its pieces do, beyond all its edges. Here it is solved with no run."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from omrel.arrays import TINY, Array, Mask, norm, ratio, unit
from omrel.console import without_routine_warnings
from omrel.methods.nonsmooth import constants as const
from omrel.methods.nonsmooth.jumps import Jump
from omrel.methods.nonsmooth.pieces import Piece
from omrel.methods.protocol import Oracle
from omrel.surrogates.fit import Fits


class Radii(NamedTuple):
    """A cut set is judged at its design point, but no nearer and no farther than these."""

    least: float
    most: float
    steepness: float = 1.0  # A unit of distance from an edge counts as so many of a piece.

    @classmethod
    def at(cls, radius: float) -> "Radii":
        """Ask for the least value itself, for which an edge is a wall."""
        return cls(radius, radius, 2 / const.PRECISION)


@dataclass(frozen=True, eq=False)
class CutSet:
    pieces: tuple[Piece, ...]
    jumps: tuple[Jump, ...]
    start: Array  # Its worst point is sought from here.

    @property
    def members(self) -> tuple[Piece | Jump, ...]:
        return self.pieces + self.jumps

    @cached_property
    def fits(self) -> Fits:
        return Fits([member.fit for member in self.members])

    def beyond(self, jump: Jump) -> "CutSet":
        """Guess the cut set that it becomes past that jump."""
        fits = (replace(each.fit, value=each.fit.value - jump.drop) for each in self.pieces)
        lowered = tuple(Piece(each.run, fit) for each, fit in zip(self.pieces, fits, strict=True))
        return CutSet(lowered, (*self.jumps, jump), self.start)

    def predict(self, point: Array) -> tuple[Array, Array]:
        count = len(self.members)
        return self.fits.predict(np.tile(point, (count, 1)), np.arange(count))


class WorstPoint:
    """It is where the greatest of a cut set's margins is least, within a sphere.

    There the cut set acts as the blend of its members by their Lagrange multipliers: a smooth
    function with the same value, the same worst point, and the same slope by the design.
    """

    def __init__(self, oracle: Oracle, cut_set: CutSet, radii: Radii) -> None:
        self._oracle, self.cut_set, count = oracle, cut_set, len(cut_set.members)
        self._is_piece: Mask = np.arange(count) < len(cut_set.pieces)
        self._scales, self._last = np.ones(count), (b"", np.zeros(0), np.zeros(0))
        self._scale(cut_set.start, radii.steepness)
        values, gradients = self._margins(cut_set.start)
        way = cut_set.start if cut_set.start.any() else -gradients[values.argmax()]
        self.point = self._least(radii.most * unit(way), radii.most)
        if radii.least < radii.most and self._margins(self.point)[0].max() < 0:
            self.point = self._least(self.point, None)
            if norm(self.point) < radii.least + const.PRECISION:
                self.point = self._least(radii.least * unit(self.point), radii.least)
        values, gradients = self._margins(self.point)
        shares = self._multipliers(values, gradients)
        self.cut_set = replace(cut_set, start=self.point)
        self.is_active = shares * np.maximum(norm(gradients), 1.0) > const.PRECISION
        self.is_smooth = self.is_active.sum() == (self.is_active & self._is_piece).any()
        # The blend is in the output's units, with these weights for the members' own fits.
        self.weights = shares * self.slope / self._scales
        self.share = float(self.weights @ self._is_piece)
        self.value, self.gradient = (
            self.slope * (shares @ values),
            self.slope * (shares @ gradients),
        )
        self.inputs = oracle.inputs(self.point[None])[0]
        self.by_input = self.weights @ cut_set.predict(self.inputs)[1]

    @property
    def margin(self) -> float:
        """It is about the cut set's β less the point's distance."""
        return float(self.value / max(float(norm(self.gradient)), const.CONFIRMS * self.slope))

    @property
    def beta(self) -> float:
        return float(norm(self.point)) + self.margin

    def is_like(self, other: "WorstPoint") -> bool:
        """Say whether the two fail in the same way, though perhaps not as soon."""
        spread = self._oracle.scales.spread
        turn = norm(unit(self.by_input * spread) - unit(other.by_input * spread))
        apart = norm(self.point - other.point) / max(float(norm(self.point)), 1.0)
        return bool(max(turn, apart) < const.TURN_RATE)

    def showing(self, member: int, depth: float) -> Array:
        """Give the nearest inputs at which runs would show this member, clear of the others.

        A piece shows beyond all edges, where it is the greatest. An edge shows beyond the others.
        """
        frame, point, is_piece = self._oracle.frame, self.inputs, self._is_piece
        # A design variable moves only where no random one can serve.
        freedom = np.where(self._oracle.is_random, 1.0, const.PRECISION)
        for _ in range(const.MOST_CUT_SETS):
            if not is_piece[member]:
                jump = self.cut_set.jumps[member - is_piece.sum()]
                point = jump.edge.frame.points(jump.expected(point).place)
            values, gradients = self.cut_set.predict(point)
            normals = frame.slopes(point, np.outer(is_piece, gradients[member]) - gradients)
            missing = depth - ratio(is_piece * values[member] - values, norm(normals), np.inf)
            missing[(is_piece > is_piece[member]) | (np.arange(is_piece.size) == member)] = 0.0
            if missing.max() < depth / 2:
                break
            way = freedom * (normal := unit(normals[missing.argmax()]))
            if not way.any():
                break
            length = min(missing.max() / (way @ normal), 1 / norm(way).item())
            point = frame.points(frame.places(point) + length * way)
        return np.asarray(point)

    def _scale(self, start: Array, steepness: float) -> None:
        """Pieces share one unit, so that they meet where the output has its crease."""
        spread, is_piece = self._oracle.scales.spread, self._is_piece
        values, gradients = self._margins(start)
        by_input = self.cut_set.predict(self._oracle.inputs(start[None])[0])[1]
        slopes = np.maximum(norm(gradients), const.CONFIRMS * norm(by_input * spread))
        # Far from its run, a fit can have a pole, which must not set the unit of the others.
        measured = norm(np.array([each.run.gradients for each in self.cut_set.pieces]) * spread)
        most = const.BLUR * np.hypot(measured, self._oracle.least_slope)
        slopes[is_piece] = np.minimum(slopes[is_piece], most)
        self.slope = (
            float(slopes[is_piece].max())
            or abs(float(values[is_piece].max())) / const.FARTHEST
            or 1.0
        )
        self._scales = np.where(is_piece, self.slope, 1 / steepness)
        # A piece that no input moves fails everywhere or nowhere, and must not hide the others.
        self._is_flat = is_piece & (slopes == 0) & (steepness == 1)
        self._last = b"", values, gradients

    def _margins(self, point: Array) -> tuple[Array, Array]:
        if self._last[0] != point.tobytes():
            oracle = self._oracle
            values, by_input = self.cut_set.predict(oracle.inputs(point[None])[0])
            values = (values - self._is_piece * oracle.limit(point)) / self._scales
            gradients = (
                oracle.standard_gradients(point, by_input, 1.0 * self._is_piece) * oracle.varies
            )
            if self._last[1].size:
                values = np.where(self._is_flat, np.copysign(const.FARTHEST, values), values)
            self._last = point.tobytes(), values, gradients / self._scales[:, None]
        return self._last[1:]

    def _least(self, start: Array, radius: float | None) -> Array:
        """Minimize the greatest margin within `radius`, or with none the distance to failure."""
        if radius == 0:
            return 0 * start
        # On a plateau, the small weight of the distance picks the nearest point.
        weight, ones = 1.0 if radius is None else const.PRECISION**2, np.ones(self._scales.size)
        constraints: list[dict[str, Any]] = [
            {
                "type": "ineq",
                "fun": lambda x: x[-1] - self._margins(x[:-1])[0],
                "jac": lambda x: np.column_stack([-self._margins(x[:-1])[1], ones]),
            }
        ]
        level, levels = (
            (0.0, (0.0, 0.0)) if radius is None else (self._margins(start)[0].max(), (None, None))
        )
        if radius is not None:
            constraints.append(
                {
                    "type": "ineq",
                    "fun": lambda x: (radius**2 - x[:-1] @ x[:-1]) / 2,
                    "jac": lambda x: np.append(-x[:-1], 0.0),
                }
            )
        reach = (radius or float(norm(start))) + 1
        with without_routine_warnings():
            found = optimize.minimize(
                lambda x: (weight * x[:-1] @ x[:-1] / 2 + x[-1], np.append(weight * x[:-1], 1.0)),
                np.append(start, level),
                jac=True,
                method="SLSQP",
                bounds=[(-reach, reach)] * start.size + [levels],
                constraints=constraints,
                tol=(const.PRECISION / 2) ** 2 / const.BLUR,
            ).x[:-1]
        found = found * min(1.0, (radius or reach) / (float(norm(found)) + TINY))
        return found if self._margins(found)[0].max() < level + const.PRECISION else start

    def _multipliers(self, values: Array, gradients: Array) -> Array:
        """They sum to one, and blend the gradients of the greatest margins to point inwards."""
        rows = np.flatnonzero(values > values.max() - const.PRECISION)
        columns = np.vstack(
            [np.column_stack([gradients[rows], np.ones(rows.size)]), np.append(self.point, 0.0)]
        )
        shares = np.zeros(values.size)
        shares[rows] = optimize.nnls(columns.T, np.append(0 * self.point, 1.0))[0][:-1]
        return np.asarray(shares / shares.sum())
