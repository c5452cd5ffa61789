"""Student's t against the standard normal value of the same probability, in both tails."""

import numpy as np
from scipy import special

from omrel.arrays import SMALLEST, TINY, Array
from omrel.probability.normal import LARGEST_BETA, pf_of


def to_student(z: Array, dof: float) -> Array:
    """Use the incomplete beta function, since `stdtrit` of older SciPy has half the digits."""
    size = np.minimum(np.abs(z), LARGEST_BETA)
    outer = np.maximum(special.betaincinv(dof / 2, 0.5, 2 * pf_of(size)), TINY**2)
    inner = special.betaincinv(0.5, dof / 2, special.erf(np.minimum(size, 1) / 2**0.5))
    squared = np.where(size < 1, inner / np.maximum(1 - inner, TINY**2), (1 - outer) / outer)
    return np.asarray(np.copysign(dof**0.5 * np.sqrt(squared), z))


def from_student(t: Array, dof: float) -> Array:
    tail = special.stdtr(dof, -np.minimum(np.abs(t), 1 / TINY))
    return np.asarray(np.copysign(special.ndtri(np.maximum(tail, SMALLEST)), t))
