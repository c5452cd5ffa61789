"""One surrogate stands for every mode, and for the region where the model cannot run."""

from typing import NamedTuple

import numpy as np
from scipy import special

from omrel.arrays import TINY, Array, Indices, Mask, norm
from omrel.methods.active.selection import ModelSelection
from omrel.probability.normal import log_density
from omrel.surrogates.classifier import Classifier, classify
from omrel.surrogates.frame import Frame
from omrel.surrogates.global_fit import Form, GlobalFit, hessians, likeliest_form
from omrel.surrogates.piecewise_fit import PiecewiseFit
from omrel.surrogates.posterior import Posterior
from omrel.surrogates.runs import Runs

_MOST_APART = 12  # So many modes get a fit of their own, and those further off share one.
_GROWTH = 1.15  # The runs grow by this factor before a fit's form is chosen again, as that is slow.
_SOONER = 1.1  # A gross miss brings that choice forward by this factor.
_RESIDUALS = 6  # So many of the latest standardized residuals widen a fit's standard deviation.
_LARGEST_RESIDUAL = 4.0  # A larger one counts as this, so that one run cannot undo a whole fit.
_NOTABLE, _CLEAR = 0.1, 3.0  # A smaller miss, or one above the second, tells nothing of failure.
_NEAREST = 5  # So many runs near the boundary give a column's usual slope.
_LEAST_SLOPE = 1e-6  # A flat column is taken to have this share of its value as its slope.


class _Size(NamedTuple):
    """A fit takes only so much of the runs, since it costs the cube of that."""

    values: int
    slopes: int


_TO_FIT, _TO_CHOOSE = _Size(700, 440), _Size(250, 160)


class Group(NamedTuple):
    fit: Posterior
    columns: Indices


