"""From Pearson coefficients of physical variables to those of the underlying normal ones."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import hermite_e, polynomial
from scipy import linalg, special

from omrel.arrays import Array, unit
from omrel.errors import InputError, finite_array, unknown_name
from omrel.probability.marginals.families import Marginal

_TERMS = 48


def correlation_matrix(correlation: Any, names: Sequence[str]) -> Array | None:
    """The checked matrix over `names` from pairs or a matrix; None if nothing is correlated."""
    if correlation is None:
        return None
    if isinstance(correlation, Mapping):
        matrix = _from_pairs(correlation, names)
    else:
        matrix = finite_array("correlation", correlation)
    if matrix.shape != (len(names),) * 2:
        raise InputError(
            f"The correlation matrix has shape {matrix.shape}, but there are {len(names)} random "
            "variables, counting each element of an array."
        )
    if not np.allclose(matrix, matrix.T, atol=1e-12) or not np.allclose(np.diag(matrix), 1):
        raise InputError("The correlation matrix must be symmetric, with ones on its diagonal.")
    return matrix if np.tril(matrix, -1).any() else None


def _from_pairs(pairs: Mapping[Any, Any], names: Sequence[str]) -> Array:
    position = {name: index for index, name in enumerate(names)}
    matrix = np.full((len(names),) * 2, np.nan)
    for pair, value in pairs.items():
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f"A key of correlation must be two different names, not {pair!r}.")
        i, j = (_position(name, position) for name in pair)
        rho = finite_array(f"The correlation of {pair}", value)
        if rho.size != 1 or not (np.isnan(matrix[i, j]) or matrix[i, j] == rho):
            raise InputError(f"The correlation of {pair} must be one number, given once.")
        matrix[i, j] = matrix[j, i] = rho.item()
    return np.where(np.isnan(matrix), np.eye(len(names)), matrix)


def _position(name: object, position: Mapping[str, int]) -> int:
    spellings = (str(name), str(name).replace(", ", ","), str(name).removesuffix("[0]"))
    for spelling in spellings:
        if spelling in position:
            return position[spelling]
    raise unknown_name(name, "random variable in correlation", position)


def normal_factor(matrix: Array, marginals: Sequence[Marginal], names: Sequence[str]) -> Array:
    """The Cholesky factor of the normal correlation that gives the physical `matrix`."""
    varies = np.concatenate([marginal.std > 0 for marginal in marginals])
    first, second = np.nonzero(np.tril(matrix * np.outer(varies, varies), -1))
    series = np.concatenate([_hermite_series(marginal) for marginal in marginals], axis=1)
    # Mehler's formula: the physical correlation is a power series in the normal one.
    powers, wanted = series[:, first] * series[:, second], matrix[first, second]
    least, most = (polynomial.polyval(end, powers) for end in (-1.0, 1.0))
    for pair in np.flatnonzero(~((least + 1e-10 < wanted) & (wanted < most - 1e-10))):
        both = f"'{names[int(second[pair])]}' and '{names[int(first[pair])]}'"
        if np.isnan(least[pair]):
            raise InputError(f"{both} have no Pearson correlation: a variance is infinite.")
        raise InputError(
            f"A correlation of {wanted[pair]:g} between {both} is impossible: their "
            f"distributions allow only values between {least[pair]:.4g} and {most[pair]:.4g}."
        )
    normal = np.eye(len(names))
    normal[first, second] = _bisect(powers, wanted)
    factor, bad = linalg.lapack.dpotrf(normal, lower=True)
    if bad:
        partners = ", ".join(
            f"'{names[int(j)]}'" for j in np.flatnonzero(normal[bad - 1, : bad - 1])
        )
        raise InputError(
            f"The correlations of '{names[bad - 1]}' with {partners} cannot hold together with "
            "the others: the matrix is not positive definite."
        )
    return np.asarray(factor)


@cache
def _quadrature() -> tuple[Array, Array]:
    nodes, weights = special.roots_hermitenorm(96)
    basis = hermite_e.hermevander(nodes, _TERMS) / np.sqrt(special.factorial(range(_TERMS + 1)))
    basis[:, 0] = 0
    return nodes, basis.T * weights


def _hermite_series(marginal: Marginal) -> Array:
    """Each standardized variable in orthonormal Hermite polynomials of z, one a column."""
    nodes, projection = _quadrature()
    values = marginal.to_physical(np.outer(nodes, np.ones_like(marginal.mean))) - marginal.mean
    # Some of SciPy's quantiles overflow in tails that carry no weight.
    series = unit((projection @ np.nan_to_num(values, posinf=0, neginf=0)).T).T
    return np.where(getattr(marginal, "has_variance", True), series, np.nan)


def _bisect(powers: Array, wanted: Array) -> Array:
    rho = np.zeros_like(wanted)
    for halving in range(1, 54):
        rho = rho + np.sign(wanted - polynomial.polyval(rho, powers, tensor=False)) * 0.5**halving
    return rho
