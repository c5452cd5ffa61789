"""One importance sample of the true model serves every goal, and every design."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from omrel.arrays import TINY, Array, Mask, norm, ratio, spaced
from omrel.drivers.calibration.calibration import Calibration
from omrel.drivers.calibration.goals import Goal
from omrel.drivers.constants import NEGLIGIBLE, SLIGHT
from omrel.drivers.floor import constants as const
from omrel.drivers.floor.density import failures, scales_for
from omrel.methods.active.check import scatter_of
from omrel.methods.active.scouts import reach_for
from omrel.methods.active.survey import spread_over
from omrel.methods.protocol import failed_run
from omrel.methods.sampling.clusters import INDEPENDENT, MOST_KERNELS, mixture_of
from omrel.methods.sampling.mixture import Mixture


class Reading(NamedTuple):
    """It holds the first points of the sample, with each goal's margin there at one design."""

    design: Array
    points: Array
    weights: Array
    margins: Array  # They are points × goals, and −∞ where the run failed.
    terms: Array  # Their mean is each goal's pf.

    @classmethod
    def of(cls, design: Array, points: Array, weights: Array, margins: Array) -> "Reading":
        return cls(design, points, weights, margins, weights[:, None] * (margins < 0))

    def first(self, blocks: int) -> "Reading":
        return Reading(self.design, *(each[: blocks * const.BLOCK] for each in self[1:]))

    def failures(self, count: int, generator: np.random.Generator) -> "Reading":
        """Resample the points that fail, with as many for each goal. They have the same pf."""
        merit = ratio(self.terms, self.pf).sum(axis=1) + TINY
        rows, times = np.unique(spread_over(merit, count, generator), return_counts=True)
        weights = self.weights[rows] * times * merit.mean() / merit[rows] * rows.size / count
        return Reading.of(self.design, self.points[rows], weights, self.margins[rows])

    @property
    def pf(self) -> Array:
        return np.asarray(self.terms.mean(axis=0).clip(0, 1))

    @property
    def cov(self) -> Array:
        blocks = self.terms.reshape(-1, const.BLOCK, self.margins.shape[1]).sum(axis=1)
        return np.array([scatter_of(each) if each.any() else np.inf for each in blocks.T])

    @property
    def worth(self) -> Array:
        """Give each goal's effective sample size."""
        return ratio(self.terms.sum(axis=0) ** 2, (self.terms**2).sum(axis=0))


