"""Find the probability of a union of cut sets of planes, and its derivatives by the planes.

Plane i fails where `alpha[i] @ u > beta[i]`, and a cut set where all its planes do. Nothing here
inverts a correlation matrix, so it may be singular.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from omrel.arrays import LAST_DIGITS, Array, dot, generic_directions, norm, ratio, tangent, unit
from omrel.probability.events import Cut
from omrel.probability.normal import FARTHEST, density, pair_probability, pair_slopes, pf_of
from omrel.probability.polyhedra import DEPENDENT, fill

_MOST_PIECES = 8
_TIE = 1e-9


class Planes(NamedTuple):
    beta: Array
    alpha: Array


class _Piece(NamedTuple):
    """Here all of `failed` fail, all of `safe` hold, and none of the cut sets `others` fails."""

    failed: Cut
    safe: Cut
    others: list[Cut]


def joint_probability(planes: Planes) -> float:
    """Return the probability that all the planes fail."""
    return union_probability(planes, [tuple(range(planes.beta.size))])


def union_probability(planes: Planes, cuts: Sequence[Cut]) -> float:
    """Sum, over the cut sets, the probability that each is the first to fail."""
    return sum(_integrals(planes, cut, cuts[:at])[0] for at, cut in enumerate(cuts))


def union_slopes(planes: Planes, cuts: Sequence[Cut]) -> tuple[Array, Array]:
    """Differentiate by β and α, by integrals over each plane's part of the union's boundary."""
    by_beta, by_alpha = np.zeros_like(planes.beta), np.zeros_like(planes.alpha)
    for row in {row for cut in cuts for row in cut if abs(planes.beta[row]) < FARTHEST}:
        within, height = _within(planes, row), density(planes.beta[row])
        holding, rest = ([cut for cut in cuts if (row in cut) is has] for has in (True, False))
        for at, cut in enumerate(holding):
            mass, moment = _integrals(within, cut, rest + holding[:at])
            by_beta[row] -= height * mass
            by_alpha[row] += height * moment
    return by_beta, by_alpha


def _within(planes: Planes, row: int) -> Planes:
    """Return the planes as seen from within one of them, which counts as failed."""
    beta, alpha = planes
    rho, aside = alpha @ alpha[row], tangent(alpha, alpha[row])
    spread, gap = norm(aside), beta - rho * beta[row]
    # Of planes that coincide, the first is taken to lie nearest, so that just one is the boundary.
    fails = np.where(np.abs(gap) < _TIE, (rho > 0) & (np.arange(beta.size) <= row), gap < 0)
    fails[row] = True
    settled = np.where(fails, -np.inf, np.inf)
    return Planes(np.where(spread > DEPENDENT, ratio(gap, spread), settled), unit(aside))


def _integrals(planes: Planes, cut: Cut, others: Sequence[Cut]) -> tuple[float, Array]:
    """Integrate 1 and u where `cut` fails and none of `others` does."""
    always = set(np.flatnonzero(planes.beta < -FARTHEST).tolist())
    never = set(np.flatnonzero(planes.beta > FARTHEST).tolist())
    mass, moment = 0.0, np.zeros(planes.alpha.shape[1])
    if never.isdisjoint(cut):
        failed = tuple(row for row in cut if row not in always)
        start = _Piece(failed, (), _given(others, always.union(cut), never))
        for piece in _disjoint_pieces(start):
            more, further = _piece_integrals(planes, piece)
            mass, moment = mass + more, moment + further
    return mass, moment


def _given(cuts: Sequence[Cut], failed: set[int], safe: set[int]) -> list[Cut]:
    left = (tuple(row for row in cut if row not in failed) for cut in cuts if safe.isdisjoint(cut))
    return list(dict.fromkeys(left))


def _disjoint_pieces(start: _Piece) -> list[_Piece]:
    """Split a piece into polyhedra, if a few will do. Else return the piece itself."""
    stack, pieces = _settled(start), list[_Piece]()
    while stack:
        failed, safe, others = piece = stack.pop()
        if not others:
            pieces.append(piece)
        elif len(pieces) + len(stack) + 2 > _MOST_PIECES:
            return _settled(start)
        else:
            row = others[0][0]
            stack += _settled(_Piece((*failed, row), safe, _given(others, {row}, set())))
            stack += _settled(_Piece(failed, (*safe, row), _given(others, set(), {row})))
    return pieces


def _settled(piece: _Piece) -> list[_Piece]:
    """Move the cut sets of one plane to `safe`, or give nothing if a cut set has failed."""
    if () in piece.others:
        return []
    alone = [cut[0] for cut in piece.others if len(cut) == 1]
    return [_Piece(piece.failed, (*piece.safe, *alone), _given(piece.others, set(), set(alone)))]


def _piece_integrals(planes: Planes, piece: _Piece) -> tuple[float, Array]:
    rows = [*piece.failed, *piece.safe]
    signs = np.repeat([1.0, -1.0], [len(piece.failed), len(piece.safe)])
    beta, alpha = signs * planes.beta[rows], signs[:, None] * planes.alpha[rows]
    if len(rows) <= 2 and not piece.others:
        return _closed_form(beta, alpha)
    further = sorted({row for cut in piece.others for row in cut})
    cloud = fill(beta, alpha, planes.alpha[further])
    if cloud is None:
        return 0.0, np.zeros(alpha.shape[1])
    weights, points = cloud.weights, cloud.coordinates
    if piece.others:
        normals = np.vstack([alpha, planes.alpha[further]]) @ cloud.basis.T
        place = {row: len(rows) + at for at, row in enumerate(further)}
        others = [[place[row] for row in cut] for cut in piece.others]
        every = Planes(np.concatenate([beta, planes.beta[further]]), normals)
        share, points = _uncovered(every, len(rows), others, points)
        return float(weights @ share), points @ weights @ cloud.basis
    return float(weights.sum()), points @ weights @ cloud.basis


def _closed_form(beta: Array, alpha: Array) -> tuple[float, Array]:
    """Integrate for up to two planes. By Stein's identity, the moment comes from the slopes."""
    if beta.size < 2:
        return float(pf_of(beta).prod()), density(beta) @ alpha
    rho = np.clip(dot(alpha[0], alpha[1]), -1, 1)
    slopes = np.array(pair_slopes(beta[0], beta[1], rho)[:2])
    return float(pair_probability(beta[0], beta[1], rho)), -slopes @ alpha


