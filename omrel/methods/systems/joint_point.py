"""The joint design point of modes in parallel is the nearest point at which all of them fail.

Each search is sequential quadratic programming, written as a generator so that the searches of
all cut sets share their batches of runs.
"""

from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Mask, dot, generic_directions, norm, ratio, unit
from omrel.errors import ConvergenceError
from omrel.methods.explorer.plans import BEYOND, FARTHEST, probe_points
from omrel.methods.first_order import constants as const
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.first_order.search import Progress, SearchStatus
from omrel.methods.protocol import LimitStates, failed_run
from omrel.probability.normal import LARGEST_BETA
from omrel.probability.polyhedra import Corner, nearest_point

TOLERANCE = 1e-5  # its error enters β at first order, unlike that of a single design point
_MOST_ITERATIONS = 60
_DAMPING = 0.2  # Powell's update keeps this share of the curvature that it had.
_NUDGE = 0.03  # This moves a search off any plane of symmetry, in which it could end on a saddle.


class JointPoint(NamedTuple):
    """It holds the members, linearized at the point.

    Those that are not `active` fail well before it.
    """

    members: DesignPoints
    active: Mask
    metric: "_Metric"  # It keeps the curvature that was learnt, for the next design's search.

    @property
    def point(self) -> Array:
        return np.asarray(self.members.points[0])


class _Request(NamedTuple):
    point: Array
    with_gradients: bool


class _End(NamedTuple):
    status: SearchStatus
    at: JointPoint


def joint_points(
    states: LimitStates,
    cuts: Sequence[DesignPoints],
    earlier: Sequence[list[JointPoint]],
) -> list[list[JointPoint]]:
    """Search for cut sets, given by their members' own design points. Some may have no point."""
    searches = [_search(states, *each) for each in zip(cuts, earlier, strict=True)]
    results: list[list[JointPoint]] = [[] for _ in cuts]
    requests = {at: next(search) for at, search in enumerate(searches)}
    while requests:
        sizes = [len(cuts[at].modes) for at in requests]
        modes = np.concatenate([cuts[at].modes for at in requests])
        points, wanted = (np.repeat(c, sizes, axis=0) for c in zip(*requests.values(), strict=True))
        values, gradients = states.mode_values(points, modes), np.zeros_like(points)
        if wanted.any():
            gradients[wanted] = states.gradients(points[wanted], modes[wanted])
        answers = DesignPoints(
            modes, points, values, gradients, np.full(len(modes), SearchStatus.RUNNING)
        )
        for at, end, size in zip(list(requests), np.cumsum(sizes), sizes, strict=True):
            try:
                requests[at] = searches[at].send(answers.take(np.arange(end - size, end)))
            except StopIteration as stop:
                results[at] = stop.value
                del requests[at]
    return results


def _search(
    states: LimitStates, own: DesignPoints, earlier: list[JointPoint]
) -> Generator[_Request, DesignPoints, list[JointPoint]]:
    """Search from the last design's points, from where the own planes meet, and from far around."""
    varies = states.joint.varies
    nudge = _NUDGE * unit(generic_directions(1, varies.size)[0] * varies)
    found, ends = list[JointPoint](), list[_End]()

    def attempt(start: Array, metric: _Metric) -> Generator[_Request, DesignPoints, None]:
        end = yield from _descend(start, nudge, metric)
        ends.append(end)
        apart = const.NEAR * max(norm(end.at.point).item(), 1.0)
        is_new = all(norm(end.at.point - each.point) > apart for each in found)
        if end.status == SearchStatus.CONVERGED and is_new:
            if not found:
                _raise_for(states, [each for each in ends if _hints_nearer(each, end.at)])
            found.append(end.at)

    for old in earlier:
        yield from attempt(old.point, old.metric.copy())
    found[:] = [each for each in found if not _is_stale(each, own)]
    for start in _cold_starts(own, nudge, varies):
        if not found:
            yield from attempt(start, _Metric())
    if not found:  # Look far out before saying that the members never fail together.
        tried = len(ends)
        for start in FARTHEST * probe_points(varies):
            yield from attempt(start, _Metric())
        ends[tried:] = [end for end in ends[tried:] if (end.at.members.values < 0).all()]
    if len(found) == 1:
        # A point far out of the span of the own normals may have broken a symmetry: try its twin.
        aside = _outside(found[0].point, own.alpha)
        if norm(aside) > const.ASIDE * max(norm(found[0].point).item(), 1.0):
            yield from attempt(found[0].point - 2 * aside, _Metric())
    if not found:
        _raise_for(states, ends)
    return found


def _cold_starts(own: DesignPoints, nudge: Array, varies: Array) -> list[Array]:
    around = list(BEYOND * np.clip(own.beta.max(), 2, FARTHEST) * unit(probe_points(varies)))
    corner = nearest_point(own.beta, own.alpha)
    if corner is None:
        return around
    active = np.flatnonzero(corner.multipliers)
    if active.size == 1:
        return [own.points[active[0]], *around]
    reach = max(2 * const.LONGEST_STEP, own.beta.max())
    return [corner.point * reach / max(norm(corner.point).item(), reach) + nudge, *around]


def _outside(vector: Array, rows: Array) -> Array:
    """Return the part of a vector at right angles to all the rows."""
    return np.asarray(vector - np.linalg.pinv(rows, 1e-2) @ (rows @ vector))


def _hints_nearer(end: _End, found: JointPoint) -> bool:
    """Tell whether a search broke off where failure may begin, well short of the point `found`."""
    may_fail = end.status != SearchStatus.CONVERGED and not (end.at.members.values > 0).any()
    return may_fail and bool(norm(end.at.point) < (1 - const.NEAR) * norm(found.point))


