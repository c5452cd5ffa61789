"""The user's `correlation`, which gives a transform for each set of marginals."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from omrel.arrays import Array, Indices, Mask
from omrel.probability.dependence.conditionals import Gaussian
from omrel.probability.dependence.copula import Copula
from omrel.probability.dependence.factor import contradiction, nearest_valid, square_root
from omrel.probability.dependence.nataf import PearsonPairs
from omrel.probability.dependence.pairs import Pair, checked_matrix, read_pairs, trees_of
from omrel.probability.dependence.transform import Link, NormalTransform
from omrel.probability.marginals.marginal import Marginal

# A valid matrix that is singular, or nearly so, can be just out of reach for variables that are
# not normal. It is then met as nearly as can be, if that is within this of each coefficient.
_NEAR_ENOUGH = 0.01


class Dependence:
    """`eligible` are the positions among `names` that `correlation` speaks of."""

    def __init__(self, correlation: Any, names: Sequence[str], eligible: Indices) -> None:
        self._names = names
        self._copulas: dict[Pair, Copula] = {}
        self._trees: list[Pair] = []
        own = [names[at] for at in eligible.tolist()]
        if correlation is None or isinstance(correlation, Mapping):
            pairs = read_pairs(correlation or {}, dict(zip(own, eligible.tolist(), strict=True)))
            self._trees = trees_of(pairs, names)
            self._copulas = {key: v for key, v in pairs.items() if isinstance(v, Copula)}
            plain = {key: v for key, v in pairs.items() if not isinstance(v, Copula)}
            self._ends = np.array(list(plain), dtype=int).reshape(-1, 2)
            self._pearson = np.array(list(plain.values()), dtype=float)
        else:
            upper = np.tril(checked_matrix(correlation, own), -1).T
            self._ends, self._pearson = eligible[np.argwhere(upper)], upper[upper != 0]
        # Where a Pearson coefficient is given, the normal one depends on the marginals' shapes.
        self.feels_shape: Mask = np.isin(np.arange(len(names)), self._ends)

    def pairs(self) -> list[tuple[str, str, float | Copula]]:
        """List each pair that was given, by name, with its Pearson coefficient or its copula."""
        plain = zip(self._ends.tolist(), self._pearson.tolist(), strict=True)
        given = [*plain, *self._copulas.items()]
        return [(self._names[first], self._names[second], by) for (first, second), by in given]

    def transform(self, marginals: Sequence[Marginal]) -> NormalTransform:
        """A constant depends on nothing."""
        varies = np.concatenate([marginal.std > 0 for marginal in marginals])
        kept = varies[self._ends].all(axis=1)
        ends, wanted = self._ends[kept], self._pearson[kept]
        if not (len(ends) or self._copulas):
            return NormalTransform(varies.size)
        normal = PearsonPairs(marginals, ends[:, 0], ends[:, 1], self._names).normal(wanted)
        is_linked = np.isin(np.arange(varies.size), self._trees)
        in_tree = is_linked[ends[:, 0]]
        rho = dict(zip(map(tuple, ends[in_tree].tolist()), normal[in_tree].tolist(), strict=True))
        links = [self._link(*pair, rho) for pair in self._trees if varies[list(pair)].all()]
        gaussian = {
            pair: copula._normal_rho
            for pair, copula in self._copulas.items()
            if varies[list(pair)].all() and not is_linked[pair[0]]
        }
        rest = ends[~in_tree], wanted[~in_tree], normal[~in_tree]
        has_matrix = bool(gaussian) or not in_tree.all()
        factor = self._factor(marginals, gaussian, *rest) if has_matrix else None
        return NormalTransform(varies.size, factor, links)

    def _link(self, parent: int, child: int, rho: Mapping[Any, float]) -> Link:
        pair = min(parent, child), max(parent, child)
        copula = self._copulas.get(pair)
        return Link(parent, child, copula._conditional() if copula else Gaussian(rho[pair]))

    def _factor(
        self,
        marginals: Sequence[Marginal],
        gaussian: Mapping[Pair, float],
        ends: Indices,
        wanted: Array,
        normal: Array,
    ) -> Array:
        matrix = self._matrix(gaussian, ends, normal)
        factor = square_root(matrix)
        if factor is not None:
            return factor
        given = self._matrix(gaussian, ends, wanted)
        if square_root(given) is None:
            why = ": the matrix is not positive definite, nor even semidefinite"
            raise contradiction(given, given, self._names, why)
        # Independent variables stay exactly as they are.
        group = np.ix_(*[np.flatnonzero(np.count_nonzero(matrix, axis=0) > 1)] * 2)
        nearest = matrix.copy()
        nearest[group] = nearest_valid(matrix[group])
        pairs = PearsonPairs(marginals, ends[:, 0], ends[:, 1], self._names)
        reached = nearest.copy()
        reached[*ends.T] = reached[*ends.T[::-1]] = pairs.physical(nearest[*ends.T])
        given[*ends.T] = given[*ends.T[::-1]] = pairs.physical(normal)
        factor = square_root(nearest)
        if factor is None or np.abs(reached - given).max() > _NEAR_ENOUGH:
            why = " for variables of these distributions, though they could for normal ones"
            raise contradiction(matrix, self._matrix(gaussian, ends, wanted), self._names, why)
        return factor

    def _matrix(self, gaussian: Mapping[Pair, float], ends: Indices, values: Array) -> Array:
        matrix = np.eye(len(self._names))
        matrix[*ends.T] = matrix[*ends.T[::-1]] = values
        for pair, rho in gaussian.items():
            matrix[pair] = matrix[pair[::-1]] = rho
        return matrix
