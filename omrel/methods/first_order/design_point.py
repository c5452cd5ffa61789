"""A checked design point has the right sign, is a minimum, and is not disproved by a run."""

from collections.abc import Callable
from functools import partial

import numpy as np

from omrel.arrays import Array, Indices, dot, norm, unit
from omrel.methods.explorer.plans import probe_points
from omrel.methods.first_order.curvature import SADDLE_RISK, escape_directions
from omrel.methods.first_order.descent import DesignPoints, descend
from omrel.methods.first_order.mean_value import descend_within
from omrel.methods.first_order.noise import average_out, blur_of
from omrel.methods.first_order.scouting import follow_scouts
from omrel.methods.first_order.search import AGREEMENT, SearchStatus
from omrel.methods.first_order.transects import lower_points
from omrel.methods.protocol import Surface

_Descend = Callable[[Indices, Array], DesignPoints]
_Escape = Callable[[DesignPoints, Array], Array]
_RESTARTS = 4
_SAME_BETA = 1e-3
_OUT_OF_REACH = 8.0  # The model is run this far along the way of a search that found no failure.


def find_design_points(
    surface: Surface,
    modes: Indices,
    starts: Array | None = None,
    *,
    varies: Array | None = None,
    tolerance: float | Array = 1e-4,
    max_iterations: int = 100,
    saddle_risk: float | Array = SADDLE_RISK,
    agreement: float | Array = AGREEMENT,
    scout: bool = False,
    look: bool = False,
) -> DesignPoints:
    """Find the nearest point of g = 0 for each mode, from the origin or from earlier `starts`.

    `varies` marks the variables that are not constants. Options that are arrays run over all modes.
    If `scout`, it also looks around for other branches of g. If `look`, it runs the model along
    the way to each point, and averages out any noise.
    """
    free = np.ones(surface.dimension, dtype=bool) if varies is None else varies

    def search(which: Indices, points: Array) -> DesignPoints:
        each = _of_modes(tolerance, which)
        return descend(surface, which, points, tolerance=each, max_iterations=max_iterations)

    def escape(found: DesignPoints, beta: Array) -> Array:
        return escape_directions(surface, found, beta, free, _of_modes(saddle_risk, found.modes))

    origin = np.zeros((len(modes), surface.dimension))
    at_origin = surface.mode_values(origin, modes)
    if starts is None or not np.isfinite(at_origin).all():
        found = search(modes, origin)
    else:
        found = _warm_search(surface, search, modes, starts, _of_modes(agreement, modes))
    if np.isfinite(at_origin).all():
        side = np.where(at_origin < 0, -1.0, 1.0)
        seen = _explore(surface, search, found, side, free)
        if scout:
            seen = np.concatenate([seen, _scout(surface, search, found, side, free)])
        _verify(surface, search, found, side, escape, seen)
        if look:
            _look_along(surface, search, found, side, escape)
            average_out(surface, found)
    return found


def _of_modes(option: float | Array, modes: Indices) -> float | Array:
    return option[modes] if isinstance(option, np.ndarray) else option


def _warm_search(
    surface: Surface, search: _Descend, modes: Indices, starts: Array, agreement: float | Array
) -> DesignPoints:
    """An old point can lie on the wrong branch by now, as when a stress has changed its sign."""
    found, origin = search(modes, starts), np.zeros_like(starts)
    is_opposed = dot(unit(surface.gradients(origin, modes)), -found.alpha) < agreement
    rows = np.flatnonzero((is_opposed | ~found.converged) & starts.any(axis=1))
    if rows.size:
        cold = search(modes[rows], origin[rows])
        is_nearer = cold.converged & (np.abs(cold.beta) < np.abs(found.beta[rows]))
        better = is_nearer | ~found.converged[rows]
        found.put(rows[better], cold.take(better))
    return found


