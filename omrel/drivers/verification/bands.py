"""Looks for a band of failure, such as a resonance, between the origin and the design points.

A mode that dips on the way gets the closer look that `form` takes, and a run that fails there is a
counterexample. No surrogate can follow so narrow a feature. So from then on, each step searches the
true model for that mode's worst point, and its surrogate rests on those points alone.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from omrel.arrays import Array, Indices, norm, ratio
from omrel.drivers.constants import BINDING, NEAR, SLIGHT
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.verification.constants import BETA_ROUNDING, COVERED
from omrel.drivers.verification.dips import dips_along, lines, sunken_runs, turns_at_means
from omrel.log import purpose
from omrel.methods.first_order.descent import DesignPoints, descend
from omrel.methods.first_order.mean_value import find_performance, valley_floor
from omrel.methods.first_order.search import Searches, SearchStatus
from omrel.methods.first_order.transects import interior_minimum
from omrel.models.design_model import LimitStatesAt


@dataclass(frozen=True)
class Bands:
    """Remembers where it has looked, since a design is confirmed again after each small step."""

    places: tuple[Array, ...] = ()
    looks_in_trouble: int = 0
    # By mode, these are the latest worst point of its band, and the design and target that it was
    # last followed at.
    inside: Mapping[int, Array] = field(default_factory=dict)
    last: Mapping[int, tuple[bytes, float]] = field(default_factory=dict)

    @property
    def has_news(self) -> bool:
        return len(self.inside) > len(self.last)

    @purpose("bands of failure")
    def about(self, estimate: Estimate) -> "Bands":
        """Look about a design that is to be confirmed, unless one like it has had a look."""
        place, (worst, modes) = estimate.states.place, self._open(estimate)
        moves = (np.abs(ratio(place.nominal - each, place.spreads)).max() for each in self.places)
        if not modes.size or min(moves, default=np.inf) < COVERED:
            return self
        bands = replace(self, places=(*self.places, place.nominal))
        binds, ahead = estimate.room(SLIGHT)[worst.modes] < NEAR, np.zeros(modes.size, bool)
        for line in lines(worst.points, binds):
            ahead |= dips_along(estimate, worst, line)
        bands = bands._along(estimate, modes[ahead], worst.points[ahead])
        for row in np.flatnonzero(binds & turns_at_means(estimate, worst))[:1, None]:
            way = worst.take(row)
            if any(dips_along(estimate, way, line) for line in lines(-way.points, binds[row])):
                bands = bands._along(estimate, modes[row], -way.points)
        sunken, ways = sunken_runs(estimate, np.unique(modes), estimate.margins.targets.max())
        for side in (1, -1):  # Beside a pole, no slope can be trusted.
            bands = bands._along(estimate, sunken, side * ways, is_downhill=True)
        return bands

    @purpose("bands of failure")
    def after_trouble(self, estimate: Estimate) -> "Bands":
        """Runs that hit a band by chance spoil the surrogate, so this look does without it."""
        bands = replace(self, looks_in_trouble=self.looks_in_trouble + 1)
        if not (modes := self._open(estimate)[1]).size:
            return bands
        states, targets = estimate.surrogate.memory.true.at(estimate.design), _targets(estimate)
        mode = modes[[(estimate.least_by_mode(estimate.beta) - targets)[modes].argmin()]]
        downhill = -np.nan_to_num(states.gradients(np.zeros((1, states.dimension)), mode))
        if not downhill.any():
            return bands
        # The line ends as far out as its leading variable can go within the target.
        end = downhill * (targets[mode] + COVERED) / np.abs(downhill).max()
        return bands._along(estimate, mode, end, is_downhill=True)

    def _open(self, estimate: Estimate) -> tuple[Searches, Indices]:
        """Give the worst points of the branches that have no known band, and their modes."""
        worst, modes = estimate.margins.start.found, estimate.surrogate.mode_of
        is_open = (estimate.margins.targets > 0) & (worst.slope > 0) & (norm(worst.points) > 0)
        is_open &= modes < len(estimate.surrogate.memory.true.modes.names)
        is_open &= estimate.margins.is_held & ~np.isin(modes, list(self.inside))
        return worst.take(is_open), modes[is_open]

    def _along(
        self, estimate: Estimate, modes: Indices, ends: Array, is_downhill: bool = False
    ) -> "Bands":
        states, inside = estimate.surrogate.memory.true.at(estimate.design), dict(self.inside)
        for mode, end in zip(modes.tolist(), ends, strict=True):
            point = None if mode in inside else interior_minimum(states, mode, end, is_downhill)
            if point is not None:
                inside[mode] = point
        return replace(self, inside=inside)

    @purpose("bands of failure")
    def followed(self, estimate: Estimate) -> "Bands":
        """Teach the memory the worst point of each mode with a band, unless it knows that."""
        memory, targets, bands = estimate.surrogate.memory, _targets(estimate), self
        states, design = memory.true.at(estimate.design), estimate.design.tobytes()
        for mode, start in self.inside.items():
            last, target = self.last.get(mode, (b"", 0.0)), float(targets[mode])
            if design != last[0] or abs(target - last[1]) > BINDING:
                point, inside = _worst(states, mode, target, start)
                memory.rest_on(states.inputs(point[None])[0], mode, states.place)
                now = {**bands.last, mode: (design, target)}
                bands = replace(bands, inside={**bands.inside, mode: inside}, last=now)
        return bands

    def design_points(self, estimate: Estimate) -> DesignPoints:
        """Find those of the known bands. A search from anywhere else could jump them."""
        states = estimate.surrogate.memory.true.at(estimate.design)
        modes, targets = np.array(list(self.last), dtype=int), _targets(estimate)
        starts = np.array([_worst(states, m, targets[m], self.inside[m])[0] for m in self.last])
        found = DesignPoints.begin(states, modes, starts)
        is_there = np.abs(found.values) < BINDING * found.slope
        found.status[is_there] = SearchStatus.CONVERGED
        if not is_there.all():
            found.put(~is_there, descend(states, modes[~is_there], starts[~is_there]))
        return found.take(found.converged)


def _worst(states: LimitStatesAt, mode: int, target: float, inside: Array) -> tuple[Array, Array]:
    """Give a mode's worst point at its target, and the point of its band to start from next."""
    modes, varies = np.array([mode]), states.joint.varies
    found = valley_floor(states, modes, target, inside * min(1.0, target / norm(inside).item()))
    other = find_performance(states, modes, np.array([target]), varies=varies, look=True)
    found = found.joined(other)
    rank = found.values - BETA_ROUNDING * found.slope * found.converged
    lowest = found.take(np.argsort(rank)[:1])
    lowest.take(~(lowest.values < 0)).raise_unless_converged(states)  # A failure needs no proof.
    is_deeper = lowest.values[0] < min(found.values[0], 0)
    return lowest.points[0], lowest.points[0] if is_deeper else inside


def _targets(estimate: Estimate) -> Array:
    """Give each mode the highest target of its branches."""
    return -estimate.least_by_mode(-estimate.margins.targets)
