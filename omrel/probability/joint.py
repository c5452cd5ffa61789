"""All the random variables together, and the map from independent standard normal space."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from omrel.arrays import Array, Mask, dot, ratio, unit
from omrel.errors import InputError
from omrel.probability.dependence.dependence import Dependence
from omrel.probability.dependence.transform import NormalTransform
from omrel.probability.marginals.families import NormalMarginal
from omrel.probability.marginals.field import FieldMap
from omrel.probability.marginals.marginal import MOMENT_STEP, Marginal
from omrel.probability.normal import FARTHEST


class JointDistribution:
    """It maps independent u → dependent z → physical values of the variables. Points are rows.

    A constant keeps its place in u, and so does a variable that others decide, but neither
    `varies`. A random field's variables are its modes. The *elements* are the variables followed
    by the values at the points of each field, and a physical gradient may run over either.
    """

    def __init__(
        self,
        marginals: Sequence[Marginal],
        dependence: Dependence,
        transform: NormalTransform,
        fields: Sequence[FieldMap] = (),
    ) -> None:
        self.marginals, self.fields = marginals, fields
        self._dependence, self.transform = dependence, transform
        self.mean = np.concatenate([marginal.mean for marginal in marginals])
        self.std = np.concatenate([marginal.std for marginal in marginals])
        self.varies: Mask = (self.std > 0) & transform.is_free
        ends = np.cumsum([0] + [marginal.mean.size for marginal in marginals]).tolist()
        self.blocks = [slice(*pair) for pair in pairwise(ends)]
        # The normal ones are mapped all at once.
        pairs = zip(marginals, self.blocks, strict=True)
        self._others = [pair for pair in pairs if type(pair[0]) is not NormalMarginal]

    @cached_property
    def element_marginals(self) -> list[Marginal]:
        return [*self.marginals, *(field.marginal for field in self.fields)]

    @cached_property
    def nominal(self) -> Array:
        """Return the elements at which the objective is taken: as a rule, their means."""
        return np.concatenate([marginal.nominal for marginal in self.element_marginals])

    @cached_property
    def element_std(self) -> Array:
        return np.concatenate([marginal.std for marginal in self.element_marginals])

    @property
    def has_discrete(self) -> bool:
        return any(marginal.is_discrete for marginal in self.marginals)

    def require_continuous(self, names: Sequence[str]) -> None:
        """Refuse discrete variables, for whatever follows slopes or fits a smooth surface."""
        for marginal, block in zip(self.marginals, self.blocks, strict=True):
            if marginal.is_discrete:
                raise InputError(
                    f"'{names[block.start]}' is discrete, and this method needs continuous random "
                    "variables. monte_carlo, importance_sampling, subset_simulation and "
                    "active_learning take it."
                )

    def to_physical(self, u: Array) -> Array:
        return self.from_correlated(self.transform.correlate(u))

    def from_correlated(self, z: Array) -> Array:
        values: Array = z * self.std
        values += self.mean
        for marginal, block in self._others:
            values[..., block] = marginal.to_physical(z[..., block])
        return values

    def to_standard(self, values: Array) -> Array:
        """Invert `to_physical`. A value outside its support is taken as very far out."""
        z = np.empty_like(values, dtype=float)
        for marginal, block in zip(self.marginals, self.blocks, strict=True):
            z[..., block] = marginal.to_standard(values[..., block])
        z = np.where(self.std > 0, z.clip(-FARTHEST, FARTHEST), 0.0)
        return self.transform.decorrelate(z)

    def elements(self, physical: Array) -> Array:
        if not self.fields:
            return physical
        return np.concatenate([physical, *(f.values(physical) for f in self.fields)], axis=-1)

    def _slopes(self, z: Array) -> Array:
        """Return the derivative of each physical value by its own z."""
        slopes = np.full(z.shape, self.std)
        for marginal, block in self._others:
            slopes[..., block] = marginal.slope(z[..., block])
        return slopes

    def _by_variables(self, z: Array, gradient: Array) -> Array:
        """Turn a gradient by the elements into one by the variables. A mode's value is its z."""
        size = self.mean.size
        if gradient.shape[-1] == size:
            return gradient
        result = gradient[..., :size].copy()
        for field in self.fields:
            result[..., field.modes] += field.mode_gradient(z, gradient[..., field.points])
        return result

    def variable_gradient(self, u: Array, physical_gradient: Array) -> Array:
        """Turn a physical gradient into one by the variables, if it was by the elements."""
        return self._by_variables(self.transform.correlate(u), physical_gradient)

    def by_dependent(self, z: Array, physical_gradient: Array) -> Array:
        """Turn a physical gradient into one by z."""
        return np.asarray(self._by_variables(z, physical_gradient) * self._slopes(z))

    def standard_gradient(self, u: Array, physical_gradient: Array) -> Array:
        z = self.transform.correlate(u)
        return self.transform.standard_gradient(u, z, self.by_dependent(z, physical_gradient))

    def physical_gradient(self, u: Array, standard_gradient: Array) -> Array:
        """Invert `standard_gradient`, by the variables.

        It is NaN for those that move as one, since no gradient by u can tell them apart.
        """
        z = self.transform.correlate(u)
        gradient = ratio(
            self.transform.dependent_gradient(u, z, standard_gradient), self._slopes(z)
        )
        return np.where(self.transform.is_entangled, np.nan, gradient)

    def importance(self, alpha: Array, beta: Array | None = None) -> Array:
        """Give each variable's share of a mode. Unlike α², it does not depend on their order.

        A copula is linearized at the design point, or without `beta` at the medians.
        """
        distance = np.zeros(alpha.shape[:-1]) if beta is None else beta
        u = np.where(np.isfinite(distance), distance, 0.0)[..., None] * np.nan_to_num(alpha)
        return unit(self.transform.dependent_gradient(u, self.transform.correlate(u), alpha)) ** 2

    def moment_gradients(self, u: Array, physical_gradient: Array) -> tuple[Array, Array]:
        """Differentiate at fixed `u` by each variable's mean and by its std, with the other fixed.

        The moments of a cut distribution are those before the cut. One that has no such
        parameters is shifted, and stretched about its mean.
        """
        z = self.transform.correlate(u)
        gradient = self._by_variables(z, physical_gradient)
        results = np.empty((2, *gradient.shape))
        for at, (marginal, block) in enumerate(zip(self.marginals, self.blocks, strict=True)):
            results[..., block] = gradient[..., block] * marginal.by_moments(z[..., block])
            if marginal.is_location_scale:
                continue
            for index in np.flatnonzero(self._dependence.feels_shape[block] & (marginal.std > 0)):
                own = 1.0 * (np.arange(marginal.std.size) == index)
                for result, move in zip(results, ((own, 0 * own), (0 * own, own)), strict=True):
                    shift = self._correlation_shift(u, at, int(index), *move)
                    result[..., block.start + index] += dot(self.by_dependent(z, gradient), shift)
        return results[0], results[1]

    def _correlation_shift(
        self, u: Array, at: int, index: int, by_mean: Array, by_std: Array
    ) -> Array:
        """Return the rate at which z moves as the moments of one variable of marginal `at` do.

        Its Pearson coefficients stay, so as its shape changes, the normal ones must.
        """
        step, marginals, ends = (
            MOMENT_STEP * self.marginals[at].std[index],
            list(self.marginals),
            [],
        )
        for side in (step, -step):
            marginals[at] = self.marginals[at].moved(side * by_mean, side * by_std)
            ends.append(self._dependence.transform(marginals).correlate(u))
        return np.asarray((ends[0] - ends[1]) / (2 * step))
