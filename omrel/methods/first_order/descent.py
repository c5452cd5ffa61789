"""The local search for a design point takes HL-RF steps, with a secant and a line search."""

import numpy as np

from omrel.arrays import Array, Indices, Mask, dot, norm, ratio, tangent, unit
from omrel.methods.first_order import constants as const
from omrel.methods.first_order.noise import blur_of, sideways
from omrel.methods.first_order.search import Progress, Searches, SearchStatus
from omrel.methods.protocol import Surface
from omrel.probability.normal import LARGEST_BETA

_PENALTY = 5.0  # The merit function weighs the squared distance from g = 0 by this.
_RELAXATIONS = 0.01, 20.0  # A secant outside this range is mostly the gradient's error.
_ALONG = 0.7  # A step shows the curvature only if this share of it runs along the surface.


def hlrf_step(points: Array, values: Array, gradients: Array) -> tuple[Array, Array]:
    """Return β and α of the tangent plane at each point, so that HL-RF goes next to βα.

    Where g has no slope, α is zero and β is infinite, with the sign of g.
    """
    slope, alpha = norm(gradients), -unit(gradients)
    distance = np.where(slope == 0, np.where(values < 0, -np.inf, np.inf), ratio(values, slope))
    return dot(alpha, points) + distance, alpha


class DesignPoints(Searches):
    """A mode that cannot change sign has an infinite value and no gradient."""

    @classmethod
    def planes(cls, modes: Indices, beta: Array, alpha: Array) -> "DesignPoints":
        """Make design points that stand for lower bounds on β."""
        alpha = np.where(norm(alpha)[:, None] != 0, alpha, np.eye(1, alpha.shape[1]))
        status = np.full(len(modes), SearchStatus.CONVERGED)
        return cls(modes, beta[:, None] * alpha, np.zeros(len(modes)), -alpha, status)

    @property
    def beta(self) -> Array:
        """Return the signed distance to the tangent plane, whose error is of second order."""
        return hlrf_step(self.points, self.values, self.gradients)[0]

    def mark_unreachable(self, rows: Indices, is_safe: Array) -> None:
        self.values[rows] = np.where(is_safe, np.inf, -np.inf)
        self.points[rows] = self.gradients[rows] = 0.0
        self.status[rows] = SearchStatus.CONVERGED

    def beta_gradient(self, design_gradients: Array) -> Array:
        return ratio(design_gradients, self.slope[:, None])


def descend(
    surface: Surface,
    modes: Indices,
    starts: Array,
    *,
    tolerance: float | Array = const.TOLERANCE,
    max_iterations: int = const.MOST_ITERATIONS,
    reach: float = LARGEST_BETA,
) -> DesignPoints:
    """Find stationary points of ‖u‖ on g = 0.

    `design_point.find_design_points` also checks them.
    """
    found = DesignPoints.begin(surface, modes, starts)
    progress = Progress(len(modes), tolerance)
    relaxation, longest = np.ones(len(modes)), np.full(len(modes), const.LONGEST_STEP)
    taken, was_cut = longest.copy(), np.zeros(len(modes), dtype=bool)
    walls = np.full(starts.shape, np.nan)  # These are where a run failed in the last step.
    for iteration in range(max_iterations + 1):
        rows = found.having(SearchStatus.RUNNING)
        now = found.take(rows)
        alpha, distance = now.alpha, ratio(now.values, now.slope, default=np.inf)
        aside, gap = tangent(now.points, alpha), np.abs(distance)
        is_at_reach = (norm(now.points) > (1 - const.SAME_BETA) * reach) & (
            now.values * dot(alpha, now.points) > 0
        )
        blur = blur_of(surface, now)
        beyond_noise = np.maximum(gap - 3 * blur, 0.0)
        is_done = progress.is_done(rows, np.hypot(beyond_noise, norm(aside)), sideways(blur))
        is_creeping = progress.is_idle(rows) & (taken[rows] < const.NEAR)
        found.status[rows[is_creeping | ((gap > const.FLAT) & was_cut[rows])]] = (
            SearchStatus.STALLED
        )
        found.status[rows[is_at_reach | (gap > const.FLAT**3)]] = SearchStatus.NO_CROSSING
        found.status[rows[is_done]] = SearchStatus.CONVERGED
        going = found.status[rows] == SearchStatus.RUNNING
        if not going.any() or iteration == max_iterations:
            break
        rows, now = rows[going], now.take(going)
        step = distance[going, None] * alpha[going] - relaxation[rows, None] * aside[going]
        step *= np.minimum(1, longest[rows] / norm(step))[:, None]
        was_cut[rows], walls[rows] = _line_search(surface, found, rows, now, step, reach)
        taken[rows] = norm(found.points[rows] - now.points)
        longest[rows] = np.maximum(np.where(was_cut[rows], 0, longest[rows]), 2 * taken[rows])
        relaxation[rows] = _secant_relaxation(now, found.take(rows), relaxation[rows])
    found.status[found.having(SearchStatus.RUNNING)] = SearchStatus.OUT_OF_ITERATIONS
    is_flat = np.abs(found.values) > const.FLAT * found.slope
    found.status[(found.status == SearchStatus.STALLED) & is_flat] = SearchStatus.NO_CROSSING
    is_blocked = ~found.converged & np.isfinite(walls[:, 0])
    found.status[is_blocked], found.points[is_blocked] = SearchStatus.RUN_FAILED, walls[is_blocked]
    return found


