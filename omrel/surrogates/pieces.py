"""An output can be the least of several smooth pieces, as a minimum or a KS function is.

Two runs lie on different pieces if the slope turns sharply between them, and each lies below the
other's tangent. A ridge is left whole where the runs show it to be smooth.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np

from omrel.arrays import TINY, Array, Indices, Mask, dot, norm, ratio, spaced, unit
from omrel.surrogates.fit import LocalFit, fit
from omrel.surrogates.frame import Scales
from omrel.surrogates.runs import Runs

# This distance between unit gradients parts two pieces. Two design points at the index β
# have a turn of 1/β a standard deviation between them.
_TURN_RATE, _LEAST_TURN, _MOST_TURN = 0.15, 0.1, 0.8
_LOCAL = 30.0  # A run so many times farther than the nearest would drown that one in rounding.
_AKIN, ALIKE = 0.7, 0.5  # Slopes with these cosines are likely, and able, to be of one piece.
_FEW = 4  # A piece that has curved away on a guess is fitted again to so many runs.
_NEAR = 1.5  # Within so many standard deviations of a focus, every run can refute a piece.
_REACH = 16.0  # A design point lies so many standard deviations from its mirror image, at β = 8.
_ROUNDING, _NOTABLE, GROSS = 1e-4, 0.01, 0.3  # They grade a piece's error, in standard deviations.
_EVEN, _LEAST_PAIRS = 0.1, 6  # A ridge is smooth if so many pairs of runs are no more uneven.
_ABOVE_NOISE = 30.0  # Runs must differ by so many times the noise to show curvature.


class Limits(NamedTuple):
    runs: int  # A piece takes no more.
    pieces: int
    noise: float  # This is the error of a value.
    spacing: float  # Runs closer than so many standard deviations show rounding, and not curvature.
    is_tuned: bool = True  # If so, the likeliest length is sought, at four times the cost.


def fit_pieces(
    runs: Runs, foci: Array, scales: Scales, side: float, limits: Limits
) -> list[LocalFit]:
    """Fit the runs nearest to the points `foci`.

    The output is the least of the pieces if `side` is 1, the largest if it is −1, and one piece if
    it is zero.
    """
    frame = scales.about(foci[0])._replace(unit=scales.own_spread)
    places, slopes = frame.coordinates(runs.points, 0.0)
    gradients = runs.gradients * frame.unit / slopes
    effect = np.nan_to_num(np.fmax.reduce(np.abs(gradients)))
    weight = np.sqrt(ratio(effect, effect.max(), 1.0))
    targets = frame.coordinates(foci, 0.0)[0]
    distances = np.min([norm((places - target) * weight) for target in targets], axis=0)
    order = np.argsort(distances, kind="stable")
    # The inputs of a crowd count in a slope by their weights too. Then a ridge shows however fine
    # the mesh is, and a few steep inputs do not pass for one.
    stretch = np.where(np.asarray(scales.crowding) > 1, weight, 1.0)
    places, targets, weight = places * stretch, targets * stretch, ratio(weight, stretch)
    gradients *= ratio(1.0, stretch)
    surface = _Surface(places, side * runs.values, side * gradients, weight)
    groups = surface.groups(order, runs.has_gradient, limits.pieces) if side else []
    if len(groups) > 1:
        groups = surface.groups(order, runs.has_gradient, limits.pieces, is_strict=True)
        groups = list(compress(groups, surface.is_in_reach(groups, targets)))
    if len(groups) != 1 and (not side or _is_quadratic(runs, groups, side)):
        groups = [_anchored(order, runs)]
    spacing = limits.spacing + ratio(_ABOVE_NOISE * limits.noise, norm(gradients[groups[0][0]]))
    limits = limits._replace(spacing=float(spacing))
    fitter = _Fitter(runs, scales, surface, order, distances, side, limits)
    pieces: list[LocalFit] = []
    for group in sorted(groups, key=lambda group: -runs.has_gradient[group].sum()):
        group = surface.alike(group) if len(groups) > 1 else group
        pieces += filter(None, [fitter.piece(group, pieces)])
    return pieces


class _Fitter(NamedTuple):
    runs: Runs
    scales: Scales
    surface: "_Surface"
    order: Indices  # It orders the runs, the nearest first.
    distances: Array  # Each run lies this far from the nearest focus.
    side: float
    limits: Limits

    def piece(self, group: Indices, earlier: list[LocalFit]) -> LocalFit | None:
        """No piece may lie below a run, of whichever piece that is.

        One that does so grossly has curved away on a guess, and gets fewer runs. If even its
        tangent does, it is joined to the runs that refute it. Or else it is left out, if the
        `earlier` pieces can stand for it.
        """
        like = earlier[0] if earlier else None
        for count in sorted({group.size, min(group.size, _FEW), 1}, reverse=True):
            piece = self._fitted(group[:count], self.runs, like)
            others, excess = self._excess(piece, group)
            if (excess <= GROSS).all():
                group, wrong = group[:count], others[excess > _ROUNDING][:1]
                break
        else:
            if earlier and self._is_spare(group, earlier):
                return None
            wrong = others[excess > GROSS]
        return self._lifted(group, wrong, like) if wrong.size else piece

    def _is_spare(self, group: Indices, others: list[LocalFit]) -> bool:
        """Tell whether each run is too far off to be a design point's, or is met by the `others`:
        the nearer to a focus, the more closely."""
        rows = group[self.distances[group] <= _REACH]
        said = [self.side * piece.mean(self.runs.points[rows]) for piece in others]
        hidden = np.hstack(said).min(axis=1) - self.surface.values[rows]
        allowed = np.clip(self.distances[rows], _ROUNDING, GROSS)
        return bool((hidden <= allowed * norm(self.surface.gradients[group[0]])).all())

    def _lifted(self, group: Indices, wrong: Indices, like: LocalFit | None) -> LocalFit:
        """Fit it through the runs that refute it, and then through any that refute the new fit."""
        slopes, known, joined = self.surface.gradients, self.runs, group
        while True:
            # A slope from beyond a kink would bend the piece wildly. The value alone lifts it.
            is_foreign = unit(np.nan_to_num(slopes[wrong])) @ unit(slopes[group[0]]) < _AKIN
            known, joined = known.without_gradients(wrong[is_foreign]), np.append(joined, wrong)
            rows = self.order[np.isin(self.order, joined)]
            piece = self._fitted(_anchored(rows, known), known, like)
            others, excess = self._excess(piece, joined)
            wrong = others[excess > _NOTABLE]
            if not wrong.size:
                return piece

    def _fitted(self, group: Indices, known: Runs, like: LocalFit | None) -> LocalFit:
        limits, surface = self.limits, self.surface
        rows = group[spaced(surface.places[group] * surface.weight, limits.spacing, limits.runs)]
        own = known.take(rows if self.side else surface.local(rows))
        return fit(own, self.scales, limits.noise, like, limits.is_tuned, self.side)

    def _excess(self, piece: LocalFit, group: Indices) -> tuple[Indices, Array]:
        """Return the nearest runs of other groups, and by how many deviations each is above it."""
        if group.size == self.order.size:
            return group[:0], np.zeros(0)
        others = self.order[~np.isin(self.order, group)]
        others = others[: max(self.limits.runs, (self.distances[others] < _NEAR).sum())]
        gaps = self.runs.values[others] - piece.predict(self.runs.points[others])[0]
        excess = self.side * gaps - 3 * self.limits.noise
        return others, excess / max(float(norm(self.surface.gradients[group[0]])), TINY)


def _is_quadratic(runs: Runs, groups: list[Indices], side: float) -> bool:
    """Tell whether the slope turns evenly from group to group, and not at a kink.

    The rise from one run to another then lies midway between those of their tangents.
    """
    rows = np.concatenate(groups)
    group = np.repeat(np.arange(len(groups)), [each.size for each in groups])
    has = runs.has_gradient[rows]
    group, (points, values, gradients) = group[has], runs.take(rows[has])
    tangents = gradients @ points.T - dot(gradients, points)[:, None]
    # Each run lies this far below each one's tangent.
    below = side * (tangents - (values - values[:, None]))
    is_ridge = (group[:, None] < group) & (below + below.T > 0)
    unevenness = np.abs(below - below.T)[is_ridge].sum()
    depth = (below + below.T)[is_ridge].sum()
    return bool(is_ridge.sum() >= _LEAST_PAIRS and unevenness < _EVEN * depth)


def _anchored(rows: Indices, runs: Runs) -> Indices:
    """Move the first run that has a gradient to the front."""
    first = runs.has_gradient[rows].argmax()
    return np.append(rows[first], np.delete(rows, first))


class _Surface(NamedTuple):
    """It holds the runs in logarithmic coordinates, in standard deviations."""

    places: Array
    values: Array
    gradients: Array
    # It weighs each input in distances: one that hardly moves the output hardly counts.
    weight: Array

    def groups(
        self, order: Indices, has_gradient: Mask, most: int, is_strict: bool = False
    ) -> list[Indices]:
        """Each begins with its anchor. The next anchor is the first run that fits no other."""
        anchors, misfits, left = [], [], has_gradient[order]
        while left.any():
            anchors.append(order[left.argmax()])
            misfits.append(self._misfit(anchors[-1], has_gradient, is_strict)[order])
            left = left & np.isinf(misfits[-1])
        owner = np.argmin(misfits, axis=0)
        return [
            np.append(anchor, order[(owner == at) & (order != anchor)])
            for at, anchor in enumerate(anchors[:most])
        ]

    def alike(self, group: Indices) -> Indices:
        """Drop the runs whose slope is far from the anchor's, though no ridge showed between."""
        is_apart = unit(self.gradients[group]) @ unit(self.gradients[group[0]]) < ALIKE
        return np.asarray(group[~is_apart | (group == group[0])])

    def is_in_reach(self, groups: list[Indices], places: Array) -> Mask:
        """Tell whether each group's tangent comes anywhere near to governing at one of the
        places."""
        first = np.array([group[0] for group in groups])
        slopes = self.gradients[first]
        tangents = self.values[first] - dot(slopes, self.places[first]) + places @ slopes.T
        above = tangents - tangents.min(axis=1, keepdims=True)
        return np.asarray((above <= _REACH * norm(slopes)).any(axis=0) | (first == first[0]))

    def _misfit(self, anchor: int, has_gradient: Mask, is_strict: bool) -> Array:
        """Tell how badly each run suits the anchor's piece: infinitely, if it lies on another."""
        steps, rise = self.places - self.places[anchor], self.values - self.values[anchor]
        below = steps @ self.gradients[anchor] - rise
        turn = norm(unit(np.nan_to_num(self.gradients)) - unit(self.gradients[anchor]))
        allowed = np.clip(_TURN_RATE * norm(steps * self.weight), _LEAST_TURN, _MOST_TURN)
        is_ridge = (below > 0) & (rise > dot(steps, self.gradients)) & (turn > allowed)
        if is_strict:  # a piece that curves upwards hides its ridge, and `alike` would lose it
            is_ridge |= (below > 0) & (rise < 0) & has_gradient & (turn**2 > 2 - 2 * ALIKE)
        return np.where(is_ridge, np.inf, np.where(has_gradient, turn, np.abs(below)))

    def local(self, rows: Indices) -> Indices:
        """Drop the runs so much farther than the nearest that they would drown it in rounding."""
        gaps = norm((self.places[rows] - self.places[rows[0]]) * self.weight)
        is_near = gaps <= _LOCAL * gaps[1:].min(initial=np.inf)
        return np.asarray(rows[is_near | (np.arange(rows.size) <= np.count_nonzero(self.weight))])
