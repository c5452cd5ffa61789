"""Holds each run against its neighbours, by its value. No run within reach may stay unexplained.

A run that lies lower than the slopes explain shows a wrong derivative, a jump or a crease. A test
of the derivatives there, and bisection on the way to it, tell which.
"""

from contextlib import suppress

import numpy as np

from omrel.arrays import Array, Indices, norm, point_key
from omrel.drivers.constants import NEGLIGIBLE
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.first_order.rough import RoughModes
from omrel.log import purpose
from omrel.methods.nonsmooth.constants import CONFIRMS, MOST_TURN, SURPRISE
from omrel.methods.nonsmooth.cut_set import Jump
from omrel.methods.nonsmooth.pieces import FailedRun, Pieces
from omrel.surrogates.covariance import squared_distances


@purpose("runs that are not explained")
def notice_roughness(estimate: Estimate, rough: RoughModes) -> None:
    """Hold each mode's latest run against the nearest that may lie on another piece."""
    memory = estimate.surrogate.memory
    states, room = memory.at(estimate.design), estimate.least_by_mode(estimate.room(NEGLIGIBLE))
    for mode in np.setdiff1d(np.flatnonzero(room < 1), rough.modes).tolist():
        pieces = rough.pieces(states, estimate.margins.size, mode)
        if (
            pieces.oracle.noise
            or len(pieces.runs.values) < 2
            or mode >= len(memory.true.modes.names)
        ):
            continue
        others, run = pieces.runs.take(slice(-1)), pieces.runs.take(-1)
        pairs, key = pieces.pairs(others, run), (mode, point_key(run.points))
        at = np.where(pairs.is_one_piece, np.inf, pairs.distance).argmin()
        if pairs.is_one_piece[at] or key in rough.tested:
            continue
        other, mismatch, least = (
            others.take(at),
            pairs.mismatch[at],
            SURPRISE * (1 + pairs.distance[at] / 3),
        )
        with suppress(FailedRun):
            if abs(mismatch) > least and not pairs.may_be_crease[at]:
                rough.tested.add(key)
                found = pieces.between(*((run, other) if mismatch < 0 else (other, run)), least)
                if isinstance(found, Jump):
                    rough.adopt(estimate, mode, found.low.run, found)
            elif (
                pairs.is_convex[at]
                and pairs.change[at] > min(2 * CONFIRMS + pairs.distance[at], MOST_TURN)
                and pieces.has_crease(other, run)
            ):
                rough.adopt(estimate, mode, run)
        rough.tested.add((mode, point_key(pieces.runs.points[-1]))) if len(
            pieces.runs.values
        ) > len(others.values) + 1 else None


@purpose("runs that are not explained")
def explain_runs(estimate: Estimate, rough: RoughModes, reach: Array, farthest: float) -> bool:
    """Test the runs whose inputs lie within `farthest`, and say if a cut set has come of it.

    `reach` is the index within which each mode's failure would matter.
    """
    memory, size = estimate.surrogate.memory, estimate.margins.size
    states, room = memory.at(estimate.design), estimate.least_by_mode(estimate.room(NEGLIGIBLE))
    ends = states.inputs(np.outer([-farthest, farthest], np.ones(states.dimension)))
    has_news = False
    for mode in np.flatnonzero(room[: len(memory.true.modes.names)] < np.inf).tolist():
        pieces = rough.pieces(states, size, mode)
        slack = np.where(pieces.oracle.is_random, 1.0, farthest) * pieces.oracle.scales.spread
        points = pieces.runs.points
        runs = pieces.runs.take(
            ((points >= ends.min(axis=0) - slack) & (points <= ends.max(axis=0) + slack)).all(
                axis=1
            )
        )
        foci = estimate.posterior.inputs[: estimate.count][estimate.surrogate.mode_of == mode]
        rows, partners = _neighbours(pieces, runs.points, foci)
        pairs = pieces.pairs(runs.take(partners), runs.take(rows))
        least = SURPRISE + max(room[mode], 0.0)
        for at in np.flatnonzero(pairs.mismatch < -least).tolist():
            run, partner = runs.take(rows[at]), runs.take(partners[at])
            key, others = (mode, point_key(run.points)), pieces.pairs(runs.take(rows[:at]), run)
            is_explained = (others.is_one_piece & (others.mismatch > -least)).any()
            if (
                key in rough.tested
                or is_explained
                or any(jump.lies_between(run, partner) for jump in rough.jumps(mode))
            ):
                continue
            rough.tested.add(key)
            with suppress(FailedRun):
                if isinstance(found := pieces.between(run, partner, least), Jump):
                    rough.adopt(estimate, mode, found.low.run, found)
                    has_news = True
        has_news |= rough.heed(estimate, mode, runs, reach[mode])
    return has_news


def _neighbours(pieces: Pieces, points: Array, foci: Array) -> tuple[Indices, Indices]:
    """Pair each run with the nearest of those that are nearer to a worst point than itself."""
    frame = pieces.oracle.frame
    places, centres = (frame.coordinates(each, 0.0)[0] for each in (points, foci))
    order = np.argsort(norm(places[:, None] - centres).min(axis=1), kind="stable")
    squared = squared_distances(places[order], places[order])
    squared[np.triu_indices(order.size)] = np.inf
    return order[1:], order[squared[1:].argmin(axis=1)] if order.size else order
