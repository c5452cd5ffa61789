"""Looks for a band of failure, such as a resonance, between the origin and the design points.

A mode that dips on the way gets the closer look that `form` takes. No surrogate can follow so
narrow a feature, so from then on a `Valley` does.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from omrel.arrays import Array, Indices, longest, norm, ratio
from omrel.drivers.constants import NEAR, SLIGHT
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.verification.constants import COVERED
from omrel.drivers.verification.dips import dips_along, lines, sunken_runs, turns_at_means
from omrel.log import purpose
from omrel.methods.explorer.rays import interior_minimum
from omrel.methods.first_order.search import Searches


@dataclass(frozen=True)
class Bands:
    """Remembers where it has looked, since a design is confirmed again after each small step."""

    places: tuple[Array, ...] = ()
    inside: Mapping[int, Array] = field(default_factory=dict)

    @purpose("bands of failure")
    def about(self, estimate: Estimate) -> "Bands":
        """Look about a design that is to be confirmed, unless one like it has had a look."""
        place, (worst, modes) = estimate.states.place, self._open(estimate)
        spreads = place.spreads * estimate.surrogate.scales.crowding
        moves = (longest(ratio(place.nominal - each, spreads)) for each in self.places)
        if not modes.size or min(moves, default=np.inf) < COVERED:
            return Bands(self.places)
        bands = Bands((*self.places, place.nominal))
        binds = estimate.room(SLIGHT)[worst.modes] < NEAR
        ahead = dips_along(estimate, worst, lines(worst.points, binds))
        bands = bands._along(estimate, modes[ahead], worst.points[ahead])
        for row in np.flatnonzero(binds & turns_at_means(estimate, worst))[:1, None]:
            way = worst.take(row)
            if dips_along(estimate, way, lines(-way.points, binds[row])).any():
                bands = bands._along(estimate, modes[row], -way.points)
        sunken, ways = sunken_runs(estimate, np.unique(modes), estimate.margins.targets.max())
        for side in (1, -1):  # Beside a pole, no slope can be trusted.
            bands = bands._along(estimate, sunken, side * ways, is_downhill=True)
        return bands

    def _open(self, estimate: Estimate) -> tuple[Searches, Indices]:
        """Give the worst points of the branches that have no known band, and their modes."""
        worst, modes = estimate.margins.start.found, estimate.surrogate.mode_of
        is_open = (estimate.margins.targets > 0) & (worst.slope > 0) & (norm(worst.points) > 0)
        is_open &= modes < len(estimate.surrogate.memory.true.modes.names)
        is_open &= estimate.margins.is_held & ~estimate.surrogate.is_followed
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
def band_downhill(estimate: Estimate, mode: int) -> Array | None:
    """Runs that hit a band by chance spoil the surrogate, so this look does without it."""
    states = estimate.surrogate.memory.true.at(estimate.design)
    target = estimate.margins.targets[estimate.surrogate.mode_of == mode].max()
    (way,) = -np.nan_to_num(states.gradients(np.zeros((1, states.dimension)), np.array([mode])))
    if not way.any() or target <= 0:
        return None
    # The line ends as far out as its leading variable can go within the target.
    return interior_minimum(states, mode, way * (target + COVERED) / np.abs(way).max(), True)
