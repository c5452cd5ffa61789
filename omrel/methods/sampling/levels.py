"""Markov chains reach a rare event through levels that are each a tenth as likely."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Indices

_LEVEL = 0.1  # This share of a level starts the next, as is usual.
_MOST_LEVELS = 20  # They reach a probability of 1e-20.
_FIRST_STEP = 0.6  # A chain's step then adapts, to have the share `_ACCEPTANCE` of its moves taken.
_ACCEPTANCE = 0.44  # This is the best share for a random walk in one dimension.


class Level(NamedTuple):
    """Its points are equally likely, and together they stand for the probability `chance`."""

    points: Array
    margins: Array
    roots: Indices  # Each point descends from this one of the first level.
    chance: float
    step: float = _FIRST_STEP  # The next level's chains start with it.
    ceilings: tuple[float, ...] = ()  # The margins of each level so far lay below these.

    def weights(self, chosen: Array) -> Array:
        """Return for each root what its `chosen` descendants add to the sum over all roots."""
        return np.asarray(self.chance * np.bincount(self.roots[chosen]))


class Chains(NamedTuple):
    """Their moves are preconditioned Crank–Nicolson ones, which keep pace in any dimension."""

    points: Array
    margins: Array
    step: float

    def grown(
        self,
        margins_at: Callable[[Array], Array],
        generator: np.random.Generator,
        below: float,
        size: int,
    ) -> "Chains":
        """Start one from each point, and keep them `below` a margin until they have `size` points.

        The latest points come last.
        """
        points, margins, step = [self.points], [self.margins], self.step
        for made in range(len(self.points), size, len(self.points)):
            now, before = points[-1][: size - made], margins[-1][: size - made]
            trial = np.sqrt(1 - step**2) * now + step * generator.standard_normal(now.shape)
            after = margins_at(trial)
            moves = after < below
            points.append(np.where(moves[:, None], trial, now))
            margins.append(np.where(moves, after, before))
            step = min(step * np.exp((moves.mean() - _ACCEPTANCE) / np.sqrt(len(points))), 1.0)
        return Chains(np.concatenate(points), np.concatenate(margins), step)


def last_level(
    margins_at: Callable[[Array], Array],
    generator: np.random.Generator,
    points: Array,
    margins: Array,
    budget: float = np.inf,
) -> Level:
    """Descend from a plain sample until the next level would all fail, or none can be had."""
    size = len(points)
    level = Level(points, margins, np.arange(size), 1.0)
    for _ in range(_MOST_LEVELS):
        # Taking the points strictly below a sampled value keeps the estimate unbiased, with ties.
        threshold = np.partition(level.margins, int(_LEVEL * size))[int(_LEVEL * size)]
        if threshold == level.margins.min():
            threshold = level.margins[level.margins > threshold].min(initial=np.inf)
        seeds = np.flatnonzero(level.margins < threshold)
        budget -= size - seeds.size
        if (level.margins[seeds] < 0).all() or seeds.size == size or budget < 0:
            break
        level = next_level(margins_at, generator, level, threshold)
    return level


def next_level(
    margins_at: Callable[[Array], Array], generator: np.random.Generator, level: Level, below: float
) -> Level:
    """Grow chains from the points `below` a margin, until they fill a level of the same size."""
    size = len(level.margins)
    seeds = generator.permutation(np.flatnonzero(level.margins < below))
    chains = Chains(level.points[seeds], level.margins[seeds], level.step)
    points, margins, step = chains.grown(margins_at, generator, below, size)
    roots, chance = np.resize(level.roots[seeds], size), level.chance * seeds.size / size
    return Level(points, margins, roots, chance, step, (*level.ceilings, below))
