"""The classical response surface is a least squares quadratic on one of three designs (Huh, 2003).

The quadratic is in the physical variables, in which loads and strengths act linearly. That keeps
it good farther from its runs than one in standard normal space.
"""

from collections.abc import Generator
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from omrel.arrays import Array, Indices, dot, norm, ratio, unit
from omrel.errors import ConvergenceError
from omrel.methods.first_order.constants import LONGEST_STEP, SAME_BETA
from omrel.methods.first_order.descent import DesignPoints, descend
from omrel.methods.first_order.design_point import find_design_points
from omrel.methods.first_order.search import SearchStatus
from omrel.methods.protocol import failed_run
from omrel.methods.surfaces.moving_search import (
    Patience,
    beta_error,
    oblique_steps,
    off_axis,
    surface_at,
)
from omrel.methods.surfaces.surface_runs import Outcome, Search, SurfaceRuns
from omrel.probability.normal import LARGEST_BETA
from omrel.surrogates.moving_least_squares import least_squares_solver

SAMPLINGS = ("axial", "saturated", "composite")
_MODES_AT_ONCE = 500  # checking design points takes memory as the square of this
_PASSES = 8


def sampling_for(size: int) -> str:
    return "composite" if size <= 5 else "saturated" if size <= 8 else "axial"


