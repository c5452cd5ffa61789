"""A checked design point has the right sign, is a minimum, and is not disproved by a run."""

from collections.abc import Callable
from functools import partial

import numpy as np

from omrel.arrays import Array, Indices, covering_array, dot, norm, unit
from omrel.methods.explorer import plans
from omrel.methods.explorer.rays import Margins, along_rays, bisect
from omrel.methods.first_order import constants as const
from omrel.methods.first_order.curvature import escape_directions
from omrel.methods.first_order.descent import DesignPoints, descend
from omrel.methods.first_order.noise import average_out, blur_of
from omrel.methods.first_order.scouting import governing_reach, rival_starts
from omrel.methods.first_order.search import SearchStatus
from omrel.methods.nonsmooth.searches import settle
from omrel.methods.protocol import Surface

_Descend = Callable[[Indices, Array], DesignPoints]
_Escape = Callable[[DesignPoints, Array], Array]


def find_design_points(
    surface: Surface,
    modes: Indices,
    starts: Array | None = None,
    *,
    varies: Array | None = None,
    tolerance: float = const.TOLERANCE,
    max_iterations: int = const.MOST_ITERATIONS,
    scout: bool = False,
    look: bool = False,
) -> DesignPoints:
    """Find the nearest point of g = 0 for each mode, from the origin or from earlier `starts`.

    `varies` marks the variables that are not constants.
    If `scout`, it also looks around for other branches of g. If `look`, it runs the model along
    the way to each point, and averages out any noise.
    """
    free = np.ones(surface.dimension, dtype=bool) if varies is None else varies
    search = partial(descend, surface, tolerance=tolerance, max_iterations=max_iterations)
    escape = partial(escape_directions, surface, varies=free)
    origin = np.zeros((len(modes), surface.dimension))
    at_origin = surface.mode_values(origin, modes)
    if starts is None or not np.isfinite(at_origin).all():
        found = search(modes, origin)
    else:
        found = _warm_search(surface, search, modes, starts)
    if np.isfinite(at_origin).all():
        side = np.where(at_origin < 0, -1.0, 1.0)
        seen = _explore(surface, search, found, side, free)
        if scout:
            _scout(surface, search, found, side, free)
        _verify(surface, search, found, side, escape, seen)
        if look:
            _look_along(surface, search, found, side, escape)
            average_out(surface, found)
        if scout:
            settle(surface, found, side, max_iterations)
    return found


def _warm_search(surface: Surface, search: _Descend, modes: Indices, starts: Array) -> DesignPoints:
    """An old point can lie on the wrong branch by now, as when a stress has changed its sign."""
    found, origin = search(modes, starts), np.zeros_like(starts)
    is_opposed = dot(unit(surface.gradients(origin, modes)), -found.alpha) < const.AGREEMENT
    rows = np.flatnonzero((is_opposed | ~found.converged) & starts.any(axis=1))
    if rows.size:
        cold = search(modes[rows], origin[rows])
        distances = (np.where(each.converged, np.abs(each.beta), np.inf) for each in (cold, found))
        found.put_least(rows, cold, *distances)
    return found


def _scout(
    surface: Surface, search: _Descend, found: DesignPoints, side: Array, varies: Array
) -> None:
    """Search from wherever the explorer finds failure about as near as the points found."""
    rows = np.flatnonzero(found.converged & np.isfinite(found.beta))
    sizes = np.abs(found.beta)
    radii = sizes[rows]
    reach = governing_reach(radii)
    which, starts = rival_starts(surface, found.take(rows), side[rows], radii, varies, reach)
    if (rows := rows[which]).size:
        other = search(found.modes[rows], starts)
        distances = side[rows] * other.beta
        # A start is past g = 0, so it stands unless the search has come to a nearer point.
        is_lost = other.converged & (
            (distances <= 0) | (distances > norm(starts) + const.SAME_BETA)
        )
        other.status[is_lost], other.points[is_lost] = SearchStatus.NOT_LEAST, starts[is_lost]
        distances = np.where(other.converged, distances, norm(starts))
        found.put_least(rows, other, distances, sizes - const.SAME_BETA)


def _look_along(
    surface: Surface, search: _Descend, found: DesignPoints, side: Array, escape: _Escape
) -> None:
    """Search again from the near edge of any band of failure that lies on the way to a point."""
    rows = np.flatnonzero(found.converged)
    for restart in range(const.RESTARTS + 1):
        part = found.take(rows)
        ends, never = part.points, np.isinf(part.values)
        if never.any():
            slopes = surface.gradients(np.zeros_like(ends[never]), part.modes[never])
            ends[never] = -plans.FARTHEST * side[rows[never], None] * unit(np.nan_to_num(slopes))
        which, starts = along_rays(_margins(surface, found, side).take(rows), ends)
        rows = rows[which]
        if not rows.size:
            return
        nearer = search(found.modes[rows], starts)
        _verify(surface, search, nearer, side[rows], escape, starts)
        if restart == const.RESTARTS:
            nearer.status[nearer.converged] = SearchStatus.NOT_LEAST
        found.put(rows, nearer)
        rows = rows[nearer.converged]


