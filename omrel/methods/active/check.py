"""The test of a surrogate by true runs on its boundary, and the estimate that they correct.

A run there misses the surrogate's margin by some shift. Were the shift the same everywhere, pf
would change by a factor that the surrogate can tell. The runs are drawn so that the mean of these
factors is, to first order, the true pf over the surrogate's, and their scatter is its error.
"""

import numpy as np
from scipy import special

from omrel.arrays import Array
from omrel.methods.active.survey import LEAST_PF, Survey
from omrel.methods.sampling.tally import Estimate
from omrel.surrogates.runs import Runs

_FEWEST_DRAWS, _MOST_DRAWS = 6, 400
_TAIL = 0.025
_FIRST_ORDER_ERROR = 0.1  # of a correction, from the sample that tells what a shift does to pf
_FORESEEN = 2.0  # standard deviations, within which the surrogate allowed for a run's failure


def factors_of(survey: Survey, runs: Runs) -> Array:
    """NaN for a run that failed against all expectation, since it shows no shift."""
    event, surrogate = survey.event, survey.event.surrogate
    mean, std = (each(runs.points, event.columns) for each in (surrogate.mean, surrogate.std))
    shifts = event.margin(event.observed(runs)) - event.margin(mean)
    shifted = survey.shifted(np.append(shifts, 0.0)) + LEAST_PF
    is_unforeseen = runs.has_failed & (mean[:, -1] > _FORESEEN * std[:, -1])
    return np.where(is_unforeseen, np.nan, shifted[:-1] / shifted[-1])


def scatter_of(factors: Array) -> float:
    """The cov of their mean, widened as Student's t is for so few."""
    if factors.size < 2 or np.isnan(factors).any():
        return np.inf
    widening = special.stdtrit(factors.size - 1, _TAIL) / special.ndtri(_TAIL)
    return float(widening * factors.std(ddof=1) / factors.mean() / np.sqrt(factors.size))


def error_of(factors: Array) -> float:
    """Of their mean. That corrects only to first order, so a large correction is in doubt."""
    scatter = scatter_of(factors)
    if scatter == np.inf:
        return scatter
    size = abs(float(np.log(factors.mean())))
    return float(np.hypot(scatter, size * (_FIRST_ORDER_ERROR + size)))


def integrate(survey: Survey, cov: float, generator: np.random.Generator) -> tuple[float, float]:
    """The surrogate's own pf, sampled to about `cov`, and the cov that was reached."""
    sums: list[float] = []
    while len(sums) < _MOST_DRAWS:
        points, weights = survey.proposal.draw_stratified(generator)
        sums.append(float(weights @ (survey.event.margin(survey.event.mean(points)) < 0)))
        if len(sums) >= _FEWEST_DRAWS and (not any(sums) or scatter_of(np.array(sums)) <= cov):
            break
    return min(float(np.mean(sums)), 1.0), scatter_of(np.array(sums)) if any(sums) else np.inf


def estimate_of(
    survey: Survey, pf: float, sampling: float, factors: Array, least_doubt: float
) -> Estimate:
    """Its cov joins three errors: of sampling, of the check, and the surrogate's own doubt.

    The last covers what a few runs cannot show: small parts of the boundary, and regions off it.
    """
    low, high = np.quantile(survey.changes, [_TAIL, 1 - _TAIL]).tolist()
    if pf < LEAST_PF:
        return Estimate(0.0, np.inf, (0.0, min(max(high, 0.0) + 100 * LEAST_PF, 1.0)))
    doubt = max(survey.doubt, least_doubt)
    cov = float(np.linalg.norm([sampling, error_of(factors), doubt]))
    if not np.isfinite(cov):
        return Estimate(pf, np.inf, (0.0, 1.0))
    pf = min(pf * float(factors.mean()), 1.0)
    width = float(np.exp(min(-special.ndtri(_TAIL) * cov, 50.0)))
    ends = max(min(pf / width, pf + low), 0.0), min(max(pf * width, pf + high), 1.0)
    return Estimate(pf, cov, ends)
