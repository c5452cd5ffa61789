"""An array input that varies in space."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from omrel.arrays import Array
from omrel.errors import InputError, check_choice, check_positive, finite_array
from omrel.probability.distributions.distribution import Distribution, as_distribution
from omrel.probability.distributions.karhunen_loeve import KERNELS, mode_shapes
from omrel.probability.marginals.marginal import Marginal

MAX_POINTS = 100_000


class RandomField(Distribution):
    """An array input whose elements scatter together, the more so the nearer they lie.

    It is reduced to its largest Karhunen–Loève modes, and these are the `variables` of every
    result: "t[mode 1]", "t[mode 2]" and so on. Finite differences cost a run for each mode, and
    for each point only if the points are design variables. A field is independent of all other
    random variables.

    Parameters
    ----------
    marginal : distribution
        That of each point: any other continuous entry of `random`. With no mean, the field
        scatters about the input's current values, so it can lie on a design variable.
    points : array_like
        Where the elements lie, in the order of the flattened input: n positions on a line, or n
        rows of coordinates. For a correlation that reaches further in one direction, shrink that
        coordinate. At most 100,000.
    length : float
        The correlation length, in the units of `points`.
    kernel : {"exponential", "gaussian"}
        The correlation at a distance r: exp(−r/length) for a rough field, or exp(−(r/length)²)
        for a smooth one, which needs far fewer modes. Unless `marginal` is normal, it is that of
        the normal field which is mapped to it; for a lognormal one, of the logarithm.
    variance : float
        The share of that field's variance, over all points, that the modes must hold. The rest
        is left out, so a single point scatters a little less than `marginal` does. More modes
        are kept if some point would lose over twenty times the average.

    Attributes
    ----------
    modes : int
        How many modes are kept.

    Examples
    --------
    >>> import numpy as np
    >>> import omrel
    >>> stiffness = omrel.RandomField(
    ...     omrel.Lognormal(30, cov=0.1), points=np.linspace(0, 6, 200), length=2, kernel="gaussian"
    ... )
    >>> stiffness.modes
    5
    >>> model = omrel.UncertainModel.from_function(
    ...     lambda E: {"g": 0.042 - np.mean(1 / E)}, random={"E": stiffness}
    ... )
    >>> omrel.form(model).variables[0]
    'E[mode 1]'
    """

    def __init__(
        self,
        marginal: Any,
        *,
        points: ArrayLike,
        length: float,
        kernel: str = "exponential",
        variance: float = 0.99,
    ) -> None:
        check_choice("kernel", kernel, KERNELS)
        check_positive("length", length)
        if not (isinstance(variance, int | float | np.number) and 0 < variance <= 1):
            raise InputError(f"variance is a share above 0 and up to 1, not {variance!r}.")
        self._each = as_distribution("the marginal of a RandomField", marginal)
        if isinstance(self._each, RandomField) or getattr(self._each, "_is_discrete", False):
            raise InputError(f"A RandomField needs a continuous marginal, not {self._each!r}.")
        coordinates, self._shape = _read_points(points)
        self.units, self._follows_input = self._each.units, self._each._follows_input
        self._settings = f"length={length:g}, kernel={kernel!r}, variance={variance:g}"
        self._shapes = mode_shapes(coordinates / length, kernel, float(variance))
        self.modes: int = self._shapes.shape[1]

    def _marginal(self, name: str, current: Array) -> Marginal:
        if current.size != len(self._shapes):
            raise InputError(
                f"The RandomField of '{name}' has {len(self._shapes):,} points, but the variable "
                f"has shape {current.shape}. It needs one element for each point."
            )
        is_flat = self._each._shape == (current.size,)
        return self._each._marginal(name, current.ravel() if is_flat else current)

    def _by_current(self, marginal: Marginal, z: Array) -> Array:
        return self._each._by_current(marginal, z)

    def __repr__(self) -> str:
        sizes = f"{len(self._shapes)} points, {self.modes} modes"
        return f"RandomField({self._each!r}, {self._settings}; {sizes})"


def _read_points(points: ArrayLike) -> tuple[Array, tuple[int, ...]]:
    """Return rows of coordinates, and the shape of the array that they lie in."""
    given = finite_array("The points of a RandomField", points)
    given = given[:, None] if given.ndim == 1 else given
    if given.ndim == 0 or given.size == 0:
        raise InputError(f"The points of a RandomField must be an array, not {points!r}.")
    rows = given.reshape(-1, given.shape[-1])
    if len(rows) > MAX_POINTS:
        raise InputError(f"A RandomField takes at most {MAX_POINTS:,} points, not {len(rows):,}.")
    if rows.shape[1] > max(len(rows), 4):
        raise InputError(
            f"The points of a RandomField have shape {given.shape}. Give a row for each point."
        )
    return rows, given.shape[:-1]
