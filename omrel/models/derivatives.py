"""Gradients of the true model: its own, once they have passed a check, or finite differences."""

import warnings
from collections.abc import Callable

import numpy as np

from omrel.arrays import Array, Indices, generic_directions, norm
from omrel.models.space import Placement
from omrel.models.store import Run, RunStore

# Steps are in standard deviations.
_DIFFERENCE_STEP = 1e-4
_CHECK_STEP = 0.05
_CHECK_TOLERANCE = 2e-3


class Differentiator:
    """Serves rows of the output vector and their gradients by the input vector."""

    def __init__(self, store: RunStore, method: str) -> None:
        self.store, self.method = store, method
        self.notice = ""  # why the model's own derivatives were given up

    def row_values(self, points: Array, rows: Indices) -> Array:
        """Linearizes along the way, since the model will not stand at these points again."""
        runs = self.store.fetch(points, None if self.method == "fd" else rows)
        pairs = zip(runs, rows, strict=True)
        return np.array([np.nan if run.values is None else run.values[row] for run, row in pairs])

    def gradients(self, points: Array, rows: Indices, place: Placement, by_design: bool) -> Array:
        """By the inputs that scatter, and if `by_design` by the other design variables too."""
        spreads = place.spreads if by_design else place.random_spreads
        result = np.full(points.shape, np.nan)
        if self.method != "fd":
            for position, run in enumerate(self.store.fetch(points, rows)):
                if run.values is not None:
                    result[position] = np.where(spreads != 0, run.gradients[rows[position]], 0.0)
        missing = np.flatnonzero(~np.isfinite(result).all(axis=1))
        if missing.size:
            result[missing] = self._differences(points[missing], rows[missing], spreads)
        return result

    def _differences(self, points: Array, rows: Indices, spreads: Array) -> Array:
        distinct, which = np.unique(points, axis=0, return_inverse=True)
        result, which = np.where(spreads != 0, np.nan, np.zeros(points.shape)), which.ravel()
        centres = self.store.fetch(distinct)
        columns = np.flatnonzero(spreads).tolist()
        todo = [(i, j) for i, run in enumerate(centres) if not run.error for j in columns]
        members = [np.flatnonzero(which == i) for i in range(len(distinct))]
        for side in (1.0, -1.0):  # a step that fails is tried the other way
            stepped = distinct[[i for i, _ in todo]]
            for point, (_, j) in zip(stepped, todo, strict=True):
                size = max(_DIFFERENCE_STEP * abs(spreads[j]), 1e-9 * abs(point[j]))
                point[j] += side * np.copysign(size, spreads[j])
            runs = self.store.fetch(stepped)
            for (i, j), run in zip(todo, runs, strict=True):
                if run.values is not None:
                    change = (run.values - centres[i].values)[rows[members[i]]]
                    result[members[i], j] = change / (run.point[j] - distinct[i, j])
            todo = [pair for pair, run in zip(todo, runs, strict=True) if run.error]
        return result

    def check(
        self,
        point: Array,
        rows: Indices,
        place: Placement,
        groups: Indices,
        name_of: Callable[[int], str],
    ) -> None:
        """Settle "auto" on the model's derivatives or on differences, in one or two more runs.

        The first step is long and judged by the gradients at both ends, so that a partial that
        is missing shows even where its true value starts at zero. A kink can fail that test, so
        a short step has the last word.
        """
        generic, signs = generic_directions(1, point.size)[0], place.signs
        direction = np.abs(place.spreads) * np.where(signs == 0, generic, signs * np.abs(generic))
        start = self._linearized(point, rows)
        if start.error:
            return  # the caller meets the same failure, and the next point is checked instead
        end = self._linearized(point + _CHECK_STEP * direction, rows)
        wrong = _mismatched(start, end, rows, groups)
        if wrong.size:
            start = start if end.error else end
            step = _DIFFERENCE_STEP * direction * (-1 if end.error else 1)
            wrong = _mismatched(start, self._linearized(start.point + step, rows), rows, groups)
        self.method = "fd" if wrong.size else "model"
        if wrong.size:
            names = ", ".join(f"'{name_of(row)}'" for row in wrong[:5])
            self.notice = (
                f"The model's derivatives of {names} are missing or wrong: they do not match its "
                "values. Using finite differences instead, which costs more runs."
            )
            warnings.warn(self.notice, stacklevel=2)

    def _linearized(self, point: Array, rows: Indices) -> Run:
        return self.store.fetch(np.tile(point, (len(rows), 1)), rows)[0]


def _mismatched(start: Run, end: Run, rows: Indices, groups: Indices) -> Indices:
    """The rows whose change between two runs is not what the trapezoid rule gives."""
    if start.values is None or end.values is None:
        return rows
    slopes = np.array([start.gradients[row] + end.gradients[row] for row in rows]) / 2
    step = end.point - start.point
    terms = np.where(step != 0, slopes, 0.0) * step
    largest = np.zeros(groups.max() + 1)
    np.maximum.at(largest, groups, np.abs(start.values))
    rounding = 1e-12 * largest[groups[rows]]
    error = np.abs((end.values - start.values)[rows] - terms.sum(axis=1))
    return np.asarray(rows[~(error <= _CHECK_TOLERANCE * norm(terms) + rounding)])
