"""A checked worst point is a minimum, and no run within its radius is lower."""

import numpy as np
from scipy import optimize

from omrel.arrays import Array, Indices, dot, norm, unit
from omrel.methods.explorer.rays import Margins, along_rays
from omrel.methods.first_order import constants as const
from omrel.methods.first_order.curvature import escape_directions
from omrel.methods.first_order.mean_value import descend_within, on_sphere
from omrel.methods.first_order.noise import average_out, noise_of
from omrel.methods.first_order.scouting import rival_starts
from omrel.methods.first_order.search import Searches, SearchStatus
from omrel.methods.nonsmooth.searches import settle
from omrel.methods.protocol import Surface

_NO_DESCENT = 8  # SLSQP gives this status where the error of differences hides any further fall.


def find_performance(
    surface: Surface,
    modes: Indices,
    targets: Array,
    starts: Array | None = None,
    *,
    varies: Array,
    search: str = "hmv",
    tolerance: float = const.TOLERANCE,
    max_iterations: int = const.MOST_ITERATIONS,
    look: bool = False,
    settles: bool = True,
) -> Searches:
    """Find the point of least g within each mode's target, from the origin or from earlier
    `starts`.

    If `look`, it also runs the model along the way to each point, and averages out any noise.
    If it `settles`, every run tests that point, for a crease or a jump that it has missed.
    """
    origin = np.zeros((len(modes), surface.dimension))
    sign = np.where(targets < 0, -1.0, 1.0)

    def descend(rows: Indices, points: Array) -> Searches:
        return descend_within(
            surface,
            modes[rows],
            targets[rows],
            points,
            search=search,
            tolerance=tolerance,
            max_iterations=max_iterations,
        )

    def keep_lower(rows: Indices, points: Array) -> None:
        if rows.size:
            first = Searches.begin(surface, modes[rows], points)
            slack = const.SHORT_STEP * first.slope + 3 * noise_of(surface, first.modes)
            other = descend(rows, points)
            # A short step can cross a jump, and leave a lower run behind.
            has_risen = other.converged & (sign[rows] * (other.values - first.values) > slack)
            first.status[:] = SearchStatus.NOT_LEAST
            other.put(has_risen, first.take(has_risen))
            own = np.where(found.converged, sign * found.values, np.inf)
            found.put_least(rows, other, sign[rows] * other.values, own)

    at_origin = Searches.begin(surface, modes, origin)
    found = descend(np.arange(len(modes)), origin if starts is None else on_sphere(starts, targets))
    if starts is not None:  # an old point can lie on the wrong branch by now
        is_wrong = (dot(at_origin.alpha, found.alpha) < const.AGREEMENT) | ~found.converged
        is_wrong |= sign * (at_origin.values - found.values) < 0
        rows = np.flatnonzero(is_wrong & starts.any(axis=1))
        keep_lower(rows, origin[rows])
    rows = np.flatnonzero(found.converged & (targets != 0))
    radii = np.abs(targets[rows])
    reach = float(radii.max(initial=0.0))
    which, rivals = rival_starts(surface, found.take(rows), sign[rows], radii, varies, reach)
    keep_lower(rows[which], on_sphere(rivals, targets[rows[which]]))
    if look:
        rows = np.flatnonzero(found.converged)
        margins = Margins(surface, modes, sign, found.values).take(rows)
        which, lower = along_rays(margins, found.points[rows])
        for row, start in zip(rows[which, None], lower, strict=True):
            found.put(row, valley_floor(surface, modes[row], targets[row].item(), start))
    rows = np.arange(len(modes))
    for restart in range(const.RESTARTS):
        rows = rows[
            (found.converged & (norm(found.points) > (1 - const.SAME_BETA) * np.abs(targets)))[rows]
        ]
        escape = escape_directions(surface, found.take(rows), targets[rows], varies)
        rows, escape = rows[escape.any(axis=1)], escape[escape.any(axis=1)]
        found.status[rows] = SearchStatus.NOT_LEAST
        if restart < const.RESTARTS - 1:
            keep_lower(
                rows, on_sphere(unit(found.points[rows]) + const.ASIDE * escape, targets[rows])
            )
    if look:
        average_out(surface, found)
    if settles and search == "hmv":  # The others are the published methods as they stand.
        settle(surface, found, sign, max_iterations, targets)
    return found


def valley_floor(surface: Surface, mode: Indices, target: float, start: Array) -> Searches:
    """Find the least g in a narrow band, across which steps that know no curvature would zigzag."""
    first = Searches.begin(surface, mode, start[None])
    scale = np.copysign(
        first.slope.item() / const.SHORT_STEP or 1.0, target
    )  # It sets the first step.
    ball = {  # It is scaled, since SLSQP has one tolerance for it and for g.
        "type": "ineq",
        "fun": lambda u: const.SHORT_STEP**2 * (target**2 - u @ u),
        "jac": lambda u: -2 * const.SHORT_STEP**2 * u,
    }
    least = optimize.minimize(
        lambda u: np.nan_to_num(surface.mode_values(u[None], mode)[0] / scale, nan=1e6),
        start,
        jac=lambda u: np.nan_to_num(surface.gradients(u[None], mode)[0] / scale),
        method="SLSQP",
        constraints=ball,
        tol=1e-9,
    )
    last = Searches.begin(surface, mode, least.x[None])
    is_least = least.status in (0, _NO_DESCENT) and (last.values - first.values) / scale <= 0
    found = last if is_least else first
    found.status[:] = SearchStatus.CONVERGED if is_least else SearchStatus.STALLED
    return found
