"""A density for importance sampling, from the sign of g alone.

Failure is common once all scatter is magnified. Markov chains then follow the failures while the
scale comes down to one, so no plateau or jump in g can mislead them.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from omrel.arrays import Array
from omrel.drivers.constants import SLIGHT
from omrel.drivers.floor.constants import INDEPENDENT, LEVEL, MOST_KERNELS, NARROWEST, WIDENING
from omrel.methods.sampling.levels import Level, next_level
from omrel.methods.sampling.mixture import Kernel, Mixture
from omrel.probability.normal import beta_of
from omrel.surrogates.covariance import squared_distances


def scales_for(pf: float) -> Array:
    """List the falling scales at which a flat boundary of this `pf` fails ever more rarely."""
    levels = max(int(np.ceil(np.log(pf) / np.log(LEVEL))), 2)
    scales = beta_of(pf) / beta_of(pf ** (np.arange(1, levels + 1) / levels))
    return np.asarray(np.abs(scales).clip(1, max(float(beta_of(pf)), 1.0)))


def failures(
    margins_at: Callable[[Array], Array],
    points: Array,
    margins: Array,
    scales: Array,
    pf: float,
    generator: np.random.Generator,
) -> Array:
    """Give points that fail at the true scale, or none if failure is far rarer than `pf`.

    `margins` are those of the standard normal `points` at the first scale.
    """
    level = Level(points, margins, np.arange(len(points)), 1.0)
    for wide, narrow in zip(scales, [*scales[1:], None], strict=True):
        if level.chance * np.mean(level.margins < 0) < SLIGHT * pf:
            return points[:0]
        level = next_level(lambda u, s=wide: margins_at(s * u), generator, level, 0.0)  # type: ignore[misc]
        if narrow is not None:
            level = level._replace(margins=margins_at(narrow * level.points))
    return level.points


def kernels_about(points: Array) -> Mixture:
    """Fit kernels by k-means, and choose their number by Akaike's criterion.

    The root of its count gives a small cluster its share, since few points count badly.
    """
    centres, fits = points.mean(axis=0, keepdims=True), []
    for count in range(1, MOST_KERNELS + 1):
        for _ in range(min(count, MOST_KERNELS // 2)):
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
    widths = np.maximum(widths, np.clip(WIDENING * widths, NARROWEST, 1.0))
    return Kernel(centre, 1.0, axes[is_own], widths[is_own])
