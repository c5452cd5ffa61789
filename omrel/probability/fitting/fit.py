"""From test results to an entry of `random`."""

from typing import Any

import numpy as np

from omrel.arrays import LAST_DIGITS, Array
from omrel.console import legible, show
from omrel.errors import InputError, check_choice
from omrel.probability.distributions.distribution import Distribution
from omrel.probability.fitting.estimates import FAMILIES
from omrel.probability.fitting.predictive import PredictiveMarginal
from omrel.probability.fitting.ranking import plain_marginal, summary, weights_of
from omrel.probability.marginals.marginal import Marginal

_FEWEST = 3


class Fit(Distribution):
    """This is what `fit` returns."""

    def __init__(self, values: Array, family: str, predictive: bool, units: str | None) -> None:
        estimates = {
            name: estimate(values, is_log)
            for name, (estimate, is_log) in FAMILIES.items()
            if values.min() > 0 or not is_log
        }
        self.ranking, self.units, self._size = weights_of(estimates), units, values.size
        self.family = next(iter(self.ranking)) if family == "auto" else family
        chosen = estimates[self.family]
        self._plain = chosen.plain
        self._widened = PredictiveMarginal(chosen, plain_marginal(chosen)) if predictive else None
        self._summary = summary(values, estimates, self.family, self._widened)

    def _marginal(self, name: str, current: Array) -> Marginal:
        if self._widened is None:
            return self._plain._marginal(name, current)
        return self._widened.repeated(current.size)

    def __str__(self) -> str:
        return legible(self._summary)

    def __repr__(self) -> str:
        how = "widened for" if self._widened else "fitted to"
        return f"{self._plain!r}{f' {self.units}' if self.units else ''}, {how} {self._size} values"


def fit(
    data: Any, *, family: str = "auto", predictive: bool = True, units: str | None = None
) -> Fit:
    """A distribution for `random`, from test results.

    The families are ranked by likelihood. When `fit` chooses, it prints that ranking, with each
    family's fractiles and whether the sample can tell them apart. `print(result)` does so too.

    Parameters
    ----------
    data : array_like
        At least three independent results, not all alike, and with no blanks.
    family : {"auto", "normal", "lognormal", "gumbel", "weibull", "gamma"}
        "auto" takes the likeliest. Those for positive values compete only if all values are.
    predictive : bool
        Whether to allow for how little a sample says about the parameters. The result is then
        the distribution of the next value. For n normal values of mean m and deviation s, that
        is m + s·√(1 + 1/n)·t with n − 1 degrees of freedom, as in EN 1990, annex D. If false,
        the parameters are taken as certain: m and s of the values or of their logarithms for
        "normal" and "lognormal", and the likeliest for the others.
    units : str, optional
        Those of `data`. By default, the input's.

    Returns
    -------
    distribution
        Its `family` is the one taken. Its `ranking` maps each family to its share of the
        likelihood, best first. A widened one with very few values has no variance, and so takes
        a `Copula` but no Pearson coefficient, and no `dimension_reduction`.

    Examples
    --------
    >>> import omrel
    >>> strength = omrel.fit([281, 296, 270, 305, 288], family="normal")
    >>> model = omrel.UncertainModel.from_function(lambda R: {"g": R}, random={"R": strength})
    >>> print(omrel.inverse_form(model, beta=1.645).performance.round())  # the 5% fractile
    [257.]
    >>> list(strength.ranking)
    ['normal', 'gamma', 'lognormal', 'weibull', 'gumbel']
    """
    family = family.strip().lower() if isinstance(family, str) else family
    check_choice("family", family, ("auto", *FAMILIES))
    check_choice("predictive", predictive, (True, False))
    values = _read_values(data)
    if family != "auto" and FAMILIES[family][1] and values.min() <= 0:
        raise InputError(
            f"A {family} variable is positive, but data[{values.argmin()}] is {values.min():g}. "
            "Choose 'normal' or 'gumbel'."
        )
    result = Fit(values, family, predictive, units)
    if family == "auto":
        show(str(result))
    return result


def _read_values(data: Any) -> Array:
    if np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(object), np.nan)
    cells = np.asarray(data if hasattr(data, "__len__") else _listed(data), dtype=object)
    if cells.ndim == 0 or np.squeeze(cells).ndim > 1:
        raise InputError("fit needs one list of numbers: the results for a single variable.")
    values = np.array([_number(cell, at) for at, cell in enumerate(cells.ravel())])
    blanks = np.flatnonzero(np.isnan(values)).tolist()
    if blanks:
        listing = ", ".join(map(str, blanks[:10])) + (", ..." if blanks[10:] else "")
        raise InputError(
            f"data has blanks (missing values or NaN) at index {listing}. Fill them in, or leave "
            "them out if the tests that are missing were like the others."
        )
    if values.size < _FEWEST:
        raise InputError(f"Too few values: fit needs at least {_FEWEST}, and got {values.size}.")
    if np.ptp(values) <= LAST_DIGITS * np.abs(values).max():
        raise InputError(
            f"The data are constant: all {values.size} values are {values[0]:g}, so they show no "
            "scatter. Give more digits, or a distribution with a known std."
        )
    return values


def _listed(data: Any) -> Any:
    return list(data) if hasattr(data, "__iter__") else data


def _number(cell: Any, at: int) -> float:
    if cell is None or str(cell).strip() in ("", "<NA>"):
        return np.nan
    try:
        number = float(cell)
    except (TypeError, ValueError):
        number = np.inf
    if np.isinf(number):
        raise InputError(f"data[{at}] is {cell!r}, which is not a finite number.")
    return number
