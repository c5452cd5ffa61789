"""The modes' searches on response surfaces share their runs, and are checked by each other's."""

from collections.abc import Mapping
from contextlib import suppress
from typing import cast

import numpy as np

from omrel.arrays import Array, Indices, norm, unit
from omrel.errors import ConvergenceError
from omrel.methods.explorer import plans
from omrel.methods.first_order.design_point import find_design_points
from omrel.methods.first_order.scouting import governing_reach, other_branches
from omrel.methods.first_order.search import Searches, SearchStatus
from omrel.methods.protocol import Surface
from omrel.methods.surfaces.moving_search import NEAR_ENOUGH
from omrel.methods.surfaces.surface_runs import (
    Outcome,
    Search,
    SearchFrom,
    SurfaceRuns,
    TooManyRuns,
    WideDifferences,
)

_MOST_AT_ONCE = 12
_APART = 1.5  # nearer modes wait for each other, since one's runs will serve the other


def refine(runs: SurfaceRuns, search: SearchFrom, starts: Array, side: Array) -> list[Outcome]:
    """Search from `starts`, and again for the modes that got lost or that a run disproves.

    A start of NaN counts as lost. `side` is the sign of each g at the origin.
    """
    modes, origin = np.arange(len(starts)), np.zeros(runs.dimension)
    outcomes = dict.fromkeys(modes.tolist(), Outcome(SearchStatus.NO_CROSSING, origin))
    has_start = np.isfinite(starts).all(axis=1) & (runs.dimension > 0)
    outcomes |= _take_turns(runs, search, modes[has_start], starts[has_start])
    _disprove(runs, outcomes, side)
    lost = _having(outcomes, SearchStatus.NO_CROSSING, SearchStatus.STALLED, SearchStatus.NOT_LEAST)
    lost = lost[[not outcomes[mode].error < NEAR_ENOUGH for mode in lost]]
    outcomes |= _rescue(runs, search, lost, outcomes)
    _scout(runs, outcomes, side)
    for _ in range(2):
        _disprove(runs, outcomes, side)
        again = _having(outcomes, SearchStatus.NOT_LEAST)
        points = np.array([outcomes[mode].point for mode in again]).reshape(again.size, origin.size)
        outcomes |= _take_turns(runs, search, again, points)
    _disprove(runs, outcomes, side)
    return list(outcomes.values())


def _having(outcomes: Mapping[int, Outcome], *wanted: SearchStatus) -> Indices:
    return np.array([mode for mode, each in outcomes.items() if each.status in wanted], dtype=int)


def _scout(runs: SurfaceRuns, outcomes: Mapping[int, Outcome], side: Array) -> None:
    """Look for other branches of g. Any run that fails nearer than β then disproves it.

    In a plane the corners would add half as many runs again, so there it keeps to the searches'.
    """
    own = {mode: each for mode, each in outcomes.items() if each.gradient is not None}
    if runs.dimension > 2 and own:
        modes, varies = np.array(list(own)), np.ones(runs.dimension, dtype=bool)
        status, points, gradients, _ = map(np.array, zip(*own.values(), strict=True))
        found = Searches(modes, points, np.zeros(modes.size), gradients, status)
        surface, reach = cast(Surface, WideDifferences(runs, varies)), governing_reach(norm(points))
        # Farther out, curvature would pass for a branch, which is costly to follow by differences.
        plan = 2 * reach * unit(plans.corners(varies, 1.0))
        with suppress(TooManyRuns):
            other_branches(surface, found, side[modes], norm(points), plan, reach)


def _disprove(runs: SurfaceRuns, outcomes: dict[int, Outcome], side: Array) -> None:
    """Every run serves every mode: one that is past g = 0 and nearer than β disproves β."""
    for mode in _having(outcomes, SearchStatus.CONVERGED).tolist():
        _, point, gradient, error = outcomes[mode]
        distances = np.where(side[mode] * runs.column(mode) < 0, norm(runs.points), np.inf)
        beta = np.inf if gradient is None else -side[mode] * point @ gradient / norm(gradient)
        slack = 2 * error + 1e-6
        if distances.min() < beta - slack:
            outcomes[mode] = Outcome(SearchStatus.NOT_LEAST, runs.points[distances.argmin()])
        elif beta < -slack:  # the search jumped over a band of the other sign
            outcomes[mode] = Outcome(SearchStatus.NOT_LEAST, point / 2)


def _rescue(
    runs: SurfaceRuns, search: SearchFrom, modes: Indices, outcomes: Mapping[int, Outcome]
) -> dict[int, Outcome]:
    """FORM's costlier search finds a new start, or decides that the mode cannot change sign."""
    origin = np.zeros(runs.dimension)
    unreachable = Outcome(SearchStatus.CONVERGED, origin, None, 0.0)
    if not modes.size or not runs.dimension:
        return dict.fromkeys(modes.tolist(), unreachable)
    surface = cast(Surface, WideDifferences(runs, np.ones(runs.dimension, dtype=bool)))
    try:
        found = find_design_points(surface, modes, tolerance=0.02, max_iterations=25)
    except TooManyRuns:
        status = SearchStatus.OUT_OF_ITERATIONS
        return {mode: outcomes[mode]._replace(status=status) for mode in modes.tolist()}
    never = found.converged & np.isinf(found.beta)
    failed = found.status == SearchStatus.RUN_FAILED
    result = dict.fromkeys(modes[never].tolist(), unreachable)
    for mode, point in zip(modes[failed].tolist(), found.points[failed], strict=True):
        result[mode] = Outcome(SearchStatus.RUN_FAILED, point)
    going = found.converged & ~never
    return result | _take_turns(runs, search, modes[going], found.points[going])


def _take_turns(
    runs: SurfaceRuns, search: SearchFrom, modes: Indices, starts: Array
) -> dict[int, Outcome]:
    """Search for the nearest modes first, with one batch for all the searches under way."""
    waiting = np.argsort(norm(starts), kind="stable")
    active: dict[int, Search] = {}
    outcomes = {}
    while waiting.size or active:
        while waiting.size and len(active) < _MOST_AT_ONCE:
            gaps = norm(starts[waiting, None] - starts[list(active)]).min(axis=1, initial=np.inf)
            if not (gaps > _APART).any():
                break
            row = int(waiting[(gaps > _APART).argmax()])
            active[row], waiting = search(int(modes[row]), starts[row]), waiting[waiting != row]
        batch = np.zeros((0, runs.dimension))
        for row in list(active):
            reply = _advance(active[row], starts[row])
            if isinstance(reply, Outcome):
                outcomes[int(modes[row])] = reply
            elif runs.fit_in(np.concatenate([batch, reply])):
                batch = np.concatenate([batch, reply])
                continue
            else:
                outcomes[int(modes[row])] = Outcome(SearchStatus.OUT_OF_ITERATIONS, starts[row])
            del active[row]
        runs.add(batch)
    return outcomes


def _advance(search: Search, start: Array) -> Array | Outcome:
    try:
        return next(search)
    except StopIteration as end:
        outcome: Outcome = end.value
        return outcome
    except ConvergenceError:  # The fit is singular.
        return Outcome(SearchStatus.STALLED, start)
