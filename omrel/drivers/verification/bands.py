"""Looks for a band of failure, such as a resonance, between the origin and the design points.

A mode that dips on the way gets the closer look that `form` takes, and a run that fails there is a
counterexample. No surrogate can follow so narrow a feature. So from then on, each step searches the
true model for that mode's worst point, and its surrogate rests on those points alone.
"""

import numpy as np

from omrel.arrays import Array, Indices, norm, ratio
from omrel.drivers.subproblems.estimate import Estimate
from omrel.drivers.verification.dips import dips_along, lines, sunken_runs, turns_at_means
from omrel.methods.first_order.descent import DesignPoints, descend
from omrel.methods.first_order.mean_value import find_performance, valley_floor
from omrel.methods.first_order.search import Searches, SearchStatus
from omrel.methods.first_order.transects import hollow
from omrel.models.design_model import LimitStatesAt

_SAME_PLACE, _SAME_TARGET = 0.3, 0.01  # in standard deviations
_NOTICEABLE = 0.01  # a share of the system's pf
_SURPRISES = 5  # before the loop is taken to be in trouble


class Bands:
    """Remembers where it has looked, since a design is confirmed again after each small step."""

    def __init__(self) -> None:
        self._places: list[Array] = []
        self._surprises = 0
        self._inside: dict[int, Array] = {}  # by mode, the latest worst point of its band
        self._followed: dict[int, tuple[bytes, float]] = {}  # at which design and target

    @property
    def are_followed(self) -> bool:
        return bool(self._followed)

    @property
    def has_news(self) -> bool:
        return len(self._inside) > len(self._followed)

    def look(self, estimate: Estimate) -> None:
        """About a design that is to be confirmed, unless it has looked about one like it."""
        place, (worst, modes) = estimate.states.place, self._open(estimate)
        moves = (np.abs(ratio(place.nominal - each, place.spreads)).max() for each in self._places)
        if not modes.size or min(moves, default=np.inf) < _SAME_PLACE:
            return
        self._places.append(place.nominal)
        binds, ahead = estimate.room(_NOTICEABLE)[worst.modes] < 0.5, np.zeros(modes.size, bool)
        for line in lines(worst.points, binds):
            ahead |= dips_along(estimate, worst, line)
        self._look_closely(estimate, modes[ahead], worst.points[ahead])
        for row in np.flatnonzero(binds & turns_at_means(estimate, worst))[:1, None]:
            way = worst.take(row)
            if any(dips_along(estimate, way, line) for line in lines(-way.points, binds[row])):
                self._look_closely(estimate, modes[row], -way.points)
        sunken, ways = sunken_runs(estimate, np.unique(modes), estimate.margins.targets.max())
        for side in (1, -1):  # beside a pole, no slope can be trusted
            self._look_closely(estimate, sunken, side * ways, is_downhill=True)

    def note_surprise(self, estimate: Estimate) -> None:
        """After a short step whose runs were far from what the surrogate expected."""
        self._surprises += 1
        if self._surprises % _SURPRISES == 0:
            self.look_in_trouble(estimate)

    def look_in_trouble(self, estimate: Estimate) -> None:
        """Runs that hit a band by chance spoil the surrogate, so this look does without it."""
        if not (modes := self._open(estimate)[1]).size:
            return
        states, targets = estimate.surrogate.memory.true.at(estimate.design), _targets(estimate)
        mode = modes[
            (estimate.least_by_mode(estimate.beta) - targets)[modes].argmin(keepdims=True, axis=0)
        ]
        downhill = -np.nan_to_num(states.gradients(np.zeros((1, states.dimension)), mode))
        if downhill.any():  # as far as its leading variable can go within the target
            end = downhill * (targets[mode] + _SAME_PLACE) / np.abs(downhill).max()
            self._look_closely(estimate, mode, end, is_downhill=True)

    def _open(self, estimate: Estimate) -> tuple[Searches, Indices]:
        """The worst points of the branches that have no known band, and their modes."""
        worst, modes = estimate.margins.start.found, estimate.surrogate.mode_of
        is_open = (estimate.margins.targets > 0) & (worst.slope > 0) & (norm(worst.points) > 0)
        is_open &= modes < len(estimate.surrogate.memory.true.modes.names)
        is_open &= ~np.isin(modes, list(self._inside))
        return worst.take(is_open), modes[is_open]

    def _look_closely(
        self, estimate: Estimate, modes: Indices, ends: Array, is_downhill: bool = False
    ) -> None:
        states = estimate.surrogate.memory.true.at(estimate.design)
        for mode, end in zip(modes.tolist(), ends, strict=True):
            if mode not in self._inside:
                point = hollow(states, mode, end, is_downhill)
                self._inside |= {} if point is None else {mode: point}

    def follow(self, estimate: Estimate) -> bool:
        """Teach the memory the worst point of each mode with a band. Returns whether any is new."""
        memory, targets = estimate.surrogate.memory, _targets(estimate)
        states, design, is_new = memory.true.at(estimate.design), estimate.design.tobytes(), False
        for mode in self._inside:
            last, target = self._followed.get(mode, (b"", 0.0)), float(targets[mode])
            if design != last[0] or abs(target - last[1]) > _SAME_TARGET:
                point = self._worst(states, mode, target)
                memory.rest_on(states.inputs(point[None])[0], mode, states.place)
                self._followed[mode], is_new = (design, target), True
        return is_new

    def design_points(self, estimate: Estimate) -> DesignPoints:
        """Of the known bands. A search from anywhere but their worst points could jump them."""
        states = estimate.surrogate.memory.true.at(estimate.design)
        modes, targets = np.array(list(self._followed), dtype=int), _targets(estimate)
        starts = np.array([self._worst(states, mode, targets[mode]) for mode in modes.tolist()])
        found = DesignPoints.begin(states, modes, starts)
        is_there = np.abs(found.values) < _SAME_TARGET * found.slope
        found.status[is_there] = SearchStatus.CONVERGED
        if not is_there.all():
            found.put(~is_there, descend(states, modes[~is_there], starts[~is_there]))
        return found.take(found.converged)

    def _worst(self, states: LimitStatesAt, mode: int, target: float) -> Array:
        modes, varies = np.array([mode]), states.joint.varies
        start = self._inside[mode] * min(1.0, target / norm(self._inside[mode]).item())
        found = valley_floor(states, modes, target, start)
        found = found.joined(
            find_performance(states, modes, np.array([target]), varies=varies, look=True)
        )
        lowest = found.take(np.argsort(found.values - 1e-6 * found.slope * found.converged)[:1])
        lowest.take(~(lowest.values < 0)).raise_unless_converged(states)  # a failure needs no proof
        if lowest.values[0] < found.values[0] and lowest.values[0] < 0:
            self._inside[mode] = lowest.points[0]
        return np.asarray(lowest.points[0])


def _targets(estimate: Estimate) -> Array:
    """By mode, the highest of its branches'."""
    return -estimate.least_by_mode(-estimate.margins.targets)
