"""Chooses between the model's derivatives and differences, and knows how exact its values are."""

import warnings
from collections.abc import Callable

import numpy as np

from omrel.arrays import Array, Indices, Mask
from omrel.errors import InputError
from omrel.log import purpose
from omrel.models.derivatives.check import (
    NEIGHBOURS,
    STEP,
    DerivativeCheck,
    Neighbours,
    may_be_noise,
)
from omrel.models.derivatives.differences import Differences
from omrel.models.derivatives.fields import steps_around
from omrel.models.derivatives.steps import Steps
from omrel.models.space import Placement
from omrel.names import listed
from omrel.runs.store import RunStore

_EXCUSED = 5.0  # A miss within so many times the proven noise needs no new trial.
_USUAL = 0.75  # This quantile of the misses stands for them.
_MISS_TO_RMS = 0.5  # a miss is that of two values together


class Differentiator:
    """It serves rows of the output vector and their gradients by the input vector."""

    def __init__(self, store: RunStore, groups: Callable[[], Indices], method: str) -> None:
        self.store, self._groups, self.method = store, groups, method
        self.notice = ""  # It says why the usual way to derivatives was given up.
        # The other rows are needed at the means.
        self.mode_rows: Callable[[], Indices] | None = None
        self._refusal = ""  # It says why differences are no way out.
        self._is_audited = method == "auto"
        self._differences = Differences(self._rounding)
        self._check = DerivativeCheck(store, self._rounding)
        self._unaudited, self._unheard = Neighbours(store), Neighbours(store)
        # It holds, by row, the miss of each pair of close runs.
        self._heard: dict[int, list[float]] = {}
        self._misses: dict[int, float] = {}
        self._spreads = np.zeros(0)  # These are those of the latest design.

    def forbid_differences(self, reason: str) -> None:
        """From now on, a run that the model cannot linearize has failed."""
        if self.method == "fd":
            raise InputError(f"{reason} The model needs derivatives of its own.")
        self._refusal = reason

    @property
    def is_coarse(self) -> bool:
        """Say whether rounding or noise has made differences take long steps."""
        return self._differences.resolution is not None

    @property
    def is_audited(self) -> bool:
        """Say whether `audit` holds the model's own derivatives against runs close together."""
        return self._is_audited and self.method == "model"

    def expects_audit(self, point: Array) -> bool:
        """Have the next run beside this point held against the one there, however old that is."""
        if self.is_audited and (run := self.store.lookup(point)):
            self._unaudited.recall(run)
        return self.is_audited

    def noise(self, rows: Indices) -> Array:
        """Give the root mean square error in those outputs, as far as it is known, with no run."""
        resolution = self._differences.resolution
        noise = np.zeros(len(rows)) if resolution is None else resolution.noise[rows]
        if self.method != "model" or not self._spreads.size:
            return noise
        self._listen()
        for known in filter(None, (self._misses, self._check.excused)):
            noise = np.maximum(noise, [_MISS_TO_RMS * known.get(r, 0.0) for r in rows.tolist()])
        return noise

    def _listen(self) -> None:
        """Noise spoils many pairs of close runs, and a sharp feature only those that lie on it."""
        changed = set[int]()
        for start, end, shared in self._unheard.new_pairs(self._spreads, NEIGHBOURS):
            misses = self._check.misses(start, end, shared, kink=1.0)
            is_telling = may_be_noise(misses, start, end, shared, self._spreads)
            for row, miss in zip(shared[is_telling].tolist(), misses[is_telling], strict=True):
                self._heard.setdefault(row, []).append(miss)
                changed.update([row] * bool(miss or row in self._misses))
        for row in changed:
            self._misses[row] = float(np.quantile(self._heard[row], _USUAL, method="higher"))

    def row_values(self, points: Array, rows: Indices) -> Array:
        """Linearize along the way, since the model will not stand at these points again."""
        runs = self.store.fetch(points, None if self.method == "fd" else rows)
        pairs = zip(runs, rows, strict=True)
        return np.array([np.nan if run.values is None else run.values[row] for run, row in pairs])

    def gradients(self, points: Array, rows: Indices, place: Placement, by_design: bool) -> Array:
        """Differentiate by the inputs that scatter, and if `by_design` by all design variables."""
        spreads, self._spreads = place.spreads if by_design else place.random_spreads, place.spreads
        result = np.full(points.shape, np.nan)
        if self.method != "fd":
            for position, run in enumerate(self.store.fetch(points, rows)):
                if run.values is not None:
                    result[position] = np.where(spreads != 0, run.gradients[rows[position]], 0.0)
        missing = np.flatnonzero(~np.isfinite(result).all(axis=1))
        if missing.size and not self._refusal:
            result[missing] = self._differenced(points[missing], rows[missing], place, by_design)
        return result

    @purpose("finite differences")
    def _differenced(
        self, points: Array, rows: Indices, place: Placement, by_design: bool
    ) -> Array:
        distinct, which = np.unique(points, axis=0, return_inverse=True)
        good = [(at, run) for at, run in enumerate(self.store.fetch(distinct)) if not run.error]
        result, was_coarse = np.full(points.shape, np.nan), self.is_coarse
        if good:
            around = steps_around(self.store, [run for _, run in good], place, by_design)
            members = [np.flatnonzero(which.ravel() == at) for at, _ in good]
            asked, wanted = [rows[each] for each in members], self._wanted(around[0])
            jacobians = self._differences.jacobians(around, asked, wanted)
            for each, steps, jacobian in zip(members, around, jacobians, strict=True):
                result[each] = steps.by_inputs(jacobian[rows[each]])
        if self.is_coarse and not was_coarse:
            self._warn_of_coarseness(place)
        return result

    def _wanted(self, steps: Steps) -> Mask:
        wanted = np.zeros((steps.values.size, steps.point.size), dtype=bool)
        wanted[self.mode_rows() if self.mode_rows else slice(None)] = True
        wanted[:, steps.place.space.design_wires.slots] = True
        return wanted

    def _warn_of_coarseness(self, place: Placement) -> None:
        is_coarse, space = self._differences.coarse_inputs, place.space
        wires = space.design_wires, space.random_wires
        names = dict.fromkeys(name for w in wires for name in w.names[is_coarse[w.slots]])
        self._warn(
            f"The model's response to {listed(names, 5)} is "
            "rounded or noisy, so finite differences take long central steps, and results are no "
            "finer than the model. If it writes or reads numbers as text, give them more digits."
        )

    def _warn(self, text: str) -> None:
        self.notice = f"{self.notice} {text}".strip()
        warnings.warn(text, stacklevel=2)

    @purpose("the check of the derivatives")
    def check(
        self, point: Array, rows: Indices, place: Placement, name_of: Callable[[int], str]
    ) -> None:
        """Settle "auto" on the model's derivatives or on differences."""
        start = self._check.linearized(point, rows)
        if start.error:
            return  # the caller meets the same failure, and the next point is checked instead
        modes = np.unique(self.mode_rows()) if self.mode_rows else rows
        wrong = self._check.wrong_at_first(
            Steps(self.store, start, place, place.spreads), rows, modes
        )
        self.method, self._spreads = "model", place.spreads
        self._give_up(wrong, name_of)

    def audit(self, place: Placement, name_of: Callable[[int], str]) -> bool:
        """Say whether the gradients so far have just proved wrong, and better ones will follow.

        A derivative that is missing may have been too small to see at the start. A search ends
        with runs close together, which test the derivatives where they matter, at no cost.
        """
        if self._differences.audit():
            self._warn_of_coarseness(place)
            return True
        if not self.is_audited:
            return False
        excused = self._check.excused
        for start, end, rows in self._unaudited.new_pairs(place.spreads, STEP):
            misses = self._check.misses(start, end, rows)
            doubted = misses > _EXCUSED * np.array([excused.get(row, 0.0) for row in rows.tolist()])
            if not doubted.any() or end.error:
                continue
            wrong = self._check.wrong(Steps(self.store, end, place, place.spreads), rows[doubted])
            if self._give_up(wrong, name_of):
                return True
            for row, miss in zip(rows[doubted].tolist(), misses[doubted], strict=True):
                if row in excused and np.isfinite(miss):
                    excused[row] = max(excused[row], miss)
        return False

    def _give_up(self, wrong: Indices, name_of: Callable[[int], str]) -> bool:
        if wrong.size:
            names = ", ".join(f"'{name_of(row)}'" for row in wrong[:5])
            text = f"The model's derivatives of {names} are missing or wrong: "
            text += "they do not match its values."
            if self._refusal:
                raise InputError(f"{text} {self._refusal}")
            self.method = "fd"
            self._warn(f"{text} Using finite differences instead, which costs more runs.")
        return bool(wrong.size)

    def _rounding(self, values: Array) -> Array:
        """An element of an array is no more exact than the largest one."""
        groups = self._groups()
        largest = np.zeros(groups.max() + 1)
        np.maximum.at(largest, groups, np.abs(values))
        return np.asarray(1e-12 * largest[groups])
