"""The probability that any of several linearized modes fails, in closed form."""

from typing import NamedTuple

import numpy as np
from scipy import special

from omrel.arrays import Array
from omrel.probability.normal import density, log_density, pair_probability, pair_slopes, pf_of


class Probability(NamedTuple):
    """A system's pf with its bounds, and its derivatives by each mode's β and α."""

    pf: float
    bounds: tuple[float, float]
    by_beta: Array
    by_alpha: Array


def ditlevsen(beta: Array, alpha: Array) -> Probability:
    """Ditlevsen's bounds on a series system. `pf` is the upper one."""
    by_beta, by_alpha = np.zeros_like(beta), np.zeros_like(alpha)
    if (beta == -np.inf).any():
        return Probability(1.0, (1.0, 1.0), by_beta, by_alpha)
    single = pf_of(beta)
    order = np.argsort(beta, kind="stable")
    order = order[single[order] > 1e-17 * single.max(initial=0.0)]  # the rest change no digit
    if not order.size:
        return Probability(0.0, (0.0, 0.0), by_beta, by_alpha)
    beta, alpha, single = beta[order], alpha[order], single[order]
    rho = np.clip(alpha @ alpha.T, -1, 1)
    later, earlier = np.tril_indices(order.size, -1)
    pairs = np.zeros_like(rho)
    pairs[later, earlier] = pair_probability(beta[later], beta[earlier], rho[later, earlier])
    lower = np.maximum(single - pairs.sum(axis=1), 0).sum()
    upper = (single - pairs.max(axis=1)).sum()

    later, partner = np.arange(1, order.size), pairs.argmax(axis=1)[1:]
    by_later, by_partner, by_rho = pair_slopes(beta[later], beta[partner], rho[later, partner])
    by_beta[order] = -density(beta)
    for own, other, slope in ((later, partner, by_later), (partner, later, by_partner)):
        np.subtract.at(by_beta, order[own], slope)
        np.subtract.at(by_alpha, order[own], by_rho[:, None] * alpha[other])
    pf = min(float(upper), 1.0)
    return Probability(pf, (min(float(lower), pf), pf), by_beta, by_alpha)


def independent(beta: Array, alpha: Array) -> Probability:
    """1 − ΠΦ(β), which ignores correlation. Its bounds hold for any correlation."""
    log_safe, single = special.log_ndtr(beta), pf_of(beta)
    bounds = (float(single.max(initial=0.0)), min(float(single.sum()), 1.0))
    if (beta == -np.inf).any():
        return Probability(1.0, bounds, np.zeros_like(beta), np.zeros_like(alpha))
    by_beta = -np.exp(log_density(beta) + log_safe.sum() - log_safe)
    return Probability(0.0 - float(np.expm1(log_safe.sum())), bounds, by_beta, np.zeros_like(alpha))
