"""The square root of a correlation matrix, singular or not, and what is wrong with one."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import linalg

from omrel.arrays import LAST_DIGITS, Array, Indices, unit
from omrel.errors import InputError

_ROUNDING = 1e-8
_MOST_NAMED = 10


def square_root(matrix: Array) -> Array | None:
    """Find F with FFᵀ = `matrix`, or None. A variable that others decide has a zero column."""
    factor, failed = linalg.lapack.dpotrf(matrix, lower=True)
    if not failed and factor.diagonal().min() ** 2 > LAST_DIGITS:
        return np.asarray(factor)
    pivoted, order, rank, _ = linalg.lapack.dpstrf(matrix, tol=LAST_DIGITS, lower=True)
    factor = np.zeros_like(matrix)
    factor[np.ix_(order - 1, order[:rank] - 1)] = np.tril(pivoted)[:, :rank]
    return factor if np.abs(factor @ factor.T - matrix).max() < _ROUNDING else None


def nearest_valid(matrix: Array) -> Array:
    """Return `matrix` without its negative eigenvalues, and with ones on its diagonal again."""
    values, vectors = linalg.eigh(matrix)
    rows = unit(vectors * np.sqrt(values.clip(0)))
    return np.asarray(rows @ rows.T)


def contradiction(matrix: Array, given: Array, names: Sequence[str], why: str) -> InputError:
    """Name a few pairs that make `matrix` invalid on their own, with their `given` values."""
    pairs = list(combinations(np.sort(_culprits(matrix)).tolist(), 2))
    pairs.sort(key=lambda pair: given[pair] == 0)
    named = [f"'{names[i]}' and '{names[j]}' ({given[i, j]:g})" for i, j in pairs[:_MOST_NAMED]]
    listing = ", ".join(named) + (", ..." if pairs[_MOST_NAMED:] else "")
    hint = " Pairs that are not given count as zero." if given[pairs[-1]] == 0 else ""
    return InputError(f"The correlations of {listing} cannot hold together{why}.{hint}")


def _culprits(matrix: Array) -> Indices:
    """Find variables that contradict each other. If they are few, none can be left out."""

    def is_invalid(chosen: Indices) -> bool:
        return square_root(matrix[np.ix_(chosen, chosen)]) is None

    worst = linalg.eigh(matrix, subset_by_index=(0, 0))[1][:, 0]
    order, count = np.argsort(-np.abs(worst)), 3
    while count < len(order) and not is_invalid(order[:count]):
        count *= 2
    chosen = order[:count]
    for candidate in chosen[::-1] if count < 200 else ():
        if is_invalid(chosen[chosen != candidate]):
            chosen = chosen[chosen != candidate]
    return chosen
