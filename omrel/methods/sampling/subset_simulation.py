"""Subset simulation reaches a rare failure by Markov chains, through likelier events."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from omrel.arrays import TINY, Array
from omrel.errors import InputError
from omrel.methods.explorer import plans
from omrel.methods.explorer.falsify import falsify
from omrel.methods.explorer.rays import bisect
from omrel.methods.protocol import Model
from omrel.methods.sampling.importance_sampling import sample_regions
from omrel.methods.sampling.levels import Level, last_level
from omrel.methods.sampling.sampler import Sampler, SamplingResult, StoppingRule
from omrel.methods.sampling.tally import PfEstimate, WeightedTally

MOST_SAMPLES = 1_000_000  # This is the budget, unless the user gives one.
_FEWEST = 100  # A smaller level would start under ten chains.
_FEWEST_LEVELS = 10  # The first pass leaves room in the budget for this many.
_FIRST_PASS, _LEAST_PASS = 2_000, 500  # The first level of a pass has so many points.
_MOST_NUMBERS = 2**21  # A level holds no more, so that memory stays bounded.
_SHORT_OF = 0.95  # g should give warning of a failure at this share of the distance to it.
_RUNS_EACH = 8  # It takes under so many runs to see whether it does.
_IN_VAIN = 50_000  # After so many samples without a failure, a search with no set limit ends.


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

    The chains follow g downhill. So a wide sample looks for failure of which g gives no warning,
    as past a switch. If there is any, importance sampling takes over, and `method` says so.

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
    spare = goal.most // _FEWEST_LEVELS  # The first pass leaves these to the explorer.
    points = sampler.normals(min(spare, _FIRST_PASS))
    values = np.concatenate(list(sampler.run(points)))
    scales = _scales(values)
    margins = sampler.tree.margin(values / scales)
    margins_at = partial(sampler.margins, scales=scales)
    while True:
        budget = goal.most - sampler.samples - spare
        last = last_level(margins_at, sampler.generator, points, margins, budget)
        tally.add(last.weights(last.margins < 0), len(points))
        reached.add(last.weights(np.arange(len(points))), len(points))
        estimate, cost = sampler.note(tally.estimate()), sampler.samples / tally.count
        if spare and _fails_unannounced(sampler, scales, last, estimate.pf, spare):
            sampler.method += ", and then importance sampling"
            return sample_regions(sampler, goal)
        spare = 0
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


def _fails_unannounced(sampler: Sampler, scales: Array, last: Level, pf: float, most: int) -> bool:
    """Say whether failure begins anywhere at a margin that the chains had long left behind.

    The last level may begin right beside failure, but the one before it is ten times as likely.
    """

    def margins(points: Array) -> Array:
        sampler.samples += len(points)
        return sampler.probe(points, scales)[:, None]

    if len(last.ceilings) < 2:
        return False
    size = min(plans.WIDE_RUNS, most // 2)
    plan = plans.wide_sample(sampler.normals(size), plans.reach_for(pf or last.chance))
    failures = plan[margins(plan)[:, 0] < 0][: size // _RUNS_EACH]
    if not len(failures):
        return False
    short = _SHORT_OF * bisect(lambda u: margins(u)[:, 0] < 0, failures)
    return bool(falsify(margins, lambda _: (-np.inf, last.ceilings[-2]), short).misses.any())
