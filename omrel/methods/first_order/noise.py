"""On a rounded or noisy model, a search must know when to stop, and what g then is."""

import numpy as np

from omrel.arrays import UNIFORM_WIDTH, Array, Indices, generic_directions, ratio, unit
from omrel.methods.first_order.constants import ASIDE, SAME_BETA
from omrel.methods.first_order.search import Searches, SearchStatus
from omrel.methods.protocol import Surface

_MOST_BLUR = 0.15  # A search allows for no more noise, and has not converged with twice as much.
_DITHERS = 12


def noise_of(surface: Surface, modes: Indices) -> Array:
    """Return the root mean square error in g, for a surface that knows of any."""
    return surface.noise(modes) if hasattr(surface, "noise") else np.zeros(len(modes))


def blur_of(surface: Surface, found: Searches) -> Array:
    """Return the noise as a distance in standard normal space."""
    noise = noise_of(surface, found.modes)
    return np.minimum(ratio(noise, found.slope), _MOST_BLUR) if noise.any() else noise


def sideways(blur: Array) -> Array:
    """Return how far a point may be off along the surface: that changes β by less than the blur."""
    return np.sqrt(blur)


def average_out(surface: Surface, found: Searches) -> None:
    """Replace noisy values by their mean over pairs of runs on either side of each point.

    Too much noise would excuse any run that disproves a point. It may well be a jump.
    """
    blur = ratio(noise_of(surface, found.modes), found.slope)
    found.status[found.converged & (blur > 2 * _MOST_BLUR)] = SearchStatus.STALLED
    rows = np.flatnonzero(found.converged & np.isfinite(found.values) & (blur > SAME_BETA))
    if not rows.size:
        return
    # The runs lie mostly along the normal, to cross a few steps of whatever is rounded.
    shares = (np.arange(_DITHERS) + 0.5) / _DITHERS
    aside = unit(generic_directions(_DITHERS, surface.dimension))
    for row in rows.tolist():
        reach = min(2 * UNIFORM_WIDTH * blur[row], 1.0) * shares[:, None]
        offsets = reach * (found.alpha[row] + ASIDE * aside * (found.alpha[row] != 0))
        points = found.points[row] + np.concatenate([offsets, -offsets])
        pairs = surface.values(points)[:, found.modes[row]].reshape(2, -1).mean(axis=0)
        found.values[row] = np.nanmean([*pairs, found.values[row]])
