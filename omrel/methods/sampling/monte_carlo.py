"""Monte Carlo sampling: plain, by Latin hypercubes, or by Sobol sequences."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from omrel.arrays import Array
from omrel.errors import check_choice
from omrel.methods.protocol import Model
from omrel.methods.sampling.sampler import Sampler, SamplingResult, StoppingRule
from omrel.methods.sampling.tally import PfEstimate, binomial, replicated

MOST_SAMPLES = 10_000_000
_REPLICATES = 16
_BITS = 52


def monte_carlo(
    model: Model,
    *,
    at: Mapping[str, Any] | None = None,
    system: Any = None,
    samples: int | None = None,
    target_cov: float | None = None,
    seed: int | None = None,
    method: str = "plain",
    on_error: str = "raise",
) -> SamplingResult:
    """The probability of failure, by counting. It takes about 1/(pf · cov²) runs.

    Parameters
    ----------
    model : UncertainModel
        The model, with its random inputs and limit states.
    at : dict, optional
        Values of design variables. The others stay as the model has them.
    system : str or system, optional
        A mode, a limit state, or a system of them. By default, all modes in series.
    samples : int, optional
        The most points to draw. By default, ten million.
    target_cov : float, optional
        Stop at this coefficient of variation of pf. With no `samples` either, it is 0.05.
    seed : int, optional
        Makes the result repeat.
    method : {"plain", "lhs", "sobol"}
        Independent points, or 16 replicates of Latin hypercubes or of scrambled Sobol sequences.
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
    >>> result = omrel.monte_carlo(model, target_cov=0.05, seed=0)
    >>> result.converged, round(result.beta, 1)
    (True, 3.0)
    """
    check_choice("method", method, ("plain", "lhs", "sobol"))
    goal = StoppingRule(samples, target_cov, MOST_SAMPLES)
    with Sampler("Monte Carlo", model, at, system, seed, on_error) as sampler:
        counter = _Plain(sampler) if method == "plain" else _Stratified(sampler, method)
        estimate = None
        while wanted := goal.wanted(estimate, sampler.samples, sampler.samples):
            counter.draw(min(wanted, sampler.chunk))
            estimate = sampler.note(counter.estimate())
        return sampler.result(counter.estimate(), goal)


class _Plain:
    def __init__(self, sampler: Sampler) -> None:
        self._sampler, self._failures = sampler, 0

    def draw(self, count: int) -> None:
        margins = self._sampler.margins(self._sampler.normals(count))
        self._failures += int(np.count_nonzero(margins < 0))

    def estimate(self) -> PfEstimate:
        return binomial(self._failures, self._sampler.samples)


class _Stratified:
    """Independent replicates take turns, since one design alone cannot tell its own error."""

    def __init__(self, sampler: Sampler, method: str) -> None:
        from scipy.stats import qmc  # It is slow to import, and only needed here.

        size, seeds = sampler.states.dimension, sampler.generator.spawn(_REPLICATES)
        self._is_sobol = method == "sobol"
        self._engines = [
            qmc.Sobol(size, bits=_BITS, seed=seed)
            if self._is_sobol
            else qmc.LatinHypercube(size, seed=seed)
            for seed in seeds
        ]
        self._sampler = sampler
        self._failures, self._counts = np.zeros((2, _REPLICATES), dtype=int)

    def draw(self, count: int) -> None:
        turns = np.sort((self._sampler.samples + np.arange(count)) % _REPLICATES)
        sizes = np.bincount(turns, minlength=_REPLICATES)
        pairs = zip(self._engines, sizes.tolist(), strict=True)
        uniform = np.concatenate([self._uniform(engine, size) for engine, size in pairs if size])
        points = special.ndtri(uniform.clip(0.5**_BITS, 1 - 0.5**_BITS))
        self._failures += np.bincount(turns[self._sampler.margins(points) < 0], None, _REPLICATES)
        self._counts += sizes

    def estimate(self) -> PfEstimate:
        return replicated(self._failures, self._counts)

    def _uniform(self, engine: Any, count: int) -> Array:
        # SciPy warns unless a Sobol sequence starts with a power of two; any length is unbiased.
        if self._is_sobol and not engine.num_generated and count > 1:
            return np.concatenate([engine.random(1), engine.random(count - 1)])
        return np.asarray(engine.random(count))