def run_count(sampling: str, size: int) -> int:
    extra = {"axial": 0, "saturated": size * (size - 1) // 2, "composite": 2**size}
    return int(2 * size + 1 + extra[sampling])


def design_steps(sampling: str, size: int) -> Array:
    """Step from the centre, in standard deviations."""
    axes = np.eye(size)
    if sampling == "composite":
        arms, extra = 2 ** (size / 4) * axes, np.array(list(product((-1.0, 1.0), repeat=size)))
    else:
        pairs = combinations(axes, 2) if sampling == "saturated" else ()
        arms, extra = 2 * axes, np.array([2 * (one + two) for one, two in pairs])
    return np.concatenate([np.zeros((1, size)), arms, -arms, extra.reshape(len(extra), size)])


@dataclass(frozen=True)
class Quadratics:
    """It holds every mode's polynomial, as a `Surface` whose points leave out the constants."""

    runs: SurfaceRuns
    centre: Array  # It is in physical values.
    pairs: Indices  # These are the two variables of each second-order term.
    coefficients: Array  # They are terms × modes.
    misfit: Array  # It is the root mean square miss at a run that is left out of the fit.

    @classmethod
    def fit(cls, runs: SurfaceRuns, points: Array, has_cross_terms: bool) -> "Quadratics":
        """Fit about the first of `points`."""
        size, failed = runs.dimension, runs.failed(points)
        pairs = np.array(np.triu_indices(size) if has_cross_terms else np.diag_indices(size))
        centre = runs.states.joint.to_physical(runs.whole(points[0]))
        blank = cls(runs, centre, pairs, np.zeros(0), np.zeros(0))
        basis, values = blank._basis(points[~failed]), runs.values(points[~failed])
        solver = least_squares_solver(basis, np.ones(len(basis))) if len(basis) else None
        if solver is None:
            raise ConvergenceError(
                f"The fit is singular: {len(basis)} good runs do not determine its "
                f"{basis.shape[1]} terms. A variable may scatter too little to change its digits."
            )
        coefficients = solver @ (values - values[0])
        coefficients[0] += values[0]
        freedom = 1 - dot(basis, solver.T)
        misses = ((values - basis @ coefficients).T / freedom.clip(1e-6))[:, freedom > 1e-6]
        misfit = np.sqrt(ratio(dot(misses, misses), np.array(misses.shape[1]), np.nan))
        return replace(blank, coefficients=coefficients, misfit=misfit)

    @property
    def dimension(self) -> int:
        return self.runs.dimension

    def _coded(self, points: Array) -> Array:
        joint, varies = self.runs.states.joint, self.runs.varies
        steps = joint.to_physical(self.runs.whole(points)) - self.centre
        return np.asarray(steps[:, varies] / joint.std[varies]).clip(-1e50, 1e50)

    def _basis(self, points: Array) -> Array:
        coded = self._coded(points)
        return np.column_stack([np.ones(len(coded)), coded, coded[:, self.pairs].prod(axis=1)])

    def values(self, points: Array) -> Array:
        return np.asarray(self._basis(points) @ self.coefficients)

    def mode_values(self, points: Array, modes: Indices) -> Array:
        return dot(self._basis(points), self.coefficients.T[modes])

    def gradients(self, points: Array, modes: Indices) -> Array:
        coded, own, joint = self._coded(points), self.coefficients.T[modes], self.runs.states.joint
        by_coded, second = np.split(own[:, 1:], [self.dimension], axis=1)
        for one, other in (self.pairs, self.pairs[::-1]):
            np.add.at(by_coded.T, one, (second * coded[:, other]).T)
        by_physical = ratio(self.runs.whole(by_coded), joint.std)
        return joint.standard_gradient(self.runs.whole(points), by_physical)[:, self.runs.varies]

    def design_points(self) -> DesignPoints:
        """Find those of every mode, from the origin."""
        modes = np.arange(self.coefficients.shape[1])
        found = None
        for part in np.split(modes, modes[_MODES_AT_ONCE::_MODES_AT_ONCE]):
            some = replace(self, coefficients=self.coefficients[:, part])
            more = find_design_points(some, np.arange(part.size))
            found = more if found is None else found.joined(more)
        assert found is not None
        found.modes = modes
        return found


def first_pass(runs: SurfaceRuns, sampling: str) -> Quadratics:
    """Fit the surfaces about the origin, which serve every mode."""
    steps = design_steps(sampling, runs.dimension)
    points = runs.finish(runs.around(steps[0], steps))
    failed = runs.failed(points)
    try:
        if not failed[0]:
            return Quadratics.fit(runs, points, sampling != "axial")
    except ConvergenceError:
        if not failed.any():
            raise
    raise failed_run(runs.states, runs.whole(points[failed][0]))


def recentred_search(
    runs: SurfaceRuns, sampling: str, tolerance: float, mode: int, start: Array
) -> Search:
    """Run the design point, move the design to g = 0 beside it, and fit anew on a smaller scale."""
    steps = design_steps(sampling, runs.dimension)
    target = yield from _reach(runs, 0 * start, start)
    patience = Patience(3)
    for count in range(_PASSES):
        if runs.failed(target[None])[0]:
            return Outcome(SearchStatus.RUN_FAILED, target)
        centre = _towards_zero(runs, mode, target)
        centre = centre if count else off_axis(centre)
        scale = max(0.5 ** (count + 1), 0.05)
        points = yield from runs.around(centre, scale * steps)
        if runs.failed(points)[0]:
            centre = target
            points = yield from runs.around(centre, scale * steps)
        if sampling == "axial" and not count:
            yield centre + oblique_steps(centre.size)
        quadratics = Quadratics.fit(runs, points, sampling != "axial")
        found = descend(quadratics, np.array([mode]), centre[None], tolerance=1e-6)
        if norm(found.points[0]) > (1 - SAME_BETA) * LARGEST_BETA:
            return Outcome(SearchStatus.NO_CROSSING, centre)
        target = yield from _reach(runs, centre, found.points[0])
        if found.converged[0] and np.array_equal(target, found.points[0]):
            # A design with no run to spare cannot judge itself, but all the runs together can.
            error = beta_error(runs, mode, surface_at(runs, mode, target), target)
            if error <= tolerance:
                return Outcome(SearchStatus.CONVERGED, target, found.gradients[0], error)
            if patience.is_spent(error, float(norm(target - centre))):
                break
    if runs.failed(found.points)[0]:
        return Outcome(SearchStatus.RUN_FAILED, found.points[0])
    return Outcome(SearchStatus.STALLED, centre, None, patience.least)


def _reach(runs: SurfaceRuns, centre: Array, target: Array) -> Generator[Array, None, Array]:
    """Run `target`, or a point on the way there if it is too far or the model fails."""
    if norm(target - centre) > LONGEST_STEP:
        target = centre + LONGEST_STEP * unit(target - centre)
    for attempt in range(5):
        target = (centre + target) / 2 if attempt else target
        yield target[None]
        if not runs.failed(target[None])[0]:
            break
    return target


def _towards_zero(runs: SurfaceRuns, mode: int, target: Array) -> Array:
    """Use Bucher's interpolation between the origin and `target`, to where g should be zero."""
    at_origin, at_target = runs.values(np.array([0 * target, target]))[:, mode]
    return np.asarray(target * ratio(at_origin, at_origin - at_target, 1.0).clip(0.5, 1.5))
