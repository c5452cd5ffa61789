"""Gradients of the true model: its own, once they have passed a check, or finite differences."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from omrel.arrays import Array, Indices, generic_directions, norm, ratio
from omrel.models.space import Placement
from omrel.runs.store import Run, RunStore

# Steps are in standard deviations.
_DIFFERENCE_STEP = 1e-4
_NOISY_STEP = 0.1
_NOISE_CHECK_STEP = 0.013
_CHECK_STEP = 0.05
_CHECK_TOLERANCE = 2e-3


class Differentiator:
    """Serves rows of the output vector and their gradients by the input vector."""

    def __init__(self, store: RunStore, groups: Callable[[], Indices], method: str) -> None:
        self.store, self._groups, self.method = store, groups, method
        self._is_audited, self._audited = method == "auto", 0
        self.notice = ""  # why the usual way to derivatives was given up
        self._is_noisy: bool | None = None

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
            distinct, which = np.unique(points[missing], axis=0, return_inverse=True)
            if self._is_noisy is None:
                self._check_noise(distinct[0], spreads, place.signs)
            jacobians = self._jacobians(distinct, spreads, place.signs, bool(self._is_noisy))
            for at, jacobian in enumerate(jacobians):
                members = missing[which.ravel() == at]
                result[members] = np.nan if jacobian is None else jacobian[rows[members]]
        return result

    def _jacobians(
        self, points: Array, spreads: Array, signs: Array, is_noisy: bool
    ) -> Iterator[Array | None]:
        """By short forward differences, or under noise by long central ones, in one batch."""
        columns, centres = np.flatnonzero(spreads), self.store.fetch(points)
        good = [at for at, run in enumerate(centres) if not run.error]
        size = (_NOISY_STEP if is_noisy else _DIFFERENCE_STEP) * np.abs(spreads[columns])
        size = np.maximum(size, 1e-9 * np.abs(points[good][:, columns]))
        steps = np.copysign(size, spreads[columns]).ravel()
        origins, axes = np.repeat(good, columns.size).astype(int), np.tile(columns, len(good))

        def stepped(which: Indices, side: float) -> list[Run]:
            moved = points[origins[which]]
            moved[np.arange(which.size), axes[which]] += side * steps[which]
            return self.store.fetch(moved)

        ahead, behind = stepped(np.arange(steps.size), 1.0), [centres[at] for at in origins]
        failed = np.array([bool(run.error) for run in ahead], dtype=bool)
        both = np.flatnonzero(failed | (is_noisy & (signs[axes] == 0)))
        for at, run in zip(both.tolist(), stepped(both, -1.0), strict=True):
            if failed[at]:  # a step that fails is taken the other way
                ahead[at] = run
            elif not run.error:
                behind[at] = run
        for at, centre in enumerate(centres):
            if centre.values is None:
                yield None
                continue
            jacobian = np.zeros((centre.values.size, spreads.size))
            for pair in np.flatnonzero(origins == at).tolist():
                jacobian[:, axes[pair]] = _quotient(ahead[pair], behind[pair], axes[pair])
            yield jacobian

    def _check_noise(self, point: Array, spreads: Array, signs: Array) -> None:
        """Short differences of rounded outputs can give a wrong gradient that looks converged.

        One longer step shows it. Curvature would too, but long differences do not cure that.
        """
        (fine,) = self._jacobians(point[None], spreads, signs, is_noisy=False)
        if fine is None:
            return
        step, self._is_noisy = _NOISE_CHECK_STEP * _direction(spreads, signs), False
        start, end = self.store.fetch(np.array([point, point + step]))
        if start.values is None or end.values is None:
            return
        change = end.values - start.values
        miss = np.abs(change - fine @ step)
        is_suspect = miss > 3e-3 * norm(fine * step) + 10 * self._rounding(start.values)
        is_still = (change == 0) & ~fine.any(axis=1)  # constant, or too coarse to show either step
        if is_suspect.any() or is_still.any():
            (coarse,) = self._jacobians(point[None], spreads, signs, is_noisy=True)
            assert coarse is not None
            is_cured = is_suspect & (np.abs(change - coarse @ step) < miss / 3)
            self._is_noisy = bool(is_cured.any() or coarse[is_still].any())
        if self._is_noisy:
            self._warn(
                "The model's outputs are rounded or noisy, so finite differences take long "
                "central steps. response_surface and surrogate='mls' are made for such models."
            )

    def _warn(self, text: str) -> None:
        self.notice = f"{self.notice} {text}".strip()
        warnings.warn(text, stacklevel=2)

    def check(
        self, point: Array, rows: Indices, place: Placement, name_of: Callable[[int], str]
    ) -> None:
        """Settle "auto" on the model's derivatives or on differences, in one or two more runs.

        The first step is long and judged by the gradients at both ends, so that a partial that
        is missing shows even where its true value starts at zero.
        """
        start = self._linearized(point, rows)
        if start.error:
            return  # the caller meets the same failure, and the next point is checked instead
        end = self._linearized(point + _CHECK_STEP * _direction(place.spreads, place.signs), rows)
        self.method = "model"
        suspects = self._mismatched(start, end, rows)
        if suspects.size:
            self._last_word(start if end.error else end, suspects, place, name_of, bool(end.error))

    def audit(self, place: Placement, name_of: Callable[[int], str]) -> bool:
        """Whether "auto" has now given up the model's derivatives.

        One that is missing may have been too small to see at the start. A search ends with runs
        close together, which test the derivatives where they matter, at no cost.
        """
        if not (self._is_audited and self.method == "model"):
            return False
        runs, earlier = self.store.kept(), defaultdict[int, list[Run]](list)
        scale = ratio(1.0, np.abs(place.spreads))
        fresh, self._audited = runs[self._audited :], len(runs)
        for run in fresh:
            for row in run.gradients:
                rows, others = np.array([row]), earlier[row][-4:]
                near = [
                    o for o in others if 1e-3 < norm((o.point - run.point) * scale) < _CHECK_STEP
                ]
                if near and self._mismatched(near[-1], run, rows).size:
                    self._last_word(run, rows, place, name_of)
                    if self.method == "fd":
                        return True
                earlier[row].append(run)
        return False

    def _last_word(
        self,
        start: Run,
        rows: Indices,
        place: Placement,
        name_of: Callable[[int], str],
        backwards: bool = False,
    ) -> None:
        """A kink can fail the test of a long step, so a short one decides."""
        step = _DIFFERENCE_STEP * _direction(place.spreads, place.signs) * (-1 if backwards else 1)
        end = self._linearized(start.point + step, rows)
        wrong = self._mismatched(start, end, rows, may_kink=True)
        if not backwards:  # it changed over the long step, but rounding may hide the short one
            wrong = np.union1d(wrong, rows[[not start.gradients[row].any() for row in rows]])
        if wrong.size:
            self.method, names = "fd", ", ".join(f"'{name_of(row)}'" for row in wrong[:5])
            self._warn(
                f"The model's derivatives of {names} are missing or wrong: they do not match its "
                "values. Using finite differences instead, which costs more runs."
            )

    def _mismatched(self, start: Run, end: Run, rows: Indices, may_kink: bool = False) -> Indices:
        """The rows whose change between two runs is not what the trapezoid rule gives.

        Across a kink, it may be anything between what the gradients at the two ends give.
        """
        if start.values is None or end.values is None:
            return rows
        slopes = np.array([start.gradients[row] + end.gradients[row] for row in rows]) / 2
        step = end.point - start.point
        terms = np.where(step != 0, slopes, 0.0) * step
        error = np.abs((end.values - start.values)[rows] - terms.sum(axis=1))
        allowed = _CHECK_TOLERANCE * norm(terms) + self._rounding(start.values)[rows]
        if may_kink:
            turns = np.array([end.gradients[row] - start.gradients[row] for row in rows])
            allowed += np.abs(np.where(step != 0, turns, 0.0) @ step) / 2
        return np.asarray(rows[~(error <= allowed)])

    def _rounding(self, values: Array) -> Array:
        """An element of an array is no more exact than the largest one."""
        groups = self._groups()
        largest = np.zeros(groups.max() + 1)
        np.maximum.at(largest, groups, np.abs(values))
        return np.asarray(1e-12 * largest[groups])

    def _linearized(self, point: Array, rows: Indices) -> Run:
        return self.store.fetch(np.tile(point, (len(rows), 1)), rows)[0]


def _direction(spreads: Array, signs: Array) -> Array:
    """About a standard deviation in every input, on the side that `signs` may force."""
    generic = generic_directions(1, spreads.size)[0]
    return np.asarray(np.abs(spreads) * np.where(signs == 0, generic, signs * np.abs(generic)))


def _quotient(ahead: Run, behind: Run, axis: int) -> Array | float:
    if ahead.values is None or behind.values is None:
        return np.nan
    return np.asarray((ahead.values - behind.values) / (ahead.point[axis] - behind.point[axis]))