class GlobalSurrogate:
    """Each column is a mode's g, warped and scaled to about a distance in standard deviations.

    A last column is negative where the model cannot run, and infinite until a run has failed.
    """

    def __init__(self, runs: Runs, frame: Frame, scatter: Array, apart: int = 0) -> None:
        """At least `apart` modes get a fit of their own."""
        self.runs, self.frame, self._scatter = runs, frame, scatter
        self._apart = max(apart, _MOST_APART)
        self.width = runs.values.shape[1] + 1
        self._forms: dict[int, tuple[Form, int]] = {}  # Each has the count that chose it.
        self._residuals = np.zeros((0, self.width))
        self._selections: dict[int, ModelSelection] = {}  # The keys are modes.
        self._fit()

    def learn(self, runs: Runs) -> None:
        mean, std = self.mean(runs.points), self.std(runs.points)
        with np.errstate(invalid="ignore"):
            misses = np.abs(self.observed(runs) - mean) / std * self._widening
        misses = np.minimum(np.nan_to_num(misses[~runs.has_failed]), _LARGEST_RESIDUAL)
        self._residuals = np.vstack([self._residuals, misses])[-max(_RESIDUALS, len(misses)) :]
        for mode in np.flatnonzero((misses == _LARGEST_RESIDUAL).any(axis=0)).tolist():
            if mode in self._forms:
                self._forms[mode] = self._forms[mode][0], int(self._forms[mode][1] / _SOONER)
        for mode, selection in self._selections.items():
            selection.test(runs.take(~runs.has_failed).of_outputs(mode))
        self.runs = self.runs.joined(runs)
        self._fit()

    def forget_gradients(self) -> None:
        self.runs = self.runs.without_gradients(np.arange(len(self.runs.values)))
        self._forms, self._selections = {}, {}
        self._fit()

    def is_unexplained(self, runs: Runs, wanted: Indices) -> Mask:
        """Mark the runs that lie lower than these columns allow, where they are said to be safe."""
        said, std = self.mean(runs.points)[:, wanted], self.std(runs.points)[:, wanted]
        least = np.minimum(said - _LARGEST_RESIDUAL * std - _NOTABLE, _CLEAR)
        least = np.where(said > _NOTABLE, least.clip(min=0), -np.inf)
        return np.asarray((self.observed(runs)[:, wanted] < least).any(axis=1))

    def is_rough_in(self, wanted: Indices | None) -> bool:
        """Tell whether any of these columns is fitted in pieces, or as one with kinks."""
        return any(
            isinstance(fit, PiecewiseFit) or (isinstance(fit, GlobalFit) and fit.form.is_rough)
            for fit, _ in self.groups_of(wanted)
        )

    @property
    def has_pieces(self) -> bool:
        return any(isinstance(group.fit, PiecewiseFit) for group in self.groups)

    @property
    def shows_ridges(self) -> bool:
        """Tell whether the gradients suggest pieces, even if one smooth fit does better so far."""
        return any(selection.shows_ridges for selection in self._selections.values())

    def _fit(self) -> None:
        good = self.runs.take(~self.runs.has_failed)
        grouped = _grouped(good.values, self._apart)
        self.groups = [Group(self._fit_of(good, modes), modes) for modes in grouped]
        if self.runs.has_failed.any():
            kept = self.runs.take(_first_and_last(len(self.runs.values), _TO_CHOOSE.values))
            edge = classify(kept.points, ~kept.has_failed, self.frame)
            self.groups.append(Group(edge, np.array([self.width - 1])))
        self._scale = np.ones(self.width)
        self._scale = self._slopes(good)
        squares = np.vstack([np.ones(self.width), self._residuals**2])
        self._widening = np.sqrt(np.maximum(squares.mean(axis=0), 1.0))

    def _fit_of(self, runs: Runs, modes: Indices) -> Posterior:
        """Fit the modes smoothly, or a single one in pieces if that foretells its runs better."""
        key, count = int(modes[0]) if modes.size == 1 else -1, len(runs.values)
        form, chosen_on = self._forms.get(key, (Form(), 0))
        if count >= _GROWTH * chosen_on:
            own = runs.of_outputs(modes)
            size = runs.points.shape[1]
            # With fewer gradients than inputs, a process cannot see all of a curvature.
            has_spare = min(runs.has_gradient.sum(), size) * size > _TO_FIT.slopes
            offered = hessians(own, self.frame) if has_spare and modes.size == 1 else []
            form = likeliest_form(_thinned(own, _TO_CHOOSE), self.frame, form, offered)
            self._forms[key] = form, count
        smooth = GlobalFit(_thinned(runs.of_outputs(modes), _TO_FIT), self.frame, form)
        if modes.size > 1:
            return smooth
        selection = self._selections.setdefault(key, ModelSelection(self.frame))
        return selection.best(runs.of_outputs(key), smooth)

    def _slopes(self, runs: Runs) -> Array:
        """Return each column's usual slope, at the runs that are nearest to failing."""
        rows = np.argsort(np.abs(runs.values), axis=0)[:_NEAREST]
        rows = np.column_stack([rows, len(runs.values) - 1 - np.arange(len(rows))])
        columns = np.tile(np.arange(self.width), len(rows))
        slopes = norm(self.gradient(runs.points[rows.ravel()], columns) * self._scatter)
        usual = np.median(slopes.reshape(rows.shape), axis=0)
        least = _LEAST_SLOPE * np.append(np.abs(runs.values).min(axis=0), 1.0)
        return np.asarray(np.maximum(usual, least) + TINY)

    def mean(self, features: Array, wanted: Indices | None = None) -> Array:
        """Return points × columns. Columns that are not `wanted` are infinite."""
        mean = np.full((self.width, len(features)), np.inf).T
        for fit, columns in self.groups_of(wanted):
            mean[:, columns] = fit.mean(features) / self._scale[columns]
        if wanted is not None and self.width > self._apart + 2:  # Their group has filled them.
            mean[:, np.setdiff1d(np.arange(self.width), wanted)] = np.inf
        return mean

    def std(self, features: Array, wanted: Indices | None = None) -> Array:
        std = np.ones((self.width, len(features))).T
        for fit, columns in self.groups_of(wanted):
            std[:, columns] = fit.std(features) * (self._widening / self._scale)[columns]
        return std.clip(min=TINY)  # A flat piece has none, and scores are divided by it.

    def gradient(self, features: Array, columns: Indices) -> Array:
        """Return the gradient of `columns[i]` at `features[i]`."""
        result = np.zeros(features.shape)
        for fit, own in self.groups_of(columns):
            rows = np.isin(columns, own)
            result[rows] = fit.gradient(features[rows], np.searchsorted(own, columns[rows]))
        return np.asarray(result / self._scale[columns, None])

    def distances(self, runs: Runs) -> Array:
        """Return their values in the units of the modes' columns, but not warped."""
        return np.asarray(runs.values / self._scale[:-1])

    def groups_of(self, wanted: Indices | None) -> list[Group]:
        is_wanted = np.zeros(self.width, dtype=bool)
        is_wanted[slice(None) if wanted is None else wanted] = True
        return [group for group in self.groups if is_wanted[group.columns].any()]

    def observed(self, runs: Runs) -> Array:
        """Return true runs as columns.

        Of what a run does not show, it gives what is to be expected.
        """
        result = self.mean(runs.points)
        for fit, columns in self.groups:
            if not isinstance(fit, Classifier):
                seen = fit.warped(runs.values[:, columns]) / self._scale[columns]
                result[:, columns] = np.where(np.isnan(seen), result[:, columns], seen)
            else:
                side, std = 1 - 2 * runs.has_failed, self.std(runs.points, columns)[:, -1]
                score = side * result[:, -1] / std
                result[:, -1] += side * std * np.exp(log_density(score) - special.log_ndtr(score))
        return result


def _grouped(values: Array, apart: int) -> list[Indices]:
    """Modes are ranked by how near they have come to failing, against how much they vary."""
    modes = np.arange(values.shape[1])
    if modes.size <= apart + 1:
        return list(modes[:, None])
    typical = np.median(values, axis=0)
    order = np.argsort(-(typical - values.min(axis=0)) / (np.abs(typical) + TINY), kind="stable")
    return [*order[:apart, None], np.sort(order[apart:])]


def _first_and_last(count: int, most: int) -> Indices:
    """The first runs are spread widely, and the last lie where it matters."""
    rows = np.arange(count)
    return np.asarray(rows[(rows < most // 3) | (rows >= count - most + most // 3)])


def _thinned(runs: Runs, most: _Size) -> Runs:
    """Keep as many values and gradients as a fit can afford."""
    size = runs.points.shape[1]
    runs = runs.take(_first_and_last(len(runs.values), most.values + 3 * size))
    sloped = np.flatnonzero(runs.has_gradient)
    kept = _first_and_last(sloped.size, max(most.slopes // size, 2))
    return runs.without_gradients(np.delete(sloped, kept))