def joint_name(states: LimitStates, members: DesignPoints) -> str:
    return " & ".join(states.modes[mode] for mode in members.modes)


def _raise_for(states: LimitStates, ends: list[_End]) -> None:
    """Raise, unless each of these searches showed that the members do not meet."""
    for status, at in ends:
        name = joint_name(states, at.members)
        if status == SearchStatus.RUN_FAILED:
            raise failed_run(states, at.point, name)
        if status != SearchStatus.NO_CROSSING:
            raise ConvergenceError(
                "The search for the joint design point did not converge. A mode may have a kink "
                "or noise there; see subset_simulation.",
                name,
                states.named(at.point),
            )


def _is_stale(found: JointPoint, own: DesignPoints) -> bool:
    """Tell whether a member has changed sides since the last design, as when a stress changes
    sign."""
    return bool((dot(found.members.alpha, own.alpha)[found.active] < 0).any())


def _descend(
    start: Array, nudge: Array, metric: "_Metric"
) -> Generator[_Request, DesignPoints, _End]:
    now = yield _Request(start, True)
    progress, has_failed = Progress(1, TOLERANCE), False
    for iteration in range(_MOST_ITERATIONS):
        at = JointPoint(now, now.values >= 0, metric)
        if not (np.isfinite(now.values).all() and np.isfinite(now.gradients).all()):
            return _End(SearchStatus.RUN_FAILED, at)
        has_failed |= bool((now.values < 0).all())
        point, beta = at.point, now.beta.clip(-const.FLAT, const.FLAT)
        corner, found = nearest_point(beta, now.alpha), metric.step(point, beta, now.alpha)
        is_outside = corner is None or min(norm(corner.point), norm(point)) > LARGEST_BETA
        if corner is None or found is None or is_outside:
            return _End(SearchStatus.STALLED if has_failed else SearchStatus.NO_CROSSING, at)
        if progress.is_done(np.zeros(1, dtype=int), norm(corner.point - point)[None])[0]:
            now.status[:] = SearchStatus.CONVERGED
            is_near = now.values > -10 * TOLERANCE * now.slope
            active = (corner.multipliers > 0) | is_near
            return _End(SearchStatus.CONVERGED, at._replace(active=active))
        step = metric.outward(found.point)
        if iteration == 0:
            step = step + min(1.0, norm(step).item()) * _outside(nudge, now.alpha)
        trial = yield from _line_search(now, step, found.multipliers)
        if not trial.converged.all():
            is_run = np.isfinite(trial.values).all()
            status = SearchStatus.STALLED if is_run else SearchStatus.RUN_FAILED
            return _End(status, at._replace(members=trial))
        old, now = now, (yield _Request(trial.points[0], True))
        moved = now.points[0] - point
        change = moved + ratio(found.multipliers, old.slope) @ (now.gradients - old.gradients)
        metric.learn(moved, change)
    return _End(SearchStatus.OUT_OF_ITERATIONS, at)


def _line_search(
    now: DesignPoints, step: Array, multipliers: Array
) -> Generator[_Request, DesignPoints, DesignPoints]:
    """Return the first trial that lowers an exact penalty function, marked converged; else the
    last."""
    penalties = ratio(1.5 * multipliers + 0.1, now.slope)

    def merit(at: DesignPoints) -> float:
        return float(at.points[0] @ at.points[0] / 2 + penalties @ np.maximum(at.values, 0))

    length = norm(step).item()
    for attempt in range(const.BACKTRACKS):
        fraction = const.SHRINK**attempt * min(1.0, const.LONGEST_STEP / length)
        trial = yield _Request(now.points[0] + fraction * step, False)
        if np.isfinite(trial.values).all() and (
            length < const.SHORT_STEP or merit(trial) < merit(now)
        ):
            trial.status[:] = SearchStatus.CONVERGED
            break
    return trial


class _Metric:
    """BFGS in product form gives coordinates in which the Lagrangian's Hessian is about one."""

    def __init__(self, factors: Sequence[tuple[Array, Array]] = ()) -> None:
        self._factors = list(factors)

    def copy(self) -> "_Metric":
        """Return a copy, or a fresh metric once this has grown long."""
        return _Metric(self._factors if len(self._factors) < _MOST_ITERATIONS else ())

    def outward(self, step: Array) -> Array:
        for left, right in reversed(self._factors):
            step = step + left * (right @ step)
        return step

    def _inward(self, gradients: Array) -> Array:
        for left, right in self._factors:
            gradients = gradients + np.multiply.outer(gradients @ left, right)
        return gradients

    def step(self, point: Array, beta: Array, alpha: Array) -> Corner | None:
        """Return the solution of the quadratic program, in these coordinates."""
        pull, normals = self._inward(point), self._inward(alpha)
        corner = nearest_point(beta - alpha @ point + normals @ pull, normals)
        return corner and Corner(corner.point - pull, corner.multipliers)

    def learn(self, step: Array, change: Array) -> None:
        """Learn from a step and the change of the Lagrangian's gradient, with Powell's damping."""
        for left, right in self._factors:
            step = step - left * (right @ step) / (1 + right @ left)
        change, square = self._inward(change), step @ step
        if step @ change < _DAMPING * square:
            change = step + (1 - _DAMPING) * square / (square - step @ change) * (change - step)
        if (bend := step @ change) > 0:
            self._factors.append((step, step / np.sqrt(square * bend) - change / bend))
