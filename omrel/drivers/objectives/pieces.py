"""The fit of an objective over its whole distribution, in as many smooth pieces as its runs show.

A penalty, a cap or a step begins a new piece. Each takes over from those before it, where it is the
greater or the lesser at a crease, and otherwise beyond an edge that only the runs' sides tell.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial import distance

from omrel.arrays import Array, Indices, Mask, dot, norm, ratio, spaced
from omrel.drivers.constants import CONFIDENCE
from omrel.drivers.objectives import constants as const
from omrel.models.space import Placement
from omrel.surrogates.classifier import Classifier, classify
from omrel.surrogates.fit import LocalFit, fit
from omrel.surrogates.frame import Scales
from omrel.surrogates.runs import Runs


class Seam(NamedTuple):
    """The later piece governs where the height is positive."""

    height: Array  # It is a distance, in standard deviations.
    std: Array
    normal: Array  # This is its gradient by the inputs.


class Prediction(NamedTuple):
    values: Array
    slopes: Array
    piece: Indices
    seams: list[Seam]


class Pieces(NamedTuple):
    fits: list[LocalFit]
    joins: list[float | Classifier]  # 1 is for the greater, and −1 for the lesser.
    spread: Array

    def predict(self, inputs: Array, blur: float = 0.0, shift: float = 0.0) -> Prediction:
        """A step rises over `blur`, so that it has a slope. `shift` moves it by its own error."""
        values, slopes = self.fits[0].predict(inputs)
        piece, seams = np.zeros(len(inputs), dtype=int), []
        for later, join in zip(self.fits[1:], self.joins, strict=True):
            rise, turn = (
                a - b for a, b in zip(later.predict(inputs), (values, slopes), strict=True)
            )
            seams.append(seam := self._seam(inputs, join, rise, turn))
            height = seam.height + shift * seam.std * np.sign(rise)
            piece[height > 0], share = len(seams), 1.0 * (height > 0)
            if blur and isinstance(join, Classifier):
                share = special.ndtr(height / blur)
                density = np.exp(-((height / blur) ** 2) / 2) / blur / np.sqrt(2 * np.pi)
                slopes = slopes + (rise * density)[:, None] * seam.normal
            values, slopes = values + share * rise, slopes + share[:, None] * turn
        return Prediction(values, slopes, piece, seams)

    def std(self, inputs: Array) -> Array:
        each = np.hstack([own.std(inputs) for own in self.fits])
        return np.asarray(each[np.arange(len(inputs)), self.predict(inputs).piece])

    def _seam(self, inputs: Array, join: float | Classifier, rise: Array, turn: Array) -> Seam:
        if isinstance(join, Classifier):
            height, std = join.mean(inputs)[:, 0], join.std(inputs)[:, 0]
            normal = join.gradient(inputs, np.zeros(len(inputs), dtype=int))
        else:
            height, std, normal = join * rise, 0 * rise, join * turn
        slope = np.maximum(norm(normal * self.spread), np.abs(height) / const.MOST_DEVIATIONS)
        return Seam(ratio(height, slope), ratio(std, slope), ratio(normal, slope[:, None]))


class Fitter:
    """It holds the runs of the objective, with the nearest to the means first."""

    def __init__(self, runs: Runs, place: Placement, scales: Scales, noise: float, slack: float):
        """A miss within `slack` is too small to count."""
        self._scales, self._noise, self.slack = scales, noise, slack + CONFIDENCE * noise
        centre, self._is_random = place.nominal, place.random_spreads > 0
        effect = np.nanmax(np.abs(runs.gradients), axis=0) * scales.spread
        places = (runs.points - centre) / scales.spread * np.sqrt(ratio(effect, effect.max(), 1))
        order = np.argsort(norm(places), kind="stable")
        self._runs, self._places = runs.take(order), places[order]
        self._most = const.MOST_SAMPLES
        while self._most * min(self._most, centre.size + 1) > const.LARGEST_FIT:
            self._most -= 1

    def pieces(self) -> Pieces:
        """One smooth fit serves if it explains every run, and the pieces do not predict better."""
        groups, every = self._groups(), np.arange(len(self._places))
        whole = Pieces([self._fit(every)], [], self._scales.spread)
        if len(groups) == 1:
            return whole
        if not (self.surprises(whole, self._runs).any() or self._is_split_better(groups)):
            return whole
        found = Pieces([self._fit(groups[0])], [], self._scales.spread)
        for at, own in enumerate(groups[1:], start=1):
            later = self._fit(own)
            join = self._join(found, later, np.concatenate(groups[:at]), own)
            found = found._replace(fits=[*found.fits, later], joins=[*found.joins, join])
        return found

    def surprises(self, pieces: Pieces, runs: Runs) -> Mask:
        misses = np.abs(pieces.predict(runs.points).values - runs.values)
        return np.asarray(misses > self.slack + const.SURPRISE * pieces.std(runs.points))

    def _groups(self) -> list[Indices]:
        """Grow each piece outwards from its nearest run."""
        rest, groups = np.arange(len(self._places)), list[Indices]()
        while self._runs.has_gradient[rest].any() and len(groups) < const.MOST_PIECES:
            own = more = rest[self._runs.has_gradient[rest]][:1]
            while more.size and (rest := np.setdiff1d(rest, more)).size:
                own = np.union1d(own, more := self._foreseen(own, rest))
            groups.append(own)
        return groups

    def _foreseen(self, own: Indices, rest: Indices) -> Indices:
        """Give the next runs of a piece. A fit grows vague with distance and would take any run,
        so the surest come first, and none from behind one that it has missed."""
        (points, values, slopes), spread = self._runs.take(rest), self._scales.spread
        trial = fit(self._runs.take(self._thinned(own)), self._scales, self._noise)
        (mean, expected), std = trial.predict(points), trial.std(points)[:, 0]
        turns = np.nan_to_num(slopes - expected)
        misses = np.abs(values - mean) + const.SPACING * norm(turns * spread)
        fits = misses <= self.slack + const.SURPRISE * std
        gaps = distance.cdist(points / spread, self._runs.points / spread)
        if spaced(self._places[own] * self._is_random, const.SPACING).size < 3:
            # It knows no curvature yet, so it takes any that is even along the way.
            bend = dot(turns, points - self._runs.points[own[gaps[:, own].argmin(axis=1)]]) / 2
            fits |= np.abs(values - mean - bend) < const.EVEN * np.abs(bend)
        is_behind = gaps[:, rest[~fits]].min(axis=1, initial=np.inf) < gaps[:, own].min(axis=1)
        surest = np.argsort(np.where(misses <= self.slack, 0, std), kind="stable")
        is_next = ((fits & ~is_behind) | (misses <= self.slack))[surest]
        return np.asarray(
            rest[surest[is_next]][: max(own.size // 2, (misses <= self.slack).sum(), 1)]
        )

    def _join(
        self, before: Pieces, later: LocalFit, old: Indices, own: Indices
    ) -> float | Classifier:
        points, values, _ = self._runs
        # Each run lies this far above the piece that it is not on.
        above = np.append(
            values[old] - later.predict(points[old])[0],
            values[own] - before.predict(points[own]).values,
        )
        for side in (1.0, -1.0):
            if (side * above > -self.slack).all():
                return side
        rows, spread = np.append(old, own), self._scales.spread
        nearest = points[
            own[distance.cdist(points[own] / spread, points[old] / spread).min(axis=1).argmin()]
        ]
        frame = Scales(spread / const.DESIGN_STRETCH, 0 * spread).about(nearest)
        return classify(points[rows], np.isin(rows, own), frame)

    def _is_split_better(self, groups: list[Indices]) -> bool:
        kept = [np.delete(self._thinned(own), np.s_[2::3]) for own in groups]
        whole = self._fit(np.sort(np.concatenate(kept)))
        errors = [
            [self._error(each, np.setdiff1d(own, rows)) for each in (self._fit(rows), whole)]
            for own, rows in zip(groups, kept, strict=True)
        ]
        split, joint = np.sum(errors, axis=0)
        return bool(2 * split <= joint)

    def _thinned(self, rows: Indices) -> Indices:
        """Too many runs are thinned, and not cut off, since the far ones hold the tails."""
        anchor, spacing = rows[self._runs.has_gradient[rows]][0], const.SPACING
        order = np.append(anchor, rows[rows != anchor])
        while len(rows := order[spaced(self._places[order], spacing)]) > self._most:
            spacing *= const.GROWTH**0.5
        return np.asarray(rows)

    def _fit(self, rows: Indices) -> LocalFit:
        """Fit in powers of the inputs, or in the inputs themselves, by hold-out validation.

        A power that straightens an output near the means can warp it badly in the tails.
        """
        rows, scales = self._thinned(rows), self._scales
        kept, left_out = self._runs.take(np.delete(rows, np.s_[2::3])), rows[2::3]
        if left_out.size >= 3:
            options = scales, scales._replace(sign=0 * scales.sign)
            scales = min(options, key=lambda s: self._error(fit(kept, s, self._noise), left_out))
        return fit(self._runs.take(rows), scales, self._noise)

    def _error(self, tried: LocalFit, rows: Indices) -> float:
        misses = tried.mean(self._runs.points[rows])[:, 0] - self._runs.values[rows]
        return float(np.sqrt(np.abs(misses)).sum())  # Thus no one far run decides.
