"""The real indices near one design, by differences with common random numbers."""

import numpy as np

from omrel.arrays import Array, Indices, Mask, ratio
from omrel.drivers.constants import FARTHEST, NEGLIGIBLE, SLIGHT
from omrel.drivers.floor.constants import (
    BLOCK,
    LEVEL,
    PILOT_BLOCKS,
    SHIFT,
    SLOPE_BLOCKS,
    USUAL_ROUNDS,
)
from omrel.drivers.floor.sample import Reading, SignSample
from omrel.drivers.trust_region import Box
from omrel.probability.normal import beta_of, pf_of
from omrel.surrogates.covariance import squared_distances
from omrel.surrogates.frame import Scales


def is_lost(reading: Reading) -> Mask:
    """Mark the goals that fail so often that their signs tell no way out."""
    return np.asarray(reading.pf > 1 - LEVEL)


def indices_of(reading: Reading) -> Array:
    """Give each goal's β. Where signs tell nothing, it is the margin's mean over its scatter."""
    beta = beta_of(reading.pf).clip(-FARTHEST, FARTHEST)
    for at in np.flatnonzero(is_lost(reading)).tolist():
        ran = np.isfinite(reading.margins[:, at])
        if ran.any():
            margins, weights = reading.margins[ran, at], reading.weights[ran]
            mean = np.average(margins, weights=weights)
            std = np.sqrt(np.average((margins - mean) ** 2, weights=weights))
            beta[at] = min(ratio(mean, std, -FARTHEST), beta_of(1 - LEVEL))
    return np.asarray(beta)


class LocalIndices:
    """The failures about each kernel have an index that is linear in the design's logarithms.

    Their probabilities add, which gives the curvature where one region takes over from another.
    """

    def __init__(
        self, sample: SignSample, reading: Reading, goals: Indices, bounds: Box, steps: Array
    ) -> None:
        """`steps` are a guess at those that shift the `goals` as far as is wanted."""
        self.centre, self.goals, self.steps = reading.design, goals, steps.copy()
        self.blocks, self._sample, self._bounds = len(reading.points) // BLOCK, sample, bounds
        self._pf, signs = reading.pf, 1.0 * (bounds.lower > 0) - (bounds.upper < 0)
        self._frame = Scales(NEGLIGIBLE * bounds.size, signs).about(self.centre)
        self._parts = self._parts_of(reading)
        self._slopes = [np.zeros((each.size, steps.size)) for each in self._parts]
        count = BLOCK * goals.size * (1 + (self.blocks > PILOT_BLOCKS * len(sample.kernels)))
        failures = reading.failures(count, sample.generator)
        for variable in np.flatnonzero((bounds.upper > bounds.lower) & bool(goals.size)).tolist():
            base, ends = self._shifted(reading, failures, variable)
            for end in ends:
                length = self._place(end.design)[variable]
                pairs = zip(self._slopes, self._parts_of(base), self._parts_of(end), strict=True)
                for slopes, before, after in pairs:
                    slopes[:, variable] += (after - before) / length

    def beta(self, design: Array) -> Array:
        place, result = self._place(design), []
        for parts, slopes in zip(self._parts, self._slopes, strict=True):
            beta = parts + slopes @ place
            least = beta.min(initial=np.inf)
            # They add as independent events do. Far out, rounding leaves only the least.
            joint = beta_of(1 - np.prod(pf_of(-beta))) if least < 0 else beta_of(pf_of(beta).sum())
            result.append(joint if np.isfinite(joint) else least)
        return np.array(result)

    def holds_at(self, design: Array) -> bool:
        return bool((np.abs(design - self.centre) <= 2 * self.steps).all())

    def _place(self, design: Array) -> Array:
        return self._frame.coordinates(design, 0.0)[0]

    def _shifted(
        self, reading: Reading, failures: Reading, variable: int
    ) -> tuple[Reading, list[Reading]]:
        """Step until enough signs turn to be counted, and not so many that none is left.

        As many points fail anew one way as become safe the other way. So only a few failures need
        to be run, both ways. Where a bound is in the way, all points are run, one way.
        """
        (lower, upper, size), own = np.array(self._bounds)[:, variable], self.centre[variable]
        longest = min(max(upper - own, own - lower), SHIFT * size)
        for _ in range(2 * USUAL_ROUNDS):
            step = min(self.steps[variable], longest)
            values = [each for each in (own + step, own - step) if lower <= each <= upper]
            is_both = len(values) == 2 and self._pf.max() < LEVEL
            base, ends = failures if is_both else reading.first(SLOPE_BLOCKS), []
            for value in values[: 1 + is_both] or [np.clip(own + step, lower, upper)]:
                design = np.where(np.arange(self.centre.size) == variable, value, self.centre)
                margins = self._sample.margins(design, base.points)
                margins = np.maximum(margins, base.margins) if is_both else margins
                ends.append(Reading.of(design, base.points, base.weights, margins))
            shifts = np.array([indices_of(end) - indices_of(base) for end in ends])
            shift = np.abs(shifts[:, self.goals]).max() / SHIFT
            self.steps[variable] = min(step / np.clip(shift, LEVEL, 1 / LEVEL), longest)
            if shift < 2 and (2 * shift > 1 or step == longest or is_lost(reading).any()):
                break
        return base, ends

    def _parts_of(self, reading: Reading) -> list[Array]:
        """Give each goal's indices by kernel. A floor keeps a few points from making a slope."""
        parts, whole = [], indices_of(reading)
        for at in self.goals.tolist():
            centres = self._sample.kernels[at].centres
            nearest = squared_distances(reading.points, centres).argmin(axis=1)
            pf = np.bincount(nearest, reading.terms[:, at], len(centres)) / nearest.size
            is_rare = self._pf[at] < LEVEL
            parts.append(beta_of(pf + SLIGHT * self._pf[at] / pf.size) if is_rare else whole[[at]])
        return parts
