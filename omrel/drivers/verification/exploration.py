"""Runs that all modes share, to find failure that their known design points do not show."""

from typing import NamedTuple

import numpy as np

from omrel.arrays import (
    Array,
    Indices,
    Mask,
    covering_array,
    generic_directions,
    norm,
    spaced,
    tangent,
    unit,
)
from omrel.constraints.searches import PerformanceSearch
from omrel.drivers.constants import BINDING, CONFIDENCE, NEAR, NEGLIGIBLE
from omrel.drivers.first_order.constants import RELEVANT
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.verification import constants as const
from omrel.drivers.verification.hidden_branches import hiding_places, telling_levels
from omrel.drivers.verification.surprises import loses_slope
from omrel.methods.nonsmooth.constants import UNSEEN_GROWTH


class Unsure(NamedTuple):
    """The modes whose safety is in doubt, and the points at which a run would settle most."""

    modes: Indices
    points: Array


class Exploration:
    def __init__(self, estimate: Estimate) -> None:
        self._estimate = estimate
        self._surrogate = estimate.surrogate
        self._states = estimate.states
        self._memory, self._varies = self._surrogate.memory, estimate.states.joint.varies
        self._is_binding = estimate.beta < estimate.margins.targets + NEAR
        # In series, the targets shift from cycle to cycle, and new probes would have to follow.
        levels = telling_levels(estimate.needs.watched)
        levels = levels if estimate.needs.system.is_series else estimate.margins.targets
        leading = levels[self._is_binding & (levels < levels.min() + const.LEADING_LEVELS)]
        self.radius = float(leading.max(initial=max(levels.min(), 1.0)))

    def probes(self, covered: float) -> Array:
        """Lay a covering array around the origin, less the points that runs have `covered`."""
        probes = const.BEYOND * self.radius * covering_array(self._varies)
        probes = probes[spaced(probes, const.COVERED * self.radius)]
        return np.asarray(probes[self.gaps(probes, np.inf) > covered * self.radius])

    def unmasking_points(self) -> Array:
        """Strain the inputs that a mode of several pieces has hardly felt.

        With all others benign, that shows a load case which they outweigh in every probe. With
        the others at the design point, it shows a switch or a table which acts only near failure.
        """
        estimate, states, points = self._estimate, self._states, [np.zeros((0, self._varies.size))]
        modes, ways = self._surrogate.mode_of, generic_directions(1, self._varies.size)[0]
        strained = self.radius * np.outer([1, -1], ways * self._varies)
        for mode in np.unique(modes[estimate.room(NEGLIGIBLE) < RELEVANT]).tolist():
            if not loses_slope(estimate, mode):
                continue
            runs = self._memory.samples(mode)
            by_input = runs.gradients[runs.has_gradient] * self._memory.modes.by_output[mode]
            slopes = states.place.physical_gradient(by_input)[:, : states.dimension]
            is_felt = (slopes != 0).any(axis=0)
            has_cases = ((slopes != 0) != is_felt)[slopes.any(axis=1)].any()
            if has_cases and (self._varies > is_felt).any():
                benign = self.radius * ((slopes >= 0).all(axis=0) * 1.0 - (slopes <= 0).all(axis=0))
                points.append(const.BEYOND * np.where(is_felt, benign, strained))
            weakest = np.where(modes == mode, estimate.beta, np.inf).argmin()
            is_slight = self._varies & (np.abs(estimate.alpha[weakest]) < const.LEADING / 2)
            if is_slight.any():
                levels = np.vstack([strained, strained / 2])  # A table may dip between two.
                points.append(np.where(is_slight, levels, estimate.points[weakest]))
        return self._unvisited(np.vstack(points), const.COVERED * self.radius)

    def hiding_places(self) -> Array:
        """Give the points that would show a branch which no run has."""
        return self._unvisited(hiding_places(self._estimate, const.BEYOND * self.radius))

    def _unvisited(self, points: Array, within: float = NEAR) -> Array:
        points = points[spaced(points, within)]
        return np.asarray(points[self.gaps(points, 2) > within])

    def run_warily(self, points: Array) -> None:
        """Only bad news gets a gradient: on a rounded ridge, any other passes for a new branch."""
        inputs, slope = self._states.inputs(points), self._estimate.margins.start.found.slope
        for point, seen in zip(inputs, self._memory.outputs(inputs), strict=True):
            which, expected = self._foreseen(point)
            worse = (expected - seen[: which.size]) * self._memory.modes.by_output
            if (worse > const.BAD_NEWS * slope[which]).any():
                self._memory.learn(point[None], self._states.place)

    def _foreseen(self, point: Array) -> tuple[Indices, Array]:
        """Give each mode the branch that governs at these inputs, and its output there."""
        modes = np.arange(len(self._memory.modes.names))
        tiled = np.tile(point, (modes.size, 1))
        which = self._surrogate.governing(tiled, modes)
        return which, self._surrogate.predict(tiled, which)[0]

    def unsure(self, radius: Array, is_far: Mask) -> Unsure:
        """Find where the surrogate cannot vouch that a mode is safe within its `radius`.

        A near mode has a design point on that sphere, and is judged away from it.
        """
        states, surrogate = self._states, self._surrogate
        branches = np.flatnonzero(radius[surrogate.mode_of] > 0)
        if not branches.size:
            return Unsure(branches, np.zeros((0, states.dimension)))
        modes = surrogate.mode_of[branches]
        far, reach = is_far[modes], radius[modes]
        starts = self._estimate.points[branches]
        worst = PerformanceSearch(surrogate, branches, 2 * BINDING, starts).solve(states, reach)
        least, points = np.full(branches.size, np.inf), worst.points.copy()
        slope = np.maximum(worst.slope, np.finfo(float).tiny ** 0.5)
        confidence = np.where(far, CONFIDENCE, CONFIDENCE - 1)
        for at, candidates in enumerate(self._candidates(worst.points, reach)):
            inputs = states.inputs(candidates)
            which = surrogate.governing(inputs, modes)
            gaps = self.gaps(candidates, 2)
            margin = states.mode_values(candidates, which) - far * UNSEEN_GROWTH * slope * gaps
            # Another design point of a near mode is no news, and nor is a run's neighbourhood.
            is_open = (gaps > const.COVERED * reach) if at else far
            margin -= surrogate.downside(inputs, which, confidence * is_open)
            is_worse = (far | is_open) & (margin / slope < least)
            least[is_worse], points[is_worse] = (margin / slope)[is_worse], candidates[is_worse]
        order = np.argsort(least, kind="stable")[: (least < -BINDING * ~far).sum()]
        fresh = order[self.gaps(points[order], 2) > const.SAME * reach[order]]
        chosen = fresh[spaced(points[fresh], const.WELL_APART * reach[fresh])]
        most = 3 + chosen.size // 3  # Any run may settle the others.
        return Unsure(np.unique(modes[order]), points[chosen[:most]])

    def run(self, points: Array) -> None:
        """Differences are spared, until a run's value proves a surprise."""
        inputs, memory = self._states.inputs(points), self._memory
        if memory.has_costly_gradients:
            memory.outputs(inputs)
        else:
            memory.learn(inputs, self._states.place, self._estimate.relevant_channels)

    def _candidates(self, worst: Array, radius: Array) -> list[Array]:
        """List each branch's worst point, the way there, its mirror image and the sphere around."""
        ahead = unit(worst)
        generic = generic_directions(3, ahead.shape[1]) * self._varies
        sides = [way * unit(tangent(each, ahead)) for each in generic for way in (1, -1)]
        sides = sides[: 2 * (int(self._varies.sum()) - 1)]
        turned = [
            np.cos(angle) * ahead + np.sin(angle) * s for angle in const.ANGLES for s in sides
        ]
        return [worst, *(radius[:, None] * each for each in (0.5 * ahead, -ahead, *turned))]

    def gaps(self, points: Array, order: float) -> Array:
        """Measure from each point to the nearest run, failed or not, in standard deviations."""
        place, runs = self._states.place, self._memory.points
        spread = np.where(
            place.random_spreads > 0, place.random_spreads, self._surrogate.scales.spread
        )
        runs, inputs = (
            (each - place.nominal) / spread for each in (runs, self._states.inputs(points))
        )
        if order == np.inf:
            return np.array([np.abs(runs - point).max(axis=1).min() for point in inputs], float)
        squared = norm(inputs)[:, None] ** 2 - 2 * inputs @ runs.T + norm(runs) ** 2
        # A field has many inputs to each of its random variables.
        crowding = max(1.0, np.count_nonzero(place.random_spreads) / self._states.dimension)
        return np.asarray(np.sqrt(squared.min(axis=1).clip(0) / crowding))
