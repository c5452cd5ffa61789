"""Scouts run far out on every side, so that no way of failing goes unseen for want of looking."""

import numpy as np

from omrel.arrays import Array, Indices, Mask, generic_directions, norm, unit
from omrel.methods.active.event import SurrogateEvent
from omrel.methods.active.gaps import gap_scouts, is_unexplained
from omrel.methods.active.runner import Runner
from omrel.methods.explorer import plans
from omrel.surrogates.runs import Runs

FIRST_REACH = 4.0
_LONGEST_REACH, _SLACK = 6.5, 0.5
_MOST_GROUPS, _MOST_PARTED = 12, 130
# A corner's ray is run at these shares of it. A run with that share of its depth is of its branch.
_INWARD, _SHARE_OF_DEPTH = np.linspace(0.4, 1, 5), 0.02
_STEP = 0.2  # Differences take this step, which is long enough for a rounded output.
_EASY, _EASY_PER_INPUT = 20, 8  # A smooth boundary is learnt within so many runs.


def reach_for(pf: float) -> float:
    """Return the distance in u beyond which a flat boundary would add next to nothing to `pf`."""
    return min(plans.reach_for(pf), _LONGEST_REACH)


def directions_for(varies: Mask, has_gradients: bool, has_corners: bool) -> Array:
    """Point both ways along each axis, and then perhaps to a cube's corners.

    Where gradients tell the inputs apart, many axes are taken several at a time.
    """
    size = int(varies.sum())
    if not size:
        return np.zeros((0, varies.size))
    groups = min(size, _MOST_GROUPS) if has_gradients else size
    axes = (np.arange(size) % groups == np.arange(groups)[:, None]) * 1.0
    signs = np.sign(generic_directions(1, size)) if groups < size else 1.0
    directions = np.zeros((2 * groups, varies.size))
    directions[:, varies] = np.vstack([axes * signs, -axes * signs])
    corners = plans.corners(varies, 1.0)
    return np.vstack([directions, corners]) if has_corners or size == 2 else directions


class Scouts:
    def __init__(self, runner: Runner, has_corners: bool) -> None:
        states = runner.experiment.states
        self._runner, self._has_corners = runner, has_corners
        self._directions = directions_for(states.joint.varies, states.has_gradients, has_corners)
        self._reached = np.zeros(len(self._directions))
        # These latest corners are not followed up yet, and have no gradient to show their branch.
        self._corners: tuple[Array, Runs] | None = None

    def first(self, reach: float) -> Runs:
        """A model need not run where nothing is at stake, and that is not known yet.

        So a scout that fails is left out, unless failed runs count. It is due again later.
        """
        return self._send(np.arange(len(self._directions)), reach, may_fail=True)

    def forget(self) -> None:
        """Make them all due again."""
        self._reached[:] = 0.0

    def part(self) -> None:
        """Give each axis a scout of its own, since a piece may hide behind another."""
        varies = self._runner.experiment.states.joint.varies
        every = directions_for(varies, has_gradients=False, has_corners=self._has_corners)
        if len(self._directions) < len(every) <= _MOST_PARTED:
            is_known = (every[:, None] == self._directions).all(axis=2)
            self._directions, self._reached = every, is_known @ self._reached

    def are_due(self, event: SurrogateEvent, pf: float) -> bool:
        is_short = self._too_near(event, pf).any()
        return bool(is_short or self._strays(event, pf).any() or len(self._in_gaps(event, pf)))

    def further(self, event: SurrogateEvent, pf: float) -> Runs | None:
        """Return the runs of the scouts that are due, or None if none is."""
        runner, is_too_near = self._runner, self._too_near(event, pf)
        if is_too_near.any():
            return self._send(np.flatnonzero(is_too_near), reach_for(pf), may_fail=False)
        if (
            strays := self._strays(event, pf)
        ).any() and runner.left > event.dimension + _INWARD.size + 1:
            points = self._towards_branch(strays, reach_for(pf))
        elif not len(points := self._in_gaps(event, pf)):
            return None
        runs = runner.run(points[: runner.left], may_fail=True)
        return runs.take(~runs.has_failed | runner.counts_failures)

    def _send(self, rows: Indices, reach: float, may_fail: bool) -> Runs:
        """A corner lies far beyond `reach`, so the model never has to run there."""
        runner, rows = self._runner, rows[: self._runner.left]
        points = reach * self._directions[rows]
        is_corner = norm(points) > 1.1 * reach
        runs = runner.run(points, may_fail=is_corner | may_fail)
        is_kept = ~runs.has_failed | runner.counts_failures
        self._reached[rows[is_kept | is_corner]] = reach
        is_corner &= ~runs.has_failed
        if runner.experiment.states.has_gradients:  # a tangent from so far can pass for a branch
            is_kept &= ~is_corner | (runs.values < 0).any(axis=1)
        elif is_corner.any():
            self._corners = points[is_corner], runs.take(is_corner)
        return runs.take(is_kept)

    def _too_near(self, event: SurrogateEvent, pf: float) -> Mask:
        """Return those that are not far enough out for `pf`, where the event is not known to
        occur."""
        reach = reach_for(pf)
        is_due = self._reached < reach - _SLACK
        if is_due.any():
            is_due &= (self._reached == 0) | (
                event.margin(event.mean(reach * self._directions)) > 0
            )
        return is_due

    def _strays(self, event: SurrogateEvent, pf: float) -> Mask:
        if self._corners is None:
            return np.zeros((0, 0), dtype=bool)
        return is_unexplained(event, self._corners[1], reach_for(pf))

    def _towards_branch(self, strays: Mask, reach: float) -> Array:
        """Find where the branch at the first of these corners should fail, by differences.

        It curves on the way in, so they are taken as near as it is seen to fail deeply.
        """
        assert self._corners is not None
        (points, corners), (row, mode) = self._corners, np.argwhere(strays)[0]
        axes = np.eye(points.shape[1])[points[row] != 0] * np.sign(points[row])
        ray = np.outer(_INWARD, points[row])
        seen = self._runner.run(ray, may_fail=True).values[:, mode]
        at = int(np.argmax(seen <= _SHARE_OF_DEPTH * corners.values[row, mode]))
        values = self._runner.run(ray[at] + _STEP * axes, may_fail=True).values[:, mode]
        way = unit(np.nan_to_num(seen[at] - values) @ axes)
        is_left = (points @ way < reach / 2) & (np.arange(len(points)) != row)
        self._corners = points[is_left], corners.take(is_left)
        return np.asarray([reach * way, ray[at]])

    def _in_gaps(self, event: SurrogateEvent, pf: float) -> Array:
        """A model that has shown ridges, or was hard to learn, may well have more branches."""
        runner = self._runner
        is_easy = runner.points <= _EASY + _EASY_PER_INPUT * event.dimension
        if is_easy and not event.surrogate.shows_ridges:
            return runner.visited[:0]
        return gap_scouts(event, pf, runner.visited, _LONGEST_REACH)
