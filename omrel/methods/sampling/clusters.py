"""A density for importance sampling is fitted to points that fail, and needs nothing else of g."""

import numpy as np
from scipy import special

from omrel.arrays import Array
from omrel.methods.sampling.mixture import Kernel, Mixture
from omrel.surrogates.covariance import squared_distances

INDEPENDENT = 0.1  # A point of a Markov chain is worth this share of an independent one.
MOST_KERNELS, _SWEEPS = 16, 8
# A narrow kernel has wild weights, so it is wider than its points by the first, and has at least
# the second width.
_WIDENING, _NARROWEST = 1.8, 0.3


def mixture_of(points: Array) -> Mixture:
    """Fit kernels by k-means, and choose their number by Akaike's criterion.

    The root of its count gives a small cluster its share, since few points count badly.
    """
    centres, fits = points.mean(axis=0, keepdims=True), []
    for count in range(1, MOST_KERNELS + 1):
        for _ in range(min(count, _SWEEPS)):
            nearest = squared_distances(points, centres).argmin(axis=1)
            belongs = np.unique(nearest)[:, None] == nearest
            centres = belongs @ points / belongs.sum(axis=1, keepdims=True)
        squares = squared_distances(points, centres)
        likelihood = special.logsumexp(-squares / 2, b=belongs.mean(axis=1), axis=1).sum()
        fits.append((centres.size / 2 - INDEPENDENT * likelihood, belongs))
        centres = np.vstack([centres, points[squares.min(axis=1).argmax()]])
    belongs = min(fits, key=lambda fit: fit[0])[1]
    return Mixture([_kernel(points[own]) for own in belongs], np.sqrt(belongs.mean(axis=1)))


def _kernel(points: Array) -> Kernel:
    """It is standard but along the axes whose variance chance cannot explain.

    Marchenko and Pastur's law gives what chance can do.
    """
    centre, size = points.mean(axis=0), points.shape[1]
    _, widths, axes = np.linalg.svd((points - centre) / np.sqrt(len(points)), full_matrices=False)
    is_own = np.abs(widths - 1) > np.sqrt(size / (INDEPENDENT * len(points)))
    widths = np.maximum(widths, np.clip(_WIDENING * widths, _NARROWEST, 1.0))
    return Kernel(centre, 1.0, axes[is_own], widths[is_own])
