"""Kang and Koh (2008) search by a linear stage, an axial stage, and then a run at a time.

Their test, that the point has stopped moving, passes while the slope is still wrong. This search
ends on the surface's own error instead, and runs beside the point where the slope's posterior
variance is large.
"""

from collections.abc import Generator

import numpy as np

from omrel.arrays import TINY, Array, generic_directions, norm, unit
from omrel.methods.first_order.constants import FLAT, LONGEST_STEP, SHORT_STEP, SHRINK
from omrel.methods.first_order.descent import hlrf_step
from omrel.methods.first_order.search import SearchStatus
from omrel.methods.protocol import failed_run
from omrel.methods.surfaces.surface_runs import Outcome, Search, SurfaceRuns
from omrel.probability.normal import LARGEST_BETA
from omrel.surrogates.local_surface import LocalSurface

NEAR_ENOUGH = 0.2  # a search that stalls with an error below this is held up by noise
_CONFIRMING = 0.1  # a design point needs a run at most this far away
_LINEAR_STEP = 0.2  # the paper's 2 can cross a kink, as of an absolute value, to the safer side
_AXIAL_STEP = 1.0
_CLOSE = 2.0  # after a step this short, it is time for the axial stage
_ITERATIONS = 40
_PATIENCE = 5


def linear_stage(runs: SurfaceRuns) -> Array:
    """Return each mode's design point on a plane through n + 1 runs, or NaN if that is level."""
    origin = np.zeros(runs.dimension)
    steps = np.concatenate([[origin], _LINEAR_STEP * np.eye(runs.dimension)])
    points = runs.finish(runs.around(origin, steps))
    for point in points[runs.failed(points)]:
        raise failed_run(runs.states, runs.whole(point))
    values = runs.values(points)
    gradients = (values[1:] - values[0]).T / np.diag(points[1:])
    beta, alpha = hlrf_step(origin, values[0], gradients)
    return np.asarray(np.where(np.abs(beta) > FLAT, np.nan, beta)[:, None] * alpha)


def surface_at(runs: SurfaceRuns, mode: int, centre: Array) -> LocalSurface:
    return LocalSurface.fit(runs.points, runs.column(mode), centre)


def off_axis(point: Array) -> Array:
    """Return a point beside this one.

    Runs on a model's axes of symmetry would not show a saddle.
    """
    length = 0.02**0.5  # A round number could make exact values look rounded.
    return np.asarray(point + length * unit(generic_directions(1, point.size))[0])


def oblique_steps(size: int) -> Array:
    """Return steps that show how strongly many variables interact, which no run on an axis can."""
    return unit(generic_directions(3, size)[1 : size - 1])


def beta_error(runs: SurfaceRuns, mode: int, surface: LocalSurface, point: Array) -> float:
    """Tell how far β may lie from that of `point`: infinitely, unless a run beside it bears it
    out."""
    witness = runs.nearest(point)
    if norm(witness - point) > _CONFIRMING or not surface.slope:
        return np.inf
    miss: float = abs(runs.values(witness[None])[0, mode] - surface.at(witness)[0])
    miss = max(miss, runs.resolution(mode) / 2)
    return surface.error(point) + miss / surface.slope


class Patience:
    """It runs out when a small error has stopped falling, as it does at the model's noise."""

    def __init__(self, rounds: int) -> None:
        self.least, self._rounds, self._idle = np.inf, rounds, 0

    def is_spent(self, error: float, step: float) -> bool:
        if step > 2 * _CONFIRMING:  # the search is still on its way
            self.least = error = np.inf
        self._idle = self._idle + 1 if 0.7 * self.least < error < NEAR_ENOUGH else 0
        self.least = min(self.least, error)
        return self._idle >= self._rounds


def moving_search(runs: SurfaceRuns, tolerance: float, mode: int, start: Array) -> Search:
    radius, patience = LONGEST_STEP, Patience(_PATIENCE)
    point = runs.nearest(start * min(1.0, radius / max(float(norm(start)), TINY)))
    for _ in range(_ITERATIONS):
        here = surface_at(runs, mode, point)
        surface = surface_at(runs, mode, here.aim(radius))
        target = surface.aim(0.3 * float(norm(surface.centre - point)) + 0.02)
        if norm(target) > LARGEST_BETA or not surface.slope:
            return Outcome(SearchStatus.NO_CROSSING, point)
        step, beside = float(norm(target - point)), np.zeros((0, target.size))
        if (norm(runs.stars - target) < _CLOSE + _AXIAL_STEP).any():
            error = beta_error(runs, mode, surface, target)
            if error <= tolerance:
                return Outcome(SearchStatus.CONVERGED, target, surface.at(target)[1], error)
            if patience.is_spent(error, step):
                break
            beside = _slope_steps(runs, surface, step, tolerance)
        elif step < _CLOSE:
            yield from _axial_stage(runs, off_axis(target))
            continue
        if _CONFIRMING < norm(target - runs.nearest(target)) < 0.3 * step:
            target = runs.nearest(target)  # another mode's run will do
        yield np.concatenate([[target], target + beside])
        value = runs.values(target[None])[0, mode]
        radius, is_better = _judge_step(here, target, value, radius)
        if radius < SHORT_STEP:
            return Outcome(SearchStatus.RUN_FAILED, target)
        point = target if is_better else point
    return Outcome(SearchStatus.STALLED, point, None, patience.least)


def _judge_step(
    here: LocalSurface, target: Array, value: float, radius: float
) -> tuple[float, bool]:
    """Judge how far to trust the next surface, and whether to go on from `target`."""
    step = float(norm(target - here.centre))
    if np.isnan(value):
        return SHRINK * min(step, radius), False
    miss, allowed = abs(value - here.at(target)[0]), here.slope * (0.5 * step + 0.02)
    if miss > allowed:
        radius = max(0.5 * step, _CONFIRMING)
    elif miss < 0.5 * allowed:
        radius = max(radius, 2 * step)
    return radius, abs(value) < abs(here.value) + allowed


def _axial_stage(runs: SurfaceRuns, centre: Array) -> Generator[Array, None, None]:
    axes = _AXIAL_STEP * np.eye(centre.size)
    yield from runs.around(centre, np.concatenate([axes, -axes, oblique_steps(centre.size)]))
    runs.stars = np.concatenate([runs.stars, [centre]])


def _slope_steps(runs: SurfaceRuns, surface: LocalSurface, step: float, tolerance: float) -> Array:
    """Step along the tangents whose slope is uncertain, once that is what holds the search up."""
    errors, tangents = surface.slope_errors()
    beta = max(float(norm(surface.centre)), 1.0)
    if step > min(0.5, np.sqrt(2 * beta * errors.sum())):
        return tangents[:0]
    order = np.argsort(errors)
    doubtful = tangents[order[np.cumsum(errors[order]) > 0.5 * tolerance]]
    # The step is so short that curvature does not pass for slope, yet so long that noise does not.
    tilt = surface.slope * np.sqrt(tolerance / beta)
    length = max(np.clip(tilt / surface.bend, 0.03, 0.3), min(4 * surface.noise / tilt, 1.0))
    ways = length * np.array([doubtful, -doubtful])
    room = [[norm(runs.nearest(p) - p) for p in surface.centre + way] for way in ways]
    return np.asarray(ways[np.argmax(room, axis=0), np.arange(len(doubtful))])
