"""What FORM finds, and what follows from it with no further run."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from omrel.arrays import Array, Mask
from omrel.methods.collapse.failed_runs import Collapsed
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.protocol import LimitStates
from omrel.methods.sensitivities import Sensitivities
from omrel.names import listed
from omrel.probability.normal import pf_of
from omrel.results import Columns, Result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FormResult(Result):
    """What `form` returns. A mode that has not `converged` holds NaN throughout.

    Attributes
    ----------
    modes : tuple of str
        The failure modes. Arrays run over them along their first axis.
    runs : int
        The runs of the model that this analysis added.
    variables : tuple of str
        The random variables, element by element.
    beta : ndarray
        The distance to the design point. It is negative where the median fails, and infinite
        where g never changes its sign.
    pf : ndarray
        Φ(−β).
    alpha : ndarray
        Modes × variables: the unit normal towards failure. In standard normal space, the design
        point is `beta * alpha`.
    importance : ndarray
        Modes × variables: each variable's share of the scatter of g there. A row adds up to one.
    design_point : ndarray
        Modes × variables, in physical values.
    converged : ndarray of bool
        Whether each search did.
    """

    variables: tuple[str, ...]
    beta: Array
    pf: Array
    alpha: Array
    importance: Array
    design_point: Array
    converged: Mask
    _states: LimitStates
    _found: DesignPoints
    _sensitivities: Sensitivities
    _collapsed: Collapsed | None = None

    @property
    def dbeta_dmean(self) -> Array:
        """Modes × variables: the derivative of β by each mean, with the std held.

        For a variable whose cov is to be held instead, add `cov * dbeta_dstd`. The moments of a
        cut distribution are those before the cut, and one with no such parameters is shifted.
        It takes no run, so for a constant it is NaN unless the model has derivatives.

        Examples
        --------
        >>> import omrel
        >>> model = omrel.UncertainModel.from_function(
        ...     lambda r, s: {"g": r - s},
        ...     random={"r": omrel.Normal(25, 4), "s": omrel.Normal(10, 3)},
        ... )
        >>> omrel.form(model).dbeta_dmean.round(3)
        array([[ 0.2, -0.2]])
        """
        return self._sensitivities.by_moments[0]

    @property
    def dbeta_dstd(self) -> Array:
        """Modes × variables: the derivative of β by each std, with the mean held.

        A distribution with no such parameter is stretched about its mean. It takes no run.

        Examples
        --------
        >>> import omrel
        >>> model = omrel.UncertainModel.from_function(
        ...     lambda r, s: {"g": r - s},
        ...     random={"r": omrel.Normal(25, 4), "s": omrel.Normal(10, 3)},
        ... )
        >>> omrel.form(model).dbeta_dstd.round(3)
        array([[-0.48, -0.36]])
        """
        return self._sensitivities.by_moments[1]

    def partial_factors(self, fractiles: Mapping[str, float] | None = None) -> Array:
        """The factors that take each variable from its characteristic value to the design point.

        Parameters
        ----------
        fractiles : dict, optional
            For a variable or an element, the probability of lying below its characteristic
            value, such as 0.05 for a strength. The default characteristic value is the mean.

        Returns
        -------
        ndarray
            Modes × variables. For a load it is the design value over the characteristic one, and
            for a resistance, which raises g as it grows in size, the inverse. It is NaN where
            the characteristic value is zero, or the mode has no design point.

        Examples
        --------
        >>> import omrel
        >>> model = omrel.UncertainModel.from_function(
        ...     lambda r, s: {"g": r - s},
        ...     random={"r": omrel.Normal(25, 4), "s": omrel.Normal(10, 3)},
        ... )
        >>> omrel.form(model).partial_factors({"r": 0.05}).round(2)
        array([[1.2 , 1.54]])
        """
        return self._sensitivities.partial_factors(fractiles)

    def to_dict(self) -> dict[str, Any]:
        """The result in a form that JSON or YAML can take.

        Returns
        -------
        dict
            The fields and the sensitivities by name, as plain lists, numbers and strings.
        """
        moments = {"dbeta_dmean": self.dbeta_dmean, "dbeta_dstd": self.dbeta_dstd}
        return super().to_dict() | {name: array.tolist() for name, array in moments.items()}

    def _headline(self) -> str:
        rows = self._collapsed.is_edge if self._collapsed else np.zeros(0, dtype=bool)
        names = listed((self.modes[row] for row in np.flatnonzero(rows)), 5)
        remark = f"\nThe model stops running before {names} would fail."
        return f"FORM: {self.runs} runs" + (remark if names else "")

    def _tables(self) -> Sequence[Columns]:
        leaders = [
            self.variables[row.argmax()] if row.max() > 0 else "-" for row in self.importance
        ]
        columns: Columns = {"mode": self.modes, "beta": self.beta, "pf": self.pf}
        return [{**columns, "led by": leaders, "converged": self.converged}]


def form_fields(states: LimitStates, found: DesignPoints) -> dict[str, Any]:
    """Return the fields of a FormResult, all but `runs`."""
    beta = np.where(found.converged, found.beta, np.nan)
    alpha = np.where(found.converged[:, None], found.alpha, np.nan)
    exists, sensitivities = np.isfinite(beta), Sensitivities.at(states, found)
    names, seen = [], Counter[int]()
    for mode in found.modes.tolist():
        seen[mode] += 1
        names.append(states.modes[mode] + (f"#{seen[mode]}" if seen[mode] > 1 else ""))
    return {
        "modes": tuple(names),
        "variables": states.variables,
        "beta": beta,
        "pf": pf_of(beta),
        "alpha": alpha,
        "importance": states.joint.importance(alpha, np.where(exists, beta, 0.0)),
        "design_point": sensitivities.design_points,
        "converged": found.converged,
        "_states": states,
        "_found": found,
        "_sensitivities": sensitivities,
    }