def _line_search(
    surface: Surface, found: Searches, rows: Indices, now: Searches, step: Array, reach: float
) -> tuple[Mask, Array]:
    """Shorten each step until it lowers an augmented Lagrangian.

    Return which were shortened, and for each the last point at which a run failed, or NaN.
    """
    slope, multiplier = now.slope, dot(now.alpha, now.points)

    def merit(points: Array, values: Array, which: Indices) -> Array:
        distance = np.clip(values / slope[which], -1e100, 1e100)
        penalty = multiplier[which] * distance + _PENALTY / 2 * distance**2
        return np.asarray(dot(points, points) / 2 + penalty)

    waiting, walls = np.arange(len(rows)), np.full(step.shape, np.nan)
    before, was_cut = merit(now.points, now.values, waiting), np.zeros(len(rows), dtype=bool)
    blur = blur_of(surface, now)
    before += 3 * blur * (np.abs(multiplier) + _PENALTY * blur)  # Noise alone may add this much.
    whole_step = np.hypot(now.values / slope, norm(tangent(now.points, now.alpha)))
    is_short = (norm(step) < const.SHORT_STEP) & (whole_step < const.NEAR)
    for attempt in range(const.BACKTRACKS):
        trial = now.points[waiting] + const.SHRINK**attempt * step[waiting]
        trial *= np.minimum(1, ratio(reach, norm(trial), default=1.0))[:, None]
        values = surface.mode_values(trial, now.modes[waiting])
        has_run = np.isfinite(values)
        better = has_run & (is_short[waiting] | (merit(trial, values, waiting) < before[waiting]))
        moved = found.move(surface, rows[waiting[better]], trial[better], values[better])
        has_run[better], better[better] = moved, moved
        walls[waiting[~has_run]] = trial[~has_run]
        waiting = waiting[~better]
        was_cut[waiting] = True
        if not waiting.size:
            break
    found.status[rows[waiting]] = SearchStatus.STALLED
    return was_cut, walls


def _secant_relaxation(old: Searches, new: Searches, previous: Array) -> Array:
    """Estimate 1/(1 + βκ) along the last step, as plain HL-RF oscillates or crawls without it."""
    alpha, step = new.alpha, new.points - old.points
    multiplier = ratio(dot(alpha, new.points), new.slope)[:, None]
    along = tangent(step, alpha)
    change = tangent(step + multiplier * (new.gradients - old.gradients), alpha)
    secant = ratio(dot(along, change), dot(change, change), default=1.0)
    secant = np.where(secant > 0, secant.clip(*_RELAXATIONS), 2.0)
    return np.where(norm(along) > _ALONG * norm(step), secant, np.minimum(previous, 1.0))
