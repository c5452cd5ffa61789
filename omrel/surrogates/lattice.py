"""A continuous output with creases is the least, over cut sets, of the greatest of its pieces.

That is the lattice form of Tarela and Martínez (1999). A run's cut set is its own piece and those
that lie below it there. So a cap, a dead band and a table need no word from the user.
"""

import numpy as np

from omrel.arrays import TINY, Array, Indices, Mask, norm, spaced
from omrel.surrogates.fit import LocalFit, fit
from omrel.surrogates.frame import Frame, Scales
from omrel.surrogates.piecewise_fit import PiecewiseFit
from omrel.surrogates.runs import Runs

_MOST_RUNS, _MOST_PIECES, _SPACING = 20, 20, 0.2
# A piece explains a run if it errs by no more than this share of the slope, and by this much more
# for each standard deviation between that run and the piece's nearest.
_TOLERANCE, _PER_DISTANCE = 0.06, 0.03
_PARTNERS = 3  # One run cannot choose a trend, so it tries so many others that slope alike.


def lattice_fit(runs: Runs, frame: Frame) -> PiecewiseFit | None:
    """Return None if the gradients show one piece, or too many."""
    runs = runs.take(runs.has_gradient)
    sorter = _Sorter(runs, frame.scales)
    pieces, owners = list[LocalFit](), np.full(len(runs.values), -1)
    while (owners < 0).any() and len(pieces) < _MOST_PIECES:
        piece, rows = sorter.grown(sorter.order[owners[sorter.order] < 0], pieces)
        owners[rows] = len(pieces)
        pieces.append(piece)
    if len(pieces) < 2 or (owners < 0).any():
        return None
    values = PiecewiseFit(pieces).each(runs.points)
    return PiecewiseFit(pieces, cuts=_cut_sets(values, owners, sorter))


def _cut_sets(values: Array, owners: Indices, sorter: "_Sorter") -> Mask:
    """No cut set may fail at a safe run. One that does takes in that run's piece."""
    own = values[np.arange(owners.size), owners]
    cuts = np.unique(values <= own[:, None], axis=0)
    least = np.where(own > 0, 0.0, -np.inf) - _TOLERANCE * sorter.slopes
    for cut in cuts:
        while (below := (values[:, cut].max(axis=1) < least)[sorter.order]).any():
            cut[owners[sorter.order[below.argmax()]]] = True
    cuts = np.unique(cuts, axis=0)
    holds_another = (cuts[:, None] >= cuts).all(axis=2).sum(axis=1) > 1
    return np.asarray(cuts[~holds_another])


class _Sorter:
    """It grows each piece from one run, by those that the piece's fit foretells."""

    def __init__(self, runs: Runs, scales: Scales) -> None:
        self._runs, self._scales = runs, scales
        self._gradients = runs.gradients * scales.spread
        self.slopes = norm(self._gradients) + TINY
        # The runs near the boundary come first, and of those the latest.
        distance = np.floor(np.abs(runs.values) / self.slopes)
        self.order = np.lexsort((-np.arange(distance.size), distance))

    def grown(self, left: Indices, earlier: list[LocalFit]) -> tuple[LocalFit, Indices]:
        """Give the piece of the first run that is `left`, and the runs that it explains."""
        zeros = self._gradients[left] == 0
        left = left[(zeros == zeros[0]).all(axis=1)]
        like = max(earlier, key=lambda piece: len(piece.anchors), default=None)
        turns = norm(self._gradients[left[1:]] - self._gradients[left[0]])
        partners = left[1:][np.argsort(turns, kind="stable")[:_PARTNERS]]
        starts = [left[:1], *(np.array([left[0], each]) for each in partners)]
        starts += [np.append(left[0], partners)] * (partners.size > 1)
        tried = [self._fitted(rows, left, like) for rows in starts]
        # Partners can lie across a crease, so they count only by the further runs they foretell.
        gains = [own.size - rows.size for rows, (_, own) in zip(starts, tried, strict=True)]
        at = int(np.argmax(gains))
        (piece, rows), count = tried[at], starts[at].size
        while rows.size > count:
            count = rows.size
            piece, rows = self._fitted(rows, left, like)
        return piece, rows

    def _fitted(
        self, rows: Indices, left: Indices, like: LocalFit | None
    ) -> tuple[LocalFit, Indices]:
        runs, spread = self._runs, self._scales.spread
        effect = np.abs(self._gradients[rows]).max(axis=0)
        places = runs.points / spread * np.sqrt(effect / (effect.max() + TINY))
        piece = fit(
            runs.take(rows[spaced(places[rows], _SPACING, _MOST_RUNS)]), self._scales, like=like
        )
        values, gradients = piece.predict(runs.points[left])
        distance = norm(places[left, None] - places[rows]).min(axis=1)
        turn = norm(gradients * spread - self._gradients[left])
        miss = np.maximum(turn, np.abs(values - runs.values[left]) / (1 + distance / 2))
        is_own = miss <= (_TOLERANCE + _PER_DISTANCE * distance) * self.slopes[left]
        return piece, left[is_own | np.isin(left, rows)]
