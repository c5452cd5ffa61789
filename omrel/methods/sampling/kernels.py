"""Importance sampling starts with a kernel at the likeliest point of each region of failure."""

import numpy as np
from scipy import optimize, special

from omrel.arrays import Array, dot, norm
from omrel.methods.sampling.mixture import Kernel, Mixture
from omrel.methods.sampling.regions import COMMON, Region

WEIGHTINGS = ("density", "equal", "fu-moses")
_DEFENSIVE = 0.1
_LEAST_SHARE = 0.2


def first_density(regions: list[Region], size: int, weighting: str, spread: float) -> Mixture:
    if regions and regions[0].chance >= COMMON:
        return Mixture([Kernel.round(np.zeros(size))], np.ones(1))
    if not regions:
        return _around(regions, size)
    centres = np.array([region.centre for region in regions])
    shares, chances = _shares(weighting, centres, spread), np.array([r.chance for r in regions])
    # A narrow corner near the origin must not starve a region that is farther out, yet likelier.
    shares = np.maximum(shares / shares.sum(), _LEAST_SHARE * chances / chances.sum())
    return defended(Mixture.round(centres, spread, shares), regions)


def defended(density: Mixture, regions: list[Region]) -> Mixture:
    return density.blend(_around(regions, density.centres.shape[1]), _DEFENSIVE)


def _around(regions: list[Region], size: int) -> Mixture:
    """Return the standard density, which bounds the weights, and a wide one that finds what was
    missed."""
    spreads = (1.0, _wide_spread(regions, size))
    return Mixture([Kernel.round(np.zeros(size), spread) for spread in spreads], np.ones(2))


def _wide_spread(regions: list[Region], size: int) -> float:
    """Put the typical sample about as far from the origin as the typical failure."""
    reach = max(norm(regions[0].centre).item(), 2.0) if regions else 5.0
    return float(np.sqrt(1 + reach**2 / size))


def _shares(weighting: str, centres: Array, spread: float) -> Array:
    squares = dot(centres, centres)
    heights = np.asarray(special.softmax(-squares / 2))
    if weighting != "fu-moses":
        return heights if weighting == "density" else np.ones(len(centres))
    # At the centres, the mixture is in proportion to the density, as far as positive shares allow.
    overlap = np.exp((centres @ centres.T - squares / 2 - squares[:, None] / 2) / spread**2)
    return np.asarray(optimize.nnls(overlap, heights, maxiter=50 * len(centres))[0])