class SignSample:
    """Its points stay from design to design, until it explores anew."""

    def __init__(self, given: Calibration, goals: Sequence[Goal]) -> None:
        self._given, self._goals, self._true = given, goals, given.failed.true
        self.generator = given.generator
        self._dimension = len(self._true.space.random.names)
        self.kernels: dict[int, Mixture] = {}  # The keys count the goals that can fail.
        # A mode that has never varied is a deterministic constraint, if it has a target.
        self.is_fixed: Mask = given.asked.least_targets > 0
        self._last: Reading | None = None
        self._shares = np.ones(len(goals))

    def explore(self, design: Array, is_due: Mask, lacking: Array | float = 1.0) -> None:
        """Fit the density to the failures that are known, and seek more for the goals `is_due`.

        Known are those of the last reading, and the study's earlier runs that fail here. Each
        goal's share of the points grows by the factor that it is `lacking`.
        """
        generator, goals = self.generator, self._goals
        scales = scales_for(min(goal.pf for goal in goals))
        points = generator.standard_normal((2 * const.BLOCK, self._dimension))
        hints = self._hints(design)
        values = self._values(
            design, np.vstack([hints, scales[0] * points[: len(points) * is_due.any()]])
        )
        hinted, first = np.split(self._margins(values, is_lenient=True), [len(hints)])
        self.kernels = {}
        for at, goal in enumerate(goals):
            margins_at = partial(self._margins_of, design, at)
            found = points[:0]
            if is_due[at]:
                found = failures(margins_at, points, first[:, at], scales, goal.pf, generator)
            if (last := self._last) and last.pf[at] > SLIGHT * goal.pf:
                count = int(min(last.worth[at], const.BLOCK) / INDEPENDENT)
                rows = spread_over(last.terms[:, at], count, generator)
                found = np.vstack([found, last.points[rows]])
            known = hints[hinted[:, at] < 0]
            known = known[spaced(known, 2.0, MOST_KERNELS)]
            parts = [mixture_of(found)] if len(found) else []
            parts += [Mixture.round(known, 1.0, np.ones(len(known)))] if len(known) else []
            if parts:
                self.kernels[at] = parts[0].blend(
                    parts[-1], const.DEFENSIVE_SHARE * (len(parts) - 1)
                )
        wide = np.hypot(1, scales[0] / np.sqrt(self._dimension))
        density = Mixture.round(0 * points[:2], np.array([1.0, wide]), np.ones(2))
        self._shares = self._shares * lacking if np.ndim(lacking) else np.ones(len(goals))
        own = self._shares[list(self.kernels)]
        own = np.maximum(own, const.LEVEL * own.max(initial=0.0))
        own *= (1 / const.DEFENSIVE_SHARE - 1) / max(own.sum(), TINY)
        self._shares[list(self.kernels)] = own
        kernels = [kernel for each in self.kernels.values() for kernel in each.kernels]
        shares = [part * each.shares for part, each in zip(own, self.kernels.values(), strict=True)]
        self._density = Mixture([*kernels, *density.kernels], np.hstack([*shares, density.shares]))
        self._points, self._last = points[:0], None

    def read(self, design: Array, blocks: int) -> Reading:
        """Run the first blocks at a design, but for those that have been run there."""
        count, last = blocks * const.BLOCK, self._last
        while len(self._points) < count:
            drawn = self._density.draw_stratified(self.generator)[0][: const.BLOCK]
            self._points = np.vstack([self._points, drawn])
        points, known = self._points[:count], np.zeros((0, len(self._goals)))
        if last and np.array_equal(last.design, design):
            known = last.margins[:count]
        margins = np.vstack([known, self.margins(design, points[len(known) :])])
        self._last = Reading.of(design, points, self._density.weights(points), margins)
        self._check_runs(self._last)
        return self._last

    def carried(self, design: Array, blocks: int) -> Reading:
        """Correct a large reading of another design by the signs that turn in a part of it."""
        last = self._last
        is_large = (
            last and blocks >= const.FEWEST_BLOCKS and len(last.points) == blocks * const.BLOCK
        )
        if not (last and is_large) or np.array_equal(last.design, design):
            return self.read(design, blocks)
        rows = np.arange(len(last.points)) % const.BLOCK < const.BLOCK * const.RERUN
        margins, terms = last.margins.copy(), last.terms.copy()
        margins[rows] = self.margins(design, last.points[rows])
        terms[rows] += (last.weights[rows, None] * (margins[rows] < 0) - terms[rows]) / const.RERUN
        return last._replace(design=design, margins=margins, terms=terms)

    def is_whole(self, reading: Reading) -> bool:
        return reading is self._last

    def margins(self, design: Array, points: Array) -> Array:
        if not len(points):
            return np.zeros((0, len(self._goals)))
        return self._margins(self._values(design, points))

    def _check_runs(self, reading: Reading) -> None:
        """A model need not run where nothing is at stake."""
        lost = reading.weights * np.isneginf(reading.margins[:, 0])
        least = min(max(goal.pf, pf) for goal, pf in zip(self._goals, reading.pf, strict=True))
        if self._given.failed.on_error == "raise" and lost.mean() > NEGLIGIBLE * least:
            raise failed_run(self._true.at(reading.design), reading.points[lost.argmax()])

    def _values(self, design: Array, points: Array) -> Array:
        with self._given.meter.counting():
            values = self._true.at(design).sample(points)
        ran = values[~np.isnan(values).any(axis=1)]
        self.is_fixed = self.is_fixed & (ran == ran[:1]).all(axis=0)
        return values

    def _hints(self, design: Array) -> Array:
        """Place the latest runs in u at this design, the nearest first, if they are in reach."""
        place, runs = self._true.at(design).place, self._given.failed.own_memory.points
        points = place.joint.to_standard(place.physical(runs[-const.BLOCK :]))
        radii, reach = norm(points), reach_for(min(goal.pf for goal in self._goals))
        return np.asarray(points[np.argsort(radii)[: np.count_nonzero(radii < reach + 1)]])

    def _margins_of(self, design: Array, goal: int, points: Array) -> Array:
        return self._margins(self._values(design, points), is_lenient=True)[:, goal]

    def _margins(self, values: Array, is_lenient: bool = False) -> Array:
        """A failed run fails every goal. A search `is_lenient` with those that do not count."""
        held = np.where(self.is_fixed, np.inf, values)
        margins = np.column_stack([goal.tree.margin(held) for goal in self._goals])
        is_excused = is_lenient and self._given.failed.on_error == "raise"
        margins[np.isnan(values).any(axis=1)] = np.inf if is_excused else -np.inf
        return margins
