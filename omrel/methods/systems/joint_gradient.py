"""The planes at a joint design point move with the design, and this finds how.

They are a fixed point: the planes give their corner, the corner gives its foot on each plane, and
the model at the feet gives the planes. The adjoint of that loop is solved by the minimal residual
method, at one gradient a plane and step, and needs no Hessian.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from omrel.arrays import TINY, Array, Indices, dot, norm, tangent, unit
from omrel.errors import ConvergenceError
from omrel.methods.first_order.curvature import TURN_STEP, probes_along
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.protocol import LimitStates, failed_run
from omrel.methods.systems.joint_point import joint_name
from omrel.probability.polyhedra import nearest_point

_MOST_STEPS = 40


def joint_gradient(
    states: LimitStates,
    planes: DesignPoints,
    groups: Sequence[Indices],
    weights: Array,
    tolerance: float,
) -> Array:
    """Return the design gradient of Σ weights[i] · (β[i], α[i]) over the planes in `groups`."""
    solvers = [_Adjoint(states, planes.take(group), weights[group]) for group in groups]
    for _ in range(_MOST_STEPS):
        going = [solver for solver in solvers if solver.error > tolerance]
        if not going:
            return np.asarray(sum(solver.gradient for solver in solvers))
        every = reduce(DesignPoints.joined, (solver.planes for solver in going))
        turns = np.concatenate([solver.turns() for solver in going])
        bends, twists = _second_derivatives(states, every, turns, tolerance / 10)
        ends = np.cumsum([len(solver.planes.modes) for solver in going])[:-1]
        for solver, *parts in zip(
            going, np.split(bends, ends), np.split(twists, ends), strict=True
        ):
            solver.advance(*parts)
    worst = max(solvers, key=lambda solver: solver.error).planes
    raise ConvergenceError(
        "The joint design point has no derivative by the design that could be found.",
        joint_name(states, worst),
        states.named(worst.points[0]),
    )


def _second_derivatives(
    states: LimitStates, planes: DesignPoints, turns: Array, least: float
) -> tuple[Array, Array]:
    """Return the gradients of `turns[i]` · α[i] by the plane's point, and by the design."""
    by_design = states.design_gradients(planes.points, planes.modes)
    bends, twists = np.zeros_like(turns), np.zeros_like(by_design)
    rows = np.flatnonzero(norm(turns) > least)
    if rows.size:
        part = planes.take(rows)
        points, steps, bend = probes_along(states, part, unit(turns[rows]), TURN_STEP)
        twist = (states.design_gradients(points, part.modes) - by_design[rows]) / steps
        for row in np.flatnonzero(~np.isfinite(np.hstack([bend, twist])).all(axis=1)):
            raise failed_run(states, points[row], states.modes[part.modes[row]])
        scale = -(norm(turns[rows]) / part.slope)[:, None]
        bends[rows], twists[rows] = scale * bend, scale * twist
    return bends, twists


class _Adjoint:
    """It solves w = weights + M w for one joint point, and keeps only the gradient that w gives."""

    def __init__(self, states: LimitStates, planes: DesignPoints, weights: Array) -> None:
        self.planes, self._residual = planes, weights
        self._shifts = planes.beta_gradient(states.design_gradients(planes.points, planes.modes))
        self._solved = np.zeros(self._shifts.shape[1])
        self._history: list[tuple[Array, Array]] = []

    @property
    def gradient(self) -> Array:
        """What is left of the weights counts as if the planes did not turn."""
        return np.asarray(self._solved + self._residual[:, 0] @ self._shifts)

    @property
    def error(self) -> float:
        return float(norm(self.turns()).max())

    def turns(self) -> Array:
        """Return the weight on each α, as a plane turns about its point and so changes its β."""
        on_alpha = self._residual[:, 1:] + self._residual[:, :1] * self.planes.points
        return tangent(on_alpha, self.planes.alpha)

    def advance(self, bends: Array, twists: Array) -> None:
        image = self._residual - self._through_corner(bends)
        gradient = self._residual[:, 0] @ self._shifts + twists.sum(axis=0)
        for old_image, old_gradient in self._history:
            share = np.vdot(old_image, image)
            image, gradient = image - share * old_image, gradient - share * old_gradient
        size = max(float(np.linalg.norm(image)), TINY)
        image, gradient = image / size, gradient / size
        self._history.append((image, gradient))
        length = np.vdot(image, self._residual)
        self._residual = self._residual - length * image
        self._solved = self._solved + length * gradient

    def _through_corner(self, on_feet: Array) -> Array:
        """Turn weights on the feet into weights on (β, α) of the planes that place them."""
        beta, alpha = self.planes.beta, self.planes.alpha
        corner = nearest_point(beta, alpha)
        assert corner is not None  # the joint point lies within all its planes
        point, multipliers = corner
        on_beta, on_point = dot(on_feet, alpha), tangent(on_feet, alpha).sum(axis=0)
        active = multipliers > 0
        pull = np.linalg.lstsq(alpha[active].T, on_point, rcond=None)[0]
        on_beta[active] += pull
        on_alpha = (beta - alpha @ point)[:, None] * on_feet - np.outer(on_beta, point)
        on_alpha += np.outer(multipliers, on_point - pull @ alpha[active])
        return np.column_stack([on_beta, on_alpha])
