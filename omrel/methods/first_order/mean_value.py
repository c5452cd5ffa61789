"""The AMV, CMV and HMV methods search for the least g within ‖u‖ ≤ β.

For a g that falls steadily the least value lies on the sphere. Searching the ball as well keeps
a failure region that lies inside it from passing as safe.
"""

import numpy as np

from omrel.arrays import Array, Indices, Mask, dot, norm, ratio, unit
from omrel.methods.first_order.constants import BACKTRACKS, MOST_ITERATIONS, SHORT_STEP, TOLERANCE
from omrel.methods.first_order.noise import blur_of, noise_of, sideways
from omrel.methods.first_order.search import Progress, Searches, SearchStatus
from omrel.methods.protocol import Surface

SEARCHES = ("hmv", "amv", "cmv")
_PLAIN_STEPS = 5  # HMV takes so many plain steps, and then secant steps instead.


class _MeanValue:
    """A negative target asks for the largest g, so each row minimizes `sign * g`."""

    def __init__(self, surface: Surface, found: Searches, targets: Array, search: str) -> None:
        self.surface, self.found, self.search = surface, found, search
        self.radius, self.sign = np.abs(targets), np.where(targets < 0, -1.0, 1.0)
        self.older = np.zeros((2, *found.points.shape))  # These two normals precede the latest.
        self.damping = np.zeros(len(targets))  # Secants give this estimate of βκ.
        self.is_damped = np.zeros(len(targets), dtype=bool)
        self.steepest = found.slope

    def run(self, tolerance: float, max_iterations: int) -> Searches:
        found, progress = self.found, Progress(len(self.radius), tolerance)
        for iteration in range(max_iterations + 1):
            rows = found.having(SearchStatus.RUNNING)
            is_done = progress.is_done(rows, self._residual(rows), self._floor(rows))
            found.status[rows[is_done]] = SearchStatus.CONVERGED
            if is_done.all() or iteration == max_iterations:
                break
            self.is_damped |= self.search == "hmv" and iteration >= _PLAIN_STEPS
            self._step(rows[~is_done], iteration)
        found.status[found.having(SearchStatus.RUNNING)] = SearchStatus.OUT_OF_ITERATIONS
        return found

    def _floor(self, rows: Indices) -> Array | float:
        if not noise_of(self.surface, self.found.modes).any():
            return 0.0
        return sideways(blur_of(self.surface, self.found.take(rows)))

    def _residual(self, rows: Indices) -> Array:
        """Return the length of an AMV step, discounted as the slope dies at a minimum inside the
        ball."""
        points, gradients, radius = (
            self.found.points[rows],
            self.found.gradients[rows],
            self.radius[rows],
        )
        slope = norm(gradients)
        self.steepest[rows] = steepest = np.maximum(self.steepest[rows], slope)
        goal = ratio(-radius * self.sign[rows], slope)[:, None] * gradients
        is_inside = norm(points) < radius * (1 - 1e-9)
        return np.asarray(
            norm(goal - points) * np.where(is_inside, ratio(slope, steepest), slope > 0)
        )

    def _step(self, rows: Indices, iteration: int) -> None:
        found, now = self.found, self.found.take(rows)
        normal = self.sign[rows, None] * now.alpha
        trial = self.radius[rows, None] * self._direction(rows, normal, iteration)
        self.older[:, rows] = normal, self.older[0, rows]
        waiting = np.arange(len(rows))
        for attempt in range(BACKTRACKS):
            on = rows[waiting]
            if self.is_damped[on].any():
                damped = self._damped(on, now.points[waiting], normal[waiting])
                trial = np.where(self.is_damped[on, None], damped, trial)
            values = self.surface.mode_values(trial, found.modes[on])
            rise = self.sign[on] * (values - now.values[waiting])
            secant = ratio(np.fmax(rise, 0.0), norm(trial - now.points[waiting]))
            self.steepest[on] = np.maximum(self.steepest[on], secant)
            better = rise < 3 * noise_of(self.surface, found.modes[on])
            better |= self._needs_no_descent(on, trial, now.points[waiting], attempt)
            has_run = np.isfinite(values)
            better &= has_run
            moved = found.move(self.surface, on[better], trial[better], values[better])
            has_run[better], better[better] = moved, moved
            waiting, trial, has_run = waiting[~better], trial[~better], has_run[~better]
            if not waiting.size:
                break
            self.is_damped[rows[waiting]] = True
            self.damping[rows[waiting]] = np.maximum(3 * self.damping[rows[waiting]], 1.5)
        else:
            allowed = Progress.allowed_when_stuck(self._floor(rows[waiting]))
            is_there = self._residual(rows[waiting]) <= allowed
            stuck = np.where(is_there, SearchStatus.CONVERGED, SearchStatus.STALLED)
            found.status[rows[waiting]] = np.where(has_run, stuck, SearchStatus.RUN_FAILED)
            found.points[rows[waiting[~has_run]]] = trial[~has_run]
        self._learn_curvature(rows, now)

    def _needs_no_descent(self, rows: Indices, trial: Array, start: Array, attempt: int) -> Mask:
        if self.search != "hmv":
            return np.ones(len(rows), dtype=bool)
        # So short a step changes g by less than the error of its gradient.
        is_short = norm(trial - start) < SHORT_STEP
        return np.asarray(is_short & (attempt == 0) & (self.damping[rows] < 10))

    def _direction(self, rows: Indices, normal: Array, iteration: int) -> Array:
        if self.search == "amv" or iteration < 2:
            return normal
        last, before = self.older[:, rows]
        conjugate = unit(normal + last + before)
        if self.search == "cmv":
            return conjugate
        # Swings that at least halve die faster under AMV than under CMV.
        swing, old_swing = normal - last, last - before
        is_concave = (dot(swing, old_swing) <= 0) & (norm(swing) > 0.5 * norm(old_swing))
        return np.where(is_concave[:, None], conjugate, normal)

    def _damped(self, rows: Indices, points: Array, normal: Array) -> Array:
        """Take a projected gradient step, which is AMV's when the damping is zero."""
        damping, radius = self.damping[rows, None], self.radius[rows, None]
        pull = radius * normal + damping * points
        return ratio(pull, np.maximum(damping, ratio(norm(pull)[:, None], radius)))

    def _learn_curvature(self, rows: Indices, old: Searches) -> None:
        new = self.found.take(rows)
        step = new.points - old.points
        bend = ratio(dot(step, new.gradients - old.gradients), dot(step, step))
        secant = ratio((self.sign * self.radius)[rows] * bend, new.slope)
        self.damping[rows] = np.where(np.isfinite(secant), np.maximum(secant, -0.8), 0.0)
        self.is_damped[rows] &= self.search == "hmv"


def descend_within(
    surface: Surface,
    modes: Indices,
    targets: Array,
    starts: Array,
    *,
    search: str = "hmv",
    tolerance: float = TOLERANCE,
    max_iterations: int = MOST_ITERATIONS,
) -> Searches:
    """Find stationary points alone. `find_performance` also checks them."""
    found = Searches.begin(surface, modes, starts)
    return _MeanValue(surface, found, targets, search).run(tolerance, max_iterations)


def on_sphere(points: Array, targets: Array) -> Array:
    """Make earlier points starts for new targets. Those on the sphere already stay to the bit."""
    radius = np.abs(targets)[:, None]
    is_there = np.abs(norm(points)[:, None] - radius) <= 1e-12 * radius
    return np.where(is_there, points, radius * unit(points))