def _scout(
    surface: Surface, search: _Descend, found: DesignPoints, side: Array, varies: Array
) -> Array:
    """The scouts go out as far as the modes that govern, and serve the others too.

    Return the points past g = 0 from which it has searched.
    """
    rows, seen = np.flatnonzero(found.converged & np.isfinite(found.beta)), [found.points[:0]]
    if not rows.size:
        return seen[0]
    sizes = np.abs(found.beta[rows])
    radius = float(sizes[sizes < sizes.min() + 1.5].max())

    def search_from(which: Indices, scouts: Array) -> Array:
        own, ends = rows[which], np.zeros_like(scouts)
        starts = _crossings(surface, found.modes[own], scouts, side[own])
        # A scout far out may well fail a mode whose design point is farther than the others'.
        is_near = (sizes[which] <= radius) | (norm(starts) < sizes[which])
        if (own := own[is_near]).size:
            seen.append(_deepened(surface, found.modes[own], starts[is_near], side[own]))
            other = search(found.modes[own], seen[-1])
            distance = np.where(other.converged, side[own] * other.beta, norm(seen[-1]))
            is_nearer = (distance > 0) & (distance < np.abs(found.beta[own]) - _SAME_BETA)
            found.put(own[is_nearer], other.take(is_nearer))
            ends[is_near] = other.points
        return ends

    follow_scouts(surface, found.take(rows), side[rows], radius, varies, search_from)
    return np.concatenate(seen)


def _deepened(surface: Surface, modes: Indices, starts: Array, side: Array) -> Array:
    """Go from points just past g = 0 to nearer ones on the same branch.

    A long step along g = 0 can come out on its safe side, where another branch may take over. So
    this goes round the origin to where g is worst, and only then inwards.
    """
    radii = side * norm(starts)
    worst = descend_within(surface, modes, radii, starts, tolerance=0.1, max_iterations=5)
    is_deeper = np.isfinite(worst.values) & (norm(worst.points - starts) > 0.1)
    starts[is_deeper] = _crossings(
        surface, modes[is_deeper], worst.points[is_deeper], side[is_deeper]
    )
    return starts


def _look_along(
    surface: Surface, search: _Descend, found: DesignPoints, side: Array, escape: _Escape
) -> None:
    """Search again from the near edge of any band of failure that lies on the way to a point."""
    rows = np.flatnonzero(found.converged)
    for restart in range(_RESTARTS + 1):
        part = found.take(rows)
        ends, never = part.points, np.isinf(part.values)
        if never.any():
            slopes = surface.gradients(np.zeros_like(ends[never]), part.modes[never])
            ends[never] = -_OUT_OF_REACH * side[rows[never], None] * unit(np.nan_to_num(slopes))
        which, starts = lower_points(surface, part, ends, side[rows], np.zeros(rows.size))
        rows = rows[which]
        if not rows.size:
            return
        nearer = search(found.modes[rows], starts)
        _verify(surface, search, nearer, side[rows], escape, starts)
        if restart == _RESTARTS:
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
    probes = np.concatenate([size * probe_points(varies) for size in (2.0, 7.0)])
    margins = surface.values(probes)[:, found.modes[rows]] * side[rows]
    failed = np.isnan(margins[:, 0])
    is_constant = (margins[~failed] == side[rows] * found.values[rows]).all(axis=0) & ~failed.all()
    margins = np.nan_to_num(margins, nan=np.inf)
    crosses = (margins < 0).any(axis=0)
    starts = probes[np.where(crosses, (margins < 0).argmax(axis=0), margins.argmin(axis=0))]
    starts[crosses] = _crossings(
        surface, found.modes[rows[crosses]], starts[crosses], side[rows[crosses]]
    )
    retry = margins.min(axis=0) < side[rows] * found.values[rows]
    retry |= crosses
    crosses |= side[rows] * found.values[rows] < 0
    if retry.any():
        found.put(rows[retry], search(found.modes[rows[retry]], 0.99 * starts[retry]))
    crosses |= side[rows] * found.values[rows] < 0
    is_never = (found.status[rows] == SearchStatus.NO_CROSSING) & ~crosses
    if failed.any():  # where the model does not run, only a constant is known to be safe
        unknown, is_never = rows[is_never & ~is_constant], is_never & is_constant
        found.status[unknown], found.points[unknown] = SearchStatus.RUN_FAILED, probes[failed][0]
    never = rows[is_never]
    found.mark_unreachable(never, side[never] > 0)
    return probes


