"""All the random variables together, and the map from independent standard normal space."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import linalg

from omrel.arrays import Array, Mask, ratio, unit
from omrel.errors import InputError
from omrel.names import element_names
from omrel.probability.dependence import nataf
from omrel.probability.distributions.distribution import Distribution, MomentDistribution
from omrel.probability.marginals.families import Marginal

MAX_VARIABLES = 5_000


class JointDistribution:
    """Marginals tied by a normal copula: independent u → correlated z → physical values.

    Points are rows. A constant keeps its place in u, with no slope.
    """

    def __init__(self, marginals: Sequence[Marginal], factor: Array | None) -> None:
        self.marginals, self.factor = marginals, factor
        self.mean = np.concatenate([marginal.mean for marginal in marginals])
        self.std = np.concatenate([marginal.std for marginal in marginals])
        self.varies: Mask = self.std > 0
        ends = np.cumsum([0] + [marginal.mean.size for marginal in marginals]).tolist()
        self.blocks = [slice(*pair) for pair in pairwise(ends)]

    def correlate(self, u: Array) -> Array:
        return u if self.factor is None else u @ self.factor.T

    def decorrelate(self, z: Array) -> Array:
        if self.factor is None:
            return z
        return np.asarray(linalg.solve_triangular(self.factor, z.T, lower=True).T)

    def to_physical(self, u: Array) -> Array:
        return self.from_correlated(self.correlate(u))

    def from_correlated(self, z: Array) -> Array:
        values = np.empty_like(z, dtype=float)
        for marginal, block in zip(self.marginals, self.blocks, strict=True):
            values[..., block] = marginal.to_physical(z[..., block])
        return values

    def to_standard(self, values: Array) -> Array:
        """The inverse of `to_physical`, by bisection, which is exact for every family alike."""
        z = np.zeros_like(values, dtype=float)
        for halving in range(64):
            z += np.sign(values - self.from_correlated(z)) * 20 * 0.5**halving
        return self.decorrelate(np.where(self.varies, z, 0.0))

    def slopes(self, u: Array) -> Array:
        """The derivative of each physical value by its own z."""
        z = self.correlate(u)
        slopes = np.empty_like(z, dtype=float)
        for marginal, block in zip(self.marginals, self.blocks, strict=True):
            slopes[..., block] = marginal.slope(z[..., block])
        return slopes

    def standard_gradient(self, u: Array, physical_gradient: Array) -> Array:
        by_z: Array = physical_gradient * self.slopes(u)
        return by_z if self.factor is None else by_z @ self.factor

    def importance(self, alpha: Array) -> Array:
        """Each variable's share of a mode. Unlike α², it does not depend on their order."""
        if self.factor is not None:
            alpha = linalg.solve_triangular(self.factor.T, alpha.T, check_finite=False).T
        return unit(alpha) ** 2


class RandomVariables:
    """The user's `random` and `correlation`, which give a joint distribution at each design."""

    def __init__(
        self,
        distributions: Mapping[str, Distribution],
        shapes: Mapping[str, tuple[int, ...]],
        correlation: Any,
    ) -> None:
        self.distributions, self.shapes = distributions, shapes
        sizes = [int(np.prod(shapes[name])) for name in distributions]
        if sum(sizes) > MAX_VARIABLES:
            raise InputError(
                f"There are {sum(sizes):,} random variables, and omrel takes at most "
                f"{MAX_VARIABLES:,}. Expand random fields in fewer terms."
            )
        self.names = tuple(
            element for name in distributions for element in element_names(name, shapes[name])
        )
        ends = np.cumsum([0, *sizes]).tolist()
        self.blocks = {name: slice(*ends[at : at + 2]) for at, name in enumerate(distributions)}
        self._correlation = nataf.correlation_matrix(correlation, self.names)
        self._movable = {
            name: each
            for name, each in distributions.items()
            if isinstance(each, MomentDistribution) and each._follows_input
        }
        self.follows_input = np.repeat([name in self._movable for name in distributions], sizes)
        self._fixed = {
            name: each._marginal(name, np.zeros(shapes[name]))
            for name, each in distributions.items()
            if name not in self._movable
        }
        # A mean that changes a correlated variable's shape changes the normal correlation too.
        changes = [n in self._movable and self._movable[n]._changes_shape for n in distributions]
        self.moves_correlation = np.repeat(changes, sizes) & self._is_correlated()
        self._factors: dict[bytes, Array] = {}

    def _is_correlated(self) -> Array:
        if self._correlation is None:
            return np.zeros(len(self.names), dtype=bool)
        return np.asarray(np.count_nonzero(self._correlation, axis=1) > 1)

    def joint(self, current: Array) -> JointDistribution:
        """The distribution while the variables' inputs hold `current`."""
        marginals = [
            self._fixed.get(name) or each._marginal(name, self.split(current)[name])
            for name, each in self.distributions.items()
        ]
        if self._correlation is None:
            return JointDistribution(marginals, None)
        varies = np.concatenate([marginal.std > 0 for marginal in marginals])
        key = current[self.moves_correlation].tobytes() + varies.tobytes()
        if key not in self._factors:
            self._factors = {key: nataf.normal_factor(self._correlation, marginals, self.names)}
        return JointDistribution(marginals, self._factors[key])

    def split(self, values: Array) -> dict[str, Array]:
        """One flat point as arrays by name."""
        return {name: values[at].reshape(self.shapes[name]) for name, at in self.blocks.items()}

    def mean_gradient(
        self, joint: JointDistribution, u: Array, physical_gradient: Array, wanted: Array
    ) -> Array:
        """Gradients by the means at fixed `u`, for the variables at the positions `wanted`."""
        z, result = joint.correlate(u), np.zeros_like(physical_gradient)
        for (name, block), marginal in zip(self.blocks.items(), joint.marginals, strict=True):
            if name in self._movable:
                by_mean = self._movable[name]._by_mean(marginal, z[:, block])
                result[:, block] = physical_gradient[:, block] * by_mean
        for index in wanted[self.moves_correlation[wanted]]:
            step = 1e-5 * joint.mean * (np.arange(joint.mean.size) == index)
            up, down = (self.joint(joint.mean + each).correlate(u) for each in (step, -step))
            by_z = physical_gradient * joint.slopes(u)
            result[:, index] += ratio((by_z * (up - down)).sum(axis=1), 2 * step[index])
        return result[:, wanted]