def _explore(
    surface: Surface, search: _Descend, found: DesignPoints, side: Array, varies: Array
) -> Array:
    """Look around for the searches that found no way to g = 0. Return the points that were run."""
    rows = found.having(SearchStatus.NO_CROSSING, SearchStatus.STALLED)
    if not rows.size:
        return np.zeros((0, surface.dimension))
    near, far = plans.probe_points(varies), covering_array(varies)
    probes = np.vstack([2 * near, plans.FARTHEST * far, -plans.FARTHEST * far])
    margins = surface.values(probes)[:, found.modes[rows]] * side[rows]
    failed = np.isnan(margins[:, 0])
    is_constant = (margins[~failed] == side[rows] * found.values[rows]).all(axis=0) & ~failed.all()
    margins = np.nan_to_num(margins, nan=np.inf)
    crosses = (margins < 0).any(axis=0)
    starts = probes[np.where(crosses, (margins < 0).argmax(axis=0), margins.argmin(axis=0))]
    starts[crosses] = bisect(
        _margins(surface, found, side).take(rows[crosses]).is_past, starts[crosses]
    )
    retry = margins.min(axis=0) < side[rows] * found.values[rows]
    retry |= crosses
    crosses |= side[rows] * found.values[rows] < 0
    if retry.any():
        found.put(rows[retry], search(found.modes[rows[retry]], starts[retry]))
    crosses |= side[rows] * found.values[rows] < 0
    is_never = (found.status[rows] == SearchStatus.NO_CROSSING) & ~crosses
    if failed.any():  # where the model does not run, only a constant is known to be safe
        unknown, is_never = rows[is_never & ~is_constant], is_never & is_constant
        found.status[unknown], found.points[unknown] = SearchStatus.RUN_FAILED, probes[failed][0]
    never = rows[is_never]
    found.mark_unreachable(never, side[never] > 0)
    return probes


def _margins(surface: Surface, found: DesignPoints, side: Array) -> Margins:
    return Margins(surface, found.modes, side, np.zeros(side.size))


def _verify(
    surface: Surface,
    search: _Descend,
    found: DesignPoints,
    side: Array,
    escape: _Escape,
    seen: Array,
) -> None:
    """Search again from wherever a nearer point must lie, until none is in doubt."""
    rows = np.flatnonzero(found.converged)
    for restart in range(const.RESTARTS + 1):
        rows = rows[found.converged[rows]]
        if not rows.size:
            return
        seen = np.unique(np.concatenate([seen, found.points[found.converged]]), axis=0)
        starts = _nearer_starts(surface, found.take(rows), side[rows], escape, seen)
        in_doubt = norm(starts) > 0
        rows, starts = rows[in_doubt], starts[in_doubt]
        if restart == const.RESTARTS:
            found.status[rows], found.points[rows] = SearchStatus.NOT_LEAST, starts
        elif rows.size:
            found.put(rows, search(found.modes[rows], starts))


def _nearer_starts(
    surface: Surface, found: DesignPoints, side: Array, escape: _Escape, seen: Array
) -> Array:
    """Return for each row a start that promises a nearer design point, or zero."""
    beta = found.beta
    # Every run serves every mode: one that is past g = 0 and nearer than β disproves β.
    is_past = surface.values(seen)[:, found.modes] * side < 0
    distances = np.where(is_past, norm(seen)[:, None], np.inf)
    same = const.SAME_BETA + 6 * blur_of(surface, found)
    is_disproved = distances.min(axis=0) < np.abs(beta) * (1 - const.SAME_BETA) - same
    is_far_side = side * beta < -same  # the search jumped over a band of the other sign
    beyond = np.where(is_disproved[:, None], seen[distances.argmin(axis=0)], found.points)
    wrong, starts = is_disproved | is_far_side, np.zeros_like(found.points)
    starts[wrong] = bisect(_margins(surface, found, side).take(wrong).is_past, beyond[wrong])
    rest = np.flatnonzero(~wrong & np.isfinite(beta))
    away = escape(found.take(rest), beta[rest])
    length = np.clip(const.ASIDE * np.abs(beta[rest]), const.NEAR, 1.0)[:, None]
    starts[rest] = (found.points[rest] + length * away) * (norm(away) > 0)[:, None]
    return starts
