"""The dependence of a pair, where a coefficient does not say enough."""

from collections.abc import Callable

import numpy as np

from omrel.arrays import LAST_DIGITS
from omrel.errors import InputError, check_choice
from omrel.probability.dependence import conditionals

_ARCHIMEDEAN: dict[str, Callable[[float], conditionals.Conditional]] = {
    "clayton": conditionals.Clayton,
    "gumbel": conditionals.GumbelHougaard,
    "frank": conditionals.Frank,
}


class Copula:
    """How two variables depend on each other, as a value in `correlation={("a", "b"): ...}`.

    A Pearson coefficient implies the Gaussian copula, under which extremes come ever more rarely
    together. Other families keep them together, whatever the variables' own distributions.

    The pairs that are linked to a Copula, Pearson pairs among them, must form a tree: one path
    at most between any two variables. These then depend on each other only through that path.
    Gaussian copulas may instead be given for every pair of a group.

    Parameters
    ----------
    family : {"gaussian", "t", "clayton", "gumbel", "frank"}
        "gumbel" ties large values together, "clayton" small ones, and "t" both. "gaussian" and
        "frank" tie neither.
    tau : float
        Kendall's rank correlation, as `scipy.stats.kendalltau` gives it. It lies between −1 and
        1, and cannot be negative for "clayton" and "gumbel".
    dof : float, optional
        The degrees of freedom, at least 1, which "t" needs and no other takes. The fewer, the
        stronger the tie between extremes.

    Attributes
    ----------
    family, tau, dof
        As given.

    Examples
    --------
    >>> import omrel
    >>> model = omrel.UncertainModel.from_function(
    ...     lambda wind, wave: {"g": 60 - wind - 2 * wave},
    ...     random={"wind": omrel.Gumbel(25, 3), "wave": omrel.Weibull(6, 2)},
    ...     correlation={("wind", "wave"): omrel.Copula("gumbel", tau=0.5)},
    ... )
    >>> print(omrel.form(model).beta.round(1))
    [2.8]
    """

    def __init__(self, family: str, *, tau: float, dof: float | None = None) -> None:
        family = family.lower() if isinstance(family, str) else family
        check_choice("family", family, ("gaussian", "t", *_ARCHIMEDEAN))
        if not (isinstance(tau, int | float | np.number) and -1 <= tau <= 1):
            raise InputError(f"Kendall's tau must be a number from -1 to 1, not {tau!r}.")
        if tau < 0 and family in ("clayton", "gumbel"):
            raise InputError(
                f"The {family} copula cannot have a negative tau, {tau:g}. "
                "'gaussian', 't' and 'frank' can."
            )
        if family != "t" and dof is not None:
            raise InputError(f"Only the t copula takes dof, and this one is {family}.")
        if family == "t" and not (isinstance(dof, int | float | np.number) and 1 <= dof < np.inf):
            raise InputError(f"The t copula needs dof, a number of at least 1, not {dof!r}.")
        self.family, self.tau, self.dof = family, float(tau), None if dof is None else float(dof)

    @property
    def _normal_rho(self) -> float:
        return float(np.sin(np.pi / 2 * self.tau))

    def _conditional(self) -> conditionals.Conditional:
        """Every family is the Gaussian one at τ = ±1, and all but t are at τ = 0."""
        if self.dof is not None and abs(self._normal_rho) < 1:
            return conditionals.Student(self._normal_rho, self.dof)
        if self.family in _ARCHIMEDEAN and LAST_DIGITS < abs(self._normal_rho) < 1:
            return _ARCHIMEDEAN[self.family](self.tau)
        return conditionals.Gaussian(self._normal_rho)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Copula) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((self.family, self.tau, self.dof))

    def __repr__(self) -> str:
        dof = "" if self.dof is None else f", dof={self.dof}"
        return f"Copula({self.family!r}, tau={self.tau}{dof})"