def _crossings(surface: Surface, modes: Indices, beyond: Array, side: Array) -> Array:
    """Return points just past g = 0 on the way to points `beyond` it; short of it, g may be
    flat."""
    fraction = np.ones(len(modes))
    for halving in range(1, 5 if len(modes) else 0):
        trial = (fraction - 0.5**halving)[:, None] * beyond
        values = surface.values(trial)[np.arange(len(modes)), modes]
        fraction -= (side * values < 0) * 0.5**halving
    # A start that was run for its value alone would be run again for its gradient.
    return np.asarray(1.02 * fraction[:, None] * beyond)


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
    for restart in range(_RESTARTS + 1):
        rows = rows[found.converged[rows]]
        if not rows.size:
            return
        seen = np.unique(np.concatenate([seen, found.points[found.converged]]), axis=0)
        starts = _nearer_starts(surface, found.take(rows), side[rows], escape, seen)
        in_doubt = norm(starts) > 0
        rows, starts = rows[in_doubt], starts[in_doubt]
        if restart == _RESTARTS:
            found.status[rows] = SearchStatus.NOT_LEAST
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
    same = _SAME_BETA + 6 * blur_of(surface, found)
    is_disproved = distances.min(axis=0) < np.abs(beta) * (1 - _SAME_BETA) - same
    is_far_side = side * beta < -same  # the search jumped over a band of the other sign
    beyond = np.where(is_disproved[:, None], seen[distances.argmin(axis=0)], found.points)
    wrong, starts = is_disproved | is_far_side, np.zeros_like(found.points)
    starts[wrong] = _crossings(surface, found.modes[wrong], beyond[wrong], side[wrong])
    rest = np.flatnonzero(~wrong & np.isfinite(beta))
    away = escape(found.take(rest), beta[rest])
    length = np.clip(0.3 * np.abs(beta[rest]), 0.1, 1.0)[:, None]
    starts[rest] = (found.points[rest] + length * away) * (norm(away) > 0)[:, None]
    return starts


def with_further_points(
    surface: Surface, found: DesignPoints, varies: Array, most: int, tolerance: float = 1e-4
) -> DesignPoints:
    """Return `found` with up to `most` distinct design points for each mode, the nearest first.

    The searches start from mirror images of the known point, and from far around the origin.
    """
    rows = np.flatnonzero(found.converged & np.isfinite(found.beta) & (found.beta > 0))
    if not rows.size:
        return found
    starts = [other_starts(found.points[row], varies) for row in rows]
    modes = np.repeat(found.modes[rows], [len(each) for each in starts])
    search = partial(descend, surface, tolerance=tolerance, max_iterations=40)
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


def other_starts(point: Array, varies: Array) -> Array:
    largest = np.argsort(-np.abs(point))[: min(4, int(varies.sum()))]
    axes = np.eye(point.size)[largest]
    directions = np.concatenate([unit(probe_points(varies)), axes, -axes])
    starts = np.concatenate([[-point], point * (1 - 2 * axes), norm(point) * directions])
    return np.asarray(starts[norm(starts - point) > 0.3 * norm(point)])


def _distinct(known: DesignPoints, others: DesignPoints) -> DesignPoints:
    every, count = known.joined(others), len(known.modes)
    keep = np.arange(len(every.modes)) < count
    for row in range(count, len(keep)):
        rivals = every.points[keep & (every.modes == every.modes[row])]
        keep[row] = norm(rivals - every.points[row]).min() > 0.1 * max(every.beta[row], 1.0)
    return others.take(keep[count:])
