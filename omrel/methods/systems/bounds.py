"""The probability that any of several linearized modes fails, in closed form."""

from typing import NamedTuple

import numpy as np
from scipy import special

from omrel.arrays import FEW, LAST_DIGITS, Array, Indices, dot
from omrel.errors import InputError
from omrel.probability.normal import (
    FARTHEST,
    density,
    log_density,
    pair_probability,
    pair_slopes,
    pf_of,
)

MAX_DITLEVSEN = 3_000
_RIVALS = 3  # So many modes are tried as the partner of each.
_MOST_PAIRS = 2**18  # No more are ranked at once, so that memory stays bounded.


class Probability(NamedTuple):
    """It holds a system's pf with its bounds, and its derivatives by each mode's β and α."""

    pf: float
    bounds: tuple[float, float]
    by_beta: Array
    by_alpha: Array


def ditlevsen(beta: Array, alpha: Array, needs_lower: bool = True) -> Probability:
    """Give Ditlevsen's bounds on a series system. `pf` is the upper one.

    The lower one takes every pair of modes. Unless it is needed, the weakest mode stands for it.
    """
    by_beta, by_alpha = np.zeros_like(beta), np.zeros_like(alpha)
    if (beta == -np.inf).any():
        return Probability(1.0, (1.0, 1.0), by_beta, by_alpha)
    single = pf_of(beta)
    order = np.argsort(beta, kind="stable")
    order = order[single[order] > 1e-17 * single.max(initial=0.0)]  # the rest change no digit
    if not order.size:
        return Probability(0.0, (0.0, 0.0), by_beta, by_alpha)
    beta, alpha, single = beta[order], alpha[order], single[order]
    if needs_lower or order.size <= FEW:
        lower, upper, partner = ditlevsen_bounds(single, pair_table(beta, alpha))
    else:
        partner, overlaps = _partners(beta, alpha)
        lower, upper = single[0], min(float(single.sum() - overlaps.sum()), 1.0)
    later = np.arange(1, order.size)
    rho = np.clip(dot(alpha[later], alpha[partner]), -1, 1)
    by_later, by_partner, by_rho = pair_slopes(beta[later], beta[partner], rho)
    by_beta[order] = -density(beta)
    for own, other, slope in ((later, partner, by_later), (partner, later, by_partner)):
        np.subtract.at(by_beta, order[own], slope)
        np.subtract.at(by_alpha, order[own], by_rho[:, None] * alpha[other])
    return Probability(upper, (lower, upper), by_beta, by_alpha)


def _partners(beta: Array, alpha: Array) -> tuple[Indices, Array]:
    """Give each sorted mode but the first the earlier one it overlaps most, and that overlap.

    Only the few that are likeliest to fail with it are integrated. Any choice keeps the bound.
    """
    count, clipped = beta.size, beta.clip(-FARTHEST, FARTHEST)
    # Given that a mode fails, its normal variable has this mean, and this much less variance.
    mean = np.exp(log_density(clipped) - special.log_ndtr(-clipped))
    narrowing, rivals = mean * (mean - clipped), np.zeros((count - 1, min(_RIVALS, count)), int)
    for later in np.array_split(np.arange(1, count), 1 + count**2 // _MOST_PAIRS):
        rho = alpha[later] @ alpha.T
        variance = (1 - rho**2 * narrowing[later, None]).clip(LAST_DIGITS)
        scores = (clipped - rho * mean[later, None]) / np.sqrt(variance)
        scores[later[:, None] <= np.arange(count)] = np.inf
        rivals[later - 1] = scores.argpartition(rivals.shape[1] - 1)[:, : rivals.shape[1]]
    later = np.arange(1, count)[:, None]
    rivals = np.sort(np.where(rivals < later, rivals, 0))
    rho = np.clip(dot(alpha[later], alpha[rivals]), -1, 1)
    overlaps = pair_probability(beta[later], beta[rivals], rho)
    return rivals[later[:, 0] - 1, overlaps.argmax(axis=1)], overlaps.max(axis=1)


class FrozenDitlevsen:
    """It is the upper bound with each mode's partner held as at `beta`, to spare other pairs."""

    def __init__(self, beta: Array, alpha: Array) -> None:
        order = np.argsort(beta, kind="stable")
        self._later, self._partner = order[1:], order[_partners(beta[order], alpha[order])[0]]
        self._rho = np.clip(dot(alpha[self._later], alpha[self._partner]), -1, 1)

    def at(self, beta: Array) -> tuple[float, Array]:
        """Return the bound with its gradient."""
        pairs, by_beta = (beta[self._later], beta[self._partner], self._rho), -density(beta)
        for own, slope in zip((self._later, self._partner), pair_slopes(*pairs), strict=False):
            np.subtract.at(by_beta, own, slope)
        return float(pf_of(beta).sum() - pair_probability(*pairs).sum()), by_beta


def pair_table(beta: Array, alpha: Array) -> Array:
    """Tabulate the probability that two modes both fail, below the diagonal."""
    if beta.size > MAX_DITLEVSEN:
        raise InputError(
            f"{beta.size:,} modes add to pf, and Ditlevsen's bounds take at most "
            f"{MAX_DITLEVSEN:,}. Pick the elements that can govern with LimitState(indices=...), "
            "or use the method 'independent'."
        )
    rho, (later, earlier) = np.clip(alpha @ alpha.T, -1, 1), np.tril_indices(beta.size, -1)
    pairs = np.zeros(rho.shape)
    pairs[later, earlier] = pair_probability(beta[later], beta[earlier], rho[later, earlier])
    return pairs


def ditlevsen_bounds(single: Array, pairs: Array) -> tuple[float, float, Indices]:
    """Return both bounds, and for each event but the first the earlier one it overlaps most."""
    if not single.size:
        return 0.0, 0.0, np.zeros(0, dtype=int)
    upper = min(float((single - pairs.max(axis=1)).sum()), 1.0)
    lower = min(float(np.maximum(single - pairs.sum(axis=1), 0).sum()), upper)
    return lower, upper, pairs.argmax(axis=1)[1:]


def independent(beta: Array, alpha: Array) -> Probability:
    """Give 1 − ΠΦ(β), which ignores correlation. Its bounds hold for any correlation."""
    log_safe, single = special.log_ndtr(beta), pf_of(beta)
    bounds = (float(single.max(initial=0.0)), min(float(single.sum()), 1.0))
    if (beta == -np.inf).any():
        return Probability(1.0, bounds, np.zeros_like(beta), np.zeros_like(alpha))
    by_beta = -np.exp(log_density(beta) + log_safe.sum() - log_safe)
    return Probability(0.0 - float(np.expm1(log_safe.sum())), bounds, by_beta, np.zeros_like(alpha))
