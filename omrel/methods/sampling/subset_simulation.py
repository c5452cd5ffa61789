"""Subset simulation reaches a rare failure by Markov chains, through likelier events."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from omrel.arrays import TINY, Array, Indices
from omrel.errors import InputError
from omrel.methods.protocol import Model
from omrel.methods.sampling.sampler import Sampler, SamplingResult, StoppingRule
from omrel.methods.sampling.tally import PfEstimate, WeightedTally

MOST_SAMPLES = 1_000_000  # This is the budget, unless the user gives one.
_LEVEL = 0.1  # This share of a level starts the next, as is usual.
_MOST_LEVELS = 20  # They reach a probability of 1e-20.
_FEWEST = 100  # A smaller level would start under ten chains.
_FEWEST_LEVELS = 10  # The first pass leaves room in the budget for this many.
_FIRST_PASS, _LEAST_PASS = 2_000, 500  # The first level of a pass has so many points.
_MOST_NUMBERS = 2**21  # A level holds no more, so that memory stays bounded.
_FIRST_STEP = 0.6  # A chain's step then adapts, to have the share `_ACCEPTANCE` of its moves taken.
_ACCEPTANCE = 0.44  # This is the best share for a random walk in one dimension.
_IN_VAIN = 50_000  # After so many samples without a failure, a search with no set limit ends.


class Level(NamedTuple):
    """Its points are equally likely, and together they stand for the probability `chance`."""

    points: Array
    margins: Array
    roots: Indices  # Each point descends from this one of the first level.
    chance: float
    step: float = _FIRST_STEP  # The next level's chains start with it.

    def weights(self, chosen: Array) -> Array:
        """Return for each root what its `chosen` descendants add to the sum over all roots."""
        return np.asarray(self.chance * np.bincount(self.roots[chosen]))


def subset_simulation(
    model: Model,
    *,
    at: Mapping[str, Any] | None = None,
    system: Any = None,
    samples: int | None = None,
    target_cov: float | None = None,
    seed: int | None = None,
    on_error: str = "raise",
) -> SamplingResult:
    """The probability of failure, by Markov chains that need no gradient or design point.

    Parameters
    ----------
    model : UncertainModel
        The model, with its random inputs and limit states.
    at : dict, optional
        Values of design variables. The others stay as the model has them.
    system : str or system, optional
        A mode, a limit state, or a system of them. By default, all modes in series.
    samples : int, optional
        The most points of all levels together, at least 1,000. By default, a million.
    target_cov : float, optional
        Stop at this coefficient of variation of pf. With no `samples` either, it is 0.05.
    seed : int, optional
        Makes the result repeat.
    on_error : {"raise", "fail"}
        Whether a run that fails raises `ModelError`, or counts as a failure of the system.

    Returns
    -------
    SamplingResult
        `pf`, with its `cov` and its 95% `interval`.

    Examples
    --------
    >>> import omrel
    >>> model = omrel.UncertainModel.from_function(
    ...     lambda r, s: {"g": r - s},
    ...     random={"r": omrel.Normal(25, 4), "s": omrel.Normal(10, 3)},
    ...     vectorized=True,
    ... )
    >>> result = omrel.subset_simulation(model, target_cov=0.05, seed=0)
    >>> result.converged, round(result.beta, 1)
    (True, 3.0)
    """
    goal = StoppingRule(samples, target_cov, MOST_SAMPLES)
    if goal.most < (least := _FEWEST_LEVELS * _FEWEST):
        raise InputError(f"samples counts all levels together, so give {least:,} or more.")
    with Sampler("Subset simulation", model, at, system, seed, on_error) as sampler:
        return sampler.result(_passes(sampler, goal), goal)


def _passes(sampler: Sampler, goal: StoppingRule) -> PfEstimate:
    """Pool passes of bounded size.

    The roots are nearly independent, unlike their descendants, so their spread holds the
    correlation within chains and between levels.
    """
    tally, reached = WeightedTally(), WeightedTally()
    largest = max(_MOST_NUMBERS // sampler.states.dimension, _FIRST_PASS)
    points = sampler.normals(min(goal.most // _FEWEST_LEVELS, _FIRST_PASS))
    values = np.concatenate(list(sampler.run(points)))
    scales = _scales(values)
    margins = sampler.tree.margin(values / scales)
    margins_at = partial(sampler.margins, scales=scales)
    while True:
        budget = goal.most - sampler.samples
        last = last_level(margins_at, sampler.generator, points, margins, budget)
        tally.add(last.weights(last.margins < 0), len(points))
        reached.add(last.weights(np.arange(len(points))), len(points))
        estimate, cost = sampler.note(tally.estimate()), sampler.samples / tally.count
        if not tally.hits and cost > 1:  # failure lies within the last level, if anywhere
            estimate = estimate._replace(interval=(0.0, reached.estimate().interval[1]))
        # A pass can take one level more than those before it.
        affordable = int((goal.most - sampler.samples) / (cost + 1))
        wanted = int(np.ceil(goal.wanted(estimate, sampler.samples, sampler.samples) / cost))
        in_vain = goal.is_open and not tally.hits and sampler.samples >= _IN_VAIN
        if not wanted or affordable < _FEWEST or in_vain:
            return estimate
        points = sampler.normals(min(max(wanted, _LEAST_PASS), affordable, largest))
        margins = margins_at(points)


def _scales(values: Array) -> Array:
    """Return each mode's spread, lest one in large units hide the others from the chains."""
    ran = values[np.isfinite(values).all(axis=1)]
    spreads = ran.std(axis=0) if len(ran) else np.ones(values.shape[1])
    # A mode that does not vary must not hold the margin on a plateau.
    return np.where(spreads > 0, spreads, 1e-12 * np.abs(ran).max(axis=0, initial=0.0) + TINY)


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
    """Grow chains from the points `below` a margin, until they fill a level of the same size.

    The moves are preconditioned Crank–Nicolson ones, which keep their pace in any dimension.
    """
    size, step = len(level.margins), level.step
    seeds = generator.permutation(np.flatnonzero(level.margins < below))
    points, margins = [level.points[seeds]], [level.margins[seeds]]
    for made in range(seeds.size, size, seeds.size):
        now, before = points[-1][: size - made], margins[-1][: size - made]
        trial = np.sqrt(1 - step**2) * now + step * generator.standard_normal(now.shape)
        after = margins_at(trial)
        moves = after < below
        points.append(np.where(moves[:, None], trial, now))
        margins.append(np.where(moves, after, before))
        step = min(step * np.exp((moves.mean() - _ACCEPTANCE) / np.sqrt(len(points))), 1.0)
    roots, chance = np.resize(level.roots[seeds], size), level.chance * seeds.size / size
    return Level(np.concatenate(points), np.concatenate(margins), roots, chance, step)
