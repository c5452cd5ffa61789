"""A piecewise fit takes an output for the least of smooth pieces.

One smooth fit of a minimum or a KS function needs runs all along its ridges, which in many
dimensions are too many. Gradients tell the pieces apart, and each is then easy.
"""

from collections.abc import Sequence

import numpy as np
from scipy import optimize, special

from omrel.arrays import TINY, Array, Indices, Mask, norm, ratio, spaced, unit
from omrel.surrogates.fit import Fits, LocalFit, fit
from omrel.surrogates.frame import Frame, Scales
from omrel.surrogates.pieces import ALIKE, GROSS, Limits, fit_pieces
from omrel.surrogates.posterior import Posterior
from omrel.surrogates.runs import Runs

_LIMITS = Limits(runs=14, pieces=40, noise=0.0, spacing=0.2)
_SOFTNESS = np.geomspace(0.003, 2, 40)  # Ridges are tried so round, in standard deviations.
_FINER = np.geomspace(0.7, 1.4, 41)  # Later sweeps try these multiples of the best softness.
_BLEND = 0.2  # Within this misfit, a gradient is a weighted mean of others.
# On a rounded ridge, a piece's share of a value is negligible, too much to take off, or all of it.
_LEAST_SHARE, _MOST_OF_OTHERS, _PURE = 1e-4, 0.8, 0.97
_CLEAR = 0.6  # A piece is refitted to those of its runs beyond this quantile of room to a ridge.
_SWEEPS, _MOST_LOST = 3, 3  # Each sweep and each lost piece costs further fits.
_NEAR = 1.0  # A run within so many standard deviations of failure can show a lost piece.


class PiecewiseFit(Posterior):
    """It is −softness · ln Σ exp(−piece / softness), which with no softness is their minimum.

    With `cuts`, it is the least over those sets of the greatest of their pieces.
    """

    def __init__(self, pieces: Sequence[LocalFit], softness: float = 0.0, cuts: Mask | None = None):
        self.pieces, self.softness, self._fits = pieces, softness, Fits(pieces)
        self.cuts = np.eye(len(pieces), dtype=bool) if cuts is None else cuts

    def _governing(self, points: Array) -> Indices:
        values = self.each(points)
        return np.asarray((values == self._sharp(values)[:, None]).argmax(axis=1))

    def _sharp(self, values: Array) -> Array:
        return np.asarray(np.min([values[:, cut].max(axis=1) for cut in self.cuts], axis=0))

    def each(self, points: Array) -> Array:
        """Return points × pieces."""
        return np.hstack([piece.mean(points) for piece in self.pieces])

    def mean(self, points: Array) -> Array:
        values = self.each(points)
        return (_soft_least(values, self.softness) if self.softness else self._sharp(values))[
            :, None
        ]

    def std(self, points: Array) -> Array:
        return self._fits.std(points, self._governing(points))[:, None]

    def correlation(self, points: Array) -> Array:
        """The errors of different pieces are independent."""
        governing, result = self._governing(points), np.eye(len(points))
        for at in np.unique(governing).tolist():
            rows = np.flatnonzero(governing == at)
            result[np.ix_(rows, rows)] = self.pieces[at].correlation(points[rows])
        return result

    def gradient(self, points: Array, outputs: Indices) -> Array:
        if not self.softness:
            return self._fits.predict(points, self._governing(points))[1]
        return self.blended(points, special.softmax(-self.each(points) / self.softness, axis=1))

    def overlooks(self, runs: Runs, spread: Array) -> Mask:
        """Tell which runs near failure lie far below all pieces, and so show that one is lost."""
        slope = np.nanmedian(norm(runs.gradients * spread))
        is_below = (
            self.mean(runs.points)[:, 0] > runs.values.clip(min=-_NEAR * slope) + GROSS * slope
        )
        return np.asarray(is_below & (runs.values < _NEAR * slope))

    def blended(self, points: Array, shares: Array) -> Array:
        """Return the sum of the pieces' gradients, each times its share."""
        (rows, which), result = np.nonzero(shares > _LEAST_SHARE), np.zeros(points.shape)
        if rows.size:
            gradients = self._fits.predict(points[rows], which)[1]
            np.add.at(result, rows, shares[rows, which, None] * gradients)
        return result


