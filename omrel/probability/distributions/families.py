"""The distributions that users name, always by the moments of the variable itself."""

from typing import TypeVar

from numpy.typing import ArrayLike

from omrel.arrays import Array
from omrel.errors import InputError, finite_array, flat_like
from omrel.probability.distributions.moments import MomentDistribution
from omrel.probability.marginals import families
from omrel.probability.marginals.marginal import Marginal

_Family = TypeVar("_Family", bound=type[MomentDistribution])
_PARAMETERS = """Parameters
----------
mean : float or array_like, optional
    Without it, the variable scatters about its input's current value. That is how a design
    variable becomes random. The elements of an array scatter independently.
std : float or array_like, optional
    The standard deviation. Zero makes a constant.
cov : float or array_like, optional
    In place of `std`: its ratio to the size of the mean.
lower, upper : float or array_like, optional
    Cut the distribution off there, as an inspection does that rejects what lies outside.
    `mean` and `std` are those before the cut. The bounds do not move with a design variable.
within : float or array_like, optional
    Cut it off this many standard deviations either side of the mean, as a tolerance does.
    These bounds move with a design variable.
units : str, optional
    Those of `mean`, `std` and the bounds. By default, the input's.
"""


def _with_parameters(family: _Family) -> _Family:
    """Put the shared arguments into a docstring, ahead of its examples."""
    head, mark, examples = (family.__doc__ or "").partition("Examples\n")
    indent = head.rpartition("\n")[2]
    family.__doc__ = head + f"{_PARAMETERS}\n".replace("\n", f"\n{indent}") + mark + examples
    return family


@_with_parameters
class Normal(MomentDistribution):
    """A normal variable, as an entry of `random`.

    Examples
    --------
    >>> import omrel
    >>> random = {"t": omrel.Normal(10, 1), "tolerance": omrel.Normal(std=0.1, within=3)}
    >>> model = omrel.UncertainModel.from_function(
    ...     lambda t, tolerance: {"g": t - 7}, random=random, design={"tolerance": 0}
    ... )
    >>> print(omrel.form(model).beta.round(3))
    [3.]
    """

    _family = families.NormalMarginal


@_with_parameters
class Lognormal(MomentDistribution):
    """A lognormal variable, by its own mean and spread and not those of its logarithm.

    Examples
    --------
    >>> import omrel
    >>> omrel.Lognormal(280, cov=0.07, lower=235, units="MPa")
    Lognormal(mean=280.0, cov=0.07, lower=235.0, units='MPa')
    """

    _family = families.LognormalMarginal
    _is_positive = True


@_with_parameters
class Gumbel(MomentDistribution):
    """A type I extreme value variable, for largest values such as a year's strongest wind.

    Examples
    --------
    >>> import omrel
    >>> omrel.Gumbel(50, 6, units="kN")
    Gumbel(mean=50.0, std=6.0, units='kN')
    """

    _family = families.GumbelMarginal


@_with_parameters
class Weibull(MomentDistribution):
    """A two-parameter Weibull variable, for smallest values such as a brittle strength.

    Examples
    --------
    >>> import omrel
    >>> omrel.Weibull(400, cov=0.1)
    Weibull(mean=400.0, cov=0.1)
    """

    _family = families.WeibullMarginal
    _is_positive = True


@_with_parameters
class Gamma(MomentDistribution):
    """A gamma variable: positive, and skewed to the right, as a sustained load is.

    Examples
    --------
    >>> import omrel
    >>> omrel.Gamma(0.5, 0.3, upper=4)
    Gamma(mean=0.5, std=0.3, upper=4.0)
    """

    _family = families.GammaMarginal
    _is_positive = True


class Uniform(MomentDistribution):
    """A variable spread evenly, given by its bounds or else by its moments.

    Parameters
    ----------
    mean : float or array_like, optional
        With a spread and no mean, the variable scatters about its input's current value, and so
        follows a design variable.
    std : float or array_like, optional
        The standard deviation. A tolerance of ±t has a std of t/√3.
    cov : float or array_like, optional
        In place of `std`: its ratio to the size of the mean.
    lower, upper : float or array_like, optional
        Both bounds, in place of all the above.
    units : str, optional
        Those of `mean`, `std` and the bounds. By default, the input's.

    Examples
    --------
    >>> import omrel
    >>> omrel.Uniform(lower=1, upper=2)
    Uniform(lower=1.0, upper=2.0)
    >>> thickness = omrel.Uniform(std=0.2 / 3**0.5)  # the design's value ± 0.2
    """

    _family = families.UniformMarginal

    def __init__(
        self,
        mean: ArrayLike | None = None,
        std: ArrayLike | None = None,
        *,
        cov: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        units: str | None = None,
    ) -> None:
        has_moments = any(each is not None for each in (mean, std, cov))
        if has_moments and lower is None and upper is None:
            super().__init__(mean, std, cov=cov, units=units)
            return
        if has_moments or lower is None or upper is None:
            raise InputError("Uniform takes either both lower and upper, or a mean and a spread.")
        low = finite_array("The lower bound of Uniform", lower)
        high = finite_array("The upper bound of Uniform", upper)
        self._read(units, lower=low, upper=high)
        if (low > high).any():
            raise InputError(f"Uniform has lower={low} above upper={high}.")

    def _marginal(self, name: str, current: Array) -> Marginal:
        if "lower" not in self._given:
            return super()._marginal(name, current)
        return families.UniformMarginal.between(
            *(flat_like(f"A bound of '{name}'", end, current.shape) for end in self._given.values())
        )
