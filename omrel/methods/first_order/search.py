"""The searches of many modes share this state as they advance in step."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from omrel.arrays import Array, Indices, Mask, norm, unit
from omrel.errors import ConvergenceError, ModelError
from omrel.methods.protocol import LimitStates, Surface, failed_run

_NOISE_ALLOWED = 3e-3  # A residual that will not fall below it leaves β right to about 1e-5.


class SearchStatus(IntEnum):
    RUNNING = 0
    CONVERGED = 1
    NO_CROSSING = 2  # g keeps its sign as far as the search could go
    OUT_OF_ITERATIONS = 3
    STALLED = 4
    NOT_LEAST = 5
    RUN_FAILED = 6
    NO_EDGE = 7  # No edge was found of the region in which the model cannot run.


_REASONS = {
    SearchStatus.NO_CROSSING: "g changes sign, but has no slope that leads there. It may be "
    "stepped, or rounded too coarsely for finite differences; see response_surface",
    SearchStatus.OUT_OF_ITERATIONS: "it reached its limit of iterations",
    SearchStatus.STALLED: "no step improves the point. g may be noisy there",
    SearchStatus.NOT_LEAST: "its point is not a minimum, and no better one could be reached",
    SearchStatus.NO_EDGE: "the edge of the region where the model fails is too ragged to follow. "
    "importance_sampling needs no design point",
}


@dataclass
class Searches:
    """Each row is one search. `points` are where g and its gradient were last evaluated."""

    modes: Indices
    points: Array
    values: Array
    gradients: Array
    status: Indices

    @classmethod
    def begin(cls, surface: Surface, modes: Indices, starts: Array) -> Self:
        values = surface.mode_values(starts, modes)
        gradients = surface.gradients(starts, modes)
        is_good = np.isfinite(values) & np.isfinite(gradients).all(axis=1)
        status = np.where(is_good, SearchStatus.RUNNING, SearchStatus.RUN_FAILED)
        return cls(modes.copy(), starts.astype(float), values, gradients, status)

    def take(self, rows: Indices | Mask) -> Self:
        return type(self)(*[part[rows] for part in vars(self).values()])

    def put(self, rows: Indices | Mask, other: Self) -> None:
        for name, part in vars(self).items():
            part[rows] = getattr(other, name)

    def put_least(self, rows: Indices, other: Self, merits: Array, own: Array) -> None:
        """Give each row its search of least merit in `other`, if that is below its `own` merit."""
        order = np.argsort(merits, kind="stable")
        best = order[np.unique(rows[order], return_index=True)[1]]
        best = best[(merits[best] < own[rows[best]]) | np.isposinf(own[rows[best]])]
        self.put(rows[best], other.take(best))

    def joined(self, other: Self) -> Self:
        pairs = ((part, getattr(other, name)) for name, part in vars(self).items())
        return type(self)(*map(np.concatenate, pairs))

    def having(self, *wanted: SearchStatus) -> Indices:
        return np.flatnonzero(sum(self.status == status.value for status in wanted))

    def move(self, surface: Surface, rows: Indices, points: Array, values: Array) -> Mask:
        """Move to points of known value. Return which moved: a failed gradient prevents it."""
        if not rows.size:
            return np.zeros(0, dtype=bool)
        gradients = surface.gradients(points, self.modes[rows])
        good = np.asarray(np.isfinite(gradients).all(axis=1))
        self.points[rows[good]], self.values[rows[good]] = points[good], values[good]
        self.gradients[rows[good]] = gradients[good]
        return good

    @property
    def converged(self) -> Mask:
        return np.asarray(self.status == SearchStatus.CONVERGED)

    @property
    def slope(self) -> Array:
        return norm(self.gradients)

    @property
    def alpha(self) -> Array:
        """Return the unit vector along which g falls fastest."""
        return 0.0 - unit(self.gradients)

    def error(self, states: LimitStates, row: int) -> ConvergenceError | ModelError:
        mode, point = states.modes[self.modes[row]], self.points[row]
        if self.status[row] == SearchStatus.RUN_FAILED:
            error = failed_run(states, point, mode)
            error.add_note("If that means that the structure has failed, see on_error='fail'.")
            return error
        reason = _REASONS[SearchStatus(self.status[row])]
        return ConvergenceError(
            f"The search did not converge: {reason}.", mode, states.named(point)
        )

    def raise_unless_converged(self, states: LimitStates) -> None:
        for row in np.flatnonzero(~self.converged):
            raise self.error(states, int(row))


class Progress:
    """It tells when a residual has met its tolerance, or the floor that the model's noise sets."""

    _PATIENCE = 4

    def __init__(self, count: int, tolerance: float | Array) -> None:
        self._tolerance = np.broadcast_to(tolerance, count)
        self._best, self._idle = np.full(count, np.inf), np.zeros(count, dtype=int)

    def is_done(self, rows: Indices, residual: Array, floor: Array | float = 0.0) -> Mask:
        """`floor` is the residual that known noise may leave."""
        improved = residual < 0.9 * self._best[rows]
        self._idle[rows] = np.where(improved, 0, self._idle[rows] + 1)
        self._best[rows] = np.where(improved, residual, self._best[rows])
        is_stuck = self._idle[rows] >= self._PATIENCE
        allowed = np.where(is_stuck, self.allowed_when_stuck(floor), floor / 2)
        return np.asarray(residual <= np.maximum(self._tolerance[rows], allowed))

    @staticmethod
    def allowed_when_stuck(floor: Array | float) -> Array:
        return np.maximum(_NOISE_ALLOWED, 2 * floor)

    def is_idle(self, rows: Indices) -> Mask:
        return np.asarray(self._idle[rows] >= 3 * self._PATIENCE)
