"""The user's `random` and `correlation`, which give a joint distribution at each design."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from omrel.arrays import Array, Indices
from omrel.errors import InputError
from omrel.names import element_names
from omrel.probability.dependence.dependence import Dependence
from omrel.probability.dependence.transform import NormalTransform
from omrel.probability.distributions.distribution import Distribution
from omrel.probability.distributions.field import RandomField
from omrel.probability.distributions.karhunen_loeve import MAX_VARIABLES
from omrel.probability.joint import JointDistribution
from omrel.probability.marginals.families import NormalMarginal
from omrel.probability.marginals.field import FieldMap
from omrel.probability.marginals.marginal import MOMENT_STEP, Marginal


class RandomVariables:
    """By name, `blocks` are places among the variables, and `places` among the elements.

    They differ only for a random field: see `JointDistribution`.
    """

    def __init__(
        self,
        distributions: Mapping[str, Distribution],
        shapes: Mapping[str, tuple[int, ...]],
        correlation: Any,
    ) -> None:
        self.distributions, self.shapes = distributions, shapes
        self._fields = {n: d for n, d in distributions.items() if isinstance(d, RandomField)}
        sizes = {name: int(np.prod(shapes[name])) for name in distributions}
        counts = sizes | {name: field.modes for name, field in self._fields.items()}
        _check_count(sum(counts.values()))
        self.names = tuple(each for name in distributions for each in self._names_of(name))
        self.blocks = _consecutive(counts, 0)
        points = _consecutive({name: sizes[name] for name in self._fields}, len(self.names))
        self.places = self.blocks | points
        self.element_count = len(self.names) + sum(sizes[name] for name in self._fields)
        self._movable = {name: each for name, each in distributions.items() if each._follows_input}
        self.follows_input = np.zeros(self.element_count, dtype=bool)
        for name in self._movable:
            self.follows_input[self.places[name]] = True
        self._fixed = {
            name: each._marginal(name, np.zeros(shapes[name]))
            for name, each in distributions.items()
            if name not in self._movable
        }
        self._modes = {n: NormalMarginal(np.zeros(counts[n]), np.ones(counts[n])) for n in points}
        self._dependence = self._read_correlation(correlation, list(counts.values()))
        # A mean that changes a correlated variable's shape changes the normal correlation too.
        changes = [n in self._movable and d._changes_shape for n, d in distributions.items()]
        self._moves_correlation = np.flatnonzero(
            np.repeat(changes, list(counts.values())) & self._dependence.feels_shape
        )
        self._transforms: dict[bytes, NormalTransform] = {}

    def _names_of(self, name: str) -> list[str]:
        if name in self._fields:
            return [f"{name}[mode {at + 1}]" for at in range(self._fields[name].modes)]
        return element_names(name, self.shapes[name])

    def _read_correlation(self, correlation: Any, counts: list[int]) -> Dependence:
        for key in correlation if self._fields and isinstance(correlation, Mapping) else ():
            for name in map(str, key if isinstance(key, tuple) else ()):
                if name in self._fields or name.rpartition("[")[0] in self._fields:
                    raise InputError(
                        f"correlation names '{name}', but a RandomField is independent of all else."
                    )
        is_plain = np.repeat([name not in self._fields for name in self.distributions], counts)
        return Dependence(correlation, self.names, np.flatnonzero(is_plain))

    def joint(self, current: Array) -> JointDistribution:
        """Return the distribution while the inputs of the elements hold `current`."""
        own: dict[str, Marginal] = self._fixed | {
            name: each._marginal(name, current[self.places[name]].reshape(self.shapes[name]))
            for name, each in self._movable.items()
        }
        marginals = [self._modes.get(name) or own[name] for name in self.distributions]
        fields = [
            FieldMap(self.blocks[name], self.places[name], field._shapes, own[name])
            for name, field in self._fields.items()
        ]
        varies = np.concatenate([marginal.std for marginal in marginals]) > 0
        key = current[self._moves_correlation].tobytes() + varies.tobytes()
        if key not in self._transforms:
            self._transforms = {key: self._dependence.transform(marginals)}
        return JointDistribution(marginals, self._dependence, self._transforms[key], fields)

    def split(self, elements: Array) -> dict[str, Array]:
        """Split one flat point into arrays by name."""
        return {name: elements[at].reshape(self.shapes[name]) for name, at in self.places.items()}

    def mean_gradient(
        self, joint: JointDistribution, u: Array, physical_gradient: Array, wanted: Indices
    ) -> Array:
        """Return gradients at fixed `u` by the inputs that the elements `wanted` follow."""
        z, result = joint.transform.correlate(u), np.zeros_like(physical_gradient)
        marginals = dict(zip(self.distributions, joint.marginals, strict=True))
        fields = dict(zip(self._fields, joint.fields, strict=True))
        for name, each in self._movable.items():
            at, field = self.places[name], fields.get(name)
            own = (field.marginal, field.scores(z)) if field else (marginals[name], z[:, at])
            result[:, at] = physical_gradient[:, at] * each._by_current(*own)
        for index in np.intersect1d(wanted, self._moves_correlation).tolist():
            step = MOMENT_STEP * joint.std[index] * (np.arange(self.element_count) == index)
            if step[index]:
                up, down = (self.joint(joint.nominal + each).transform for each in (step, -step))
                shift = (up.correlate(u) - down.correlate(u)) / (2 * step[index])
                result[:, index] += (joint.by_dependent(z, physical_gradient) * shift).sum(axis=1)
        return result[:, wanted]


def _check_count(count: int) -> None:
    if count > MAX_VARIABLES:
        raise InputError(
            f"There are {count:,} random variables, and omrel takes at most {MAX_VARIABLES:,}. "
            "An array that varies in space needs far fewer as a RandomField."
        )


def _consecutive(sizes: Mapping[str, int], start: int) -> dict[str, slice]:
    ends = np.cumsum([start, *sizes.values()]).tolist()
    return {name: slice(*ends[at : at + 2]) for at, name in enumerate(sizes)}
