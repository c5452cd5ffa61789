"""Finite differences, whose steps suit the model's resolution."""

from collections import deque
from collections.abc import Callable

import numpy as np

from omrel.arrays import Array, Indices, Mask, norm, ratio
from omrel.models.derivatives.coarseness import (
    ABOVE_ROUNDING,
    NEGLIGIBLE,
    Coarseness,
    examine,
    own_rounding,
)
from omrel.models.derivatives.resolution import Resolution, measure
from omrel.models.derivatives.steps import LONG, Steps, jacobians

_MOST_SURVEYS = 12
_DRIFT = 4.0  # the noise is measured again once an output's scatter has changed by this factor
_SLIGHT = 1e-3  # Noise below this share of the scatter is not worth measuring again.
_CLOSE = 3e-4, 3e-3  # So many spreads lie beyond the short steps, and too near for curvature.
_SPIKE = 100.0  # A slope so many times the steepest so far may have been taken across a jump.


class Differences:
    """It surveys the model at the first run, and again wherever what it found stops holding."""

    def __init__(self, rounding: Callable[[Array], Array]) -> None:
        self._array_rounding = rounding
        self._own_share: Array = np.array(1.0)
        self.resolution: Resolution | None = None
        self.coarse_inputs: Mask = np.array(False)
        self._surveyed: Mask = np.array(False)
        self._idle: Mask = np.array(False)
        self._surveys = 0
        self._steepest: Array | None = None  # It has each output's largest change in a spread.
        self._latest = deque[tuple[Steps, Array, Mask]](maxlen=4)

    def jacobians(self, around: list[Steps], rows: list[Indices], wanted: Mask) -> list[Array]:
        """Return outputs × inputs at each run, with steps that suit the `rows` asked of it.

        `wanted` says which slopes are of any use, so that a zero among them needs proof.
        """
        if (around[0].active & ~self._surveyed).any():
            self._survey(around[0], np.arange(len(wanted)), wanted)
        idle, results = self._idle, self._differenced(around, rows)
        wakes = self._wake(around, results)
        for at, steps in enumerate(around):
            if wakes[at] and self._idle.any():
                self._survey(steps, rows[at], wanted)
                self._idle = self._idle & idle & (idle & steps.active & ~self._idle).any()
            elif self._surveys < _MOST_SURVEYS and self._has_drifted(steps, results[at], rows[at]):
                self._survey(steps, rows[at], wanted)
            elif not wakes[at]:
                continue
            (results[at],) = self._differenced([steps], [rows[at]], ~idle | wakes[at])
        self._latest.extend(zip(around, results, [wanted] * len(around), strict=True))
        return results

    def audit(self) -> bool:
        """Say whether the runs beside the latest differences show a coarseness that was missed.

        Wrong slopes stall a search, which leaves such runs behind.
        """
        while self._latest and self.resolution is None and self._surveys < _MOST_SURVEYS:
            steps, jacobian, wanted = self._latest.pop()
            if self._is_contradicted(steps, np.nan_to_num(jacobian)):
                self._survey(steps, np.arange(len(wanted)), wanted)
                return self.resolution is not None
        return False

    def _rounding(self, values: Array) -> Array:
        return self._own_share * self._array_rounding(values)

    def _is_contradicted(self, steps: Steps, jacobian: Array) -> bool:
        weights = np.where(steps.active, ratio(1.0, steps.scales), 1e100)
        slope, rounding = norm(jacobian * steps.scales), self._rounding(steps.values)
        for run in steps.store.kept()[-200:]:
            offset = run.point - steps.point
            if run.values is not None and _CLOSE[0] < (gap := norm(offset * weights)) < _CLOSE[1]:
                miss = np.abs(run.values - steps.values - jacobian @ offset)
                if (miss > 0.01 * slope * gap + ABOVE_ROUNDING * rounding)[slope > 0].any():
                    return True
        return False

    def _differenced(
        self, around: list[Steps], rows: list[Indices], chosen: Mask | None = None
    ) -> list[Array]:
        plans, chosen = [], ~self._idle if chosen is None else chosen
        for steps, asked in zip(around, rows, strict=True):
            sizes = np.zeros(steps.scales.size)
            if self.resolution is not None:
                sizes = self.resolution.step_sizes(steps, asked)
            plans.append((steps, sizes, steps.active & chosen))
        return list(map(self._without_spikes, around, jacobians(plans)))

    def _without_spikes(self, steps: Steps, jacobian: Array) -> Array:
        """A short step across a jump gives a spike, and the step the other way does not."""
        if self._steepest is not None and self.resolution is None:
            is_spike = np.abs(jacobian * steps.scales) > _SPIKE * self._steepest[:, None]
            is_spike &= np.abs(jacobian * steps.short) > self._rounding(steps.values)[:, None]
            has_room = np.where(steps.short > 0, *steps.room[::-1]) > np.abs(steps.short)
            changes = steps.one_at_a_time(-steps.short, is_spike.any(axis=0) & has_room)
            behind = ratio(changes, -steps.short, np.nan)
            jacobian = np.where(_SPIKE * np.abs(behind) < np.abs(jacobian), behind, jacobian)
        steepest = norm(np.nan_to_num(jacobian) * steps.scales)
        self._steepest = np.maximum(steepest, 0.0 if self._steepest is None else self._steepest)
        return jacobian

    def _wake(self, around: list[Steps], results: list[Array]) -> list[bool]:
        """Say whether an idle input matters after all. One run moves them all, and far."""
        idle = self._idle & around[0].active
        if not idle.any():
            return [False] * len(around)
        runs = around[0].store.fetch(np.array([s.point + s.far * idle for s in around]))
        wakes = []
        for steps, jacobian, run in zip(around, results, runs, strict=True):
            least = NEGLIGIBLE * steps.sizes(jacobian) + ABOVE_ROUNDING * self._rounding(
                steps.values
            )
            wakes.append(run.values is None or any(np.abs(run.values - steps.values) > least))
        return wakes

    def _has_drifted(self, steps: Steps, jacobian: Array, rows: Indices) -> bool:
        known = self.resolution
        if known is None or not np.isfinite(jacobian).all():
            return False
        if (known.matters & steps.active & (jacobian == 0))[rows].any():
            return True
        low, high = np.sort([known.sizes[rows], steps.sizes(jacobian)[rows]], axis=0)
        return bool(((high > _DRIFT * low) & (known.noise[rows] > _SLIGHT * low)).any())

    def _survey(self, steps: Steps, rows: Indices, wanted: Mask) -> None:
        old, found = self.resolution, self._examined(steps, wanted)
        if old is None and found.is_rough:
            # Noise is everywhere. A jump or a crease, which looks like it, is in one place.
            (run,) = steps.store.fetch(steps.point + LONG * steps.generic[None] * steps.active)
            if run.values is not None:
                there = type(steps)(steps.store, run, steps.place, steps.spreads)
                if not (nearby := self._examined(there, wanted)).is_rough:
                    steps, found = there, nearby
        rounding = self._rounding(steps.values)
        known = np.zeros_like(steps.active) if old is None else old.lengths.max(axis=0) > 0
        new = measure(steps, found, rounding, known)
        self._idle = np.where(steps.active, found.idle & ~known & (not found.is_rough), self._idle)
        self._surveyed, self._surveys = self._surveyed | steps.active, self._surveys + 1
        if new is not None:
            self.resolution = new if old is None else _updated(old, new, rows, steps.active)
            self.coarse_inputs = steps.inputs_among(self.resolution.lengths.max(axis=0) > 0)

    def _examined(self, steps: Steps, wanted: Mask) -> Coarseness:
        (slopes,) = jacobians([(steps, np.zeros(steps.scales.size), steps.active)])
        self._own_share = own_rounding(steps, slopes, self._array_rounding(steps.values))
        return examine(steps, slopes, self._rounding(steps.values), wanted)


def _updated(old: Resolution, new: Resolution, rows: Indices, inputs: Mask) -> Resolution:
    """Other outputs keep what was measured where they were last asked for."""
    is_new = np.isin(np.arange(old.noise.size), rows) | (old.noise == 0)
    masks = (is_new, is_new, *[is_new[:, None] & inputs] * 3)
    return Resolution(*map(np.where, masks, new, old))
