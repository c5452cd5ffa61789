"""Holds each run against its neighbours, by its value. No run within reach may stay unexplained.

A run that lies off what the slopes explain shows a wrong derivative, a jump or a crease. A test of
the derivatives there, and bisection on the way to it, tell which. Each function gives the runs at
which a cut set should begin.
"""

from contextlib import suppress
from itertools import product

import numpy as np

from omrel.arrays import Array, Indices, norm, point_key, ratio, unit
from omrel.methods.nonsmooth import constants as const
from omrel.methods.nonsmooth.continuity import Pairs
from omrel.methods.nonsmooth.jumps import Jump, Jumps
from omrel.methods.nonsmooth.pieces import FailedRun, Pieces
from omrel.surrogates.covariance import squared_distances
from omrel.surrogates.runs import Runs

# It holds the runs that have been explained, and whether that was against their neighbours.
Tested = set[tuple[bytes, bool]]


def follow_up(pieces: Pieces, seen: Runs, room: float = 0.0) -> bool:
    """Take the gradient at each run that lies well below the piece of its nearest neighbour.

    `seen` needs values alone, and a drop within `room` does not count. The answer says whether
    there was any such run.
    """
    frame, count = pieces.oracle.frame, len(pieces.runs.values)
    places, is_open = frame.places(seen.points), ~seen.has_failed
    for _ in range(const.MOST_CUT_SETS):
        nearest = squared_distances(places, frame.places(pieces.runs.points)).argmin(axis=1)
        depths = np.zeros(len(places))
        for at in np.unique(nearest[is_open]).tolist():
            piece, own = pieces.through(pieces.runs.take(at)), (nearest == at) & is_open
            points, slope = seen.points[own], pieces.pairs(piece.run, piece.run).slope
            least = piece.fit.mean(points)[:, 0] - piece.fit.std(points)[:, 0]
            least -= (const.SURPRISE + max(room, 0.0)) * slope + 3 * pieces.oracle.noise
            depths[own] = np.nan_to_num((least - seen.values[own]) / (1 + norm(places[own])) ** 2)
        if depths.max(initial=0.0) <= 0:
            break
        is_open[depths.argmax()] = False
        with suppress(FailedRun):
            # The model would have to repeat that very run, so a point beside it tells more.
            point = frame.points(places[depths.argmax()] * (1 - const.PRECISION**2))
            pieces.oracle.audit(pieces.run(point).points)
    return len(pieces.runs.values) > count


def rough_beside(jumps: Jumps, run: Runs, tested: Tested) -> list[Runs]:
    """Look for a jump or a convex crease on the way to the nearest run of another piece."""
    pieces = jumps.pieces
    pairs = pieces.pairs(pieces.runs, run)
    at = np.where(pairs.is_one_piece, np.inf, pairs.distance).argmin()
    other, pair = pieces.runs.take(at), pieces.pairs(pieces.runs.take(at), run)
    if pair.is_one_piece or (point_key(run.points), True) in tested:
        return []
    least = float(_bearable(jumps, pair) * (1 + pair.distance / 3))
    if abs(pair.mismatch) > least and not pair.may_be_crease:
        tested.add((point_key(run.points), True))
        low, high = (run, other) if pair.mismatch < 0 else (other, run)
        return _between(jumps, low, high, least, tested)
    is_sharp = pair.change > min(2 * const.CONFIRMS + pair.distance, const.MOST_TURN)
    with suppress(FailedRun):
        if (
            is_sharp
            and pair.is_convex
            and not pieces.oracle.noise
            and pieces.has_crease(other, run)
        ):
            return [run]
    return []


