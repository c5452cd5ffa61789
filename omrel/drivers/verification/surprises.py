"""Holds each run against its neighbours, by its value. No run within reach may stay unexplained.

A run that lies off what the slopes explain shows a wrong derivative, a jump or a crease. A test of
the derivatives there, and bisection on the way to it, tell which.
"""

from contextlib import suppress

import numpy as np

from omrel.arrays import Array, Indices, norm, point_key
from omrel.drivers.constants import NEAR, NEGLIGIBLE
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.first_order.rough import RoughModes
from omrel.log import purpose
from omrel.methods.nonsmooth.bundle import Bundle
from omrel.methods.nonsmooth.constants import CONFIRMS, MOST_TURN, SURPRISE
from omrel.methods.nonsmooth.jumps import Jump
from omrel.methods.nonsmooth.pieces import FailedRun, Pieces
from omrel.surrogates.covariance import squared_distances
from omrel.surrogates.runs import Runs


@purpose("runs that are not explained")
def notice_roughness(proposed: Estimate, found: Estimate, rough: RoughModes) -> None:
    """Hold the latest run of each mode that a step has misjudged against its neighbours."""
    room = _room(found)
    miss = np.abs(found.least_by_mode(found.beta) - proposed.least_by_mode(proposed.beta))
    is_open = (np.minimum(room, _room(proposed)) < 1) & (miss[: room.size] > CONFIRMS)
    for mode in np.setdiff1d(np.flatnonzero(is_open), rough.modes).tolist():
        bundle = rough.bundle(found, mode)
        pieces, runs = bundle.pieces, bundle.pieces.runs
        run, key = runs.take(-1), (mode, point_key(runs.points[-1]))
        pairs = pieces.pairs(runs, run)
        at = np.where(pairs.is_one_piece, np.inf, pairs.distance).argmin()
        if pieces.oracle.noise or pairs.is_one_piece[at] or key in rough.tested:
            continue
        other, mismatch, distance = runs.take(at), pairs.mismatch[at], pairs.distance[at]
        least = SURPRISE * (1 + distance / 3)
        is_sharp = pairs.is_convex[at] and pairs.change[at] > min(
            2 * CONFIRMS + distance, MOST_TURN
        )
        with suppress(FailedRun):
            if abs(mismatch) > least and not pairs.may_be_crease[at]:
                rough.tested.add(key)
                _has_jump(
                    found, rough, bundle, *((run, other) if mismatch < 0 else (other, run)), least
                )
            elif is_sharp and pieces.has_crease(other, run):
                rough.adopt(found, bundle, run)


@purpose("runs that are not explained")
def explain_runs(estimate: Estimate, rough: RoughModes, farthest: float) -> bool:
    """Test the runs whose inputs lie within `farthest`, and say if a cut set has come of it."""
    room, targets, has_news = (
        _room(estimate),
        -estimate.least_by_mode(-estimate.margins.targets),
        False,
    )
    ends = estimate.states.inputs(
        np.outer([-farthest, farthest], np.ones(estimate.states.dimension))
    )
    for mode in np.flatnonzero(room < np.inf).tolist():
        bundle = rough.bundle(estimate, mode)
        pieces, oracle, points = bundle.pieces, bundle.pieces.oracle, bundle.pieces.runs.points
        slack = np.where(oracle.is_random, 1.0, farthest) * oracle.scales.spread
        is_near = (points >= ends.min(axis=0) - slack) & (points <= ends.max(axis=0) + slack)
        runs = pieces.runs.take(is_near.all(axis=1))
        foci = estimate.posterior.inputs[: estimate.count][estimate.surrogate.mode_of == mode]
        order, partners = _neighbours(pieces, runs.points, foci)
        runs = runs.take(order)
        pairs = pieces.pairs(runs.take(partners), runs)
        least = SURPRISE + max(room[mode], 0.0) + 3 * oracle.noise / pairs.slope
        for at in np.flatnonzero(pairs.mismatch < -least).tolist():
            run, partner = runs.take(at), runs.take(partners[at])
            key, nearer = (mode, point_key(run.points)), pieces.pairs(runs.take(slice(at)), run)
            is_explained = (nearer.is_one_piece & (nearer.mismatch > -least[at])).any()
            is_explained |= any(jump.lies_between(run, partner) for jump in bundle.jumps.known)
            if not (is_explained or key in rough.tested):
                rough.tested.add(key)
                with suppress(FailedRun):
                    has_news |= _has_jump(estimate, rough, bundle, run, partner, least[at])
        if mode in rough.modes:
            has_news |= bundle.heed(runs, max(targets[mode], 0.0) + NEAR)
    if has_news:
        rough.follow(estimate, NEAR)
    return has_news


def _room(estimate: Estimate) -> Array:
    """Say how far the β of each of the user's modes may fall."""
    count = len(estimate.surrogate.memory.true.modes.names)
    return estimate.least_by_mode(estimate.room(NEGLIGIBLE))[:count]


def _has_jump(
    estimate: Estimate, rough: RoughModes, bundle: Bundle, low: Runs, high: Runs, least: float
) -> bool:
    """Bisect until the mismatch is below `least`. If it stays, a cut set begins beyond the jump."""
    found = bundle.jumps.between(
        low, high, lambda *ends: bundle.pieces.pairs(*ends).mismatch < least
    )
    if isinstance(found, Jump):
        rough.adopt(estimate, bundle, found.low.run)
    return isinstance(found, Jump)


def _neighbours(pieces: Pieces, points: Array, foci: Array) -> tuple[Indices, Indices]:
    """Order the runs by their distance from a worst point, and pair each with an earlier one."""
    places, centres = pieces.oracle.frame.places(points), pieces.oracle.frame.places(foci)
    order = np.argsort(norm(places[:, None] - centres).min(axis=1), kind="stable")
    squared = squared_distances(places[order], places[order])
    squared[np.triu_indices(order.size)] = np.inf
    return order, squared.argmin(axis=1) if order.size else order
