"""A mode that is symmetric, or that has branches, has further design points."""

from functools import partial

import numpy as np

from omrel.arrays import Array, Mask, norm, unit
from omrel.methods.explorer import plans
from omrel.methods.explorer.falsify import uncovered
from omrel.methods.first_order.constants import NEAR
from omrel.methods.first_order.curvature import escape_directions
from omrel.methods.first_order.descent import DesignPoints, descend
from omrel.methods.protocol import Surface


def with_further_points(
    surface: Surface, found: DesignPoints, varies: Array, most: int, tolerance: float
) -> DesignPoints:
    """Return `found` with up to `most` distinct design points for each mode, the nearest first.

    The searches start from mirror images of the known point, and from far around the origin.
    """
    rows = np.flatnonzero(found.converged & np.isfinite(found.beta) & (found.beta > 0))
    if not rows.size:
        return found
    starts = [_other_starts(found.points[row], varies) for row in rows]
    modes = np.repeat(found.modes[rows], [len(each) for each in starts])
    search = partial(descend, surface, tolerance=tolerance)
    others = search(modes, np.concatenate(starts))
    for attempt in range(2):  # off a saddle, there is a minimum to either side
        others = _distinct(found, others.take(others.converged & (others.beta > 0)))
        escape = escape_directions(surface, others, others.beta, varies)
        is_saddle = norm(escape) > 0
        saddles, others = others.take(is_saddle), others.take(~is_saddle)
        if attempt or not is_saddle.any():
            break
        both = np.concatenate([saddles.points + way * escape[is_saddle] for way in (1, -1)])
        others = others.joined(search(np.tile(saddles.modes, 2), both))
    every = found.joined(others)
    every = every.take(np.lexsort((every.beta.round(6), every.modes)))
    rank = np.arange(len(every.modes)) - np.searchsorted(every.modes, every.modes)
    return every.take(rank < most)


def _other_starts(point: Array, varies: Mask) -> Array:
    radius = float(norm(point))
    starts = np.vstack(
        [plans.mirror_images(point, varies), radius * unit(plans.probe_points(varies))]
    )
    return uncovered(starts, point[None], NEAR * radius)


def _distinct(known: DesignPoints, others: DesignPoints) -> DesignPoints:
    every, count = known.joined(others), len(known.modes)
    keep = np.arange(len(every.modes)) < count
    for row in range(count, len(keep)):
        rivals = every.points[keep & (every.modes == every.modes[row])]
        keep[row] = norm(rivals - every.points[row]).min() > NEAR * max(every.beta[row], 1.0)
    return others.take(keep[count:])
