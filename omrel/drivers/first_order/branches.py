"""Finds on the surrogate every point at which a mode is locally least safe. It makes no run."""

from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Indices, Mask, dot, equal_pairs, norm, ratio, unit
from omrel.constraints.searches import PerformanceSearch
from omrel.drivers.constants import BINDING, ROUGH_SEARCH
from omrel.drivers.first_order.constants import MOST_A_PIECE, RELEVANT, SAME_POINT, SUSPECT_RISE
from omrel.methods.explorer.plans import probe_points
from omrel.methods.first_order.curvature import escape_directions
from omrel.methods.first_order.search import Searches
from omrel.models.design_model import LimitStatesAt
from omrel.models.surrogate import Surrogate


class Branches(NamedTuple):
    """Each row has a mode, its worst point in standard normal space, and its target."""

    modes: Indices
    points: Array
    targets: Array

    def joined(self, more: "Branches") -> "Branches":
        return Branches(*map(np.concatenate, zip(self, more, strict=True)))

    def take(self, rows: Mask) -> "Branches":
        return Branches(*(part[rows] for part in self))

    def inherited(self, modes: Indices, points: Array, otherwise: Array) -> Array:
        """Give new points the target of the branch of their mode that lay that way."""
        rows, own = equal_pairs(modes, self.modes)
        alike = dot(unit(points)[rows], unit(self.points)[own])
        best = np.lexsort((-alike, rows))[np.searchsorted(rows, np.arange(modes.size))]
        is_new = (alike[best] < 0.5) & (np.bincount(modes)[modes] > 1) & points.any(axis=1)
        return np.where(is_new, otherwise[modes], self.targets[own[best]])


def find_branches(
    surrogate: Surrogate, design: Array, tracked: Branches, first_targets: Array, is_thorough: Mask
) -> tuple[Surrogate, Branches]:
    """Search each piece of `surrogate` from the `tracked` points and from the origin.

    For a mode that `is_thorough`, it also starts wherever the sphere looks unexpectedly unsafe.
    """
    states, every = surrogate.at(design), np.arange(len(surrogate.pieces))
    radius = np.full(len(first_targets), np.inf)
    np.minimum.at(radius, tracked.modes, tracked.targets)
    radius = radius[surrogate.mode_of]

    def search(pieces: Indices, starts: Array) -> Searches:
        searches = PerformanceSearch(surrogate, pieces, ROUGH_SEARCH, starts)
        return searches.solve(states, radius[pieces])

    followed = surrogate.governing(states.inputs(tracked.points), tracked.modes)
    # The blend of a cut set holds only about its own point.
    is_smooth, origin = ~surrogate.is_followed, np.zeros(states.dimension)
    own = [origin if each.point is None else each.point for each in surrogate.blends]
    starts = np.vstack([tracked.points[is_smooth[followed]], *own])
    found = search(np.append(followed[is_smooth[followed]], every), starts)
    found = found.take(_distinct(found, radius))
    if is_thorough.any():
        is_due = is_smooth & is_thorough[surrogate.mode_of]
        pieces, starts = _further_starts(states, found.take(is_due[found.modes]), radius)
        if pieces.size:
            found = found.joined(search(pieces, starts))
            found = found.take(_distinct(found, radius))
        found = found.take(~_is_saddle(states, found, radius))
    found = found.take(_without_twins(surrogate, states, found, radius))
    modes = surrogate.mode_of[found.modes]
    targets = tracked.inherited(modes, found.points, first_targets)
    return surrogate.branched(found.modes), Branches(modes, found.points, targets)