def piecewise_fits(runs: Runs, frame: Frame) -> list[PiecewiseFit]:
    """Fit with sharp ridges and with rounded ones, or not at all if the output is one piece."""
    if runs.has_gradient.sum() < 2:
        return []
    scales = frame.scales
    runs = runs.without_gradients(~runs.has_gradient)  # A part of a gradient would mislead.
    runs = runs.take(np.argsort(np.abs(runs.values), kind="stable"))
    foci = runs.points[: len(runs.values) // 3 + 1]
    pieces = fit_pieces(runs, foci, scales, 1.0, _LIMITS)
    if len(pieces) == 1:
        return []
    pieces = _with_lost(pieces, runs, scales)
    pure = PiecewiseFit(_without_blends(pieces, frame.unit))
    return [PiecewiseFit(pieces), _rounded(pure, runs, scales)]


def _with_lost(pieces: list[LocalFit], runs: Runs, scales: Scales) -> list[LocalFit]:
    """A run near failure that lies far below all pieces begins another, with those like it."""
    slopes = runs.gradients * scales.spread
    for _ in range(_MOST_LOST):
        is_lost = PiecewiseFit(pieces).overlooks(runs, scales.spread)
        lost = np.flatnonzero(is_lost & runs.has_gradient)
        if not lost.size:
            break
        rows = lost[unit(slopes[lost]) @ unit(slopes[lost[0]]) > ALIKE]
        rows = np.union1d(lost[:1], rows)
        rows = rows[spaced(runs.points[rows] / scales.spread, _LIMITS.spacing, _LIMITS.runs)]
        pieces = [*pieces, fit(runs.take(rows), scales)]
    return pieces


def _without_blends(pieces: list[LocalFit], units: Array) -> list[LocalFit]:
    """A run on a rounded ridge seems a piece of its own, with a slope between its neighbours'."""
    for piece in pieces[::-1]:
        others = [each for each in pieces if each is not piece]
        if len(others) > 1:
            anchors = np.tile(piece.frame.anchor, (len(others) + 1, 1))
            slopes = Fits([piece, *others]).predict(anchors, np.arange(len(anchors)))[1] * units
            columns = np.column_stack([slopes / (norm(slopes[0]) + TINY), np.ones(len(slopes))])
            if optimize.nnls(columns[1:].T, columns[0])[1] < _BLEND:
                pieces = others
    return pieces


def _rounded(start: PiecewiseFit, runs: Runs, scales: Scales) -> PiecewiseFit:
    """The runs far from the ridges give the pieces, and the rest then the softness."""
    slope = float(np.nanmedian(norm(runs.gradients * scales.spread)))
    found, tried = start, slope * _SOFTNESS
    for _ in range(_SWEEPS):
        found = _refitted(found, runs, scales)
        values = found.each(runs.points)
        errors = [np.abs(_soft_least(values, each) - runs.values).sum() for each in tried]
        found.softness = float(tried[np.argmin(errors)])
        tried = found.softness * _FINER
    return found


def _refitted(last: PiecewiseFit, runs: Runs, scales: Scales) -> PiecewiseFit:
    """Refit each piece to the runs that it governs most clearly, less the others' part."""
    values = last.each(runs.points)
    governing = values.argmin(axis=1)
    values[np.arange(len(values)), governing] = np.inf
    gaps, own = values.min(axis=1) - runs.values, np.zeros(len(values))
    if last.softness:
        shares = np.exp(np.minimum((runs.values[:, None] - values) / last.softness, 0))
        shares *= np.minimum(ratio(_MOST_OF_OTHERS, shares.sum(axis=1), 1.0), 1)[:, None]
        own = 1 - shares.sum(axis=1)
        gradients = (runs.gradients - last.blended(runs.points, shares)) / own[:, None]
        runs = Runs(runs.points, runs.values - last.softness * np.log(own), gradients)
    pieces, has_gradient = list(last.pieces), runs.has_gradient
    for at in np.unique(governing[has_gradient]).tolist():
        least = np.quantile(gaps[(governing == at) & has_gradient], _CLEAR, method="lower")
        rows = np.flatnonzero((governing == at) & ((gaps >= least) | (own > _PURE)))
        rows = rows[np.argsort(~has_gradient[rows], kind="stable")]
        rows = rows[spaced(runs.points[rows] / scales.spread, _LIMITS.spacing)]
        pieces[at] = fit(runs.take(rows[: _LIMITS.runs]), scales, like=pieces[0])
    return PiecewiseFit(pieces, last.softness)


def _soft_least(values: Array, softness: float) -> Array:
    least = values.min(axis=1)
    if not softness:  # Most runs lie on a flat piece, so no slope gives it a scale.
        return np.asarray(least)
    terms = np.exp((least[:, None] - values) / softness)
    return np.asarray(least - softness * np.log(terms.sum(axis=1)))
