"""The model runs next where that greedily reduces the weighted posterior variance most.

A run at the candidate b leaves the share 1 − ρ²ᵢᵦ of the variance at the candidate i. So the next
run is the one with the largest Σᵢ stakeᵢ ρ²ᵢᵦ, given the runs that were chosen before it. This is
the integrated variance criterion. Callers differ only in what they have at stake.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Indices

_LEAST_VARIANCE = 1e-3  # A smaller share that is left is mostly rounding, so nothing divides by it.
_TIE_BREAK = 1e-6  # Where no process has posterior variance, a candidate's own stake decides.


class Stakes(NamedTuple):
    """It holds what one Gaussian process leaves open at the candidates."""

    stake: Array  # This is the cost of each candidate's whole variance.
    correlation: Array  # This is the posterior's, between the candidates.
    removed: Array | float = 1.0  # A run removes this share of its own variance.


def most_variance_reducing(
    processes: Sequence[Stakes], own: Array, most: int, bearable: float = -np.inf
) -> Indices:
    """Choose up to `most` candidates in turn, whose stakes over all processes are `own`.

    A candidate is passed over once what is left of its stake is `bearable`.
    """
    left = [each.correlation.astype(float) for each in processes]
    is_open, chosen = own > bearable, list[int]()
    while is_open.any() and len(chosen) < most:
        gain, remaining = _TIE_BREAK * own, np.zeros(own.size)
        for (stake, _, removed), matrix in zip(processes, left, strict=True):
            variance = np.maximum(matrix.diagonal(), _LEAST_VARIANCE)
            gain = gain + removed * (stake @ matrix**2) / variance
        chosen.append(best := int(np.where(is_open, gain, -np.inf).argmax()))
        for (stake, _, removed), matrix in zip(processes, left, strict=True):
            link = matrix[best] / np.sqrt(max(matrix[best, best], _LEAST_VARIANCE))
            matrix -= np.broadcast_to(removed, own.size)[best] * np.outer(link, link)
            remaining += stake * matrix.diagonal()
        is_open &= (remaining > bearable) & (np.arange(own.size) != best)
    return np.array(chosen, dtype=int)
