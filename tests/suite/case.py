"""A reliability-based design problem as plain data, which knows neither omrel nor OpenMDAO."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


class Random(NamedTuple):
    """A distribution by its moments. With no mean, it scatters about its design variable."""

    family: str  # Normal, Lognormal, Gumbel, Weibull or Gamma
    mean: float | None = None
    std: float | None = None
    cov: float | None = None


class Range(NamedTuple):
    """A design variable. `ref` is the size that the user declares, if any."""

    start: float
    lower: float
    upper: float
    ref: float | None = None


@dataclass(frozen=True, kw_only=True)
class Case:
    """`formulas` takes each variable by name and gives (objective, [one output for each mode]).
    It accepts complex numbers, and arrays of points.

    The outputs must stay above `lower`, or below `upper` if that is given. An `upper` that is a
    name stands for a random variable which the formulas do not take.

    `optimum` is first-order: an index is the distance to the nearest failing point, and a system
    is judged by Ditlevsen's upper bound over all design points. At `true_optimum`, the real
    probabilities meet the targets; it is good to 0.1%.
    """

    name: str
    source: str = ""
    formulas: Callable
    design: dict[str, Range]
    random: dict[str, Random]
    correlation: dict[tuple[str, str], float] = field(default_factory=dict)
    lower: float = 0.0
    upper: float | str | None = None
    beta: float | None = None
    beta_system: float | None = None
    optimum: float = np.nan
    true_optimum: float | None = None
    tolerance: float = 1e-3  # on the objective, as a share of the optimum
    has_one_optimum: bool = True

    @property
    def start(self):
        return np.array([each.start for each in self.design.values()], dtype=float)

    @property
    def bounds(self):
        """The lower bounds, and the upper ones."""
        return np.array([each[1:3] for each in self.design.values()], dtype=float).T

    @property
    def inputs(self):
        """The names that the formulas take."""
        return [name for name in self.design | self.random if name != self.upper]

    def nominal(self, design):
        """Every variable by name, at a design and at the means."""
        means = {name: each.mean for name, each in self.random.items()}
        return means | dict(zip(self.design, design, strict=True))

    def evaluate(self, values):
        """The objective and then the outputs, along the last axis."""
        with np.errstate(all="ignore"):
            objective, outputs = self.formulas(**{name: values[name] for name in self.inputs})
        return np.stack(np.broadcast_arrays(objective, *outputs, *values.values()), axis=-1)[
            ..., : 1 + len(outputs)
        ]

    def objective(self, design):
        return float(self.evaluate(self.nominal(np.asarray(design, dtype=float)))[0])

    def margins(self, values):
        """The limit states, which fail below zero, along the last axis."""
        outputs = self.evaluate(values)[..., 1:]
        if self.upper is None:
            return outputs - self.lower
        return np.asarray(values.get(self.upper, self.upper))[..., None] - outputs

    def random_start(self, seed):
        return np.random.default_rng(seed).uniform(*self.bounds)


def ranges(start, lower, upper, names, ref=None):
    return dict.fromkeys(names, Range(start, lower, upper, ref))


def scatter(names, family="Normal", **spread):
    return dict.fromkeys(names, Random(family, **spread))


def numbered(stem, count):
    return [f"{stem}{number}" for number in range(1, count + 1)]


# NumPy's own abs, minimum and maximum lose a complex step, or order by it.


def magnitude(value):
    return np.where(np.real(value) < 0, -value, value)


def greatest(values):
    stacked = np.stack(np.broadcast_arrays(*values))
    return np.take_along_axis(stacked, stacked.real.argmax(axis=0)[None], axis=0)[0]


def least(values):
    return -greatest([-value for value in values])


def kreisselmeier_steinhauser(values, rho):
    peak = greatest(values)
    return peak + np.log(sum(np.exp(rho * (value - peak)) for value in values)) / rho
