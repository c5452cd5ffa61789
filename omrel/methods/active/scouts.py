"""Runs far out on every side, so that no way of failing goes unseen for want of looking."""

import numpy as np

from omrel.arrays import Array, Mask, generic_directions, unit
from omrel.methods.active.event import Event
from omrel.methods.active.experiment import Runs
from omrel.methods.active.gaps import gap_scouts
from omrel.methods.active.runner import Runner
from omrel.probability.normal import beta_of

FIRST_REACH = 4.0
_LONGEST_REACH, _SLACK = 6.5, 0.5
_NEGLIGIBLE = 0.02  # of pf
_MOST_GROUPS, _MOST_PARTED = 12, 130
_EASY, _EASY_PER_INPUT = 20, 8  # runs, within which a smooth boundary is learnt


def reach_for(pf: float) -> float:
    """The distance in u beyond which a flat boundary would add next to nothing to `pf`."""
    return min(float(beta_of(_NEGLIGIBLE * pf)), _LONGEST_REACH)


def directions_for(varies: Mask, has_gradients: bool) -> Array:
    """Both ways along each axis, and along two slants.

    Where gradients tell the inputs apart, many axes are taken several at a time.
    """
    size = int(varies.sum())
    if not size:
        return np.zeros((0, varies.size))
    groups = min(size, _MOST_GROUPS) if has_gradients else size
    axes = (np.arange(size) % groups == np.arange(groups)[:, None]) * 1.0
    slants = np.abs(generic_directions(2, size))
    slants[1, ::2] *= -1
    signs = np.sign(generic_directions(1, size)) if groups < size else 1.0
    ahead = np.vstack([axes * signs, unit(slants)[: 2 * (size > 1)]])
    directions = np.zeros((2 * len(ahead), varies.size))
    directions[:, varies] = np.vstack([ahead, -ahead])
    return directions


class Scouts:
    def __init__(self, runner: Runner) -> None:
        states = runner.experiment.states
        self._runner = runner
        self._directions = directions_for(states.joint.varies, states.has_gradients)
        self._reached = np.zeros(len(self._directions))

    def first(self, reach: float) -> Runs:
        """A model need not run where nothing is at stake, and that is not known yet.

        So a scout that fails is left out, unless failed runs count. It is due again later.
        """
        runs = self._runner.run(reach * self._directions[: self._runner.left], may_fail=True)
        kept = np.flatnonzero(~runs.has_failed | self._runner.counts_failures)
        self._reached[kept] = reach
        return runs.take(kept)

    def part(self) -> None:
        """Gives each axis a scout of its own, since a piece may hide behind another."""
        every = directions_for(self._runner.experiment.states.joint.varies, has_gradients=False)
        if len(self._directions) < len(every) <= _MOST_PARTED:
            is_known = (every[:, None] == self._directions).all(axis=2)
            self._directions, self._reached = every, is_known @ self._reached

    def are_due(self, event: Event, pf: float) -> bool:
        return bool(self._too_near(event, pf).any() or len(self._in_gaps(event, pf)))

    def _in_gaps(self, event: Event, pf: float) -> Array:
        """A model that has shown ridges, or was hard to learn, may well have more branches."""
        runner = self._runner
        is_easy = runner.points <= _EASY + _EASY_PER_INPUT * event.dimension
        if is_easy and not event.surrogate.shows_ridges:
            return runner.visited[:0]
        return gap_scouts(event, pf, runner.visited, _LONGEST_REACH)

    def _too_near(self, event: Event, pf: float) -> Mask:
        """Those that are not far enough out for `pf`, where the event is not known to occur."""
        reach = reach_for(pf)
        is_due = self._reached < reach - _SLACK
        if is_due.any():
            is_due &= (self._reached == 0) | (
                event.margin(event.mean(reach * self._directions)) > 0
            )
        return is_due

    def further(self, event: Event, pf: float) -> Runs | None:
        """The runs of the scouts that are due, or None if none is."""
        runner, is_too_near = self._runner, self._too_near(event, pf)
        rows = np.flatnonzero(is_too_near)[: runner.left]
        if rows.size:
            self._reached[rows] = reach_for(pf)
            return runner.run(reach_for(pf) * self._directions[rows])
        in_gaps = self._in_gaps(event, pf)
        if not (is_too_near.any() or len(in_gaps)):
            return None
        runs = runner.run(in_gaps[: runner.left], may_fail=True)
        return runs.take(~runs.has_failed | runner.counts_failures)