def _further_starts(states: LimitStatesAt, found: Searches, radius: Array) -> tuple[Indices, Array]:
    radii, varies = radius[found.modes], states.joint.varies
    found = found.take((radii > 0) & (found.values <= RELEVANT * found.slope) | (found.slope == 0))
    radii, count = radius[found.modes].clip(0), len(found.modes)
    if not count:
        return found.modes, found.points
    # The starts are mirror images, the axes, and where the slopes lead from far around the origin.
    axes = np.eye(varies.size)[np.argsort(-np.abs(found.points) - varies)[:, :MOST_A_PIECE].T]
    probes = [
        -states.gradients(radii[:, None] * probe, found.modes) for probe in probe_points(varies)
    ]
    ways = np.concatenate([[-found.points], found.points * (1 - 2 * axes), axes, -axes, probes])
    starts = radii[:, None] * unit(ways * varies)
    rise = np.array([states.mode_values(each, found.modes) for each in starts]) - found.values
    planar = dot(starts - found.points, found.gradients)
    is_apart = norm(starts - found.points) > 2 * SAME_POINT * radii
    is_suspect = (rise < SUSPECT_RISE * planar) & is_apart
    rank = np.where(is_suspect, rise, np.inf).argsort(axis=0).argsort(axis=0)
    ways, rows = np.nonzero(is_suspect & (rank < MOST_A_PIECE))
    escape = escape_directions(states, found, radii, varies, 2 * SAME_POINT)
    saddles = np.flatnonzero(escape.any(axis=1))
    aside = [unit(found.points[saddles]) + way * escape[saddles] for way in (0.5, -0.5)]
    rows = np.concatenate([rows, saddles, saddles])
    return found.modes[rows], np.concatenate([starts[ways, rows[: ways.size]], *aside])


def _is_saddle(states: LimitStatesAt, found: Searches, radius: Array) -> Mask:
    """Mark the saddle points between a piece's design points. Its worst point always stays."""
    is_saddle = np.zeros(len(found.modes), bool)
    rows = np.flatnonzero(np.diff(found.modes) == 0) + 1
    if rows.size:
        later = found.take(rows)
        escape = escape_directions(states, later, radius[later.modes], states.joint.varies)
        is_saddle[rows] = escape.any(axis=1)
    return is_saddle


def _distinct(found: Searches, radius: Array) -> Indices:
    """Keep each piece's worst point, and then its other minima that can matter."""
    order = np.lexsort((np.where(radius[found.modes] < 0, -1, 1) * found.values, found.modes))
    reach = np.abs(radius[found.modes])
    may_matter = found.converged & (found.values <= RELEVANT * found.slope)
    may_matter &= (norm(found.points) > (1 - BINDING) * reach) & (radius[found.modes] > 0)
    kept: dict[int, list[int]] = {}
    for row in order.tolist():
        rivals = kept.setdefault(int(found.modes[row]), [])
        if not rivals or (
            may_matter[row]
            and len(rivals) < MOST_A_PIECE
            and norm(found.points[rivals] - found.points[row]).min() > 2 * SAME_POINT * reach[row]
        ):
            rivals.append(row)
    return np.array([row for rows in kept.values() for row in rows])


def _without_twins(
    surrogate: Surrogate, states: LimitStatesAt, found: Searches, radius: Array
) -> Mask:
    """Two pieces can stand for one smooth surface. Then the one that knows the point best stays."""
    modes, keep = surrogate.mode_of[found.modes], np.ones(len(found.modes), dtype=bool)
    rows = np.flatnonzero((np.bincount(modes)[modes] > 1) & ~surrogate.is_followed[found.modes])
    if not rows.size:
        return keep
    inputs, pieces = states.inputs(found.points[rows]), found.modes[rows]
    slopes = unit(surrogate.predict(inputs, pieces)[1] * surrogate.scales.spread)
    apart = ratio(norm(found.points[rows, None] - found.points[rows]), np.abs(radius[pieces]))
    is_twin = (modes[rows, None] == modes[rows]) & (apart < SAME_POINT)
    is_twin &= norm(slopes[:, None] - slopes) < SAME_POINT + apart
    np.fill_diagonal(is_twin, False)
    for at in np.argsort(surrogate.std(inputs, pieces)).tolist() if is_twin.any() else ():
        if keep[rows[at]]:
            keep[rows[is_twin[at]]] = False
    return keep
