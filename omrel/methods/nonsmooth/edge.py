"""Finds the tangent plane of an edge, where each run tells only on which side it lies.

Bisection finds the edge along a line. Each input's share in its normal is then found by bisection
on an arc. Whole groups of inputs are tested first, since a switch seldom depends on many, unless it
is on a response that the output follows too.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from omrel.arrays import Array, Indices, Mask, norm, unit
from omrel.methods.nonsmooth.constants import BLUR, MOST_TURN, REACH, STEP, ZOOM
from omrel.surrogates.frame import Frame

IsBeyond = Callable[[Array], bool]  # It makes a run at these inputs.
Inward = Callable[[Array], Array]  # It gives how far each input may move from these, with a sign.


@dataclass(frozen=True)
class Edge:
    """It is a plane in the logarithmic coordinates of `frame`."""

    frame: Frame
    place: Array  # It is the run just short of the edge, so that β errs on the safe side.
    normal: Array  # It points away from the region beyond.
    origin: Array  # The normal was measured here.
    precision: float  # Runs so far apart have been seen on its two sides.
    is_shared: Mask  # In these inputs the normal is parallel to the output's gradient.
    fineness: float = 1.0  # The normal was measured to this share of the usual error.

    @classmethod
    def between(
        cls, is_beyond: IsBeyond, frame: Frame, short: Array, beyond: Array, precision: float
    ) -> "Edge":
        """Bisect between two runs. The normal is only a guess, along one input that matters."""
        near, far = frame.places(np.array([short, beyond]))
        while norm(far - near) > precision:
            middle = (near + far) / 2
            near, far = (near, middle) if is_beyond(frame.points(middle)) else (middle, far)
        while (axes := np.flatnonzero(near != far)).size > 1:
            middle = near.copy()
            middle[axes[::2]] = far[axes[::2]]
            near, far = (near, middle) if is_beyond(frame.points(middle)) else (middle, far)
        return cls(
            frame,
            near,
            unit(near - far),
            np.full(near.size, np.inf),
            precision,
            np.zeros(near.size, dtype=bool),
        )

    @property
    def point(self) -> Array:
        return self.frame.points(self.place)

    def near(self, is_beyond: IsBeyond, depth: float) -> "Edge | None":
        """Find it along its normal from where it is expected, or None if it is not there.

        A run at `depth` behind the plane is taken to lie beyond.
        """

        def lies_beyond(height: float) -> bool:
            return height <= -depth or is_beyond(
                self.frame.points(self.place + height * self.normal)
            )

        height = crossing(lies_beyond, self.precision)
        return replace(self, place=self.place + height * self.normal) if height < np.inf else None

    def may_have_turned(self, origin: Array, reach: float) -> bool:
        """A share that is not the output's can change in its ratio to any other.

        The normal would now be measured at the place `origin`.
        """
        is_open = (self.normal * ~self.is_shared).any() and np.count_nonzero(self.normal) > 1
        return bool(is_open and norm(origin - self.origin) > reach)

    def following(self, hint: Array) -> "Edge":
        """Let the shares that the normal has in common with a gradient follow that, with no run."""
        old, new = self.normal * self.is_shared, hint * self.is_shared
        if abs(unit(old) @ unit(new)) < 1 - MOST_TURN**2:
            return self
        return replace(self, normal=unit(self.normal - old + unit(new) * (old @ unit(new))))

    def turned(self, is_beyond: IsBeyond, inward: Inward, hint: Array | None = None) -> "Edge":
        """Measure the normal here. The `hint` is a gradient that may share many ratios with it."""
        # Short steps are less likely to pass a corner, and need the edge to be found more finely.
        place, length = self.place, self.precision
        while length > self.fineness * self.precision / ZOOM:
            length /= 2
            middle = place - length * self.normal
            place = place if is_beyond(self.frame.points(middle)) else middle
        normal = _Normal(
            lambda offset: is_beyond(self.frame.points(place + offset / ZOOM)),
            self,
            STEP * inward(self.point),
        )
        normal.measure(hint)
        return replace(
            self, normal=unit(normal.shares), is_shared=normal.is_shared, origin=self.place
        )


class _Normal:
    """It measures each input's share in a normal against that of the largest one known."""

    def __init__(self, is_beyond: IsBeyond, guess: Edge, steps: Array) -> None:
        self._is_beyond, self._steps = is_beyond, steps
        self._slack = 2 * BLUR * guess.fineness * guess.precision
        self.shares, self.is_shared = guess.normal.copy(), guess.is_shared.copy()
        self._lead, self._tests = int(np.abs(guess.normal).argmax()), 0

    def measure(self, hint: Array | None) -> None:
        for _ in range(2):
            if self._holds(self._others()) and all(map(self._holds, self._groups())):
                break
            if hint is not None:
                self._take(hint)
            hint, groups = None, self._groups()
            while groups:
                if self._holds(group := np.setdiff1d(groups.pop(), self._lead)):
                    continue
                groups += np.array_split(group, 2) if group.size > 1 else []
                if group.size == 1:
                    self._measure(group[0])

    def _groups(self) -> list[Indices]:
        """Errors can cancel, so the shares that are missing are tested apart, or else halves."""
        others = self._others()
        if (is_missing := self.shares[others] == 0).any():
            return [others[~is_missing], others[is_missing]]
        return np.array_split(others, 2)

    def _others(self) -> Indices:
        return np.setdiff1d(np.flatnonzero(self._steps), self._lead)

    def _take(self, hint: Array) -> None:
        """Scale the hint by the first input that has a fair share both in it and in the normal."""
        is_known, sizes = np.arange(hint.size) == self._lead, np.abs(hint) * (self._steps != 0)
        is_fair = sizes > sizes.max() / 3
        for axis in sorted(
            np.flatnonzero(is_fair).tolist(), key=lambda at: (at != self._lead, -sizes[at])
        ):
            if not is_known[axis] and not self._holds(np.array([axis])):
                self._measure(axis)
            is_known[axis] = True
            if abs(self.shares[axis]) > abs(self.shares[self._lead]) / BLUR:
                self.shares = np.where(is_known, self.shares, hint * self.shares[axis] / hint[axis])
                self.is_shared = ~is_known | (np.arange(hint.size) == axis)
                return

    def _along_plane(self, step: Array) -> Array:
        """Add the step of the leading input that keeps to the plane."""
        step[self._lead] = -(step @ self.shares) / self.shares[self._lead]
        return step

    def _up(self) -> Array:
        return np.where(np.arange(self.shares.size) == self._lead, np.sign(self.shares), 0.0)

    def _holds(self, group: Indices) -> bool:
        """Say whether the edge keeps to the plane while these inputs move."""
        if not group.size:
            return True
        self._tests += 1
        step, shares = (
            np.zeros(self.shares.size),
            np.random.default_rng(self._tests).uniform(0.5, 1, group.size),
        )
        step[group] = self._steps[group].clip(-STEP, STEP) * shares
        # Inputs that have a share move less in all, lest the edge's own bend pass for an error.
        is_held = self.shares != 0
        step[is_held] /= max(float(norm(step[is_held])) / STEP, 1.0)
        if group.size == 1:  # One input is tested as finely as it would be measured.
            step[group] = self._steps[group]
        step = self._along_plane(step)
        step, slack = step / max(abs(step[self._lead]), 1.0), self._slack * self._up()
        return self._is_beyond(step - slack) and not self._is_beyond(step + slack)

    def _measure(self, axis: int) -> None:
        """Bisect on half an ellipse, from the safe side of the leading input round to the other."""
        step, down = np.zeros(self.shares.size), -STEP * self._up()
        step[axis], low, high = self._steps[axis], -np.pi / 2, np.pi / 2
        while STEP * (high - low) > self._slack:
            angle = (low + high) / 2
            is_past = self._is_beyond(np.cos(angle) * step + np.sin(angle) * down)
            low, high = (low, angle) if is_past else (angle, high)
        slope = np.tan((low + high) / 2) if low * high else 0.0
        self.shares[axis], self.is_shared[axis] = -slope * (down @ self.shares) / step[axis], False
        if abs(self.shares[axis]) > abs(self.shares[self._lead]):
            self._lead = axis


def crossing(is_beyond: Callable[[float], bool], precision: float) -> float:
    """Find the least height at which a run does not lie beyond. It is expected at zero."""
    low, high, trial, width = -np.inf, np.inf, 0.0, precision
    while high - low > precision * (1 + precision) and abs(trial) < REACH:
        low, high = (trial, high) if is_beyond(trial) else (low, trial)
        trial = (
            low + width if np.isinf(high) else high - width if np.isinf(low) else (low + high) / 2
        )
        width *= BLUR
    return high if low > -np.inf else np.inf