def _uncovered(
    planes: Planes, own: int, others: list[list[int]], points: Array
) -> tuple[Array, Array]:
    """Find the share that none of `others` covers, and that share times its mean point.

    Both are along a line through each point, within the first `own` planes. Unlike a count of the
    points that are covered, this is continuous in the planes.
    """
    direction = unit(np.abs(generic_directions(1, len(planes.beta))[0]) @ planes.alpha)
    feet = points - np.outer(direction, direction @ points)
    rates = planes.alpha @ direction
    rates = np.where(np.abs(rates) < LAST_DIGITS, LAST_DIGITS, rates)[:, None]
    crossings = ((planes.beta[:, None] - planes.alpha @ feet) / rates).clip(-FARTHEST, FARTHEST)
    entries = np.where(rates > 0, crossings, -FARTHEST)
    exits = np.where(rates < 0, crossings, FARTHEST)
    start = entries[:own].max(axis=0, initial=-FARTHEST)[:, None]
    stop = np.maximum(exits[:own].min(axis=0, initial=FARTHEST)[:, None], start)
    starts = np.array([entries[cut].max(axis=0) for cut in others]).T.clip(start, stop)
    stops = np.array([exits[cut].min(axis=0) for cut in others]).T.clip(starts, stop)
    # Sorting the ends apart leaves the gaps between the intervals as they are.
    gaps = np.hstack([start, np.sort(stops, axis=1)]), np.hstack([np.sort(starts, axis=1), stop])
    line, gap = np.nonzero(gaps[0] < gaps[1])
    low, high = gaps[0][line, gap], gaps[1][line, gap]
    whole = _between(start[:, 0], stop[:, 0])
    share = ratio(np.bincount(line, _between(low, high), len(whole)), whole)
    along = ratio(np.bincount(line, density(low) - density(high), len(whole)), whole)
    return share, feet * share + np.outer(direction, along)


def _between(low: Array, high: Array) -> Array:
    side = np.where(low > 0, -1.0, 1.0)
    return np.asarray(np.abs(special.ndtr(side * high) - special.ndtr(side * low)))
