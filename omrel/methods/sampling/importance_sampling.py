"""Importance sampling of systems, from a mixture about their design points."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from omrel.arrays import Array
from omrel.errors import check_choice, check_count, check_positive
from omrel.methods.protocol import Model
from omrel.methods.sampling.adaptation import adapted, fitted_to_corners
from omrel.methods.sampling.hidden_regions import every_region
from omrel.methods.sampling.kernels import WEIGHTINGS, first_density
from omrel.methods.sampling.mixture import CHUNK, Mixture
from omrel.methods.sampling.regions import Region, first_order_regions
from omrel.methods.sampling.sampler import Sampler, SamplingResult, StoppingRule
from omrel.methods.sampling.tally import PfEstimate, WeightedTally, binomial
from omrel.probability.normal import beta_of

MOST_SAMPLES = 500_000
_IN_VAIN = 10_000  # After so many samples without a failure, a search with no set limit ends.
_PILOT, _PILOT_FAILURES = 256, 12
_MOST_ADAPTATIONS = 4
_MOST_KEPT = 2_000


def importance_sampling(
    model: Model,
    *,
    at: Mapping[str, Any] | None = None,
    system: Any = None,
    samples: int | None = None,
    target_cov: float | None = None,
    seed: int | None = None,
    weighting: str = "density",
    spread: float = 1.0,
    design_points: int = 4,
    adapt: bool = True,
    on_error: str = "raise",
) -> SamplingResult:
    """The probability of failure, from samples about the design point of each cut set.

    Wide samples then look for regions that no slope leads to, until they show no more. Where a
    slope is no guide, as past a jump or on a pass-or-fail output, bisection finds the edge.

    Parameters
    ----------
    model : UncertainModel
        The model, with its random inputs and limit states.
    at : dict, optional
        Values of design variables. The others stay as the model has them.
    system : str or system, optional
        A mode, a limit state, or a system of them. By default, all modes in series.
    samples : int, optional
        The most points to draw. By default, half a million.
    target_cov : float, optional
        Stop at this coefficient of variation of pf. With no `samples` either, it is 0.05.
    seed : int, optional
        Makes the result repeat.
    weighting : {"density", "equal", "fu-moses"}
        How the kernels share the samples.
    spread : float
        The kernels' standard deviation in standard normal space.
    design_points : int
        With 1, each mode has only the design point that its slope leads to. With more, as many
        are followed up as the wide samples show.
    adapt : bool
        Whether to fit the kernels anew while the samples' weights are poor.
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
    >>> result = omrel.importance_sampling(model, target_cov=0.05, seed=0)
    >>> result.converged, round(result.beta, 1)
    (True, 3.0)
    """
    check_choice("weighting", weighting, WEIGHTINGS)
    check_positive("spread", spread)
    check_count("design_points", design_points)
    check_choice("adapt", adapt, (True, False))
    goal = StoppingRule(samples, target_cov, MOST_SAMPLES)
    with Sampler("Importance sampling", model, at, system, seed, on_error) as sampler:
        estimate = sample_regions(sampler, goal, weighting, spread, design_points > 1, adapt)
        return sampler.result(estimate, goal)


def sample_regions(
    sampler: Sampler,
    goal: StoppingRule,
    weighting: str = WEIGHTINGS[0],
    spread: float = 1.0,
    explore: bool = True,
    adapt: bool = True,
) -> PfEstimate:
    (regions, lost), is_complete = first_order_regions(sampler), True
    if explore or len(lost) or sampler.on_error == "fail":
        regions, is_complete = every_region(sampler, regions, lost, max(goal.most, _IN_VAIN))
    density = first_density(regions, sampler.states.dimension, weighting, spread)
    if adapt:
        density = fitted_to_corners(density, regions)
    stage = _Stage(sampler, density, _poor_factor(0) if adapt else np.inf)
    for adaptations in range(1, _MOST_ADAPTATIONS + 2):
        if stage.run(goal):
            break
        stage = stage.improved(regions, _poor_factor(adaptations))
    return stage.estimate(is_complete)


def _poor_factor(adaptations: int) -> float:
    """Some domains suit no mixture, so each adaptation makes the next one harder to earn."""
    return 2.0 * 3**adaptations if adaptations < _MOST_ADAPTATIONS else np.inf


class _Stage:
    """It samples one density. Samples of a density that was given up stay out of the estimate."""

    def __init__(self, sampler: Sampler, density: Mixture, poor_factor: float) -> None:
        self._sampler, self._density, self._poor_factor = sampler, density, poor_factor
        self._tally = WeightedTally()
        self._failures = np.zeros((0, sampler.states.dimension + sampler.tree.members.size))

    def estimate(self, is_complete: bool = True) -> PfEstimate:
        """Unless the regions are known to be complete, allow for any that no sample has reached."""
        estimate = self._tally.estimate()
        if self._tally.hits and is_complete:
            return estimate
        unseen = binomial(0, self._tally.count).interval[1] * self._density.largest_weight()
        lower, upper = estimate.interval if self._tally.hits else (0.0, 0.0)
        return PfEstimate(estimate.pf, np.inf, (lower, min(upper + unseen, 1.0)))

    def run(self, goal: StoppingRule) -> bool:
        """Sample to the end, or return False as soon as the density is worth replacing."""
        sampler, tally = self._sampler, self._tally
        wanted = min(_PILOT, goal.most - sampler.samples)
        while wanted:
            self._draw(min(wanted, sampler.chunk, CHUNK, max(tally.count, _PILOT)))
            estimate = sampler.note(self.estimate())
            wanted = goal.wanted(estimate, tally.count, sampler.samples)
            if goal.is_open and not tally.hits and tally.count >= _IN_VAIN:
                break
            if wanted and self._is_poor(estimate, goal):
                return False
        return True

    def _draw(self, count: int) -> None:
        sampler, done = self._sampler, 0
        points, failed = self._density.draw(sampler.generator, count), []
        for values in sampler.run(points):
            rows = np.flatnonzero(sampler.tree.margin(values) < 0)
            failed.append(np.hstack([points[done + rows], values[rows]]))
            done += len(values)
        failures = np.concatenate(failed)
        self._tally.add(self._density.weights(failures[:, : points.shape[1]]), count)
        if self._poor_factor < np.inf:
            self._keep(failures)

    def _is_poor(self, estimate: PfEstimate, goal: StoppingRule) -> bool:
        """Compare with a flat limit state of the same pf, only while most of the work is ahead."""
        count = self._tally.count
        ahead = float(goal.most - self._sampler.samples)
        if goal.cov is not None:
            ahead = min(ahead, count * (min(estimate.cov / goal.cov, 1e3) ** 2 - 1))
        if self._tally.hits < _PILOT_FAILURES or ahead < 2 * count:
            return False
        flat = 1 + 1.25 * max(float(beta_of(estimate.pf)), 0.0)
        return count * estimate.cov**2 > self._poor_factor * flat

    def _keep(self, failures: Array) -> None:
        """Keep a bounded sample of the failures, which holds the heaviest."""
        kept = np.concatenate([self._failures, failures])
        if len(kept) > _MOST_KEPT:
            weights = self._density.weights(kept[:, : self._sampler.states.dimension])
            kept = kept[np.argsort(-weights)[:_MOST_KEPT]]
        self._failures = kept

    def improved(self, regions: list[Region], poor_factor: float) -> "_Stage":
        sampler = self._sampler
        density = adapted(sampler.states, sampler.tree, self._density, regions, self._failures)
        return _Stage(sampler, density, poor_factor)
