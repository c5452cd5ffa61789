"""True runs on a surrogate's boundary test it, and correct its estimate.

A run there misses the surrogate's margin by some shift. Were the shift the same everywhere, pf
would change by a factor that the surrogate can tell. The runs are drawn so that the mean of these
factors is, to first order, the true pf over the surrogate's, and their scatter is its error.
"""

import numpy as np
from scipy import special

from omrel.arrays import Array
from omrel.methods.active.survey import LEAST_PF, Survey, spread_over
from omrel.methods.sampling.clusters import mixture_of
from omrel.methods.sampling.tally import TAIL, PfEstimate
from omrel.surrogates.runs import Runs

_FEWEST_DRAWS, _MOST_DRAWS = 6, 400  # Fewer draws show no scatter, and more take too long.
_SLOW = 3.0  # With so many times the cov that is wanted, a density would take some fifty draws.
_FIRST_ORDER_ERROR = 0.1  # The sample that tells what a shift does to pf errs by this share.
_FORESEEN = 2.0  # Within so many standard deviations, the surrogate allowed for a run's failure.


def factors_of(survey: Survey, runs: Runs) -> Array:
    """Return each run's factor on pf, or NaN if it failed against all expectation."""
    event, surrogate = survey.event, survey.event.surrogate
    mean, std = (each(runs.points, event.columns) for each in (surrogate.mean, surrogate.std))
    shifts = event.margin(event.observed(runs)) - event.margin(mean)
    shifted = survey.shifted(np.append(shifts, 0.0)) + LEAST_PF
    is_unforeseen = runs.has_failed & (mean[:, -1] > _FORESEEN * std[:, -1])
    return np.where(is_unforeseen, np.nan, shifted[:-1] / shifted[-1])


def scatter_of(factors: Array) -> float:
    """Return the cov of their mean, widened as Student's t is for so few."""
    if factors.size < 2 or np.isnan(factors).any():
        return np.inf
    widening = special.stdtrit(factors.size - 1, TAIL) / special.ndtri(TAIL)
    return float(widening * factors.std(ddof=1) / factors.mean() / np.sqrt(factors.size))


def error_of(factors: Array) -> float:
    """Return the error of their mean, which grows with a correction that is only first-order."""
    scatter = scatter_of(factors)
    if scatter == np.inf:
        return scatter
    size = abs(float(np.log(factors.mean())))
    return float(np.hypot(scatter, size * (_FIRST_ORDER_ERROR + size)))


def integrate(survey: Survey, cov: float, generator: np.random.Generator) -> tuple[float, float]:
    """Return the surrogate's own pf, sampled to about `cov`, and the cov that was reached.

    If that would take long, the first failures give a better density.
    """
    density, sums, failures = survey.proposal, list[float](), list[Array]()
    while len(sums) < _MOST_DRAWS:
        points, weights = density.draw_stratified(generator)
        weights = weights * (survey.event.margin(survey.event.mean(points)) < 0)
        sums.append(float(weights.sum()))
        if density is survey.proposal and len(sums) <= _FEWEST_DRAWS:
            failures.append(points[spread_over(weights, _MOST_DRAWS, generator)])
        if len(sums) < _FEWEST_DRAWS:
            continue
        if not any(sums) or (scatter := scatter_of(np.array(sums))) <= cov:
            break
        if len(sums) == len(failures) and all(sums) and scatter > _SLOW * cov:
            density, sums, failures = mixture_of(np.vstack(failures)).blend(density, 1 / 2), [], []
    return min(float(np.mean(sums)), 1.0), scatter_of(np.array(sums)) if any(sums) else np.inf


def estimate_of(
    survey: Survey, pf: float, sampling: float, factors: Array, least_cov: float
) -> PfEstimate:
    """Its cov joins three errors: of sampling, of the check, and of the surrogate's posterior.

    The last covers what a few runs cannot show: small parts of the boundary, and regions off it.
    """
    low, high = np.quantile(survey.changes, [TAIL, 1 - TAIL]).tolist()
    if pf < LEAST_PF:
        return PfEstimate(0.0, np.inf, (0.0, min(max(high, 0.0) + 100 * LEAST_PF, 1.0)))
    posterior = max(survey.cov, least_cov)
    cov = float(np.linalg.norm([sampling, error_of(factors), posterior]))
    if not np.isfinite(cov):
        return PfEstimate(pf, np.inf, (0.0, 1.0))
    pf = min(pf * float(factors.mean()), 1.0)
    width = float(np.exp(min(-special.ndtri(TAIL) * cov, 50.0)))
    ends = max(min(pf / width, pf + low), 0.0), min(max(pf * width, pf + high), 1.0)
    return PfEstimate(pf, cov, ends)
