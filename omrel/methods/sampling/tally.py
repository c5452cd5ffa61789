"""A sampling method keeps running sums, which give its estimate and 95% interval."""

from typing import NamedTuple

import numpy as np
from scipy import special

from omrel.arrays import Array

TAIL = 0.025  # A 95% interval leaves this share on each side.
_FEWEST_FOR_SPREAD = 32


class PfEstimate(NamedTuple):
    pf: float
    cov: float  # It is infinite while there is no failure.
    interval: tuple[float, float]


def binomial(failures: float, count: float) -> PfEstimate:
    """Estimate with Clopper and Pearson's interval, which is exact for no failures and for all."""
    safe = count - failures
    lower = special.betaincinv(failures, safe + 1, TAIL) if failures > 0 else 0.0
    upper = special.betaincinv(failures + 1, safe, 1 - TAIL) if safe > 0 else 1.0
    cov = np.sqrt(safe / count / failures) if failures > 0 else np.inf
    return PfEstimate(float(failures / count), float(cov), (float(lower), float(upper)))


def replicated(failures: Array, counts: Array) -> PfEstimate:
    """Count independent replicates of a stratified design as the plain samples they are worth.

    With few failures, or few survivals, their spread says too little, and they count as plain.
    """
    total, count, replicates = float(failures.sum()), float(counts.sum()), len(counts)
    if min(total, count - total) < _FEWEST_FOR_SPREAD:
        return binomial(total, count)
    pf = total / count
    # Replicates can all agree by chance, yet each rounds its count to a whole number.
    variance = replicates * max(float(np.var(failures - pf * counts, ddof=1)), 0.25) / count**2
    widening = special.stdtrit(replicates - 1, TAIL) / special.ndtri(TAIL)
    worth = pf * (1 - pf) / variance / widening**2
    return PfEstimate(pf, float(np.sqrt(variance) / pf), binomial(pf * worth, worth).interval)


class WeightedTally:
    """It counts independent samples, of which those that fail add their weights to the estimate."""

    def __init__(self) -> None:
        self.count = self.hits = 0
        self._largest = 0.0
        self._sums = np.zeros(2)  # It sums the weights and their squares, in units of the largest.

    def add(self, weights: Array, count: int) -> None:
        weights = weights[weights > 0]
        self.count, self.hits = self.count + count, self.hits + weights.size
        if weights.size:
            largest = max(self._largest, float(weights.max()))
            self._sums *= (self._largest / largest) ** np.array([1, 2])
            self._sums += (weights / largest).sum(), np.square(weights / largest).sum()
            self._largest = largest

    def estimate(self) -> PfEstimate:
        """Estimate with Fay and Feuer's gamma interval, whose upper end allows for one more heavy
        weight."""
        total, squares = self._sums.tolist()
        if total == self.hits and self._largest in (0.0, 1.0):
            return binomial(self.hits, self.count)
        variance = max(squares - total**2 / self.count, 1.0)
        ends = [(total, variance, TAIL), (total + 1, variance + 1, 1 - TAIL)]
        sums = [total, *(special.gammaincinv(m**2 / v, level) * v / m for m, v, level in ends)]
        pf, lower, upper = (min(float(each) * self._largest / self.count, 1.0) for each in sums)
        return PfEstimate(pf, variance**0.5 / total, (lower, upper))