def sunken(jumps: Jumps, runs: Runs, foci: Array, room: float, tested: Tested) -> list[Runs]:
    """Test each run against two others, for a drop that exceeds the mode's `room`.

    One is the nearest of those that lie nearer to the worst points `foci`. A crease on the way can
    mask a jump, so the other is one that slopes alike.
    """
    pieces, found = jumps.pieces, list[Runs]()
    if len(runs.values) < 2:
        return found
    places, centres = pieces.oracle.frame.places(runs.points), pieces.oracle.frame.places(foci)
    order = np.argsort(norm(places[:, None] - centres).min(axis=1), kind="stable")
    runs, squared = runs.take(order), squared_distances(places[order], places[order])
    keys = list(map(point_key, runs.points))
    nearest = np.where(np.tri(order.size, k=-1), squared, np.inf).argmin(axis=1)
    for rows in (nearest, _alike_and_higher(pieces, runs, squared)):
        pairs, is_first = pieces.pairs(runs.take(rows), runs), rows is nearest
        least = _bearable(jumps, pairs) + max(room, 0.0)
        # Far apart, slopes that are alike leave more unexplained than those of neighbours.
        excess = -pairs.mismatch - least - const.TURN_RATE * pairs.distance * (not is_first)
        is_open = (excess > 0) & (is_first | ~pairs.may_be_crease)
        for at in np.flatnonzero(is_open).tolist():
            run, partner = runs.take(at), runs.take(rows[at])
            nearer = pieces.pairs(runs.take(slice(at)), run)
            is_explained = is_first and (nearer.is_one_piece & (nearer.mismatch > -least[at])).any()
            is_explained |= any(jump.lies_between(run, partner) for jump in jumps.known)
            done = pieces.pairs(runs.take(np.array([(k, is_first) in tested for k in keys])), run)
            if is_explained or (done.is_one_piece & (done.distance < const.STEP)).any():
                continue
            found += _between(jumps, run, partner, least[at], tested)
            tested.add((keys[at], is_first))
            if found and not is_first:
                break
    return found


def _alike_and_higher(pieces: Pieces, runs: Runs, squared: Array) -> Indices:
    """Give each run the one that slopes alike, and lies highest over it by the trapezoid rule."""
    slopes = pieces.oracle.frame.slopes(runs.points, runs.gradients)
    along = runs.gradients @ runs.points.T
    along -= along.diagonal()[:, None]
    rises = runs.values - runs.values[:, None] - (along - along.T) / 2
    rises = ratio(rises, (1 + squared) * (norm(slopes) + norm(slopes)[:, None]))
    is_alike = squared_distances(unit(slopes), unit(slopes)) < const.MOST_TURN**2
    return np.asarray(np.where(is_alike, rises, -np.inf).argmax(axis=1))


def _bearable(jumps: Jumps, pairs: Pairs) -> Array:
    """Curvature and noise excuse a mismatch, but only a little: a jump can pass for either."""
    curvature = np.minimum(2 * const.CONFIRMS + pairs.change * pairs.distance, const.SURPRISE)
    noise = np.minimum(3 * jumps.pieces.oracle.noise / pairs.slope, const.SURPRISE)
    return np.asarray(curvature + noise)


def _between(jumps: Jumps, low: Runs, high: Runs, least: float, tested: Tested) -> list[Runs]:
    """Bisect until the mismatch is below `least`, and give a run on what has caused it.

    That is the far side of a jump, or a steep piece that differs from both ends, as in a table.
    """
    pieces, count = jumps.pieces, len(jumps.pieces.runs.values)
    with suppress(FailedRun):
        found = jumps.between(low, high, lambda *ends: bool(pieces.pairs(*ends).mismatch < least))
        if isinstance(found, Jump):
            return [found.low.run]
    inner = pieces.runs.take(slice(count, None))
    tested.update(product(map(point_key, inner.points), (True, False)))
    turns = np.minimum(pieces.pairs(low, inner).turn, pieces.pairs(inner, high).turn)
    is_apart = turns > max(float(pieces.pairs(low, high).turn), const.TURN_RATE)
    # A wave does that too. But no smooth output loses or gains a slope altogether.
    is_apart &= ((inner.gradients == 0) != (low.gradients * high.gradients == 0)).any(axis=1)
    return [inner.take(np.where(is_apart, turns, 0.0).argmax())] if is_apart.any() else []
